"""Retrying transient failures, with exponential back-off."""

import time
from collections import Counter

from skal._running.evaluation import Failure
from skal._storage import Record
from skal._utils.warnings import warn

#: Seconds before each further try: about half an hour in all.
DELAYS = (0, 2, 4, 8, 15, 30, 60, 120, 300, 600, 600)
#: The tries for a likely configuration error, like a misspelt partition.
_TRIES_IF_SUSPECT = 5
#: A run that is killed this often is taken to have failed.
MAX_KILLS = 3


class Retries:
    """The queue of runs that wait for another try. They stay pending meanwhile."""

    def __init__(self) -> None:
        #: By id: the run, and when it is due.
        self._waiting: dict[int, tuple[Record, float]] = {}
        self._failures: Counter[int] = Counter()
        self._kills: Counter[int] = Counter()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def should_retry(self, run: Record, failure: Failure) -> bool:
        """Count a failure, and say whether the run should be made again."""
        self._kills[run.id] += failure.killed
        return failure.retry or (failure.killed and self._kills[run.id] < MAX_KILLS)

    def add(self, run: Record, failure: Failure, *, may_give_up: bool, is_suspect: bool) -> None:
        """Schedule the next try, or raise OSError if there have been enough."""
        delay = DELAYS[min(self._failures[run.id], len(DELAYS) - 1)]
        self._failures[run.id] = n_tries = self._failures[run.id] + 1
        if may_give_up and n_tries >= (_TRIES_IF_SUSPECT if is_suspect else len(DELAYS) + 1):
            raise OSError(
                f"Run {run.id} was tried {n_tries} times, and stays pending. No budget was spent "
                f"on it. {failure.note}"
            )
        self.enqueue(run, delay)
        warn(f"Run {run.id} will be tried again{f' in {delay:g} s' * (delay > 0)}. {failure.note}")

    def enqueue(self, run: Record, delay: float = 0) -> None:
        """Queue a run, without counting a try."""
        self._waiting[run.id] = run, time.monotonic() + delay

    def pop_due(self, n: int, only: int | None = None) -> list[Record]:
        """Remove and return up to `n` runs that are due, or `only` the one with that id."""
        now = time.monotonic()
        due = [run for run, at in self._waiting.values() if at <= now and only in (None, run.id)]
        return [self._waiting.pop(run.id)[0] for run in due[:n]]

    def reset(self) -> None:
        """Make all runs due, and reset the back-off: a finished run may have freed a licence."""
        self._failures.clear()
        for run, _ in list(self._waiting.values()):
            self.enqueue(run)
