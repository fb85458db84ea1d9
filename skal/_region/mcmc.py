"""Metropolis sampling of the uniform distribution on a constrained region."""

import numpy as np

from skal._region.repair import project
from skal._region.system import ConstraintSystem
from skal._utils.types import Floats, Indices


def metropolis(
    system: ConstraintSystem, U: Floats, population: Floats, n_steps: int, rng: np.random.Generator
) -> Floats:
    """Take Metropolis steps from each row of `U`, all of them feasible.

    Proposals are symmetric, so the uniform distribution is stationary. Most are scaled by the
    difference of two feasible points of `population`, and so adapt to the region's shape (ter
    Braak's differential evolution Markov chain). All variables are treated alike.
    """
    box = system.box
    below, above = box.cell_edges
    U = U.copy()
    for _ in range(n_steps):
        moved = _propose(system, U, population, rng)
        in_box = ((below <= moved) & (moved <= above)).all(axis=1)
        moved, acceptance = _restore_linear_equalities(system, box.snap(moved), U, rng)
        rows = np.flatnonzero(in_box & (rng.random(len(U)) < acceptance) & (moved != U).any(axis=1))
        moved = (
            _project_onto_equalities(system, moved[rows], U[rows])
            if system.has_nonlinear_equality
            else moved[rows]
        )
        is_feasible = system.is_feasible(moved)
        U[rows[is_feasible]] = moved[is_feasible]
    return U


def _propose(
    system: ConstraintSystem, U: Floats, population: Floats, rng: np.random.Generator
) -> Floats:
    """Perturb the numeric variables, and occasionally redraw a categorical one."""
    n = len(U)
    moved = U + _increments(system, n, population, rng)
    for group in system.categorical:
        rows = np.flatnonzero(rng.random(n) < 0.2 / len(system.categorical))
        moved[np.ix_(rows, group)] = np.eye(len(group))[rng.integers(len(group), size=len(rows))]
    return moved


def _increments(
    system: ConstraintSystem, n: int, population: Floats, rng: np.random.Generator
) -> Floats:
    """Return increments in one variable, opposite ones in two, or ones in all."""
    axes, rows, kind = system.axes, np.arange(n), rng.random(n)
    movable = system.involved & axes.numeric
    first, second = population[rng.integers(len(population), size=(2, n))]
    differences = (first - second) * movable
    # Some lengths are independent of the population, which may be a single point at first.
    log_uniform = rng.choice([-1, 1], size=n) * 10 ** rng.uniform(-4, 0, size=n)
    one, other = rng.choice(np.flatnonzero(movable), size=(2, n))

    increments: Floats = np.zeros_like(differences)
    increments[rows, one] = length = np.where(
        rng.random(n) < 0.2, log_uniform, differences[rows, one]
    )
    if not len(system.linear_equalities):  # Otherwise, the basic variables compensate.
        spans = axes.high - axes.low
        increments[rows, other] -= (
            (kind < 0.3) * (one != other) * length * spans[one] / spans[other]
        )
    moves_all = kind > 0.8
    increments[moves_all] = differences[moves_all] * 10 ** rng.uniform(
        -1, 0, size=(moves_all.sum(), 1)
    )
    # A nonlinear equality is close to linear only over a short distance.
    return increments / 4 if system.has_nonlinear_equality else increments


def _restore_linear_equalities(
    system: ConstraintSystem, moved: Floats, U: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Restore the linear equalities by solving for a random set of basic variables.

    Return the points, and the acceptance ratio of each: 0 if it left the bounds, and otherwise the
    ratio of densities, which differs from 1 if a basic variable is on a log scale.
    """
    basis = _random_basis(system, rng)
    if not len(basis):
        return moved, np.ones(len(U))
    axes, A, b = system.axes, system.linear_equalities[:, :-1], system.linear_equalities[:, -1]
    V = axes.from_unit(moved)
    V[:, basis] = 0.0
    row_scales = np.abs(A[:, basis]).max(axis=1).clip(min=1e-300)
    V[:, basis] = (
        -((V @ A.T + b) / row_scales) @ np.linalg.pinv(A[:, basis] / row_scales[:, None]).T
    )
    moved[:, basis] = axes.to_unit(V)[:, basis]
    in_box = (np.abs(moved[:, basis] - 0.5) <= 0.5 + 1e-9).all(axis=1)
    logs = basis[axes.log[basis]]
    ratios = axes.from_unit(U)[:, logs] / axes.from_unit(moved)[:, logs]
    return system.box.snap(moved), in_box * ratios.prod(axis=1)


def _random_basis(system: ConstraintSystem, rng: np.random.Generator) -> Indices:
    """Pick a random basis for the linear equalities.

    A variable with a wide range and fine steps can absorb more moves, so it is picked more often.
    """
    axes, A = system.axes, system.linear_equalities[:, :-1]
    columns = np.flatnonzero(system.involved & axes.numeric & A.any(axis=0))
    if not len(columns):
        return columns
    weights = np.abs(A[:, columns]).max(axis=0)
    spans = weights * (axes.high - axes.low)[columns]
    step_sizes = np.maximum(weights * axes.step[columns], 1e-9 * spans.max())
    rates = spans * np.minimum(step_sizes / step_sizes[:, None], 1).mean(axis=1) ** 2
    basis: list[int] = []
    for column in columns[np.argsort(rng.exponential(size=len(columns)) / rates)]:
        if len(basis) == len(A):
            break
        if not basis or np.linalg.matrix_rank(A[:, [*basis, column]]) > len(basis):
            basis.append(column)
    return np.array(basis, dtype=np.intp)


def _project_onto_equalities(system: ConstraintSystem, moved: Floats, U: Floats) -> Floats:
    """Project onto the nonlinear equalities, which keeps the distribution only roughly uniform.

    A move is rejected if it ends on a bound, or far from the proposal: it is not reversible, so
    points would accumulate there.
    """
    movable = system.involved & system.box.continuous
    projected = project(system, moved, np.tile(movable, (len(U), 1)))
    hits_bound = (movable & (projected != U) & ((projected == 0) | (projected == 1))).any(axis=1)
    is_far = np.linalg.norm(projected - moved, axis=1) > 2 * np.linalg.norm(moved - U, axis=1)
    return np.where((hits_bound | is_far)[:, None], U, projected)
