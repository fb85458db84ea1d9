"""The answer so far: one rule for the best run, and for the front of several objectives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skal._campaign.history import History, Trial
from skal._explanation.numbers import chance, estimate
from skal._problem.observations import Observations
from skal._utils.pareto import balanced, on_front
from skal._utils.types import Bools, Floats, Indices, Plain

if TYPE_CHECKING:
    from skal._surrogates.predictor import Predictor

#: With noise, a run is recommended only if it is valid with at least this probability.
VERY_LIKELY = 0.95
# The run rated best tends to be the one whose margin noise has flattered most. So what risk is left
# counts against a run, as if an invalid answer lost this many standard deviations of the objective.
_COST_OF_INVALID = 2.5


class Rated(NamedTuple):
    """A run, with its objectives and constrained outputs in the user's sign.

    These are the readings, or under noise the models' estimates, which then have a `std`.
    """

    trial: Trial
    row: int  # Among the observations.
    fun: Floats
    constr: Floats
    std: Floats | None = None
    probability: float = math.nan


@dataclass(frozen=True)
class Answer:
    """The best run, which is valid if `success`, and the `front` that it was chosen from."""

    best: Rated | None
    success: bool
    message: str
    front: list[Rated] = field(default_factory=list)
    #: The "id" of a valid run that "read" better, and the "reason" that it was passed over.
    runner_up: Plain | None = None


class Runs:
    """The runs that count, as trials and as arrays, and the ways to choose among them."""

    def __init__(self, history: History, rows: Indices, data: Observations) -> None:
        self.history, self.data = history, data
        self.trials = [history[row] for row in rows]
        self.signs: Floats = np.where(np.atleast_1d(history.maximize), -1.0, 1.0)
        is_complete = np.array([trial.status == "complete" for trial in self.trials], dtype=bool)
        self.contenders = np.flatnonzero(is_complete & data.eligible & data.complete)

    def as_read(self) -> Answer:
        """Take the readings for the truth."""
        data, rows = self.data, self.contenders
        if not len(rows):
            return Answer(None, False, "No valid point: no run is complete and within the bounds.")
        if not data.valid.any():
            row = rows[np.lexsort([data.f[rows], violation(data.Y[rows], data)])[0]]
            message = "No valid point was found; x is the least violating one."
            return Answer(self._read(row), False, message)
        best, front = _best_and_front(np.where(data.valid[:, None], data.F, np.nan))
        message = "x is the best valid point found."
        if len(self.signs) > 1:
            message = "x is the balanced one among the valid points that no other beats."
        return Answer(self._read(best), True, message, [self._read(row) for row in front])

    def as_modelled(self, beliefs: Predictor | None) -> Answer:
        """Let the models choose, among the runs that are very likely valid."""
        if beliefs is None:
            message = "There are too few results to allow for noise; x is the best as it was read."
            return Answer(self.as_read().best, False, message)
        rows, q = self._one_of_each_setting(), len(self.signs)
        mean, std = beliefs.predict(self.data.X[rows])
        chances = beliefs.chances(self.data.X[rows])
        # The models take a run with a reading like 1e20 for failed, and do not know its outputs.
        worked = ~beliefs.data.failed[rows]
        probability = chances.prod(axis=1) * worked
        likely = (probability >= VERY_LIKELY) & self.proven[rows] & np.isfinite(mean).all(axis=1)
        # A median that is very likely within the limits can be outside them only by rounding.
        mean[likely, q:] = mean[likely, q:].clip(self.data.lower, self.data.upper)

        def rated(i: int) -> Rated:
            row = int(rows[i])
            # A known objective is taken as it was worked out, with no rounding on the cube.
            fun = self.signs * np.where(std[i, :q] > 0, mean[i, :q], self.data.F[row])
            return Rated(self.trials[row], row, fun, mean[i, q:], std[i], float(probability[i]))

        if not likely.any():
            message = "No run is very likely valid; x is the one most likely to be."
            return Answer(rated(int(np.argmax(probability + self.proven[rows]))), False, message)
        ratings = np.where(likely[:, None], mean[:, :q], np.nan)
        if q == 1:  # On a front, this would keep runs that others beat.
            ratings[:, 0] += _COST_OF_INVALID * mean[:, 0].std() * (1 - probability)
        best, front = _best_and_front(ratings)
        message = "x is the run that the models rate best among those very likely valid."
        if q > 1:
            message = (
                "x is the balanced run of the models' front, whose runs are very likely valid."
            )
        runner_up = None
        passed_over = worked & ~np.isin(np.arange(len(rows)), front)
        if (i := self._reads_better(rows, best, passed_over)) is not None:
            rival, names = self.trials[rows[i]], self.history.objective_names
            runner_up = {
                "id": rival.id,
                "read": describe(rival, rival.fun, None, names)["objectives"],
                "reason": self._passed_over(rated(i), chances[i], rated(best)),
            }
        return Answer(rated(best), True, message, [rated(i) for i in front], runner_up)

    @property
    def proven(self) -> Bools:
        """Mark the runs with no bound that leaves a limit, or how bad an objective is, open."""
        data, q = self.data, len(self.signs)
        margins = np.reshape([[*trial.margins.values()] for trial in self.trials], data.Y.shape)
        within = (margins >= 0) | ((margins < 0) & (data.sides[:, q:] == 0))
        return np.asarray(within.all(axis=1) & (data.sides[:, :q] <= 0).all(axis=1))

    def _read(self, row: int) -> Rated:
        return Rated(self.trials[row], int(row), self.signs * self.data.F[row], self.data.Y[row])

    def _one_of_each_setting(self) -> Indices:
        """Let the best valid reading stand for its replicates, which the models rate alike."""
        data, rows = self.data, self.contenders
        rows = rows[np.lexsort([data.f[rows], ~self.proven[rows], ~data.valid[rows]])]
        return np.sort(rows[np.unique(data.X[rows], axis=0, return_index=True)[1]])

    def _reads_better(self, rows: Indices, best: int, rivals: Bools) -> int | None:
        """Find the best of the valid readings that beat the answer's."""
        F = self.data.F[rows]
        beats = (F[best] >= F).all(axis=1) & (F[best] > F).any(axis=1)
        beats &= rivals & self.data.valid[rows]
        return _best_and_front(np.where(beats[:, None], F, np.nan))[0] if beats.any() else None

    def _passed_over(self, run: Rated, chances: Floats, best: Rated) -> str:
        assert run.std is not None
        if run.probability < VERY_LIKELY:
            k = int(chances.argmin())
            limit, std = self.history.limits[k], run.std[len(self.signs) + k]
            return (
                f"its chance of being truly valid is {chance(run.probability)}, and "
                f"{VERY_LIKELY:.0%} is needed. The models put its {limit.name} at "
                f"{estimate(run.constr[k], std)}, against {limit.text}"
            )
        if np.all(self.signs * run.fun < self.signs * best.fun):
            return (
                "its lead is too small for its greater risk. Its chance of being truly valid is "
                f"{chance(run.probability)}, and the answer's is {chance(best.probability)}"
            )
        estimates = zip(self.history.objective_names, run.fun, run.std, strict=False)
        rating = " and ".join(f"{name} at {estimate(*numbers)}" for name, *numbers in estimates)
        return f"the runs around it suggest a lucky reading. The models put its {rating}"


