"""Solvers side by side on problems with several objectives."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from skal._utils.pareto import hypervolume
from skal._utils.types import Floats
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._problems.trade_offs import TradeOff
from skal.benchmark._records import Trace
from skal.benchmark._report.comparison import seconds_text
from skal.benchmark._report.markdown import Cell


def valid_objectives(run: Trace) -> Floats:
    """Return the objectives of a run's valid points, a row each."""
    return np.array(run.objectives)[np.array(run.violations) <= 0]


def _median_share(runs: Sequence[Trace]) -> str:
    """Over several problems, this is the mean of their medians."""
    shares = defaultdict(list)
    for run in runs:
        problem = PROBLEMS[run.problem]
        assert isinstance(problem, TradeOff)
        shares[run.problem].append(
            hypervolume(valid_objectives(run), np.array(problem.reference)) / problem.optimum
        )
    return f"{np.mean([np.median(each) for each in shares.values()]):.2%}"


FRONTS: dict[str, Cell] = {
    "Median share of the hypervolume": _median_share,
    "Runs": lambda runs: str(len(runs)),
    "Processor seconds a run": seconds_text,
}
