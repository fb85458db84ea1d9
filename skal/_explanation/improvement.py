"""The expected improvement of a batch of further runs, by Monte Carlo.

Objectives are divided by their `scales`. A result's *gain* is its additive epsilon indicator: the
least by which it beats each point of the front in some objective. With one objective, that is its
improvement on the incumbent.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from skal._explanation.answer import Answer
from skal._region import DUPLICATE_TOL, Region
from skal._surrogates.forecast import latent
from skal._surrogates.outputs import Output
from skal._surrogates.predictor import Predictor
from skal._utils.types import Floats
from skal.sampling import perturb

#: The gain is that of the best of this many further runs.
HORIZON = 10

_DRAWS, _SHORTLIST = 512, 128
_MAX_ENUMERATED, _SAMPLED, _NEARBY = 5000, 1024, 512
_UCB_MULTIPLIER = 3.0  # Of the standard deviation, in the bound that makes the shortlist.
_ANCHOR_REPLICATES = 30


@dataclass(frozen=True)
class BatchImprovement:
    """Improvement over the `front` (p, q), in the minimised sign, under the posterior."""

    predictor: Predictor
    front: Floats
    scales: Floats
    anchor: Floats  # The setting of the answer.

    def expected(self, X: Floats) -> float:
        """Estimate the expected gain of the best of `HORIZON` runs among the rows of X.

        They are picked greedily, each under the posterior with the earlier ones fantasised.
        """
        objectives, rng = self._objectives(), np.random.default_rng(0)
        feasibility = self.predictor.feasibility(X)
        optimistic = self._gains(objectives, X, np.full((len(objectives), 1), -_UCB_MULTIPLIER))[0]
        X, feasibility = (
            each[np.argsort(-optimistic * feasibility)[:_SHORTLIST]] for each in (X, feasibility)
        )
        best = np.zeros((_DRAWS, 1))
        for _ in range(min(HORIZON, len(X))):
            normals = np.array([rng.permutation(_normals()) for _ in objectives])
            gains = np.maximum(self._gains(objectives, X, normals), best)
            i = int(np.argmax(feasibility * (gains - best).mean(axis=0)))
            best = np.where(
                rng.permutation(_DRAWS)[:, None] < feasibility[i] * _DRAWS, gains[:, [i]], best
            )
            objectives = [objective.fantasise(X[[i]]) for objective in objectives]
            X, feasibility = np.delete(X, i, axis=0), np.delete(feasibility, i)
        return float(best.mean())

    def predicted(self, X: Floats) -> Floats:
        """Give the gain of each row's posterior mean, ignoring feasibility."""
        objectives = self.predictor.surrogates.objectives
        return np.asarray(self._gains(objectives, X, np.zeros((len(objectives), 1)))[0])

    def _objectives(self) -> list[Output]:
        """Under noise, condition on the answer's mean: variance shared with it is no gain on it."""
        objectives = self.predictor.surrogates.objectives
        if not self.predictor.modeller.noisy:
            return objectives
        return [
            objective.fantasise(np.tile(self.anchor, (_ANCHOR_REPLICATES, 1)))
            for objective in objectives
        ]

    def _gains(self, objectives: list[Output], X: Floats, normals: Floats) -> Floats:
        """Give the gains (s, n) at standard normal draws `normals` (q, s) of the objectives."""
        results = []
        for objective, normal in zip(objectives, normals, strict=True):
            mean, std = latent(objective, X)
            if not self.predictor.modeller.noisy:  # The nugget is then unresolved signal.
                std = np.hypot(std, objective.posterior.noise_std)
            results.append(_unwarped(objective, mean + std * normal[:, None]))
        return epsilon_gain(self.front / self.scales, np.stack(results, axis=-1) / self.scales)


def _unwarped(objective: Output, z: Floats) -> Floats:
    """Invert the output warp, linearly below the best observation, where its tail is unreliable."""
    warp, best = objective.posterior.warp, float(objective.values.min())
    beyond = warp.slope(best) * np.minimum(z - best, 0.0)
    return np.asarray(np.maximum(warp.inverse(np.maximum(z, best)) + beyond, objective.range[0]))


def epsilon_gain(front: Floats, results: Floats) -> Floats:
    """Give the gain of each result (..., q) over a front (p, q); infinite if that is empty."""
    gains = np.full(results.shape[:-1], np.inf)
    for point in front:
        gains = np.minimum(gains, (point - results).max(axis=-1))
    return np.asarray(np.fmax(gains, 0.0))


def candidate_points(
    predictor: Predictor, region: Region, answer: Answer, starts: Floats
) -> Floats:
    """Enumerate a small region, or sample it globally and near the front.

    Without noise, points that were already evaluated are left out.
    """
    runs, rng = predictor.data.X, np.random.default_rng(0)
    X = region.enumerate(_MAX_ENUMERATED)
    if X is None:
        assert answer.best is not None
        anchor, front = runs[answer.best.row], runs[[run.row for run in answer.front]]
        near = perturb(np.resize(front, (_NEARBY, region.n_dims)), 1e-3, 0.5, rng)
        near = region.repair(np.vstack([starts, near]), rng, anchor=anchor)
        X = np.vstack([near, region.neighbours(anchor), region.sample(_SAMPLED, rng)])
    if predictor.modeller.noisy:
        return X
    distances, _ = KDTree(runs).query(X, p=np.inf, distance_upper_bound=DUPLICATE_TOL)
    return X.compress(np.isinf(distances), axis=0)


@cache
def _normals() -> Floats:
    return np.asarray(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))
