"""The answer so far: one rule for the best run."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult
from sklearn.exceptions import NotFittedError

from skal._campaign import Snapshot
from skal._campaign.history import History
from skal._estimator.planner import Planner
from skal._utils.types import Floats


class _Answer(NamedTuple):
    row: int | None
    success: bool
    message: str
    probability: float = math.nan
    #: The models' objective and constrained outputs, which stand in for noisy readings.
    estimate: Floats | None = None


def summarise(history: History, snapshot: Snapshot, planner: Planner) -> OptimizeResult:
    """Choose the answer among the runs, and report it in the user's units and signs."""
    data, space = snapshot.data, planner.problem.space
    complete = np.array([trial.status == "complete" for trial in history])
    rows = np.flatnonzero(complete & data.eligible & ~np.isnan(data.f))
    answer = _as_read(snapshot, rows)
    if history.noisy and len(rows):
        answer = _as_modelled(snapshot, rows, planner, answer)

    status = planner.status(snapshot)
    message = answer.message
    if status.converged:
        message += " The outer loop has converged."
    if planner.is_exhausted(snapshot):
        message += " Every point of the space has been tried."
    result = OptimizeResult(
        x=None,
        fun=math.nan,
        constr=np.full(len(history.limits), np.nan),
        maxcv=math.nan,
        id=None,
        outputs={},
        success=answer.success,
        message=message,
        nfev=len(history),
        multipliers=None if status.multipliers is None else np.array(status.multipliers),
        penalty=status.penalty,
        best_so_far=history.best_so_far,
    )
    if answer.row is not None:
        trial = history[answer.row]
        result.update(x=space.point(trial.setting), id=trial.id, outputs=dict(trial.outputs))
        result.update(fun=trial.fun, constr=data.Y[answer.row].copy())
        if answer.estimate is not None:
            result.constr = answer.estimate[1:]
            if not history.known_objective:
                result.fun = float(planner.problem.sign * answer.estimate[0])
        result.maxcv = float(_violation(result.constr, snapshot))
    if history.noisy:
        result.probability = answer.probability
    return result


def _as_read(snapshot: Snapshot, rows: np.typing.NDArray[np.intp]) -> _Answer:
    data = snapshot.data
    if not len(rows):
        return _Answer(None, False, "No valid point: no run is complete and within the bounds.")
    row = int(rows[np.lexsort([data.f[rows], _violation(data.Y[rows], snapshot)])[0]])
    if data.valid[row]:
        return _Answer(row, True, "x is the best valid point found.")
    return _Answer(row, False, "No valid point was found; x is the least violating one.")


def _as_modelled(
    snapshot: Snapshot, rows: np.typing.NDArray[np.intp], planner: Planner, as_read: _Answer
) -> _Answer:
    data = snapshot.data
    try:
        beliefs = planner.beliefs(snapshot)
    except NotFittedError:
        message = "There are too few results to allow for noise; x is the best as it was read."
        return _Answer(as_read.row, False, message)

    if recommended := beliefs.recommend():
        row, probability = recommended
    else:
        chances = beliefs.feasibility(data.X[rows])
        row, probability = rows[chances.argmax()], chances.max()
    estimate = beliefs.predict(data.X[[row]])[0][0]
    if success := bool(recommended):
        # A median that is very likely within the limits can be outside them only by rounding.
        estimate[1:] = estimate[1:].clip(data.lower, data.upper)
    message = (
        "x is the run that the models rate best among those very likely valid."
        if success
        else "No run is very likely valid; x is the one most likely to be."
    )
    return _Answer(int(row), success, message, float(probability), estimate)


def _violation(Y: Floats, snapshot: Snapshot) -> Floats:
    """Return the largest distance outside a limit, along the last axis."""
    outside = np.maximum(snapshot.data.lower - Y, Y - snapshot.data.upper)
    return np.asarray(outside.max(axis=-1, initial=0.0))
