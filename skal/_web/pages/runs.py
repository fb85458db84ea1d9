"""The table of all runs, and each run's page with its record and what can be done to it."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

from flask import Blueprint, abort, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from skal import Trial
from skal._internal.studies import Record, Recorder
from skal._internal.wording import value_of
from skal._utils.listing import name_runs
from skal._web.grid import ResultGrid
from skal._web.pages.batch import start_asking
from skal._web.pages.notices import announce, forget_drafts
from skal._web.wording import USER_ERRORS, for_the_page, result_as_read, result_text
from skal.plots._style import run_status
from skal.report import _tables

pages = Blueprint("runs", __name__)

_PER_PAGE, _LATEST_CHANGES = 200, 12
_DONE = {
    "exclude": "Excluded {}: on record, but counting for nothing until included again.",
    "include": "Included {} again.",
    "withdraw": "Withdrew {}.",
}


@pages.get("/runs")
def show() -> str:
    """Show the runs that have results, the latest first, and the latest changes to them."""
    history = g.view.history
    n_pages = math.ceil(len(history) / _PER_PAGE) or 1
    page = min(max(request.args.get("page", 1, type=int), 1), n_pages)
    runs = sorted(history, key=lambda run: -run.id)[(page - 1) * _PER_PAGE :][:_PER_PAGE]
    best = None if history.noisy else history.best  # Under noise that is for the models to say.
    changes = list(_record(g.view.log, ("corrected", "excluded", "included", "withdrawn")))
    return render_template(
        "runs.html",
        told=_tables.told_runs(runs, history, best, g.study.problem.admits),
        pending=_tables.pending(history),
        page=page,
        n_pages=n_pages,
        changes=changes[: -_LATEST_CHANGES - 1 : -1],
    )


@pages.get("/runs/<int:run_id>")
def one(run_id: int) -> str:
    """Show all that is known of a run, and what can be done to it."""
    run, history = g.view.run(run_id) or abort(404), g.view.history
    values = dict(
        zip(
            history.objective_names,
            run.fun if isinstance(run.fun, tuple) else [run.fun],
            strict=False,
        )
    )
    computed = {name: value_of(v) for name, v in values.items() if math.isfinite(v)}
    measured = {name: result_as_read(y) for name, y in (run.outputs | run.readings).items()}
    return render_template(
        "run.html",
        run=run,
        status=run_status(run),
        results=computed | measured,
        grid=ResultGrid(history, with_extras=True),
        record=list(_record([record for record in g.view.log if record.id == run_id])),
    )


@pages.post("/runs/<int:run_id>/repeat")
def repeat(run_id: int) -> ResponseReturnValue:
    """Ask for the run's setting again."""
    start_asking(1, repeat=run_id)
    return redirect(url_for("batch.show"), 303)


@pages.post("/runs/<int:run_id>/<any(exclude, include, withdraw):action>")
def change(run_id: int, action: str) -> ResponseReturnValue:
    """Exclude, include or withdraw one run."""
    is_done = _apply(action, [run_id], request.form.get("note", "").strip())
    if is_done:
        forget_drafts(g.study_name, f"exclude/{run_id}/")
    if is_done and action == "withdraw":
        return redirect(url_for("batch.show"), 303)
    return redirect(url_for("runs.one", run_id=run_id), 303)


@pages.post("/withdraw")
def withdraw() -> ResponseReturnValue:
    """Withdraw the runs that are ticked, or `all` of those that were listed."""
    ids = request.form.get("all", "").split() or request.form.getlist("run")
    if ids:
        _apply("withdraw", list(map(int, ids)))
    else:
        announce("Tick the runs that you will not make.", "warning")
    return redirect(url_for("batch.show"), 303)


def _apply(action: str, ids: Sequence[int], note: str = "") -> bool:
    """Do the action to all the runs; or to none, if one has changed since the page showed it."""
    try:
        with g.study.changing() as (recorder, view):
            runs = [view.run(run_id) or abort(404) for run_id in ids]
            left = [run.id for run in runs if not _is_done(run, action, note)]
            if changed := view.changed_since(int(request.form["seen"])).intersection(left):
                raise ValueError(
                    f"Run {min(changed)} was changed elsewhere since that page was shown, so "
                    "nothing was done. This is how it stands now."
                )
            for run_id in left:
                _do(recorder, run_id, action, note)
    except USER_ERRORS as error:
        announce(for_the_page(error), "refusal")
        return False
    announce(_DONE[action].format(name_runs(ids)))
    return True


def _is_done(run: Trial, action: str, note: str) -> bool:
    if action == "withdraw":
        return run.status == "withdrawn"
    return run.excluded and note in run.note if action == "exclude" else not run.excluded


def _do(recorder: Recorder, run_id: int, action: str, note: str) -> None:
    if action == "exclude":
        recorder.exclude(run_id, note)
    elif action == "include":
        recorder.include(run_id)
    elif run_id in g.under_way:
        raise ValueError(f"A program is making run {run_id} now.")
    else:
        recorder.withdraw(run_id)


def _record(log: Sequence[Record], events: Sequence[str] = ()) -> Iterator[tuple[str, int, str]]:
    """Give the local time, the run and a sentence for each event, or for those of some kinds."""
    latest: dict[int, Record] = {}
    for record in log:
        before, latest[record.id] = latest.get(record.id), record
        if record.event in (events or [record.event]):
            time = datetime.fromisoformat(record.time).astimezone().strftime("%Y-%m-%d %H:%M")
            yield time, record.id, _event(record, before)


def _event(record: Record, before: Record | None) -> str:
    if record.event in ("told", "corrected"):
        then, now = _facts(before) if before else {}, _facts(record)
        changed = [
            f"{name} from {then[name]} to {text}" if name in then else f"{name} = {text}"
            for name, text in now.items()
            if then.get(name) != text and (before or name not in record.setting)
        ]
        changed += [f"{name} is no longer {text}" for name, text in then.items() if name not in now]
        verb = "Results given" if record.event == "told" else "Corrected"
        return f"{verb}: {', '.join(changed)}" if changed else verb
    verbs = {"asked": "Asked for", "included": "Included again"}
    reason = {"asked": record.step.get("why"), "excluded": record.exclusion}.get(record.event)
    return ": ".join(filter(None, [verbs.get(record.event, record.event.capitalize()), reason]))


def _facts(record: Record) -> dict[str, str]:
    results = {name: result_text(y) for name, y in (record.outputs or {}).items()}
    if record.told and record.outputs is None:
        results = {"outcome": "failed"}
    others = record.extras | ({"note": f"“{record.note}”"} if record.note else {})
    given = (record.setting | others).items()
    return {name: value_of(v, 10) for name, v in given if v is not None} | results
