"""Samplers: where the candidates of a global step come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from sklearn.base import BaseEstimator

from skal._utils.checks import check_count, check_positive
from skal._utils.types import Floats
from skal.subproblem import Subproblem

__all__ = ["CandidateSampler", "ImprovingSampler", "MixtureSampler", "UniformSampler"]

# Rejection sampling is used if its rounds should yield this many times the candidates wanted.
_MIN_YIELD = 4
_WALK = 4  # Moves at each level of the descent.


class CandidateSampler(BaseEstimator, ABC):  # type: ignore[misc]
    """Base class for a source of candidates.

    The optimizer moves each candidate to a setting that can be run (steps, choices, known
    constraints, fixed variables) before it is scored, so a sampler need not know of those.

    Examples
    --------
    >>> class EdgeSampler(CandidateSampler):
    ...     def sample(self, n, subproblem):
    ...         return subproblem.rng.beta(0.5, 0.5, size=(n, subproblem.n_dims))
    """

    #: Whether, on a front or under noise, its turn may pass to a step that should gain more.
    _may_defer = False

    @abstractmethod
    def sample(self, n: int, subproblem: Subproblem) -> Floats:
        """Draw candidates.

        Parameters
        ----------
        n : int
            How many.
        subproblem : Subproblem
            The state of the search, and its random generator.

        Returns
        -------
        ndarray of shape (n, d)
            Points on the unit cube. Those outside it are clipped.
        """


class UniformSampler(CandidateSampler):
    """Candidates spread evenly over the region. Its name is "uniform"."""

    def sample(self, n: int, subproblem: Subproblem) -> Floats:
        """Draw n uniform candidates."""
        return subproblem.uniform(n)


class ImprovingSampler(CandidateSampler):
    """Objective-improving candidates (OICs, §4.1). Its name is "oic".

    They are uniform over the points whose known objective beats the best valid run. Where that
    region is too small for rejection sampling, a population of points walks down into it. If it
    is empty, the lowest points found come back. With a measured objective they are just uniform.

    Parameters
    ----------
    max_rounds : int, default=80
        The most batches of n points on which the objective is evaluated in one step.
    """

    def __init__(self, *, max_rounds: int = 80) -> None:
        self.max_rounds = max_rounds

    def sample(self, n: int, subproblem: Subproblem) -> Floats:
        """Draw n improving candidates."""
        rounds = check_count("max_rounds", self.max_rounds)
        objective, f_best = subproblem.objective, subproblem.f_best
        X = subproblem.uniform(n)
        if objective is None or np.isinf(f_best):
            return X
        f = objective(X)
        if np.mean(f < f_best) * rounds > _MIN_YIELD:
            for _ in range(rounds - 1):
                if np.count_nonzero(f < f_best) >= n:
                    break
                fresh = subproblem.uniform(n)
                X, f = np.vstack([X, fresh]), np.concatenate([f, objective(fresh)])
        else:
            X, f = _descend(X, f, objective, f_best, (rounds - 1) // _WALK, subproblem.rng)
        improving = np.flatnonzero(f < f_best)
        return X[np.resize(improving, n)] if len(improving) else X


def _descend(
    X: Floats,
    f: Floats,
    objective: Callable[[Floats], Floats],
    f_best: float,
    max_levels: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Do subset simulation: at each level keep the lowest fifth, and refill by random walks."""
    n, d = X.shape
    for _ in range(max_levels):
        level = max(f_best, np.nextafter(np.quantile(f, 0.2), np.inf))
        parents = np.resize(np.flatnonzero(f < level), n)
        X, f = X[parents], f[parents]
        for _ in range(_WALK):
            strides = X.std(axis=0) * rng.uniform(0, 2 / d**0.5, (n, 1))
            moved = _reflect(X + strides * rng.standard_normal((n, d)))
            f_moved = objective(moved)
            accepted = f_moved < level
            X[accepted], f[accepted] = moved[accepted], f_moved[accepted]
        if level == f_best:
            break
    return X, f


class MixtureSampler(CandidateSampler):
    """Candidates over the whole region, and at many scales round the best run.

    It is the default, and its name is "mixture". On a screen it goes through the settings in turn,
    and is called until it has given them all.

    Parameters
    ----------
    local_share : float, default=0.5
        The share of the candidates that are drawn round the best run.
    """

    _may_defer = True

    def __init__(self, *, local_share: float = 0.5) -> None:
        self.local_share = local_share

    def sample(self, n: int, subproblem: Subproblem) -> Floats:
        """Draw n candidates, near and far."""
        if check_positive("local_share", self.local_share, or_zero=True) > 1:
            raise ValueError(f"local_share must be at most 1; got {self.local_share!r}.")
        if subproblem._next_settings is not None:
            return subproblem._next_settings(n)
        n_near = int(self.local_share * n)
        near = perturb(np.tile(subproblem.x_best, (n_near, 1)), 0.01, 0.7, subproblem.rng)
        return np.vstack([subproblem.uniform(n - n_near), near])


def perturb(X: Floats, least: float, most: float, rng: np.random.Generator) -> Floats:
    """Move each row by a scale between `least` and `most`, in anything from one column to all."""
    n, d = X.shape
    scales = least * (most / least) ** rng.random((n, 1))
    moves = rng.random((n, d)) < float(d) ** -rng.random((n, 1))
    moves[np.arange(n), rng.integers(d, size=n)] = True
    X = X + scales * moves * rng.standard_normal((n, d))
    # Half of the moves stop at a face, where optima often lie. The rest are reflected.
    return np.where(rng.random((n, 1)) < 0.5, _reflect(X), X.clip(0, 1))


def _reflect(X: Floats) -> Floats:
    folded: Floats = np.abs((X + 1) % 2 - 1)
    return folded
