"""The posterior of a composite function: a known formula of modelled outputs.

The outputs are usually far smoother than the formula: y has no kink where |y − target| has one.
Correlated samples of the outputs' posteriors are put through the formula (as in Astudillo and
Frazier, 2019), and a normal distribution is moment-matched to the result.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.warps import Warp
from skal._problem.derived import Derived
from skal._surrogates.outputs import Limits, Output, differentiate
from skal._utils.types import Floats

_DRAWS = 32
_MIN_DRAW_Z = 2.0  # The least of that many normal draws is about this many σ below the mean.


@dataclass(frozen=True)
class DerivedPosterior(Posterior):
    """`parts` are the models of `formula.outputs`, among `n_measured` outputs in all."""

    formula: Derived
    parts: list[Output]
    n_measured: int
    limits: Limits
    caps_std: bool  # As an objective's must be in the search, or a long upper tail inflates EI.
    warp: Warp
    worst: float  # The z of a draw at which the formula is undefined.
    error_factor: Floats  # L, where LLᵀ is the correlation between the parts' errors.

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return self._moments(X, [part.posterior.predict(X) for part in self.parts])

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        at_x = [part.posterior.value_and_gradient(x) for part in self.parts]

        def linearised(X: Floats) -> Floats:
            moves = X - x
            parts = [(m + moves @ dm, s + moves @ ds) for m, s, dm, ds in at_x]
            return np.column_stack(self._moments(X, parts))

        (mean, std), gradients = differentiate(linearised, x)
        return ValueAndGradient(mean, std, *gradients)

    def length_scales(self, x: Floats) -> Floats:
        scales = np.broadcast_arrays(x, *(part.posterior.length_scales(x) for part in self.parts))
        return np.asarray(np.min(scales[1:], axis=0))

    def fantasise(self, X: Floats) -> Self:
        return replace(self, parts=[part.fantasise(X) for part in self.parts])

    def noise_at(self, X: Floats) -> Floats:
        parts = [(p.posterior.predict(X)[0], p.posterior.noise_at(X)) for p in self.parts]
        return self._moments(X, parts)[1]

    def correlation(self, A: Floats, B: Floats) -> Floats:
        return np.asarray(np.mean([p.posterior.correlation(A, B) for p in self.parts], axis=0))

    def ensemble(self) -> list[Posterior]:
        """Put the members of the parts' ensembles through the formula, side by side."""
        members = [part.ensemble for part in self.parts]
        return [
            replace(self, parts=[own[i % len(own)] for own in members], caps_std=False)
            for i in range(max(map(len, members)))
        ]

    def with_nans(self) -> Self:
        return replace(self, worst=np.nan)

    def _moments(self, X: Floats, parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        M = np.zeros((_DRAWS, len(X), self.n_measured))
        draws = self.error_factor @ _normals(len(parts))
        columns = zip(self.formula.outputs, self.parts, parts, draws, strict=True)
        for column, part, (mean, std), normals in columns:
            M[..., column] = part.posterior.warp.inverse(mean + std * normals[:, None])
        z = self.warp(self.limits.restate(self.formula(X, M)))
        z = np.where(np.isfinite(z), z, self.worst)
        mean, std = z.mean(axis=0), z.std(axis=0)
        return mean, np.minimum(std, (mean - z.min(axis=0)) / _MIN_DRAW_Z) if self.caps_std else std


def divides_by(formula: Derived, output: int, X: Floats, M: Floats) -> bool:
    """Say whether the formula, which has a value at some run, has none where that output is 0."""
    if output not in formula.outputs:
        return False
    at_zero = np.where(np.arange(M.shape[1]) == output, 0.0, M)
    return bool(np.isfinite(formula(X, M)).any() and not np.isfinite(formula(X, at_zero)).any())


@cache
def _normals(n_outputs: int) -> Floats:
    """Give stratified draws in opposite pairs, uncorrelated and of unit variance."""
    half = ndtri((np.arange(_DRAWS // 2) + 0.5) / _DRAWS)
    rng = np.random.default_rng(0)
    halves = np.array([rng.permutation(half) for _ in range(n_outputs)])
    halves *= rng.choice([-1, 1], halves.shape)
    left, _, right = np.linalg.svd(halves, full_matrices=False)
    halves = left @ right
    halves /= np.sqrt(np.mean(halves**2, axis=1, keepdims=True))
    return np.hstack([halves, -halves])
