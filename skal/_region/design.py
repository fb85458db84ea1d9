"""First designs, in an order that keeps every prefix balanced over choices."""

import numpy as np

from skal._region.axes import Axes
from skal._region.descriptors import components
from skal._region.table import Table
from skal._utils.types import Bools, Floats, Indices

_TRIES = 16
_SLIGHT = 1e-3


def farthest_first(U: Floats) -> Floats:
    """Order points so that each is the farthest from those before it."""
    order, gaps = [], np.full(len(U), np.inf)
    for _ in range(len(U)):
        order.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(U - U[order[-1]], axis=1))
        gaps[order[-1]] = -1.0
    return U[order]


def best_candidates(tries: Floats) -> Floats:
    """Keep of each set of `tries`, of shape (n, k, d), the farthest from those kept (Mitchell)."""
    kept = tries[:, 0].copy()
    for i in range(1, len(kept)):
        gaps = np.linalg.norm(tries[i, :, None] - kept[:i], axis=2)
        kept[i] = tries[i, gaps.min(axis=1).argmax()]
    return kept


def balance(
    axes: Axes, U: Floats, free: Bools, rng: np.random.Generator, pool: Table | None = None
) -> Floats:
    """Give the points `U` their `free` choices, and from `pool` the variables that it has.

    Each point in turn takes the least used choices. Of a few ways to do so, it takes the one least
    crowded by the points before it (Morris and Mitchell's criterion), which balances pairs too.
    """
    rows, uses = axes.compact(U), np.zeros(axes.n_dims)
    free, is_choice = free[axes.starts], axes.n_choices > 0
    loose = free if pool is None else free & ~pool.variables
    if pool is None and not (loose & is_choice).any():
        return U
    tables = (components(embedding.descriptors) for embedding in axes.embeddings)
    described = [(g, t) for g, t in zip(axes.categorical, tables, strict=True) if t is not None]
    # How often the choices of each row of the pool have been used.
    load = np.zeros(0 if pool is None else len(pool))
    for i in range(len(rows)):
        tries = np.tile(rows[i], (_TRIES, 1))
        for j in np.flatnonzero(loose & is_choice):
            counts = uses[axes.starts[j] :][: axes.n_choices[j]]
            tries[:, j] = _among_least(counts, rng)
            if counts[int(rows[i, j])] == counts.min():  # The first try wins ties.
                tries[0, j] = rows[i, j]
        if pool is not None:
            if np.isinf(load).all():
                return axes.expand(rows[:i])
            picks = _among_least(load, rng)
            tries = np.where(pool.variables, pool.rows[picks], tries)
        best = ((axes.gaps(tries, rows[:i], free) + 1e-12) ** -2).sum(axis=1).argmin()
        rows[i] = tries[best]
        use = _with_likeness(axes.expand(rows[i : i + 1])[0], described)
        uses += use
        if pool is not None:
            for j in np.flatnonzero(pool.variables & is_choice):
                load += use[axes.starts[j] + pool.rows[:, j].astype(np.intp)]
            # A row can serve again only if other variables tell the two points apart.
            load[picks[best]] += 0 if loose.any() else np.inf
    return axes.expand(rows)


def _with_likeness(use: Floats, described: list[tuple[Indices, Floats]]) -> Floats:
    """Count a choice as a slight use of those like it, so that the next is unlike all before."""
    for group, table in described:
        use[group] += _SLIGHT * np.exp(-((table - use[group] @ table) ** 2).sum(axis=1))
    return use


def _among_least(counts: Floats, rng: np.random.Generator) -> Indices:
    least = np.flatnonzero(counts == counts.min())
    return np.resize(rng.choice(least, min(len(least), _TRIES), replace=False), _TRIES)
