"""How well the models predict runs that they have not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skal._utils.types import Floats
from skal.plots import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skal import AugLagOptimizer, History

SIZE = (4.6, 4.2)

_Z_95 = 1.96


def plot_leave_one_out(
    optimizer: AugLagOptimizer, output: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each measurement of an output against its prediction from all the other runs.

    A good model keeps to the diagonal, and about 95% of its bars cross it.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    output : str, optional
        One of ``optimizer.history_.output_names``; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_leave_one_out
    >>> opt = AugLagOptimizer([(0, 1)], max_evals=6).fit(lambda x: (x[0], [0.3 - x[0]]))
    >>> plot_leave_one_out(opt, "c0").get_xlabel()
    'measured c0'
    """
    history = style.history_of(optimizer)
    if history and history.output_names:
        output = history.output_names[0] if output is None else output
        style.choose("output", output, history.output_names)
    ax = style.prepare(ax, SIZE)
    if not history:
        return style.say(ax, "No results yet.")
    if output is None or not history.output_names:
        return style.say(ax, "No measured outputs.")
    try:
        predictions = optimizer.predict_leave_one_out()
    except ValueError:
        return style.say(ax, style.TOO_FEW_RUNS)
    return draw_leave_one_out(ax, history, output, *predictions)


def draw_leave_one_out(ax: Axes, history: History, output: str, mean: Floats, std: Floats) -> Axes:
    """Draw one output, from the predictions for them all."""
    column = [history.objective_name, *(limit.name for limit in history.limits)].index(output)
    measured = np.array([trial.outputs.get(output, np.nan) for trial in history])
    known = np.isfinite(measured) & np.isfinite(mean[:, column])
    if not known.any():
        return style.say(ax, style.TOO_FEW_RUNS)
    measured, predicted, reach = measured[known], mean[known, column], _Z_95 * std[known, column]
    # Rounding must not count as a miss where a model is exact.
    covered = np.abs(predicted - measured) <= reach + 1e-12 * np.abs(measured)

    limits = style.steady_range(np.concatenate([measured, predicted]))
    name = style.literal(output, 28)
    ax.set(xlim=limits, ylim=limits, xlabel=f"measured {name}", ylabel=f"predicted {name}")
    ax.locator_params(nbins=6)
    ax.grid(color=style.PALE)
    ax.plot(limits, limits, color=style.GREY, linewidth=0.9)

    x, y = style.within(measured, limits), style.within(predicted, limits)
    colours = [style.BLUE if hit else style.ORANGE for hit in covered]
    bars = ax.vlines(x, y - reach, y + reach, colors=colours, alpha=0.35, linewidth=1)
    bars.set_rasterized(x.size > style.CROWD)
    label = f"within the 95% bar: {covered.sum()} of {covered.size}"
    style.draw_marks(ax, "valid", x, y, covered, label=label)
    style.draw_marks(ax, "invalid", x, y, ~covered, label="outside it")
    style.draw_off_scale(ax, measured, predicted)
    style.legend(ax, widest=2)
    return ax
