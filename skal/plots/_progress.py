"""The best valid value, run by run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skal._internal.wording import number
from skal._utils.types import Floats
from skal.plots import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skal import AugLagOptimizer


def plot_progress(
    optimizer: AugLagOptimizer, objective: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the objective of every run, and the best valid value so far.

    Runs are in the order told. Those with no objective value sit on the worse edge. The scale is
    logarithmic where a positive objective falls by orders of magnitude.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    objective : str, optional
        Which of several; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_progress
    >>> opt = AugLagOptimizer([(0, 1)], max_evals=6).fit(lambda x: (x[0], [0.3 - x[0]]))
    >>> plot_progress(opt).get_ylabel()
    'f (lower is better)'
    """
    history = style.history_of(optimizer)
    if not history:
        return style.show_message(style.prepare(ax), "No results yet.")
    j = style.index_of("objective", objective, history.objective_names)
    ax, maximize = style.prepare(ax), bool(np.atleast_1d(history.maximize)[j])

    runs = np.arange(1.0, len(history) + 1)
    values = style.objective_values(history, history)[:, j]
    best = history.best_so_far.reshape(len(history), -1)[:, j]
    best = np.where(np.isfinite(best), best, np.nan)
    answer = style.find_answer(optimizer, history)
    reading = values[history.index(answer)] if answer else np.nan
    limits = _set_vertical_scale(ax, values, np.array([best[-1], reading]), maximize)
    style.number_runs(ax, len(history))

    if np.isfinite(best[-1]):
        label = "best valid reading" if history.noisy else "best valid so far"
        ax.step(runs, best, where="post", color=style.BLUE, linewidth=1.8, label=label)
    worse_edge = min(limits) if maximize else max(limits)
    heights = np.where(np.isfinite(values), style.nan_outside(values, limits), worse_edge)
    style.draw_runs(ax, history, runs, heights)
    style.draw_off_scale(ax, runs, values)
    if answer is not None and np.isfinite(reading):
        value = np.atleast_1d(optimizer.result_.fun)[j]
        label = f"{style.answer_label(optimizer)}: "
        label += number(value) if value == reading else f"{number(value, 3)} (model)"
        ax.scatter(runs[history.index(answer)], reading, label=label, **style.STAR)

    ax.set_ylabel(style.objective_label(history, j))
    ax.grid(axis="y", color=style.PALE)
    style.legend(ax, widest=4)
    return ax


def _set_vertical_scale(
    ax: Axes, values: Floats, keep: Floats, maximize: bool
) -> tuple[float, float]:
    """Set the vertical scale, and return its limits."""
    ordinary = values[np.abs(values) < style.SENTINEL]
    positive = ordinary.size and ordinary.min() > 0
    if positive and not maximize and np.quantile(ordinary, 0.9) > 30 * ordinary.min():
        low, high = np.exp(style.robust_range(np.log(ordinary), np.log(keep[keep > 0])))
        ax.set_yscale("log")
        style.plain_log_ticks(ax.yaxis, low, high)
    else:
        low, high = style.robust_range(values, keep)
    return ax.set_ylim(low, high)
