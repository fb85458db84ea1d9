"""Moving points into the region of the known constraints, many at a time."""

import numpy as np

from skal._region.jumps import jump
from skal._region.system import System
from skal._utils.types import Bools, Floats, Indices

_NEWTON_STEPS = 40
_BISECTIONS = 12
_EPSILON = float(np.finfo(float).eps)

#: Inequalities are met with this relative room, so that they hold however a check orders its sums.
_ROOM = 1e-13
_ON_TARGET = 2e-15


def repair(
    system: System, U: Floats, rng: np.random.Generator, held: Bools | bool = False
) -> tuple[Floats, Bools]:
    """Return a snapped point near each row of `U`, and which of them meet the constraints.

    The entries that are `held` stay as they are.
    """
    box, movable = system.box, np.broadcast_to(system.tied & ~np.asarray(held), U.shape)
    snapped = box.snap(U)
    U = np.where(
        system.axes.numeric & ~system.is_off(snapped), U.clip(box.lower, box.upper), snapped
    )
    # Jump only for what no slope can meet; for the rest too, where the slopes then fail.
    U, holds = _slide(system, jump(system, U, system.is_flat, movable, rng), movable, rng)
    if system.can_jump and len(rows := np.flatnonzero(~holds)):
        jumped = jump(system, U[rows], np.ones_like(system.is_flat), movable[rows], rng)
        U[rows], holds[rows] = _slide(system, jumped, movable[rows], rng)
    return U, holds


