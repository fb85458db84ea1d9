"""A random walk whose points spread evenly over the region, however small it is."""

import numpy as np

from skal._region.repair import project
from skal._region.system import System
from skal._utils.types import Floats, Indices


def walk(
    system: System, U: Floats, guides: Floats, n_steps: int, rng: np.random.Generator
) -> Floats:
    """Take Metropolis steps from each row of `U`, all inside the region.

    Every move is as likely as its reverse, so the uniform distribution is kept. Most are sized by
    the difference of two `guides`, points of the region, and so fit its shape (ter Braak's
    differential evolution chain). No move prefers a variable, so no component is favoured.
    """
    box = system.box
    below, above = box.cell_edges
    U = U.copy()
    for _ in range(n_steps):
        moved = _propose(system, U, guides, rng)
        in_box = ((below <= moved) & (moved <= above)).all(axis=1)
        moved, odds = _rebalance(system, box.snap(moved), U, rng)
        rows = np.flatnonzero(in_box & (rng.random(len(U)) < odds) & (moved != U).any(axis=1))
        moved = _settle(system, moved[rows], U[rows]) if system.curved else moved[rows]
        holds = system.holds(moved)
        U[rows[holds]] = moved[holds]
    return U


def _propose(system: System, U: Floats, guides: Floats, rng: np.random.Generator) -> Floats:
    """Move the numbers, or now and then change a choice."""
    n = len(U)
    moved = U + _strides(system, n, guides, rng)
    for group in system.choices:
        rows = np.flatnonzero(rng.random(n) < 0.2 / len(system.choices))
        moved[np.ix_(rows, group)] = np.eye(len(group))[rng.integers(len(group), size=len(rows))]
    return moved


def _strides(system: System, n: int, guides: Floats, rng: np.random.Generator) -> Floats:
    """Return moves of one variable, trades between two, and moves of all."""
    axes, rows, kind = system.axes, np.arange(n), rng.random(n)
    movable = system.tied & axes.numeric
    first, second = guides[rng.integers(len(guides), size=(2, n))]
    guided = (first - second) * movable
    # Some lengths owe nothing to the guides, which may all be one point at first.
    blind = rng.choice([-1, 1], size=n) * 10 ** rng.uniform(-4, 0, size=n)
    one, other = rng.choice(np.flatnonzero(movable), size=(2, n))

    strides: Floats = np.zeros_like(guided)
    strides[rows, one] = length = np.where(rng.random(n) < 0.2, blind, guided[rows, one])
    if not len(system.planes):  # Otherwise, restoring the equalities makes the trade.
        spans = axes.high - axes.low
        strides[rows, other] -= (kind < 0.3) * (one != other) * length * spans[one] / spans[other]
    together = kind > 0.8
    strides[together] = guided[together] * 10 ** rng.uniform(-1, 0, size=(together.sum(), 1))
    # A curved equality is near enough to flat only over a short way.
    return strides / 4 if system.curved else strides


def _rebalance(
    system: System, moved: Floats, U: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Restore the linear equalities by solving for a few variables, picked at random.

    Return the points, and the odds of accepting each: 0 if it left the bounds, and the ratio
    of densities where a variable that was solved for is on a log scale.
    """
    basis = _random_basis(system, rng)
    if not len(basis):
        return moved, np.ones(len(U))
    axes, A, b = system.axes, system.planes[:, :-1], system.planes[:, -1]
    V = axes.from_unit(moved)
    V[:, basis] = 0.0
    sizes = np.abs(A[:, basis]).max(axis=1).clip(min=1e-300)
    V[:, basis] = -((V @ A.T + b) / sizes) @ np.linalg.pinv(A[:, basis] / sizes[:, None]).T
    moved[:, basis] = axes.to_unit(V)[:, basis]
    in_box = (np.abs(moved[:, basis] - 0.5) <= 0.5 + 1e-9).all(axis=1)
    logs = basis[axes.log[basis]]
    ratios = axes.from_unit(U)[:, logs] / axes.from_unit(moved)[:, logs]
    return system.box.snap(moved), in_box * ratios.prod(axis=1)


def _random_basis(system: System, rng: np.random.Generator) -> Indices:
    """Pick as many variables as the linear equalities determine.

    One with a wide range and fine steps can make up for more moves, so it is picked more often.
    """
    axes, A = system.axes, system.planes[:, :-1]
    columns = np.flatnonzero(system.tied & axes.numeric & A.any(axis=0))
    if not len(columns):
        return columns
    weights = np.abs(A[:, columns]).max(axis=0)
    reach = weights * (axes.high - axes.low)[columns]
    grain = np.maximum(weights * axes.step[columns], 1e-9 * reach.max())
    fitness = reach * np.minimum(grain / grain[:, None], 1).mean(axis=1) ** 2
    basis: list[int] = []
    for column in columns[np.argsort(rng.exponential(size=len(columns)) / fitness)]:
        if len(basis) == len(A):
            break
        if not basis or np.linalg.matrix_rank(A[:, [*basis, column]]) > len(basis):
            basis.append(column)
    return np.array(basis, dtype=np.intp)


def _settle(system: System, moved: Floats, U: Floats) -> Floats:
    """Return to curved equalities, which keeps the spread only roughly even.

    A move is undone if it ends on a bound, or far from where it aimed: it could not be made
    in reverse, so points would pile up there.
    """
    movable = system.tied & system.box.continuous
    settled = project(system, moved, np.tile(movable, (len(U), 1)))
    hits_bound = (movable & (settled != U) & ((settled == 0) | (settled == 1))).any(axis=1)
    strays = np.linalg.norm(settled - moved, axis=1) > 2 * np.linalg.norm(moved - U, axis=1)
    return np.where((hits_bound | strays)[:, None], U, settled)
