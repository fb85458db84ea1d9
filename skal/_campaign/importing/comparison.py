"""Comparing a sheet's rows with the campaign: what is new, known, corrected or in conflict."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from skal._campaign.history import History, Trial, runs_by_id, setting_of
from skal._campaign.importing.conflicts import (
    assign_run_ids,
    changes,
    contradiction,
    differing,
    index_by_setting,
    with_matched_ids,
)
from skal._campaign.importing.entry import Result, RunEntry, is_failure, replicates_of, results_of
from skal._campaign.importing.index import RunIndex
from skal._campaign.importing.reader import Sheet
from skal._tables.coercions import keys_of_saved, keys_of_typed
from skal._tables.decoding import fold_name
from skal._tables.numbers import Notation, numbers_in
from skal._utils.listing import name_many, quoted

_MAX_REMARKS_PER_KIND = 8
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Comparison:
    """A sheet's entries, classified by what they add to a history. Their `asked` is the run's id.

    Attributes
    ----------
    new : list of RunEntry
        Rows with results that the campaign lacks, cut down to those.
    corrections : list of RunEntry
        Rows that replace what was told, filled up with what they leave as it is.
    known : list of RunEntry
        Rows that were told before.
    annotated : list of RunEntry
        Those of the known rows that bring new extras (the user's own columns), cut down to those.
    waiting : list of RunEntry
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
        self.new: list[RunEntry] = []
        self.corrections: list[RunEntry] = []
        self.known: list[RunEntry] = []
        self.annotated: list[RunEntry] = []
        self.waiting = [entry for entry in sheet.entries if not entry.y]

        entries, self.conflicts = assign_run_ids(sheet, history)
        told = index_by_setting(history, history)
        for entry in entries:
            self._classify(entry, told)
        for entry in (*self.new, *self.waiting):
            self._check_note(entry)
        for cause, omitted in sheet.omitted.items():
            self._check_not_told(omitted, entries, cause)
        self.remarks = [*self._remarks, *sheet.assumed, *self._first_extras()]
        self.left_out = [*self._not_taken(), *self._left_out, *sheet.left_out]

    def _classify(self, entry: RunEntry, told: RunIndex) -> None:
        run = self._runs.get(entry.asked)
        if run is None:
            self.new.append(entry)
            if replicated := next(told.agreeing(entry.x), None):
                self._remarks.add(entry, "Row {row} is a replicate of run {}.", replicated.id)
        elif run.status in ("pending", "withdrawn"):
            self.new.append(entry)
            if changed := changes(entry, run):
                self._remarks.add(entry, "Run {} was not made as asked: {}.", run.id, changed)
        else:
            self._classify_retold(entry, run)

    def _classify_retold(self, entry: RunEntry, run: Trial) -> None:
        changed, annotations = changes(entry, run), _changed_annotations(entry, run)
        if self._correct and (changed or annotations):
            self._add_correction(entry, run, changed or " and ".join(annotations))
        elif not changed:
            self._add_what_is_new(entry, run, annotations)
        elif any(not changes(entry, former) for former in run.corrections):
            self.known.append(entry)
            self._remarks.add(entry, "Run {} has been corrected since row {row} was told.", run.id)
        elif _only_adds_replicates(entry, run):
            as_told = entry._replace(note="", extras=entry.extras | run.extras, excluded=None)
            self._add_correction(as_told, run, changed)
            self._leave_out(entry, annotations)
        else:
            self.conflicts.append(contradiction(entry, run, self._sheet))

    def _add_correction(self, entry: RunEntry, run: Trial, what: str) -> None:
        unchanged = run.extras.keys() - _changed_extras(entry, run)
        extras = entry.extras | {key: run.extras[key] for key in unchanged}
        self.corrections.append(entry._replace(y=_overlaid_results(entry, run), extras=extras))
        self._remarks.add(entry, "Run {} now has {}.", run.id, what)

    def _add_what_is_new(self, entry: RunEntry, run: Trial, annotations: list[str]) -> None:
        extras = {key: value for key, value in entry.extras.items() if key not in run.extras}
        addition = entry._replace(x=run.setting, extras=extras, excluded=None)
        if results := _new_results(entry, run):
            self.new.append(addition._replace(y=results))
            annotations = _changed_annotations(entry._replace(note=""), run)  # The note is added.
        else:
            self.known.append(entry)
            if extras:
                self.annotated.append(addition._replace(y=results_of(run), note=""))
        self._leave_out(entry, annotations)

    def _leave_out(self, entry: RunEntry, annotations: list[str]) -> None:
        if what := " and ".join(annotations):
            self._left_out.add(entry, "Row {row} has {}. To keep it, use --correct.", what)

    def _check_note(self, entry: RunEntry) -> None:
        """Point out notes like "failed, it gelled", which are free text and set no status."""
        if "fail" in entry.note.casefold() and not any(map(is_failure, entry.y.values())):
            self._remarks.add(
                entry,
                "Row {row} was not taken as failed, whatever its note says. If it did fail, "
                "write failed in a result's cell, and tell the sheet again with --correct.",
            )

    def _check_not_told(self, omitted: list[RunEntry], others: list[RunEntry], cause: str) -> None:
        """Point out hidden or struck rows that were told earlier, and so still count."""
        taken = {entry.asked for entry in others}
        rows = [*(r for r in others if r.asked), *(r for r in omitted if r.y)]
        for entry in with_matched_ids(rows, self._history):
            run = self._runs.get(entry.asked)
            if run and run.outputs and not run.excluded and run.id not in taken:
                template = "Row {row} is {}, but run {} counts until you exclude it."
                self._remarks.add(entry, template, cause, run.id)

    def _first_extras(self) -> Iterator[str]:
        """Name the extra columns that no run had so far: one may be a result, misnamed."""
        known = {key for run in self._history for key in run.extras}
        known.add(self._history.blocks or "")  # The search does not ignore that one.
        entries = (*self.new, *self.annotated, *self.corrections)
        if keys := dict.fromkeys(key for r in entries for key in r.extras if key not in known):
            yield f"Kept as extra columns, which the search ignores: {quoted(keys)}."

    def _not_taken(self) -> Iterator[str]:
        """Name the rows with no results that hold something which the campaign does not."""
        if rows := [
            r.row for r in self.waiting if _has_unstored_content(r, self._runs.get(r.asked))
        ]:
            verb, them = ("has", "it") if len(rows) == 1 else ("have", "them")
            yield f"{name_many('Row', rows)} {verb} no results yet; nothing of {them} was taken."


class _RowRemarks:
    """Sentences about single rows. Of each kind, only the first few are spelled out."""

    def __init__(self) -> None:
        self._by_kind: dict[str, list[tuple[int, str]]] = {}

    def add(self, entry: RunEntry, template: str, *values: object) -> None:
        """Add a sentence, whose `template` may name the entry's ``{row}``."""
        sentence = template.format(*values, row=entry.row)
        self._by_kind.setdefault(template, []).append((entry.row, sentence))

    def __iter__(self) -> Iterator[str]:
        for remarks in self._by_kind.values():
            yield from (sentence for _, sentence in remarks[:_MAX_REMARKS_PER_KIND])
            if rest := [row for row, _ in remarks[_MAX_REMARKS_PER_KIND:]]:
                yield f"Likewise {name_many('row', rest)}."


def _has_unstored_content(entry: RunEntry, run: Trial | None) -> bool:
    """Whether a row with no results holds more than its run was asked with."""
    if run is None or _changed_annotations(entry, run) or entry.extras.keys() - run.extras.keys():
        return True
    asked = run.setting if run.asked is None else setting_of(run.asked, run.setting)
    return all(differing(entry.x, known) for known in (run.setting, asked))


def _changed_annotations(entry: RunEntry, run: Trial) -> list[str]:
    """List what a row changes besides the setting and the results."""
    is_old_note = fold_name(entry.note) in fold_name(run.note) or _is_same_text(
        entry.note, run.note
    )
    changed = ["a new note"] * (not is_old_note)
    changed += [f"another {key!r}" for key in _changed_extras(entry, run)]
    if entry.excluded not in (None, run.excluded):
        changed.append(f"a mark as {'excluded' if entry.excluded else 'included'}")
    return changed


def _changed_extras(entry: RunEntry, run: Trial) -> list[str]:
    shared = (key for key in entry.extras if key in run.extras)
    return [key for key in shared if not _is_same_text(entry.extras[key], run.extras[key])]


def _is_same_text(cell: Any, stored: Any) -> bool:
    """Whether a note or an extra is the stored one, or what a spreadsheet makes of it."""
    text, kept = str(cell), str(stored)
    if fold_name(text) == fold_name(kept):
        return True
    if numbers := numbers_in(kept.removesuffix("%")):
        return any(Notation().matches_stored(text, number) for number in numbers.values())
    are_dates = _ISO_DATE.fullmatch(text) and _ISO_DATE.fullmatch(kept)
    return not are_dates and bool(keys_of_saved(text) & keys_of_typed(kept))


def _only_adds_replicates(entry: RunEntry, run: Trial) -> bool:
    stored = results_of(run)
    return not differing(entry.x, run.setting) and all(
        Counter(replicates_of(entry.y[name])) > Counter(replicates_of(stored[name]))
        for name in differing(entry.y, stored)
    )


def _new_results(entry: RunEntry, run: Trial) -> dict[str, Result]:
    return {
        name: result
        for name, result in entry.y.items()
        if name not in run.outputs and not (is_failure(result) and run.status == "failed")
    }


def _overlaid_results(entry: RunEntry, run: Trial) -> dict[str, Result]:
    """Lay the row over the stored results. An empty cell keeps a number, and clears a failure."""
    kept = {name: result for name, result in results_of(run).items() if not is_failure(result)}
    changed = differing(entry.y, kept)
    return {**entry.y, **{name: result for name, result in kept.items() if name not in changed}}
