"""The objectives: measured, formulas of outputs, or known functions of the variables."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skal._expressions import Formula, parse_formula
from skal._expressions.tokens import tokenize
from skal._problem.derived import Derived, parse_derived
from skal._problem.functions import UserFunction
from skal._problem.limits import listed_name, output_name
from skal._problem.outputs import unique_name
from skal._problem.space import Space
from skal._region import Region
from skal._utils.types import Floats
from skal._utils.values import by_name, finite, flag, shown

MOST_OBJECTIVES = 4
_PROBES = 256


class KnownObjective:
    """The objective on the unit cube, to be minimised: a callable from (n, d) to (n,).

    Variables are not rounded to their grids, so that it has a gradient. Integers are rounded only
    for a user's callable.
    """

    def __init__(
        self,
        function: Formula | UserFunction,
        space: Space,
        sign: int,
        region: Callable[[], Region],
    ) -> None:
        self._function = function
        self._space = space
        self._sign = sign
        self._region = region
        self._penalty: float | None = None

    def __call__(self, U: Floats) -> Floats:
        """Return finite values: a penalty where it is undefined, as ``1 / x`` is at 0."""
        values = self.with_nans(U)
        undefined = np.isnan(values)
        return np.where(undefined, self._penalty_value(), values) if undefined.any() else values

    def with_nans(self, U: Floats) -> Floats:
        """Return the values, with NaN where it is undefined."""
        values = self._sign * self._evaluate(self._space.axes.from_unit(np.atleast_2d(U)))
        return np.where(np.isfinite(values), values, np.nan)

    def value(self, setting: Mapping[str, Any]) -> float:
        """Return the objective at a setting, in the user's sign; NaN if it is undefined there."""
        V = self._space.values([setting])
        if not all(V[0, group].any() for group in self._space.axes.categorical):
            return math.nan
        value = float(self._evaluate(V)[0])
        if math.isfinite(value):
            return value
        try:
            self._region()
        except ValueError:  # An empty region is reported by ask, which has starting points.
            return math.nan
        self._penalty_value()  # An objective that is undefined everywhere is a mistake: say so.
        return math.nan

    def _penalty_value(self) -> float:
        """Return a value worse than those that the objective takes over the region."""
        if self._penalty is None:
            U = self._region().sample(_PROBES, np.random.default_rng(0))
            values = self.with_nans(U)
            values = values[np.isfinite(values)]
            if not len(values):
                raise ValueError(
                    f"objective must give a finite number, got NaN or infinity at all {_PROBES} "
                    f"points tried, such as {shown(self._space.decode(U[:1])[0])}."
                )
            self._penalty = float(values.max() + (np.ptp(values) or 1.0))
        return self._penalty

    def _evaluate(self, V: Floats) -> Floats:
        values = self._function(V)
        if values.size != len(V):
            raise ValueError(f"objective must return one number, got {values.shape[1]}.")
        return values.reshape(len(V))


class Objective(NamedTuple):
    """``sign * value`` is minimised. It is measured, unless it is `known` or `derived`."""

    name: str
    sign: int
    known: KnownObjective | None = None
    derived: Derived | None = None


def read_objectives(
    given: Any,
    maximize: Any,
    space: Space,
    outputs: Sequence[str] | None,
    region: Callable[[], Region],
) -> tuple[Objective, ...]:
    """Read the arguments `objective` and `maximize`."""
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not 1 <= len(entries) <= MOST_OBJECTIVES:
        raise ValueError(
            f"objective must list at most {MOST_OBJECTIVES} objectives, and at least one; got "
            f"{len(entries)}. State the less important ones as constraints."
        )
    if len(entries) > 1 and any(entry is None for entry in entries):
        raise TypeError(f"objective must name each of several objectives, got {shown(given)}.")
    objectives: list[Objective] = []
    for entry, sign in zip(entries, _signs(maximize, len(entries)), strict=True):
        stated = _read(entry, space, outputs)
        if isinstance(stated, str):
            objective = Objective(stated, sign)
        elif isinstance(stated, Derived):
            objective = Objective(entry.strip(), sign, derived=stated)
        else:
            name = "f" if len(entries) == 1 else _label(entry, len(objectives))
            objective = Objective(name, sign, KnownObjective(stated, space, sign, region))
        if not callable(entry) and objective.name in (other.name for other in objectives):
            raise ValueError(f"objective lists {objective.name!r} twice.")
        objectives.append(objective)
    return tuple(objectives)


