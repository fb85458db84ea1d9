"""Constraint texts: limits on measured outputs."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from skal._expressions.tokens import Token, tokenize, unexpected
from skal._utils.values import rational, shown

_FORMS = "'a <= 3', 'a >= 3', '1 <= a <= 3' or 'a == 7 +- 0.1'"
_RELATIONS = ("<=", ">=", "==")

#: Words, perhaps with a unit in brackets after a space: nothing that could be arithmetic.
_PLAIN_NAME = re.compile(r"[^\W\d][\w\u0300-\u036f .%°]*(?: [(\[][^()\[\]`'\"<>=]*[)\]])?")


class Limit(NamedTuple):
    """The range in which a measured output is valid, both ends included.

    Attributes
    ----------
    name : str
        The output.
    lower, upper : float
        The ends; infinite where a side is free.
    text : str
        The constraint as it was written.
    """

    name: str
    lower: float
    upper: float
    text: str


def output_name(text: str) -> str | None:
    """Return the name that `text` is, plain or in backticks; None if it is anything more."""
    text = text.strip()
    tokens = tokenize(text)
    if len(tokens) == 2 and tokens[0].kind == "quoted":
        return tokens[0].text
    return text if _PLAIN_NAME.fullmatch(text) else None


def parse_limit(text: str) -> Limit:
    """Read one constraint text."""
    sides, relations = _split(text)
    is_name = [output_name(side) is not None for side in sides]
    if relations == ["=="] and is_name[0]:
        (name, lower, upper) = sides[0], *_band(sides[1])
    elif relations in (["<="], [">="], ["<=", "<="], [">=", ">="]) and sum(is_name) == 1:
        name = sides[is_name.index(True)]
        lower, upper = _ends(sides if relations[0] == "<=" else sides[::-1], name)
    else:
        raise ValueError(
            f"expected one output and numbers, like {_FORMS}. Put a name with symbols in "
            "backticks. For arithmetic on outputs, let the blackbox return the result."
        )
    return Limit(str(output_name(name)), lower, upper, text.strip())


def intersect(limits: Iterable[Limit]) -> tuple[Limit, ...]:
    """Return one limit an output, in the order first named."""
    merged: dict[str, Limit] = {}
    for limit in limits:
        if old := merged.get(limit.name):
            lower, upper = max(old.lower, limit.lower), min(old.upper, limit.upper)
            limit = Limit(limit.name, lower, upper, f"{old.text} and {limit.text}")
        if limit.lower > limit.upper:
            raise ValueError(f"constraints: no value of {limit.name!r} can meet {limit.text!r}.")
        merged[limit.name] = limit
    return tuple(merged.values())


def _split(text: str) -> tuple[list[str], list[str]]:
    """Return the pieces of `text` between its relations, and the relations."""
    sides, relations, start = [], [], 0
    tokens = tokenize(text)
    for token, following in zip(tokens, [*tokens[1:], tokens[-1]], strict=True):
        if token.kind == "other" and set(token.text) <= set("<>=`"):
            raise unexpected(token, "a relation")
        if token.kind == "end" or (token.kind == "symbol" and token.text in _RELATIONS):
            sides.append(text[start : token.start])
            relations.append(token.text)
            start = following.start
    return sides, relations[:-1]


def _ends(ascending: list[str], name: str) -> tuple[float, float]:
    at = ascending.index(name)
    below, above = ascending[:at], ascending[at + 1 :]
    if len(below) > 1 or len(above) > 1:
        raise ValueError("expected the output between the two numbers, like '1 <= a <= 3'.")
    return (
        _number(tokenize(below[0])[:-1]) if below else -math.inf,
        _number(tokenize(above[0])[:-1]) if above else math.inf,
    )


def _band(side: str) -> tuple[float, float]:
    """Read "7 +- 0.1", in decimal, so that a reading of exactly 6.9 or 7.1 is inside."""
    tokens = tokenize(side)[:-1]
    texts = [token.text for token in tokens]
    if "+-" not in texts:
        raise ValueError(
            "a measured output is never exactly equal to a value, so == needs a tolerance, "
            f"like '== {side.strip()} +- 0.01'. For pass or fail, write 'passed >= 1'."
        )
    at = texts.index("+-")
    centre, tolerance = _number(tokens[:at]), _number(tokens[at + 1 :])
    if tolerance <= 0:
        raise ValueError(f"the tolerance must be above 0, got {tolerance:g}.")
    if math.isinf(abs(centre) + tolerance):
        raise ValueError("expected a range with finite ends.")
    lower, upper = (float(rational(centre) + sign * rational(tolerance)) for sign in (-1, 1))
    return lower, upper


def _number(tokens: list[Token]) -> float:
    written = "".join(token.text for token in tokens)
    is_signed = bool(tokens) and tokens[0].text in ("+", "-")
    if [token.kind for token in tokens[is_signed:]] == ["number"] and math.isfinite(float(written)):
        return float(written)
    raise ValueError(
        f"expected a finite number with a decimal point and no unit, got {shown(written)}."
    )
