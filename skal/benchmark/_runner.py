"""Run solvers on problems, in parallel, skipping what is already on record."""

import time
import traceback
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import NamedTuple

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import skal
from skal.benchmark._blackbox import Blackbox
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results, Trace
from skal.benchmark._solvers import SOLVERS


class Job(NamedTuple):
    """One run to make."""

    solver: str
    problem: str
    seed: int


def run_all(jobs: Iterable[Job], results: Results, n_jobs: int = 1) -> dict[Job, str]:
    """Run the jobs that `results` lacks, in order. Return the traceback of each that crashed."""
    missing = [job for job in jobs if not results.path(*job).exists()]
    outcomes = Parallel(n_jobs=n_jobs, batch_size=1, return_as="generator")(
        delayed(_run_and_store)(job, results) for job in missing
    )
    crashes = list(tqdm(outcomes, total=len(missing), unit="run", disable=None))
    return {job: crash for job, crash in zip(missing, crashes, strict=True) if crash}


def run_one(job: Job) -> Trace:
    """Run one job, on one thread."""
    solver, problem = SOLVERS[job.solver], PROBLEMS[job.problem]
    blackbox = Blackbox(problem, job.seed)
    _warm_up(job.solver)
    with threadpool_limits(1):
        start = time.process_time()
        solver.solve(blackbox)
        seconds = time.process_time() - start
    return Trace(
        *job,
        points=[x.tolist() for x in blackbox.points],
        objectives=[problem.objective(x) for x in blackbox.points],
        violations=[float(problem.constraints(x).max()) for x in blackbox.points],
        answer=None if blackbox.answer is None else blackbox.answer.tolist(),
        seconds=seconds,
        versions={"skal": skal.__version__}
        | {name: version(name) for name in ("numpy", "scipy", *solver.packages)},
    )


def _run_and_store(job: Job, results: Results) -> str | None:
    try:
        record = run_one(job)
    except Exception:  # One solver's crash must not cost the hours of runs queued behind it.
        return traceback.format_exc()
    results.add(record)
    return None


@cache
def _warm_up(solver: str) -> None:
    """Take a few steps off the clock, so that no run is charged for its solver's imports."""
    with threadpool_limits(1):
        SOLVERS[solver].solve(Blackbox(replace(PROBLEMS["toy+known"], budget=13), seed=0))
