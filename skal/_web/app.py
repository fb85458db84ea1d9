"""The Flask application: its pages, what they all share, and its errors."""

import re
from contextlib import ExitStack
from importlib.resources import files
from typing import Any

from flask import Flask, Response, abort, g, render_template, request, session, url_for
from jinja2 import ChoiceLoader, PackageLoader
from markupsafe import Markup, escape
from werkzeug.exceptions import HTTPException

from skal import History, __version__
from skal._internal.wording import caveats, chance, value_of
from skal._tables.reading import MAX_MEGABYTES
from skal._utils.listing import name_runs
from skal._utils.warnings import collecting
from skal._web import charts, profile, wording
from skal._web.folder import StudyFolder
from skal._web.guard import Guard
from skal._web.pages import batch, findings, home, profiler, results, runs, setup, watch
from skal._web.pages.notices import digest
from skal._web.wording import USER_ERRORS, for_the_page
from skal.report._findings import counts, range_text
from skal.report._page import SHARED_TEMPLATES, TEMPLATE_OPTIONS

#: The largest sheet, in base 64 as it travels in a form, and room for the other fields.
MAX_REQUEST_BYTES = (MAX_MEGABYTES * 4 // 3 + 4) * 1_000_000
_MOST_FIELDS = 200_000
_EXPLANATIONS = {
    404: "There is no such page. The study may have been renamed or moved.",
    405: "This page showed a table that was on its way in. Go back, and give it again.",
    413: f"That is larger than the limit of {MAX_MEGABYTES} MB for a sheet. Nothing was stored.",
    500: "Something went wrong in skal itself; its window has the details. No result is lost.",
}


def create_app(folder: StudyFolder, guard: Guard, port: int) -> Flask:
    """Make the application that serves `folder`."""
    app = Flask("skal._web")
    app.config.update(
        FOLDER=folder,
        MAX_CONTENT_LENGTH=MAX_REQUEST_BYTES,
        MAX_FORM_MEMORY_SIZE=MAX_REQUEST_BYTES,
        MAX_FORM_PARTS=_MOST_FIELDS,
    )
    _set_up_templates(app, folder)
    app.url_value_preprocessor(_take_study_name)
    app.url_defaults(lambda endpoint, values: _add_study_name(app, endpoint, values))
    guard.protect(app, port)
    app.before_request(_open_study)
    app.teardown_request(lambda _: g.get("cleanup", ExitStack()).close())
    app.add_url_rule("/style.css", "shared_style", _shared_style)
    for blueprint in (home.pages, setup.new_pages, watch.outside_pages):
        app.register_blueprint(blueprint)
    for module in (batch, findings, profiler, results, runs, setup, watch):
        app.register_blueprint(module.pages, url_prefix="/study/<study>")
    for kind in (HTTPException, *USER_ERRORS):
        app.register_error_handler(kind, _error_page)
    return app


def _set_up_templates(app: Flask, folder: StudyFolder) -> None:
    app.jinja_options = {
        **TEMPLATE_OPTIONS,
        "loader": ChoiceLoader([PackageLoader("skal._web"), SHARED_TEMPLATES]),
    }
    app.jinja_env.globals.update(
        version=__version__,
        folder=folder,
        # Another folder may be served at this port tomorrow, with a study of the same name.
        folder_key=digest(str(folder.root)),
        run_page=_run_page,
        chart_box=charts,
        profile_box=profile,
        counts=_counts,
        caveats=caveats,
        forecast_text=wording.forecast_text,
        reading_text=wording.reading_text,
    )
    app.jinja_env.filters.update(
        chance=chance,
        value=value_of,
        setting=wording.setting_text,
        runs=name_runs,
        range=range_text,
        reworded=for_the_page,
        formula=wording.formula_text,
        phrase=wording.reworded,
        status=wording.status_text,
        reworded_table=wording.reworded_table,
        linked=_with_links,
    )


def _counts(history: History) -> tuple[list[tuple[str, str]], list[str]]:
    goals, kinds = counts(history)
    return goals, [wording.status_text(kind, bool(history.limits)) for kind in kinds]


def _run_page(run: int) -> str:
    return url_for("runs.one", run_id=run)


def _with_links(text: str) -> Markup:
    """Escape a sentence, and link each run that it names to the run's page."""

    def link(match: re.Match[str]) -> str:
        is_run = "view" in g and g.view.run(int(match[1]))
        return (
            f'<a href="{escape(_run_page(int(match[1])))}">{match[0]}</a>' if is_run else match[0]
        )

    return Markup(re.sub(r"\b[Rr]un ([0-9]{1,9})\b", link, str(escape(text))))


def _take_study_name(_: str | None, values: dict[str, Any] | None) -> None:
    g.study_name = (values or {}).pop("study", None)


def _add_study_name(app: Flask, endpoint: str, values: dict[str, Any]) -> None:
    if "study" not in values and app.url_map.is_endpoint_expecting(endpoint, "study"):
        values["study"] = g.study_name


def _open_study() -> None:
    """Open the study that the address names, and gather the library's warnings in `g.warnings`."""
    g.cleanup = ExitStack()
    g.warnings = g.cleanup.enter_context(collecting())
    if g.study_name is None:
        return
    if not home.folder().has(g.study_name):
        abort(404)
    watch.open_study(g.study_name)


def _shared_style() -> Response:
    style = files("skal.report").joinpath("templates", "style.css").read_bytes()
    return Response(style, mimetype="text/css")


def _error_page(error: Exception) -> tuple[str, int]:
    if isinstance(error, HTTPException):
        status = error.code or 500
        text = _EXPLANATIONS.get(status, error.description)
    else:
        status, text = 400, for_the_page(error)
    # A page for a stranger must hold neither the folder's name nor the token of the forms.
    template = "refused.html" if status == 403 or not session.get("admitted") else "error.html"
    return render_template(template, text=text, was_sent=request.method == "POST"), status
