"""Rows that cannot be trusted to be the run that they seem: wrong ids, and edited old rows."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from skal._campaign.history import History, Trial, runs_by_id
from skal._campaign.importing.faults import Fault, Remedy
from skal._campaign.importing.index import RunIndex, same
from skal._campaign.importing.matching import restated
from skal._campaign.importing.reader import Sheet
from skal._campaign.importing.report import Report, results_of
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


def identify(sheet: Sheet, history: History) -> tuple[list[Report], list[Fault]]:
    """Give the reports that have results, with the ids of the runs that they restate or correct.

    Those that are in conflict are left out, and have a fault each.
    """
    written = [report for report in sheet.reports if report.y]
    reports = with_restated_ids(written, history)
    faults = list(_repeated_ids(sheet.reports))
    if not (faults or sheet.table.options.as_run):
        faults += _misplaced_ids(written, history)
    if sheet.table.options.correct:
        reports = _with_corrected_ids(reports, history, faults)
        faults += _edited_settings(reports, history)
    elif _ids(reports) != _ids(written):  # This table has been told before.
        faults += _edited_results(reports, history, sheet)
    in_conflict = {fault.row for fault in faults}
    return [report for report in reports if report.row not in in_conflict], faults


def with_restated_ids(reports: Sequence[Report], history: History) -> list[Report]:
    """Give the reports that have no id that of the told run which they restate, if there is one."""
    if not (without := [report for report in reports if not report.asked]):
        return list(reports)
    taken = _ids(reports)
    runs = [[*map(_record, (*run.corrections, run))] for run in history if run.id not in taken]
    ids = iter(restated(without, runs, history.variables, from_sheet=True))
    return [report if report.asked else report._replace(asked=next(ids)) for report in reports]


def index_by_setting(
    runs: Iterable[Trial], history: History, taken: Container[int] = ()
) -> RunIndex:
    """Index runs by their settings alone. Those in `taken`, which may grow, are passed over."""
    records = (Record(run.id, "told", run.setting, time="") for run in runs)
    return RunIndex(history.variables, records, lambda run: run.id not in taken, rounded=True)


def differing(written: Mapping[str, Any], stored: Mapping[str, Any]) -> list[str]:
    """List the names that both have, with values that differ by more than rounding."""
    return [name for name in written if name in stored and not same(written[name], stored[name])]


def changes(report: Report, run: Trial) -> str:
    """Say how a row contradicts a run; the text is empty if it does not."""
    written, stored = report.x | report.y, run.setting | results_of(run)
    return ", ".join(
        f"{name} {_shown(written[name])} instead of {_shown(stored[name])}"
        for name in differing(written, stored)
    )


def contradiction(report: Report, run: Trial, sheet: Sheet) -> Fault:
    """Give the fault of a row that contradicts its run, at the first cell that does."""
    names = differing(report.x | report.y, run.setting | results_of(run))
    places = (place for name in names for place in sheet.table.header.places.get(name, ()))
    return Fault(
        f"contradicts what was told for run {run.id}: {changes(report, run)}",
        ". If the sheet is right, use --correct",
        (Remedy("The sheet is right: correct the runs", "correct", True),),
        report.row,
        min(places, default=None),
    )


def _repeated_ids(reports: Iterable[Report]) -> Iterator[Fault]:
    rows: dict[int, int] = {}
    for report in reports:
        if report.asked and (first := rows.setdefault(report.asked, report.row)) != report.row:
            cause = f"has the id {report.asked}, as row {first} does"
            yield Fault(f"{cause}. For a replicate, leave the id empty", row=report.row)


def _misplaced_ids(reports: Iterable[Report], history: History) -> Iterator[Fault]:
    """Find ids that were sorted apart from their rows, or made by another campaign."""
    runs = runs_by_id(history)
    moved = [
        (report, run)
        for report in reports
        if (run := runs.get(report.asked))
        and all(differing(report.x, version.setting) for version in (run, *run.corrections))
    ]
    index = index_by_setting(runs.values() if moved else (), history)
    for report, run in moved:
        if other := next(index.agreeing(report.x), None):
            cause = f"has the id {run.id} and the settings of run {other.id}"
            yield Fault(
                f"{cause}. Were the ids sorted apart from their rows?", *_AS_RUN, report.row
            )
        # One setting changed on purpose leaves most as they were; another campaign's row does not.
        elif 2 * len(_far_off(report.x, run.setting, history.variables)) >= len(run.setting):
            cause = f"is far from run {run.id}: {changes(report, run)}"
            yield Fault(f"{cause}. Is the sheet from another campaign?", *_AS_RUN, report.row)


def _with_corrected_ids(
    reports: list[Report], history: History, faults: list[Fault]
) -> list[Report]:
    """Pair each row that has no id yet with the only run at its setting, which it corrects."""
    taken, paired = _ids(reports), []
    free = index_by_setting(history, history, taken)
    for report in reports:
        ids = [] if report.asked else [run.id for run in islice(free.agreeing(report.x), 2)]
        if len(ids) > 1:
            cause = f"could correct run {ids[0]} or run {ids[1]}. Give it an id"
            faults.append(Fault(cause, row=report.row))
        else:
            taken.update(ids)
        paired.append(report._replace(asked=ids[0]) if ids else report)
    return paired


def _edited_settings(reports: list[Report], history: History) -> Iterator[Fault]:
    """Find rows with no id that may correct a run's setting, and so no longer find that run."""
    taken = _ids(reports)
    by_results = {frozenset(results_of(run).items()): run for run in history if run.id not in taken}
    for report in (report for report in reports if not report.asked):
        run = by_results.get(frozenset(report.y.items()))
        if run and run.status != "failed":
            yield Fault(
                f"has the results of run {run.id}, and {changes(report, run)}. "
                f"To correct that run, write {run.id} in a column named id",
                ". If it is a new run, tell it without --correct",
                (Remedy("It is a new run: correct nothing", "correct", False),),
                report.row,
            )


def _edited_results(reports: list[Report], history: History, sheet: Sheet) -> Iterator[Fault]:
    """Find edited rows with no id: as replicates, they would leave the mistake standing."""
    runs, free = runs_by_id(history), index_by_setting(history, history, _ids(reports))
    for report in (report for report in reports if not report.asked):
        if found := next(free.agreeing(report.x), None):
            fault = contradiction(report, runs[found.id], sheet)
            advice = "If it is a replicate, tell it in a file by itself"
            yield fault._replace(hint=f"{fault.hint}. {advice}")


def _far_off(setting: Plain, asked: Plain, variables: Mapping[str, Any]) -> list[str]:
    """List the variables whose values are too far from those asked to be an imprecision."""
    return [
        name
        for name in differing(setting, asked)
        if isinstance(variable := variables[name], Categorical)
        or abs(_share(setting[name], variable) - _share(asked[name], variable)) > _IMPRECISION
    ]


def _share(value: float, variable: Any) -> float:
    scale = math.log if getattr(variable, "log", False) else float
    return scale(value) / (scale(variable.high) - scale(variable.low))


def _ids(reports: Iterable[Report]) -> set[int]:
    return {report.asked for report in reports if report.asked}


def _record(run: Trial) -> Record:
    return Record(run.id, "told", run.setting, outputs=results_of(run), time="")


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else FAILED
    return str(value)
