"""What a sheet has to add to a campaign, worked out in full before anything is told."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from skal._campaign.history import History, Trial
from skal._tables.faults import Faults, name_many, quoted
from skal.sheets._changes import (
    changed_extras,
    changes,
    contradiction,
    has_new_note,
    new_results,
    only_adds_replicates,
    overlaid_results,
)
from skal.sheets._entries import Entry
from skal.sheets._identity import by_setting, differing, setting_of
from skal.sheets._reading import Options, Sheet
from skal.sheets._recognition import (
    check_ids,
    check_no_mended_result,
    pair_corrections,
    recognise,
)
from skal.sheets._results import is_failure, results_of

_MOST_ALIKE = 8


class Remarks:
    """Sentences about single rows. Of each kind, only the first few are spelled out."""

    def __init__(self) -> None:
        self._by_kind: dict[str, list[tuple[int, str]]] = {}

    def add(self, entry: Entry, template: str, *values: object) -> None:
        """Add a sentence, whose `template` may name the entry's ``{row}``."""
        sentence = template.format(*values, row=entry.row)
        self._by_kind.setdefault(template, []).append((entry.row, sentence))

    def sentences(self) -> Iterable[str]:
        """Give the sentences, kind by kind."""
        for remarks in self._by_kind.values():
            yield from (sentence for _, sentence in remarks[:_MOST_ALIKE])
            if rest := [row for row, _ in remarks[_MOST_ALIKE:]]:
                yield f"Likewise {name_many('row', rest)}."


@dataclass
class Plan:
    """A sheet's entries, sorted by what is to be done with them.

    Those in `annotated` are `known` too, but bring extras that their runs lack.
    """

    new: list[Entry] = field(default_factory=list)
    corrections: list[Entry] = field(default_factory=list)
    known: list[Entry] = field(default_factory=list)
    annotated: list[Entry] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def make_plan(sheet: Sheet, history: History, options: Options) -> Plan:
    """Compare a sheet with the campaign, or raise an error for the rows that contradict it."""
    check_ids(sheet.entries, history, as_run=options.as_run)
    written = [entry for entry in sheet.entries if entry.results]
    entries = recognise(written, history, list(history.variables))
    if options.correct:
        entries = pair_corrections(entries, history)
    elif entries != written:  # Some rows were recognised, so this table has been told before.
        check_no_mended_result(entries, history)

    sorter = _Sorter(history, correct=options.correct)
    for entry in entries:
        sorter.sort(entry)
    sorter.faults.raise_any()
    plan, waiting = sorter.plan, [entry for entry in sheet.entries if not entry.results]
    for entry in (*plan.new, *waiting):
        _doubt_the_note(entry, sorter.remarks)
    plan.remarks = [*sorter.remarks.sentences(), *sheet.assumed, *_first_extras(plan, history)]
    plan.left_out = [*_not_taken(waiting), *sorter.left_out.sentences(), *sheet.left_out]
    return plan


