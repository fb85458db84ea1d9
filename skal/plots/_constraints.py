"""Plots of the constraints' margins and Lagrange multipliers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skal._internal.wording import number
from skal._utils.types import Floats
from skal.plots import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from skal import AugLagOptimizer, History, Trial

# A multiplier agrees with a shadow price if it is within this factor of it.
_PRICE_FACTOR = 2.0
_WIDEST_MARGIN = 1000.0


def plot_margins(optimizer: AugLagOptimizer, *, ax: Axes | None = None) -> Axes:
    """Draw how far inside each limit every run is, one row a constraint.

    A row is scaled by the typical size of its margins, so that different units share an axis, and
    its runs go from first at the top to last at the bottom. The answer's own margins are written on
    the right, in the user's units. One near zero is a limit that holds the answer back.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_margins
    >>> opt = AugLagOptimizer([(0, 1)], constraints=["load <= 3"], max_evals=6)
    >>> ax = plot_margins(opt.fit(lambda x: (-x[0], [5 * x[0]])))
    >>> ax.get_yticklabels()[0].get_text()
    'load <= 3'
    """
    history = style.history_of(optimizer)
    ax = style.prepare(ax, margins_size(len(history.limits) if history else 0))
    if not history:
        return style.show_message(ax, "No results yet.")
    if not history.limits:
        return style.show_message(ax, "No measured constraints.")

    margins = np.array([_margins(trial, history) for trial in history])
    scaled = margins / [_margin_scale(column) for column in margins.T]
    rows = np.arange(len(history.limits))
    drift = ((np.arange(len(history)) + 0.5) / len(history) - 0.5) * 0.7
    heights = rows + drift[:, None]
    _set_margin_axes(ax, history, scaled)

    shown = style.nan_outside(scaled, (-_WIDEST_MARGIN, _WIDEST_MARGIN))
    style.draw_marks(ax, "invalid", shown, heights, margins < 0, label="outside the limit")
    style.draw_marks(ax, "valid", shown, heights, margins >= 0, label="within it")
    style.draw_off_scale(ax, scaled, heights)
    if (answer := style.find_answer(optimizer, history)) is not None:
        run = history.index(answer)
        places = scaled[run].clip(*ax.get_xlim())
        ax.scatter(places, heights[run], label=style.answer_label(optimizer), **style.STAR)
        _write_margins(ax, margins[run])
    style.legend(ax)
    return ax


def margins_size(n_limits: int) -> tuple[float, float]:
    """The size of a figure with room for a row for each limit."""
    return style.SIZE[0], min(max(style.SIZE[1], 1.2 + 0.3 * n_limits), 40)


def _margins(trial: Trial, history: History) -> list[float]:
    margins = {} if trial.excluded else trial.margins
    return [margins.get(limit.name, np.nan) for limit in history.limits]


def _margin_scale(margins: Floats) -> float:
    """The upper quartile: a converged search leaves most margins of an active limit near zero."""
    sizes = np.abs(margins)
    sizes = sizes[(sizes > 0) & (sizes < style.SENTINEL)]
    return float(np.quantile(sizes, 0.75, method="lower")) if sizes.size else 1.0


def _set_margin_axes(ax: Axes, history: History, scaled: Floats) -> None:
    reach = 1.3 * np.abs(scaled[np.abs(scaled) <= _WIDEST_MARGIN]).max(initial=1.0)
    ax.set_xscale("symlog", linthresh=1, linscale=1.5)
    ticks = [0, *(sign * 10**power for sign in (-1, 1) for power in range(4))]
    ax.set_xticks(ticks, [f"{tick}".replace("-", "−") for tick in ticks])
    ax.set_xlim(-reach, reach)
    ax.set_xlabel("margin ÷ its typical size")
    ax.axvspan(-reach, 0, color=style.ORANGE, alpha=0.06, linewidth=0)
    ax.axvline(0, color=style.INK, linewidth=0.9)

    rows = np.arange(len(history.limits))
    ax.set_yticks(rows, [style.escape_label(limit.text, 28) for limit in history.limits])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.hlines(rows[1:] - 0.5, -reach, reach, color=style.PALE, linewidth=0.8)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def _write_margins(ax: Axes, margins: Floats) -> None:
    for row, margin in enumerate(margins):
        text = "unknown" if np.isnan(margin) else number(margin, 3, signed=True).replace("-", "−")
        ax.annotate(
            text,
            (1, row),
            xycoords=("axes fraction", "data"),
            xytext=(8, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
            color=style.BLUE if margin >= 0 else style.ORANGE,
        )


def plot_multipliers(optimizer: AugLagOptimizer, *, ax: Axes | None = None) -> Axes:
    """Draw the Lagrange multipliers λ and the penalty ρ with which each run was proposed.

    Once it has settled, a multiplier is the price of its limit: what the objective would gain for
    each unit by which the limit were eased. For a range, it is negative while the lower end
    is active. A smaller ρ penalises violations more. A note says if λ is at odds with the prices
    of `explain`, which are the ones to trust.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of λ. Those of ρ are its twin, on the right.

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_multipliers
    >>> opt = AugLagOptimizer([(0, 1)], n_initial=4, max_evals=8, random_state=0)
    >>> plot_multipliers(opt.fit(lambda x: (x[0], [0.3 - x[0]]))).get_ylabel()
    'multiplier λ'
    """
    ax = style.prepare(ax)
    history = style.history_of(optimizer)
    if not history:
        return style.show_message(ax, "No results yet.")
    if not history.limits:
        return style.show_message(ax, "No measured constraints.")
    if len(history.objective_names) > 1:
        return style.show_message(
            ax, "A front has no multipliers: each of its runs would have its own."
        )
    trials = runs_with_multipliers(history)
    if not trials:
        return style.show_message(ax, "The search has no multipliers yet.")

    runs = np.array(list(trials))
    multipliers = np.array([trial.multipliers for trial in trials.values()], dtype=float)
    lines = _draw_multipliers(ax, history, runs, multipliers)
    penalties = np.array([trial.penalty or np.nan for trial in trials.values()])
    if np.isfinite(penalties).any():
        lines.append(_draw_penalty(ax, runs, penalties))
    style.number_runs(ax, len(history))
    style.legend(ax, lines, widest=4)
    if not multipliers_match_prices(optimizer):
        style.footnote(ax, "Not settled: explain() has the limits' prices")
    return ax


def multipliers_match_prices(optimizer: AugLagOptimizer) -> bool:
    """Whether the search's last multipliers agree with the prices that `explain` gives."""
    history, limits = optimizer.history_, optimizer.explain().limits
    if not (trials := runs_with_multipliers(history)) or not limits:
        return bool(trials)
    last = np.abs(trials[max(trials)].multipliers or ())
    for multiplier, limit in zip(last, limits.values(), strict=True):
        if price := limit["gain_per_unit"].get(history.objective_name):
            agrees = price / _PRICE_FACTOR <= multiplier <= price * _PRICE_FACTOR
        else:
            agrees = limit["binds"] in (None, multiplier > 0)
        if not agrees:
            return False
    return True


