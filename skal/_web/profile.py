"""The profiler: each output's forecast along each variable, through one setting."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skal._internal.optimizers import problem_of
from skal._internal.wording import chance, value_of
from skal._utils.types import Floats, Plain
from skal._web.charts import Scale, make_scale, path_through, without_outliers
from skal._web.fitting import FittedStudy
from skal._web.sliders import Slider, Sliders
from skal._web.wording import forecast_text, reading_text
from skal.plots._style import objective_values

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 260, 46, 246, 30, 146
BAND = 2  # Standard deviations on either side.
_POINTS, _MOST_CHOICES, _MOST_OUTPUTS = 21, 40, 6


class ProfiledOutput(NamedTuple):
    """An output's `mean` at the setting, the spread of one `reading`, and its curves' scale.

    `forbidden` has the top and the bottom of each stretch of the scale that breaks its limit.
    No band goes beyond what is `possible`. It `needs_floor` if part of its scale is negative,
    though no reading is.
    """

    name: str
    mean: str
    reading: str
    is_outside: bool
    scale: Scale
    forbidden: list[tuple[float, float]]
    possible: tuple[float, float]
    needs_floor: bool


class Curve(NamedTuple):
    """One output along one variable. Choices have `whiskers`: x, mean, top and bottom."""

    line: str
    band: str
    whiskers: list[tuple[float, float, float, float]]
    y: float


class VariableProfile(NamedTuple):
    """A variable's slider and curves. `barred` has the spans of x that cannot be set."""

    name: str
    slider: Slider
    text: str
    position: int
    x: float
    curves: list[Curve]
    barred: list[tuple[float, float]]
    is_active: bool


class Profile(NamedTuple):
    """All that the profiler shows at one setting. The models of `unexplained` outputs are poor."""

    outputs: list[ProfiledOutput]
    unexplained: list[str]
    n_hidden: int
    chance: str
    is_allowed: bool
    variables: list[VariableProfile]


def profile(fitted: FittedStudy, sliders: Sliders, setting: Plain) -> Profile:
    """Forecast at the setting, and along a sweep of each variable."""
    smooth = sliders.without_steps()
    sweeps = {name: _sweep(smooth, setting, name) for name in setting}
    points = [point for sweep in sweeps.values() for point in sweep]
    [here], bands = fitted.forecast([setting]), fitted.bands(points)
    problem = problem_of(fitted.optimizer)
    is_allowed, *allowed = problem.meets_known([setting, *points]).tolist()
    history = fitted.optimizer.history_
    wanted = [*history.objective_names, *(limit.name for limit in history.limits), *here["mean"]]
    names = [name for name in dict.fromkeys(wanted) if name in here["mean"]]
    outputs = [_output(fitted, name, here, bands[name][0]) for name in names[:_MOST_OUTPUTS]]

    variables, start = [], 0
    active = problem.space.read_active(setting.get)
    for name, sweep in sweeps.items():
        slider, own = sliders.of[name], slice(start, start := start + len(sweep))
        xs = [_x(slider, point[name]) for point in sweep]
        variables.append(
            VariableProfile(
                name,
                slider,
                value_of(setting[name], 15),
                round(slider.share_of(setting[name]) * slider.last),
                _x(slider, setting[name]),
                [_curve(one, slider, xs, bands[one.name][:, own], here) for one in outputs],
                list(_barred(xs, allowed[own], slider)),
                active[name] is not None or not slider.variable.when,
            )
        )
    odds = chance(here["probability"])
    said = fitted.explanation
    poor = [name for name in names if name in said.skill and not said.importance.get(name)]
    return Profile(outputs, poor, len(names) - len(outputs), odds, is_allowed, variables)


def _sweep(sliders: Sliders, setting: Plain, name: str) -> list[Plain]:
    """Move one slider from end to end. The setting itself is among the points."""
    slider = sliders.of[name]
    n_points = min(slider.last + 1, _MOST_CHOICES if slider.choices else _POINTS)
    points = [sliders.move(setting, name, share) for share in np.linspace(0, 1, n_points).tolist()]
    distinct = {point[name]: point for point in [*points, setting]}
    return sorted(distinct.values(), key=lambda point: slider.share_of(point[name]))


def _x(slider: Slider, value: object) -> float:
    return round(LEFT + (RIGHT - LEFT) * min(slider.share_of(value), 1.0), 1)


def _output(fitted: FittedStudy, name: str, here: Plain, means: Floats) -> ProfiledOutput:
    """The scale spans the readings, so that it seldom jumps as a slider moves."""
    history = fitted.optimizer.history_
    counted = [run for run in history if not run.excluded]
    if name in history.objective_names:
        read = objective_values(counted, history)[:, history.objective_names.index(name)].tolist()
    else:
        read = [run.outputs.get(name, math.nan) for run in counted]
    limit = next((limit for limit in history.limits if limit.name == name), None)
    lower, upper = (limit.lower, limit.upper) if limit else (-math.inf, math.inf)
    mean = here["mean"][name]
    spanned = [*without_outliers(read), *without_outliers(means.tolist()), mean, lower, upper]
    scale = make_scale(spanned, BOTTOM, TOP, 5)
    forbidden = [(TOP, scale(upper)), (scale(lower), BOTTOM)]
    is_pass_fail = name in here.get("passes", ())
    return ProfiledOutput(
        name,
        forecast_text(here, name),
        reading_text(here, name),
        not (is_pass_fail or lower <= mean <= upper),
        scale,
        [(top, bottom) for top, bottom in forbidden if top < bottom],
        problem_of(fitted.optimizer).output_bounds.get(name, (-math.inf, math.inf)),
        name in history.output_names and scale.low < 0 and not any(y < 0 for y in read),
    )


def _curve(
    output: ProfiledOutput, slider: Slider, xs: list[float], band: Floats, here: Plain
) -> Curve:
    name, y, (least, most) = output.name, output.scale, output.possible
    points = [
        (x, y(mean), y(min(mean + BAND * std, most)), y(max(mean - BAND * std, least)))
        for x, mean, std in zip(xs, *band.tolist(), strict=True)
        if math.isfinite(mean + std)
    ]
    if slider.choices:
        return Curve("", "", points, y(here["mean"][name]))
    outline = [(x, top) for x, _, top, _ in points] + [(x, low) for x, *_, low in reversed(points)]
    line = path_through(point[:2] for point in points)
    return Curve(line, path_through(outline) + "Z", [], y(here["mean"][name]))


def _barred(xs: list[float], allowed: list[bool], slider: Slider) -> Iterator[tuple[float, float]]:
    """Give the spans that break a known constraint, or that a mixture cannot reach."""
    edges = [xs[0], *((a + b) / 2 for a, b in pairwise(xs)), xs[-1]]
    spans = [(edges[i], edges[i + 1]) for i, is_allowed in enumerate(allowed) if not is_allowed]
    ends = [] if slider.choices else [(LEFT, xs[0]), (xs[-1], RIGHT)]
    return ((start, end) for start, end in [*spans, *ends] if start < end)
