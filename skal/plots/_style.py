"""What the plots share: colours, markers, escaped labels and axis limits robust to outliers."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skal._internal.wording import number
from skal._utils.imports import require
from skal._utils.types import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

    from skal import AugLagOptimizer, History, Trial

INK, GREY, PALE = "#1d2733", "#6b7785", "#e4e8ec"
# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GOLD = "#0072b2", "#d55e00", "#f0e442"
LINE_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")

Z_95 = 1.96
SIZE = (6.4, 4.2)
STAR: dict[str, Any] = {
    "marker": "*",
    "s": 190,
    "facecolors": GOLD,
    "edgecolors": INK,
    "linewidths": 0.9,
    "zorder": 6,
    "clip_on": False,
}
MARKS: dict[str, dict[str, Any]] = {
    "excluded": {"marker": "+", "color": GREY, "linewidths": 0.9},
    "invalid": {"facecolors": "none", "edgecolors": ORANGE, "linewidths": 0.9},
    "partial": {"marker": "s", "facecolors": "none", "edgecolors": GREY, "linewidths": 0.9},
    "failed": {"marker": "x", "color": INK, "linewidths": 0.9},
    "valid": {"facecolors": BLUE, "edgecolors": "white", "linewidths": 0.4},
}
TOO_FEW_RUNS = "Too few results to fit the models."
#: Past this many marks, they are drawn as an image: thousands of vectors make a page slow.
RASTERIZE_ABOVE = 1000
#: Simulators print values this large to mean "no result".
SENTINEL = 1e19

_LONGEST_LABEL = 40


def prepare(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """Give `ax`, or a new figure's axes, the common look."""
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize="small")
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize("small")
    ax.yaxis.get_offset_text().set_horizontalalignment("right")  # Clear of the legend.
    ax.set_axisbelow(True)
    return ax


def show_message(ax: Axes, message: str) -> Axes:
    """Show a message in place of a picture."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, message, color=GREY, ha="center", va="center", transform=ax.transAxes)
    return ax


def escape_label(text: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's text as a label: short, and never read as mathematics."""
    label = " ".join(str(text).split())
    if len(label) > longest:
        label = label[: longest // 2] + "…" + label[1 - longest // 2 :]
    return label.replace("$", r"\$")


def check_name(argument: str, name: str, names: Collection[str]) -> str:
    """Check that the user's `name` is one of `names`."""
    if name not in names:
        raise ValueError(f"{argument} must be one of {list(names)}; got {name!r}.")
    return name


def history_of(optimizer: AugLagOptimizer) -> History | None:
    """The optimizer's history, or None before its first ask or tell."""
    if not hasattr(optimizer, "predict_feasibility"):
        raise TypeError(f"optimizer must be an AugLagOptimizer; got {type(optimizer).__name__}.")
    return getattr(optimizer, "history_", None)


def run_status(trial: Trial) -> str:
    """A told run in one word, which is a key of `MARKS`."""
    if trial.excluded:
        return "excluded"
    if trial.status == "complete":
        return "valid" if trial.valid else "invalid"
    return trial.status


def find_answer(optimizer: AugLagOptimizer, history: History) -> Trial | None:
    """The run that `result_` names. With noise it need not be the best reading."""
    answer_id = optimizer.result_.id if history else None
    return next((trial for trial in history if trial.id == answer_id), None)


def objective_values(trials: Sequence[Trial], history: History) -> Floats:
    """The objectives of some runs, of shape (n, q); NaN where a run failed."""
    values = np.array([trial.fun for trial in trials], dtype=float)
    values[[trial.status == "failed" for trial in trials]] = np.nan
    return values.reshape(len(trials), len(history.objective_names))


def objective_label(history: History, j: int) -> str:
    """An objective's name, and its sense."""
    better = "higher" if np.atleast_1d(history.maximize)[j] else "lower"
    return f"{escape_label(history.objective_names[j], 28)} ({better} is better)"


def index_of(argument: str, name: str | None, names: Sequence[str], default: int = 0) -> int:
    """The index of the user's `name` among `names`."""
    return default if name is None else names.index(check_name(argument, name, names))


def answer_label(optimizer: AugLagOptimizer) -> str:
    """What to call the run that `result_` names, so that an invalid one never passes as valid."""
    return "answer" if optimizer.result_.success else "nearest to valid"


def dot_size(n_dots: int) -> float:
    """The area of a marker, which shrinks as their number grows."""
    return float(np.clip(260 / np.sqrt(max(n_dots, 1)), 7, 30))


def draw_runs(ax: Axes, trials: Sequence[Trial], x: Floats, y: Floats) -> None:
    """Mark each run that has coordinates, by its status."""
    statuses = np.array([run_status(trial) for trial in trials], dtype=str)
    for kind in MARKS:
        draw_marks(ax, kind, x, y, statuses == kind, label=kind)


def draw_marks(ax: Axes, kind: str, x: Floats, y: Floats, which: Bools, label: str) -> None:
    """Draw the points in `which` with the mark of `kind`."""
    shown = which & np.isfinite(x) & np.isfinite(y)
    if shown.any():
        options = {"s": dot_size(x.size), "clip_on": False, "zorder": 3, **MARKS[kind]}
        if x.size > RASTERIZE_ABOVE:
            options.update(rasterized=True, linewidths=0 if kind == "valid" else 0.5)
        ax.scatter(x[shown], y[shown], label=label, **options)


def legend(ax: Axes, handles: Sequence[Artist] | None = None, widest: int = 5) -> None:
    """Put the legend above the axes, where it hides no run."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        ax.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1.01),
            ncols=len(handles) if len(handles) <= widest else (len(handles) + 1) // 2,
            frameon=False,
            fontsize="small",
            borderaxespad=0,
            columnspacing=1,
            handlelength=1.5,
            handletextpad=0.4,
        )


def footnote(ax: Axes, text: str) -> None:
    """Write a remark under the horizontal axis."""
    if text:
        below: dict[str, Any] = {"xytext": (0, -5), "textcoords": "offset points", "va": "top"}
        options: dict[str, Any] = {"ha": "center", "color": GREY, "fontsize": "small"}
        ax.annotate(text, (0.5, 0), xycoords=ax.xaxis.label, **below, **options)


def number_runs(ax: Axes, n_runs: int) -> None:
    """Make the horizontal axis count runs."""
    ax.set_xlabel("runs told")
    ax.set_xlim(0, n_runs * 1.02 + 0.5)
    ax.locator_params(axis="x", integer=True)


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Label a logarithmic axis with plain numbers, and enough of them over a short range."""
    ticker = require("matplotlib.ticker", "plot")
    if high < 1000 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: number(value))
    axis.set_minor_formatter(ticker.NullFormatter())


