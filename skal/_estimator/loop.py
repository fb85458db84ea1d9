"""The evaluation loop of `fit`: dispatching points, and recording every result."""

import reprlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from joblib import effective_n_jobs
from tqdm import tqdm

from skal._campaign import Campaign, RunEntry
from skal._running.command import Command
from skal._running.evaluation import Catch, Evaluation, Failure, evaluate_all
from skal._running.jobs import registry
from skal._running.jobs.driver import JobDriver
from skal._running.process import interrupt
from skal._running.setup_check import SetupCheck
from skal._running.supervisor import Supervisor
from skal._storage import Record
from skal._utils.errors import StorageError
from skal._utils.interrupts import uninterrupted
from skal._utils.types import Plain, Point
from skal._utils.warnings import warn

#: A first design may fail entirely, so this many failures at the start only bring a warning.
_SUSPICIOUS_FAILURES = 3


@dataclass
class FitLoop:
    """The `Dispatcher` of one fit.

    The first error stops new runs from starting. It is raised once the runs under way have been
    recorded.

    Attributes
    ----------
    next_runs : callable
        Takes `owner` and n; makes up to n runs pending under that name, and returns them.
    after_each : callable
        Called after each result; a true return stops the fit.
    unsaved : list of RunEntry
        Results that could not be recorded. The list outlives the fit, so the next can try again.
    """

    campaign: Campaign
    owner: str
    next_runs: Callable[[str, int], list[Record]]
    after_each: Callable[[], Any]
    unsaved: list[RunEntry]
    budget: int
    _error: BaseException | None = None
    _is_program: bool = False
    _stopped: bool = False
    _interrupted: bool = False
    _warned: bool = False
    _n_recorded: int = 0
    _n_failed: int = 0
    _supervisor: Supervisor = field(init=False)
    _bar: Any = None

    def run(
        self, blackbox: Any, *, catch: Catch, n_jobs: int | None, executor: Executor | None
    ) -> None:
        """Evaluate `blackbox` until there is no more to do."""
        self._retry_unsaved()
        self._is_program = hasattr(blackbox, "for_campaign")
        if self._is_program:
            blackbox = blackbox.for_campaign(self.campaign)
        rounding = check = None
        if is_command := isinstance(blackbox, Command):
            rounding = blackbox._rounding(self.campaign.problem)
            check = SetupCheck(self.campaign, self.owner, self.budget)
        new_runs = partial(self.next_runs, self.owner)
        self._supervisor = Supervisor(self.campaign, self.owner, new_runs, rounding, check)
        if is_command and blackbox.queue:
            self._run_as_jobs(blackbox, n_jobs, executor)
        else:
            registry.refuse_if_queued(self.campaign)
            with self._deferring_all_errors():
                evaluate_all(self, blackbox, catch=catch, n_jobs=n_jobs, executor=executor)
        if self._error is not None:
            raise self._error

    def _run_as_jobs(self, command: Command, n_jobs: int | None, executor: Executor | None) -> None:
        if executor is not None:
            raise ValueError(
                "A command with a queue needs no executor. n_jobs jobs are kept going."
            )
        assert command.queue
        scheduler, root = command.queue["scheduler"], command._jobs_root()
        runner = command._job_runner(
            registry.acquire_jobs_folder(self.campaign, self.owner, scheduler, root)
        )
        with self._deferring_all_errors():
            driver = JobDriver(runner, self, effective_n_jobs(n_jobs))
            driver.run(registry.jobs_of(self.campaign), once=command.once)
        if self._error is not None:
            with suppress(StorageError):
                if note := registry.describe_remaining_jobs(self.campaign):
                    self._error.add_note(note)

    @contextmanager
    def progress(self) -> Iterator[None]:
        """Show a progress bar during the block."""
        with tqdm(total=self.budget, initial=self.campaign.n_told, unit="run") as self._bar:
            self._show_progress()
            yield

    @property
    def is_waiting(self) -> bool:
        return not (self._stopped or interrupt.is_set()) and self._supervisor.is_waiting

    @property
    def has_failed(self) -> bool:
        return self._error is not None

    def take(self, n: int) -> list[tuple[int, Point]]:
        runs: list[Record] = []
        if not self._stopped:
            with self._deferring_errors():
                runs = self._supervisor.take(n)
        return [(run.id, self.campaign.problem.space.point(run.setting)) for run in runs]

    def adopt(self, run: int, setting: Plain) -> bool:
        return self._supervisor.adopt(run, setting)

    def setting_of(self, run: int) -> Plain:
        return self._supervisor.running[run].setting

    def deliver(self, evaluation: Evaluation) -> bool:
        if evaluation.error is not None:
            self._defer(_with_trace(evaluation.error, evaluation.trace))
            return False
        is_recorded = False
        with self._deferring_errors():
            is_cut_short = self._interrupted or interrupt.is_set()
            if is_cut_short and isinstance(evaluation.value, Failure | None):
                return False  # Ctrl-C reaches child processes too: this says nothing of the point.
            with uninterrupted():
                entry = self._supervisor.entry(
                    evaluation.run, self._unreadable_as_failure(evaluation.value)
                )
                if entry is None:
                    return False
                self._record(evaluation.run, entry)
                is_recorded = True
            self._after_result(entry)
        return is_recorded

    def interrupt(self) -> None:
        self._stopped = self._interrupted = True

    def _retry_unsaved(self) -> None:
        """Record what an earlier fit could not. What is still unreadable will be run again."""
        while self.unsaved:
            with suppress(TypeError, ValueError):
                self.campaign.tell(self.unsaved[:1], owner=self.owner)
            del self.unsaved[0]

    def _show_progress(self) -> None:
        if self._bar is not None:
            best = ", ".join(f"{value:.6g}" for value in self.campaign.best_values())
            text = f"best valid {best}" if best else "no valid run yet"
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(self.campaign.n_told - self._bar.n)

    def _after_result(self, entry: RunEntry) -> None:
        self._warn_if_partial(entry)
        self._warn_if_all_fail(entry)
        self._show_progress()
        with suppress(StopIteration):
            if not self.after_each():
                return
        self._stopped = True

    def _unreadable_as_failure(self, y: Any) -> Any:
        """Results that the problem cannot take are a program's failure, but a function's error."""
        if self._is_program and not isinstance(y, Failure):
            try:
                self.campaign.problem.read(y)
            except ValueError as error:
                return Failure(str(error), suspect=True)
        return y

    def _record(self, run: int, entry: RunEntry) -> None:
        try:
            try:
                self._supervisor.record(entry)
            except KeyboardInterrupt:
                self._supervisor.record(entry)
                raise
        except Warning:  # Made an error by the user's filter, but issued after the commit.
            raise
        except Exception as error:
            self.unsaved.append(entry)
            returned = f"The blackbox returned {_exact_repr(entry.y)}"
            error.add_note(
                f"{returned} at {entry.x}. That is not yet on record: run {run} is "
                f"pending, and tell(None, y, asked={run}) completes it."
            )
            if not isinstance(error, StorageError):
                with suppress(StorageError):
                    self.campaign.remark(run, f"{returned}, which could not be read.")
            raise

    def _warn_if_partial(self, entry: RunEntry) -> None:
        # Were every result partial, the whole budget would go by with no run valid.
        problem = self.campaign.problem
        if self._warned or not hasattr(entry.y, "keys"):
            return
        if missing := [name for name in problem.needed if name not in entry.y]:
            self._warned = True
            warn(f"The blackbox gave no {missing} in run {entry.asked}, so it cannot be valid.")

    def _warn_if_all_fail(self, entry: RunEntry) -> None:
        self._n_recorded += 1
        self._n_failed += entry.y is None
        if not (self._is_program and self._n_failed == self._n_recorded == _SUSPICIOUS_FAILURES):
            return
        warn(
            f"The first {_SUSPICIOUS_FAILURES} runs of this command all failed. skal goes on, in "
            "case their settings were to blame; Ctrl-C stops it. If the program or its options are "
            "at fault, mend them, and resume with retry_failed=True. Otherwise the failures count "
            f"toward the budget, and skal avoids their settings. Run {entry.asked}: {entry.note}"
        )

    @contextmanager
    def _deferring_all_errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._defer(error)

    @contextmanager
    def _deferring_errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._interrupted and isinstance(error, KeyboardInterrupt):
                raise  # The second Ctrl-C.
            self._defer(error)

    def _defer(self, error: BaseException) -> None:
        self._stopped = True
        self._error = _error_to_raise(self._error, error)


