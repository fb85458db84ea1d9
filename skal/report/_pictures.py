"""The report's pictures, embedded as SVG images."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from typing import TYPE_CHECKING

from skal import plots
from skal._utils.extras import require
from skal.plots import _constraints, _predictions, _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skal import AugLagOptimizer, History

_MOST_OUTPUTS = 12
# Text stays text, so that the browser can draw any script; a fixed salt makes pages repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "skal"}


def gallery(optimizer: AugLagOptimizer, history: History) -> str:
    """The pictures that have something to show, with captions."""
    try:
        styles = require("matplotlib.style", "plot")
    except ImportError as error:
        message = f"The report has no pictures. {error}"
        warnings.warn(message, stacklevel=4)
        return f'<p class="key">{escape(message)}</p>'
    with styles.context(["default", _SVG]), warnings.catch_warnings():
        # It is the browser's fonts that draw the text, not matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        return _search(optimizer, history) + _models(optimizer, history)


def _search(optimizer: AugLagOptimizer, history: History) -> str:
    figures = [
        _figure(
            partial(plots.plot_progress, optimizer),
            "Progress",
            "The objective of each run, in the order told.",
        )
    ]
    if history.limits or not all(trial.valid for trial in history):
        caption = "The models' chance that a run works and meets every constraint."
        if optimizer.known_constraints:
            caption += " Known constraints rule out any hatched part."
        if len(history.variables) > 2:
            caption += " Runs from outside this slice are projected onto it."
        figures.append(_figure(partial(plots.plot_validity, optimizer), "Validity", caption))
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
    if _constraints.steered_runs(history):
        figures.append(
            _figure(
                partial(plots.plot_multipliers, optimizer),
                "Multipliers",
                "Once settled, |λ| is what the objective would gain for each unit by which a limit "
                "were eased. A smaller ρ punishes violations harder.",
            )
        )
    return f'<h2>The search</h2>\n<div class="grid">{"".join(figures)}</div>\n'


def _models(optimizer: AugLagOptimizer, history: History) -> str:
    if not history.output_names:
        return ""
    try:
        mean, std = optimizer.predict_leave_one_out()
    except ValueError:
        return f'<h2>The models</h2>\n<p class="key">{_style.TOO_FEW_RUNS}</p>'

    def draw(output: str, ax: Axes) -> Axes:
        return _predictions.draw_leave_one_out(_style.prepare(ax), history, output, mean, std)

    figures = [
        _figure(partial(draw, output), output, "", _predictions.SIZE)
        for output in history.output_names[:_MOST_OUTPUTS]
    ]
    key = (
        "Each measurement against its prediction from the other runs. "
        "A good model keeps to the diagonal, and about 95% of its bars cross it."
    )
    if len(history.output_names) > _MOST_OUTPUTS:
        key += f" These are the first {_MOST_OUTPUTS} of {len(history.output_names)} outputs."
    return (
        f'<h2>The models</h2>\n<p class="key">{key}</p>\n'
        f'<div class="grid small">{"".join(figures)}</div>'
    )


def _figure(
    draw: Callable[..., Axes], title: str, caption: str, size: tuple[float, float] = _style.SIZE
) -> str:
    """Draw without pyplot, which would need a screen's backend and keep the figure alive."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    draw(ax=figure.add_subplot())
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return (
        f"<figure><figcaption><b>{escape(title)}</b> {escape(caption)}</figcaption>"
        f'<img alt="Plot: {escape(title)}" src="{source}"></figure>\n'
    )
