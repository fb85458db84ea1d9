"""What the adapters share: converting a framework's problem, and asking for runs with ids."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from skal import AugLagOptimizer, SpaceExhaustedError, Trial
from skal._internal.tables import Unmatched

#: Passed as `asked`, this keeps `tell` from matching a point to a pending run near it.
NEW_RUN: Any = Unmatched.NEW_RUN


def problem_arguments(
    maximize: Mapping[str, bool], ranges: Mapping[str, tuple[float, float]]
) -> dict[str, Any]:
    """Return the optimizer's arguments for these objectives, and for outputs in these ranges."""
    names, senses = [_quoted(name) for name in maximize], list(maximize.values())
    limits = [
        f"{_quoted(name)} {relation} {float(end)!r}"
        for name, ends in ranges.items()
        for relation, end in zip((">=", "<="), ends, strict=True)
        if math.isfinite(end)
    ]
    if len(names) == 1:
        return {"objective": names[0], "maximize": senses[0], "constraints": limits}
    return {"objective": names, "maximize": senses, "constraints": limits}


def censor_infinite(value: Any, low: float, high: float) -> Any:
    """Turn an infinite value that meets a one-sided limit into a censored reading, like "<0".

    To the frameworks it is feasible, whereas skal would take it for a failed run.
    """
    if isinstance(value, Real) and math.isinf(value):
        if value == low:
            return f"<{float(high)!r}"
        if value == high:
            return f">{float(low)!r}"
    return value


def ask_runs(
    optimizer: AugLagOptimizer, n: int, fixed: Mapping[str, Any] | None = None
) -> list[Trial]:
    """Ask for `n` points, and return them as pending runs, which have ids."""
    before = {run.id for run in optimizer.history_.pending}
    points = optimizer.ask(n, fixed)
    return [run for run in optimizer.history_.pending if run.id not in before and run.x in points]


def ask_if_possible(optimizer: AugLagOptimizer, fixed: Mapping[str, Any] | None) -> Trial | None:
    """Ask for one run. Return None if no point that is allowed and untried has those values."""
    try:
        return ask_runs(optimizer, 1, fixed or None)[0]
    except SpaceExhaustedError:
        return None
    except ValueError:
        if not fixed:
            raise
        return None


def _quoted(name: str) -> str:
    """Quote a name that might be parsed as a formula, like ``aero.cd[0]`` or ``lift/drag``."""
    return f"`{name.replace('`', '``')}`"
