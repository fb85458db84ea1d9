"""Whether a row and a run are the same experiment."""

import bisect
import math
from collections.abc import Iterable, Mapping
from typing import Any

from skal._campaign.history import Trial
from skal._problem import Categorical
from skal._utils.types import Plain, Point
from skal.sheets._numbers import is_copy

#: A setting this near the one asked, as a share of its range, is ordinary laboratory practice.
NEAR = 0.05


def setting_of(point: Point, names: Iterable[str]) -> Plain:
    """Give a point's values by name, whether it is a dict or an array."""
    if isinstance(point, Mapping):
        return dict(point)
    return dict(zip(names, point.tolist(), strict=True))


def same(written: Any, stored: Any) -> bool:
    """Whether a sheet's value is a stored one, as it is or as a spreadsheet rounds it."""
    if isinstance(written, float) and isinstance(stored, float):
        return is_copy(written, stored)
    return bool(written == stored)


def differing(written: Mapping[str, Any], stored: Mapping[str, Any]) -> list[str]:
    """List the names that both have, with different values."""
    return [name for name in written if name in stored and not same(written[name], stored[name])]


def far_off(setting: Plain, asked: Plain, variables: Mapping[str, Any]) -> list[str]:
    """List the variables whose values are too far from those asked to be an imprecision."""
    return [
        name
        for name in differing(setting, asked)
        if isinstance(variables[name], Categorical)
        or abs(_share(setting[name], variables[name]) - _share(asked[name], variables[name])) > NEAR
    ]


def _share(value: float, variable: Any) -> float:
    scale = math.log if getattr(variable, "log", False) else float
    return scale(value) / (scale(variable.high) - scale(variable.low))


class SettingIndex:
    """Finds the runs made at a setting, in logarithmic time.

    Rounding rules out hashing. So the runs are sorted by a weighted sum of their values, and only
    those whose sum is within rounding of the one sought are compared.
    """

    def __init__(self, trials: Iterable[Trial], variables: Mapping[str, Any]) -> None:
        self._variables = variables
        keyed = sorted((sum(self._terms(t.setting)), t.id, t) for t in trials)
        self._keys = [key for key, _, _ in keyed]
        self._trials = [trial for _, _, trial in keyed]

    def at(self, setting: Plain) -> list[Trial]:
        """List the runs at `setting`."""
        terms = self._terms(setting)
        key, slack = sum(terms), 1e-5 * sum(map(abs, terms))
        first = bisect.bisect_left(self._keys, key - slack)
        last = bisect.bisect_right(self._keys, key + slack)
        return [t for t in self._trials[first:last] if not differing(setting, t.setting)]

    def _terms(self, setting: Plain) -> list[float]:
        # Irrational weights keep the points of a grid from sharing a sum.
        return [
            math.log(place + math.pi) * self._coordinate(setting[name], variable)
            for place, (name, variable) in enumerate(self._variables.items())
        ]

    @staticmethod
    def _coordinate(value: Any, variable: Any) -> float:
        if isinstance(variable, Categorical):
            return variable.choices.index(value) if value in variable.choices else -1.0
        return float(value / (variable.high - variable.low))
