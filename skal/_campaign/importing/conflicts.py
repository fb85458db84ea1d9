"""Detecting rows that conflict with the stored runs: wrong ids, and edits to rows told before."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from skal._campaign.history import History, Trial, runs_by_id
from skal._campaign.importing.entry import RunEntry, results_of
from skal._campaign.importing.faults import Fault, Remedy
from skal._campaign.importing.index import RunIndex, same_value
from skal._campaign.importing.matching import match_told_runs
from skal._campaign.importing.reader import Sheet
from skal._problem import Categorical
from skal._problem.readings import FAILED
from skal._storage import Record
from skal._utils.types import Plain

#: A setting this near the one asked, as a share of its range, is ordinary laboratory practice.
_IMPRECISION = 0.05
_AS_RUN = (
    " If the run was really made so, use --as-run",
    (Remedy("The runs were really made so", "as_run", True),),
)


def assign_run_ids(sheet: Sheet, history: History) -> tuple[list[RunEntry], list[Fault]]:
    """Give the entries that have results, with the ids of the runs that they duplicate or correct.

    Those that are in conflict are left out, and have a fault each.
    """
    written = [entry for entry in sheet.entries if entry.y]
    entries = with_matched_ids(written, history)
    faults = list(_repeated_ids(sheet.entries))
    if not (faults or sheet.table.options.as_run):
        faults += _misplaced_ids(written, history)
    if sheet.table.options.correct:
        entries = _with_corrected_ids(entries, history, faults)
        faults += _edited_settings(entries, history)
    elif _ids(entries) != _ids(written):  # This table has been told before.
        faults += _edited_results(entries, history, sheet)
    in_conflict = {fault.row for fault in faults}
    return [entry for entry in entries if entry.row not in in_conflict], faults


def with_matched_ids(entries: Sequence[RunEntry], history: History) -> list[RunEntry]:
    """Give each entry without an id that of the told run which it duplicates, if any."""
    if not (without := [entry for entry in entries if not entry.asked]):
        return list(entries)
    taken = _ids(entries)
    runs = [[*map(_record, (*run.corrections, run))] for run in history if run.id not in taken]
    ids = iter(match_told_runs(without, runs, history.variables, from_sheet=True))
    return [entry if entry.asked else entry._replace(asked=next(ids)) for entry in entries]


def index_by_setting(
    runs: Iterable[Trial], history: History, taken: Container[int] = ()
) -> RunIndex:
    """Index runs by their settings alone. Those in `taken`, which may grow, are passed over."""
    records = (Record(run.id, "told", run.setting, time="") for run in runs)
    return RunIndex(history.variables, records, lambda run: run.id not in taken, rounded=True)


def differing(written: Mapping[str, Any], stored: Mapping[str, Any]) -> list[str]:
    """List the names that both have, with values that differ by more than rounding."""
    return [
        name for name in written if name in stored and not same_value(written[name], stored[name])
    ]


def changes(entry: RunEntry, run: Trial) -> str:
    """Say how a row contradicts a run; the text is empty if it does not."""
    written, stored = entry.x | entry.y, run.setting | results_of(run)
    return ", ".join(
        f"{name} {_shown(written[name])} instead of {_shown(stored[name])}"
        for name in differing(written, stored)
    )


def contradiction(entry: RunEntry, run: Trial, sheet: Sheet) -> Fault:
    """Give the fault of a row that contradicts its run, at the first cell that does."""
    names = differing(entry.x | entry.y, run.setting | results_of(run))
    cols = (col for name in names for col in sheet.table.header.cols.get(name, ()))
    return Fault(
        f"contradicts what was told for run {run.id}: {changes(entry, run)}",
        ". If the sheet is right, use --correct",
        (Remedy("The sheet is right: correct the runs", "correct", True),),
        entry.row,
        min(cols, default=None),
    )


def _repeated_ids(entries: Iterable[RunEntry]) -> Iterator[Fault]:
    rows: dict[int, int] = {}
    for entry in entries:
        if entry.asked and (first := rows.setdefault(entry.asked, entry.row)) != entry.row:
            cause = f"has the id {entry.asked}, as row {first} does"
            yield Fault(f"{cause}. For a replicate, leave the id empty", row=entry.row)


def _misplaced_ids(entries: Iterable[RunEntry], history: History) -> Iterator[Fault]:
    """Find ids that were sorted apart from their rows, or made by another campaign."""
    runs = runs_by_id(history)
    moved = [
        (entry, run)
        for entry in entries
        if (run := runs.get(entry.asked))
        and all(differing(entry.x, version.setting) for version in (run, *run.corrections))
    ]
    index = index_by_setting(runs.values() if moved else (), history)
    for entry, run in moved:
        if other := next(index.agreeing(entry.x), None):
            cause = f"has the id {run.id} and the settings of run {other.id}"
            yield Fault(f"{cause}. Were the ids sorted apart from their rows?", *_AS_RUN, entry.row)
        # One setting changed on purpose leaves most as they were; another campaign's row does not.
        elif 2 * len(_far_off(entry.x, run.setting, history.variables)) >= len(run.setting):
            cause = f"is far from run {run.id}: {changes(entry, run)}"
            yield Fault(f"{cause}. Is the sheet from another campaign?", *_AS_RUN, entry.row)


def _with_corrected_ids(
    entries: list[RunEntry], history: History, faults: list[Fault]
) -> list[RunEntry]:
    """Pair each row that has no id yet with the only run at its setting, which it corrects."""
    taken, paired = _ids(entries), []
    unmatched = index_by_setting(history, history, taken)
    for entry in entries:
        ids = [] if entry.asked else [run.id for run in islice(unmatched.agreeing(entry.x), 2)]
        if len(ids) > 1:
            cause = f"could correct run {ids[0]} or run {ids[1]}. Give it an id"
            faults.append(Fault(cause, row=entry.row))
        else:
            taken.update(ids)
        paired.append(entry._replace(asked=ids[0]) if ids else entry)
    return paired


def _edited_settings(entries: list[RunEntry], history: History) -> Iterator[Fault]:
    """Find rows with no id that may correct a run's setting, and so no longer find that run."""
    taken = _ids(entries)
    by_results = {frozenset(results_of(run).items()): run for run in history if run.id not in taken}
    for entry in (entry for entry in entries if not entry.asked):
        run = by_results.get(frozenset(entry.y.items()))
        if run and run.status != "failed":
            yield Fault(
                f"has the results of run {run.id}, and {changes(entry, run)}. "
                f"To correct that run, write {run.id} in a column named id",
                ". If it is a new run, tell it without --correct",
                (Remedy("It is a new run: correct nothing", "correct", False),),
                entry.row,
            )


