"""The campaign's append-only log of records, indexed by run and by setting."""

from array import array
from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import groupby

from skal._campaign.setting_view import SettingView
from skal._storage import Record
from skal._utils.types import Plain


def key_of(setting: Plain) -> Hashable:
    """Return a value that is equal for equal settings, and may be hashed."""
    return frozenset(setting.items())


class Ledger:
    """What the log says of each run, whatever the bounds and limits.

    `view` restates the settings of runs that were recorded under other variables.

    Attributes
    ----------
    log : list of Record
        Every record as it is stored, oldest first.
    versions : dict
        The records of each run, by id, with their settings restated. The last is its present state.
    pending : dict
        The present record of each pending run, by id.
    told : array of int
        The ids of the runs with results, in the order first told.
    """

    def __init__(self, view: SettingView | None = None) -> None:
        self.view = view
        self.log: list[Record] = []
        self.versions: dict[int, list[Record]] = {}
        self.pending: dict[int, Record] = {}
        self.told = array("q")  # NumPy copies this in one move.
        self.last_id = 0
        self.n_corrections = 0
        self._ids_at: dict[Hashable, list[int]] = {}
        self._n_ordered = 0
        self._stored: dict[int, Plain] = {}  # The setting of each told run, as it is in the log.

    def __getitem__(self, run: int) -> Record:
        return self.versions[run][-1]

    def get(self, run: int) -> Record | None:
        """Return the present state of a run, or None if there is no such run."""
        return self.versions[run][-1] if run in self.versions else None

    def to_store(self, record: Record) -> Record:
        """Undo the view in a told run's unchanged values, so that a later view reaches them."""
        if (stored := self._stored.get(record.id)) is None:
            return record
        shown = self[record.id].setting
        changed = {k: v for k, v in record.setting.items() if k not in shown or v != shown[k]}
        return replace(record, setting=stored | changed)

    def ids_at(self, setting: Plain) -> list[int]:
        """Return the runs that were at any time asked or told at exactly `setting`."""
        return self._ids_at.get(key_of(setting), [])

    def extend(self, records: Iterable[Record]) -> None:
        """Take in the next records of the log."""
        for record in records:
            self.log.append(record)
            self._add(self._restated(record, self.view) if self.view else record)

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

    def _restated(self, record: Record, view: SettingView) -> Record:
        if record.told:
            self._stored[record.id] = record.setting
        return replace(
            record, setting=view(record.setting), asked=record.asked and view(record.asked)
        )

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
