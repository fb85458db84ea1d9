"""``skal run``: optimising an outside program."""

from __future__ import annotations

import math
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from skal import Command, History, Trial
from skal._cli.status import assignments, in_words, printable, summarise
from skal._cli.wording import one_line
from skal._internal.running import interrupt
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
    print("\n".join(in_words(summarise(optimizer, arguments.study), history)))
    if history and all(trial.status == "failed" for trial in history):
        raise ValueError(
            "every run failed. If the program or its options are at fault, mend them and delete "
            f"{optimizer.storage}, which holds only failures. Otherwise they count toward the "
            "budget, and skal avoids their settings."
        )
    return 0


def _command(arguments: Namespace) -> Command | None:
    """Make the command of the table [run], as the command line amends it."""
    options = read_run_table(arguments.study)
    options.setdefault("quote", False)  # Unattended, a mere warning would scroll by.
    stated = options.pop("command", None)
    if not (program := arguments.program or stated):
        return None
    flags = {"timeout": arguments.timeout, "outputs": arguments.outputs}
    options |= {name: value for name, value in flags.items() if value is not None}
    return Command(program, **options, reorder=arguments.reorder)


def _fit(optimizer: AugLagOptimizer, command: Command, *, quiet: bool) -> None:
    from joblib import effective_n_jobs

    n_shown = len(optimizer.history_)

    def show_new_runs(optimizer: AugLagOptimizer) -> bool:
        nonlocal n_shown
        history = optimizer.history_
        for trial in history[n_shown:]:
            if trial.status == "failed" or not (quiet or optimizer.verbose):
                print(_outcome(trial, history))
        n_shown = len(history)
        return interrupt.is_set()

    # Threads will do: they only wait for programs. An executor keeps every one of them busy.
    n_workers = effective_n_jobs(optimizer.n_jobs)
    with ThreadPoolExecutor(n_workers) if n_workers > 1 else nullcontext() as executor:
        optimizer.fit(command, callback=show_new_runs, executor=executor)


def _outcome(trial: Trial, history: History) -> str:
    if trial.status == "failed":
        cause = printable(one_line(trial.note)) or assignments(trial.outputs)
        return f"Run {trial.id} failed. {cause}".strip()
    is_single = len(history.objective_names) == 1
    objectives = zip(history.objective_names, [trial.fun] if is_single else trial.fun, strict=True)
    values = {name: value for name, value in objectives if math.isfinite(value)}
    verdict = "valid" if trial.valid else "not valid"
    if trial in ([history.best] if is_single else history.front):
        verdict = "best so far" if is_single else "on the front"
    return f"Run {trial.id}: {assignments(values | trial.outputs | trial.readings)} ({verdict})"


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
