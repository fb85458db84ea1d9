"""Making a study, from nothing or from an old sheet, and changing one."""

import base64
import re
import threading
import tomllib
from dataclasses import replace
from pathlib import Path

from flask import Blueprint, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from skal._tables.decoding import clean_text, decode
from skal._utils.files import write_atomically
from skal._web.editing import changed_study, check_study, new_study
from skal._web.form import ResultRow, StudyForm, VariableRow
from skal._web.pages import results, watch
from skal._web.pages.home import folder
from skal._web.pages.notices import announce, digest, forget_drafts
from skal._web.proposal import ROLES, OldSheet
from skal._web.statement import Statement, StudyAsItIs
from skal._web.submission import Submission, encoded
from skal._web.wording import USER_ERRORS, for_the_page

new_pages = Blueprint("new", __name__)
pages = Blueprint("setup", __name__)

_SAVING = threading.Lock()
# Nothing that Windows forbids, and no leading dot.
_FILE_NAME = re.compile(r'(?!(con|prn|aux|nul|com\d|lpt\d)$)\w[^<>:"/\\|?*\x00-\x1f]{0,79}', re.I)


@new_pages.get("/new")
def blank() -> str:
    """Show the form: empty, or filled from the study that it is to be `like`."""
    if not folder().has(name := request.args.get("like", "")):
        return _form_page(StudyForm.blank())
    study = folder().open(name)
    form = StudyForm.from_study(
        study.written, study.view().history, next(iter(study.mixtures), None)
    )
    form.variables = [replace(row, was="", earlier="") for row in form.variables]
    return _form_page(form, draft=f"like-{digest(name)}")


@new_pages.post("/new/columns")
def columns() -> ResponseReturnValue:
    """Ask what each column of an old sheet is."""
    try:
        name, data = _old_sheet() if "sheet" in request.form else results.given_table()
        sheet = OldSheet(data, request.form.get("worksheet"))
    except USER_ERRORS as error:
        announce(for_the_page(error), "refusal")
        return redirect(url_for("home.start", all=""), 303)
    return render_template(
        "columns.html", old=sheet, roles=ROLES, name=name, content=encoded(data), draft=_draft(data)
    )


@new_pages.post("/new/proposal")
def proposal() -> str:
    """Show the form, filled from the old sheet."""
    name, data = _old_sheet()
    sheet = OldSheet(data, request.form.get("worksheet"))
    roles = {i: request.form.get(f"role/{i}", "other") for i in range(len(sheet.columns))}
    form = sheet.study_form(Path(name).stem if Path(name).suffix else "", roles)
    return _form_page(form, draft=f"{_draft(data)}/{digest(roles)}")


@new_pages.post("/new")
def create() -> ResponseReturnValue:
    """Write a new study, and go on to its old sheet if it has one."""
    form = StudyForm.from_request(request.form)
    statement, name = Statement(form), f"{form.name.removesuffix('.toml')}.toml"
    faults, draft = statement.faults, request.form.get("draft", "new")
    if not _FILE_NAME.fullmatch(name.removesuffix(".toml")):
        rule = ', with none of < > : " / \\ | ? * in it' * bool(form.name)
        faults = {"name": f"Give the study a name{rule}."} | faults
    with _SAVING:
        faults = faults or _write_new(folder().root / name, new_study(statement.keys))
    if faults:
        return _form_page(form, faults, draft=draft), 422
    forget_drafts("", f"{draft}/", "old/")
    announce("The study is saved.")
    if "sheet" not in request.form:
        return redirect(url_for("batch.show", study=name), 303)
    watch.open_study(name)
    rows: list[VariableRow | ResultRow] = [*form.variables, *form.results]
    options = {
        "ignore_ids": True,
        "percent": "number",  # As the ranges were proposed.
        "worksheet": request.form.get("worksheet"),
        "columns": {row.was: row.name for row in rows if row.was and row.name not in ("", row.was)},
    }
    sheet, data = _old_sheet()
    seen = g.view.version
    return results.review_page(
        Submission(name=sheet, content=encoded(data), seen=seen, options=options)
    )


def _write_new(path: Path, text: str) -> dict[str, str]:
    """Return the fault, if there is one. A form that is sent again finds its own study."""
    try:
        folder().check_inside(path, {})
        if path.exists() and path.read_bytes() == text.encode():
            return {}
        if path.exists() or path.with_suffix(".db").exists():
            return {"name": f"There is a study called {path.stem} already. Choose another name."}
        check_study(path, text)
        write_atomically(path, text.encode())
    except USER_ERRORS as error:
        return {"": for_the_page(error)}
    return {}


@pages.get("/setup")
def show() -> str:
    """Show the study's form, if it has one. The address may propose a change to it."""
    if not isinstance(g.study.written.get("bounds"), dict):
        return render_template("setup_as_text.html")
    form = StudyForm.from_study(*_as_it_is())
    if column := request.args.get("blocks"):
        form.blocks = column
        announce(f"Save the study, and skal will allow for each {column}.", "hint")
    for row in (row for row in form.results if row.name in request.args.getlist("positive")):
        row.floor = "0"
        announce(f"Save the study, and skal will know that {row.name} is never negative.", "hint")
    return _form_page(form, draft="setup")


@pages.post("/setup")
def change() -> ResponseReturnValue:
    """Change the study, unless that would undo what someone else has changed."""
    form = StudyForm.from_request(request.form)
    with _SAVING:
        watch.open_study(g.study_name)
        before = _as_it_is()
        old, new = Statement(StudyForm.from_study(*before), before), Statement(form, before)
        is_change = old.keys != new.keys
        faults = new.faults
        if is_change and request.form.get("stamp") != digest(g.study.written):
            faults = faults | {
                "": "The study was changed elsewhere while you had this form open. Look at it in "
                "another tab: saving again will replace that change with what you have here."
            }
        if is_change and not faults:
            faults = _write_changed(form, old, new)
    if faults:
        return _form_page(form, faults, draft="setup"), 422
    forget_drafts(g.study_name, "setup/")
    announce(
        "The study is saved. Its runs are judged anew." if is_change else "Nothing has changed."
    )
    return redirect(url_for("setup.show"), 303)


def _write_changed(form: StudyForm, old: Statement, new: Statement) -> dict[str, str]:
    path = g.study.path
    renamed = {
        row.was: row.name
        for row in form.variables
        if row.was in old.keys["bounds"] and row.name not in ("", row.was)
    }
    try:
        text = changed_study(
            clean_text(decode(path.read_bytes()).text), old.keys, new.keys, renamed
        )
        folder().check_inside(path, tomllib.loads(text))
        check_study(path, text)
        write_atomically(path, text.encode())
    except USER_ERRORS as error:
        return {"": for_the_page(error)}
    return {}


def _as_it_is() -> StudyAsItIs:
    return StudyAsItIs(g.study.written, g.view.history, next(iter(g.study.mixtures), None))


def _form_page(form: StudyForm, faults: dict[str, str] | None = None, draft: str = "new") -> str:
    form.variables = form.variables or [VariableRow()]
    form.results = form.results or [ResultRow(goal="max")]
    history = g.view.history if "view" in g else None
    return render_template(
        "setup.html",
        form=form,
        faults=faults or {},
        draft=draft,
        blank=(VariableRow(), ResultRow()),
        has_runs=history is not None and bool(history or history.pending),
        stamp=digest(g.study.written) if "study" in g else "",
    )


def _old_sheet() -> tuple[str, bytes]:
    return request.form["sheet_name"], base64.b64decode(request.form["sheet"])


def _draft(data: bytes) -> str:
    return f"sheet-{digest(data)}"
