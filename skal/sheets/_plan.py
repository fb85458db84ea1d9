"""What a sheet has to add to a campaign, worked out in full before anything is told."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from skal._campaign.history import History, Trial
from skal._utils.decoding import fold
from skal.sheets._entries import FAILED, Entry, Options, Sheet
from skal.sheets._identity import SettingIndex, differing, far_off, setting_of


@dataclass
class Plan:
    """A sheet's entries, sorted by what is to be done with them."""

    new: list[Entry] = field(default_factory=list)
    corrections: list[Entry] = field(default_factory=list)
    known: list[Entry] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def make_plan(sheet: Sheet, history: History, options: Options) -> Plan:
    """Compare a sheet with the campaign, or raise an error for a row that contradicts it."""
    _check_ids(sheet.entries, history, options)
    plan = Plan()
    for entry in sheet.entries:
        if not entry.outputs and _says_more_than_was_asked(entry):
            plan.left_out.append(f"Row {entry.row} has no results yet; nothing of it was taken.")
    told = SettingIndex(history, history.variables)
    written = [entry for entry in sheet.entries if entry.outputs]
    entries = _recognise(written, told, options)
    if options.correct:
        _check_no_mended_setting(entries, history)
    elif entries != written:  # Some rows were recognised, so this table has been told before.
        _check_no_mended_result(entries, told)
    for entry in entries:
        if entry.trial is None:
            plan.new.append(entry)
            if earlier := told.at(entry.setting):
                plan.remarks.append(f"Row {entry.row} is a replicate of run {earlier[0].id}.")
        elif entry.trial.status in ("pending", "withdrawn"):
            plan.new.append(entry)
            if changes := _changes(entry, entry.trial):
                plan.remarks.append(f"Run {entry.trial.id} was not made as asked: {changes}.")
        else:
            _plan_retelling(plan, entry, entry.trial, options)
    plan.remarks += [*_doubts(sheet.entries, plan), *sheet.assumed]
    plan.left_out += sheet.left_out
    return plan


def _doubts(entries: list[Entry], plan: Plan) -> Iterator[str]:
    """Point out notes like "failed, it gelled", which are too free to be taken as a verdict."""
    for entry in (*plan.new, *(entry for entry in entries if not entry.outputs)):
        if "fail" in fold(entry.note) and not any(map(math.isnan, entry.outputs.values())):
            yield (
                f"Row {entry.row} was not taken as failed, whatever its note says. If it did fail, "
                "write failed in a result's cell, and tell the sheet again with --correct."
            )


def _says_more_than_was_asked(entry: Entry) -> bool:
    if (trial := entry.trial) is None or _has_new_note(entry, trial):
        return True
    asked = trial.setting if trial.asked is None else setting_of(trial.asked, trial.setting)
    return all(differing(entry.setting, known) for known in (trial.setting, asked))


def _check_ids(entries: list[Entry], history: History, options: Options) -> None:
    """Refuse ids that were copied, sorted apart from their rows, or made by another campaign."""
    runs = SettingIndex((*history, *history.pending, *history.withdrawn), history.variables)
    rows: dict[int, int] = {}
    for entry in entries:
        if (trial := entry.trial) is None:
            continue
        if (first := rows.setdefault(trial.id, entry.row)) != entry.row:
            raise ValueError(
                f"rows {first} and {entry.row} both have the id {trial.id}. "
                "For a replicate, leave the id empty"
            )
        versions = (trial, *trial.corrections)
        moved = all(differing(entry.setting, version.setting) for version in versions)
        if moved and entry.outputs and not options.as_run:
            _check_is_that_run(entry, trial, runs, history)


def _check_is_that_run(entry: Entry, trial: Trial, runs: SettingIndex, history: History) -> None:
    remedy = "If the run was really made so, use --as-run"
    if others := runs.at(entry.setting):
        raise ValueError(
            f"row {entry.row} has the id {trial.id} and the settings of run {others[0].id}. "
            f"Were the ids sorted apart from their rows? {remedy}"
        )
    # One setting changed on purpose leaves most as they were; a stranger's row does not.
    if 2 * len(far_off(entry.setting, trial.setting, history.variables)) >= len(entry.setting):
        raise ValueError(
            f"row {entry.row} is far from run {trial.id}: {_changes(entry, trial)}. "
            f"Is the sheet from another campaign? {remedy}"
        )