def check_arguments(blackbox: Any, callback: Any, executor: Any, catch: Any) -> Catch:
    """Check the arguments of `fit`, and return `catch` as a tuple."""
    if not callable(blackbox):
        raise TypeError(f"blackbox must be a function of a point, got {reprlib.repr(blackbox)}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be None or a function of the optimizer, got {callback!r}.")
    if executor is not None and not isinstance(executor, Executor):
        hint = " Pass client.get_executor()." if hasattr(executor, "get_executor") else ""
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}.{hint}")
    kinds = tuple(catch) if isinstance(catch, Sequence) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(f"catch must be a subclass of Exception or a tuple of them, got {catch!r}.")
    return kinds


def _error_to_raise(first: BaseException | None, second: BaseException) -> BaseException:
    """Return the error to raise, with a note of the other. Ctrl-C outranks what it breaks."""
    if first is None or first is second:
        return second
    if isinstance(second, KeyboardInterrupt) and not isinstance(first, KeyboardInterrupt):
        first, second = second, first
    if not isinstance(second, KeyboardInterrupt):
        first.add_note("\n".join([f"Also: {second!r}", *getattr(second, "__notes__", ())]))
    return first


def _with_trace(error: BaseException, trace: str) -> BaseException:
    if error.__traceback__ is None and trace:
        error.add_note(f"In the worker:\n{trace}")
    return error


def _exact_repr(y: Any) -> str:
    """Show every digit of a result, which NumPy's own text would round."""
    if isinstance(y, tuple | list):
        return f"[{', '.join(map(_exact_repr, y))}]"
    return repr(y.tolist() if hasattr(y, "tolist") else y)[:2000]
