"""Repairing infeasible points: projection, sequential rounding and discrete local search.

To *snap* a point is to round it to the variables' grids and to one-hot choices. A variable is
*counted* if a cardinality constraint tests it for being zero.
"""

import numpy as np

from skal._region.discrete_moves import discrete_search
from skal._region.system import ConstraintSystem
from skal._utils.types import Bools, Floats, Indices

_NEWTON_STEPS = 40
_BISECTIONS = 12
_EPSILON = float(np.finfo(float).eps)

#: Inequalities are met with this relative margin, so that they hold in any order of summation.
_MARGIN = 1e-13
_EQUALITY_RTOL = 2e-15


def repair(
    system: ConstraintSystem, U: Floats, rng: np.random.Generator, fixed: Bools | bool = False
) -> tuple[Floats, Bools]:
    """Return a snapped point near each row of `U`, and which of them are feasible.

    The entries that are `fixed` do not move.
    """
    box, movable = system.box, np.broadcast_to(system.involved & ~np.asarray(fixed), U.shape)
    snapped = box.snap(U)
    U = np.where(
        system.axes.numeric & ~system.off_support(snapped), U.clip(box.lower, box.upper), snapped
    )
    # Discrete moves go first for piecewise constant residuals, and for all if projection fails.
    U = discrete_search(system, U, system.is_piecewise_constant, movable, rng)
    U, is_feasible = _project_and_round(system, U, movable, rng)
    if system.has_discrete_moves and len(rows := np.flatnonzero(~is_feasible)):
        moved = discrete_search(
            system, U[rows], np.ones_like(system.is_piecewise_constant), movable[rows], rng
        )
        U[rows], is_feasible[rows] = _project_and_round(system, moved, movable[rows], rng)
    return U, is_feasible


