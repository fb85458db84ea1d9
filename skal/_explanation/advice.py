"""Whether to go on, to repeat a run, or to stop. Gains are in units of the objectives' spreads."""

from typing import Literal, NamedTuple

import numpy as np

from skal._explanation.answer import VERY_LIKELY, Answer, Runs
from skal._explanation.gain import HORIZON, Prospects, gains_over
from skal._explanation.numbers import about, chance, estimate
from skal._region import SAME
from skal._utils.types import Floats

# To stop, the models must expect less than so much, after so many runs, and one more for each
# variable, have gained next to nothing. The longer the drought, the less their hopes count.
_GROUNDS_TO_STOP = ((0.01, 10), (0.05, 20))
_NEXT_TO_NOTHING = 0.005
_WORTH_A_REPEAT, _MUCH_DOUBT = 0.01, 0.05
_CONFIRMING_RUNS = 3


class Advice(NamedTuple):
    """What to do, why, the run to repeat if any, and the gain that further runs should bring."""

    action: Literal["go on", "repeat", "stop"]
    reason: str
    repeat: int | None = None
    gain: float | None = None


def without_an_answer(answer: Answer) -> Advice:
    """Advise while no run can be called valid."""
    best = answer.best
    if best is None or best.std is None:
        return Advice("go on", "No run is valid yet.")
    if best.probability < 0.5 or not best.trial.valid:
        return Advice("go on", "No run is very likely valid yet.")
    reason = f"It reads as valid, but its chance of being so is only {chance(best.probability)}."
    return Advice("repeat", reason, best.trial.id)


def advise(runs: Runs, answer: Answer, prospects: Prospects, X: Floats, unknown: str) -> Advice:
    """Weigh runs at the open settings X. `unknown` says what the models lack, if anything."""
    if not len(X):
        return Advice("stop", "No setting was found that is left to try.", gain=0.0)
    if unknown:
        return Advice("go on", f"The runs do not yet show {unknown}.")
    gain = prospects.of_further_runs(X)
    noisy = runs.history.noisy
    if noisy and (repeat := _doubtful_rival(runs, prospects, gain)):
        return repeat._replace(gain=gain)
    amount = _amount(runs, prospects, gain)
    expected = f"The models expect {HORIZON} more runs to gain {amount}"
    droughts = [n + len(runs.history.variables) for most, n in _GROUNDS_TO_STOP if gain < most]
    if not droughts or _recent_gain(runs, prospects, min(droughts)) >= _NEXT_TO_NOTHING:
        is_little = len(droughts) == len(_GROUNDS_TO_STOP)
        caveat = ", but too few runs have yet borne that out" if is_little else ""
        return Advice("go on", f"{expected}{caveat}.", gain=gain)
    if noisy and (repeat := _unconfirmed_answer(runs, answer, prospects)):
        return repeat._replace(gain=gain)
    reason = (
        f"{expected}, and the last {min(droughts)} gained next to nothing. "
        "A better setting may still lie where no run has been."
    )
    return Advice("stop", reason, gain=gain)


def _recent_gain(runs: Runs, prospects: Prospects, n_runs: int) -> float:
    """Measure the present front against the runs before the last `n_runs`."""
    data, beliefs = prospects.beliefs.data, prospects.beliefs
    F, valid = data.F, data.valid
    if runs.history.noisy:
        F = beliefs.predict(data.X)[0][:, : F.shape[1]]
        valid = data.eligible & ~data.failed & (beliefs.chances(data.X).prod(axis=1) >= VERY_LIKELY)
    earlier = F[:-n_runs][valid[:-n_runs]]
    return float(gains_over(earlier / prospects.spreads, prospects.front / prospects.spreads).max())


def _doubtful_rival(runs: Runs, prospects: Prospects, gain: float) -> Advice | None:
    """Find a run that would be a far better answer, if only it were known to be valid."""
    data = prospects.beliefs.data
    rows = np.flatnonzero(data.valid)
    chances = prospects.beliefs.feasibility(data.X[rows])
    worth = np.where(chances >= 0.5, chances * prospects.predicted(data.X[rows]), 0.0)
    if worth.max(initial=0.0) < max(_WORTH_A_REPEAT, gain / 2):
        return None
    i = int(worth.argmax())
    lead = _amount(runs, prospects, worth[i] / chances[i])
    reason = (
        f"The models rate it above the answer by {lead}, "
        f"but its chance of being valid is only {chance(chances[i])}."
    )
    return Advice("repeat", reason, runs.trials[rows[i]].id)


def _unconfirmed_answer(runs: Runs, answer: Answer, prospects: Prospects) -> Advice | None:
    best, X = answer.best, runs.data.X
    assert best is not None
    assert best.std is not None
    doubts = best.std[: len(best.fun)] / prospects.spreads
    n_made = np.count_nonzero(np.abs(X - X[best.row]).max(axis=1) <= SAME)
    if n_made >= _CONFIRMING_RUNS or doubts.max() < _MUCH_DOUBT:
        return None
    j = int(doubts.argmax())
    known = (
        f"{runs.history.objective_names[j]} is known only as {estimate(best.fun[j], best.std[j])}"
    )
    return Advice("repeat", f"New settings promise little, and its {known}.", best.trial.id)


def _amount(runs: Runs, prospects: Prospects, gain: float) -> str:
    name, *others = runs.history.objective_names
    if not gain:
        return "nothing"
    if others:
        return f"about {about(100 * gain)}% of an objective's spread"
    return f"about {about(gain * prospects.spreads[0])} in {name}"
