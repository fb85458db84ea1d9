"""The stopping rule: go on, replicate a run, or stop. Gains are in interquartile ranges."""

from typing import Literal, NamedTuple

import numpy as np

from skal._explanation.answer import MIN_FEASIBILITY, Answer, Runs, has_outlier
from skal._explanation.improvement import HORIZON, BatchImprovement, epsilon_gain
from skal._explanation.numbers import about, chance, estimate
from skal._utils.types import Floats

# Pairs of (threshold, patience). Stop once the expected gain is below a threshold, and the last
# patience + d runs have gained less than _STALLED_GAIN.
_STOPPING_RULES = ((0.01, 10), (0.05, 20))
_STALLED_GAIN = 0.005
_MIN_REPLICATE_GAIN, _LARGE_STD = 0.01, 0.05
_MAX_REPLICATES = 3


class Advice(NamedTuple):
    """What to do, why, the run to repeat if any, and the gain that further runs should bring."""

    action: Literal["go on", "repeat", "stop"]
    reason: str
    repeat: int | None = None
    gain: float | None = None


def without_an_answer(answer: Answer) -> Advice:
    """Advise while no run is feasible, or under noise probably feasible."""
    best = answer.best
    if best is None or best.std is None:
        return Advice("go on", "No run is valid yet.")
    if best.probability < 0.5 or not best.trial.valid:
        return Advice("go on", "No run is very likely valid yet.")
    reason = f"It reads as valid, but its chance of being so is only {chance(best.probability)}."
    return Advice("repeat", reason, best.trial.id)


def advise(
    runs: Runs, answer: Answer, improvement: BatchImprovement, X: Floats, unknown: str
) -> Advice:
    """Advise from the expected gain at the candidates X. `unknown` names what is unmodelled."""
    if not len(X):
        return Advice("stop", "No setting was found that is left to try.", gain=0.0)
    if repeat := _replicate_a_suspect(runs, improvement):
        return repeat
    if unknown:
        return Advice("go on", f"The runs do not yet show {unknown}.")
    gain = improvement.expected(X)
    noisy = runs.history.noisy
    if noisy and (repeat := _replicate_for_feasibility(runs, improvement, gain)):
        return repeat._replace(gain=gain)
    amount = _gain_text(runs, improvement, gain)
    expected = f"The models expect {HORIZON} more runs to gain {amount}"
    patiences = [
        n + len(runs.history.variables) for threshold, n in _STOPPING_RULES if gain < threshold
    ]
    if not patiences or _recent_gain(runs, improvement, min(patiences)) >= _STALLED_GAIN:
        is_little = len(patiences) == len(_STOPPING_RULES)
        caveat = ", but too few runs have yet borne that out" if is_little else ""
        return Advice("go on", f"{expected}{caveat}.", gain=gain)
    if noisy and (repeat := _replicate_for_precision(runs, answer, improvement)):
        return repeat._replace(gain=gain)
    reason = (
        f"{expected}, and the last {min(patiences)} gained next to nothing. "
        "A better setting may still lie where no run has been."
    )
    return Advice("stop", reason, gain=gain)


def _recent_gain(runs: Runs, improvement: BatchImprovement, n_runs: int) -> float:
    """Return the gain of the present front over that of `n_runs` runs ago."""
    data, predictor = improvement.predictor.data, improvement.predictor
    F, valid = data.F, data.valid
    if runs.history.noisy:
        F = predictor.mean(data.X)[:, : F.shape[1]]
        valid = data.eligible & ~data.failed & (predictor.within_limits(data.X) >= MIN_FEASIBILITY)
    earlier = F[:-n_runs][valid[:-n_runs]]
    return float(
        epsilon_gain(earlier / improvement.scales, improvement.front / improvement.scales).max()
    )


def _replicate_a_suspect(runs: Runs, improvement: BatchImprovement) -> Advice | None:
    """Advise replicating a lone outlier that beats the answer, as read or as the models see it."""
    predictor, data, scales = improvement.predictor, runs.data, improvement.scales
    is_outlier = has_outlier(predictor)
    rows = [
        row
        for row in np.flatnonzero(is_outlier & data.eligible).tolist()
        if runs.replicates(row).sum() == 1
    ]
    if not rows:
        return None
    X, as_read = data.X[rows], epsilon_gain(improvement.front / scales, data.F[rows] / scales)
    gains = np.maximum(
        np.where(data.valid[rows], as_read, 0.0),
        np.where(predictor.feasibility(X) >= 0.5, improvement.predicted(X), 0.0),
    )
    if gains.max() < _MIN_REPLICATE_GAIN:
        return None
    reason = "It may beat the answer, but its reading is suspect until a repeat bears it out."
    return Advice("repeat", reason, runs.trials[rows[gains.argmax()]].id)


def _replicate_for_feasibility(
    runs: Runs, improvement: BatchImprovement, gain: float
) -> Advice | None:
    """Advise replicating a run predicted to beat the answer, if its feasibility is uncertain."""
    data = improvement.predictor.data
    rows = np.flatnonzero(data.valid)
    probabilities = improvement.predictor.feasibility(data.X[rows])
    gains = np.where(probabilities >= 0.5, probabilities * improvement.predicted(data.X[rows]), 0.0)
    if gains.max(initial=0.0) < max(_MIN_REPLICATE_GAIN, gain / 2):
        return None
    i = int(gains.argmax())
    lead = _gain_text(runs, improvement, gains[i] / probabilities[i])
    reason = (
        f"The models rate it above the answer by {lead}, "
        f"but its chance of being valid is only {chance(probabilities[i])}."
    )
    return Advice("repeat", reason, runs.trials[rows[i]].id)


def _replicate_for_precision(
    runs: Runs, answer: Answer, improvement: BatchImprovement
) -> Advice | None:
    """Advise replicating the answer while its posterior standard deviation is large."""
    best = answer.best
    assert best is not None
    assert best.std is not None
    stds = best.std[: len(best.fun)] / improvement.scales
    n_replicates = np.count_nonzero(runs.replicates(best.row))
    if n_replicates >= _MAX_REPLICATES or stds.max() < _LARGE_STD:
        return None
    j = int(stds.argmax())
    known = (
        f"{runs.history.objective_names[j]} is known only as {estimate(best.fun[j], best.std[j])}"
    )
    return Advice("repeat", f"New settings promise little, and its {known}.", best.trial.id)


def _gain_text(runs: Runs, improvement: BatchImprovement, gain: float) -> str:
    name, *others = runs.history.objective_names
    if not gain:
        return "nothing"
    if others:
        return f"about {about(100 * gain)}% of an objective's spread"
    return f"about {about(gain * improvement.scales[0])} in {name}"
