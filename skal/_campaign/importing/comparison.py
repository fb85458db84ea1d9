"""Comparing a sheet's rows with the campaign: what is new, known, corrected or in conflict."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from skal._campaign.history import History, Trial, runs_by_id, setting_of
from skal._campaign.importing.conflicts import (
    changes,
    contradiction,
    differing,
    identify,
    index_by_setting,
    with_restated_ids,
)
from skal._campaign.importing.index import RunIndex
from skal._campaign.importing.reader import Sheet
from skal._campaign.importing.report import Report, Result, is_failure, replicates_of, results_of
from skal._tables.coercions import keys_of_saved, keys_of_typed
from skal._tables.decoding import fold
from skal._tables.numbers import Notation, numbers_in
from skal._utils.listing import name_many, quoted

_MOST_ALIKE = 8
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Comparison:
    """A sheet's reports, sorted by what they add to a history. `Report.asked` is the run's id.

    Attributes
    ----------
    new : list of Report
        Rows with results that the campaign lacks, cut down to those.
    corrections : list of Report
        Rows that replace what was told, filled up with what they leave as it is.
    known : list of Report
        Rows that were told before.
    annotated : list of Report
        Those of the known rows that bring new extras, cut down to those.
    waiting : list of Report
        Rows with no results yet.
    conflicts : list of Fault
        Why the other rows cannot be taken.
    remarks, left_out : list of str
        Sentences on what would change, and on what the campaign would not keep.
    """

    def __init__(self, sheet: Sheet, history: History) -> None:
        self._sheet, self._history, self._runs = sheet, history, runs_by_id(history)
        self._correct = sheet.table.options.correct
        self._remarks, self._left_out = _RowRemarks(), _RowRemarks()
        self.new: list[Report] = []
        self.corrections: list[Report] = []
        self.known: list[Report] = []
        self.annotated: list[Report] = []
        self.waiting = [report for report in sheet.reports if not report.y]

        reports, self.conflicts = identify(sheet, history)
        told = index_by_setting(history, history)
        for report in reports:
            self._sort(report, told)
        for report in (*self.new, *self.waiting):
            self._check_note(report)
        for cause, omitted in sheet.omitted.items():
            self._check_not_told(omitted, reports, cause)
        self.remarks = [*self._remarks, *sheet.assumed, *self._first_extras()]
        self.left_out = [*self._not_taken(), *self._left_out, *sheet.left_out]

    def _sort(self, report: Report, told: RunIndex) -> None:
        run = self._runs.get(report.asked)
        if run is None:
            self.new.append(report)
            if twin := next(told.agreeing(report.x), None):
                self._remarks.add(report, "Row {row} is a replicate of run {}.", twin.id)
        elif run.status in ("pending", "withdrawn"):
            self.new.append(report)
            if changed := changes(report, run):
                self._remarks.add(report, "Run {} was not made as asked: {}.", run.id, changed)
        else:
            self._sort_retold(report, run)

    def _sort_retold(self, report: Report, run: Trial) -> None:
        changed, annotations = changes(report, run), _changed_annotations(report, run)
        if self._correct and (changed or annotations):
            self._add_correction(report, run, changed or " and ".join(annotations))
        elif not changed:
            self._add_what_is_new(report, run, annotations)
        elif any(not changes(report, former) for former in run.corrections):
            self.known.append(report)
            self._remarks.add(report, "Run {} has been corrected since row {row} was told.", run.id)
        elif _only_adds_replicates(report, run):
            as_told = report._replace(note="", extras=report.extras | run.extras, excluded=None)
            self._add_correction(as_told, run, changed)
            self._leave_out(report, annotations)
        else:
            self.conflicts.append(contradiction(report, run, self._sheet))

    def _add_correction(self, report: Report, run: Trial, what: str) -> None:
        unchanged = run.extras.keys() - _changed_extras(report, run)
        extras = report.extras | {key: run.extras[key] for key in unchanged}
        self.corrections.append(report._replace(y=_overlaid_results(report, run), extras=extras))
        self._remarks.add(report, "Run {} now has {}.", run.id, what)

    def _add_what_is_new(self, report: Report, run: Trial, annotations: list[str]) -> None:
        extras = {key: value for key, value in report.extras.items() if key not in run.extras}
        addition = report._replace(x=run.setting, extras=extras, excluded=None)
        if results := _new_results(report, run):
            self.new.append(addition._replace(y=results))
            annotations = _changed_annotations(report._replace(note=""), run)  # The note is added.
        else:
            self.known.append(report)
            if extras:
                self.annotated.append(addition._replace(y=results_of(run), note=""))
        self._leave_out(report, annotations)

    def _leave_out(self, report: Report, annotations: list[str]) -> None:
        if what := " and ".join(annotations):
            self._left_out.add(report, "Row {row} has {}. To keep it, use --correct.", what)

    def _check_note(self, report: Report) -> None:
        """Point out notes like "failed, it gelled", which are too free to be taken as a status."""
        if "fail" in report.note.casefold() and not any(map(is_failure, report.y.values())):
            self._remarks.add(
                report,
                "Row {row} was not taken as failed, whatever its note says. If it did fail, "
                "write failed in a result's cell, and tell the sheet again with --correct.",
            )

    def _check_not_told(self, omitted: list[Report], others: list[Report], cause: str) -> None:
        """Point out hidden or struck rows that were told earlier, and so still count."""
        taken = {report.asked for report in others}
        rows = [*(r for r in others if r.asked), *(r for r in omitted if r.y)]
        for report in with_restated_ids(rows, self._history):
            run = self._runs.get(report.asked)
            if run and run.outputs and not run.excluded and run.id not in taken:
                template = "Row {row} is {}, but run {} counts until you exclude it."
                self._remarks.add(report, template, cause, run.id)

    def _first_extras(self) -> Iterator[str]:
        """Name the extra columns that no run had so far: one may be a result, misnamed."""
        known = {key for run in self._history for key in run.extras}
        known.add(self._history.blocks or "")  # The search does not ignore that one.
        reports = (*self.new, *self.annotated, *self.corrections)
        if keys := dict.fromkeys(key for r in reports for key in r.extras if key not in known):
            yield f"Kept as extra columns, which the search ignores: {quoted(keys)}."

    def _not_taken(self) -> Iterator[str]:
        """Name the rows with no results that hold something which the campaign does not."""
        if rows := [r.row for r in self.waiting if _says_more(r, self._runs.get(r.asked))]:
            verb, them = ("has", "it") if len(rows) == 1 else ("have", "them")
            yield f"{name_many('Row', rows)} {verb} no results yet; nothing of {them} was taken."


class _RowRemarks:
    """Sentences about single rows. Of each kind, only the first few are spelled out."""

    def __init__(self) -> None:
        self._by_kind: dict[str, list[tuple[int, str]]] = {}

    def add(self, report: Report, template: str, *values: object) -> None:
        """Add a sentence, whose `template` may name the report's ``{row}``."""
        sentence = template.format(*values, row=report.row)
        self._by_kind.setdefault(template, []).append((report.row, sentence))

    def __iter__(self) -> Iterator[str]:
        for remarks in self._by_kind.values():
            yield from (sentence for _, sentence in remarks[:_MOST_ALIKE])
            if rest := [row for row, _ in remarks[_MOST_ALIKE:]]:
                yield f"Likewise {name_many('row', rest)}."


