"""What the records mean under the present bounds and limits."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skal._campaign.history import History, Status, Trial
from skal._campaign.ledger import Ledger
from skal._problem import Categorical, Problem
from skal._problem.observations import Observations
from skal._storage import Record
from skal._utils.types import Plain, Point


def status_of(record: Record, problem: Problem) -> Status:
    """Say how far a run has got with the outputs that `problem` needs."""
    if not record.told:
        return "pending" if record.event == "asked" else "withdrawn"
    if record.outputs is None:
        return "failed"
    needed = problem.output_names or ()
    values = [record.outputs[name] for name in needed if name in record.outputs]
    if not all(map(math.isfinite, values)):
        return "failed"
    return (
        "complete" if problem.output_names is not None and len(values) == len(needed) else "partial"
    )


class Verdict(NamedTuple):
    setting: Plain
    status: Status
    fun: float
    constrained: list[float]
    eligible: bool
    valid: bool


class Judge:
    """The runs of a ledger as arrays for the search, and as trials for the user.

    A record is judged once, when it is first needed, so a step costs no loop over earlier runs.
    """

    def __init__(self, ledger: Ledger, problem: Problem) -> None:
        self.problem = problem
        self._ledger = ledger
        self._n_judged = 0
        self._verdicts: dict[int, Verdict] = {}
        self._trials: dict[int, Trial] = {}
        # Row i is run i.
        self._rows = np.zeros(
            0,
            dtype=[
                ("X", float, (problem.space.n_dims,)),
                ("f", float),
                ("Y", float, (len(problem.limits),)),
                ("failed", bool),
                ("eligible", bool),
                ("valid", bool),
                ("step", object),
            ],
        )

    def catch_up(self) -> None:
        """Judge the new records; raise ValueError for one that the variables cannot carry."""
        ledger = self._ledger
        runs = list({record.id: None for record in ledger.log[self._n_judged :]})
        if not runs:
            return
        verdicts = [self._judge(ledger[run]) for run in runs]
        X = self.problem.space.encode([verdict.setting for verdict in verdicts])
        if len(self._rows) <= ledger.last_id:
            self._rows = np.concatenate(
                [self._rows, np.zeros(ledger.last_id + 1, self._rows.dtype)]
            )
        for run, verdict, u in zip(runs, verdicts, X, strict=True):
            _, status, fun, y, eligible, valid = self._verdicts[run] = verdict
            f = self.problem.sign * fun
            self._rows[run] = u, f, y, status == "failed", eligible, valid, ledger[run].step
            self._trials.pop(run, None)
        self._n_judged = len(ledger.log)

    def observations(self) -> Observations:
        """Return the runs as the search sees them, in arrays of its own."""
        self.catch_up()
        told = np.array(self._ledger.told, dtype=np.intp)
        pending = np.array(list(self._ledger.pending), dtype=np.intp)
        rows, limits = self._rows, self.problem.limits
        return Observations(
            X=rows["X"][told],
            f=rows["f"][told],
            Y=rows["Y"][told],
            lower=np.array([limit.lower for limit in limits], dtype=float),
            upper=np.array([limit.upper for limit in limits], dtype=float),
            failed=rows["failed"][told],
            eligible=rows["eligible"][told],
            valid=rows["valid"][told],
            steps=rows["step"][told].tolist(),
            pending=rows["X"][pending],
            pending_steps=rows["step"][pending].tolist(),
        )

    def best_value(self) -> float | None:
        """Return the best valid objective as it was read, in the user's sign."""
        self.catch_up()
        values = self._rows["f"][self._rows["valid"]]
        return float(self.problem.sign * values.min()) if len(values) else None

    def history(self, noisy: bool) -> History:
        """Return the runs as the user sees them."""
        self.catch_up()
        ledger, trials = self._ledger, self._trials
        for run in ledger.versions.keys() - trials.keys():
            trials[run] = self._trial(ledger.versions[run], self._verdicts[run])
        withdrawn = trials.keys() - ledger.pending.keys() - set(ledger.told)
        return History(
            self.problem,
            map(trials.__getitem__, ledger.told),
            pending=map(trials.__getitem__, ledger.pending),
            withdrawn=map(trials.__getitem__, sorted(withdrawn)),
            noisy=noisy,
        )

    def _judge(self, record: Record) -> Verdict:
        problem = self.problem
        setting = self._carried(record.id, record.setting)
        status = status_of(record, problem)
        outputs = record.outputs or {}
        constrained = [_finite(outputs.get(limit.name, math.nan)) for limit in problem.limits]
        eligible = problem.admits(setting)
        fun = _finite(self._objective(setting, outputs, eligible))
        within = all(
            limit.lower <= value <= limit.upper
            for limit, value in zip(problem.limits, constrained, strict=True)
        )
        valid = status == "complete" and eligible and within and not math.isnan(fun)
        return Verdict(setting, status, fun, constrained, eligible, valid)

    def _objective(self, setting: Plain, outputs: dict[str, float], eligible: bool) -> float:
        if not self.problem.known_objective:
            return outputs.get(self.problem.objective_name, math.nan)
        try:
            return self.problem.objective_value(setting)
        except Exception:
            # Earlier data may lie where the user's function was never meant to be called.
            if eligible:
                raise
            return math.nan

    def _carried(self, run: int, setting: Plain) -> Plain:
        space = self.problem.space
        if setting.keys() != set(space.names):
            raise ValueError(
                f"bounds has the variables {list(space.names)}, but the runs so far have "
                f"{list(setting)}. A variable cannot be renamed, added or dropped in "
                f"mid-campaign. Put the names back, or {NEW_CAMPAIGN}"
            )
        try:
            # A choice that is no longer on offer is like a value that is out of bounds.
            return {
                name: setting[name]
                if isinstance(variable, Categorical)
                else space.value(name, setting[name], "x")
                for name, variable in space.variables.items()
            }
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"bounds cannot describe run {run}: {str(error).rstrip('.')}. Put the variable "
                f"back as it was, or {NEW_CAMPAIGN}"
            ) from error

    def _trial(self, versions: list[Record], verdict: Verdict) -> Trial:
        record, problem = versions[-1], self.problem
        outputs = record.outputs
        if outputs is None:
            outputs = dict.fromkeys(problem.output_names or (), math.nan) if record.told else {}
        multipliers = record.step.get("multipliers")
        return Trial(
            id=record.id,
            status=verdict.status,
            x=self._point(verdict.setting),
            setting=dict(verdict.setting),
            asked=record.asked and self._point(record.asked),
            outputs=dict(outputs),
            fun=verdict.fun,
            margins={
                limit.name: min(value - limit.lower, limit.upper - value)
                for limit, value in zip(problem.limits, verdict.constrained, strict=True)
            },
            valid=verdict.valid,
            note=record.note,
            corrections=tuple(
                self._trial([before], self._judge(before))
                for before, after in pairwise(versions)
                if after.event == "corrected"
            ),
            step=record.step.get("kind"),
            multipliers=None if multipliers is None else tuple(multipliers),
            penalty=record.step.get("penalty"),
        )

    def _point(self, setting: Plain) -> Point:
        point = self.problem.space.point(setting)
        if isinstance(point, np.ndarray):
            point.flags.writeable = False  # Later histories share this trial.
        return point


NEW_CAMPAIGN = "start a new campaign and tell it the old runs as earlier data."


def _finite(value: float) -> float:
    return value if math.isfinite(value) else math.nan
