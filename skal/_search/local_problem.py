"""The problem on the surrogates: the least mean objective in a box, under the constraints.

Each constraint is held `caution` (κ) standard deviations inside its limit:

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
from skal._search.elastic import Solution, minimise
from skal._surrogates.outputs import Output, differentiate
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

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
        found, near = minimise(self._functions, start, low, high, self._strides), self._near
        multipliers = np.zeros(len(self.surrogates.offsets))
        multipliers[near.constraints] = found.multipliers[: len(near.offsets) - 1]
        return replace(found, multipliers=multipliers)

    @cached_property
    def _strides(self) -> Floats:
        """The distance in each column over which the models are nearly linear."""
        scales: Floats = np.full(self.region.n_dims, 3 * self.radius)
        for output in self._near.outputs:
            np.minimum(scales, output.posterior.length_scales(self.centre), out=scales)
        return scales / 3

    def _functions(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the values and Jacobian of the objective, then of all that must be at most 0."""
        surrogates = self.surrogates
        parts = [self._near.cautious(x, self.caution)]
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
    def _near(self) -> "_Functions":
        """The objective and the limits that can be met within the box. Others need no work."""
        misfits = {}
        for k, output in enumerate(self.surrogates.outputs):
            tangent = output.posterior.value_and_gradient(self.centre)
            if self._may_bind(output, tangent):
                is_read = output.exact and self.run is not None
                misfits[k] = float(output.values[self.run] - tangent.mean) if is_read else 0.0
        return _Functions(self.surrogates, misfits)

    def _may_bind(self, output: Output, tangent: ValueAndGradient) -> bool:
        mean, std, gradient, _ = tangent
        room = min(side * (edge - mean) for side, edge in output.edges)
        change = 4 * (std + self.radius * np.abs(gradient).sum()) + self.radius * output.scale
        return bool(
            room <= change
            or self.radius >= 0.3 * np.min(output.posterior.length_scales(self.centre))
        )


class _Functions:
    """The objective, and then the constraints of some outputs.

    `misfits` gives, by output, what its model misses at the centre. Adding that back makes the
    model exact there.
    """

    def __init__(self, surrogates: Surrogates, misfits: dict[int, float]) -> None:
        self.outputs = [surrogates.objective, *(surrogates.outputs[k] for k in misfits)]
        slopes = surrogates.slopes[list(misfits)]
        self.constraints = slopes.any(axis=0)
        self.slopes = np.zeros((1 + np.count_nonzero(self.constraints), len(self.outputs)))
        self.slopes[1:, 1:] = slopes.T[self.constraints]
        self.sizes = np.abs(self.slopes)
        self.slopes[0, 0] = 1 / surrogates.objective.scale
        self.offsets = self.slopes @ [0.0, *misfits.values()]
        self.offsets[1:] += surrogates.offsets[self.constraints]
        self.values_and_jacobian = BatchedPosterior([output.posterior for output in self.outputs])
        # The scatter that the next reading will have, where a reading decides validity.
        self.roughness = np.array([o.posterior.noise_std * o.exact for o in self.outputs])
        edges = [[edge for _, edge in output.edges] for output in self.outputs]
        self.half_gaps = np.array(
            [max((e[0] - e[1]) / 2, 1e-15) if len(e) == 2 else 1e30 for e in edges]
        )

    def cautious(self, x: Floats, caution: float) -> tuple[Floats, Floats]:
        """Give the values and Jacobian of μ_f and of μ_c + κ·σ_c."""
        mean, std, mean_jacobian, std_jacobian = self.values_and_jacobian(x)
        total = np.hypot(std, self.roughness)
        # Between two limits the margins must not meet, so they level off at half the gap.
        share = np.tanh(caution * total / self.half_gaps)
        margin_slope = caution * (1 - share**2) * std / np.maximum(total, 1e-300)
        values = self.slopes @ mean + self.sizes @ (self.half_gaps * share) + self.offsets
        return values, self.slopes @ mean_jacobian + (self.sizes * margin_slope) @ std_jacobian
