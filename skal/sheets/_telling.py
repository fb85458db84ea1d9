"""Carrying out a plan."""

from typing import Any

from skal._campaign import Recorder
from skal._campaign.history import History
from skal.sheets._entries import Entry
from skal.sheets._plan import Plan
from skal.sheets._recognition import recognise
from skal.sheets._results import results_of


def carry_out(plan: Plan, recorder: Recorder, before: History) -> None:
    """Tell, correct and exclude what the plan says."""
    if entries := [*plan.new, *plan.annotated]:
        rows = [(e.setting, e.results, e.trial and e.trial.id, e.note, e.extras) for e in entries]
        # Telling these again changes nothing, but keeps a new replicate from completing them.
        partial = (e.trial for e in plan.known if e.trial and e.trial.status == "partial")
        rows += [(run.setting, results_of(run), run.id, "", {}) for run in partial]
        settings, results, ids, notes, extras = zip(*rows, strict=True)
        recorder.tell_many(settings, results, ids, notes=notes, **_if_any(extras))
    for entry in plan.corrections:
        assert entry.trial is not None
        more = _if_any(entry.extras)
        recorder.correct(entry.trial.id, entry.results, entry.setting, note=entry.note, **more)
    _mark([*plan.new, *plan.corrections], recorder, before)


def _if_any(extras: Any) -> dict[str, Any]:
    """A subclass written for an earlier release may take no extras."""
    return {"extras": extras} if any(extras) else {}


def _mark(entries: list[Entry], recorder: Recorder, before: History) -> None:
    """Exclude and include the runs that the sheet marks so."""
    if all(entry.excluded is None for entry in entries):
        return
    earlier = {run.id for run in before}
    added = (run for run in recorder.history_ if run.id not in earlier)
    marks = {
        entry.trial.id: entry.excluded
        for entry in recognise(entries, added, list(before.variables))
        if entry.trial and entry.excluded not in (None, entry.trial.excluded)
    }
    for change, mark in ((recorder.exclude, True), (recorder.include, False)):
        if ids := [run for run, marked in marks.items() if marked is mark]:
            change(ids)
