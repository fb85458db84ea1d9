"""Finding first points inside a region, or the constraints that leave none."""

from collections.abc import Sequence

import numpy as np

from skal._region.constraints import Known
from skal._region.envelope import Envelope
from skal._region.region import Region
from skal._region.repair import repair
from skal._region.system import System
from skal._utils.types import Floats
from skal._utils.values import shown

_LARGEST_TABLE = 20_000
_DRAWS, _STARTS, _ENOUGH = 2048, 256, 32
_PROGRAMS, _NODES = 6, 500


def tabulate(system: System) -> Floats | None:
    """Return every valid combination of the tied variables, if they have a small grid."""
    grid = system.box.grid(system.tied, _LARGEST_TABLE)
    return None if grid is None else grid[system.holds(grid)]


def find(system: System) -> Floats:
    """Return some points inside; none if a bounded search finds none."""
    box, rng = system.box, np.random.default_rng(0)
    found = Envelope(system).hits(_DRAWS, rng)
    for starts in (box.sample(_STARTS, rng), _near_corners(box, rng)):
        if len(found) < _ENOUGH:
            found = np.vstack([found, _repaired(system, starts, rng)])
    return found if len(found) else _repaired(system, _solve_linear(system, rng), rng)


def empty_error(box: Region, known: Sequence[Known]) -> ValueError:
    """Name the constraints that cannot be met together, leaving out those not to blame."""
    blamed = _to_blame(box, [], list(known))
    system = System(box, blamed)
    labels = " together with ".join(dict.fromkeys(constraint.label for constraint in blamed))
    steps = " and on the steps" * bool((system.tied & box.stepped).any())
    held = f" with fixed={shown(box.fixed)}" * bool(box.fixed)
    probes = system.residuals(box.sample(_ENOUGH, np.random.default_rng(0)))
    advice = (
        "It is NaN wherever it was tried."
        if np.isnan(probes).any(axis=1).all()
        else "Loosen it, or change the bounds."
    )
    return ValueError(
        f"Found no point within the bounds{steps} that meets {labels}{held}. {advice}"
    )


def _to_blame(box: Region, kept: list[Known], suspects: list[Known]) -> list[Known]:
    """Return few `suspects` that leave no point with `kept`, as all of them do.

    Halving the suspects (Junker's QuickXplain) takes far fewer searches than trying each.
    """
    if len(suspects) == 1:
        return suspects
    first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    if _is_empty(box, kept + first):
        return _to_blame(box, kept, first)
    second = _to_blame(box, kept + first, second)
    return (
        second if _is_empty(box, kept + second) else _to_blame(box, kept + second, first) + second
    )


def _is_empty(box: Region, known: Sequence[Known]) -> bool:
    system = System(box, known)
    table = tabulate(system)
    return not len(find(system) if table is None else table)


def _repaired(system: System, U: Floats, rng: np.random.Generator) -> Floats:
    repaired, holds = repair(system, U, rng)
    return repaired[holds]


def _near_corners(box: Region, rng: np.random.Generator) -> Floats:
    """Return starts where uniform ones never fall: with most variables low, or most high."""
    Q = rng.random((_STARTS, box.n_dims)) ** (10 ** rng.uniform(0, 2, size=(_STARTS, 1)))
    return box.spread(np.where(rng.random((_STARTS, 1)) < 0.5, Q, 1 - Q))


def _solve_linear(system: System, rng: np.random.Generator) -> Floats:
    """Meet the linear constraints by integer programming, for grids that rounding keeps missing.

    The unknowns count steps, or shares of the range where there are no steps.
    """
    box, axes = system.box, system.axes
    linear = [known for known in system.known if known.form is not None]
    if not linear:
        return np.empty((0, box.n_dims))
    from scipy.optimize import milp  # Slow to import, and seldom needed.

    low, high = axes.values(np.array([box.lower, box.upper]))
    low, high = np.where(axes.numeric, low, box.lower), np.where(axes.numeric, high, box.upper)
    unit = np.where(axes.stepped, axes.step, axes.high - axes.low)
    forms = np.array([known.form for known in linear])
    A, b = forms[:, :-1] * unit, -forms @ np.append(low, 1)
    sizes = np.where(A.any(axis=1), np.abs(A).max(axis=1), 1.0)
    floor = np.where([known.is_equality for known in linear], b, -np.inf)
    rows = [(A / sizes[:, None], floor / sizes, b / sizes)]
    for group in axes.categorical:
        if box.free[group[0]]:
            rows.append((np.isin(np.arange(box.n_dims), group)[None], np.ones(1), np.ones(1)))

    solutions = np.empty((0, box.n_dims))
    for _ in range(_PROGRAMS):
        counts = milp(
            rng.normal(size=box.n_dims),
            integrality=~axes.continuous,
            bounds=(0, np.rint((high - low) / unit)),
            constraints=tuple(np.concatenate(part) for part in zip(*rows, strict=True)),
            options={"node_limit": _NODES, "mip_rel_gap": 1e9},
        ).x
        if counts is None:
            break
        solutions = np.vstack([solutions, low + counts * unit])
    return box.snap(axes.to_unit(solutions))