def _project_and_round(
    system: ConstraintSystem, U: Floats, movable: Bools, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """Repair by projection and rounding of the numeric variables alone."""
    box, movable = system.box, movable & system.axes.numeric
    relaxed = project(system, U, movable)
    repaired = box.snap(relaxed)
    is_feasible = system.is_feasible(repaired)
    if (system.involved & box.stepped).any() and not is_feasible.all():
        repaired[~is_feasible] = _round_sequentially(
            system, relaxed[~is_feasible], movable[~is_feasible], rng
        )
        is_feasible[~is_feasible] = system.is_feasible(repaired[~is_feasible])
    return repaired, is_feasible


def bisect_towards(system: ConstraintSystem, U: Floats, targets: Floats) -> Floats:
    """Bisect from each row of `U` to its feasible target, and return the nearest feasible point.

    This needs no gradient, so it serves where projection fails.
    """
    targets = np.where(system.involved, targets, U)
    best = system.box.snap(targets)
    inside, outside = np.zeros((len(U), 1)), np.ones((len(U), 1))
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        midpoint = system.box.snap(targets + middle * (U - targets))
        is_feasible = system.is_feasible(midpoint)
        best[is_feasible], inside[is_feasible], outside[~is_feasible] = (
            midpoint[is_feasible],
            middle[is_feasible],
            middle[~is_feasible],
        )
    return best


def project(system: ConstraintSystem, U: Floats, movable: Bools) -> Floats:
    """Move the `movable` entries of `U` toward the region by least-norm Newton steps.

    Grids are ignored, and a counted variable at zero stays there. A row that does not converge is
    returned as it is, so the caller must check.
    """
    U = U.copy()
    rows = np.flatnonzero(movable.any(axis=1))
    sensitivity = np.zeros((len(U), len(system.is_equality)))
    for i in range(_NEWTON_STEPS):
        residuals = system.residuals(U[rows])
        # A row that starts on the boundary gets one step, to give it the margin.
        beyond = residuals > (0.0 if i else -_MARGIN)
        unmet = np.where(
            system.is_equality, np.abs(residuals) > _EQUALITY_RTOL * sensitivity[rows], beyond
        )
        is_violated = unmet.any(axis=1) & np.isfinite(residuals).all(axis=1)
        rows, residuals = rows[is_violated], residuals[is_violated]
        if not len(rows):
            break
        jacobian = _jacobian(system, U[rows], residuals, np.flatnonzero(movable[rows].any(axis=0)))
        jacobian *= ~system.off_support(U[rows])[:, None, :]
        # The change in each residual per unit of relative change in all values.
        sensitivity[rows] = np.einsum(
            "nmd,nd->nm", np.abs(jacobian), system.axes.resolution(U[rows])
        )
        excess = residuals + np.where(system.is_equality, 0.0, _MARGIN * sensitivity[rows])
        active = system.is_equality | (excess > -1e-7 * sensitivity[rows])
        excess = np.where(system.is_equality, excess, excess.clip(min=0))
        moved = _newton(U[rows], jacobian * active[:, :, None] * movable[rows, None, :], excess)
        is_moving = (moved != U[rows]).any(axis=1)
        U[rows] = moved
        rows = rows[is_moving]
    return U


def _newton(U: Floats, jacobian: Floats, excess: Floats) -> Floats:
    """Solve ``jacobian @ step = -excess`` within the cube, fixing variables that reach a bound."""
    moved = U.copy()
    rows = np.arange(len(U))
    while len(rows):
        start = moved[rows]
        target = start + _least_norm(jacobian, -excess)
        moved[rows] = target.clip(0.0, 1.0)
        at_bound = moved[rows] != target
        excess = excess + np.einsum("nmd,nd->nm", jacobian, moved[rows] - start)
        again = at_bound.any(axis=1)
        jacobian = jacobian * ~at_bound[:, None, :]
        rows, jacobian, excess = rows[again], jacobian[again], excess[again]
    return moved


def _least_norm(A: Floats, b: Floats) -> Floats:
    """Return the least-norm, least-squares solution of each of a stack of systems ``A @ x = b``."""
    norms = np.linalg.norm(A, axis=2)
    norms[norms == 0] = np.inf
    A, b = A / norms[:, :, None], b / norms
    if A.shape[1] == 1:
        return np.asarray(A[:, 0] * b)
    # The ridge lets constraints repeat or contradict each other.
    gram = A @ A.transpose(0, 2, 1) + 1e-12 * np.eye(A.shape[1])
    return np.asarray(np.einsum("nmd,nm->nd", A, np.linalg.solve(gram, b[:, :, None])[:, :, 0]))


def _jacobian(system: ConstraintSystem, U: Floats, residuals: Floats, moving: Indices) -> Floats:
    """Return the Jacobians, of shape (n, m, d), by finite differences inside the cube."""
    axes = system.axes
    size = np.sqrt(_EPSILON * (1 + axes.resolution(U)))
    if system.has_callable:  # A callable is given integers, so a smaller step would show no change.
        size = np.where(axes.integer, _grid_spacing(system, U), size)
    step = np.where(U + size <= 1, size, -size)[:, moving]
    shifted = U[:, None, :] + step[:, :, None] * np.eye(U.shape[1])[moving]
    changed = system.residuals(shifted.reshape(-1, U.shape[1])).reshape(*step.shape, -1)
    jacobian = np.zeros((*residuals.shape, U.shape[1]))
    with np.errstate(all="ignore"):
        jacobian[:, :, moving] = ((changed - residuals[:, None]) / step[:, :, None]).swapaxes(1, 2)
    return np.where(np.abs(jacobian) < 1e100, jacobian, 0.0)


def _grid_spacing(system: ConstraintSystem, U: Floats) -> Floats:
    """Return the length on the cube of one grid step up from each value."""
    axes = system.axes
    V = axes.from_unit(U)
    return axes.to_unit(V + axes.step) - axes.to_unit(V)


def _round_sequentially(
    system: ConstraintSystem, U: Floats, movable: Bools, rng: np.random.Generator
) -> Floats:
    """Round one stepped variable at a time, and project the others after each.

    Coarse grids go first, since finer ones can compensate for them but not the reverse. Ties are
    broken at random, so that no component of a mixture always takes the remainder.
    """
    box, rows = system.box, np.arange(len(U))
    stepped = np.flatnonzero(system.involved & box.stepped)
    ties = 1 + 0.01 * rng.random((len(U), len(stepped)))
    for columns in stepped[np.argsort(-system.axes.step[stepped] * ties, axis=1)].T:
        below, above = (side[rows, columns] for side in box.bracket(U))
        nearer = box.snap(U)[rows, columns]
        movable[rows, columns] = False
        start, U = U, _fix_and_project(system, U, columns, nearer, movable)
        stuck = (system.violation(U, np.ones_like(system.is_equality)) > 0) & (below < above)
        if stuck.any():
            farther = np.where(nearer == below, above, below)[stuck]
            U[stuck] = _fix_and_project(
                system, start[stuck], columns[stuck], farther, movable[stuck]
            )
    return box.snap(U)


def _fix_and_project(
    system: ConstraintSystem, U: Floats, columns: Indices, values: Floats, movable: Bools
) -> Floats:
    U = U.copy()
    U[np.arange(len(U)), columns] = values
    return project(system, U, movable)
