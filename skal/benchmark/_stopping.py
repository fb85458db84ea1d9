"""Evaluation of the stopping rule: it is queried after every batch, and the run goes on."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import iqr
from threadpoolctl import threadpool_limits

import skal
from skal.benchmark._oracles import ProblemOracle, ScreenOracle
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._problems.variants import sample_outputs
from skal.benchmark._records import Results
from skal.benchmark._screens import BATCH, TASKS, load_screen
from skal.benchmark._solvers import ours


class _SimulatedCampaign(NamedTuple):
    optimizer: skal.AugLagOptimizer
    budget: int
    run_a_batch: Callable[[], None]
    #: How far a point's true objective is above the optimum, in interquartile ranges of the
    #: objective. It is infinite if the point is not truly valid.
    regret: Callable[[Any], float]


def measure_advice(
    results: Results, problems: Sequence[str], seeds: range, n_jobs: int, tables: Path | None
) -> None:
    """Run and store a campaign for each problem and seed that lacks one."""
    measured = results.measurement("advice")
    missing = [
        (name, seed)
        for seed in seeds
        for name in problems
        if str(seed) not in measured.get(name, {})
    ]
    outcomes = Parallel(n_jobs, return_as="generator")(
        delayed(track_advice)(name, seed, tables) for name, seed in missing
    )
    for (name, seed), outcome in zip(missing, outcomes, strict=True):
        measured.setdefault(name, {})[str(seed)] = outcome
        results.store_measurement("advice", measured)


def track_advice(name: str, seed: int, tables: Path | None = None) -> dict[str, float]:
    """Return the answer's regret at the end, and at the first advice to stop if there was one."""
    optimizer, budget, run_a_batch, regret = (
        _on_screen(name, seed, tables) if name in TASKS else _on_problem(name, seed)
    )
    outcome: dict[str, float] = {}
    with threadpool_limits(1):
        for spent in range(BATCH, budget + 1, BATCH):
            run_a_batch()
            if not outcome and optimizer.explain().advice == "stop":
                outcome = {"at stop": regret(optimizer.result_.x), "saved": 1 - spent / budget}
        return outcome | {"at end": regret(optimizer.result_.x)}


def _on_problem(name: str, seed: int) -> _SimulatedCampaign:
    problem = PROBLEMS[name]
    oracle = ProblemOracle(problem, seed)
    optimizer = skal.AugLagOptimizer(**ours.problem_arguments(oracle))
    scale = iqr(sample_outputs(problem)[:, 0])
    size = BATCH if problem.noise else 1

    def run_a_batch() -> None:
        for _ in range(BATCH // size):
            for x in optimizer.ask(size):
                optimizer.tell(x, ours.reading(oracle, x))

    def regret(x: Any) -> float:
        is_valid = x is not None and problem.is_valid(x)
        return float((problem.objective(x) - problem.optimum) / scale) if is_valid else np.inf

    return _SimulatedCampaign(optimizer, problem.budget, run_a_batch, regret)


def _on_screen(name: str, seed: int, tables: Path | None) -> _SimulatedCampaign:
    screen = load_screen(name, tables)
    oracle = ScreenOracle(screen, seed)
    optimizer = skal.AugLagOptimizer(**ours.screen_arguments(oracle))
    values = np.where(screen.violations <= 0, screen.objectives[:, 0], np.inf)
    regrets = (values - values.min()) / iqr(screen.objectives)

    def run_a_batch() -> None:
        batch = optimizer.ask(BATCH)
        optimizer.tell_many(batch, oracle.run(batch))

    def regret(setting: Any) -> float:
        return np.inf if setting is None else float(regrets[screen.settings.index(setting)])

    return _SimulatedCampaign(optimizer, screen.task.budget, run_a_batch, regret)
