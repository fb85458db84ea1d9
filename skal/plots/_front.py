"""The Pareto front, and the settings along it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skal import Categorical
from skal._internal.optimizers import problem_of
from skal._internal.wording import value_of
from skal._utils.types import Floats, Plain
from skal.plots import _style as style
from skal.plots._axis import VariableAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skal import AugLagOptimizer, History

_MOST_VARIABLES, _MOST_NAMED_CHOICES = 12, 12


def plot_front(
    optimizer: AugLagOptimizer,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the runs over two objectives, and mark the front.

    Under noise the front is drawn at the models' estimates, with bars of one standard deviation.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    x, y : str, optional
        The objectives on the axes; by default the first two.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_front
    >>> opt = AugLagOptimizer([(0, 1)], objective=["mass", "sag"], max_evals=6)
    >>> plot_front(opt.fit(lambda x: [x[0], (1 - x[0]) ** 2])).get_ylabel()
    'sag (lower is better)'
    """
    history = style.history_of(optimizer)
    if not history or len(names := history.objective_names) == 1:
        return style.show_message(style.prepare(ax), _no_front(history))
    i = style.index_of("x", x, names, default=int(y == names[0]))
    j = style.index_of("y", y, names, default=int(i == 0))
    ax, front = style.prepare(ax), optimizer.explain().front
    (across, up), (across_std, up_std) = (
        [_column(front, key, names[n]) for n in (i, j)] for key in ("objectives", "std")
    )
    values = style.objective_values(history, history)
    limits = style.robust_range(values[:, i], across), style.robust_range(values[:, j], up)
    ax.set(xlim=limits[0], xlabel=style.objective_label(history, i))
    ax.set(ylim=limits[1], ylabel=style.objective_label(history, j))
    style.draw_runs(ax, history, *map(style.nan_outside, values.T[[i, j]], limits))
    style.draw_off_scale(ax, values[:, i], values[:, j])
    if front:
        label = "the models' front" if history.noisy else "front"
        ax.scatter(across, up, s=60, label=label, facecolors="none", edgecolors=style.INK, zorder=4)
        if history.noisy:
            ranges = problem_of(optimizer).ranges([names[j], names[i]])
            yerr, xerr = map(_clipped_error_bars, (up, across), (up_std, across_std), ranges)
            label = "± 1 sd of the mean"
            ax.errorbar(
                across, up, yerr, xerr, "none", color=style.GREY, linewidth=0.7, label=label
            )
        fun = optimizer.result_.fun
        ax.scatter(fun[i], fun[j], label="balanced", **style.STAR)
    ax.grid(color=style.PALE)
    style.legend(ax)
    return ax


def _clipped_error_bars(means: Floats, stds: Floats, ends: Floats) -> Floats:
    """Give the lengths of error bars below and above, which stop at the ends of a range."""
    return np.asarray(np.minimum(stds, np.abs(ends[:, None] - means)))


def plot_front_settings(
    optimizer: AugLagOptimizer, objective: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw how each variable changes along the front, in a row of its own.

    A row spans the variable's bounds, or the choices that the front uses.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    objective : str, optional
        The objective that measures the way along the front; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_front_settings
    >>> opt = AugLagOptimizer([(0, 1)], objective=["mass", "sag"], max_evals=6)
    >>> plot_front_settings(opt.fit(lambda x: [x[0], (1 - x[0]) ** 2])).get_xlabel()
    'mass (lower is better)'
    """
    history = style.history_of(optimizer)
    if not history or len(history.objective_names) == 1:
        return style.show_message(style.prepare(ax), _no_front(history))
    j = style.index_of("objective", objective, history.objective_names)
    ax, front = style.prepare(ax, settings_size(history)), optimizer.explain().front
    if not front:
        return style.show_message(ax, "No run is on the front yet.")
    along = _column(front, "objectives", history.objective_names[j])
    names = list(history.variables)[:_MOST_VARIABLES]
    marks: dict[float, str] = {}
    for row, name in enumerate(names):
        shares, ticks = _positions(history, name, [run["setting"][name] for run in front])
        ax.scatter(along, _height(row, shares), s=style.dot_size(len(front)), color=style.BLUE)
        ax.axhspan(*_height(row, np.array([0.0, 1.0])), color=style.PALE, alpha=0.5, zorder=0)
        marks |= {float(_height(row, share)): text for share, text in ticks.items()}
    ax.axvline(optimizer.result_.fun[j], color=style.INK, linewidth=0.9, label="balanced")
    ax.set_yticks(range(len(names)), [style.escape_label(name, 18) for name in names])
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=style.objective_label(history, j))
    ax.tick_params(axis="y", length=0)
    right = ax.secondary_yaxis("right")
    right.set_ticks(list(marks), list(marks.values()), color=style.GREY, fontsize="x-small")
    right.spines["right"].set_color(style.GREY)
    if len(names) < len(history.variables):
        style.footnote(ax, f"The first {len(names)} of {len(history.variables)} variables")
    style.legend(ax)
    return ax


def settings_size(history: History) -> tuple[float, float]:
    """The size of a figure with room for a row for each variable."""
    n_rows = min(len(history.variables), _MOST_VARIABLES)
    return style.SIZE[0], max(style.SIZE[1], 1 + 0.7 * n_rows)


def _no_front(history: History | None) -> str:
    return "One objective has no front." if history else "No results yet."


def _column(front: list[Plain], key: str, name: str) -> Floats:
    return np.array([run[key][name] for run in front])


def _height(row: int, share: Any) -> Any:
    return row + 0.38 - 0.76 * share


def _positions(history: History, name: str, values: list[Any]) -> tuple[Floats, dict[float, str]]:
    """Place values from 0 to 1, and label the ends or the choices."""
    variable = history.variables[name]
    if isinstance(variable, Categorical):
        used = [choice for choice in variable.choices if choice in values]
        places = (np.arange(len(used)) + 0.5) / len(used)
        labels = [style.escape_label(choice, 16) for choice in used[:_MOST_NAMED_CHOICES]]
        at = dict(zip(used, places, strict=True))  # An inactive variable has no place.
        return np.array([at.get(value, np.nan) for value in values]), dict(
            zip(places, labels, strict=False)
        )
    grid = VariableAxis(name, variable).grid()
    shares = np.interp(np.array(values, dtype=float), grid, np.linspace(0, 1, len(grid)))
    return shares, {0.0: value_of(variable.low), 1.0: value_of(variable.high)}
