"""The trust-region subproblem: the least mean objective in a box, under the constraints.

Each constraint is tightened by a back-off of κ standard deviations:

    minimise μ_f(x)   subject to   μ_c(x) + κ·σ_c(x) ≤ 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from skal._gp.batched import BatchedPosterior
from skal._gp.posteriors import ValueAndGradient
from skal._region import Region
from skal._search.solvers.elastic import Solution, minimise
from skal._surrogates.outputs import Output, differentiate
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

_MAX_BRANCHES = 6


@dataclass(frozen=True)
class TrustRegionProblem:
    """The surrogate problem in a box. If its centre is a training run, `run` says which."""

    surrogates: Surrogates
    region: Region
    centre: Floats
    radius: float
    backoff: float
    run: int | None = None

    @classmethod
    def around_run(
        cls, surrogates: Surrogates, region: Region, run: int, radius: float, backoff: float
    ) -> Self:
        centre = np.clip(surrogates.X[run], region.lower, region.upper)
        inside = np.array_equal(centre, surrogates.X[run])
        return cls(surrogates, region, centre, radius, backoff, run if inside else None)

    def solve(self) -> Solution:
        """Solve the continuous relaxation, then dive: fix the stepped variables one by one."""
        region, centre = self.region, self.centre
        # A box smaller than one step would never let a stepped variable move.
        half_width = self.radius * region.movable(centre)
        low, _ = region.bracket(np.maximum(centre - half_width, region.lower))
        _, high = region.bracket(np.minimum(centre + half_width, region.upper))
        solution = self._relaxed(centre, low, high)
        stepped = np.flatnonzero(region.stepped & (low < high))
        for column in stepped[:_MAX_BRANCHES]:
            branches = []
            for value in np.unique([side[column] for side in region.bracket(solution.x)]):
                low[column] = high[column] = value
                branches.append(self._relaxed(solution.x, low, high))
            solution = min(branches, key=lambda s: (0.0 if s.is_valid else s.violation, s.f))
            low[column] = high[column] = solution.x[column]
        if len(rest := stepped[_MAX_BRANCHES:]):
            low[rest] = high[rest] = region.snap(solution.x[None])[0, rest]
            solution = self._relaxed(solution.x, low, high)
        return solution

    def _relaxed(self, start: Floats, low: Floats, high: Floats) -> Solution:
        found, active = (
            minimise(self._functions, start, low, high, self._step_scales),
            self._may_be_active,
        )
        multipliers = np.zeros(len(self.surrogates.offsets))
        multipliers[active.constraints] = found.multipliers[: len(active.offsets) - 1]
        return replace(found, multipliers=multipliers)

    @cached_property
    def _step_scales(self) -> Floats:
        """The distance in each column over which the models are nearly linear."""
        scales: Floats = np.full(self.region.n_dims, 3 * self.radius)
        for output in self._may_be_active.outputs:
            np.minimum(scales, output.posterior.length_scales(self.centre), out=scales)
        return scales / 3

    def _functions(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the values and Jacobian of the objective, then of all that must be at most 0."""
        surrogates = self.surrogates
        parts = [self._may_be_active.with_backoff(x, self.backoff)]
        if surrogates.failure is not None:
            parts.append(self._failure_constraint(x))
        if self.region.constrained:
            parts.append(differentiate(self._known_constraints, x))
        if len(parts) == 1:
            return parts[0]
        values, jacobians = zip(*parts, strict=True)
        return np.concatenate(values), np.concatenate(jacobians)

    def _failure_constraint(self, x: Floats) -> tuple[Floats, Floats]:
        assert self.surrogates.failure is not None
        posterior = self.surrogates.failure.posterior
        mean, std, mean_gradient, std_gradient = posterior.value_and_gradient(x)
        total, z = (
            np.hypot(std, posterior.noise_std),
            ndtri(self.surrogates.min_success_probability),
        )
        return np.array([mean + z * total]), (mean_gradient + z * std / total * std_gradient)[None]

    def _known_constraints(self, X: Floats) -> Floats:
        equalities = self.region.equalities(X)
        return np.hstack([self.region.inequalities(X) + 1e-10, equalities, -equalities])

    @cached_property
    def _may_be_active(self) -> "_ActiveFunctions":
        """The objective, and the constraints that may become active within the box."""
        residuals = {}
        for k, output in enumerate(self.surrogates.outputs):
            at_centre = output.posterior.value_and_gradient(self.centre)
            if self._may_bind(output, at_centre):
                is_observed = output.exact and self.run is not None
                residuals[k] = (
                    float(output.values[self.run] - at_centre.mean) if is_observed else 0.0
                )
        return _ActiveFunctions(self.surrogates, residuals)

    def _may_bind(self, output: Output, at_centre: ValueAndGradient) -> bool:
        mean, std, gradient, _ = at_centre
        slack = min(side * (limit - mean) for side, limit in output.warped_limits)
        change = 4 * (std + self.radius * np.abs(gradient).sum()) + self.radius * output.scale
        return bool(
            slack <= change
            or self.radius >= 0.3 * np.min(output.posterior.length_scales(self.centre))
        )


class _ActiveFunctions:
    """The objective, and then the constraints of some outputs.

    `residuals` gives, by output, the model's residual at the centre. Adding that back makes the
    model interpolate there.
    """

    def __init__(self, surrogates: Surrogates, residuals: dict[int, float]) -> None:
        self.outputs = [surrogates.objective, *(surrogates.outputs[k] for k in residuals)]
        slopes = surrogates.slopes[list(residuals)]
        self.constraints = slopes.any(axis=0)
        self.slopes = np.zeros((1 + np.count_nonzero(self.constraints), len(self.outputs)))
        self.slopes[1:, 1:] = slopes.T[self.constraints]
        self.abs_slopes = np.abs(self.slopes)
        self.slopes[0, 0] = 1 / surrogates.objective.scale
        self.offsets = self.slopes @ [0.0, *residuals.values()]
        self.offsets[1:] += surrogates.offsets[self.constraints]
        self.values_and_jacobian = BatchedPosterior([output.posterior for output in self.outputs])
        # The nugget's σ, for the outputs whose validity is decided by a single reading.
        self.nugget_std = np.array([o.posterior.noise_std * o.exact for o in self.outputs])
        limits = [[limit for _, limit in output.warped_limits] for output in self.outputs]
        self.half_gaps = np.array(
            [max((e[0] - e[1]) / 2, 1e-15) if len(e) == 2 else 1e30 for e in limits]
        )

    def with_backoff(self, x: Floats, backoff: float) -> tuple[Floats, Floats]:
        """Give the values and Jacobian of μ_f and of μ_c + κ·σ_c."""
        mean, std, mean_jacobian, std_jacobian = self.values_and_jacobian(x)
        total = np.hypot(std, self.nugget_std)
        # Between two limits the back-offs must not cross, so they saturate at half the gap.
        share = np.tanh(backoff * total / self.half_gaps)
        margin_slope = backoff * (1 - share**2) * std / np.maximum(total, 1e-300)
        values = self.slopes @ mean + self.abs_slopes @ (self.half_gaps * share) + self.offsets
        return values, self.slopes @ mean_jacobian + (self.abs_slopes * margin_slope) @ std_jacobian
