"""Initial designs, ordered so that every prefix uses the categorical choices evenly."""

import numpy as np

from skal._region.axes import Axes, principal_components
from skal._region.point_set import PointSet
from skal._utils.types import Bools, Floats, Indices

_N_CANDIDATES = 16
_SIMILARITY_WEIGHT = 1e-3


def farthest_first(U: Floats) -> Floats:
    """Order points by farthest-first traversal."""
    order, distances = [], np.full(len(U), np.inf)
    for _ in range(len(U)):
        order.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(U - U[order[-1]], axis=1))
        distances[order[-1]] = -1.0
    return U[order]


def best_candidates(candidates: Floats) -> Floats:
    """Pick one of each k `candidates`, of shape (n, k, d), by Mitchell's best-candidate rule."""
    kept = candidates[:, 0].copy()
    for i in range(1, len(kept)):
        distances = np.linalg.norm(candidates[i, :, None] - kept[:i], axis=2)
        kept[i] = candidates[i, distances.min(axis=1).argmax()]
    return kept


def balance(
    axes: Axes, U: Floats, free: Bools, rng: np.random.Generator, pool: PointSet | None = None
) -> Floats:
    """Assign the `free` categorical variables of `U`, and the constrained ones from `pool`.

    `pool` lists feasible combinations. Each point in turn gets the least used choices. Among
    several such assignments it gets the one that is best by Morris and Mitchell's φ_p criterion,
    which also evens out pairs of choices.
    """
    rows, uses = axes.compact(U), np.zeros(axes.n_dims)
    free, is_choice = free[axes.starts], axes.n_choices > 0
    unconstrained = free if pool is None else free & ~pool.variables
    if pool is None and not (unconstrained & is_choice).any():
        return U
    tables = (principal_components(embedding.descriptors) for embedding in axes.embeddings)
    embedded = [(g, t) for g, t in zip(axes.categorical, tables, strict=True) if t is not None]
    # How often the choices of each row of the pool have been used.
    pool_uses = np.zeros(0 if pool is None else len(pool))
    for i in range(len(rows)):
        candidates = np.tile(rows[i], (_N_CANDIDATES, 1))
        for j in np.flatnonzero(unconstrained & is_choice):
            counts = uses[axes.starts[j] :][: axes.n_choices[j]]
            candidates[:, j] = _draw_least_used(counts, rng)
            if counts[int(rows[i, j])] == counts.min():  # The first candidate wins ties.
                candidates[0, j] = rows[i, j]
        if pool is not None:
            if np.isinf(pool_uses).all():
                return axes.expand(rows[:i])
            picks = _draw_least_used(pool_uses, rng)
            candidates = np.where(pool.variables, pool.rows[picks], candidates)
        squared = axes.squared_distances(candidates, rows[:i], free)
        best = ((squared + 1e-12) ** -2).sum(axis=1).argmin()
        rows[i] = candidates[best]
        use = _with_similar_choices(axes.expand(rows[i : i + 1])[0], embedded)
        uses += use
        if pool is not None:
            for j in np.flatnonzero(pool.variables & is_choice):
                pool_uses += use[axes.starts[j] + pool.rows[:, j].astype(np.intp)]
            # A row may be reused only if other variables distinguish the two points.
            pool_uses[picks[best]] += 0 if unconstrained.any() else np.inf
    return axes.expand(rows)


def _with_similar_choices(use: Floats, embedded: list[tuple[Indices, Floats]]) -> Floats:
    """Add a small count to choices with similar descriptors, so that ties go to dissimilar ones."""
    for group, table in embedded:
        use[group] += _SIMILARITY_WEIGHT * np.exp(-((table - use[group] @ table) ** 2).sum(axis=1))
    return use


def _draw_least_used(counts: Floats, rng: np.random.Generator) -> Indices:
    """Draw `_N_CANDIDATES` indices among those with the least count."""
    least = np.flatnonzero(counts == counts.min())
    return np.resize(
        rng.choice(least, min(len(least), _N_CANDIDATES), replace=False), _N_CANDIDATES
    )
