"""One call of `fit`: handing out points, and seeing that no result is lost on its way back."""

import reprlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from tqdm import tqdm

from skal._campaign import Campaign, Report
from skal._running.evaluation import Catch, Evaluation, Failure, evaluate_all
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
        Takes n and `owner`; makes up to n runs pending under that name, and returns them.
    after_each : callable
        Called after each result; a true return stops the fit.
    unsaved : list of Report
        Results that could not be recorded. The list outlives the fit, so the next can try again.
    """

    campaign: Campaign
    owner: str
    next_runs: Callable[[int, str], list[Record]]
    after_each: Callable[[], Any]
    unsaved: list[Report]
    _error: BaseException | None = None
    _is_program: bool = False
    _stopped: bool = False
    _interrupted: bool = False
    _warned: bool = False
    _n_recorded: int = 0
    _n_failed: int = 0
    _settings: dict[int, Plain] = field(default_factory=dict)
    _bar: Any = None

    def run(
        self, blackbox: Any, *, catch: Catch, n_jobs: int | None, executor: Executor | None
    ) -> None:
        """Evaluate `blackbox` until there is no more to do."""
        self._save_unsaved()
        self._is_program = hasattr(blackbox, "for_campaign")
        if self._is_program:
            blackbox = blackbox.for_campaign(self.campaign)
        try:
            evaluate_all(self, blackbox, catch=catch, n_jobs=n_jobs, executor=executor)
        except BaseException as error:
            self._keep(error)
        if self._error is not None:
            raise self._error

    @contextmanager
    def progress(self, budget: int) -> Iterator[None]:
        """Show a progress bar during the block."""
        with tqdm(total=budget, initial=self.campaign.n_told, unit="run") as self._bar:
            self._show_progress()
            yield

    def take(self, n: int) -> list[tuple[int, Point]]:
        runs: list[Record] = []
        if not self._stopped:
            with self._keeping_errors():
                runs = self.next_runs(n, self.owner)
        self._settings |= {run.id: run.setting for run in runs}
        return [(run.id, self.campaign.problem.space.point(run.setting)) for run in runs]

    def deliver(self, evaluation: Evaluation) -> None:
        if evaluation.error is not None:
            self._keep(_with_trace(evaluation.error, evaluation.trace))
            return
        with self._keeping_errors():
            if self._interrupted and isinstance(evaluation.value, Failure | None):
                return  # Ctrl-C reaches child processes too, so this says nothing of the point.
            with uninterrupted():
                self._record(evaluation.run, self._report(evaluation))
            self._show_progress()
            with suppress(StopIteration):
                if not self.after_each():
                    return
            self._stopped = True

    def interrupt(self) -> None:
        self._stopped = self._interrupted = True

    def _save_unsaved(self) -> None:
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

    def _report(self, evaluation: Evaluation) -> Report:
        y, setting = evaluation.value, self._settings[evaluation.run]
        if self._is_program and not isinstance(y, Failure):
            try:
                self.campaign.problem.read(y)
            except ValueError as error:
                y = Failure(str(error), suspect=True)
        if not isinstance(y, Failure):
            return Report(setting, y, evaluation.run)
        if y.fatal or (y.suspect and not self.campaign.has_outputs):
            raise ValueError(y.note)
        return Report(setting, None, evaluation.run, y.note)

    def _record(self, run: int, report: Report) -> None:
        try:
            try:
                self.campaign.tell([report], owner=self.owner)
            except KeyboardInterrupt:  # Telling twice is harmless.
                self.campaign.tell([report], owner=self.owner)
                raise
        except Warning:  # Made an error by the user's filter, but issued after the commit.
            raise
        except Exception as error:
            self.unsaved.append(report)
            returned = f"The blackbox returned {_in_full(report.y)}"
            error.add_note(
                f"{returned} at {report.x}. That is not yet on record: run {run} is "
                f"pending, and tell(None, y, asked={run}) completes it."
            )
            if not isinstance(error, StorageError):
                with suppress(StorageError):
                    self.campaign.remark(run, f"{returned}, which could not be read.")
            raise
        self._warn_if_partial(report)
        self._warn_if_all_fail(report)

    def _warn_if_partial(self, report: Report) -> None:
        # Were every result partial, the whole budget would go by with no run valid.
        problem = self.campaign.problem
        if self._warned or not hasattr(report.y, "keys"):
            return
        if missing := [name for name in problem.needed if name not in report.y]:
            self._warned = True
            warn(f"The blackbox gave no {missing} in run {report.asked}, so it cannot be valid.")

    def _warn_if_all_fail(self, report: Report) -> None:
        self._n_recorded += 1
        self._n_failed += report.y is None
        if not (self._is_program and self._n_failed == self._n_recorded == _SUSPICIOUS_FAILURES):
            return
        remedy = "before more of the budget is spent"
        if self.campaign.path and not self.campaign.has_outputs:
            remedy = (
                f"and delete {self.campaign.path}, which holds only failures. Otherwise they count "
                "toward the budget, and skal avoids their settings"
            )
        warn(
            f"The first {_SUSPICIOUS_FAILURES} runs of this command all failed. skal goes on, in "
            "case their settings were to blame; Ctrl-C stops it. If the program or its options are "
            f"at fault, mend them {remedy}. Run {report.asked}: {report.note}"
        )

    @contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._interrupted and isinstance(error, KeyboardInterrupt):
                raise  # The second Ctrl-C.
            self._keep(error)

    def _keep(self, error: BaseException) -> None:
        self._stopped = True
        self._error = _foremost(self._error, error)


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


def _foremost(first: BaseException | None, second: BaseException) -> BaseException:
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


def _in_full(y: Any) -> str:
    """Show every digit of a result, which NumPy's own text would round."""
    if isinstance(y, tuple | list):
        return f"[{', '.join(map(_in_full, y))}]"
    return repr(y.tolist() if hasattr(y, "tolist") else y)[:2000]