def _recognise(entries: list[Entry], told: SettingIndex, options: Options) -> list[Entry]:
    """Pair rows that have no id with the runs that they restate.

    A run pairs with one row at most, so that equal rows in one sheet are kept as replicates.
    """
    pairs = {entry.row: entry.trial for entry in entries if entry.trial}
    claimed = {trial.id for trial in pairs.values()}
    candidates = {entry.row: told.at(entry.setting) for entry in entries if not entry.trial}
    tests: list[Callable[[Entry, Trial], bool]] = [_is_equal, _agrees, _agrees_with_a_former]
    if options.correct:
        tests.append(lambda entry, trial: _is_the_only(trial, entry, candidates, claimed))
    for test in tests:
        for entry in (entry for entry in entries if entry.row not in pairs):
            free = (trial for trial in candidates[entry.row] if trial.id not in claimed)
            if trial := next((trial for trial in free if test(entry, trial)), None):
                pairs[entry.row] = trial
                claimed.add(trial.id)
    return [replace(entry, trial=pairs.get(entry.row)) for entry in entries]


def _check_no_mended_result(entries: list[Entry], told: SettingIndex) -> None:
    """Refuse an edited row with no id: as a replicate, it would leave the mistake standing."""
    claimed = {entry.trial.id for entry in entries if entry.trial}
    for entry in (entry for entry in entries if not entry.trial):
        if trial := next((t for t in told.at(entry.setting) if t.id not in claimed), None):
            raise ValueError(
                f"{_contradiction(entry, trial)}. If it is a replicate, tell it in a file by itself"
            )


def _check_no_mended_setting(entries: list[Entry], history: History) -> None:
    """Refuse a row with no id that may correct a run's setting, and so no longer finds that run."""
    claimed = {entry.trial.id for entry in entries if entry.trial}
    by_results = {frozenset(t.outputs.items()): t for t in history if t.id not in claimed}
    for entry in (entry for entry in entries if not entry.trial):
        trial = by_results.get(frozenset(entry.outputs.items()))
        if trial and trial.status != "failed":
            raise ValueError(
                f"row {entry.row} has the results of run {trial.id}, and {_changes(entry, trial)}. "
                f"To correct that run, write {trial.id} in a column named id. "
                "If it is a new run, tell it without --correct"
            )


def _is_equal(entry: Entry, trial: Trial) -> bool:
    return entry.outputs.keys() == trial.outputs.keys() and _agrees(entry, trial)


def _agrees(entry: Entry, trial: Trial) -> bool:
    return not _changes(entry, trial)


def _agrees_with_a_former(entry: Entry, trial: Trial) -> bool:
    return any(_agrees(entry, former) for former in trial.corrections)


def _is_the_only(
    trial: Trial, entry: Entry, candidates: dict[int, list[Trial]], claimed: set[int]
) -> bool:
    if others := [t.id for t in candidates[entry.row] if t.id not in claimed and t is not trial]:
        raise ValueError(
            f"row {entry.row} could correct run {trial.id} or run {others[0]}. Give it an id"
        )
    return True


def _plan_retelling(plan: Plan, entry: Entry, trial: Trial, options: Options) -> None:
    changes = _changes(entry, trial)
    if options.correct and (changes or _has_new_note(entry, trial)):
        plan.corrections.append(replace(entry, outputs=_corrected(entry, trial)))
        plan.remarks.append(f"Run {trial.id} now has {changes or 'a new note'}.")
    elif changes and _agrees_with_a_former(entry, trial):
        plan.known.append(entry)
        plan.remarks.append(f"Run {trial.id} has been corrected since row {entry.row} was told.")
    elif changes:
        raise ValueError(_contradiction(entry, trial))
    elif more := _additions(entry, trial):
        plan.new.append(replace(entry, setting=trial.setting, outputs=more))
    else:
        plan.known.append(entry)
        if _has_new_note(entry, trial):
            plan.left_out.append(f"Row {entry.row} has a new note. To keep it, use --correct.")


def _contradiction(entry: Entry, trial: Trial) -> str:
    return (
        f"row {entry.row} contradicts what was told for run {trial.id}: {_changes(entry, trial)}. "
        "If the sheet is right, use --correct"
    )


def _additions(entry: Entry, trial: Trial) -> dict[str, float]:
    return {
        name: value
        for name, value in entry.outputs.items()
        if name not in trial.outputs and not (math.isnan(value) and trial.status == "failed")
    }


def _corrected(entry: Entry, trial: Trial) -> dict[str, float]:
    """Overlay the stored results. An empty cell keeps a number, and lifts a failure."""
    kept = {name: value for name, value in trial.outputs.items() if math.isfinite(value)}
    changed = differing(entry.outputs, kept)
    return entry.outputs | {name: value for name, value in kept.items() if name not in changed}


def _has_new_note(entry: Entry, trial: Trial) -> bool:
    return fold(entry.note) not in fold(trial.note)


def _changes(entry: Entry, trial: Trial) -> str:
    """Say how an entry contradicts a run; the text is empty if it does not."""
    pairs: Iterable[tuple[Any, Any]] = (
        (entry.setting, trial.setting),
        (entry.outputs, trial.outputs),
    )
    return ", ".join(
        f"{name} {_shown(written[name])} instead of {_shown(stored[name])}"
        for written, stored in pairs
        for name in differing(written, stored)
    )


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else FAILED
    return str(value)
