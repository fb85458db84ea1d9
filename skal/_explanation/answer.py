"""The recommended run and the Pareto front: by observed values, or under noise by the posterior."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skal._campaign.history import History, Trial
from skal._explanation.numbers import chance, estimate
from skal._problem import Categorical
from skal._problem.observations import Observations
from skal._region import DUPLICATE_TOL
from skal._utils.pareto import chebyshev_compromise, on_front
from skal._utils.types import Bools, Floats, Indices, Plain

if TYPE_CHECKING:
    from skal._surrogates.predictor import Predictor

#: With noise, a run is recommended only if it is valid with at least this probability.
MIN_FEASIBILITY = 0.95
_BOUND_TOLERANCE = 1e-3  # As a share of the range.


class RunEstimate(NamedTuple):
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

    best: RunEstimate | None
    success: bool
    message: str
    front: list[RunEstimate] = field(default_factory=list)
    #: The "id" of a valid run that "read" better, and the "reason" that it was passed over.
    runner_up: Plain | None = None


class Runs:
    """The runs that are not excluded, as trials and as arrays, and the rules that select one."""

    def __init__(self, history: History, rows: Indices, data: Observations) -> None:
        self.history, self.data = history, data
        self.trials = [history[row] for row in rows]
        self.signs: Floats = np.where(np.atleast_1d(history.maximize), -1.0, 1.0)
        is_complete = np.array([trial.status == "complete" for trial in self.trials], dtype=bool)
        self.complete_in_domain_rows = np.flatnonzero(is_complete & data.in_domain & data.complete)

    def best_observed(self) -> Answer:
        """Select the best feasible observation, or else the least violating one."""
        data, rows = self.data, self.complete_in_domain_rows
        if not len(rows):
            return Answer(None, False, "No valid point: no run is complete and within the bounds.")
        if not data.valid.any():
            row = rows[np.lexsort([data.f[rows], violation(data.Y[rows], data)])[0]]
            message = "No valid point was found; x is the least violating one."
            return Answer(self._observed(row), False, message)
        best, front = _best_and_front(np.where(data.valid[:, None], data.F, np.nan))
        message = "x is the best valid point found."
        if len(self.signs) > 1:
            message = "x is the balanced one among the valid points that no other beats."
        return Answer(self._observed(best), True, message, [self._observed(row) for row in front])

    def best_predicted(self, predictor: Predictor | None) -> Answer:
        """Select by posterior mean, among runs feasible with probability `MIN_FEASIBILITY`."""
        if predictor is None:
            message = "There are too few results to allow for noise; x is the best as it was read."
            return Answer(self.best_observed().best, False, message)
        is_suspect = has_outlier(predictor)
        rows, q = self._distinct_rows(is_suspect), len(self.signs)
        mean, std = predictor.predict(self.data.X[rows])
        chances = predictor.chances(self.data.X[rows])
        # The models take a run with a reading like 1e20 for failed, and do not know its outputs.
        worked = ~predictor.data.failed[rows]
        probability = predictor.within_limits(self.data.X[rows]) * worked
        likely = (
            (probability >= MIN_FEASIBILITY) & self.uncensored[rows] & np.isfinite(mean).all(axis=1)
        )
        likely &= ~is_suspect[rows]
        # A median that is very likely within the limits can be outside them only by rounding.
        mean[likely, q:] = mean[likely, q:].clip(self.data.lower, self.data.upper)

        def estimated(i: int) -> RunEstimate:
            row = int(rows[i])
            # A known objective is taken as it was worked out, with no rounding on the cube.
            fun = self.signs * np.where(std[i, :q] > 0, mean[i, :q], self.data.F[row])
            return RunEstimate(
                self.trials[row], row, fun, mean[i, q:], std[i], float(probability[i])
            )

        if not likely.any():
            message = "No run is very likely valid; x is the one most likely to be."
            ranks = probability + self.uncensored[rows] - is_suspect[rows]
            return Answer(estimated(int(np.argmax(ranks))), False, message)
        scores = np.where(likely[:, None], mean[:, :q], np.nan)
        best, front = _best_and_front(scores)
        message = "x is the run that the models rate best among those very likely valid."
        if q > 1:
            message = (
                "x is the balanced run of the models' front, whose runs are very likely valid."
            )
        runner_up = None
        rejected = worked & ~np.isin(np.arange(len(rows)), front)
        if (i := self._observed_better(rows, best, rejected)) is not None:
            other, names = self.trials[rows[i]], self.history.objective_names
            runner_up = {
                "id": other.id,
                "read": describe(other, other.fun, None, names)["objectives"],
                "reason": self._rejection_reason(estimated(i), chances[i], predictor),
            }
        return Answer(estimated(best), True, message, [estimated(i) for i in front], runner_up)

    @property
    def uncensored(self) -> Bools:
        """Mark the runs where censoring hides neither a violation nor a worse objective."""
        data, q = self.data, len(self.signs)
        margins = np.reshape([[*trial.margins.values()] for trial in self.trials], data.Y.shape)
        within = (margins >= 0) | ((margins < 0) & (data.sides[:, q:] == 0))
        return np.asarray(within.all(axis=1) & (data.sides[:, :q] <= 0).all(axis=1))

    def replicates(self, row: int) -> Bools:
        """Mark the runs at the setting of this one, itself among them."""
        return np.asarray(np.abs(self.data.X - self.data.X[row]).max(axis=1) <= DUPLICATE_TOL)

    def _observed(self, row: int) -> RunEstimate:
        return RunEstimate(
            self.trials[row], int(row), self.signs * self.data.F[row], self.data.Y[row]
        )

    def _distinct_rows(self, is_suspect: Bools) -> Indices:
        """Return one row for each setting: of replicates, the best feasible one with no outlier."""
        data, rows = self.data, self.complete_in_domain_rows
        rows = rows[
            np.lexsort(np.array([data.f, ~self.uncensored, ~data.valid, is_suspect])[:, rows])
        ]
        return np.sort(rows[np.unique(data.X[rows], axis=0, return_index=True)[1]])

    def _observed_better(self, rows: Indices, best: int, others: Bools) -> int | None:
        """Find the best feasible observation that dominates the answer's."""
        F = self.data.F[rows]
        dominates = (F[best] >= F).all(axis=1) & (F[best] > F).any(axis=1)
        dominates &= others & self.data.valid[rows]
        return (
            _best_and_front(np.where(dominates[:, None], F, np.nan))[0] if dominates.any() else None
        )

    def _rejection_reason(self, run: RunEstimate, chances: Floats, predictor: Predictor) -> str:
        assert run.std is not None
        if has_outlier(predictor)[run.row]:
            return "it has a suspect reading, lucky or mistaken, and no repeat bears it out"
        if run.probability < MIN_FEASIBILITY:
            k = int(chances.argmin())
            limit, std = self.history.limits[k], run.std[len(self.signs) + k]
            rating = f"{limit.name} at {estimate(run.constr[k], std)}, against {limit.text}"
            if predictor.surrogates.outputs[k].is_pass_fail:
                rating = f"chance of passing {limit.text} at {chance(chances[k])}"
            return (
                f"its chance of being truly valid is {chance(run.probability)}, and "
                f"{MIN_FEASIBILITY:.0%} is needed. The models put its {rating}"
            )
        estimates = zip(self.history.objective_names, run.fun, run.std, strict=False)
        rating = " and ".join(f"{name} at {estimate(*numbers)}" for name, *numbers in estimates)
        cause = f"reading or {self.history.blocks}" if self.history.blocks else "reading"
        return f"the runs around it suggest a lucky {cause}. The models put its {rating}"


