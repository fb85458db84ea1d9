"""The feasibility search: finding first feasible points, or a minimal conflicting set."""

from collections.abc import Sequence

import numpy as np

from skal._region.branch_and_prune import branch_and_prune
from skal._region.constraints import KnownConstraint
from skal._region.envelope import Envelope
from skal._region.point_set import PointSet
from skal._region.region import Region
from skal._region.repair import repair
from skal._region.system import ConstraintSystem
from skal._utils.types import Floats
from skal._utils.values import shown

#: Limits on the live branches in branch and prune: the usual one, and that of the last resort.
BRANCH_LIMIT, HARD_BRANCH_LIMIT = 20_000, 200_000
_DRAWS, _STARTS, _MIN_POINTS = 2048, 256, 32
_MILP_SOLVES, _MILP_NODES = 6, 500
_MAX_ARRAY_SIZE = 1_000_000


def enumerate_feasible(system: ConstraintSystem) -> PointSet | None:
    """Enumerate the feasible combinations of the constrained variables; None if too many."""
    limit = HARD_BRANCH_LIMIT if _may_be_disconnected(system) else BRANCH_LIMIT
    return branch_and_prune(system, limit)


def find_feasible(system: ConstraintSystem) -> PointSet:
    """Return feasible points from rejection sampling, repair, branch and prune, or a MILP."""
    box, rng = system.box, np.random.default_rng(0)
    found = Envelope(system).draw_feasible(_DRAWS, rng)
    for starts in (box.sample(_STARTS, rng), _near_corners(box, rng)):
        if len(found) < _MIN_POINTS:
            found = np.vstack([found, _repaired(system, starts, rng)])
    needs_grid = not len(found) or _may_be_disconnected(system)
    if needs_grid and (subset := branch_and_prune(system, _DRAWS, rng)):
        found = np.vstack([subset.points(), found])
    if not len(found):
        found = _repaired(system, _solve_linear(system, rng), rng)
    return PointSet(system.axes, system.axes.compact(found), system.involved)


def find_feasible_near(system: ConstraintSystem, starting_points: Floats) -> PointSet:
    """Return the feasible or repaired `starting_points`, and feasible perturbations of them."""
    box, rng = system.box, np.random.default_rng(0)
    found = box.snap(starting_points)
    found = np.vstack([found[system.is_feasible(found)], _repaired(system, starting_points, rng)])
    if len(found):
        # The region may be of any size, and of zero width in some variables.
        starts = np.resize(found, (_DRAWS, box.n_dims))
        moves = rng.random(starts.shape) < rng.random((_DRAWS, 1))
        near = box.snap(
            starts + moves * rng.normal(size=starts.shape) * 1e-9 ** rng.random((_DRAWS, 1))
        )
        found = np.vstack([found, near[system.is_feasible(near)]])
    return PointSet(system.axes, system.axes.compact(rng.permutation(found)), system.involved)


