"""Finding first points inside a region, or the constraints that leave none."""

from collections.abc import Sequence

import numpy as np

from skal._region.constraints import Known
from skal._region.envelope import Envelope
from skal._region.pruning import search_grid
from skal._region.region import Region
from skal._region.repair import repair
from skal._region.system import System
from skal._region.table import Table
from skal._utils.types import Floats
from skal._utils.values import shown

#: The most branches of a grid to follow: at once, and where no other way can be trusted.
NARROW, WIDE = 20_000, 200_000
_DRAWS, _STARTS, _ENOUGH = 2048, 256, 32
_PROGRAMS, _NODES = 6, 500
_MOST_CELLS = 1_000_000


def tabulate(system: System) -> Table | None:
    """Return every valid combination of the tied variables, if they can soon be listed."""
    return search_grid(system, WIDE if _is_scattered(system) else NARROW)


def find(system: System) -> Table:
    """Return some points inside; none if a bounded search finds none."""
    box, rng = system.box, np.random.default_rng(0)
    found = Envelope(system).hits(_DRAWS, rng)
    for starts in (box.sample(_STARTS, rng), _near_corners(box, rng)):
        if len(found) < _ENOUGH:
            found = np.vstack([found, _repaired(system, starts, rng)])
    if (not len(found) or _is_scattered(system)) and (some := search_grid(system, _DRAWS, rng)):
        found = np.vstack([some.points(), found])
    if not len(found):
        found = _repaired(system, _solve_linear(system, rng), rng)
    return Table(system.axes, system.axes.compact(found), system.tied)


def grow(system: System, seeds: Floats) -> Table:
    """Return the `seeds` that are inside or can be repaired, and points found around them."""
    box, rng = system.box, np.random.default_rng(0)
    found = box.snap(seeds)
    found = np.vstack([found[system.holds(found)], _repaired(system, seeds, rng)])
    if len(found):
        # The region may be of any size, and flat in some variables.
        starts = np.resize(found, (_DRAWS, box.n_dims))
        moves = rng.random(starts.shape) < rng.random((_DRAWS, 1))
        near = box.snap(
            starts + moves * rng.normal(size=starts.shape) * 1e-9 ** rng.random((_DRAWS, 1))
        )
        found = np.vstack([found, near[system.holds(near)]])
    return Table(system.axes, system.axes.compact(rng.permutation(found)), system.tied)


def recombine(system: System, U: Floats, rng: np.random.Generator) -> Floats:
    """Return points inside whose tied numbers are mostly bounds, or occur anywhere in `U`.

    Scattered points often share values, as the ways to factor a number do.
    """
    box, axes, columns = system.box, system.axes, system.tied & system.axes.numeric
    if not len(seen := np.unique(axes.values(np.vstack([U, box.lower, box.upper]))[:, columns])):
        return U[:0]
    drawn = box.sample(min(NARROW, _MOST_CELLS // axes.n_dims), rng)
    is_borrowed = columns & (rng.random(drawn.shape) < 0.8)
    mixed = box.snap(np.where(is_borrowed, axes.to_unit(rng.choice(seen, drawn.shape)), drawn))
    return mixed[system.holds(mixed)]


def _is_scattered(system: System) -> bool:
    """Tell whether equalities may leave points of a grid that no small move joins."""
    return system.curved or len(system.planes) > 1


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
    if any(
        c.counted is not None and np.isnan(box.axes.zero[c.counted & box.axes.numeric]).any()
        for c in blamed
    ):
        advice = "A variable always counts unless 0 is within its bounds and on its steps."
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
    if not len(U):
        return U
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
