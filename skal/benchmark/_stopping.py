"""Evaluation of the stopping rule: it is queried after every batch, and the run goes on.

Under noise, `min_gain` is the noise's standard deviation, and the test for drift is scored too.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import iqr
from threadpoolctl import threadpool_limits

import skal
from skal._utils.types import Floats
from skal.benchmark._oracles import ProblemOracle, ScreenOracle
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._problems.variants import sample_outputs
from skal.benchmark._records import Results
from skal.benchmark._screens import BATCH, TASKS, load_screen
from skal.benchmark._solvers import ours
from skal.benchmark._suites import NEGLIGIBLE, NOISY

# In standard deviations of the noise: the batches' offsets, and a drift from first run to last.
_OFFSET_STD, _DRIFT = 3.0, 5.0

Points = Sequence[Sequence[float]]


class _SimulatedCampaign(NamedTuple):
    optimizer: skal.AugLagOptimizer
    budget: int
    run_a_batch: Callable[[], None]
    #: How far a point's true objective is above the optimum, in interquartile ranges of the
    #: objective. It is infinite if the point is not truly valid.
    regret: Callable[[Any], float]
    #: The least gain that is worth going on for, in the same unit.
    tolerance: float = NEGLIGIBLE


def measure_advice(
    results: Results, problems: Sequence[str], seeds: range, n_jobs: int, tables: Path | None
) -> None:
    """Run and store a campaign for each problem and seed that lacks one.

    The advice changes no suggestion, so a stored campaign of the suite `noisy` is replayed.
    """
    stored = {
        (name, trace.seed): trace.points
        for name in set(problems).intersection(NOISY)
        for trace in results.runs("skal-batch5", name)
    }
    measured = results.measurement("advice")
    missing = [
        (name, seed)
        for seed in seeds
        for name in problems
        if str(seed) not in measured.get(name, {})
    ]
    outcomes = Parallel(n_jobs, return_as="generator")(
        delayed(track_advice)(name, seed, tables, stored.get((name, seed), ()))
        for name, seed in missing
    )
    for (name, seed), outcome in zip(missing, outcomes, strict=True):
        measured.setdefault(name, {})[str(seed)] = outcome
        results.store_measurement("advice", measured)


def track_advice(
    name: str, seed: int, tables: Path | None = None, points: Points = ()
) -> dict[str, float]:
    """Return the answer's regret at the end, and at the first advice to stop if there was one."""
    optimizer, budget, run_a_batch, regret, tolerance = (
        _on_screen(name, seed, tables) if name in TASKS else _on_problem(name, seed, points)
    )
    outcome: dict[str, float] = {}
    alarms = []
    with threadpool_limits(1):
        for spent in range(BATCH, budget + 1, BATCH):
            run_a_batch()
            if optimizer.noisy:
                alarms.append(any("drift" in each for each in optimizer.explain().noise.values()))
            if not outcome and optimizer.explain().advice == "stop":
                outcome = {"at stop": regret(optimizer.result_.x), "saved": 1 - spent / budget}
        if optimizer.noisy:
            outcome |= {"ever an alarm": any(alarms), "share of alarms": float(np.mean(alarms))}
            outcome |= _detections(name, seed, [run.x for run in optimizer.history_])
        return outcome | {"at end": regret(optimizer.result_.x), "tolerance": tolerance}


def _detections(name: str, seed: int, points: Points) -> dict[str, bool]:
    """Disturb the objective's readings at a campaign's points, and see whether that is noticed."""
    batches = np.arange(len(points)) // BATCH
    offsets = np.random.default_rng(seed).normal(0, _OFFSET_STD, len(points))[batches]

    def is_found(errors: Floats, extras: list[dict[str, int]] | None) -> bool:
        oracle = ProblemOracle(PROBLEMS[name], seed)
        optimizer = skal.AugLagOptimizer(**ours.problem_arguments(oracle))
        Y = np.array([oracle.measure(np.asarray(x)) for x in points])
        Y[:, 0] += _objective_noise(oracle) * errors
        optimizer.tell_many(points, Y, extras=extras)
        return "drift" in optimizer.explain().noise.get("f", ())

    return {
        "offsets found": is_found(offsets, [{"batch": batch} for batch in batches.tolist()]),
        "drift found": is_found(np.linspace(0, _DRIFT, len(points)), None),
    }


def _objective_noise(oracle: ProblemOracle) -> float:
    noise = oracle.problem.noise
    return noise[0] if isinstance(noise, tuple) else 0.0


def _on_problem(name: str, seed: int, points: Points) -> _SimulatedCampaign:
    problem = PROBLEMS[name]
    oracle = ProblemOracle(problem, seed)
    min_gain = _objective_noise(oracle) or None
    optimizer = skal.AugLagOptimizer(**ours.problem_arguments(oracle), min_gain=min_gain)
    scale = iqr(sample_outputs(problem)[:, 0])
    size = BATCH if problem.noise else 1

    def run_a_batch() -> None:
        for _ in range(BATCH // size):
            n = len(oracle.points)
            for x in list(np.array(points[n : n + size])) or optimizer.ask(size):
                optimizer.tell(x, ours.reading(oracle, x), extras={"batch": n // BATCH})

    def regret(x: Any) -> float:
        is_valid = x is not None and problem.is_valid(x)
        return float((problem.objective(x) - problem.optimum) / scale) if is_valid else np.inf

    tolerance = float(min_gain / scale) if min_gain else NEGLIGIBLE
    return _SimulatedCampaign(optimizer, problem.budget, run_a_batch, regret, tolerance)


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