def has_outlier(predictor: Predictor) -> Bools:
    """Mark the runs with a reading that the model of some objective or limit leaves out."""
    columns = map(predictor.column, range(len(predictor.columns)))
    return np.asarray(np.any([predictor.outliers(column) for column in columns], axis=0))


def active_bounds(trial: Trial, history: History) -> dict[str, str]:
    """Give "lower" or "upper" for each variable that could go no further, and is not two-valued."""
    bounds = {}
    for name, variable in history.variables.items():
        if isinstance(variable, Categorical) or trial.setting[name] is None:
            continue
        value, span, step = trial.setting[name], variable.high - variable.low, variable.step or 0
        room = _BOUND_TOLERANCE * (min(value, span) if variable.log else span)
        if span < 2 * step or not span:
            continue
        if value - variable.low < (step / 2 or room):
            bounds[name] = "lower"
        elif variable.high - value < (step * (1 - _BOUND_TOLERANCE) or room):
            bounds[name] = "upper"
    return bounds


def describe(trial: Trial, fun: ArrayLike, std: Floats | None, names: Sequence[str]) -> Plain:
    """Give a run as JSON data, with its objectives and their standard deviations by name."""
    stds = [0.0] * len(names) if std is None else std.tolist()
    readings = {name: trial.readings[name] for name in names if name in trial.readings}
    return {
        "id": trial.id,
        "setting": dict(trial.setting),
        "objectives": dict(zip(names, np.atleast_1d(fun).tolist(), strict=True)),
        "std": dict(zip(names, stds, strict=False)),
    } | ({"readings": readings} if readings and std is None else {})


def describe_front(
    front: Iterable[tuple[Trial, Any, Floats | None]], names: Sequence[str]
) -> list[Plain]:
    """Describe the runs of a front, sorted by objective; none if there is one objective."""
    runs = [describe(*run, names) for run in front] if len(names) > 1 else []
    return sorted(runs, key=lambda run: list(run["objectives"].values()))


def per_objective(values: Floats) -> Any:
    """Give a number for one objective, and an array for several."""
    return values.copy() if len(values) > 1 else float(values[0])


def violation(Y: Floats, data: Observations) -> Floats:
    """Return the largest distance outside a limit, along the last axis."""
    return np.asarray(np.maximum(data.lower - Y, Y - data.upper).max(axis=-1, initial=0.0))


def _best_and_front(F: Floats) -> tuple[int, list[int]]:
    """Return the best row and the non-dominated rows, ignoring rows of NaN."""
    if F.shape[1] == 1:  # Spares importing moocore.
        return (best := int(np.nanargmin(F))), [best]
    return chebyshev_compromise(F), np.flatnonzero(on_front(F)).tolist()
