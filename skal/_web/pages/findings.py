"""Understanding a campaign, and taking it away as a report or a workbook."""

import io
import tempfile
from pathlib import Path

from flask import Blueprint, g, redirect, render_template, send_file, url_for
from flask.typing import ResponseReturnValue

from skal import Explanation, History, sheets
from skal._web.fitting import in_memory
from skal.report._page import render

pages = Blueprint("findings", __name__)


@pages.get("/")
def landing() -> ResponseReturnValue:
    """Lead to where there is most to see."""
    return redirect(url_for("findings.show" if g.view.history or g.under_way else "batch.show"))


@pages.get("/understand")
def show() -> str:
    """Show the answer and the advice first, and then what lies behind them."""
    fitted = g.study.fitted()
    drifts = _drift_columns(fitted.explanation) if fitted else []
    return render_template("findings.html", fitted=fitted, drifts=drifts)


def _drift_columns(said: Explanation) -> list[str]:
    """Name the values of `blocks` that would allow for the drift that was found."""
    drifts = (one["drift"] for one in said.noise.values() if "drift" in one)
    return sorted({d["column"] or "day" for d in drifts if d["is_label"] or not d["column"]})


@pages.get("/report.html")
def report() -> ResponseReturnValue:
    """Download what ``skal report`` writes."""
    stem = g.study.path.stem
    page = io.BytesIO(render(in_memory(g.study.path), stem))
    return send_file(page, as_attachment=True, download_name=f"{stem}.html")


@pages.get("/<any('to-do', 'all'):which>.<any(xlsx, csv):suffix>")
def sheet(which: str, suffix: str) -> ResponseReturnValue:
    """Download the runs that are still to be made, or all of them."""
    history, front = g.view.history, None
    if which == "all" and history and history.noisy and len(history.objective_names) > 1:
        front = in_memory(g.study.path).result_.front
    if which == "to-do":  # As on the page: a run that lacks one result is not to be made again.
        made = (run for run in history if run.status != "partial")
        history = History(g.study.problem, made, pending=history.pending, noisy=history.noisy)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"runs.{suffix}")
        sheets.export(history, path, pending=which == "to-do", front=front)
        content = io.BytesIO(path.read_bytes())
    name = f"{g.study.path.stem} {which} runs.{suffix}"
    return send_file(content, as_attachment=True, download_name=name)
