"""Timings of skal alone: the cost of an ask, and the speed-up from parallel workers."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import skal
from skal._utils.types import Floats
from skal.benchmark._oracles import ProblemOracle
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results
from skal.benchmark._solvers import ours

#: Stored runs, and the steps timed from there. A hundred steps add a tenth to 1,000 runs, which
#: is when a model of all of them would be refitted.
HISTORY_STEPS = {100: 40, 1_000: 100, 10_000: 100}
N_WORKERS = 8


def measure_missing(
    results: Results, name: str, tasks: Mapping[str, Callable[[], Any]], n_jobs: int
) -> None:
    """Run the tasks whose keys the measurement lacks, and store each outcome as it comes."""
    measured = results.measurement(name)
    missing = [key for key in tasks if key not in measured]
    outcomes = Parallel(n_jobs, return_as="generator")(delayed(tasks[key])() for key in missing)
    for key, outcome in zip(missing, outcomes, strict=True):
        measured[key] = outcome
        results.store_measurement(name, measured)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure_scaling(results: Results) -> None:
    """Time asks at each size of history."""
    tasks = {
        str(n_stored): partial(in_new_process, ask_cost, n_stored, n_steps)
        for n_stored, n_steps in HISTORY_STEPS.items()
    }
    measure_missing(results, "scaling", tasks, n_jobs=1)


def ask_cost(n_stored: int, n_steps: int) -> dict[str, float]:
    """Time ask and tell on g07's first five constraints, after `n_stored` random runs."""
    problem = PROBLEMS["g07"]
    optimizer = skal.AugLagOptimizer(problem.bounds, random_state=0)

    def reading(x: Floats) -> Floats:
        return problem.outputs(x)[:6]

    def step() -> float:
        start = time.process_time()
        x = optimizer.ask()
        optimizer.tell(x, reading(x))
        return time.process_time() - start

    X = np.random.default_rng(0).uniform(-10, 10, (n_stored, len(problem.bounds)))
    optimizer.tell_many(X, [reading(x) for x in X])
    with threadpool_limits(1):
        first, *later = (step() for _ in range(1 + n_steps))
    return {"first": first, "mean": float(np.mean(later)), "bytes": _peak_memory()}


def noisy_history_cost(n_stored: int, seed: int) -> dict[str, float]:
    """Time a first ask on noisy records of hartmann6, and find the error of its forecasts."""
    oracle = ProblemOracle(replace(PROBLEMS["hartmann6+noisy"], budget=n_stored + 1), seed)
    optimizer = skal.AugLagOptimizer(**ours.problem_arguments(oracle))
    X, unseen = np.split(oracle.rng.random((n_stored + 300, oracle.n_dims)), [n_stored])
    optimizer.tell_many(X, [ours.reading(oracle, x) for x in X])
    with threadpool_limits(1):
        start = time.process_time()
        optimizer.ask()
        cost = {"first": time.process_time() - start, "bytes": _peak_memory()}
        truth = np.array([oracle.problem.objective(x) for x in unseen])
        errors = np.asarray(optimizer.predict(unseen))[:, 0] - truth
    return cost | {"error": float(np.sqrt(np.mean(errors**2)) / truth.std())}


def measure_workers(results: Results, seeds: range, n_jobs: int) -> None:
    """Find the speed-up of eight workers for each seed that lacks one."""
    measure_missing(results, "workers", {str(s): partial(speedup, s) for s in seeds}, n_jobs)


def speedup(seed: int, n_evals: int = 100, delays: tuple[float, float] = (1, 3)) -> float:
    """Return the time that a sleeping toy problem slept in all, over the time that fit took.

    One worker cannot finish in less than that sum, so this understates the gain.
    """
    problem, rng = PROBLEMS["toy"], np.random.default_rng(seed)
    slept = []

    def blackbox(x: Floats) -> Floats:
        delay = rng.uniform(*delays)
        time.sleep(delay)
        slept.append(delay)
        return problem.outputs(x)

    optimizer = skal.AugLagOptimizer(
        problem.bounds, max_evals=n_evals, n_jobs=N_WORKERS, random_state=seed
    )
    start = time.perf_counter()
    with ThreadPoolExecutor(N_WORKERS) as executor:
        optimizer.fit(blackbox, executor=executor)
    return float(sum(slept) / (time.perf_counter() - start))


def _peak_memory() -> float:
    if sys.platform == "win32":
        return float("nan")
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
