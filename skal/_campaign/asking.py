"""One call of `ask`: a transaction that reads the runs and adds pending ones.

A *fit* is a running call of `AugLagOptimizer.fit`. An *orphan* is a pending run whose fit has died.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from skal._campaign.journal import Journal
from skal._campaign.ledger import key_of
from skal._problem import Problem
from skal._problem.observations import Observations
from skal._storage import Record
from skal._utils.types import Indices, Plain


class Snapshot(NamedTuple):
    """All that the search may depend on. `state` is the state that it stored at the last ask.

    Excluded runs are not in `data`, so `rows` has the index in the history of each that is.
    """

    data: Observations
    state: Plain
    n_corrections: int
    rows: Indices


@dataclass
class Ask:
    """An open transaction of `Campaign.asking`, which one `add`, `resume` or `claim` commits.

    `owner` is the fit that will evaluate the runs, or None if the user will.
    """

    snapshot: Callable[[], Snapshot]
    _commit: Callable[..., None]
    _journal: Journal
    _problem: Problem
    owner: str | None

    def add(self, settings: Sequence[Plain], notes: Sequence[Plain], state: Plain) -> list[Record]:
        """Commit pending runs, with the search's notes on each and its new state."""
        runs = self._new_runs(zip(settings, notes, strict=True))
        self._commit(runs, search=state)
        return runs

    def remaining(self, budget: int) -> int:
        """Count the runs of the budget that are neither told nor being evaluated by a live fit."""
        ledger = self._journal.ledger
        n_owned = sum(bool(record.owner) for record in ledger.pending.values())
        return max(0, budget - len(ledger.told) - n_owned + len(self._orphans))

    def resume(self, n: int, first: Sequence[Plain]) -> list[Record] | None:
        """Commit up to `n` runs that come before new proposals; or give None if those are next.

        Runs that a dead fit left unfinished come first, and then the settings `first`. The kinds
        are not mixed, so that a resumed fit asks just as an uninterrupted one would.
        """
        # The bounds may have shrunk since the search proposed an orphan.
        inadmissible = [r for r in self._orphans if r.step and not self._problem.admits(r.setting)]
        withdrawn = [record.then("withdrawn", owner=self.owner) for record in inadmissible]
        runs = [r.then("asked", owner=self.owner) for r in self._orphans if r not in inadmissible][
            :n
        ]
        runs = runs or self._new_runs((setting, {}) for setting in self._not_yet_run(first)[:n])
        if n and not runs and not withdrawn:
            return None
        self._commit(withdrawn + runs)
        return runs

    def claim(self, settings: Mapping[int, Plain]) -> list[Record]:
        """Commit these runs as this fit's, at these settings, if they are its own or orphans."""
        own = [r for r in self._journal.ledger.pending.values() if r.owner == self.owner]
        runs = [
            record.then("asked", owner=self.owner, setting=settings[record.id])
            for record in own + self._orphans
            if record.id in settings
        ]
        self._commit(runs)
        return runs

    @cached_property
    def _orphans(self) -> list[Record]:
        """The pending runs of fits that have died."""
        pending = self._journal.ledger.pending.values()
        others = {record.owner for record in pending if record.owner} - {self.owner}
        dead = {other for other in others if not self._journal.store.is_live(other)}
        return [record for record in pending if record.owner in dead]

    def _new_runs(self, noted: Iterable[tuple[Plain, Plain]]) -> list[Record]:
        return [
            Record(run, "asked", setting, asked=setting, step=notes, owner=self.owner)
            for run, (setting, notes) in enumerate(noted, start=self._journal.ledger.last_id + 1)
        ]

    def _not_yet_run(self, settings: Sequence[Plain]) -> list[Plain]:
        wanted: Counter[object] = Counter()
        missing = []
        for setting in settings:
            wanted[key_of(setting)] += 1
            if wanted[key_of(setting)] > len(self._journal.ledger.ids_at(setting)):
                missing.append(setting)
        return missing
