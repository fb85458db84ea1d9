"""The campaign's append-only log of records, indexed by run and by setting."""

from array import array
from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import groupby

from skal._storage import Record
from skal._utils.types import Plain


def key_of(setting: Plain) -> Hashable:
    """Return a value that is equal for equal settings, and may be hashed."""
    return frozenset(setting.items())


class Ledger:
    """What the log says of each run, whatever the bounds and limits.

    `earlier` has the values of variables that were added since some runs were recorded.

    Attributes
    ----------
    log : list of Record
        Every record as it is stored, oldest first.
    versions : dict
        The records of each run, by id, with `earlier` filled in. The last is its present state.
    pending : dict
        The present record of each pending run, by id.
    told : array of int
        The ids of the runs with results, in the order first told.
    """

    def __init__(self, earlier: Plain | None = None) -> None:
        self.earlier = earlier or {}
        self.log: list[Record] = []
        self.versions: dict[int, list[Record]] = {}
        self.pending: dict[int, Record] = {}
        self.told = array("q")  # NumPy copies this in one move.
        self.last_id = 0
        self.n_corrections = 0
        self._ids_at: dict[Hashable, list[int]] = {}
        self._n_ordered = 0
        self._filled_in: dict[int, set[str]] = {}

    def __getitem__(self, run: int) -> Record:
        return self.versions[run][-1]

    def get(self, run: int) -> Record | None:
        """Return the present state of a run, or None if there is no such run."""
        return self.versions[run][-1] if run in self.versions else None

    def to_store(self, record: Record) -> Record:
        """Leave out what was only filled in, so that a change of `earlier` reaches old runs."""
        if not (filled := self._filled_in.get(record.id)):
            return record
        own = {k: v for k, v in record.setting.items() if k not in filled or v != self.earlier[k]}
        return replace(record, setting=own)

    def ids_at(self, setting: Plain) -> list[int]:
        """Return the runs that were at any time asked or told at exactly `setting`."""
        return self._ids_at.get(key_of(setting), [])

    def extend(self, records: Iterable[Record]) -> None:
        """Take in the next records of the log."""
        for record in records:
            self.log.append(record)
            self._add(self._filled(record) if self.earlier else record)

    def order_by_ask(self) -> None:
        """Put the runs that `fit` has told since the last ask in the order it asked them.

        Each is recorded the moment it ends. Which worker ends first is a matter of chance, and
        must not steer the search or show in the history.
        """
        ordered = array("q")
        for by_fit, runs in groupby(self.told[self._n_ordered :], key=self._told_by_fit):
            ordered.extend((sorted if by_fit else list)(runs))
        self.told[self._n_ordered :] = ordered

    def _told_by_fit(self, run: int) -> bool:
        return next(record for record in self.versions[run] if record.told).owner is not None

    def _filled(self, record: Record) -> Record:
        if record.told:
            self._filled_in[record.id] = self.earlier.keys() - record.setting.keys()
        asked = record.asked and self.earlier | record.asked
        return replace(record, setting=self.earlier | record.setting, asked=asked)

    def _add(self, record: Record) -> None:
        versions = self.versions.setdefault(record.id, [])
        if record.event == "asked" and not versions:
            self.order_by_ask()
            self._n_ordered = len(self.told)
        if record.told and not (versions and versions[-1].told):
            self.told.append(record.id)
        if record.event == "asked":
            self.pending[record.id] = record
        else:
            self.pending.pop(record.id, None)
        if all(record.setting != earlier.setting for earlier in versions):
            self._ids_at.setdefault(key_of(record.setting), []).append(record.id)
        self.n_corrections += record.event in ("corrected", "excluded", "included")
        self.last_id = max(self.last_id, record.id)
        versions.append(record)
