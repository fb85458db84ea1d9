"""The stopping rule: go on, replicate a run, or stop."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from skal._explanation.answer import MIN_FEASIBILITY, Answer, RunEstimate, Runs, has_outlier
from skal._explanation.improvement import HORIZON, BatchImprovement, epsilon_gain
from skal._explanation.numbers import about, chance, estimate
from skal._utils.types import Floats

_MAX_REPLICATES = 3
# Above `MIN_FEASIBILITY`, which an answer can pass by luck at one of the many times it is asked.
_MIN_FINAL_FEASIBILITY = 0.97


class StoppingThresholds(NamedTuple):
    """The constants of the rule, in the unit by which `BatchImprovement` scales the objectives."""

    #: Pairs of (threshold, patience). Stop once the expected gain is below a threshold, and the
    #: last patience + d runs have gained less than `stalled_gain`.
    stages: tuple[tuple[float, int], ...]
    stalled_gain: float
    #: A run is replicated if that may gain this much, or if the answer's std is this large.
    replicate_gain: float
    replicate_std: float


#: Where the unit is an objective's interquartile range, and where it is the user's `min_gain`.
BY_SPREAD = StoppingThresholds(((0.01, 10), (0.05, 20)), 0.005, 0.01, 0.05)
BY_MIN_GAIN = StoppingThresholds(((0.5, 10), (1.0, 20)), 0.5, 1.0, 1.0)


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


@dataclass(frozen=True)
class StoppingRule:
    """Weighs the expected improvement of further runs against the progress of the last ones."""

    runs: Runs
    best: RunEstimate
    improvement: BatchImprovement
    has_min_gain: bool

    def advise(self, X: Floats, unknown: str) -> Advice:
        """Advise from the expected gain at the candidates X. `unknown` names what is unmodelled."""
        if not len(X):
            return Advice("stop", "No setting was found that is left to try.", gain=0.0)
        if repeat := self._replicate_an_outlier():
            return repeat
        if unknown:
            return Advice("go on", f"The runs do not yet show {unknown}.")
        history, stages = self.runs.history, self._thresholds.stages
        gain = self.improvement.expected(X)
        if history.noisy and (repeat := self._replicate_for_feasibility(gain)):
            return repeat._replace(gain=gain)
        expected = f"The models expect {HORIZON} more runs to gain {self._gain_text(gain)}"
        patiences = [n + len(history.variables) for threshold, n in stages if gain < threshold]
        if not patiences or not self._has_stalled(min(patiences)):
            is_little = len(patiences) >= (1 if self.has_min_gain else len(stages))
            caveat = ", but too few runs have yet borne that out" if is_little else ""
            return Advice("go on", f"{expected}{caveat}.{self._min_gain_hint()}", gain=gain)
        if history.noisy and (repeat := self._replicate_for_precision()):
            return repeat._replace(gain=gain)
        last = f"the last {min(patiences)} gained next to nothing"
        if self.has_min_gain:
            last = f"the last {min(patiences)} gained little too. Neither reaches min_gain"
        reason = f"{expected}, and {last}. A better setting may still lie where no run has been."
        return Advice("stop", reason, gain=gain)

    @property
    def _thresholds(self) -> StoppingThresholds:
        return BY_MIN_GAIN if self.has_min_gain else BY_SPREAD

    def _min_gain_hint(self) -> str:
        """Suggest `min_gain` to a stalled noisy campaign, which `BY_SPREAD` would seldom stop."""
        history, patience = self.runs.history, BY_SPREAD.stages[0][1]
        if self.has_min_gain or not history.noisy:
            return ""
        hint = " To be told when to stop, set min_gain to the least gain that is worth more runs."
        return hint if self._has_stalled(patience + len(history.variables)) else ""

    def _has_stalled(self, n_runs: int) -> bool:
        """Whether the present front gains little over that of `n_runs` runs ago."""
        predictor, scales = self.improvement.predictor, self.improvement.scales
        data = predictor.data
        F, valid = data.F, data.valid
        if self.runs.history.noisy:
            F = predictor.mean(data.X)[:, : F.shape[1]]
            is_likely = predictor.within_limits(data.X) >= MIN_FEASIBILITY
            valid = data.in_domain & ~data.failed & is_likely
        gains = epsilon_gain(F[:-n_runs][valid[:-n_runs]] / scales, self.improvement.front / scales)
        return bool(gains.max() < self._thresholds.stalled_gain)

    def _replicate_an_outlier(self) -> Advice | None:
        """Advise replicating a lone outlier that beats the answer, as read or as predicted."""
        runs, improvement = self.runs, self.improvement
        predictor, data, scales = improvement.predictor, runs.data, improvement.scales
        outliers = np.flatnonzero(has_outlier(predictor) & data.in_domain).tolist()
        if not (rows := [row for row in outliers if runs.replicates(row).sum() == 1]):
            return None
        X, as_read = data.X[rows], epsilon_gain(improvement.front / scales, data.F[rows] / scales)
        gains = np.maximum(
            np.where(data.valid[rows], as_read, 0.0),
            np.where(predictor.feasibility(X) >= 0.5, improvement.predicted(X), 0.0),
        )
        if gains.max() < self._thresholds.replicate_gain:
            return None
        reason = (
            "Its reading is suspect, so first check it for a slip. If there is none, the run may "
            "beat the answer, and only a repeat can show that."
        )
        return Advice("repeat", reason, runs.trials[rows[gains.argmax()]].id)

    def _replicate_for_feasibility(self, gain: float) -> Advice | None:
        """Advise replicating a run predicted to beat the answer, if it may not be feasible."""
        predictor = self.improvement.predictor
        rows = np.flatnonzero(predictor.data.valid)
        X = predictor.data.X[rows]
        probabilities, leads = predictor.feasibility(X), self.improvement.predicted(X)
        gains = np.where(probabilities >= 0.5, probabilities * leads, 0.0)
        if gains.max(initial=0.0) < max(self._thresholds.replicate_gain, gain / 2):
            return None
        i = int(gains.argmax())
        reason = (
            f"The models rate it above the answer by {self._gain_text(leads[i])}, "
            f"but its chance of being valid is only {chance(probabilities[i])}."
        )
        return Advice("repeat", reason, self.runs.trials[rows[i]].id)

    def _replicate_for_precision(self) -> Advice | None:
        """Advise replicating the answer while its feasibility or its objective is uncertain."""
        best = self.best
        assert best.std is not None
        if np.count_nonzero(self.runs.replicates(best.row)) >= _MAX_REPLICATES:
            return None
        if best.probability < _MIN_FINAL_FEASIBILITY:
            caveat = f"its chance of being valid is only {chance(best.probability)}"
            return Advice("repeat", f"New settings promise little, and {caveat}.", best.trial.id)
        stds = best.std[: len(best.fun)] / self.improvement.scales
        if stds.max() < self._thresholds.replicate_std:
            return None
        j = int(stds.argmax())
        name, value = self.runs.history.objective_names[j], estimate(best.fun[j], best.std[j])
        reason = f"New settings promise little, and its {name} is known only as {value}."
        return Advice("repeat", reason, best.trial.id)

    def _gain_text(self, gain: float) -> str:
        name, *others = self.runs.history.objective_names
        if not gain:
            return "nothing"
        if others:
            unit = "min_gain" if self.has_min_gain else "spread"
            return f"about {about(100 * gain)}% of an objective's {unit}"
        return f"about {about(gain * self.improvement.scales[0])} in {name}"