def describe(trial: Trial, fun: ArrayLike, std: Floats | None, names: Sequence[str]) -> Plain:
    """Give a run as JSON data, with the values and doubts of its objectives by name."""
    doubts = [0.0] * len(names) if std is None else std.tolist()
    readings = {name: trial.readings[name] for name in names if name in trial.readings}
    return {
        "id": trial.id,
        "setting": dict(trial.setting),
        "objectives": dict(zip(names, np.atleast_1d(fun).tolist(), strict=True)),
        "std": dict(zip(names, doubts, strict=False)),
    } | ({"readings": readings} if readings and std is None else {})


def along(front: Iterable[tuple[Trial, Any, Floats | None]], names: Sequence[str]) -> list[Plain]:
    """Describe the runs of a front, in order along it. One objective has no front to speak of."""
    runs = [describe(*run, names) for run in front] if len(names) > 1 else []
    return sorted(runs, key=lambda run: list(run["objectives"].values()))


def per_objective(values: Floats) -> Any:
    """Give a number for one objective, and an array for several."""
    return values.copy() if len(values) > 1 else float(values[0])


def violation(Y: Floats, data: Observations) -> Floats:
    """Return the largest distance outside a limit, along the last axis."""
    return np.asarray(np.maximum(data.lower - Y, Y - data.upper).max(axis=-1, initial=0.0))


def _best_and_front(F: Floats) -> tuple[int, list[int]]:
    """Choose among the rows that are not NaN. One objective needs no library of fronts."""
    if F.shape[1] == 1:
        return (best := int(np.nanargmin(F))), [best]
    return balanced(F), np.flatnonzero(on_front(F)).tolist()
