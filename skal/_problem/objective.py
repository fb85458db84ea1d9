"""An objective that is a known function of the variables."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skal._expressions import Formula, parse_formula
from skal._expressions.tokens import tokenize
from skal._problem.functions import UserFunction
from skal._problem.limits import output_name
from skal._problem.space import Space
from skal._region import Region
from skal._utils.types import Floats
from skal._utils.values import shown

_PROBES = 256


class KnownObjective:
    """The objective on the unit cube, to be minimised: a callable from (n, d) to (n,).

    Steps are ignored, so that it has a slope; only a user's callable gets its Integers whole.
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
        self._bad: float | None = None

    def __call__(self, U: Floats) -> Floats:
        """Return finite values. Where it is undefined, as ``1 / x`` at 0, it counts as bad."""
        values = self._minimised(np.atleast_2d(U))
        defined = np.isfinite(values)
        return values if defined.all() else np.where(defined, values, self._bad_value())

    def value(self, setting: Mapping[str, Any]) -> float:
        """Return the objective at a setting, in the user's sign; NaN if it is undefined there."""
        V = self._space.values([setting])
        if not all(V[0, group].any() for group in self._space.axes.categorical):
            return math.nan
        value = float(self._evaluate(V)[0])
        if math.isfinite(value):
            return value
        self._bad_value()  # An objective that is undefined everywhere is a mistake: say so.
        return math.nan

    def _bad_value(self) -> float:
        """Return a value worse than those that the objective takes over the region."""
        if self._bad is None:
            U = self._region().sample(_PROBES, np.random.default_rng(0))
            values = self._minimised(U)
            values = values[np.isfinite(values)]
            if not len(values):
                raise ValueError(
                    f"objective must give a finite number, got NaN or infinity at all {_PROBES} "
                    f"points tried, such as {shown(self._space.decode(U[:1])[0])}."
                )
            self._bad = float(values.max() + (np.ptp(values) or 1.0))
        return self._bad

    def _minimised(self, U: Floats) -> Floats:
        return self._sign * self._evaluate(self._space.axes.from_unit(U))

    def _evaluate(self, V: Floats) -> Floats:
        values = self._function(V)
        if values.size != len(V):
            raise ValueError(f"objective must return one number, got {values.shape[1]}.")
        return values.reshape(len(V))


def read_objective(objective: Any, space: Space) -> Formula | UserFunction | str | None:
    """Return a known objective, the name of a measured one, or None for an unnamed one."""
    if objective is None:
        return None
    if callable(objective):
        return UserFunction(objective, "objective", "one number", space)
    if not isinstance(objective, str):
        raise TypeError(
            "objective must be None, the name of an output, a formula or a callable, "
            f"got {shown(objective)}."
        )
    try:
        return _measured_name(objective, space) or _formula(objective, space)
    except ValueError as error:
        raise ValueError(
            f"objective {shown(objective)}: {error} "
            "If it is the name of a measured output, put it in backticks."
        ) from None


def _measured_name(text: str, space: Space) -> str | None:
    """Return the output that `text` names. With a variable in it, it was meant as a formula."""
    if text.strip() in space.names or any(token.text in space.names for token in tokenize(text)):
        return None
    return output_name(text)


def _formula(text: str, space: Space) -> Formula:
    if text.strip() in space.names:
        text = "`" + text.strip().replace("`", "``") + "`"
    return parse_formula(text, space.operands)