def with_unique_names(
    objectives: Sequence[Objective], taken: Sequence[str]
) -> tuple[Objective, ...]:
    """Give the known objectives names that no variable or output has."""
    names = [*taken, *(objective.name for objective in objectives if not objective.known)]
    renamed = []
    for objective in objectives:
        name = unique_name(objective.name, names) if objective.known else objective.name
        renamed.append(objective._replace(name=name))
        names.append(name)
    return tuple(renamed)


def read_min_gain(given: Any, names: Sequence[str]) -> tuple[float, ...] | None:
    """Check the argument `min_gain`, and return a number for each of the objectives `names`."""
    if given is None:
        return None
    if (named := by_name(given)) is not None:
        gains = [named[name] for name in names] if named.keys() == set(names) else []
    else:
        gains = list(given) if _is_listed(given) else [given] * len(names)
    if len(gains) != len(names):
        raise ValueError(
            f"min_gain must be one number, or one for each of {shown(list(names))}; got "
            f"{shown(given)}."
        )
    checked = tuple(finite(gain, "min_gain") for gain in gains)
    if min(checked) <= 0:
        raise ValueError(f"min_gain must be above 0, whatever the sense; got {shown(given)}.")
    return checked


def _is_listed(given: Any) -> bool:
    return isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1


def _signs(maximize: Any, count: int) -> list[int]:
    senses = list(maximize) if _is_listed(maximize) else [maximize] * count
    if len(senses) != count:
        raise ValueError(
            f"maximize must be True, False, or one of them for each of the {count} "
            f"objective{'s' * (count > 1)}; got {shown(maximize)}."
        )
    return [-1 if flag(sense, "maximize") else 1 for sense in senses]


def _label(entry: Any, index: int) -> str:
    name = entry.strip() if isinstance(entry, str) else getattr(entry, "__name__", "<")
    return f"f{index}" if name.startswith("<") else str(name)


def _read(
    entry: Any, space: Space, outputs: Sequence[str] | None
) -> Formula | UserFunction | Derived | str:
    """Return the name of a measured objective, or the function that computes one."""
    if entry is None:
        return outputs[0] if outputs else unique_name("f", space.names)
    if callable(entry):
        return UserFunction(entry, "objective", "one number", space)
    if not isinstance(entry, str):
        raise TypeError(
            "objective must be None, the name of an output, a formula or a callable, or a list of "
            f"those; got {shown(entry)}."
        )
    try:
        if outputs is None:
            return _measured_name(entry, space) or parse_formula(
                _quoted(entry, space), space.operands
            )
        if name := listed_name(entry, outputs):
            return name
        derived = parse_derived(_quoted(entry, space), space, outputs)
    except ValueError as error:
        advice = (
            " If it is the name of a measured output, put it in backticks. A formula may read "
            "measured outputs once outputs= names them."
        )
        raise ValueError(f"objective {shown(entry)}: {error}{advice * (outputs is None)}") from None
    return derived if derived.outputs else derived.formula


def _measured_name(text: str, space: Space) -> str | None:
    """Return the output that `text` names. With a variable in it, it was meant as a formula."""
    if text.strip() in space.names or any(token.text in space.names for token in tokenize(text)):
        return None
    return output_name(text)


def _quoted(text: str, space: Space) -> str:
    """Put a lone variable in backticks, as its name may look like arithmetic."""
    return "`" + text.strip().replace("`", "``") + "`" if text.strip() in space.names else text
