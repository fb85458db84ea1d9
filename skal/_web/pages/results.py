"""Giving results: the grid, a pasted or uploaded table, and the review before storing."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import PureWindowsPath

from flask import Blueprint, abort, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from skal._internal.studies import Recorder, read_sheet_options
from skal._internal.tables import ImportPlan, Receipt
from skal._tables.reading import MAX_MEGABYTES
from skal._utils.listing import name_runs
from skal._utils.warnings import collecting
from skal._web.fitting import in_memory
from skal._web.grid import ResultGrid
from skal._web.pages.notices import announce, digest, forget_drafts
from skal._web.review import MOST_ROWS, Review
from skal._web.study import CampaignView
from skal._web.submission import Submission, encoded
from skal._web.wording import USER_ERRORS, for_the_page

pages = Blueprint("results", __name__)

_UNMEASURED = "not measured"
_STORED = ("new", "corrected", "annotated")


@pages.get("/results")
def show() -> str:
    """Show the grid, with a row for each run that lacks a result."""
    history, busy = g.view.history, g.under_way
    partial = [run for run in history if run.status == "partial" and not run.excluded]
    runs = sorted(
        (run for run in (*partial, *history.pending) if run.id not in busy), key=lambda r: r.id
    )
    return render_template("results.html", grid=ResultGrid(history), runs=runs)


@pages.post("/results/typed")
def typed() -> ResponseReturnValue:
    """Review the grid, or the one row of a run's own page, which corrects it."""
    run = request.form.get("run", type=int)
    rows = ResultGrid(g.view.history, with_extras=run is not None).read(request.form)
    submission = Submission(
        name="what you typed",
        content=list(rows.values()),
        seen=int(request.form["seen"]),
        options={"correct": run is not None},
        drafts=[f"grid/cell/{row}/" for row in rows],
        run=run,
    )
    if len(rows) == 1:
        announce("Nothing new was typed, so there is nothing to store.", "warning")
        return redirect(_origin(submission), 303)
    return review_page(submission)


@pages.post("/results/table")
def table() -> ResponseReturnValue:
    """Review a pasted table, or a file."""
    try:
        name, data = given_table()
    except ValueError as error:
        announce(str(error), "refusal")
        return redirect(url_for("results.show"), 303)
    drafts = [] if request.files.get("file") else ["table/"]
    seen = int(request.form["seen"])
    return review_page(Submission(name=name, content=encoded(data), seen=seen, drafts=drafts))


def given_table() -> tuple[str, bytes]:
    """Return the name and the content of the file that was chosen, or else of the pasted text."""
    if file := request.files.get("file"):
        if len(data := file.read()) > MAX_MEGABYTES * 1_000_000:
            abort(413)
        return PureWindowsPath(file.filename or "").name, data
    if (text := request.form.get("pasted", "")).strip():
        return "what you pasted", text.encode()
    raise ValueError("Choose a file, or paste a table with its headings.")


@pages.post("/results/review")
def review() -> str:
    """Read the table again, with the choices that were made and the cells that were typed over."""
    submission = Submission.loads(request.form["submission"])
    if "undo" in request.form:
        return review_page(replace(submission, chosen=[], edits={}))
    return review_page(_amended(submission))


def _amended(submission: Submission) -> Submission:
    form = request.form
    chosen = [json.loads(text) for key, text in form.items() if key.startswith("remedy/") and text]
    edits: dict[str, str] = {}
    for key, text in form.items():
        kind, _, cells = key.partition("/")
        if kind in ("mean", "fill") and text.strip():
            edits |= dict.fromkeys(cells.split(), "" if text == _UNMEASURED else text)
        elif kind == "below" and text.strip():
            edits |= dict.fromkeys(cells.split(), "<" + text.strip().lstrip("<"))
        elif kind == "edit" and text != form.get(f"was/{cells}"):
            edits[cells] = text
    return submission.amended(chosen, edits)