def _slide(
    system: System, U: Floats, movable: Bools, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """Repair by moving numbers alone."""
    box, movable = system.box, movable & system.axes.numeric
    relaxed = project(system, U, movable)
    repaired = box.snap(relaxed)
    holds = system.holds(repaired)
    if (system.tied & box.stepped).any() and not holds.all():
        repaired[~holds] = _round_in_turn(system, relaxed[~holds], movable[~holds], rng)
        holds[~holds] = system.holds(repaired[~holds])
    return repaired, holds


def pull(system: System, U: Floats, targets: Floats) -> Floats:
    """Return the point nearest each row of `U` that bisection finds on the way to its target.

    The targets are inside. This needs no slope, so it serves where projection fails.
    """
    targets = np.where(system.tied, targets, U)
    best = system.box.snap(targets)
    inside, outside = np.zeros((len(U), 1)), np.ones((len(U), 1))
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        trial = system.box.snap(targets + middle * (U - targets))
        holds = system.holds(trial)
        best[holds], inside[holds], outside[~holds] = trial[holds], middle[holds], middle[~holds]
    return best


def project(system: System, U: Floats, movable: Bools) -> Floats:
    """Move the `movable` entries of `U` toward the region by least-norm Newton steps.

    Steps are ignored, and a switch at zero stays there. A row that is stuck is returned as it is,
    so the caller must check.
    """
    U = U.copy()
    rows = np.flatnonzero(movable.any(axis=1))
    blur = np.zeros((len(U), len(system.is_equality)))
    for i in range(_NEWTON_STEPS):
        residuals = system.residuals(U[rows])
        # A row that begins on the very edge gets one step, to give it room.
        beyond = residuals > (0.0 if i else -_ROOM)
        unmet = np.where(system.is_equality, np.abs(residuals) > _ON_TARGET * blur[rows], beyond)
        is_open = unmet.any(axis=1) & np.isfinite(residuals).all(axis=1)
        rows, residuals = rows[is_open], residuals[is_open]
        if not len(rows):
            break
        slopes = _jacobian(system, U[rows], residuals, np.flatnonzero(movable[rows].any(axis=0)))
        slopes *= ~system.is_off(U[rows])[:, None, :]
        # How far each residual moves when all values change by their own size.
        blur[rows] = np.einsum("nmd,nd->nm", np.abs(slopes), system.axes.resolution(U[rows]))
        excess = residuals + np.where(system.is_equality, 0.0, _ROOM * blur[rows])
        active = system.is_equality | (excess > -1e-7 * blur[rows])
        excess = np.where(system.is_equality, excess, excess.clip(min=0))
        moved = _newton(U[rows], slopes * active[:, :, None] * movable[rows, None, :], excess)
        is_moving = (moved != U[rows]).any(axis=1)
        U[rows] = moved
        rows = rows[is_moving]
    return U


def _newton(U: Floats, slopes: Floats, excess: Floats) -> Floats:
    """Solve ``slopes @ step = -excess`` within the cube, pinning what runs into a bound."""
    moved = U.copy()
    rows = np.arange(len(U))
    while len(rows):
        start = moved[rows]
        aim = start + _least_norm(slopes, -excess)
        moved[rows] = aim.clip(0.0, 1.0)
        pinned = moved[rows] != aim
        excess = excess + np.einsum("nmd,nd->nm", slopes, moved[rows] - start)
        again = pinned.any(axis=1)
        rows, slopes, excess = rows[again], (slopes * ~pinned[:, None, :])[again], excess[again]
    return moved


def _least_norm(A: Floats, b: Floats) -> Floats:
    """Return the shortest x with ``A @ x = b`` for each of a stack of systems, or the best fit."""
    norms = np.linalg.norm(A, axis=2)
    norms[norms == 0] = np.inf
    A, b = A / norms[:, :, None], b / norms
    if A.shape[1] == 1:
        return np.asarray(A[:, 0] * b)
    # The ridge lets constraints repeat or contradict each other.
    gram = A @ A.transpose(0, 2, 1) + 1e-12 * np.eye(A.shape[1])
    return np.asarray(np.einsum("nmd,nm->nd", A, np.linalg.solve(gram, b[:, :, None])[:, :, 0]))


def _jacobian(system: System, U: Floats, residuals: Floats, moving: Indices) -> Floats:
    """Return slopes of shape (n, m, d) by differences that stay inside the cube."""
    axes = system.axes
    size = np.sqrt(_EPSILON * (1 + axes.resolution(U)))
    if system.opaque:  # A callable sees whole numbers only, so a smaller step would find no slope.
        size = np.where(axes.integer, _one_step(system, U), size)
    step = np.where(U + size <= 1, size, -size)[:, moving]
    shifted = U[:, None, :] + step[:, :, None] * np.eye(U.shape[1])[moving]
    changed = system.residuals(shifted.reshape(-1, U.shape[1])).reshape(*step.shape, -1)
    slopes = np.zeros((*residuals.shape, U.shape[1]))
    with np.errstate(all="ignore"):
        slopes[:, :, moving] = ((changed - residuals[:, None]) / step[:, :, None]).swapaxes(1, 2)
    return np.where(np.abs(slopes) < 1e100, slopes, 0.0)


def _one_step(system: System, U: Floats) -> Floats:
    """Return the length on the cube of one step up from each value."""
    axes = system.axes
    V = axes.from_unit(U)
    return axes.to_unit(V + axes.step) - axes.to_unit(V)


def _round_in_turn(system: System, U: Floats, movable: Bools, rng: np.random.Generator) -> Floats:
    """Round one stepped variable at a time, and let the others make up for it.

    Coarse steps go first, since finer ones can make up for them but not the reverse. Ties are
    broken at random, so that no component of a mixture always takes the remainder.
    """
    box, rows = system.box, np.arange(len(U))
    stepped = np.flatnonzero(system.tied & box.stepped)
    ties = 1 + 0.01 * rng.random((len(U), len(stepped)))
    for columns in stepped[np.argsort(-system.axes.step[stepped] * ties, axis=1)].T:
        below, above = (side[rows, columns] for side in box.bracket(U))
        nearer = box.snap(U)[rows, columns]
        movable[rows, columns] = False
        start, U = U, _with_value(system, U, columns, nearer, movable)
        stuck = (system.violation(U, np.ones_like(system.is_equality)) > 0) & (below < above)
        if stuck.any():
            farther = np.where(nearer == below, above, below)[stuck]
            U[stuck] = _with_value(system, start[stuck], columns[stuck], farther, movable[stuck])
    return box.snap(U)


def _with_value(
    system: System, U: Floats, columns: Indices, values: Floats, movable: Bools
) -> Floats:
    U = U.copy()
    U[np.arange(len(U)), columns] = values
    return project(system, U, movable)
