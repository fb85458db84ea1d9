"""The problem on the surrogates: the least mean objective in a box, under the constraints.

Each constraint is held `caution` (κ) standard deviations inside its limit:

    minimise μ_f(x)   subject to   μ_c(x) + κ·σ_c(x) ≤ 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from skal._region import Region
from skal._search.elastic import Solution, minimise
from skal._search.outputs import differentiate
from skal._search.surrogates import Surrogates
from skal._utils.types import Floats
from skal.models._posteriors import Tangent

_MOST_BRANCHES = 6


@dataclass(frozen=True)
class LocalProblem:
    """The surrogate problem in a box. If its centre is a training run, `run` says which."""

    surrogates: Surrogates
    region: Region
    centre: Floats
    radius: float
    caution: float
    run: int | None = None

    @classmethod
    def round_run(
        cls, surrogates: Surrogates, region: Region, run: int, radius: float, caution: float
    ) -> Self:
        centre = np.clip(surrogates.X[run], region.lower, region.upper)
        inside = np.array_equal(centre, surrogates.X[run])
        return cls(surrogates, region, centre, radius, caution, run if inside else None)

    def solve(self) -> Solution:
        """Solve with steps relaxed, then settle the stepped variables one by one."""
        region, centre = self.region, self.centre
        # A box smaller than one step would hold a stepped variable for good.
        reach = self.radius * region.movable(centre)
        low, _ = region.bracket(np.maximum(centre - reach, region.lower))
        _, high = region.bracket(np.minimum(centre + reach, region.upper))
        solution = self._relaxed(centre, low, high)
        stepped = np.flatnonzero(region.stepped & (low < high))
        for column in stepped[:_MOST_BRANCHES]:
            branches = []
            for value in np.unique([side[column] for side in region.bracket(solution.x)]):
                low[column] = high[column] = value
                branches.append(self._relaxed(solution.x, low, high))
            solution = min(branches, key=lambda s: (0.0 if s.is_valid else s.violation, s.f))
            low[column] = high[column] = solution.x[column]
        if len(rest := stepped[_MOST_BRANCHES:]):
            low[rest] = high[rest] = region.snap(solution.x[None])[0, rest]
            solution = self._relaxed(solution.x, low, high)
        return solution

    def _relaxed(self, start: Floats, low: Floats, high: Floats) -> Solution:
        found = minimise(self._functions, start, low, high, self._strides)
        return replace(found, multipliers=found.multipliers[: len(self.surrogates.offsets)])

    @cached_property
    def _strides(self) -> Floats:
        """The distance in each column over which the models are nearly linear."""
        strides = np.full(self.region.n_dims, self.radius)
        for output in (self.surrogates.objective, *self.surrogates.outputs):
            strides = np.minimum(strides, output.posterior.length_scales(self.centre) / 3)
        return strides

    def _functions(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the values and Jacobian of the objective, then of all that must be at most 0."""
        surrogates = self.surrogates
        f = surrogates.objective.posterior.tangent(x)
        scale = surrogates.objective.scale
        parts = [(np.array([f.mean / scale]), f.mean_gradient[None] / scale)]
        if surrogates.outputs:
            parts.append(self._cautious_constraints(x))
        if surrogates.failure is not None:
            parts.append(self._failure_constraint(x))
        if self.region.constrained:
            parts.append(differentiate(self._known_constraints, x))
        values, jacobians = zip(*parts, strict=True)
        return np.concatenate(values), np.concatenate(jacobians)

    def _cautious_constraints(self, x: Floats) -> tuple[Floats, Floats]:
        slopes = self.surrogates.slopes.T
        tangents = [
            self._out_of_reach.get(k) or output.posterior.tangent(x)
            for k, output in enumerate(self.surrogates.outputs)
        ]
        mean, std, mean_jacobian, std_jacobian = map(np.array, zip(*tangents, strict=True))
        total = np.hypot(std, self._roughness)
        # Between two limits the margins must not meet, so they level off at half the gap.
        share = np.tanh(self.caution * total / self._half_gaps)
        margin_slope = self.caution * (1 - share**2) * std / np.maximum(total, 1e-300)
        values = slopes @ (mean + self._misfits) + np.abs(slopes) @ (self._half_gaps * share)
        jacobian = slopes @ mean_jacobian + np.abs(slopes) @ (margin_slope[:, None] * std_jacobian)
        return values + self.surrogates.offsets, jacobian

    def _failure_constraint(self, x: Floats) -> tuple[Floats, Floats]:
        assert self.surrogates.failure is not None
        posterior = self.surrogates.failure.posterior
        mean, std, mean_gradient, std_gradient = posterior.tangent(x)
        total, z = np.hypot(std, posterior.noise_std), ndtri(self.surrogates.least_chance)
        return np.array([mean + z * total]), (mean_gradient + z * std / total * std_gradient)[None]

    def _known_constraints(self, X: Floats) -> Floats:
        equalities = self.region.equalities(X)
        return np.hstack([self.region.inequalities(X) + 1e-10, equalities, -equalities])

    @cached_property
    def _at_centre(self) -> list[Tangent]:
        return [output.posterior.tangent(self.centre) for output in self.surrogates.outputs]

    @cached_property
    def _out_of_reach(self) -> dict[int, Tangent]:
        """The outputs whose limits cannot be met within the box, and so need no more work."""
        distant = {}
        for k, output in enumerate(self.surrogates.outputs):
            mean, std, gradient, _ = tangent = self._at_centre[k]
            room = min(side * (edge - mean) for side, edge in output.edges)
            nearly_linear = self.radius < 0.3 * np.min(output.posterior.length_scales(self.centre))
            change = 4 * (std + self.radius * np.abs(gradient).sum()) + self.radius * output.scale
            if nearly_linear and room > change:
                distant[k] = tangent._replace(mean_gradient=0 * gradient, std_gradient=0 * gradient)
        return distant

    @cached_property
    def _misfits(self) -> Floats:
        """What each model misses at the centre. Adding it back makes the model exact there."""
        outputs = self.surrogates.outputs
        if self.run is None:
            return np.zeros(len(outputs))
        pairs = zip(outputs, self._at_centre, strict=True)
        return np.array([o.exact * (o.values[self.run] - tangent.mean) for o, tangent in pairs])

    @cached_property
    def _roughness(self) -> Floats:
        """The scatter that the next reading will have, where a reading decides validity."""
        return np.array([o.posterior.noise_std * o.exact for o in self.surrogates.outputs])

    @cached_property
    def _half_gaps(self) -> Floats:
        edges = [[edge for _, edge in output.edges] for output in self.surrogates.outputs]
        return np.array([max((e[0] - e[1]) / 2, 1e-15) if len(e) == 2 else 1e30 for e in edges])