def recombine(system: ConstraintSystem, U: Floats, rng: np.random.Generator) -> Floats:
    """Return feasible points whose constrained values are mostly bounds or values from `U`.

    Isolated solutions often share values, as the factorisations of a number do.
    """
    box, axes, columns = system.box, system.axes, system.involved & system.axes.numeric
    if not len(seen := np.unique(axes.values(np.vstack([U, box.lower, box.upper]))[:, columns])):
        return U[:0]
    drawn = box.sample(min(BRANCH_LIMIT, _MAX_ARRAY_SIZE // axes.n_dims), rng)
    is_copied = columns & (rng.random(drawn.shape) < 0.8)
    mixed = box.snap(np.where(is_copied, axes.to_unit(rng.choice(seen, drawn.shape)), drawn))
    return mixed[system.is_feasible(mixed)]


def _may_be_disconnected(system: ConstraintSystem) -> bool:
    """Tell whether the equalities may leave a disconnected set of grid points."""
    return system.has_nonlinear_equality or len(system.linear_equalities) > 1


def infeasibility_error(box: Region, known: Sequence[KnownConstraint]) -> ValueError:
    """Return the error that names a minimal set of conflicting constraints."""
    conflict = _minimal_conflict(box, [], list(known))
    system = ConstraintSystem(box, conflict)
    labels = " together with ".join(dict.fromkeys(constraint.label for constraint in conflict))
    steps = " and on the steps" * bool((system.involved & box.stepped).any())
    fixed = f" with fixed={shown(box.fixed)}" * bool(box.fixed)
    probes = system.residuals(box.sample(_MIN_POINTS, np.random.default_rng(0)))
    advice = (
        "It is NaN wherever it was tried."
        if np.isnan(probes).any(axis=1).all()
        else "Loosen it, or change the bounds."
    )
    if any(
        c.counted is not None and np.isnan(box.axes.zero[c.counted & box.axes.numeric]).any()
        for c in conflict
    ):
        advice = "A variable always counts unless 0 is within its bounds and on its steps."
    return ValueError(
        f"Found no point within the bounds{steps} that meets {labels}{fixed}. {advice}"
    )


def _minimal_conflict(
    box: Region, background: list[KnownConstraint], candidates: list[KnownConstraint]
) -> list[KnownConstraint]:
    """Return a minimal subset of `candidates` that is infeasible together with `background`.

    This is Junker's QuickXplain, which takes far fewer searches than deleting one at a time.
    """
    if len(candidates) == 1:
        return candidates
    first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
    if _is_empty(box, background + first):
        return _minimal_conflict(box, background, first)
    second = _minimal_conflict(box, background + first, second)
    if _is_empty(box, background + second):
        return second
    return _minimal_conflict(box, background + second, first) + second


def _is_empty(box: Region, known: Sequence[KnownConstraint]) -> bool:
    system = ConstraintSystem(box, known)
    table = enumerate_feasible(system)
    return not len(find_feasible(system) if table is None else table)


def _repaired(system: ConstraintSystem, U: Floats, rng: np.random.Generator) -> Floats:
    if not len(U):
        return U
    repaired, is_feasible = repair(system, U, rng)
    return repaired[is_feasible]


def _near_corners(box: Region, rng: np.random.Generator) -> Floats:
    """Return starting points near the all-low and the all-high corner of the box."""
    Q = rng.random((_STARTS, box.n_dims)) ** (10 ** rng.uniform(0, 2, size=(_STARTS, 1)))
    return box.from_uniform(np.where(rng.random((_STARTS, 1)) < 0.5, Q, 1 - Q))


def _solve_linear(system: ConstraintSystem, rng: np.random.Generator) -> Floats:
    """Solve the linear constraints as a MILP, for grids on which rounding fails.

    The unknowns are grid indices, or fractions of the range for continuous variables.
    """
    box, axes = system.box, system.axes
    linear = [known for known in system.known if known.affine is not None]
    if not linear:
        return np.empty((0, box.n_dims))
    from scipy.optimize import milp  # Slow to import, and seldom needed.

    low, high = axes.values(np.array([box.lower, box.upper]))
    low, high = np.where(axes.numeric, low, box.lower), np.where(axes.numeric, high, box.upper)
    unit = np.where(axes.stepped, axes.step, axes.high - axes.low)
    affines = np.array([known.affine for known in linear])
    A, b = affines[:, :-1] * unit, -affines @ np.append(low, 1)
    row_scales = np.where(A.any(axis=1), np.abs(A).max(axis=1), 1.0)
    lower_bounds = np.where([known.is_equality for known in linear], b, -np.inf)
    rows = [(A / row_scales[:, None], lower_bounds / row_scales, b / row_scales)]
    for group in axes.categorical:
        if box.free[group[0]]:
            rows.append((np.isin(np.arange(box.n_dims), group)[None], np.ones(1), np.ones(1)))

    solutions = np.empty((0, box.n_dims))
    for _ in range(_MILP_SOLVES):
        counts = milp(
            rng.normal(size=box.n_dims),
            integrality=~axes.continuous,
            bounds=(0, np.rint((high - low) / unit)),
            constraints=tuple(np.concatenate(part) for part in zip(*rows, strict=True)),
            options={"node_limit": _MILP_NODES, "mip_rel_gap": 1e9},
        ).x
        if counts is None:
            break
        solutions = np.vstack([solutions, low + counts * unit])
    return box.snap(axes.to_unit(solutions))