def _edited_results(entries: list[RunEntry], history: History, sheet: Sheet) -> Iterator[Fault]:
    """Find edited rows with no id: as replicates, they would leave the mistake standing."""
    runs, unmatched = runs_by_id(history), index_by_setting(history, history, _ids(entries))
    for entry in (entry for entry in entries if not entry.asked):
        if found := next(unmatched.agreeing(entry.x), None):
            fault = contradiction(entry, runs[found.id], sheet)
            advice = "If it is a replicate, tell it in a file by itself"
            yield fault._replace(hint=f"{fault.hint}. {advice}")


def _far_off(setting: Plain, asked: Plain, variables: Mapping[str, Any]) -> list[str]:
    """List the variables whose values are too far from those asked to be an imprecision."""
    return [
        name
        for name in differing(setting, asked)
        if isinstance(variable := variables[name], Categorical)
        or None in (setting[name], asked[name])
        or abs(
            _relative_position(setting[name], variable) - _relative_position(asked[name], variable)
        )
        > _IMPRECISION
    ]


def _relative_position(value: float, variable: Any) -> float:
    scale = math.log if getattr(variable, "log", False) else float
    return scale(value) / (scale(variable.high) - scale(variable.low))


def _ids(entries: Iterable[RunEntry]) -> set[int]:
    return {entry.asked for entry in entries if entry.asked}


def _record(run: Trial) -> Record:
    return Record(run.id, "told", run.setting, outputs=results_of(run), time="")


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else FAILED
    return str(value)
