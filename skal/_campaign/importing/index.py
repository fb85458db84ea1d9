"""Looking up runs by their settings and results, exactly or to within a spreadsheet's rounding."""

import bisect
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from skal._campaign.importing.entry import is_failure
from skal._storage import Outputs, Record
from skal._tables.numbers import equal_within_rounding, rounding_error
from skal._utils.types import Plain

#: The names of the outputs that a run has; None if it has no results, or failed outright.
OutputNames: TypeAlias = frozenset[str] | None
_Key: TypeAlias = tuple[Any, ...]


class RunIndex:
    """Records, by their setting and by the values of the outputs that they share with a row.

    A lookup costs no loop over the runs. Records for which `is_unmatched` has become false are
    skipped, and it must stay false for them.
    """

    def __init__(
        self,
        variables: Iterable[str],
        records: Iterable[Record] = (),
        is_unmatched: Callable[[Record], bool] = lambda record: True,
        *,
        rounded: bool = False,
    ) -> None:
        self._variables, self._is_unmatched, self._rounded = list(variables), is_unmatched, rounded
        self.groups: dict[OutputNames, list[tuple[Plain, Record]]] = {}
        self._lookups: dict[OutputNames, dict[tuple[str, ...], _Lookup]] = {}
        for record in records:
            self.add(record, record.setting)

    def add(self, record: Record, setting: Plain) -> None:
        """Enter a record under `setting`."""
        output_names = names_in(record.outputs)
        self.groups.setdefault(output_names, []).append((setting, record))
        for shared, lookup in self._lookups.get(output_names, {}).items():
            lookup.add(self._key(setting, record.outputs, shared), record)

    def with_outputs(
        self, output_names: OutputNames, setting: Plain, outputs: Outputs
    ) -> Iterator[Record]:
        """Give the records that have just `output_names`, and agree on the shared outputs."""
        if output_names not in self.groups:
            return
        shared = tuple(sorted((output_names or frozenset()).intersection(outputs or ())))
        lookups = self._lookups.setdefault(output_names, {})
        if shared not in lookups:
            lookups[shared] = _RoundedLookup() if self._rounded else _Lookup()
            for at, record in self.groups[output_names]:
                lookups[shared].add(self._key(at, record.outputs, shared), record)
        for records in lookups[shared].at(self._key(setting, outputs, shared)):
            while records and not self._is_unmatched(records[0]):
                records.popleft()
            yield from filter(self._is_unmatched, records)

    def equal(self, setting: Plain, outputs: Outputs) -> Iterator[Record]:
        """Give the records at `setting` whose outputs equal these, in names and values."""
        return self.with_outputs(names_in(outputs), setting, outputs)

    def agreeing(self, setting: Plain, outputs: Outputs = None) -> Iterator[Record]:
        """Give the records at `setting` that contradict none of the `outputs`."""
        return (
            record
            for output_names in self.groups
            for record in self.with_outputs(output_names, setting, outputs)
        )

    def _key(self, setting: Plain, outputs: Outputs, names: Sequence[str]) -> _Key:
        # All failures are one object, since a tuple compares NaNs by identity.
        results = map((outputs or {}).__getitem__, names)
        values = (math.nan if is_failure(result) else result for result in results)
        return (*map(setting.__getitem__, self._variables), *values)


def names_in(outputs: Outputs) -> OutputNames:
    """Give the names of the outputs."""
    return None if outputs is None else frozenset(outputs)


def same_value(written: Any, stored: Any) -> bool:
    """Whether a sheet's value is a stored one, as it is or as a spreadsheet rounds it."""
    if isinstance(written, float) and isinstance(stored, float):
        return equal_within_rounding(written, stored)
    return bool(written == stored)


class _Lookup:
    """Records by a tuple of values."""

    def __init__(self) -> None:
        self._records: dict[_Key, deque[Record]] = {}

    def add(self, key: _Key, record: Record) -> None:
        self._records.setdefault(key, deque()).append(record)

    def at(self, key: _Key) -> Iterable[deque[Record]]:
        return [self._records[key]] if key in self._records else []


class _RoundedLookup(_Lookup):
    """The same, to within rounding, which rules out hashing.

    The keys are sorted by a projection, a weighted sum of their values' logarithms. Only those
    whose projection is within rounding of the one sought are compared.
    """

    def __init__(self) -> None:
        super().__init__()
        self._sorted: list[tuple[float, _Key]] = []

    def at(self, key: _Key) -> Iterable[deque[Record]]:
        if len(self._sorted) < len(self._records):
            self._sorted = sorted(((_project(k, _log), k) for k in self._records), key=_first)
        centre, tolerance = _project(key, _log), _project(key, _log_error)
        start = bisect.bisect_left(self._sorted, centre - tolerance, key=_first)
        end = bisect.bisect_right(self._sorted, centre + tolerance, key=_first)
        near = (stored for _, stored in self._sorted[start:end])
        return (self._records[stored] for stored in near if all(map(same_value, key, stored)))


def _first(entry: tuple[float, _Key]) -> float:
    return entry[0]


def _project(key: _Key, coordinate: Callable[[Any], float]) -> float:
    # Irrational weights keep the points of a grid from sharing a sum.
    return sum(math.log(i + math.pi) * coordinate(value) for i, value in enumerate(key))


def _log(value: Any) -> float:
    if not isinstance(value, int | float):
        return hash(value) % 1_000_003 / 10_000
    return math.log(abs(value)) + math.e * (value < 0) if value and value == value else -math.pi


def _log_error(value: Any) -> float:
    """Bound how far rounding moves `_log`: by the spreadsheet, and in the sum."""
    is_rounded = isinstance(value, float) and value and value == value
    return 1e-10 + (min(1.01 * rounding_error(value) / abs(value), 1e3) if is_rounded else 0.0)
