"""Solvers side by side: a row for each problem, and a column for each solver."""

from collections.abc import Callable, Sequence

import numpy as np

from skal._utils.types import Floats
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results, Trace
from skal.benchmark._report.markdown import gap_text, table

SOLVED = 1e-3


def gaps(runs: Sequence[Trace], n: int | None = None) -> Floats:
    """Return each run's gap after `n` evaluations, or at its end; infinite if none was valid."""
    return np.array([PROBLEMS[run.problem].gap(run.best(n)) for run in runs])


def median_gap(runs: Sequence[Trace], share: float = 1.0) -> float:
    """Return the median gap once that share of the budget is spent."""
    return float(np.median(gaps(runs, int(share * PROBLEMS[runs[0].problem].budget))))


def mean_seconds(runs: Sequence[Trace]) -> float:
    """Return the mean processor time of a run."""
    return float(np.mean([run.seconds for run in runs]))


_CELLS: dict[str, Callable[[Sequence[Trace]], str]] = {
    "Median gap at the full budget": lambda runs: gap_text(median_gap(runs)),
    "Median gap at half the budget": lambda runs: gap_text(median_gap(runs, 0.5)),
    "Runs that end within 1e-3": lambda runs: f"{np.sum(gaps(runs) <= SOLVED)} of {len(runs)}",
    "Processor seconds a run": lambda runs: f"{mean_seconds(runs):.2f}",
}


def comparison(results: Results, solvers: Sequence[str], problems: Sequence[str]) -> str:
    """Return the tables of gaps, successes and times."""
    grid = {name: [results.runs(solver, name) for solver in solvers] for name in problems}
    sections = []
    for title, cell in _CELLS.items():
        rows = [[name, *(cell(runs) if runs else "" for runs in grid[name])] for name in problems]
        sections.append(f"### {title}\n\n{table(['problem', *solvers], rows)}")
    return "\n\n".join(sections)