def runs_with_multipliers(history: History) -> dict[int, Trial]:
    """The runs proposed with a multiplier for each present limit, by their number from 1."""
    return {
        run: trial
        for run, trial in enumerate(history, 1)
        if trial.multipliers and len(trial.multipliers) == len(history.limits)
    }


def _draw_multipliers(
    ax: Axes, history: History, runs: Floats, multipliers: Floats
) -> list[Line2D]:
    """Draw them all, and return the lines of the few largest, which get colours."""
    sizes = np.abs(multipliers).mean(axis=0)
    largest = np.sort(np.argsort(-sizes, kind="stable")[: len(style.LINE_COLOURS)])
    colours = dict(zip(largest.tolist(), style.LINE_COLOURS, strict=False))
    lines = []
    for j, limit in enumerate(history.limits):
        (line,) = ax.step(runs, multipliers[:, j], where="post", color=style.GREY, linewidth=0.6)
        if j in colours:
            line.set(color=colours[j], linewidth=1.6, marker="o", markersize=3.5, markevery=[-1])
            line.set(label=f"λ {style.escape_label(limit.name, 16)}", zorder=3)
            lines.append(line)

    active = [np.median(size[size > 0]) for size in np.abs(multipliers.T) if size.any()]
    if active and np.abs(multipliers).max() > 30 * min(active):
        smallest = max(min(active), 1e-8 * np.abs(multipliers).max())
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.autoscale(axis="y")
    ax.set_ylabel("multiplier λ")
    ax.grid(axis="y", color=style.PALE)
    return lines


def _draw_penalty(ax: Axes, runs: Floats, penalties: Floats) -> Line2D:
    twin = style.prepare(ax.twinx())
    twin.spines["right"].set_visible(True)
    (line,) = twin.step(runs, penalties, "--", where="post", color=style.INK, linewidth=1)
    line.set(label="ρ (right axis)", marker="o", markersize=2.5, markevery=[-1])
    twin.set_ylabel("penalty ρ")
    twin.set(yscale="log", ylim=(np.nanmin(penalties) / 2, np.nanmax(penalties) * 2))
    style.plain_log_ticks(twin.yaxis, *twin.get_ylim())
    return line
