"""Ranking candidates by an acquisition."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from skal._region import Region
from skal._search.local_problem import LocalProblem
from skal._search.reformulation import with_one_surrogate
from skal._search.strategies import Strategies
from skal._search.turn import Turn
from skal._surrogates.surrogates import Surrogates
from skal._utils.checks import check_returned
from skal._utils.types import Floats
from skal.acquisition import Acquisition, SingleSurrogate, SlackImprovement
from skal.sampling import perturb
from skal.subproblem import Prediction, Subproblem

# Sharpening moves each of the best few candidates many times, by scales in this range.
_FINALISTS, _MOVES, _SCALES = 4, 24, (0.01, 0.2)
_CLIMBS, _MOST_JUMPS = 2, 200
_WARINESS = 1.25
_SOLVING_RADIUS = 0.1
_MOST_FALLBACKS = 4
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
    """Ranks candidates that lie within `reach` of the best run, and further than `keep_off`."""

    surrogates: Surrogates
    subproblem: Subproblem
    region: Region
    strategies: Strategies
    reach: Floats | float = 1.0
    keep_off: float = 0.0

    @classmethod
    def to_beat(cls, turn: Turn, run: int, rivals: Floats) -> Self:
        """Set up a search for a point better than the run, and than the pending rivals."""
        situation, surrogates = turn.situation, turn.situation.surrogates
        subproblem = situation.subproblem(run, rivals, turn.region, turn.rng)
        if isinstance(turn.strategies.acquisition, SingleSurrogate):
            surrogates, subproblem = with_one_surrogate(situation, subproblem)
        surrogates = surrogates.fantasise(turn.taken.pending)
        return cls(surrogates, subproblem, turn.region, turn.strategies)

    @property
    def spacing(self) -> float:
        """How near a run the local step takes over. A narrow band takes small moves to hit."""
        return _SPACING / (100 if self.surrogates.has_equalities else 1)

    def ranking(self, sharpen: bool = False) -> Ranking:
        """Rank the sampler's candidates by the acquisition."""
        candidates = self.draw()
        if sharpen:
            candidates = np.vstack([candidates, self._jumps(self.subproblem.x_best)])
        if spacing := self.strategies.outer_loop.spacing:
            candidates = self._without_sure_misses(candidates, spacing)
        return self.rank(self.strategies.acquisition, candidates, sharpen)

    def within(self, radius: float) -> Self:
        """Keep to a box round the subproblem's best run, and to that run's choices."""
        return replace(
            self, reach=np.where(self.region.continuous | self.region.stepped, radius, 0.0)
        )

    def draw(self) -> Floats:
        """Call the sampler, name it if what comes back is wrong, and shrink that into the box."""
        sampler, n = self.strategies.sampler, self.strategies.n_candidates
        source = f"sampler {type(sampler).__name__}.sample"
        X = sampler.sample(n, self.subproblem)
        X = check_returned(X, (n, self.subproblem.n_dims), source, "candidates")
        X = X.clip(0, 1)
        return X - (X - self.subproblem.x_best) * np.maximum(1 - 2 * self.reach, 0.0)

    def _without_sure_misses(self, X: Floats, spacing: float) -> Floats:
        """Drop candidates that lie beside an invalid run and are predicted to be invalid too."""
        invalid = self.surrogates.X[~self.surrogates.valid]
        doomed = cdist(X, invalid).min(axis=1, initial=np.inf) < spacing
        if doomed.any():
            doomed[doomed] = np.any(self.surrogates.predict(X[doomed]).c_mean > 0, axis=1)
        return X if doomed.all() else X[~doomed]

    def predicted_gain(self, x: Floats) -> float:
        """Give the EI at x: a gain to compare with a local step's, whatever the acquisition."""
        return float(SlackImprovement().score(self.surrogates.predict(x[None]), self.subproblem)[0])

    def rank(self, acquisition: Acquisition, candidates: Floats, sharpen: bool) -> Ranking:
        """Score the candidates as they would be run, and leave out those ruled out."""
        X = self._runnable(candidates)
        if not len(X):
            return Ranking(X, False)
        prediction = self.surrogates.predict(X)
        scores = score(acquisition, prediction, self.subproblem)
        ends_inner_loop = bool(acquisition.ends_inner_loop(scores))
        for _ in range(_MOST_FALLBACKS):
            if (fallback := acquisition.fallback(scores)) is None:
                break
            acquisition, scores = fallback, score(fallback, prediction, self.subproblem)
        X = _best_first(X, scores)
        if sharpen and len(X):
            moved = perturb(np.repeat(X[:_FINALISTS], _MOVES, 0), *_SCALES, self.subproblem.rng)
            X = self._with_rivals(acquisition, X, moved)
            for _ in range(_CLIMBS):
                if not len(jumps := self._jumps(best := X[0])):
                    break
                X = self._with_rivals(acquisition, X, jumps)
                if np.array_equal(X[0], best):
                    break
        if sharpen and len(X) and self.surrogates.has_equalities:
            # Random candidates all but never land within a narrow band.
            solved = LocalProblem(self.surrogates, self.region, X[0], _SOLVING_RADIUS, 0.0).solve()
            X = self._with_rivals(acquisition, X, solved.x[None])
        return Ranking(X, ends_inner_loop)

    def _jumps(self, x: Floats) -> Floats:
        """Give neighbours of x, if it has some that no small move reaches: other choices, say."""
        if self.region.movable(x).all():
            return np.empty((0, len(x)))
        return self.subproblem.rng.permutation(self.region.neighbours(x))[:_MOST_JUMPS]

    def _with_rivals(self, acquisition: Acquisition, X: Floats, moved: Floats) -> Floats:
        # The finalists are scored again, as an acquisition's scores need only rank within one call.
        rivals = np.vstack([X[:_FINALISTS], self._runnable(moved)])
        scores = score(acquisition, self.surrogates.predict(rivals), self.subproblem)
        return np.vstack([_best_first(rivals, scores), X[_FINALISTS:]])

    def _runnable(self, X: Floats) -> Floats:
        """Move the candidates into the region, and drop those that are likely to fail."""
        centre = self.subproblem.x_best
        X = self.region.repair(
            np.clip(X, centre - self.reach, centre + self.reach), self.subproblem.rng
        )
        if self.keep_off:
            X = X[np.abs(X - centre).max(axis=1) > self.keep_off]
        if self.surrogates.failure is None or not len(X):
            return X
        # The acquisition is drawn to where runs fail, since no reading has cleared its doubt there.
        return X[
            self.surrogates.success_probability(X)
            >= _WARINESS * self.surrogates.min_success_probability
        ]


def _best_first(X: Floats, scores: Floats) -> Floats:
    return X[np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]]
