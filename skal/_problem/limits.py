"""Parsing `constraints`: limits on measured outputs, and on formulas of them."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from skal._expressions.tokens import Token, tokenize, unexpected
from skal._problem.derived import Derived, parse_derived
from skal._problem.space import Space
from skal._utils.values import rational, shown

_FORMS = "'a <= 3', 'a >= 3', '1 <= a <= 3' or 'a == 7 +- 0.1'"
_RELATIONS = ("<=", ">=", "==")
_ON_VARIABLES = "A constraint on variables belongs in known_constraints."

#: Words, perhaps with a unit in brackets after a space: nothing that could be arithmetic.
_PLAIN_NAME = re.compile(r"[^\W\d][\w\u0300-\u036f .%°]*(?: [(\[][^()\[\]`'\"<>=]*[)\]])?")


class Limit(NamedTuple):
    """The range in which a measured output is valid, both ends included.

    Attributes
    ----------
    name : str
        The output, or a formula of outputs as it was written.
    lower, upper : float
        The ends; infinite on a side with no limit.
    text : str
        The constraint as it was written.
    """

    name: str
    lower: float
    upper: float
    text: str


def output_name(text: str) -> str | None:
    """Return the name in `text`, plain or in backticks; None if `text` is not just a name."""
    text = text.strip()
    tokens = tokenize(text)
    if len(tokens) == 2 and tokens[0].kind == "quoted":
        return tokens[0].text
    return text if _PLAIN_NAME.fullmatch(text) else None


def listed_name(text: str, outputs: Sequence[str]) -> str | None:
    """Return the member of `outputs` that `text` names, with or without backticks."""
    return next((name for name in (text.strip(), output_name(text)) if name in outputs), None)


def read_limits(
    texts: list[object], space: Space, outputs: Sequence[str] | None
) -> tuple[tuple[Limit, ...], dict[str, Derived]]:
    """Return one limit for each quantity, and by name those quantities that are formulas."""
    limits: list[Limit] = []
    for i, text in enumerate(texts):
        if not isinstance(text, str):
            raise TypeError(
                f"constraints[{i}] must be a text like 'purity >= 0.95', got {shown(text)}. "
                "A cheap function of the variables belongs in known_constraints."
            )
        try:
            limits += (
                [_parse_output_limit(text, space)]
                if outputs is None
                else _parse_formula_limits(text, space, outputs)
            )
        except ValueError as error:
            raise ValueError(f"constraints[{i}] {shown(text)}: {error}") from None
    formulas = [] if outputs is None else [one.name for one in limits if one.name not in outputs]
    return _intersect(limits), {
        name: parse_derived(name, space, outputs or ()) for name in formulas
    }


def _parse_output_limit(text: str, space: Space) -> Limit:
    try:
        limit = _parse_limit(text)
    except ValueError as error:
        if any(token.text in space.names for token in tokenize(text)):
            raise ValueError(f"{error} {_ON_VARIABLES}") from None
        raise
    if limit.name in space.names:
        raise ValueError(
            f"expected a measured output, got the variable {limit.name!r}. {_ON_VARIABLES}"
        )
    return limit


def _parse_formula_limits(text: str, space: Space, outputs: Sequence[str]) -> list[Limit]:
    """Parse a comparison whose sides are formulas in the variables and the `outputs`."""

    def read(side: str) -> float | str:
        if name := listed_name(side, outputs):
            return name
        constant = parse_derived(side, space, outputs).formula.constant
        return side.strip() if constant is None else constant

    def limit(left: float | str, right: float | str, lower: float, upper: float) -> Limit:
        """Return the limit ``lower <= left - right <= upper``."""
        if isinstance(left, float):
            left, right, lower, upper = right, left, -upper, -lower
        if isinstance(right, str):
            left, right = " - ".join(_operand(str(side), outputs) for side in (left, right)), 0.0
        if not (left in outputs or parse_derived(str(left), space, outputs).outputs):
            raise ValueError(f"expected one of the outputs {shown(outputs)}. {_ON_VARIABLES}")
        return Limit(
            str(left), _decimal_sum(right, lower), _decimal_sum(right, upper), text.strip()
        )

    sides, relations = _split(text)
    if relations == ["=="]:
        centre, tolerance = _split_tolerance(sides[1])
        return [limit(read(sides[0]), read(centre), -tolerance, tolerance)]
    if len(set(relations)) != 1 or "==" in relations:
        raise ValueError(f"expected a comparison, like {_FORMS}.")
    ends = (-math.inf, 0.0) if relations[0] == "<=" else (0.0, math.inf)
    return [limit(left, right, *ends) for left, right in pairwise(map(read, sides))]


def _operand(side: str, outputs: Sequence[str]) -> str:
    if side.isidentifier():
        return side
    return "`" + side.replace("`", "``") + "`" if side in outputs else f"({side})"


def _parse_limit(text: str) -> Limit:
    sides, relations = _split(text)
    is_name = [output_name(side) is not None for side in sides]
    if relations == ["=="] and is_name[0]:
        (name, lower, upper) = sides[0], *_parse_equality(sides[1])
    elif relations in (["<="], [">="], ["<=", "<="], [">=", ">="]) and sum(is_name) == 1:
        name = sides[is_name.index(True)]
        lower, upper = _parse_ends(sides if relations[0] == "<=" else sides[::-1], name)
    else:
        raise ValueError(
            f"expected one output and numbers, like {_FORMS}. Put a name with symbols in "
            "backticks. For arithmetic on outputs, name them with outputs=."
        )
    return Limit(str(output_name(name)), lower, upper, text.strip())


def _intersect(limits: Iterable[Limit]) -> tuple[Limit, ...]:
    """Intersect the limits on each output, in the order first named."""
    merged: dict[str, Limit] = {}
    for limit in limits:
        if old := merged.get(limit.name):
            lower, upper = max(old.lower, limit.lower), min(old.upper, limit.upper)
            limit = Limit(
                limit.name, lower, upper, " and ".join(dict.fromkeys([old.text, limit.text]))
            )
        if limit.lower > limit.upper:
            raise ValueError(f"constraints: no value of {limit.name!r} can meet {limit.text!r}.")
        merged[limit.name] = limit
    return tuple(merged.values())


def _split(text: str) -> tuple[list[str], list[str]]:
    """Return the pieces of `text` between its relations, and the relations."""
    sides, relations, start, depth = [], [], 0, 0
    tokens = tokenize(text)
    for token, following in zip(tokens, [*tokens[1:], tokens[-1]], strict=True):
        if token.kind == "other" and set(token.text) <= set("<>=`"):
            raise unexpected(token, "a relation")
        symbol = token.text if token.kind == "symbol" else ""
        depth += (symbol == "(") - (symbol == ")")
        # In brackets, == tests a choice.
        if token.kind == "end" or (symbol in _RELATIONS and (depth <= 0 or symbol != "==")):
            sides.append(text[start : token.start])
            relations.append(token.text)
            start = following.start
    return sides, relations[:-1]


def _parse_ends(ascending: list[str], name: str) -> tuple[float, float]:
    at = ascending.index(name)
    below, above = ascending[:at], ascending[at + 1 :]
    if len(below) > 1 or len(above) > 1:
        raise ValueError("expected the output between the two numbers, like '1 <= a <= 3'.")
    return (
        _number(tokenize(below[0])[:-1]) if below else -math.inf,
        _number(tokenize(above[0])[:-1]) if above else math.inf,
    )


def _parse_equality(side: str) -> tuple[float, float]:
    written, tolerance = _split_tolerance(side)
    centre = _number(tokenize(written)[:-1])
    return _decimal_sum(centre, -tolerance), _decimal_sum(centre, tolerance)


def _split_tolerance(side: str) -> tuple[str, float]:
    """Split "7 +- 0.1" into the text of its centre, and its tolerance."""
    tokens = tokenize(side)[:-1]
    texts = [token.text for token in tokens]
    if "+-" not in texts:
        raise ValueError(
            "a measured output is never exactly equal to a value, so == needs a tolerance, "
            f"like '== {side.strip()} +- 0.01'. For pass or fail, write 'passed >= 1'."
        )
    at = texts.index("+-")
    tolerance = _number(tokens[at + 1 :])
    if tolerance <= 0:
        raise ValueError(f"the tolerance must be above 0, got {tolerance:g}.")
    return side[: tokens[at].start], tolerance


def _decimal_sum(centre: float, offset: float) -> float:
    """Add in decimal, so that a reading of exactly 6.9 or 7.1 is within 7 +- 0.1."""
    if math.isinf(offset):
        return offset
    if math.isinf(abs(centre) + abs(offset)):
        raise ValueError("expected a range with finite ends.")
    return float(rational(centre) + rational(offset))


def _number(tokens: list[Token]) -> float:
    written = "".join(token.text for token in tokens)
    is_signed = bool(tokens) and tokens[0].text in ("+", "-")
    if [token.kind for token in tokens[is_signed:]] == ["number"] and math.isfinite(float(written)):
        return float(written)
    raise ValueError(
        f"expected a finite number with a decimal point and no unit, got {shown(written)}."
    )
