"""The main effect of one variable on one output."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from skal import Categorical
from skal._internal.optimizers import effect_band, problem_of
from skal._internal.wording import number
from skal._utils.types import Floats, Plain
from skal.plots import _style as style
from skal.plots._axis import VariableAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skal import AugLagOptimizer, History, Trial

SIZE = (4.2, 3.0)

_MOST_CHOICES = 16


def plot_effect(
    optimizer: AugLagOptimizer,
    variable: str | None = None,
    output: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw what the model expects of an output as one variable changes, averaged over the others.

    A number gets a curve, with a tick for each run. Choices are ranked, each with its number of
    runs. The band is the 95% interval of the true average, not of single readings. A model that is
    not clearly better than the mean draws nothing, and says so.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    variable : str, optional
        By default the one that matters most.
    output : str, optional
        A key of ``optimizer.explain().effects``; by default the first objective.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_effect
    >>> opt = AugLagOptimizer([(0, 1)] * 2, max_evals=15).fit(lambda x: x[0] + 9 * x[1])
    >>> plot_effect(opt).get_xlabel()
    'x1'
    """
    history = style.history_of(optimizer)
    if not history:
        return style.show_message(style.prepare(ax, SIZE), "No results yet.")
    if variable is not None:
        style.check_name("variable", variable, history.variables)
    explanation = optimizer.explain()
    if not (outputs := list(explanation.effects)):
        return style.show_message(style.prepare(ax, SIZE), style.TOO_FEW_RUNS)
    output = outputs[style.index_of("output", output, outputs)]
    if not (effects := explanation.effects[output]):
        return style.show_message(
            style.prepare(ax, SIZE), "The model is not clearly better than the mean."
        )

    variable = variable or next(iter(effects))
    effect, runs = effects[variable], [trial for trial in history if not trial.excluded]
    if effect["direction"] == "unvaried":
        return style.show_message(style.prepare(ax, SIZE), "It was the same in every run so far.")
    if not effect["values"]:
        return style.show_message(style.prepare(ax, SIZE), "It is too seldom active to tell.")
    ax = style.prepare(ax, effect_size(history, variable))
    label = f"average {style.escape_label(output, 28)}"
    # One scale for all variables, so that a small effect looks small.
    means = np.concatenate([each["means"] for each in effects.values()])
    band = _band(optimizer, output, variable, effect)
    # A very wide band is cut off, so that it does not flatten the curves.
    padding = 0.5 * np.ptp(means)
    shown = band.clip(means.min() - padding, means.max() + padding)
    limits = style.robust_range(means, [*means, *shown.flat])
    if isinstance(history.variables[variable], Categorical):
        senses = dict(zip(history.objective_names, np.atleast_1d(history.maximize), strict=True))
        tried = Counter(run.setting[variable] for run in runs)
        _draw_ranking(ax, effect, band, tried, senses.get(output))
        ax.set(xlim=limits, xlabel=label, ylabel=style.escape_label(variable, 28))
    else:
        ax.set(ylim=limits, ylabel=label)
        _draw_curve(ax, effect, band, VariableAxis(variable, history.variables[variable]), runs)
    return ax


def effect_size(history: History, variable: str) -> tuple[float, float]:
    """The size of a figure with room for a variable's choices."""
    n_rows = min(len(getattr(history.variables[variable], "choices", ())), _MOST_CHOICES)
    return SIZE[0], max(SIZE[1], 0.8 + 0.2 * n_rows)


def _band(optimizer: AugLagOptimizer, output: str, variable: str, effect: Plain) -> Floats:
    """Give the ends of the 95% interval at each value, of shape (2, n)."""
    stds = effect_band(optimizer, output, variable)
    half_width = style.Z_95 * np.array([stds[value] for value in effect["values"]])
    band = effect["means"] + np.array([-half_width, half_width])
    return np.asarray(band.clip(*problem_of(optimizer).ranges([output])[0]))


def _draw_curve(
    ax: Axes, effect: Plain, band: Floats, scale: VariableAxis, runs: list[Trial]
) -> None:
    marker = "o" if scale.is_discrete else ""
    ax.plot(effect["values"], effect["means"], color=style.BLUE, linewidth=2, marker=marker)
    ax.fill_between(effect["values"], *band, color=style.BLUE, alpha=0.15, linewidth=0)
    places = scale.place_runs(runs, seed=0)
    options: Plain = {
        "color": style.GREY,
        "markeredgewidth": 0.7,
        "transform": ax.get_xaxis_transform(),
    }
    ax.plot(
        places,
        np.full(len(places), 0.02),
        "|",
        rasterized=len(runs) > style.RASTERIZE_ABOVE,
        **options,
    )
    scale.label(ax, ax.xaxis)
    ax.grid(axis="y", color=style.PALE)


def _draw_ranking(
    ax: Axes, effect: Plain, band: Floats, tried: Counter[object], maximize: bool | None
) -> None:
    """Put the best choice on top; the highest, of an output that is no objective."""
    order = np.argsort(effect["means"])[:: -1 if maximize in (True, None) else 1]
    shown = order[:_MOST_CHOICES]
    choices, means = [effect["values"][i] for i in shown], np.array(effect["means"])[shown]
    rows, middle = np.arange(len(shown)), float(np.mean(effect["means"]))
    ax.hlines(rows, *band[:, shown], color=style.BLUE, alpha=0.25, linewidth=5)
    faces = [style.BLUE if tried[choice] else "white" for choice in choices]
    ax.scatter(means, rows, facecolors=faces, edgecolors=style.BLUE, zorder=3)
    ax.axvline(middle, color=style.GREY, linewidth=0.8)
    ax.set_yticks(rows, [f"{style.escape_label(c, 18)} ({tried[c] or 'untried'})" for c in choices])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="x", color=style.PALE)
    if len(order) > len(shown):
        style.footnote(ax, f"The first {len(shown)} of {number(len(order))} choices")
