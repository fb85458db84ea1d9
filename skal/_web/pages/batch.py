"""Getting runs: asking for a batch, and its list on screen, on paper or in a workbook."""

from functools import partial

from flask import Blueprint, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from skal._internal.tables import Headings, read_assignments
from skal._utils.listing import name_runs
from skal._utils.types import Plain
from skal._web.batches import ask_batch
from skal._web.pages.notices import announce, forget_drafts
from skal._web.wording import for_the_page

pages = Blueprint("batch", __name__)

MOST_RUNS = 1536  # The wells of the largest common plate.


@pages.get("/get")
def show(error: str = "") -> str:
    """Show the form, and the runs that are still to be made."""
    history, own = g.view.history, Headings(g.view.history)
    forecasts = (run.expected["mean"] for run in history.pending if run.expected)
    return render_template(
        "batch.html",
        error=error,
        most=MOST_RUNS,
        n_first=(len(history.variables) + 1) * (2 if history.noisy else 1),
        is_holding=any(text for key, text in request.values.items() if "/" in key),
        to_fill_in=[*own.results, *filter(None, [own.block]), own.notes],
        forecast_names=list(dict.fromkeys(name for means in forecasts for name in means)),
    )


@pages.post("/get")
def ask() -> ResponseReturnValue:
    """Start choosing runs. The form comes back as it was, ready for the next batch."""
    try:
        n, (held, shared) = _count(), _held_and_shared()
    except ValueError as error:
        return show(for_the_page(error)), 422
    start_asking(n, fixed=held or None, same=shared or None)
    forget_drafts(g.study_name, "ask/hold/", "ask/share/")  # The number of runs stays.
    kept: Plain = {k: v for k, v in request.form.items() if v and k not in ("csrf", "seen")}
    return redirect(url_for("batch.show", **kept), 303)


def start_asking(n: int, **options: object) -> None:
    """Ask for `n` runs, unless the form that says so is older than the last runs asked for."""
    seen = int(request.form["seen"])
    if earlier := g.view.asked_since(seen):
        added = name_runs(run.id for run in earlier)
        announce(f"Since that page was shown, {added} came in. Nothing more was added.", "warning")
    else:
        work = partial(ask_batch, g.study.path, seen, n, **options)
        g.study.start_asking(f"Choosing {n} run{'s' * (n > 1)}", work)


def _count() -> int:
    text = request.form.get("n", "").strip()
    if not (text.isdecimal() and 1 <= int(text) <= MOST_RUNS):
        raise ValueError(f"The number of runs must be a whole number from 1 to {MOST_RUNS:,}.")
    return int(text)


def _held_and_shared() -> tuple[Plain, list[str]]:
    variables, form = g.view.history.variables, request.form
    texts = {name: form.get(f"hold/{name}", "").strip() for name in variables}
    held = read_assignments([f"{n}={text}" for n, text in texts.items() if text], variables, ".")
    if held:
        g.study.problem.region(held, [run.setting for run in g.view.history])
    return held, [name for name in variables if form.get(f"share/{name}") and name not in held]
