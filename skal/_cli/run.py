"""``skal run``: optimising an outside program."""

from __future__ import annotations

import math
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

from skal import Command, History, Trial
from skal._cli.status import assignments, in_words, printable, summarise
from skal._cli.wording import one_line
from skal._internal.running import interrupt, jobs_left
from skal._internal.studies import open_optimizer, read_run_table

if TYPE_CHECKING:
    from skal import AugLagOptimizer

_NO_PROGRAM = (
    "skal: error: put the program after --, as in: skal run study.toml -- ./simulator, or name it "
    'in the study file, as command = ["./simulator"] under [run]'
)


def run(arguments: Namespace) -> int:
    """Spend what is left of the budget, and print the answer."""
    if (command := _command(arguments)) is None:
        print(_NO_PROGRAM, file=sys.stderr)
        return 2
    given = {"max_evals": arguments.max_evals, "n_jobs": arguments.jobs}
    optimizer = open_optimizer(arguments.study, **{k: v for k, v in given.items() if v})
    if (n_told := len(optimizer.history_)) >= optimizer.max_evals:
        if arguments.retry_failed is None:
            print(f"The budget of {optimizer.max_evals} runs is spent. Raise it with --max-evals.")
    elif n_told:
        print(f"Resuming after {n_told} of {optimizer.max_evals} runs.")

    with _signal_handlers() as signals:
        try:
            _fit(optimizer, command, arguments)
        except KeyboardInterrupt:
            signals.append(signal.SIGINT)
        except OSError:
            if not signals:  # After SIGHUP there is no terminal to print to.
                raise

    history = optimizer.history_
    if signals:
        stopped = (
            f"skal: stopped with {len(history)} of {optimizer.max_evals} runs made and saved. "
            f"The same command resumes. {jobs_left(optimizer)}"
        )
        with suppress(OSError):
            print(stopped.strip(), file=sys.stderr)
        return 128 + signals[0]
    summary = summarise(optimizer, arguments.study)
    print("\n".join(in_words(summary, history)))
    if history and all(trial.status == "failed" for trial in history) and "jobs" not in summary:
        raise ValueError(
            "every run failed. If the program or its options are at fault, mend them, and add "
            "--retry-failed. Otherwise the failures count toward the budget, and skal avoids their "
            "settings."
        )
    return 0


def _command(arguments: Namespace) -> Command | None:
    """Build the `Command` from the study's table [run], overridden by the command line."""
    options = read_run_table(arguments.study)
    options.setdefault("quote", False)  # Refuse: in an unattended run a warning goes unseen.
    from_study = options.pop("command", None)
    if not (program := arguments.program or from_study):
        return None
    flags = {"timeout": arguments.timeout, "outputs": arguments.outputs}
    options |= {name: value for name, value in flags.items() if value is not None}
    return Command(program, **options, reorder=arguments.reorder, once=arguments.once)


def _fit(optimizer: AugLagOptimizer, command: Command, arguments: Namespace) -> None:
    from joblib import effective_n_jobs

    retry_ids = arguments.retry_failed  # With no ids, the flag means all.
    printed_ids = {
        trial.id
        for trial in optimizer.history_
        if trial.status != "failed"
        or not (trial.excluded or retry_ids == [] or trial.id in (retry_ids or ()))
    }

    def show_new_runs(optimizer: AugLagOptimizer) -> bool:
        history = optimizer.history_
        # A run that is made again is excluded until it has its new result.
        for trial in (t for t in history if t.id not in printed_ids and not t.excluded):
            printed_ids.add(trial.id)
            if trial.status == "failed" or not (arguments.quiet or optimizer.verbose):
                print(_describe_run(trial, history))
        return interrupt.is_set()

    # Threads will do: they only wait for programs. An executor keeps every one of them busy.
    n_threads = 1 if command.queue else effective_n_jobs(optimizer.n_jobs)
    with ThreadPoolExecutor(n_threads) if n_threads > 1 else nullcontext() as executor:
        retry_failed = retry_ids or retry_ids == []
        optimizer.fit(command, callback=show_new_runs, executor=executor, retry_failed=retry_failed)


def _describe_run(trial: Trial, history: History) -> str:
    if trial.status == "failed":
        cause = printable(one_line(trial.note)) or assignments(trial.outputs)
        return f"Run {trial.id} failed. {cause}".strip()
    is_single = len(history.objective_names) == 1
    objectives = zip(history.objective_names, [trial.fun] if is_single else trial.fun, strict=True)
    values = {name: value for name, value in objectives if math.isfinite(value)}
    status = "valid" if trial.valid else "not valid"
    if trial in ([history.best] if is_single else history.front):
        status = "best so far" if is_single else "on the front"
    return f"Run {trial.id}: {assignments(values | trial.outputs | trial.readings)} ({status})"


@contextmanager
def _signal_handlers() -> Iterator[list[int]]:
    """Handle SIGINT, SIGTERM and SIGHUP by terminating the running programs, which ends the fit.

    Nothing is raised in the middle of recording a result, unless a second signal comes.
    Yields the signals received.
    """
    received: list[int] = []
    hangup = getattr(signal, "SIGHUP", signal.SIGTERM)

    def handle(number: int, _: object) -> None:
        received.append(number)
        interrupt.set()
        if len(received) > 1 and number != hangup:  # Both the kernel and the shell send that.
            raise KeyboardInterrupt

    stop_signals = {signal.SIGINT, signal.SIGTERM, hangup}
    handled = [n for n in stop_signals if signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, handle) for number in handled}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        interrupt.clear()