def _says_more(report: Report, run: Trial | None) -> bool:
    """Whether a row with no results holds more than its run was asked with."""
    if run is None or _changed_annotations(report, run) or report.extras.keys() - run.extras.keys():
        return True
    asked = run.setting if run.asked is None else setting_of(run.asked, run.setting)
    return all(differing(report.x, known) for known in (run.setting, asked))


def _changed_annotations(report: Report, run: Trial) -> list[str]:
    """List what a row changes besides the setting and the results."""
    is_old_note = fold(report.note) in fold(run.note) or _is_same_text(report.note, run.note)
    changed = ["a new note"] * (not is_old_note)
    changed += [f"another {key!r}" for key in _changed_extras(report, run)]
    if report.excluded not in (None, run.excluded):
        changed.append(f"a mark as {'excluded' if report.excluded else 'included'}")
    return changed


def _changed_extras(report: Report, run: Trial) -> list[str]:
    shared = (key for key in report.extras if key in run.extras)
    return [key for key in shared if not _is_same_text(report.extras[key], run.extras[key])]


def _is_same_text(cell: Any, stored: Any) -> bool:
    """Whether a note or an extra is the stored one, or what a spreadsheet makes of it."""
    text, kept = str(cell), str(stored)
    if fold(text) == fold(kept):
        return True
    if numbers := numbers_in(kept.removesuffix("%")):
        return any(Notation().restates(text, number) for number in numbers.values())
    are_dates = _ISO_DATE.fullmatch(text) and _ISO_DATE.fullmatch(kept)
    return not are_dates and bool(keys_of_saved(text) & keys_of_typed(kept))


def _only_adds_replicates(report: Report, run: Trial) -> bool:
    stored = results_of(run)
    return not differing(report.x, run.setting) and all(
        Counter(replicates_of(report.y[name])) > Counter(replicates_of(stored[name]))
        for name in differing(report.y, stored)
    )


def _new_results(report: Report, run: Trial) -> dict[str, Result]:
    return {
        name: result
        for name, result in report.y.items()
        if name not in run.outputs and not (is_failure(result) and run.status == "failed")
    }


def _overlaid_results(report: Report, run: Trial) -> dict[str, Result]:
    """Lay the row over the stored results. An empty cell keeps a number, and lifts a failure."""
    kept = {name: result for name, result in results_of(run).items() if not is_failure(result)}
    changed = differing(report.y, kept)
    return {**report.y, **{name: result for name, result in kept.items() if name not in changed}}
