"""What the tables show of a solver's runs: optimality gaps, hypervolumes, and hits on screens."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from itertools import islice
from pathlib import Path

import numpy as np

from skal._utils.pareto import hypervolume
from skal._utils.types import Floats
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._problems.trade_offs import TradeOff
from skal.benchmark._records import Trace
from skal.benchmark._report.markdown import Cell, count_text, gap_text, mean_text
from skal.benchmark._screens import BATCH, TASKS, load_screen

SOLVED = 1e-3
_MAX_DRAWS, _VALID_DRAWS = 50_000, 4_000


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


def way_to_go(run: Trace) -> float:
    """Return the answer's distance from the optimum, as a share of the median valid setting's.

    An invalid answer counts by its distance too, on whichever side it lies. No answer counts as 1.
    """
    problem = PROBLEMS[run.problem]
    if run.answer is None:
        return 1.0
    whole_way = _median_valid_objective(run.problem) - problem.optimum
    return abs(problem.objective(run.answer) - problem.optimum) / whole_way


@cache
def _median_valid_objective(name: str) -> float:
    """Estimate it from random settings. It is NaN if none of them is valid."""
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    lower, upper = np.transpose(problem.bounds)
    X = rng.uniform(lower, upper, (_MAX_DRAWS, len(lower)))
    values = [problem.objective(x) for x in islice(filter(problem.is_valid, X), _VALID_DRAWS)]
    return float(np.median(values)) if values else np.nan


def _mean_way_to_go(runs: Sequence[Trace]) -> str:
    """Over several problems, this is the mean of their means, with its stratified error."""
    shares = defaultdict(list)
    for run in runs:
        shares[run.problem].append(way_to_go(run))
    mean = np.mean([np.mean(each) for each in shares.values()])
    if np.isnan(mean):
        return "no valid setting drawn"
    if min(map(len, shares.values())) == 1:
        return f"{mean:.3f}"
    variance = sum(np.var(each, ddof=1) / len(each) for each in shares.values())
    return f"{mean:.3f} ± {np.sqrt(variance) / len(shares):.3f}"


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
    "Share of the way to the optimum that the answer has still to go": _mean_way_to_go,
}


def valid_objectives(run: Trace) -> Floats:
    """Return the objectives of a run's valid points, a row each."""
    return np.array(run.objectives)[np.array(run.violations) <= 0]


def _median_hypervolume(runs: Sequence[Trace]) -> str:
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
    "Median share of the hypervolume": _median_hypervolume,
    "Runs": lambda runs: str(len(runs)),
    "Processor seconds a run": seconds_text,
}


_CHECKPOINTS = (20, 30, 50)


def screen_cells(name: str, tables: Path | None) -> dict[str, Cell]:
    """Return what is shown of the task `name`."""
    task = TASKS[name]
    if task.ends_at_first_hit:
        measures = {
            "Per cent that hit by 20 / 30 / 50 experiments": _hit_rates,
            "Mean experiments spent, in whole batches": _experiments,
        }
    elif task.replicated:
        measures = {"Mean true value of the answer": _true_answer_value}
    else:
        measures = {"Mean share of the table's hypervolume": _screen_hypervolume}
    cells: dict[str, Cell] = {
        title: partial(measure, tables=tables) for title, measure in measures.items()
    }
    return cells | {
        "Runs": lambda runs: str(len(runs)),
        "Processor seconds a batch": _seconds_per_batch,
    }


def _hit_rates(runs: Sequence[Trace], tables: Path | None) -> str:
    hit = [
        [run.best(n) <= load_screen(run.problem, tables).hit_threshold for n in _CHECKPOINTS]
        for run in runs
    ]
    return " / ".join(f"{100 * share:.0f}" for share in np.mean(hit, axis=0))


def _experiments(runs: Sequence[Trace], tables: Path | None) -> str:
    return mean_text([len(run.points) for run in runs], ".1f")


def _true_answer_value(runs: Sequence[Trace], tables: Path | None) -> str:
    values = [
        load_screen(run.problem, tables).means[int(run.answer[0]), 0] for run in runs if run.answer
    ]
    return mean_text(values, ".2f")


def _screen_hypervolume(runs: Sequence[Trace], tables: Path | None) -> str:
    """The reference point is the table's worst value of each objective."""
    table = load_screen(runs[0].problem, tables).objectives
    reference = table.max(axis=0)
    whole = hypervolume(table, reference)
    return mean_text([hypervolume(valid_objectives(run), reference) / whole for run in runs], ".1%")


def _seconds_per_batch(runs: Sequence[Trace]) -> str:
    n_batches = sum(len(run.points) for run in runs) / BATCH
    return f"{sum(run.seconds for run in runs) / n_batches:.3f}"
