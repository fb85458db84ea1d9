"""Moving one variable of a setting, so that it stays on its steps and mixtures keep their sums."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from skal import Categorical, Integer, Real
from skal._internal.formulas import Mixture
from skal._utils.types import Plain

_MOST_POSITIONS = 200
_FINE_DIGITS = 3  # Of its range, for a variable that has no step.


class Slider:
    """A variable's values, at the positions 0 to `last`."""

    def __init__(self, variable: Real | Integer | Categorical) -> None:
        self.variable: Any = variable
        self.choices = variable.choices if isinstance(variable, Categorical) else ()
        if isinstance(variable, Categorical):
            self.last = len(variable.choices) - 1
            return
        width = variable.high - variable.low
        size = min(width, 10 * variable.low) if variable.log else width
        self.step = _exact(variable.step or 10.0 ** (math.floor(math.log10(size)) - _FINE_DIGITS))
        self.low = _exact(variable.low)
        self.n_steps = int((_exact(variable.high) - self.low) / self.step)
        self.high = self.low + self.n_steps * self.step
        self.last = _MOST_POSITIONS if variable.log else min(self.n_steps, _MOST_POSITIONS)

    def value_at(self, share: float) -> Any:
        """Return the value that lies `share` of the way along."""
        if self.choices:
            return self.choices[round(share * self.last)]
        low, high = float(self.low), float(self.high)
        return self.snap(
            low * (high / low) ** share if self.variable.log else low + share * (high - low)
        )

    def share_of(self, value: Any) -> float:
        """Undo `value_at`."""
        if self.choices:
            return self.choices.index(value) / (self.last or 1)
        scale = math.log if self.variable.log else float
        low, high = scale(self.low), scale(self.high)
        return float((scale(value) - low) / ((high - low) or 1))

    def snap(self, value: Any) -> Any:
        """Return the nearest value that can be set."""
        if self.choices:
            return value if value in self.choices else self.choices[0]
        steps = round((_exact(value) - self.low) / self.step)
        return self.typed(self.low + min(max(steps, 0), self.n_steps) * self.step)

    def within_bounds(self, value: Any) -> Any:
        """Do as `snap`, but leave a variable that has no step all its digits."""
        if self.choices or self.variable.step:
            return self.snap(value)
        return float(min(max(value, self.variable.low), self.variable.high))

    def typed(self, value: Decimal) -> int | float:
        """Give a number the variable's type."""
        return int(value) if isinstance(self.variable, Integer) else float(value)


class Sliders:
    """The sliders of all variables, by name in `of`."""

    def __init__(self, variables: Mapping[str, Any], mixtures: Sequence[Mixture]) -> None:
        self.of = {name: Slider(variable) for name, variable in variables.items()}
        self._mixtures = mixtures

    def without_steps(self) -> "Sliders":
        """Return sliders whose mixtures are not rounded, which would ripple a curve."""
        parts = {name for mixture in self._mixtures for name in mixture.parts}
        variables = {
            name: Real(old.low, old.high, log=old.log) if name in parts else old
            for name, old in ((name, slider.variable) for name, slider in self.of.items())
        }
        return Sliders(variables, self._mixtures)

    def settle(self, setting: Plain, moved: str | None = None, kept: Sequence[str] = ()) -> Plain:
        """Return the nearest setting on the steps. Other parts make up for one that was `moved`.

        Those in `kept` do so only if they must, from its first on.
        """
        setting = {name: slider.within_bounds(setting[name]) for name, slider in self.of.items()}
        for mixture in self._mixtures:
            setting = self._balanced(setting, mixture, moved, kept)
        return setting

    def move(self, setting: Plain, name: str, share: float) -> Plain:
        """Set one slider of a settled setting."""
        setting = setting | {name: self.of[name].value_at(share)}
        for mixture in (mixture for mixture in self._mixtures if name in mixture.parts):
            setting = self._balanced(setting, mixture, name)
        return setting

    def _balanced(
        self, setting: Plain, mixture: Mixture, moved: str | None, kept: Sequence[str] = ()
    ) -> Plain:
        """Share out the rest in proportion to each part's excess over its lower bound.

        That is Piepel's direction. What the bounds or the steps leave over goes to whichever parts
        can take it, and last to the one that was moved.
        """
        total, of = _exact(mixture.total), self.of
        amounts = {name: _exact(setting[name]) for name in mixture.parts}
        if math.isclose(sum(amounts.values()), total, rel_tol=1e-12):
            return setting
        last = [*(name for name in dict.fromkeys(kept) if name != moved), moved or ""]
        others = [name for name in mixture.parts if name not in last]
        excess = {name: amounts[name] - of[name].low for name in others}
        spare = total - sum(amounts.values()) + sum(excess.values())
        weights = excess if any(excess.values()) else dict.fromkeys(others, Decimal(1))
        for name in others:
            aim = of[name].low + spare * weights[name] / sum(weights.values())
            amounts[name] = _exact(of[name].snap(aim))
        held = [name for name in last if name in mixture.parts]
        for name in [*sorted(others, key=weights.__getitem__, reverse=True), *held]:
            aim = amounts[name] + total - sum(amounts.values())
            amounts[name] = _exact(of[name].within_bounds(aim))
        return setting | {name: of[name].typed(amount) for name, amount in amounts.items()}


def _exact(number: Any) -> Decimal:
    """Take a float for the decimal that it is written as."""
    return Decimal(str(number))
