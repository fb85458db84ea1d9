"""Autoregressive co-kriging, for an output that some runs lack (Kennedy and O'Hagan, 2000).

The output is z = β·h + δ, where h is another output that those runs have, and δ is a process of
its own. The two are fitted in turn, with h at its posterior mean (Le Gratiet and Garnier, 2014).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Self

import numpy as np

from skal._gp.adapter import Fitted
from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.readings import Readings
from skal._gp.sparse import MAX_FULL_READINGS
from skal._gp.warps import Warp
from skal._surrogates.outputs import Output
from skal._utils.types import Floats

_MIN_SHARED = 6  # Runs that have both outputs.
_MAX_CANDIDATES = 3
_MIN_T = 4.0  # Of β.
# The relation may not hold beyond the runs that show it, so one further member does without it.
_MEMBERS = 16


@dataclass(frozen=True)
class CokrigedPosterior(Posterior):
    """β·h + δ. `explained` is the first term at the readings."""

    slope: float
    covariate: Posterior
    discrepancy: Posterior
    explained: Floats
    warp: Warp

    @property
    def noise_std(self) -> float:
        return self.discrepancy.noise_std

    @property
    def block_std(self) -> float:
        return self.discrepancy.block_std

    def noise_at(self, X: Floats) -> Floats:
        return self.discrepancy.noise_at(X)

    def correlation(self, A: Floats, B: Floats) -> Floats:
        shares = [(stds := self._terms(X)[1]) / np.hypot(*stds) for X in (A, B)]
        terms = zip((self.covariate, self.discrepancy), *shares, strict=True)
        return np.asarray(sum(np.outer(a, b) * term.correlation(A, B) for term, a, b in terms))

    def length_scales(self, x: Floats) -> Floats:
        return np.minimum(self.covariate.length_scales(x), self.discrepancy.length_scales(x))

    def leave_one_out(self) -> tuple[Floats, Floats] | None:
        found = self.discrepancy.leave_one_out()
        return found and (self.explained + found[0], found[1])

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        means, stds = self._terms(X)
        return means.sum(axis=0), np.hypot(*stds)

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        h, own = self.covariate.value_and_gradient(x), self.discrepancy.value_and_gradient(x)
        std = float(np.hypot(self.slope * h.std, own.std))
        return ValueAndGradient(
            self.slope * h.mean + own.mean,
            std,
            self.slope * h.mean_gradient + own.mean_gradient,
            (self.slope**2 * h.std * h.std_gradient + own.std * own.std_gradient) / std,
        )

    def fantasise(self, X: Floats) -> Self:
        covariate, discrepancy = self.covariate.fantasise(X), self.discrepancy.fantasise(X)
        return replace(self, covariate=covariate, discrepancy=discrepancy)

    def _terms(self, X: Floats) -> tuple[Floats, Floats]:
        """Give the two terms' means, and their standard deviations."""
        (mean, std), (own_mean, own_std) = self.covariate.predict(X), self.discrepancy.predict(X)
        return np.array([self.slope * mean, own_mean]), np.array([abs(self.slope) * std, own_std])


def covariate_columns(y: Floats, M: Floats) -> list[int]:
    """Pick the columns of M that have readings where y has none, and agree best with it in rank."""
    agreements = {}
    for j, column in enumerate(M.T):
        shared, further = ~np.isnan(column) & [~np.isnan(y), np.isnan(y)]
        if shared.sum() >= _MIN_SHARED and further.any():
            ranks = np.argsort(np.argsort([y[shared], column[shared]]))
            agreements[j] = abs(np.asarray(np.corrcoef(ranks))[0, 1])
    return sorted(agreements, key=lambda j: -agreements[j])[:_MAX_CANDIDATES]


def can_be_cokriged(readings: Readings) -> bool:
    """Say whether the readings are plain values, and more than any plane could pass through."""
    n_variables = readings.layout.n_variables if readings.layout else readings.X.shape[1]
    return readings.kind == "plain" and n_variables + 3 <= len(readings.y) <= MAX_FULL_READINGS


def cokriged(
    alone: Fitted,
    readings: Readings,
    others: Mapping[str, Output],
    fit: Callable[[str, Readings], Fitted],
) -> Fitted:
    """Regress an output on the one of `others` that explains it best, if any clearly does.

    `alone` is its own fit to the `readings`. `fit` fits a discrepancy, warm-started by name.
    """
    at_readings = {name: other.posterior.predict(readings.X)[0] for name, other in others.items()}
    lines = {name: alone.posterior.regress(h[~alone.outliers]) for name, h in at_readings.items()}
    name = max(lines, key=lambda name: abs(lines[name][1]))
    other, h, (slope, t), warp = others[name], at_readings[name], lines[name], alone.posterior.warp
    if abs(t) < _MIN_T:
        return alone
    rest = replace(readings, y=warp(readings.y) - slope * h, has_limit=False, is_warped=True)
    # That estimate of β took the output's covariance for the discrepancy's.
    pilot = fit(f"{name}, pilot", rest)
    correction = pilot.posterior.regress(h[~pilot.outliers])[0]
    slope, own = slope + correction, fit(name, replace(rest, y=rest.y - correction * h))
    posterior = CokrigedPosterior(
        slope, other.posterior, own.posterior, slope * h[~own.outliers], warp
    )

    def ensemble() -> list[Posterior]:
        pairs = islice(zip(cycle(own.ensemble()), cycle(other.ensemble)), _MEMBERS)
        members = [replace(posterior, discrepancy=a, covariate=b.posterior) for a, b in pairs]
        return [*members, alone.posterior]

    return Fitted(posterior, alone.memory, own.outliers, ensemble)
