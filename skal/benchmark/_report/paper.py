"""Figures 2 and 5 of Gramacy et al. (2016), rebuilt beside the published numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skal._utils.types import Floats
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results, Trace
from skal.benchmark._report.markdown import mean_text, table
from skal.benchmark._suites import FIGURE_SOLVERS, PAPER_ROWS

# The supplement lets these three break a constraint by 1e-3, here in the units that they see.
_CLASSICAL = ("mads-al", "mads", "model-al")
_ALLOWANCE = 1e-3
_SECTIONS = ("95% quantile", "Mean", "5% quantile")


@dataclass(frozen=True)
class Figure:
    """One of the paper's experiments."""

    problem: str
    checkpoints: tuple[int, int, int]
    #: What a run counts as while it has no valid point.
    placeholder: float
    decimals: int
    #: For each row, the 95% quantile, the mean and the 5% quantile, each at the checkpoints.
    published: dict[str, tuple[float, ...]]
    #: The best value that the paper found, if its model of the problem is not ours.
    published_best: float | None = None

    def published_values(self, solver: str, section: str = "Mean") -> Floats:
        """Return the paper's numbers at the checkpoints; none for a solver that it lacks."""
        row = self.published.get(PAPER_ROWS.get(solver, ""), ())
        start = _SECTIONS.index(section) * len(self.checkpoints)
        return np.array(row[start : start + len(self.checkpoints)])

    def allowance(self, solver: str) -> float:
        """Return by how much the paper lets `solver` break a constraint."""
        return _ALLOWANCE * PROBLEMS[self.problem].scales[1] if solver in _CLASSICAL else 0.0

    def curves(self, runs: Sequence[Trace], allowance: float = 0.0) -> Floats:
        """Return the best valid value after each evaluation, a row for each run."""
        curves = np.array([run.best_so_far(allowance) for run in runs])
        return np.where(np.isfinite(curves), curves, self.placeholder)

    def values(self, runs: Sequence[Trace], allowance: float = 0.0) -> Floats:
        """Return the best valid value at each checkpoint, a row for each run."""
        return self.curves(runs, allowance)[:, np.array(self.checkpoints) - 1]


FIGURES = {
    "figure2": Figure(
        "toy+known",
        (25, 50, 100),
        placeholder=2.0,
        decimals=4,
        published={
            "EI": (0.866, 0.775, 0.602, 0.715, 0.658, 0.602, 0.610, 0.602, 0.600),
            "EI-nomax": (0.906, 0.770, 0.603, 0.715, 0.633, 0.601, 0.613, 0.601, 0.600),
            "EY": (1.052, 0.854, 0.603, 0.779, 0.653, 0.601, 0.607, 0.601, 0.600),
            "EY-nomax": (1.042, 0.796, 0.603, 0.743, 0.634, 0.603, 0.606, 0.600, 0.600),
            "SANN": (1.013, 0.940, 0.855, 0.837, 0.771, 0.716, 0.648, 0.630, 0.612),
            "MADS-AL": (1.070, 0.979, 0.908, 0.789, 0.728, 0.709, 0.600, 0.600, 0.600),
            "AsyEnt": (0.825, 0.761, 0.758, 0.733, 0.680, 0.677, 0.610, 0.601, 0.600),
            "MADS": (1.056, 0.886, 0.863, 0.793, 0.697, 0.673, 0.608, 0.600, 0.599),
            "model": (1.064, 0.861, 0.750, 0.775, 0.667, 0.621, 0.600, 0.599, 0.599),
        },
    ),
    "figure5": Figure(
        "lockwood",
        (100, 200, 500),
        placeholder=60_000.0,
        decimals=0,
        published={
            "EI": (37584, 28698, 25695, 31048, 26714, 24936, 27054, 25119, 24196),
            "EI-nomax": (43267, 28875, 25909, 30874, 26333, 25032, 26506, 24367, 24226),
            "EY": (36554, 32770, 27362, 30701, 27721, 25359, 25677, 24492, 24100),
            "EY-nomax": (36446, 29690, 26220, 29199, 26493, 24954, 25185, 24487, 24128),
            "SANN": (43928, 35456, 30920, 35219, 31777, 29375, 28766, 27238, 26824),
            "MADS-AL": (60000, 49020, 32663, 40474, 32162, 28479, 30776, 26358, 24102),
            "AsyEnt": (49030, 29079, 27445, 43194, 27860, 26500, 37483, 26681, 25377),
            "MADS": (60000, 60000, 60000, 44694, 39157, 35931, 30023, 26591, 23571),
            "model": (60000, 60000, 35730, 36378, 34994, 30304, 25912, 25164, 24939),
        },
        published_best=23_026.0,
    ),
}


def standard_error(values: Floats) -> Floats:
    """Return the standard error of the mean of each column."""
    return np.asarray(values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def figure_tables(figure: Figure, results: Results) -> str:
    """Return the figure's table in sections, with the paper's numbers in brackets."""
    header = ["solver", "runs", *(f"n = {n}" for n in figure.checkpoints)]
    sections = ["Mean", "95% quantile", "5% quantile"]
    if figure.published_best:
        sections.insert(1, "Mean above each model's best")
    rows = list(_rows(figure, results))
    parts = ["The best valid value, ± one standard error. The paper's figures are in brackets."]
    for section in sections:
        body = [
            [label, str(len(values)), *_cells(figure, section, solver, values)]
            for label, solver, values in rows
        ]
        parts.append(f"### {section}\n\n{table(header, body)}")
    return "\n\n".join(parts)


def _rows(figure: Figure, results: Results) -> Iterator[tuple[str, str, Floats]]:
    """Yield each row's label, the solver whose published numbers go with it, and its values."""
    for solver in FIGURE_SOLVERS:
        if not (runs := results.runs(solver, figure.problem)):
            continue
        if allowance := figure.allowance(solver):
            yield solver, "", figure.values(runs)
            yield f"{solver}, with allowance", solver, figure.values(runs, allowance)
        else:
            yield solver, solver, figure.values(runs)


def _cells(figure: Figure, section: str, solver: str, values: Floats) -> list[str]:
    digits = f".{figure.decimals}f"
    if section.endswith("quantile"):
        level = 0.95 if section.startswith("95") else 0.05
        ours = [f"{value:{digits}}" for value in np.quantile(values, level, axis=0)]
        theirs = [f"{value:g}" for value in figure.published_values(solver, section)]
    elif section == "Mean":
        ours = _means(values, digits)
        theirs = [f"{value:g}" for value in figure.published_values(solver)]
    else:
        ours = _means(values / PROBLEMS[figure.problem].optimum - 1, ".1%")
        theirs = [f"{v / figure.published_best - 1:.1%}" for v in figure.published_values(solver)]
    return [f"{a} ({b})" for a, b in zip(ours, theirs, strict=True)] if theirs else ours


def _means(values: Floats, style: str) -> list[str]:
    return [mean_text(column.tolist(), style) for column in values.T]
