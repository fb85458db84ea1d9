"""Whether a row's values are those of a run."""

import bisect
import math
from collections import deque
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any

from skal._campaign.history import Trial
from skal._problem import Categorical
from skal._tables.numbers import is_copy, rounding
from skal._utils.types import Plain, Point
from skal.sheets._results import is_failure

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


class Index:
    """Finds the runs that have given values under `names`, in logarithmic time.

    Rounding rules out hashing. So the distinct values are sorted by a weighted sum of their
    logarithms, and only those whose sum is within rounding of the one sought are compared.
    The runs in `taken`, which may grow, are passed over.
    """

    def __init__(
        self, names: Iterable[str], runs: Iterable[tuple[Plain, Trial]], taken: Container[int] = ()
    ) -> None:
        self._names, self._taken = list(names), taken
        # Irrational weights keep the points of a grid from sharing a sum.
        self._weights = [math.log(place + math.pi) for place in range(len(self._names))]
        groups: dict[tuple[Any, ...], deque[Trial]] = {}
        for values, run in runs:
            groups.setdefault(self._pick(values), deque()).append(run)
        self._groups = sorted(groups.items(), key=lambda group: self._sum(group[0]))
        self._sums = [self._sum(values) for values, _ in self._groups]

    def at(self, values: Plain) -> Iterator[Trial]:
        """Give the runs that have these values."""
        if not self._groups:
            return
        sought = self._pick(values)
        total = self._sum(sought)
        slack = sum(w * _blur(value) for w, value in zip(self._weights, sought, strict=True))
        first = bisect.bisect_left(self._sums, total - slack)
        last = bisect.bisect_right(self._sums, total + slack)
        for stored, runs in self._groups[first:last]:
            while runs and runs[0].id in self._taken:
                runs.popleft()
            if runs and all(map(same, sought, stored)):
                yield from (run for run in runs if run.id not in self._taken)

    def first(self, values: Plain) -> Trial | None:
        """Give one run that has these values: the earliest, among runs that are exactly alike."""
        return next(self.at(values), None)

    def _pick(self, values: Plain) -> tuple[Any, ...]:
        # All failures are one object, since a tuple compares NaNs by identity.
        return tuple(math.nan if is_failure(values[n]) else values[n] for n in self._names)

    def _sum(self, values: Sequence[Any]) -> float:
        return sum(w * _coordinate(value) for w, value in zip(self._weights, values, strict=True))


def by_setting(runs: Iterable[Trial], names: Iterable[str], taken: Container[int] = ()) -> Index:
    """Index runs by their settings."""
    return Index(names, ((run.setting, run) for run in runs), taken)


def _coordinate(value: Any) -> float:
    if not isinstance(value, int | float):
        return hash(value) % 1_000_003 / 10_000
    return math.log(abs(value)) + math.e * (value < 0) if value and value == value else -math.pi


def _blur(value: Any) -> float:
    """Bound how far rounding moves a coordinate: by the spreadsheet, and in the sum."""
    is_rounded = isinstance(value, float) and value and value == value
    return 1e-10 + (min(1.01 * rounding(value) / abs(value), 1e3) if is_rounded else 0.0)
