"""The knowledge gradient: how much a noisy run should improve the run that is recommended.

That is the run of lowest posterior mean among those whose limits all hold by κ standard
deviations. A reading at x moves the posterior mean at every alternative a by

    cov(a, x) / √(var(x) + noise) · Z,    Z ~ N(0, 1),

and makes x an alternative too (Frazier, Powell and Dayanik, 2009). The expectation is over
quasi-random draws of Z and of the pending runs' readings, so a batch is built greedily.

    symbol  meaning
    T       draws
    s       alternatives, of which the last p are pending runs
    n       candidates
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from skal._gp.linalg import inverse_factor
from skal._gp.posteriors import Posterior
from skal._surrogates.outputs import Output
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

#: κ, and the width over which the rule is smoothed. Its optimum then lies near κ = 2.
BACKOFF, _WIDTH = 1.6, 0.3
# Until some run is feasible with this probability, the objective is ignored, and the rule is
# smoothed more so that the gain does not vanish far from it.
_SURELY_FEASIBLE, _FIRST_WIDTH = 0.995, 1.0
_DRAWS = 64
_RIVALS = 12
# One reading seldom changes a recommendation, though a few would. So a run is valued as this many
# replicates, as in KG(*) of Frazier and Powell (2010).
_REPLICATES = 4
# To have no run to recommend is this much worse than the present one, in standard deviations of f.
_NO_RECOMMENDATION = 1.0
_TINY = 1e-200


class _Marginals(NamedTuple):
    """Posterior means, which may differ by draw on a first axis, and variances, which do not."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class _Fantasies:
    """One output at the alternatives, given draws of the pending runs' readings."""

    posterior: Posterior
    X: Floats
    std: Floats
    whitener: Floats  # L⁻¹, where LLᵀ is the covariance of the pending readings.
    loadings: Floats  # (p, s): how each mean moves with those readings, whitened.
    normals: Floats  # (T, p + 1). The last column is for the candidate's reading.
    marginals: _Marginals

    @classmethod
    def of(cls, posterior: Posterior, X: Floats, normals: Floats) -> Self:
        mean, std = posterior.predict(X)
        first = len(X) + 1 - normals.shape[1]
        whitener, loadings = np.empty((0, 0)), np.empty((0, len(X)))
        if len(pending := X[first:]):
            covariance = posterior.correlation(pending, X) * np.outer(std[first:], std)
            # The pending runs and the candidate are taken to be in one new block.
            shared = covariance[:, first:] + posterior.block_std**2
            whitener = inverse_factor(shared, posterior.noise_at(pending) ** 2 / _REPLICATES)
            loadings = whitener @ covariance
        marginals = _conditioned(mean, std, loadings, normals)
        return cls(posterior, X, std, whitener, loadings, normals, marginals)

    def after_reading(self, X: Floats, with_alternatives: bool) -> _Marginals:
        """Condition on a reading at each candidate, giving it (T, 1, n), or all (T, 1 + s, n)."""
        posterior, block_variance = self.posterior, self.posterior.block_std**2
        mean, std = posterior.predict(X)
        covariance = posterior.correlation(self.X, X) * np.outer(self.std, std)
        with_pending = covariance[len(self.X) - len(self.whitener) :]
        loadings, of_reading = (self.whitener @ (with_pending + b) for b in (0.0, block_variance))
        noise = posterior.noise_at(X) ** 2 / _REPLICATES + block_variance
        spread = np.sqrt(np.maximum(std**2 + noise - (of_reading**2).sum(axis=0), _TINY))

        own = _conditioned(mean, std, loadings, self.normals)
        means, variances = own.mean[:, None], own.variance[None]
        slopes = (std**2 - (loadings * of_reading).sum(axis=0))[None]
        if with_alternatives:
            before = _Marginals(*(np.repeat(m[..., None], len(X), axis=-1) for m in self.marginals))
            means = np.hstack([means, before.mean])
            variances = np.vstack([variances, before.variance])
            slopes = np.vstack([slopes, covariance - self.loadings.T @ of_reading])
        # A mean cannot move by more than its own standard deviation, but for rounding.
        slopes = np.clip(slopes / spread, -np.sqrt(variances), np.sqrt(variances))
        return _Marginals(means + slopes * self.normals[:, -1, None, None], variances - slopes**2)


def _conditioned(mean: Floats, std: Floats, loadings: Floats, normals: Floats) -> _Marginals:
    return _Marginals(mean + normals[:, :-1] @ loadings, (std**2 - (loadings**2).sum(0)).clip(0))


