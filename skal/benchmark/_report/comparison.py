"""Solvers side by side on problems with one objective."""

from collections.abc import Sequence

import numpy as np

from skal._utils.types import Floats
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Trace
from skal.benchmark._report.markdown import Cell, count_text, gap_text, mean_text

SOLVED = 1e-3


def gaps(runs: Sequence[Trace], n: int | None = None) -> Floats:
    """Return each run's gap after `n` evaluations, or at its end; infinite if none was valid."""
    return np.array([PROBLEMS[run.problem].gap(run.best(n)) for run in runs])


def median_gap(runs: Sequence[Trace], share: float = 1.0) -> float:
    """Return the median gap once that share of the budget is spent."""
    return float(
        np.median([gaps([run], int(share * PROBLEMS[run.problem].budget)) for run in runs])
    )


def mean_seconds(runs: Sequence[Trace]) -> float:
    """Return the mean processor time of a run."""
    return float(np.mean([run.seconds for run in runs]))


def seconds_text(runs: Sequence[Trace]) -> str:
    """Return the mean processor time of a run, as text."""
    return f"{mean_seconds(runs):.2f}"


def _median_to_solve(runs: Sequence[Trace]) -> str:
    needed = []
    for run in runs:
        problem = PROBLEMS[run.problem]
        solved = [problem.gap(best) <= SOLVED for best in run.best_so_far()]
        needed.append(solved.index(True) + 1 if solved[-1] else np.inf)
    return f"{np.median(needed):g}".replace("inf", "over budget")


def _valid_answers(runs: Sequence[Trace]) -> list[bool]:
    return [run.answer is not None and PROBLEMS[run.problem].is_valid(run.answer) for run in runs]


def _mean_gap_of_answers(runs: Sequence[Trace]) -> str:
    answer_gaps = [
        PROBLEMS[run.problem].gap(PROBLEMS[run.problem].objective(run.answer))
        for run, valid in zip(runs, _valid_answers(runs), strict=True)
        if valid and run.answer
    ]
    return mean_text(answer_gaps, ".3f") if answer_gaps else "none valid"


EXACT: dict[str, Cell] = {
    "Median gap at the full budget": lambda runs: gap_text(median_gap(runs)),
    "Median gap at half the budget": lambda runs: gap_text(median_gap(runs, 0.5)),
    "Runs that end within 1e-3": lambda runs: count_text(gaps(runs) <= SOLVED),
    "Median evaluations to come within 1e-3": _median_to_solve,
    "Runs that find a valid point": lambda runs: count_text(np.isfinite(gaps(runs))),
    "Processor seconds a run": seconds_text,
}

NOISY: dict[str, Cell] = {
    "Answers that are truly valid": lambda runs: count_text(_valid_answers(runs)),
    "Mean gap of the valid answers": _mean_gap_of_answers,
}
