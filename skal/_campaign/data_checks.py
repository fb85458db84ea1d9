"""Data checks: outliers, noise, rounded settings, narrowly missed equalities, renamed outputs.

All but the last only give a warning: a result is taken as it is told.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from skal._campaign.feasibility import NEW_CAMPAIGN, FeasibilityCheck, block_of, status_of
from skal._campaign.importing.matching import NEAR
from skal._campaign.ledger import Ledger
from skal._campaign.outliers import Forecast, find_outliers
from skal._expressions import parse_comparisons
from skal._problem import Problem, Real
from skal._storage import Record
from skal._utils.listing import name_runs
from skal._utils.types import Plain
from skal._utils.values import rational

#: Replicates that differ by less than this are taken to differ by rounding.
_RTOL = 1e-9
#: A replicate is compared with this many of the first.
_MOST_REPLICATES = 5
_MOST_OUTLIERS = 5
#: An equality that is missed by at most this share of its terms is put down to weighing error.
_WEIGHING_RTOL = 0.03
#: So many settings on a grid, of at most `_MOST_STEPS` steps, show that the user rounds the
#: suggestions.
_ROUNDED_RUNS, _MOST_STEPS = 4, 1000


def replicate_disagreement(
    ledger: Ledger, records: Sequence[Record], names: Sequence[str]
) -> str | None:
    """Describe the first of `records` whose outputs differ from those of a replicate."""
    for new in filter(_is_included, records):
        # Replicates that agree with the first few agree with each other.
        for old in map(ledger.__getitem__, ledger.ids_at(new.setting)[:_MOST_REPLICATES]):
            if old.id == new.id or old.setting != new.setting or not _is_included(old):
                continue
            for name in names:
                a, b = ((record.outputs or {}).get(name) for record in (old, new))
                if not (isinstance(a, float) and isinstance(b, float) and math.isfinite(a - b)):
                    continue
                if not math.isclose(a, b, rel_tol=_RTOL):
                    return (
                        f"Runs {old.id} and {new.id} have the same setting, but {name} is {a} in "
                        f"one and {b} in the other. If results vary from run to run, set "
                        "noisy=True."
                    )
    return None


def missing_blocks(records: Sequence[Record], problem: Problem, is_fit: bool) -> str | None:
    """Name the runs with new readings that do not say their experimental block."""
    read = (r for r in records if r.event == "told" and status_of(r, problem) != "failed")
    if not (name := problem.blocks) or not (
        ids := [r.id for r in read if block_of(r, name) is None]
    ):
        return None
    remedy = f"Tell it again with extras={{{name!r}: ...}}, or in a sheet's column {name!r}."
    if is_fit:
        remedy = f"The blackbox can return {name!r} in its dict of outputs."
    return (
        f"No {name} was given for {name_runs(ids)}, so the models cannot tell which runs share its "
        f"offset. {remedy}"
    )


def new_readings(
    ledger: Ledger, records: Sequence[Record], problem: Problem
) -> list[tuple[int, int]]:
    """List the run and the output's index of each reading that the records add or change."""
    runs = dict.fromkeys(record.id for record in records if record.event in ("told", "corrected"))
    names = problem.output_names or ()
    return [(run, j) for run in runs for j, n in enumerate(names) if _has_changed(ledger, run, n)]


def outliers(
    ledger: Ledger, new: Sequence[tuple[int, int]], check: FeasibilityCheck, noisy: bool
) -> str | None:
    """Describe the outliers among the `new_readings`."""
    problem, data = check.problem, check.observations()
    names, ids = problem.output_names or (), np.array(ledger.told)[check.counted()].tolist()
    rows = {run: row for row, run in enumerate(ids)}
    forecasts: dict[int, dict[int, Forecast]] = {}
    for run, j in new:
        if (row := rows.get(run)) is not None:
            is_as_asked = np.abs(data.X[row] - data.asked[row]).max() <= NEAR
            forecast = _expected(ledger[run], names[j]) if is_as_asked else None
            forecasts.setdefault(j, {})[row] = forecast
    region = partial(problem.region, starting_points=(ledger[run].setting for run in ids))
    found = [
        f"Run {ids[row]} has {names[j]} = {data.M[row, j]:.15g}, where {against}."
        for row, j, against in sorted(find_outliers(data, forecasts, noisy, region))
    ]
    if not found:
        return None
    more = f" So do {len(found) - _MOST_OUTLIERS} more." * (len(found) > _MOST_OUTLIERS)
    remedy = "If it is a slip, correct it." + " If not, repeat the run." * noisy
    return f"{' '.join(found[:_MOST_OUTLIERS])}{more} All was taken as told. {remedy}"