@dataclass(frozen=True)
class KnowledgeGradient:
    """The value of a run, where the `alternatives` and the `pending` runs may be recommended.

    The first alternative is the present recommendation. `worst` is the f of having none. It is
    infinite while no run is surely feasible, and the gain is then in the chance of having one.
    """

    surrogates: Surrogates
    alternatives: Floats
    pending: Floats
    worst: float
    normals: Floats  # (T, p + 1, 1 + k)

    @classmethod
    def among_runs(cls, surrogates: Surrogates, pending: Floats, rng: np.random.Generator) -> Self:
        """Take for alternatives the best run, and those that may most improve on it."""
        runs, outputs = surrogates.X[surrogates.usable], surrogates.outputs
        objective = surrogates.objective
        f, f_std = np.divide(objective.posterior.predict(runs), objective.scale)
        limits = [_Marginals(m, s**2) for m, s in (o.posterior.predict(runs) for o in outputs)]
        accepted = np.ones(len(runs)) * _acceptance(outputs, limits, BACKOFF, _WIDTH)
        feasible = np.ones(len(runs)) * _acceptance(outputs, limits, 0.0, 1.0)
        worst, rivals = np.inf, np.argsort(-feasible)[:_RIVALS]
        if feasible.max() > _SURELY_FEASIBLE and accepted.max() > 0.5:
            f_best = f[accepted > 0.5].min()
            worst = f_best + _NO_RECOMMENDATION
            rivals = np.argsort(-feasible * (f_best - f + 2 * f_std))[:_RIVALS]
            rivals = np.append(np.argmax(accepted * (worst - f)), rivals)

        shape = _DRAWS, len(pending) + 1, len(outputs) + 1
        uniform = qmc.Sobol(shape[1] * shape[2], rng=rng).random(_DRAWS).clip(1e-9, 1 - 1e-9)
        # Sobol's first coordinates are the most even, and go to the candidate.
        normals = ndtri(uniform).reshape(shape)[:, ::-1]
        return cls(surrogates, runs[rivals], pending, float(worst), normals)

    def __call__(self, X: Floats) -> Floats:
        """Give the expected gain from a run at each row, in standard deviations of f."""
        return self._expected(X, self._gains(X, with_alternatives=True))

    def own_gain(self, X: Floats) -> Floats:
        """Give the cheaper part of that, from the row's being recommended itself."""
        return self._expected(X, self._gains(X, with_alternatives=False).clip(0))

    def _expected(self, X: Floats, gains: Floats) -> Floats:
        return np.asarray(gains.mean(axis=0) * self.surrogates.success_probability(X))

    def _gains(self, X: Floats, with_alternatives: bool) -> Floats:
        after = [each.after_reading(X, with_alternatives) for each in self._fantasies]
        return self._best_utility(after) - self._baseline[:, None]

    @cached_property
    def _fantasies(self) -> list[_Fantasies]:
        X = np.vstack([self.alternatives, self.pending])
        outputs = [self.surrogates.objective, *self.surrogates.outputs]
        return [_Fantasies.of(o.posterior, X, self.normals[..., j]) for j, o in enumerate(outputs)]

    @cached_property
    def _baseline(self) -> Floats:
        return self._best_utility([each.marginals for each in self._fantasies])

    def _best_utility(self, marginals: Sequence[_Marginals]) -> Floats:
        objective, *limits = marginals
        lead, width = np.ones_like(objective.mean), _FIRST_WIDTH
        if np.isfinite(self.worst):
            lead, width = self.worst - objective.mean / self.surrogates.objective.scale, _WIDTH
        utility = lead.clip(0) * _acceptance(self.surrogates.outputs, limits, BACKOFF, width)
        return np.asarray(utility.max(axis=1))


def _acceptance(
    outputs: Sequence[Output], marginals: Sequence[_Marginals], backoff: float, width: float
) -> Floats | float:
    """Smooth the indicator that every limit holds by `backoff` σ, over `width` σ."""
    accepted: Floats | float = 1.0
    for output, (mean, variance) in zip(outputs, marginals, strict=True):
        # A pass or a fail is decided by the reading, noise and all.
        scatter = output.is_pass_fail * output.posterior.noise_std
        std, limits = np.sqrt(variance.clip(_TINY) + scatter**2), output.warped_limits
        margin = backoff * std
        if len(limits) == 2:  # The two margins must leave some of the band between them.
            margin = np.minimum(margin, (limits[0][1] - limits[1][1]) / 4)
        for side, limit in limits:
            if (t := (side * (limit - mean) - margin) / (width * std)).min(initial=np.inf) < 5:
                accepted = accepted * ndtr(t)
    return accepted
