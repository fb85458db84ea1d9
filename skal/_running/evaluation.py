"""Running a blackbox: here, through joblib, or on an executor."""

import sys
import traceback
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

from skal._running.folders import spares
from skal._running.packing import PackedError
from skal._utils.interrupts import uninterrupted
from skal._utils.types import Point

Catch: TypeAlias = tuple[type[Exception], ...]


@dataclass(frozen=True)
class Failure:
    """What a blackbox may return in place of None, to say why the run failed.

    A `suspect` failure points to a wrong set-up. It stops the fit unless some run has worked.
    A `fatal` one always does: the run did work, and the set-up does not say how to read it.
    """

    note: str
    suspect: bool = False
    fatal: bool = False


class Outcome(NamedTuple):
    """What came of one evaluation: a value, or else an error."""

    run: int
    value: Any = None
    error: BaseException | None = None
    #: The error's traceback as text, which survives the way back from another process.
    trace: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        error = None if self.error is None else PackedError(self.error)
        return Outcome, (self.run, self.value, error, self.trace)


class Work(Protocol):
    """The source of points and the sink of outcomes. It keeps errors to raise at the end."""

    def take(self, n: int) -> list[tuple[int, Point]]:
        """Return at most `n` ids and points; none if no more are to be started now."""

    def deliver(self, outcome: Outcome) -> None:
        """Record an outcome."""

    def interrupt(self) -> None:
        """Start no more runs, because of Ctrl-C."""


def evaluate(blackbox: Callable[[Point], Any], catch: Catch, run: int, x: Point) -> Outcome:
    """Call the blackbox. An error is returned, as raising it would abort the rest of a batch."""
    try:
        return Outcome(run, blackbox(x))
    except catch as error:
        return Outcome(run, _failure(error))
    except BaseException as error:
        return Outcome(run, error=error, trace=traceback.format_exc())


def work_through(
    work: Work,
    blackbox: Callable[[Point], Any],
    *,
    catch: Catch,
    n_jobs: int | None,
    executor: Executor | None,
) -> None:
    """Evaluate until `work` has no more points, and deliver every outcome."""
    from joblib import effective_n_jobs

    task = partial(evaluate, blackbox, catch)
    try:
        if executor is None and effective_n_jobs(n_jobs) == 1:
            while runs := work.take(1):
                work.deliver(task(*runs[0]))
            return
        with uninterrupted(partial(_wind_down, work)):
            if executor is None:
                _in_batches(work, task, n_jobs)
            else:
                _asynchronously(work, task, executor, _n_workers(executor, n_jobs), catch)
    finally:
        spares.discard()


def _in_batches(work: Work, task: Callable[..., Outcome], n_jobs: int | None) -> None:
    from joblib import Parallel, delayed, effective_n_jobs

    pool = partial(Parallel, n_jobs=n_jobs, batch_size=1, pre_dispatch="all")
    try:
        parallel = pool(return_as="generator_unordered")
    except ValueError:  # The "multiprocessing" backend can only return a whole batch.
        parallel = pool()
    with parallel:
        while runs := work.take(effective_n_jobs(n_jobs)):
            for outcome in parallel(delayed(task)(*run) for run in runs):
                work.deliver(outcome)


def _asynchronously(
    work: Work, task: Callable[..., Outcome], executor: Executor, n_workers: int, catch: Catch
) -> None:
    running: dict[Future[Outcome], int] = {}

    def start_more() -> None:
        while len(running) < n_workers and (runs := work.take(n_workers - len(running))):
            for run, x in runs:
                try:
                    # The id also keeps Dask from taking replicates for one and the same task.
                    running[executor.submit(task, run, x)] = run
                except Exception as error:
                    work.deliver(Outcome(run, error=error))

    def collect() -> None:
        for future in [future for future in running if future.done()]:
            work.deliver(_outcome(future, running[future], catch))
            del running[future]

    try:
        start_more()
        while running:
            wait(running, timeout=1, return_when=FIRST_COMPLETED)  # Untimed, Windows misses Ctrl-C.
            if any(future.done() for future in running):
                collect()
                start_more()
    finally:
        collect()
        for future in running:
            future.cancel()


def _outcome(future: Future[Outcome], run: int, catch: Catch) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        # This is the executor's fault and not the blackbox's. Were `catch=Exception` to cover it,
        # a broken pool would spend the whole budget on failures.
        return Outcome(run, _failure(error)) if type(error) in catch else Outcome(run, error=error)


def _n_workers(executor: Executor, n_jobs: int | None) -> int:
    """Say how many runs to keep going. `Executor` has no way to ask, so this is a best guess."""
    from joblib import cpu_count

    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    if type(executor).__module__.startswith("distributed."):
        with suppress(ValueError):  # There is no current client.
            return (
                int(sum(sys.modules["distributed"].get_client().nthreads().values())) or cpu_count()
            )
    # The standard library's pools keep their size here, and offer no other way to it.
    return int(getattr(executor, "_max_workers", None) or cpu_count())


def _wind_down(work: Work) -> None:
    work.interrupt()
    print("\nWaiting for the running evaluations. Ctrl-C again abandons them.", file=sys.stderr)


def _failure(error: Exception) -> Failure:
    return Failure(f"{type(error).__name__}: {error}")
