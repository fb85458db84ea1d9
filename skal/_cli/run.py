"""``skal run``: optimising an outside program."""

from __future__ import annotations

import math
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from skal import Command, History, Trial
from skal._cli.status import assignments, in_words, printable, summarise
from skal._cli.study import open_optimizer
from skal._cli.wording import one_line
from skal._running.command import interrupt

if TYPE_CHECKING:
    from skal import AugLagOptimizer

#: A first design may fail entirely, so this many failures at the start only bring a warning.
_SUSPICIOUS_FAILURES = 3
_FAILED_AT_FIRST = (
    f"the first {_SUSPICIOUS_FAILURES} runs of this command all failed. "
    "skal goes on, in case their settings were to blame; Ctrl-C stops it."
)


def run(arguments: Namespace) -> int:
    """Spend what is left of the budget, and print the answer."""
    command = Command(arguments.program, timeout=arguments.timeout, outputs=arguments.outputs)
    given = {"max_evals": arguments.max_evals, "n_jobs": arguments.jobs}
    optimizer = open_optimizer(arguments.study, **{k: v for k, v in given.items() if v})
    if (n_told := len(optimizer.history_)) >= optimizer.max_evals:
        print(f"The budget of {optimizer.max_evals} runs is spent. Raise it with --max-evals.")
    elif n_told:
        print(f"Resuming after {n_told} of {optimizer.max_evals} runs.")

    with _ending_programs_on_signals() as signals:
        try:
            _fit(optimizer, command, quiet=arguments.quiet)
        except KeyboardInterrupt:
            signals.append(signal.SIGINT)

    history = optimizer.history_
    if signals:
        print(
            f"skal: stopped with {len(history)} of {optimizer.max_evals} runs made and saved. "
            "The same command resumes.",
            file=sys.stderr,
        )
        return 128 + signals[0]
    print("\n".join(in_words(summarise(history, arguments.study), history)))
    if _all_failed(history):
        raise ValueError(f"every run failed. {_remedy(optimizer)}")
    return 0


def _fit(optimizer: AugLagOptimizer, command: Command, *, quiet: bool) -> None:
    from joblib import effective_n_jobs

    n_before = n_shown = len(optimizer.history_)

    def show_news(optimizer: AugLagOptimizer) -> bool:
        nonlocal n_shown
        history = optimizer.history_
        for trial in history[n_shown:]:
            n_shown += 1
            if trial.status == "failed" or not (quiet or optimizer.verbose):
                print(_outcome(trial, history))
            if n_shown - n_before == _SUSPICIOUS_FAILURES and _all_failed(history[n_before:]):
                print(f"skal: warning: {_FAILED_AT_FIRST} {_remedy(optimizer)}", file=sys.stderr)
        return interrupt.is_set()

    # Threads will do: they only wait for programs. An executor keeps every one of them busy.
    n_workers = effective_n_jobs(optimizer.n_jobs)
    with ThreadPoolExecutor(n_workers) if n_workers > 1 else nullcontext() as executor:
        optimizer.fit(command, callback=show_news, executor=executor)


def _all_failed(trials: Sequence[Trial]) -> bool:
    return bool(trials) and all(trial.status == "failed" for trial in trials)


def _remedy(optimizer: AugLagOptimizer) -> str:
    advice = "If the program or its options are at fault, mend them"
    if not _all_failed(optimizer.history_):
        return f"{advice} before more of the budget is spent."
    return (
        f"{advice} and delete {optimizer.storage}, which holds only failures. "
        "Otherwise they count toward the budget, and skal avoids their settings."
    )


def _outcome(trial: Trial, history: History) -> str:
    if trial.status == "failed":
        cause = printable(one_line(trial.note)) or assignments(trial.outputs)
        return f"Run {trial.id} failed. {cause}".strip()
    objective = {history.objective_name: trial.fun} if math.isfinite(trial.fun) else {}
    verdict = "best so far" if trial is history.best else "valid" if trial.valid else "not valid"
    return f"Run {trial.id}: {assignments(objective | trial.outputs)} ({verdict})"


@contextmanager
def _ending_programs_on_signals() -> Iterator[list[int]]:
    """Let Ctrl-C and SIGTERM end the running programs, and through them the fit.

    Nothing is raised in the middle of recording a result, unless a second signal comes.
    Yields the signals received.
    """
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        received.append(number)
        interrupt.set()
        if len(received) > 1:
            raise KeyboardInterrupt

    heeded = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, handle) for number in heeded}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        interrupt.clear()
