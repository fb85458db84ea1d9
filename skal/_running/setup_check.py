"""Telling bad settings from a broken set-up, by a control run.

After an improbable streak of failures, a setting that has worked is run again. If it works, it is
a replicate like any other, and the failures count. If it fails too, it is withdrawn. When several
have, the streak is marked to be run again, and the fit stops.
"""

import math
from itertools import takewhile

from skal._campaign import Campaign
from skal._campaign.history import History, Trial
from skal._running import reruns
from skal._storage import Record
from skal._utils.listing import name_runs

#: A streak is checked once its probability is below this, within these lengths.
_SIGNIFICANCE = 0.02
_MIN_STREAK, _MAX_STREAK = 3, 12
#: So many control runs must fail in a row, since a program may also fail at random.
_N_CONTROLS = 3
_REASON = "a check of the set-up: a repeat of run "
#: The campaign keeps the count of failed control runs, so that the next fit starts with one.
_KEY = "setup check"


def streak_probability(n_worked: int, n_failed: int, length: int) -> float:
    """Return the chance of `length` failures in a row, after these counts.

    This is the posterior predictive of a beta-Bernoulli model with Jeffreys' prior.
    """
    return math.prod((n_failed + i + 0.5) / (n_worked + n_failed + i + 1) for i in range(length))


def is_control(run: Record) -> bool:
    """Whether a run was asked as a check of the set-up."""
    return str(run.step.get("why", "")).startswith(_REASON)


class SetupCheck:
    """The control runs of the fit `owner`. They are within its `budget`."""

    def __init__(self, campaign: Campaign, owner: str, budget: int) -> None:
        self._campaign, self._owner, self._budget = campaign, owner, budget
        self._n_failed: int = (campaign.recall(_KEY) or {}).get("failed", 0)

    @property
    def is_broken(self) -> bool:
        """Whether the set-up was found broken, and no run has worked since."""
        return self._n_failed >= _N_CONTROLS

    def ask(self) -> list[Record]:
        """Return a pending control run, if one is called for and can be made."""
        history = self._campaign.history()
        if not (self._n_failed or _has_improbable_streak(history)):
            return []
        with self._campaign.asking(self._owner) as ask:
            pending = {t.id: t.setting for t in history.pending if t.reason.startswith(_REASON)}
            if pending:
                return ask.claim(pending)
            references = [
                trial
                for trial in reversed(history)
                if trial.status == "complete" and not trial.excluded
                if self._campaign.problem.admits(trial.setting)
            ]
            if not references or len(history) + len(history.pending) >= self._budget:
                return []
            reference = references[self._n_failed % _N_CONTROLS % len(references)]
            notes = {"kind": "repeat", "why": f"{_REASON}{reference.id}"}
            return ask.add([reference.setting], [notes], ask.snapshot().state)

    def record_success(self) -> None:
        """Reset the count of failed control runs."""
        if self._n_failed:
            self._store(0)

    def record_failure(self, control: Record, note: str) -> None:
        """Withdraw a control run that failed, and raise OSError if enough have."""
        with self._campaign.transaction():
            self._campaign.amend(lambda builder: builder.withdraw(control.id), self._owner)
            self._store(self._n_failed + 1)
            if self._n_failed % _N_CONTROLS:
                return
            streak = _trailing_failures(_asked_runs(self._campaign.history()))
            admits = self._campaign.problem.admits
            ids = [trial.id for trial in streak if admits(trial.setting)]
            reruns.request(self._campaign, ids, self._owner)
        again = [run.id for run in reruns.requested(self._campaign)]
        rerun_note = f" It will then make {name_runs(again)} again, at no cost to the budget."
        raise OSError(
            "Settings that worked before now fail too, so the set-up is at fault, and skal has "
            f"stopped. Mend it, and resume.{rerun_note * bool(again)} {note}"
        )

    def _store(self, n_failed: int) -> None:
        self._n_failed = n_failed
        self._campaign.remember(_KEY, {"failed": n_failed})


def _asked_runs(history: History) -> list[Trial]:
    """Return the runs that skal asked for: imported data say nothing of this set-up.

    They are in order of start, since a long run may succeed after an outage has begun.
    """
    asked = (trial for trial in history if trial.asked is not None and not trial.excluded)
    return sorted(asked, key=lambda trial: trial.id)


def _trailing_failures(trials: list[Trial]) -> list[Trial]:
    return list(takewhile(lambda trial: trial.status == "failed", reversed(trials)))


def _has_improbable_streak(history: History) -> bool:
    trials = _asked_runs(history)
    if (length := len(_trailing_failures(trials))) < _MIN_STREAK:
        return False
    # A control run is chosen to work, so it is no evidence of how often others do.
    before = [t for t in trials[:-length] if not t.reason.startswith(_REASON)]
    n_failed = sum(trial.status == "failed" for trial in before)
    probability = streak_probability(len(before) - n_failed, n_failed, length)
    return probability < _SIGNIFICANCE or length >= _MAX_STREAK