@pages.post("/results/store")
def store() -> ResponseReturnValue:
    """Store what was reviewed, unless a cell was typed over or one of its runs has changed."""
    submission = Submission.loads(request.form["submission"])
    if (amended := _amended(submission)) != submission:
        announce("Your change is in, but nothing is stored yet. Look again, then store.", "warning")
        return review_page(amended)
    try:
        with g.study.changing() as (recorder, view):
            plan = _plan(submission, recorder)
            is_refused = plan.faults or _changed_elsewhere(plan, view, submission.seen)
            receipt = None if is_refused else plan.apply()
            if receipt and (accidents := _accidents(plan, receipt)):
                recorder.exclude(accidents, "an accident")
    except USER_ERRORS as error:
        return review_page(submission, f"Nothing was stored. {for_the_page(error)}"), 409
    if receipt is None:
        g.view = g.study.view()
        return review_page(submission, "Nothing was stored yet."), 409
    announce(_summary(receipt), remarks=[r for r in receipt.remarks if r not in plan.remarks])
    forget_drafts(g.study_name, *_stored_drafts(submission, plan))
    is_finished = submission.run is None and not receipt.pending
    return redirect(url_for("findings.show") if is_finished else _origin(submission), 303)


def review_page(submission: Submission, refusal: str = "") -> str:
    """Show how a table is read. From now on, the user has seen the campaign as it is."""
    plan = _plan(submission, g.study.recorder)
    changed = _changed_elsewhere(plan, g.view, submission.seen)
    carried = replace(submission, seen=g.view.version).dumps()
    return render_template(
        "review.html",
        review=Review(
            plan,
            _data_checks(submission, plan),
            from_entry_form=not isinstance(submission.content, str),
        ),
        submission=submission,
        carried=carried,
        draft=f"review/{digest(carried)}",
        changed=changed,
        refusal=refusal,
        back=_origin(submission),
    )


def _data_checks(submission: Submission, plan: ImportPlan) -> list[str]:
    """Return the warnings and remarks of storing, by storing in a copy of the campaign."""
    if plan.faults or not 0 < sum(row.action in _STORED for row in plan.rows) <= MOST_ROWS:
        return []
    with collecting():  # Those of the study itself are shown on every page.
        copy = in_memory(g.study.path)
    with collecting() as warnings, suppress(*USER_ERRORS):
        remarks = _plan(submission, copy).apply().remarks
        warnings += remarks
    return [text for text in dict.fromkeys(warnings) if text not in plan.remarks]


def _accidents(plan: ImportPlan, receipt: Receipt) -> list[int]:
    """Return the failed runs whose rows were ticked as no fault of their setting."""
    ticked = (entry.asked for _, entry in plan.rows if request.form.get(f"accident/{entry.row}"))
    return [run for run in ticked if run in receipt.failed]


def _summary(receipt: Receipt) -> str:
    sentences = {
        "Stored {}.": receipt.taken,
        "Recorded as failed: {}.": receipt.failed,
        "Corrected {}; the old values stay on record.": receipt.corrected,
        "Stored before: {}.": receipt.known,
        "A result is missing for {}; it can be added later, or never.": receipt.partial,
    }
    return " ".join(text.format(name_runs(ids)) for text, ids in sentences.items() if ids)


def _plan(submission: Submission, recorder: Recorder) -> ImportPlan:
    return submission.plan(recorder, read_sheet_options(g.study.path))


def _changed_elsewhere(plan: ImportPlan, view: CampaignView, seen: int) -> set[int]:
    affected = {entry.asked for action, entry in plan.rows if action in _STORED}
    return affected & view.changed_since(seen)


def _stored_drafts(submission: Submission, plan: ImportPlan) -> list[str]:
    """A typed row that has no result yet, or was left out, stays in the grid."""
    if isinstance(submission.content, str):
        return ["review/", *submission.drafts]
    stored = (entry.row for action, entry in plan.rows if action != "waiting")
    return ["review/", *(submission.drafts[row - 1] for row in stored)]


def _origin(submission: Submission) -> str:
    if submission.run is None:
        return url_for("results.show")
    return url_for("runs.one", run_id=submission.run)
