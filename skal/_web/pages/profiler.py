"""The profiler's page, its answer to a slider, and queueing its setting as a run."""

from collections.abc import Mapping

from flask import (
    Blueprint,
    abort,
    g,
    get_template_attribute,
    redirect,
    render_template,
    request,
    url_for,
)
from flask.typing import ResponseReturnValue

from skal._internal.optimizers import add_pending
from skal._internal.tables import read_assignments
from skal._internal.wording import value_of
from skal._utils.types import Plain
from skal._web.fitting import FittedStudy
from skal._web.pages.notices import announce
from skal._web.profile import profile
from skal._web.sliders import Sliders
from skal._web.wording import USER_ERRORS, for_the_page

pages = Blueprint("profiler", __name__)

_REASON = "chosen by you, in the profiler"


@pages.get("/profiler")
def show() -> str:
    """Start from the setting in the address, or that of the run `like`, or the answer's."""
    fitted, shown, error = g.study.fitted(), None, ""
    if fitted and fitted.can_forecast:
        sliders = _sliders()
        try:
            setting = _setting(fitted, sliders, request.args)
        except ValueError as fault:
            setting, error = _setting(fitted, sliders, {}), for_the_page(fault)
        shown = profile(fitted, sliders, setting)
    return render_template("profiler.html", fitted=fitted, profile=shown, error=error)


@pages.get("/profiler/move")
def move() -> ResponseReturnValue:
    """Give the parts of the page anew, after the variable `moved` was typed or put at `share`."""
    fitted, sliders = _fitted(), _sliders()
    try:
        setting = _setting(fitted, sliders, request.args)
    except ValueError as error:
        return {"error": for_the_page(error)}, 422
    shown = profile(fitted, sliders, setting)
    return {
        "html": get_template_attribute("profile.html", "moving_parts")(shown, g.view),
        "note": _adjustment(setting),
        "variables": [[one.text, one.position] for one in shown.variables],
    }


@pages.post("/profiler")
def queue() -> ResponseReturnValue:
    """Add the setting to the runs to be made."""
    values: Plain = {key: text for key, text in request.form.items() if key.startswith("at/")}
    try:
        fitted = _fitted()
        setting = g.study.problem.space.read_active(_setting(fitted, _sliders(), values).get)
        [expected] = fitted.forecast([setting])
        with g.study.changing() as (recorder, view):
            since = view.asked_since(int(request.form["seen"]))
            twin = next((run.id for run in since if run.setting == setting), None)
            run = twin or add_pending(recorder, setting, _REASON, expected)
        announce(f"Queued as run {run}. It is on the list under Get runs.")
    except USER_ERRORS as error:
        announce(f"This setting cannot be queued. {for_the_page(error)}", "refusal")
    return redirect(url_for("profiler.show", **values), 303)


def _adjustment(setting: Plain) -> str:
    """Say so if a number that was typed could not be set."""
    name, args = request.args.get("moved", ""), request.args
    if "share" in args or (text := args.get(f"at/{name}")) is None:
        return ""
    if read_assignments([f"{name}={text}"], g.view.history.variables, ".")[name] == setting[name]:
        return ""
    return f"{name} cannot be {text}: the nearest that can be set is {value_of(setting[name])}."


def _fitted() -> FittedStudy:
    fitted: FittedStudy | None = g.study.fitted()
    if not (fitted and fitted.can_forecast):
        abort(409, "The models are being fitted to new results. Go back, and try in a moment.")
    return fitted


def _sliders() -> Sliders:
    return Sliders(g.view.history.variables, g.study.mixtures)


def _setting(fitted: FittedStudy, sliders: Sliders, given: Mapping[str, str]) -> Plain:
    """Give every slider a value: also that of an inactive variable, which may become active."""
    history, like = g.view.history, given.get("like", "")
    start = (like.isdecimal() and g.view.run(int(like))) or fitted.findings.run or history[0]
    texts = {name: given[f"at/{name}"] for name in sliders.of if f"at/{name}" in given}
    if empty := [name for name, text in texts.items() if not text.strip()]:
        raise ValueError(f"Give {empty[0]} a value.")
    # The page writes decimal points, so 1.125 is no thousand.
    typed = read_assignments([f"{n}={text}" for n, text in texts.items()], history.variables, ".")
    imputed = g.study.problem.space.imputed_setting()
    unset = {
        n: imputed[n] for n, v in start.setting.items() if v is None and history.variables[n].when
    }
    setting, moved = start.setting | unset | typed, given.get("moved")
    if moved in sliders.of and "share" in given:
        share = min(1.0, max(0.0, float(given["share"])))
        return sliders.move(sliders.settle(setting), str(moved), share)
    return sliders.settle(setting, moved, request.args.getlist("kept"))
