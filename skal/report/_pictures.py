"""The report's pictures, embedded as SVG images."""

from __future__ import annotations

import base64
import io
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

from skal import plots
from skal._utils.imports import require
from skal.plots import _constraints, _effects, _front, _predictions, _style
from skal.report._parts import Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skal import AugLagOptimizer

_MOST_OUTPUTS, _MOST_EFFECTS = 12, 12
_EFFECTS_OF_AN_OBJECTIVE, _EFFECTS_OF_ANOTHER = 6, 2
# Text stays text, so that the browser can draw any script; a fixed salt makes pages repeatable.
# The type is large because a phone shows a picture at about half its size.
_RC_PARAMS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "skal",
    "font.size": 12,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
}


class Gallery(NamedTuple):
    """Pictures under a legend."""

    pictures: Sequence[Picture] = ()
    legend: str = ""


class Pictures(NamedTuple):
    """The pictures that have something to show, with captions, by their place on the page."""

    front: Gallery = Gallery()
    effects: Gallery = Gallery()
    search: Gallery = Gallery()
    models: Gallery = Gallery()
    multipliers: Gallery = Gallery()


def draw(optimizer: AugLagOptimizer) -> Pictures:
    """Draw them all; or none, with a warning, if matplotlib is missing."""
    try:
        styles = require("matplotlib.style", "plot")
    except ImportError as error:
        message = f"The report has no pictures. {error}"
        warnings.warn(message, stacklevel=4)
        return Pictures(search=Gallery(legend=message))
    with styles.context(["default", _RC_PARAMS]), warnings.catch_warnings():
        # It is the browser's fonts that draw the text, not matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        parts = (
            _front_pictures,
            _effect_pictures,
            _search_pictures,
            _cross_validation_pictures,
            _multiplier_pictures,
        )
        return Pictures(*(part(optimizer) for part in parts))


def _front_pictures(optimizer: AugLagOptimizer) -> Gallery:
    history = optimizer.history_
    if not optimizer.explain().front:
        return Gallery()
    figures = [
        _figure(partial(plots.plot_front, optimizer, x, y), f"{y} against {x}", "")
        for x, y in combinations(history.objective_names, 2)
    ]
    settings = partial(plots.plot_front_settings, optimizer)
    return Gallery(
        [*figures, _figure(settings, "Settings along it", "", _front.settings_size(history))]
    )


def _effect_pictures(optimizer: AugLagOptimizer) -> Gallery:
    history = optimizer.history_
    figures: list[Picture] = []
    for output, effects in optimizer.explain().effects.items():
        most = (
            _EFFECTS_OF_AN_OBJECTIVE if output in history.objective_names else _EFFECTS_OF_ANOTHER
        )
        influential = [
            n for n, one in effects.items() if one["direction"] not in ("none", "unvaried")
        ]
        for name in influential[: min(most, _MOST_EFFECTS - len(figures))]:
            plot = partial(plots.plot_effect, optimizer, name, output)
            figures.append(
                _figure(plot, f"{output} by {name}", "", _effects.effect_size(history, name))
            )
    legend = (
        "What the models expect as one variable changes, averaged over the others. "
        "Bands are 95% intervals of the true average. "
        "Ticks are runs; choices are ranked, with their number of runs."
    )
    return Gallery(figures, legend) if figures else Gallery()


def _search_pictures(optimizer: AugLagOptimizer) -> Gallery:
    history = optimizer.history_
    figures = [
        _figure(
            partial(plots.plot_progress, optimizer, name),
            "Progress",
            "The objective of each run, in the order told.",
        )
        for name in history.objective_names
    ]
    has_failures = any(_style.run_status(trial) == "failed" for trial in history)
    if history.limits or optimizer.known_constraints or has_failures:
        caption = "The models' chance that a run works and meets every constraint."
        if optimizer.known_constraints:
            caption += " Known constraints rule out any hatched part."
        if len(history.variables) > 2:
            caption += " Runs from outside this slice are projected onto it."
        plot = partial(plots.plot_validity, optimizer, *_most_influential_pair(optimizer))
        figures.append(_figure(plot, "Validity", caption))
    if history.limits:
        figures.append(
            _figure(
                partial(plots.plot_margins, optimizer),
                "Margins",
                "Each row has the runs from first to last, downward. "
                "On the right is the starred run's measured margin, in the output's own units.",
                _constraints.margins_size(len(history.limits)),
            )
        )
    return Gallery(figures)


def _most_influential_pair(optimizer: AugLagOptimizer) -> list[str]:
    """The two variables that matter most to the limits, unless known constraints may tie them."""
    history, importance = optimizer.history_, optimizer.explain().importance
    totals: Counter[str] = Counter()
    for limit in () if optimizer.known_constraints else history.limits:
        totals.update(importance.get(limit.name, {}))
    top = dict(totals.most_common(2))
    # The names of choices are easier to read up the side.
    return sorted(top, key=lambda name: len(getattr(history.variables[name], "choices", ())))


def _cross_validation_pictures(optimizer: AugLagOptimizer) -> Gallery:
    validations = _predictions.validations_by_name(optimizer)
    names = [name for name, validation in validations.items() if len(validation.readings)]
    figures = [
        _figure(partial(plots.plot_leave_one_out, optimizer, name), name, "", _predictions.SIZE)
        for name in names[:_MOST_OUTPUTS]
    ]
    legend = (
        "Each measurement against its prediction from the other runs. "
        "A good model keeps to the diagonal, and about 95% of its bars cross it."
    )
    if len(names) > _MOST_OUTPUTS:
        legend += f" These are the first {_MOST_OUTPUTS} of {len(names)} outputs."
    return Gallery(figures, legend) if figures else Gallery()


def _multiplier_pictures(optimizer: AugLagOptimizer) -> Gallery:
    if not _constraints.multipliers_match_prices(optimizer):
        return Gallery()
    caption = (
        "Once settled, |λ| is what the objective would gain for each unit by which a limit "
        "were eased. A smaller ρ punishes violations harder."
    )
    return Gallery([_figure(partial(plots.plot_multipliers, optimizer), "Multipliers", caption)])


def _figure(
    plot: Callable[..., Axes], title: str, caption: str, size: tuple[float, float] = _style.SIZE
) -> Picture:
    """Draw without pyplot, which would need a screen's backend and keep the figure alive."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    plot(ax=figure.add_subplot())
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Picture(title, caption, source)
