"""The status and feasibility of each run, under the present bounds and limits."""

import math
from collections.abc import Hashable
from copy import deepcopy
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skal._campaign.history import History, Status, Trial
from skal._campaign.ledger import Ledger
from skal._problem import Categorical, Limit, Problem, Space
from skal._problem.blocks import block_numbers, canonical_label, label_in
from skal._problem.objective import KnownObjective
from skal._problem.observations import Observations
from skal._problem.readings import UNKNOWN, Reading, from_stored_reading, is_measured
from skal._storage import Record
from skal._utils.types import Indices, Plain, Point


def status_of(record: Record, problem: Problem) -> Status:
    """Return a run's status, given the outputs that `problem` needs."""
    if not record.told:
        return "pending" if record.event == "asked" else "withdrawn"
    if record.outputs is None:
        return "failed"
    needed = problem.needed
    values = [record.outputs[name] for name in needed if name in record.outputs]
    if not all(map(is_measured, values)):
        return "failed"
    return (
        "complete" if problem.output_names is not None and len(values) == len(needed) else "partial"
    )


def block_of(record: Record, name: str) -> Hashable:
    """Return the label of a run's experimental block, from the column `name`, or None."""
    # Before `blocks` names it, a frame's column of numbers is kept as an output.
    return canonical_label(label_in({**(record.outputs or {}), **record.extras}, name))


def removed_choices(ledger: Ledger, space: Space) -> dict[str, tuple[Any, ...]]:
    """Return by variable the choices that some run has, and that were since removed from it."""
    removed = {}
    for name, variable in space.variables.items():
        if isinstance(variable, Categorical):
            used = {versions[-1].setting[name]: None for versions in ledger.versions.values()}
            if name in space.conditional:
                used.pop(None, None)
            removed[name] = tuple(choice for choice in used if choice not in variable.choices)
    return {name: choices for name, choices in removed.items() if choices}


class Assessment(NamedTuple):
    """What is known of a run's outputs, and of its objectives and limits, in the user's sign."""

    setting: Plain
    status: Status
    measured: list[Reading]
    columns: list[Reading]
    in_domain: bool  # Within the variables' bounds and the known constraints.
    valid: bool


