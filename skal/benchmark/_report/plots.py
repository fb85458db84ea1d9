"""Convergence plots."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skal._utils.imports import require
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results
from skal.benchmark._report.paper import Figure
from skal.benchmark._suites import FIGURE_SOLVERS

_SMALLEST_GAP = 1e-8  # Optima are known to about eight digits.


def plot_gaps(
    results: Results, solvers: Sequence[str], problems: Sequence[str], path: Path
) -> None:
    """Draw each solver's median gap by evaluation, with a panel for each problem."""
    n_columns = min(4, len(problems))
    n_rows = -(-len(problems) // n_columns)
    canvas = _canvas(max(3.2 * n_columns, 6), 2.6 * n_rows + 0.6)
    lines = {}
    for index, name in enumerate(problems):
        ax = canvas.add_subplot(n_rows, n_columns, index + 1)
        for position, solver in enumerate(solvers):
            if runs := results.runs(solver, name):
                best = np.median([run.best_so_far() for run in runs], axis=0)
                gaps = np.maximum([PROBLEMS[name].gap(value) for value in best], _SMALLEST_GAP)
                (lines[solver],) = ax.plot(
                    1 + np.arange(len(best)), gaps, **_line_style(solver, position)
                )
        if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
            ax.set_ylim(_SMALLEST_GAP, 1)  # A logarithmic axis cannot be fitted to nothing.
        ax.set(yscale="log", xlim=(0, PROBLEMS[name].budget))
        ax.set_title(name, fontsize="medium")
        ax.grid(alpha=0.25)
    canvas.supxlabel("evaluations", fontsize="medium")
    canvas.supylabel("median gap to the optimum", fontsize="medium")
    canvas.legend(lines.values(), lines, loc="outside upper center", ncols=6, frameon=False)
    canvas.savefig(path)


def plot_figure(figure: Figure, results: Results, path: Path) -> None:
    """Draw each solver's mean best valid value, with the paper's means as dots."""
    canvas = _canvas(8.5, 5)
    ax = canvas.add_subplot()
    for position, solver in enumerate(FIGURE_SOLVERS):
        if runs := results.runs(solver, figure.problem):
            # The paper lets its classical solvers violate a constraint by a small allowance.
            allowance, style = figure.allowance(solver), _line_style(solver, position - 1)
            mean = figure.curves(runs, allowance).mean(axis=0)
            label = f"{solver}, with allowance" if allowance else solver
            ax.plot(1 + np.arange(len(mean)), mean, label=label, **style)
            if len(published := figure.published_values(solver)):
                ax.plot(figure.checkpoints, published, "o", color=style["color"], clip_on=False)
    optimum = PROBLEMS[figure.problem].optimum
    ax.plot([], [], "o", color="black", fillstyle="none", label="the paper's means")
    ax.axhline(optimum, color="grey", linestyle=":", label="optimum")
    top = max(1.15 * max(row[3] for row in figure.published.values()), 1.8 * optimum)
    ax.set(xlim=(0, figure.checkpoints[-1]), ylim=(0.97 * optimum, top), title=figure.problem)
    ax.set(xlabel="evaluations", ylabel="mean of the best valid value")
    canvas.legend(loc="outside right upper", frameon=False)
    canvas.savefig(path)


def _canvas(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot").Figure((width, height), 130, layout="constrained")


def _line_style(solver: str, position: int) -> dict[str, Any]:
    if solver == "skal":
        return {"color": "black", "linewidth": 2.2, "zorder": 3}
    return {"color": f"C{position % 10}", "linewidth": 1.3}
