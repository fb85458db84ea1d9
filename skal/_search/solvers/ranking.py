"""Maximising an acquisition: rank the sampler's candidates, and refine the best by local search."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from skal._region import Region
from skal._search.reformulation import with_one_surrogate
from skal._search.solvers.trust_region import TrustRegionProblem
from skal._search.step import Turn
from skal._search.strategies import Strategies
from skal._surrogates.surrogates import Surrogates
from skal._utils.checks import check_returned
from skal._utils.types import Floats
from skal.acquisition import Acquisition, SlackImprovement
from skal.sampling import perturb
from skal.subproblem import Prediction, Subproblem

# The local search perturbs each of the best few candidates many times, by scales in this range.
_ELITE, _MOVES, _SCALES = 4, 24, (0.01, 0.2)
_HILL_CLIMBS, _MAX_NEIGHBOURS = 2, 200
_SUCCESS_MARGIN = 1.25  # A factor on the least probability of success that a local step accepts.
_PROJECTION_RADIUS = 0.1
_MAX_FALLBACKS = 4
_SPACING = 1e-3


@dataclass(frozen=True)
class Ranking:
    """Candidates from best to worst, and whether their scores end the inner loop."""

    X: Floats
    ends_inner_loop: bool


def score(acquisition: Acquisition, prediction: Prediction, subproblem: Subproblem) -> Floats:
    """Call the acquisition, and name it if what comes back is wrong."""
    source = f"acquisition {type(acquisition).__name__}.score"
    scores = acquisition.score(prediction, subproblem)
    return check_returned(scores, (len(prediction.X),), source, "scores", allow_worst=True)


@dataclass(frozen=True)
class Ranker:
    """Ranks candidates whose max-norm distance from the best run is in (`exclusion`, `radius`]."""

    surrogates: Surrogates
    subproblem: Subproblem
    region: Region
    strategies: Strategies
    radius: Floats | float = 1.0
    exclusion: float = 0.0

    @classmethod
    def improving_on(cls, turn: Turn, run: int, rivals: Floats) -> Self:
        """Seek improvement on a run, and on the predictions at the pending points `rivals`."""
        iterate, surrogates = turn.iterate, turn.iterate.surrogates
        subproblem = iterate.subproblem(run, rivals, turn.region, turn.rng)
        if turn.strategies.acquisition._models_lagrangian:
            surrogates, subproblem = with_one_surrogate(iterate, subproblem)
        surrogates = surrogates.fantasise(turn.gate.pending)
        return cls(surrogates, subproblem, turn.region, turn.strategies)

    @property
    def spacing(self) -> float:
        """The least distance from a run. It is smaller under equalities, which need small moves."""
        return _SPACING / (100 if self.surrogates.has_equalities else 1)

    def ranking(self, local_search: bool = False) -> Ranking:
        """Rank the sampler's candidates by the acquisition."""
        candidates = self.draw()
        if local_search:
            candidates = np.vstack([candidates, self.neighbours(self.subproblem.x_best)])
        if spacing := self.strategies.outer_loop.spacing:
            candidates = self._without_invalid_neighbours(candidates, spacing)
        return self.rank(self.strategies.acquisition, candidates, local_search)

    def within(self, radius: float) -> Self:
        """Restrict to a trust region round the best run, with its categorical values fixed."""
        return replace(
            self, radius=np.where(self.region.continuous | self.region.stepped, radius, 0.0)
        )

    def draw(self) -> Floats:
        """Call the sampler, name it if what comes back is wrong, and shrink that into the box."""
        sampler, n = self.strategies.sampler, self.strategies.n_candidates
        source = f"sampler {type(sampler).__name__}.sample"
        X = sampler.sample(n, self.subproblem)
        X = check_returned(X, (n, self.subproblem.n_dims), source, "candidates")
        X = X.clip(0, 1)
        return X - (X - self.subproblem.x_best) * np.maximum(1 - 2 * self.radius, 0.0)

    def _without_invalid_neighbours(self, X: Floats, spacing: float) -> Floats:
        """Drop candidates that lie beside an invalid run and are predicted to be invalid too."""
        invalid = self.surrogates.X[~self.surrogates.valid]
        dropped = cdist(X, invalid).min(axis=1, initial=np.inf) < spacing
        if dropped.any():
            dropped[dropped] = np.any(self.surrogates.predict(X[dropped]).c_mean > 0, axis=1)
        return X if dropped.all() else X[~dropped]

    def predicted_gain(self, x: Floats) -> float:
        """Give the EI at x: a gain to compare with a local step's, whatever the acquisition."""
        return float(SlackImprovement().score(self.surrogates.predict(x[None]), self.subproblem)[0])

    def rank(self, acquisition: Acquisition, candidates: Floats, local_search: bool) -> Ranking:
        """Repair the candidates into the region, and sort those that remain by their scores."""
        X = self.runnable(candidates)
        if not len(X):
            return Ranking(X, False)
        prediction = self.surrogates.predict(X)
        scores = score(acquisition, prediction, self.subproblem)
        ends_inner_loop = bool(acquisition.ends_inner_loop(scores))
        for _ in range(_MAX_FALLBACKS):
            if (fallback := acquisition.fallback(scores)) is None:
                break
            acquisition, scores = fallback, score(fallback, prediction, self.subproblem)
        X = _best_first(X, scores)
        if local_search and len(X):
            moved = perturb(np.repeat(X[:_ELITE], _MOVES, 0), *_SCALES, self.subproblem.rng)
            X = self._reranked(acquisition, X, moved)
            for _ in range(_HILL_CLIMBS):
                if not len(neighbours := self.neighbours(best := X[0])):
                    break
                X = self._reranked(acquisition, X, neighbours)
                if np.array_equal(X[0], best):
                    break
        if local_search and len(X) and self.surrogates.has_equalities:
            # Random candidates almost never meet an equality.
            near = TrustRegionProblem(self.surrogates, self.region, X[0], _PROJECTION_RADIUS, 0.0)
            X = self._reranked(acquisition, X, near.solve().x[None])
        return Ranking(X, ends_inner_loop)

    def neighbours(self, x: Floats) -> Floats:
        """Give the discrete neighbours of x, if it has some that no small move reaches."""
        if self.region.movable(x).all():
            return np.empty((0, len(x)))
        return self.subproblem.rng.permutation(self.region.neighbours(x))[:_MAX_NEIGHBOURS]

    def _reranked(self, acquisition: Acquisition, X: Floats, moved: Floats) -> Floats:
        # The elite are scored again, as an acquisition's scores need only rank within one call.
        pool = np.vstack([X[:_ELITE], self.runnable(moved)])
        scores = score(acquisition, self.surrogates.predict(pool), self.subproblem)
        return np.vstack([_best_first(pool, scores), X[_ELITE:]])

    def runnable(self, X: Floats) -> Floats:
        """Move the candidates into the region, and drop those that are likely to fail."""
        centre = self.subproblem.x_best
        X = self.region.repair(
            np.clip(X, centre - self.radius, centre + self.radius), self.subproblem.rng
        )
        if self.exclusion:
            X = X[np.abs(X - centre).max(axis=1) > self.exclusion]
        if self.surrogates.failure is None or not len(X):
            return X
        # The acquisition favours where runs fail, since no reading reduces the variance there.
        least = _SUCCESS_MARGIN * self.surrogates.min_success_probability
        return X[self.surrogates.success_probability(X) >= least]


def _best_first(X: Floats, scores: Floats) -> Floats:
    return X[np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]]