def robust_range(values: Floats, keep: Iterable[float] = ()) -> tuple[float, float]:
    """Padded axis limits that leave out outliers, like 1e20, but none of `keep`."""
    values = values[np.isfinite(values)]
    regular = values[np.abs(values) < SENTINEL]  # Sentinels may be in the majority.
    values = regular if regular.size else values
    if values.size:
        # Distinct values, roughly: a converged search repeats its best one many times over.
        distinct = np.unique([float(f"{value:.3g}") for value in values])
        low, high = np.quantile(distinct, [0.1, 0.9], method="nearest")
        reach = 3 * (high - low) + 0.01 * max(abs(low), abs(high))
        values = values[(values >= low - reach) & (values <= high + reach)]
    shown = [*values, *filter(np.isfinite, keep)] or [0.0]
    low, high = min(shown), max(shown)
    pad = 0.06 * ((high - low) or abs(high) or 1.0) + 1e-12 * abs(high)
    return float(low - pad), float(high + pad)


def draw_off_scale(ax: Axes, x: Floats, y: Floats) -> None:
    """Point from the edge of the axes toward the runs that lie beyond it."""
    (left, right), (bottom, top) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    label = "off the scale"
    for marker, beyond in {"^": y > top, "v": y < bottom, ">": x > right, "<": x < left}.items():
        if beyond.any():
            edge = x[beyond].clip(left, right), y[beyond].clip(bottom, top)
            options: dict[str, Any] = {"marker": marker, "s": dot_size(x.size), "clip_on": False}
            ax.scatter(*edge, color=GREY, linewidths=0, label=label, **options)
            label = ""


def nan_outside(values: Floats, limits: tuple[float, float]) -> Floats:
    """`values`, with NaN for those outside `limits`."""
    return np.where((values >= limits[0]) & (values <= limits[1]), values, np.nan)
