"""The state that an open page polls, so that it can follow the campaign."""

from flask import Blueprint, current_app, g

from skal._utils.types import Plain
from skal._web.pages.home import folder
from skal._web.pages.notices import digest

pages = Blueprint("watch", __name__)
outside_pages = Blueprint("server", __name__)


def open_study(name: str) -> None:
    """Give the request `g.study`, its `g.view`, the runs `g.under_way`, and its `g.pulse`.

    That has texts which change when the campaign does, and when work in the background moves on.
    """
    g.study_name, g.study = name, folder().open(name)
    g.view, g.under_way = g.study.view(), g.study.under_way()
    tasks = {"asking": g.study.asking, "fitting": g.study.fitting}
    work = [g.under_way, *((id(task), task.is_done) for task in tasks.values() if task)]
    g.pulse = {
        "campaign": digest([g.study.stamp, g.view.version]),
        "work": digest(work),
        "progress": {name: t.progress for name, t in tasks.items() if t and not t.is_done},
    }


@pages.get("/pulse")
@outside_pages.get("/pulse")
def pulse() -> Plain:
    """Return `g.pulse`, and the token that a form needs if the server has been restarted."""
    return {**g.get("pulse", {"progress": {}}), "csrf": current_app.jinja_env.globals["csrf"]}
