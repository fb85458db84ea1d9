"""Running a blackbox: serially, through joblib, or on an executor."""

import sys
import time
import traceback
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

from skal._running.folders import cache
from skal._running.pickling import PicklableError
from skal._utils.interrupts import uninterrupted
from skal._utils.types import Point

Catch: TypeAlias = tuple[type[Exception], ...]

_BACK_OFF_POLL = 0.05
#: The id of the run being evaluated. A `Command` finds it here even inside a user's function.
current_run: ContextVar[int | None] = ContextVar("current_run", default=None)


@dataclass(frozen=True)
class Failure:
    """What a blackbox may return in place of None, to say why the run failed.

    Attributes
    ----------
    note : str
        Stored with the run.
    suspect : bool
        A configuration error is likely. The fit stops, unless some run has succeeded.
    fatal : bool
        The output cannot be parsed as configured. The fit stops, and the run stays pending.
    retry : bool
        A transient fault, unrelated to the setting. The run is retried with back-off.
    killed : bool
        Killed from outside. Retried only a few times, as the setting may exhaust the memory.
    """

    note: str
    suspect: bool = False
    fatal: bool = False
    retry: bool = False
    killed: bool = False


class Evaluation(NamedTuple):
    """The return value of one call of the blackbox, or the exception that it raised."""

    run: int
    value: Any = None
    error: BaseException | None = None
    #: The error's traceback as text, since traceback objects cannot be pickled.
    trace: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        error = None if self.error is None else PicklableError(self.error)
        return Evaluation, (self.run, self.value, error, self.trace)


class Dispatcher(Protocol):
    """Hands out points and records their evaluations. It defers errors to the end."""

    @property
    def is_waiting(self) -> bool:
        """Whether `take` will have a run after a back-off, though it may have none now."""

    def take(self, n: int) -> list[tuple[int, Point]]:
        """Return at most `n` ids and points; none if no more are to be started now."""

    def deliver(self, evaluation: Evaluation) -> bool:
        """Accept a finished evaluation, and return whether it was stored."""

    def interrupt(self) -> None:
        """Start no more runs, because of Ctrl-C."""


def evaluate(blackbox: Callable[[Point], Any], catch: Catch, run: int, x: Point) -> Evaluation:
    """Call the blackbox. An error is returned, as raising it would abort the rest of a batch."""
    token = current_run.set(run)
    try:
        return Evaluation(run, blackbox(x))
    except catch as error:
        return Evaluation(run, _failure(error))
    except BaseException as error:
        return Evaluation(run, error=error, trace=traceback.format_exc())
    finally:
        current_run.reset(token)


def evaluate_all(
    dispatcher: Dispatcher,
    blackbox: Callable[[Point], Any],
    *,
    catch: Catch,
    n_jobs: int | None,
    executor: Executor | None,
) -> None:
    """Evaluate until `dispatcher` has no more points, and deliver every evaluation."""
    from joblib import effective_n_jobs

    task = partial(evaluate, blackbox, catch)
    try:
        if executor is None and effective_n_jobs(n_jobs) == 1:
            while runs := _take_or_wait(dispatcher, 1):
                dispatcher.deliver(task(*runs[0]))
            return
        with uninterrupted(partial(_stop_gracefully, dispatcher)):
            if executor is None:
                _evaluate_in_batches(dispatcher, task, n_jobs)
            else:
                _evaluate_on_executor(
                    dispatcher, task, executor, _n_workers(executor, n_jobs), catch
                )
    finally:
        cache.discard()


def _take_or_wait(dispatcher: Dispatcher, n: int) -> list[tuple[int, Point]]:
    while not (runs := dispatcher.take(n)) and dispatcher.is_waiting:
        time.sleep(_BACK_OFF_POLL)
    return runs


def _evaluate_in_batches(
    dispatcher: Dispatcher, task: Callable[..., Evaluation], n_jobs: int | None
) -> None:
    from joblib import Parallel, delayed, effective_n_jobs

    pool = partial(Parallel, n_jobs=n_jobs, batch_size=1, pre_dispatch="all")
    try:
        parallel = pool(return_as="generator_unordered")
    except ValueError:  # The "multiprocessing" backend can only return a whole batch.
        parallel = pool()
    with parallel:
        while runs := _take_or_wait(dispatcher, effective_n_jobs(n_jobs)):
            for evaluation in parallel(delayed(task)(*run) for run in runs):
                dispatcher.deliver(evaluation)


def _evaluate_on_executor(
    dispatcher: Dispatcher,
    task: Callable[..., Evaluation],
    executor: Executor,
    n_workers: int,
    catch: Catch,
) -> None:
    running: dict[Future[Evaluation], int] = {}

    def start_more() -> None:
        while len(running) < n_workers and (runs := dispatcher.take(n_workers - len(running))):
            for run, x in runs:
                try:
                    # The id also keeps Dask from taking replicates for one and the same task.
                    running[executor.submit(task, run, x)] = run
                except Exception as error:
                    dispatcher.deliver(Evaluation(run, error=error))

    def collect() -> None:
        for future in [future for future in running if future.done()]:
            dispatcher.deliver(_result_of(future, running[future], catch))
            del running[future]

    try:
        start_more()
        while running or dispatcher.is_waiting:
            if _wait_for_one(running) or dispatcher.is_waiting:
                collect()
                start_more()
    finally:
        collect()
        for future in running:
            future.cancel()


def _wait_for_one(futures: Collection[Future[Evaluation]]) -> bool:
    """Return whether a future is done within a second. On Windows a longer wait blocks Ctrl-C."""
    if not futures:
        time.sleep(_BACK_OFF_POLL)
    wait(futures, timeout=1, return_when=FIRST_COMPLETED)
    return any(future.done() for future in futures)


def _result_of(future: Future[Evaluation], run: int, catch: Catch) -> Evaluation:
    try:
        return future.result()
    except Exception as error:
        # This is the executor's fault and not the blackbox's. Were `catch=Exception` to cover it,
        # a broken pool would spend the whole budget on failures.
        return (
            Evaluation(run, _failure(error))
            if type(error) in catch
            else Evaluation(run, error=error)
        )


def _n_workers(executor: Executor, n_jobs: int | None) -> int:
    """Guess the number of workers, for which `Executor` has no public attribute."""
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


def _stop_gracefully(dispatcher: Dispatcher) -> None:
    dispatcher.interrupt()
    print("\nWaiting for the running evaluations. Ctrl-C again abandons them.", file=sys.stderr)


def _failure(error: Exception) -> Failure:
    return Failure(f"{type(error).__name__}: {error}")
