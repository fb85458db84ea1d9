"""Run solvers on problems, in parallel, skipping the runs that are already stored."""

import time
import traceback
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import skal
from skal._utils.types import Floats
from skal.benchmark._oracles import ProblemOracle, ScreenOracle
from skal.benchmark._problems import PROBLEMS, BenchmarkProblem
from skal.benchmark._problems.base import NO_VALUE
from skal.benchmark._problems.trade_offs import TRADE_OFFS
from skal.benchmark._records import Results, Trace
from skal.benchmark._screens import TASKS, ScreenTable, load_screen
from skal.benchmark._solvers import SOLVERS

_Oracle = TypeVar("_Oracle", ProblemOracle, ScreenOracle)
_warmed_up: set[object] = set()


class Job(NamedTuple):
    """One run of a solver on a problem."""

    solver: str
    problem: str
    seed: int

    @property
    def is_possible(self) -> bool:
        """Whether the solver takes this kind of problem."""
        solver = SOLVERS[self.solver]
        if self.problem in TASKS:
            return solver.screen is not None
        return solver.multi_objective if self.problem in TRADE_OFFS else solver.solve is not None


def run_all(
    jobs: Iterable[Job], results: Results, n_jobs: int = 1, tables: Path | None = None
) -> dict[Job, str]:
    """Run the jobs that `results` lacks, in order. Return the traceback of each that crashed."""
    missing = [job for job in jobs if not results.path(*job).exists()]
    outcomes = Parallel(n_jobs=n_jobs, batch_size=1, return_as="generator")(
        delayed(_run_and_store)(job, results, tables) for job in missing
    )
    crashes = list(tqdm(outcomes, total=len(missing), unit="run", disable=None))
    return {job: crash for job, crash in zip(missing, crashes, strict=True) if crash}


def run_one(job: Job, tables: Path | None = None) -> Trace:
    """Run one job, on one thread. A screen's table is read from the folder `tables`."""
    if job.problem in TASKS:
        return _run_on_screen(job, load_screen(job.problem, tables))
    return _run_on_problem(job, PROBLEMS[job.problem])


def _run_on_problem(job: Job, problem: BenchmarkProblem) -> Trace:
    solve = SOLVERS[job.solver].solve
    assert solve is not None
    oracle = ProblemOracle(problem, job.seed)
    warm_up = ProblemOracle(replace(PROBLEMS["toy+known"], budget=13), seed=0)
    seconds = _cpu_time(solve, oracle, warm_up) - oracle.seconds
    objectives, others = np.hsplit(np.array(oracle.true_outputs), [problem.n_objectives])
    violations = np.array([problem.as_inequalities(row).max() if row.size else 0 for row in others])
    return Trace(
        *job,
        points=[x.tolist() for x in oracle.points],
        objectives=_as_lists(objectives),
        violations=np.where((objectives < NO_VALUE).all(axis=1), violations, np.nan).tolist(),
        answer=None if oracle.answer is None else oracle.answer.tolist(),
        seconds=seconds,
        versions=_versions(job.solver),
    )


def _run_on_screen(job: Job, screen: ScreenTable) -> Trace:
    campaign = SOLVERS[job.solver].screen
    assert campaign is not None
    oracle = ScreenOracle(screen, job.seed)
    warm_up = ScreenOracle(replace(screen, task=replace(screen.task, budget=10)), seed=0)
    seconds = _cpu_time(campaign, oracle, warm_up)
    return Trace(
        *job,
        points=[[row] for row in oracle.rows],
        objectives=_as_lists(screen.objectives[oracle.rows]),
        violations=screen.violations[oracle.rows].tolist(),
        answer=[oracle.answered_row()] if screen.task.replicated else None,
        seconds=seconds,
        versions=_versions(job.solver),
    )


def _run_and_store(job: Job, results: Results, tables: Path | None) -> str | None:
    try:
        trace = run_one(job, tables)
    except Exception:  # One solver's crash must not cost the hours of runs queued behind it.
        return traceback.format_exc()
    results.add(trace)
    return None


def _cpu_time(solve: Callable[[_Oracle], None], oracle: _Oracle, warm_up: _Oracle) -> float:
    """Return the processor time of a run. A warm-up run first loads the solver's imports."""
    with threadpool_limits(1):
        if solve not in _warmed_up:
            solve(warm_up)
            _warmed_up.add(solve)
    with threadpool_limits(1):  # Again, for the libraries that the warm-up loaded.
        start = time.process_time()
        solve(oracle)
        return time.process_time() - start


def _as_lists(objectives: Floats) -> list[float] | list[list[float]]:
    return list((objectives if objectives.shape[1] > 1 else objectives[:, 0]).tolist())


@cache
def _versions(solver: str) -> dict[str, str]:
    packages = ("numpy", "scipy", *SOLVERS[solver].packages)
    return {"skal": skal.__version__} | {name: version(name) for name in packages}
