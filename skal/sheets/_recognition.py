"""Which run a row is: checking the ids that rows have, and finding the runs of those with none."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from skal._campaign.history import History, Trial
from skal._tables.faults import Faults
from skal._utils.types import Plain
from skal.sheets._changes import changes, contradiction
from skal.sheets._entries import Entry
from skal.sheets._identity import Index, by_setting, differing, far_off
from skal.sheets._results import Result, joined, replicates_of, results_of


def check_ids(entries: list[Entry], history: History, *, as_run: bool) -> None:
    """Refuse ids that were copied, sorted apart from their rows, or made by another campaign."""
    rows: dict[int, int] = {}
    moved = []
    for entry in entries:
        if (trial := entry.trial) is None:
            continue
        if (first := rows.setdefault(trial.id, entry.row)) != entry.row:
            raise ValueError(
                f"rows {first} and {entry.row} both have the id {trial.id}. "
                "For a replicate, leave the id empty"
            )
        versions = (trial, *trial.corrections)
        if entry.results and all(differing(entry.setting, v.setting) for v in versions):
            moved.append((entry, trial))
    if moved and not as_run:
        _check_are_those_runs(moved, history)


def _check_are_those_runs(moved: list[tuple[Entry, Trial]], history: History) -> None:
    runs = by_setting((*history, *history.pending, *history.withdrawn), history.variables)
    remedy, faults = "If the run was really made so, use --as-run", Faults()
    for entry, trial in moved:
        if other := runs.first(entry.setting):
            faults.add(
                entry.row,
                f"has the id {trial.id} and the settings of run {other.id}. "
                f"Were the ids sorted apart from their rows? {remedy}",
            )
        # One setting changed on purpose leaves most as they were; a stranger's row does not.
        elif 2 * len(far_off(entry.setting, trial.setting, history.variables)) >= len(
            trial.setting
        ):
            faults.add(
                entry.row,
                f"is far from run {trial.id}: {changes(entry, trial)}. "
                f"Is the sheet from another campaign? {remedy}",
            )
    faults.raise_any()


def recognise(entries: list[Entry], told: Iterable[Trial], variables: list[str]) -> list[Entry]:
    """Pair rows that have no id with the runs that they restate.

    A run pairs with one row at most, so that equal rows in one sheet are kept as replicates.
    """
    pairs = {entry.row: entry.trial for entry in entries if entry.trial}
    if len(pairs) == len(entries) or not (told := list(told)):
        return entries
    taken = {trial.id for trial in pairs.values()}
    now = _Results(((run, run) for run in told), variables, taken)
    once = _Results(((old, run) for run in told for old in run.corrections), variables, taken)
    for find in (now.equal, now.agreeing, once.agreeing, now.with_fewer_replicates):
        for entry in (entry for entry in entries if entry.row not in pairs):
            if trial := find(entry):
                pairs[entry.row] = trial
                taken.add(trial.id)
    return [e if e.trial is (run := pairs.get(e.row)) else replace(e, trial=run) for e in entries]


class _Results:
    """Versions of runs, to be found by a row's setting and by the results that both have."""

    def __init__(
        self, versions: Iterable[tuple[Trial, Trial]], variables: list[str], taken: Container[int]
    ) -> None:
        self._variables, self._taken = variables, taken
        self._by_outputs: dict[frozenset[str], list[tuple[Plain, Trial]]] = {}
        for version, run in versions:
            values = version.setting | results_of(version)
            self._by_outputs.setdefault(frozenset(version.outputs), []).append((values, run))
        self._indexes: dict[tuple[frozenset[str], frozenset[str]], Index] = {}

    def equal(self, entry: Entry) -> Trial | None:
        outputs = frozenset(entry.results)
        return self._find(entry, outputs) if outputs in self._by_outputs else None

    def agreeing(self, entry: Entry) -> Trial | None:
        return next(filter(None, (self._find(entry, names) for names in self._by_outputs)), None)

    def with_fewer_replicates(self, entry: Entry) -> Trial | None:
        earlier = (replace(entry, results=results) for results in _cut_short(entry.results))
        return next(filter(None, map(self.agreeing, earlier)), None)

    def _find(self, entry: Entry, outputs: frozenset[str]) -> Trial | None:
        shared = outputs.intersection(entry.results)
        if (outputs, shared) not in self._indexes:
            names = [*self._variables, *shared]
            self._indexes[outputs, shared] = Index(names, self._by_outputs[outputs], self._taken)
        return self._indexes[outputs, shared].first(entry.setting | entry.results)


def _cut_short(results: dict[str, Result]) -> Iterator[dict[str, Result]]:
    """Give the results as they stood before each later replicate was written."""
    replicates = {name: replicates_of(result) for name, result in results.items()}
    for count in reversed(range(1, max(map(len, replicates.values())))):
        yield {name: joined(parts[:count]) for name, parts in replicates.items()}


def pair_corrections(entries: list[Entry], history: History) -> list[Entry]:
    """Pair each row that is left with the only run at its setting, which it then corrects."""
    taken = {entry.trial.id for entry in entries if entry.trial}
    free = by_setting(history, history.variables, taken)
    paired = []
    for entry in entries:
        runs = [] if entry.trial else list(islice(free.at(entry.setting), 2))
        if len(runs) > 1:
            raise ValueError(
                f"row {entry.row} could correct run {runs[0].id} or run {runs[1].id}. Give it an id"
            )
        paired.append(replace(entry, trial=runs[0]) if runs else entry)
        taken.update(run.id for run in runs)
    _check_no_mended_setting(paired, [run for run in history if run.id not in taken])
    return paired


def _check_no_mended_setting(entries: list[Entry], free: list[Trial]) -> None:
    """Refuse a row with no id that may correct a run's setting, and so no longer finds that run."""
    by_results = {frozenset(results_of(run).items()): run for run in free}
    for entry in (entry for entry in entries if not entry.trial):
        trial = by_results.get(frozenset(entry.results.items()))
        if trial and trial.status != "failed":
            raise ValueError(
                f"row {entry.row} has the results of run {trial.id}, and {changes(entry, trial)}. "
                f"To correct that run, write {trial.id} in a column named id. "
                "If it is a new run, tell it without --correct"
            )


def check_no_mended_result(entries: list[Entry], history: History) -> None:
    """Refuse an edited row with no id: as a replicate, it would leave the mistake standing."""
    taken = {entry.trial.id for entry in entries if entry.trial}
    free = by_setting((run for run in history if run.id not in taken), history.variables)
    faults = Faults()
    for entry in (entry for entry in entries if not entry.trial):
        if trial := free.first(entry.setting):
            advice = "If it is a replicate, tell it in a file by itself"
            faults.add(entry.row, f"{contradiction(entry, trial)}. {advice}")
    faults.raise_any()
