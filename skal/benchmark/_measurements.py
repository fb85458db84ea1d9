"""Timings of skal alone: the cost of an ask, and the speed-up from parallel workers."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import skal
from skal._utils.types import Floats
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results

#: Stored runs, and the steps timed from there. A hundred steps add a tenth to 1,000 runs, which
#: is when a model of all of them would be refitted.
HISTORY_STEPS = {100: 40, 1_000: 100, 10_000: 100}
N_WORKERS = 8


def measure_scaling(results: Results) -> None:
    """Time asks at each size of history, in a new process so that its peak memory is its own."""
    measured = results.measurement("scaling")
    for n_stored, n_steps in HISTORY_STEPS.items():
        if str(n_stored) not in measured:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                measured[str(n_stored)] = pool.submit(ask_cost, n_stored, n_steps).result()
            results.store_measurement("scaling", measured)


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


def measure_workers(results: Results, seeds: range, n_jobs: int) -> None:
    """Find the speed-up of eight workers for each seed that lacks one."""
    measured = results.measurement("workers")
    missing = [seed for seed in seeds if str(seed) not in measured]
    speedups = Parallel(n_jobs, return_as="generator")(delayed(speedup)(seed) for seed in missing)
    for seed, value in zip(missing, speedups, strict=True):
        measured[str(seed)] = value
        results.store_measurement("workers", measured)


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