class FeasibilityCheck:
    """The runs of a ledger (the indexed log): arrays for the search, and `Trial`s for the user.

    A record is assessed once, when it is first needed, so an ask costs no loop over earlier runs.
    """

    def __init__(self, ledger: Ledger, problem: Problem) -> None:
        self.problem = problem
        self._ledger = ledger
        self._n_assessed = 0
        self._assessments: dict[int, Assessment] = {}
        self._trials: dict[int, Trial] = {}
        # Row i is run i.
        self._rows = np.zeros(
            0,
            dtype=[
                ("X", float, (problem.space.n_dims,)),
                ("asked", float, (problem.space.n_dims,)),
                # The last axis has the value, the censoring side and the standard error.
                ("columns", float, (len(problem.signs), 3)),
                ("measured", float, (len(problem.output_names or ()), 3)),
                ("excluded", bool),
                ("failed", bool),
                ("in_domain", bool),
                ("valid", bool),
                ("step", object),
                ("block", object),
            ],
        )

    def update(self) -> None:
        """Assess the new records; raise ValueError for one that the variables cannot describe."""
        ledger = self._ledger
        records = [ledger[run] for run in {r.id: None for r in ledger.log[self._n_assessed :]}]
        if records:
            self._enter(records, [self._assess(record) for record in records])
        self._n_assessed = len(ledger.log)

    def counted(self) -> Indices:
        """Return the indices in the history of the runs that are not excluded."""
        self.update()
        return np.flatnonzero(~self._rows["excluded"][np.array(self._ledger.told, dtype=np.intp)])

    def observations(self) -> Observations:
        """Return the runs as the search sees them, in arrays of its own."""
        counted, problem = self.counted(), self.problem
        told = np.array(self._ledger.told, dtype=np.intp)[counted]
        pending = np.array(list(self._ledger.pending), dtype=np.intp)
        rows, limits, q = self._rows, problem.limits, len(problem.objectives)
        values, sides, errors = np.moveaxis(rows["columns"][told], -1, 0)
        M, M_sides, M_errors = np.moveaxis(rows["measured"][told], -1, 0).copy()
        values = values * problem.signs
        return Observations(
            X=rows["X"][told],
            F=values[:, :q].copy(),
            Y=values[:, q:].copy(),
            sides=sides * problem.signs,
            errors=errors.copy(),
            M=M,
            M_sides=M_sides,
            M_errors=M_errors,
            derived=problem.derived,
            asked=rows["asked"][told],
            lower=np.array([limit.lower for limit in limits], dtype=float),
            upper=np.array([limit.upper for limit in limits], dtype=float),
            failed=rows["failed"][told],
            in_domain=rows["in_domain"][told],
            valid=rows["valid"][told],
            steps=rows["step"][told].tolist(),
            pending=rows["X"][pending],
            pending_steps=rows["step"][pending].tolist(),
            blocks=block_numbers(rows["block"][told].tolist()) if problem.blocks else None,
            ranges=np.sort(problem.ranges(problem.column_names) * np.c_[problem.signs], axis=1),
            M_ranges=problem.ranges(problem.output_names or ()),
        )

    def best_values(self) -> list[float]:
        """Return the best valid value of each objective, as read; none if no run is valid."""
        self.update()
        valid = self._rows["columns"][self._rows["valid"], :, 0]
        signs = [objective.sign for objective in self.problem.objectives] if len(valid) else []
        return [float(sign * (sign * valid[:, j]).min()) for j, sign in enumerate(signs)]

    def history(self, noisy: bool) -> History:
        """Return the runs as the user sees them."""
        self.update()
        ledger, trials = self._ledger, self._trials
        for run in ledger.versions.keys() - trials.keys():
            trials[run] = self._trial(ledger.versions[run], self._assessments[run])
        withdrawn = trials.keys() - ledger.pending.keys() - set(ledger.told)
        return History(
            self.problem,
            map(trials.__getitem__, ledger.told),
            pending=map(trials.__getitem__, ledger.pending),
            withdrawn=map(trials.__getitem__, sorted(withdrawn)),
            noisy=noisy,
            retired=removed_choices(ledger, self.problem.space),
        )

    def _enter(self, records: list[Record], assessments: list[Assessment]) -> None:
        if len(self._rows) <= (last := self._ledger.last_id):
            self._rows = np.concatenate([self._rows, np.zeros(last + 1, self._rows.dtype)])
        rows, runs, space = self._rows, [record.id for record in records], self.problem.space
        rows["X"][runs] = space.encode([assessment.setting for assessment in assessments])
        rows["asked"][runs] = np.nan
        if asked := {record.id: record.asked for record in records if record.asked}:
            rows["asked"][list(asked)] = space.encode(asked.values())
        for field in ("columns", "measured"):
            numbers = [(r.value, r.side, r.error) for v in assessments for r in getattr(v, field)]
            rows[field][runs] = np.reshape(numbers, (len(runs), *rows[field].shape[1:]))
        rows["excluded"][runs] = [record.exclusion is not None for record in records]
        rows["failed"][runs] = [assessment.status == "failed" for assessment in assessments]
        rows["in_domain"][runs] = [assessment.in_domain for assessment in assessments]
        rows["valid"][runs] = [assessment.valid for assessment in assessments]
        rows["step"][runs] = [record.step for record in records]
        if name := self.problem.blocks:
            rows["block"][runs] = np.array([block_of(r, name) for r in records], dtype=object)
        self._assessments.update(zip(runs, assessments, strict=True))
        for run in runs:
            self._trials.pop(run, None)

    def _assess(self, record: Record) -> Assessment:
        problem, q = self.problem, len(self.problem.objectives)
        setting = self._in_space(record.id, record.setting)
        status, in_domain = status_of(record, problem), problem.admits(setting)
        outputs = record.outputs or {}
        by_name = {
            n: from_stored_reading(outputs.get(n, math.nan)) for n in problem.output_names or ()
        }
        measured = list(by_name.values())
        columns = [by_name.get(name, UNKNOWN) for name in problem.column_names]
        for column, formula in problem.derived.items():
            columns[column] = formula.at(setting, measured)
        for column, known in enumerate(problem.known_objectives):
            if known:
                columns[column] = from_stored_reading(_known_value(known, setting, in_domain))
        # A censored reading like "<5" on a yield does not say how bad the run is.
        has_objectives = all(
            not math.isnan(reading.value) and reading.side != objective.sign
            for objective, reading in zip(problem.objectives, columns, strict=False)
        )
        meets_limits = all(
            limit.lower <= reading.low and reading.high <= limit.upper
            for limit, reading in zip(problem.limits, columns[q:], strict=True)
        )
        counts = status == "complete" and in_domain and record.exclusion is None
        return Assessment(
            setting,
            status,
            measured,
            columns,
            in_domain,
            counts and meets_limits and has_objectives,
        )

    def _in_space(self, run: int, setting: Plain) -> Plain:
        space = self.problem.space
        if setting.keys() != space.variables.keys():
            added = [name for name in space.names if name not in setting]
            advice = "Put the names back, or"
            if setting.keys() < space.variables.keys():
                advice = f"Give it as earlier={{{added[0]!r}: ...}}. {advice}"
            raise ValueError(
                f"bounds has the variables {list(space.names)}, but the runs so far have "
                f"{list(setting)}. A variable cannot be renamed, added or dropped in mid-campaign, "
                f"unless it is added with its value in those runs. {advice} {NEW_CAMPAIGN}"
            )
        if lacking := space.lacking(setting):
            raise ValueError(
                f"Run {run} has no value of {lacking[0]!r}, which under these bounds is active in "
                f"it. Give its value in such runs as earlier={{{lacking[0]!r}: ...}}, or put its "
                "condition back."
            )
        try:
            # A choice since removed from the bounds is like a value that is out of bounds.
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

    def _trial(self, versions: list[Record], assessment: Assessment) -> Trial:
        record, problem = versions[-1], self.problem
        outputs = record.outputs
        if outputs is None:
            outputs = dict.fromkeys(problem.output_names or (), math.nan) if record.told else {}
        extras = dict(record.extras)
        if problem.blocks in outputs:
            outputs = dict(outputs)
            extras.setdefault(problem.blocks, outputs.pop(problem.blocks))
        texts = {name: told for name, told in outputs.items() if isinstance(told, str)}
        fun = tuple(reading.value for reading in assessment.columns[: len(problem.objectives)])
        multipliers = record.step.get("multipliers")
        return Trial(
            id=record.id,
            status=assessment.status,
            x=self._point(assessment.setting),
            setting=dict(assessment.setting),
            asked=record.asked and self._point(record.asked),
            outputs={
                name: from_stored_reading(told).value if isinstance(told, str) else told
                for name, told in outputs.items()
            },
            readings=texts,
            fun=fun if len(fun) > 1 else fun[0],
            margins={
                limit.name: _margin(reading, limit)
                for limit, reading in zip(
                    problem.limits, assessment.columns[len(fun) :], strict=True
                )
            },
            valid=assessment.valid,
            excluded=record.exclusion is not None,
            note="; ".join(filter(None, [record.note, record.exclusion])),
            extras=extras,
            corrections=tuple(
                self._trial([before], self._assess(before))
                for before, after in pairwise(versions)
                if after.event == "corrected"
            ),
            step=record.step.get("kind"),
            reason=record.step.get("why", ""),
            expected=deepcopy(record.step.get("expected")),
            multipliers=None if multipliers is None else tuple(multipliers),
            penalty=record.step.get("penalty"),
        )

    def _point(self, setting: Plain) -> Point:
        point = self.problem.space.point(setting)
        if isinstance(point, np.ndarray):
            point.flags.writeable = False  # Later histories share this trial.
        return point


NEW_CAMPAIGN = "start a new campaign and tell it the old runs as earlier data."


def _known_value(objective: KnownObjective, setting: Plain, in_domain: bool) -> float:
    try:
        return objective.value(setting)
    except Exception:
        # Earlier data may lie where the user's function was never meant to be called.
        if in_domain:
            raise
        return math.nan


def _margin(reading: Reading, limit: Limit) -> float:
    """Return how far inside, or outside, the limit a reading is sure to be; NaN if neither."""
    margin = min(reading.value - limit.lower, limit.upper - reading.value)
    is_inside = limit.lower <= reading.low and reading.high <= limit.upper
    is_outside = reading.high < limit.lower or limit.upper < reading.low
    return margin if is_inside or is_outside else math.nan