def rounding_advice(ledger: Ledger, records: Sequence[Record], problem: Problem) -> str | None:
    """Suggest a grid spacing for the variables whose told values are the asked ones, rounded."""
    if all(record.asked in (None, record.setting) for record in records):
        return None
    by_id = {
        record.id: record for record in [*map(ledger.__getitem__, ledger.told[-20:]), *records]
    }
    latest = [record for record in by_id.values() if record.asked and record.told]
    steps = {
        name: step
        for name, variable in problem.space.variables.items()
        if isinstance(variable, Real) and variable.step is None
        if (step := _grid_step(name, variable, latest))
    }
    if not steps:
        return None
    listed = ", ".join(f"step={step:g} for {name}" for name, step in steps.items())
    return (
        "The settings that were run are rounded from those that were asked. State what the bench "
        f"can set, so that skal asks for just that: {listed}."
    )


def tolerance_advice(settings: Sequence[Plain], problem: Problem) -> Iterator[str]:
    """Suggest a tolerance for each known equality that some `settings` narrowly miss."""
    V = problem.space.values(settings)
    for text in (t for t in problem.describe()["known_constraints"] if isinstance(t, str)):
        (residual, tolerance), *_ = parse_comparisons(text, problem.space.operands)
        if tolerance is None:
            continue
        misses = np.abs(residual(V))
        # How far the residual can move if every amount is off by the share `_WEIGHING_RTOL`.
        scalings = 1 + _WEIGHING_RTOL * np.eye(V.shape[1])
        max_miss = sum(np.abs(residual(V * scaling) - residual(V)) for scaling in scalings)
        narrow = misses[
            (misses <= max_miss) & (misses > tolerance + _RTOL * max_miss / _WEIGHING_RTOL)
        ]
        if len(narrow) and "==" in text:
            stated = re.split(r"\+/?-|±", text)[0].strip() if tolerance else text
            line = json.dumps(f"{stated} +- {_rounded_up(narrow.max()):g}", ensure_ascii=False)
            yield (
                f"Some runs miss {text} by up to {narrow.max():.3g}. To allow for weighing, write "
                f"{line} in known_constraints. Suggestions will still meet it exactly."
            )


def _rounded_up(value: float) -> float:
    """Return the next number above `value` that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(f * power for f in (1, 2, 5, 10, 20) if f * power > value * (1 + _RTOL))


def _grid_step(name: str, variable: Real, runs: list[Record]) -> float | None:
    pairs = [(record.setting[name], (record.asked or {})[name]) for record in runs]
    moved = {
        told: abs(told - asked)
        for told, asked in pairs
        if told != asked and None not in (told, asked)
    }
    if len(moved) < _ROUNDED_RUNS:
        return None
    span = variable.high - variable.low
    top = Fraction(10) ** math.floor(math.log10(span))
    for step in (top / divisor for divisor in (1, 2, 10, 20, 100, 200, 1000)):
        if all(rational(told) % step == 0 for told in moved):
            is_rounding = span / _MOST_STEPS <= step and max(moved.values()) <= step
            return float(step) if is_rounding else None
    return None


def _expected(record: Record, name: str) -> Forecast:
    """Return the mean and the standard deviation of the reading, as `ask` predicted them."""
    expected = record.step.get("expected", {})
    if name not in expected.get("mean", ()):
        return None
    return expected["mean"][name], expected.get("reading_std", expected["std"])[name]


def _has_changed(ledger: Ledger, run: int, name: str) -> bool:
    *before, now = ((record.outputs or {}).get(name) for record in ledger.versions[run][-2:])
    return now is not None and [now] != before


def _is_included(record: Record) -> bool:
    return record.told and record.exclusion is None


def refuse_renamed_outputs(
    ledger: Ledger, before: Sequence[str] | None, now: Sequence[str] | None
) -> None:
    """Raise if the needed outputs lose a measured name and gain one that no run has."""
    if now is None or now == before:
        return
    measured = {name for record in ledger.log for name in record.outputs or ()}
    dropped = sorted(measured.intersection(before or measured).difference(now))
    unmeasured = [name for name in now if name not in measured]
    if dropped and unmeasured:
        raise ValueError(
            f"The problem now has the outputs {unmeasured} in place of {dropped}, which the runs "
            "so far have. An output cannot be renamed in mid-campaign. If the new one is another "
            "quantity, keep the old until the new has a result. Otherwise put the name back, or "
            f"{NEW_CAMPAIGN}"
        )