class _Sorter:
    """Decides what each entry with results comes to."""

    def __init__(self, history: History, *, correct: bool) -> None:
        self.plan, self.faults = Plan(), Faults()
        self.remarks, self.left_out = Remarks(), Remarks()
        self._told, self._correct = by_setting(history, history.variables), correct

    def sort(self, entry: Entry) -> None:
        trial = entry.trial
        if trial is None:
            self.plan.new.append(entry)
            if earlier := self._told.first(entry.setting):
                self.remarks.add(entry, "Row {row} is a replicate of run {}.", earlier.id)
        elif trial.status in ("pending", "withdrawn"):
            self.plan.new.append(entry)
            if changed := changes(entry, trial):
                self.remarks.add(entry, "Run {} was not made as asked: {}.", trial.id, changed)
        else:
            self._sort_retold(entry, trial)

    def _sort_retold(self, entry: Entry, trial: Trial) -> None:
        changed, asides = changes(entry, trial), _changed_asides(entry, trial)
        if self._correct and (changed or asides):
            self._add_correction(entry, trial, changed or " and ".join(asides))
        elif not changed:
            self._add_what_is_new(entry, trial, asides)
        elif any(not changes(entry, former) for former in trial.corrections):
            self.plan.known.append(entry)
            self.remarks.add(entry, "Run {} has been corrected since row {row} was told.", trial.id)
        elif only_adds_replicates(entry, trial):
            as_told = replace(entry, note="", extras=entry.extras | trial.extras, excluded=None)
            self._add_correction(as_told, trial, changed)
            self._leave_out(entry, asides)
        else:
            self.faults.add(entry.row, contradiction(entry, trial))

    def _add_correction(self, entry: Entry, trial: Trial, what: str) -> None:
        unchanged = trial.extras.keys() - changed_extras(entry, trial)
        extras = entry.extras | {key: trial.extras[key] for key in unchanged}
        results = overlaid_results(entry, trial)
        self.plan.corrections.append(replace(entry, results=results, extras=extras))
        self.remarks.add(entry, "Run {} now has {}.", trial.id, what)

    def _add_what_is_new(self, entry: Entry, trial: Trial, asides: list[str]) -> None:
        extras = {key: value for key, value in entry.extras.items() if key not in trial.extras}
        addition = replace(entry, setting=trial.setting, extras=extras, excluded=None)
        if results := new_results(entry, trial):
            self.plan.new.append(replace(addition, results=results))
            asides = _changed_asides(replace(entry, note=""), trial)  # Its note is added too.
        else:
            self.plan.known.append(entry)
            if extras:
                self.plan.annotated.append(replace(addition, results=results_of(trial), note=""))
        self._leave_out(entry, asides)

    def _leave_out(self, entry: Entry, asides: list[str]) -> None:
        if asides:
            what = " and ".join(asides)
            self.left_out.add(entry, "Row {row} has {}. To keep it, use --correct.", what)


def _changed_asides(entry: Entry, trial: Trial) -> list[str]:
    """List what a row changes besides the setting and the results."""
    asides = ["a new note"] * has_new_note(entry, trial)
    asides += [f"another {key!r}" for key in changed_extras(entry, trial)]
    if entry.excluded not in (None, trial.excluded):
        asides.append(f"a mark as {'excluded' if entry.excluded else 'included'}")
    return asides


def _doubt_the_note(entry: Entry, remarks: Remarks) -> None:
    """Point out notes like "failed, it gelled", which are too free to be taken as a verdict."""
    if "fail" in entry.note.casefold() and not any(map(is_failure, entry.results.values())):
        remarks.add(
            entry,
            "Row {row} was not taken as failed, whatever its note says. If it did fail, "
            "write failed in a result's cell, and tell the sheet again with --correct.",
        )


def _first_extras(plan: Plan, history: History) -> list[str]:
    """Name the extra columns that no run had so far: one may be a result, misnamed."""
    known = {key for run in history for key in run.extras}
    entries = (*plan.new, *plan.annotated, *plan.corrections)
    keys = dict.fromkeys(key for entry in entries for key in entry.extras if key not in known)
    return [f"Kept as extra columns, which the search ignores: {quoted(keys)}."] if keys else []


def _not_taken(waiting: list[Entry]) -> list[str]:
    """Name the rows with no results that hold something which the campaign does not."""
    rows = [entry.row for entry in waiting if _says_more_than_was_asked(entry)]
    verb, them = ("has", "it") if len(rows) == 1 else ("have", "them")
    sentence = f"{name_many('Row', rows)} {verb} no results yet; nothing of {them} was taken."
    return [sentence] if rows else []


def _says_more_than_was_asked(entry: Entry) -> bool:
    trial = entry.trial
    if trial is None or _changed_asides(entry, trial) or entry.extras.keys() - trial.extras.keys():
        return True
    asked = trial.setting if trial.asked is None else setting_of(trial.asked, trial.setting)
    return all(differing(entry.setting, known) for known in (trial.setting, asked))
