"""How much further runs are expected to gain.

Objectives are counted in units of their spread. A result's *gain* is the least by which it beats
each run of the front in some objective; with one objective, that is its improvement on the answer.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from skal._explanation.answer import Answer
from skal._region import SAME, Region
from skal._surrogates.outputs import Output
from skal._surrogates.predictor import Predictor, latent
from skal._utils.types import Floats
from skal.sampling import perturb

#: The gain is that of the best of this many further runs.
HORIZON = 10

_DRAWS, _SHORTLIST = 512, 128
_MOST_LISTED, _SAMPLED, _NEARBY = 5000, 1024, 512
_HOPE = 3.0  # In standard deviations.
_PINS = 30


@dataclass(frozen=True)
class Prospects:
    """The models, and the `front` (p, q) that a run must improve on, in the minimised sign."""

    beliefs: Predictor
    front: Floats
    spreads: Floats
    anchor: Floats  # The setting of the answer.

    def of_further_runs(self, X: Floats) -> float:
        """Estimate the gain of the best of `HORIZON` runs among the rows of X.

        They are picked greedily, and each sees only the doubt that the earlier ones would leave.
        """
        objectives, rng = self._objectives(), np.random.default_rng(0)
        chance = self.beliefs.feasibility(X)
        hopes = self._gains(objectives, X, np.full((len(objectives), 1), -_HOPE))[0]
        X, chance = (each[np.argsort(-hopes * chance)[:_SHORTLIST]] for each in (X, chance))
        best = np.zeros((_DRAWS, 1))
        for _ in range(min(HORIZON, len(X))):
            normals = np.array([rng.permutation(_normals()) for _ in objectives])
            gains = np.maximum(self._gains(objectives, X, normals), best)
            i = int(np.argmax(chance * (gains - best).mean(axis=0)))
            best = np.where(
                rng.permutation(_DRAWS)[:, None] < chance[i] * _DRAWS, gains[:, [i]], best
            )
            objectives = [objective.fantasise(X[[i]]) for objective in objectives]
            X, chance = np.delete(X, i, axis=0), np.delete(chance, i)
        return float(best.mean())

    def predicted(self, X: Floats) -> Floats:
        """Give the gain of each row, were the models right about it and it valid."""
        objectives = self.beliefs.surrogates.objectives
        return np.asarray(self._gains(objectives, X, np.zeros((len(objectives), 1)))[0])

    def _objectives(self) -> list[Output]:
        """Under noise, hold the answer at its estimate: doubt that it shares is no gain on it."""
        objectives = self.beliefs.surrogates.objectives
        if not self.beliefs.modeller.noisy:
            return objectives
        return [objective.fantasise(np.tile(self.anchor, (_PINS, 1))) for objective in objectives]

    def _gains(self, objectives: list[Output], X: Floats, normals: Floats) -> Floats:
        """Give the gains (s, n) if each objective comes out `normals` (q, s) from its mean."""
        results = []
        for objective, normal in zip(objectives, normals, strict=True):
            mean, std = latent(objective, X)
            if not self.beliefs.modeller.noisy:  # What the model cannot resolve is real then.
                std = np.hypot(std, objective.posterior.noise_std)
            results.append(_unwarped(objective, mean + std * normal[:, None]))
        return gains_over(self.front / self.spreads, np.stack(results, axis=-1) / self.spreads)


def _unwarped(objective: Output, z: Floats) -> Floats:
    """Go on straight past the best run. A warp's tail there is a guess, and may be wild."""
    warp, best = objective.posterior.warp, float(objective.values.min())
    beyond = warp.slope(best) * np.minimum(z - best, 0.0)
    return np.asarray(warp.inverse(np.maximum(z, best)) + beyond)


def gains_over(front: Floats, results: Floats) -> Floats:
    """Give the gain of each result (..., q) over a front (p, q); infinite if that is empty."""
    gains = np.full(results.shape[:-1], np.inf)
    for point in front:
        gains = np.minimum(gains, (point - results).max(axis=-1))
    return np.asarray(np.fmax(gains, 0.0))


def open_settings(beliefs: Predictor, region: Region, answer: Answer, hints: Floats) -> Floats:
    """Give settings that could be run next: all of a small region, or some far and some near."""
    runs, rng = beliefs.data.X, np.random.default_rng(0)
    X = region.enumerate(_MOST_LISTED)
    if X is None:
        assert answer.best is not None
        anchor, front = runs[answer.best.row], runs[[run.row for run in answer.front]]
        near = perturb(np.resize(front, (_NEARBY, region.n_dims)), 1e-3, 0.5, rng)
        near = region.repair(np.vstack([hints, near]), rng, anchor=anchor)
        X = np.vstack([near, region.neighbours(anchor), region.sample(_SAMPLED, rng)])
    if beliefs.modeller.noisy:
        return X
    distances, _ = KDTree(runs).query(X, p=np.inf, distance_upper_bound=SAME)
    return X.compress(np.isinf(distances), axis=0)


@cache
def _normals() -> Floats:
    return np.asarray(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))
