"""The list of studies."""

from typing import NamedTuple

from flask import Blueprint, current_app, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from skal import History
from skal._web.folder import StudyFolder
from skal._web.wording import USER_ERRORS, for_the_page

pages = Blueprint("home", __name__)


class ListedStudy(NamedTuple):
    """A study with its runs, or with the reason that it cannot be opened."""

    name: str
    history: History | None = None
    error: str = ""


def folder() -> StudyFolder:
    """Return the folder that is served."""
    served: StudyFolder = current_app.config["FOLDER"]
    return served


@pages.get("/")
def start() -> ResponseReturnValue:
    """Open the study that was named at the command line, or list them."""
    if folder().first and folder().has(folder().first or "") and "all" not in request.args:
        return redirect(url_for("findings.landing", study=folder().first))
    return render_template("home.html", studies=[_listed(name) for name in folder().names()])


def _listed(name: str) -> ListedStudy:
    try:
        return ListedStudy(name, folder().open(name).view().history)
    except USER_ERRORS as error:
        return ListedStudy(name, error=for_the_page(error))
