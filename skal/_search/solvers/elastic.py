"""SLSQP in elastic mode, for a smooth problem in a box that may hold no feasible point.

An elastic variable t, with a penalty weight M, keeps the problem feasible:

    minimise f(x) + M·t   subject to   c(x) ≤ t,   t ≥ 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from skal._utils.types import Floats

#: From x to the values of (f, c...), and their Jacobian.
Functions = Callable[[Floats], tuple[Floats, Floats]]

# SLSQP's first step is as long as the gradient, and in a flat valley a short one would end it.
_OBJECTIVE_WEIGHT = 3.0
_PENALTY_WEIGHTS = (1e2, 3e3)
_TOLERANCE = 1e-6
# Past this many, SLSQP is mostly following the rounding errors of the surrogates.
_MAX_EVALUATIONS = 25


@dataclass(frozen=True)
class Solution:
    """A solution x, with its objective, its elastic t, and the constraints' multipliers."""

    x: Floats
    f: float
    violation: float
    multipliers: Floats

    @property
    def is_valid(self) -> bool:
        return self.violation < 1e-3


def minimise(
    functions: Functions, start: Floats, low: Floats, high: Floats, step_scales: Floats
) -> Solution:
    """Solve from `start`. Over `step_scales`, by column, the functions should be near linear."""
    solution = _ScaledProblem(
        functions, start.clip(low, high), low, high, step_scales, _PENALTY_WEIGHTS[0]
    ).solve()
    if solution.is_valid:
        return solution
    # A large M makes SLSQP ill-conditioned, so it is only the second try.
    stricter = _ScaledProblem(
        functions, solution.x, low, high, step_scales, _PENALTY_WEIGHTS[1]
    ).solve()
    return stricter if stricter.is_valid else solution


class _ScaledProblem:
    """The problem in v = (steps in the free columns, t), scaled so that a step changes all by 1."""

    def __init__(
        self,
        functions: Functions,
        start: Floats,
        low: Floats,
        high: Floats,
        step_scales: Floats,
        weight: float,
    ) -> None:
        self.functions, self.start, self.low, self.high = functions, start, low, high
        free = low < high
        self.to_x = np.column_stack([np.diag(step_scales)[:, free], np.zeros(len(start))])
        box = (np.column_stack([low, high]) - start[:, None]) / step_scales[:, None]
        self.bounds = [*box[free], (0.0, np.inf)]

        values, jacobian = functions(start)
        self.scales = np.maximum(np.linalg.norm(jacobian * step_scales, axis=1), 1e-12)
        self.scales[1:] = np.maximum(self.scales[1:], 1e-2 * np.abs(values[1:]))
        self.scales[0] /= _OBJECTIVE_WEIGHT
        self.origins = -_TOLERANCE * self.scales  # SLSQP lets constraints be broken by this much.
        self.origins[0] = values[0]
        self.elastic = np.zeros((len(values), len(self.bounds)))
        self.elastic[0, -1], self.elastic[1:, -1] = weight, -1.0

        self.v0 = np.zeros(len(self.bounds))
        self.v0[-1] = np.max((values - self.origins)[1:] / self.scales[1:], initial=0.0)
        self.iterations = 0
        # SLSQP asks for the objective, the constraints and both gradients in separate calls.
        self.cache = {self.v0.tobytes(): self._rescaled(self.v0, values, jacobian)}

    def solve(self) -> Solution:
        try:
            found = self._slsqp(_MAX_EVALUATIONS, self._stop_at_budget)
        except StopIteration:
            # SciPy 1.16 lets it through. The same iterations are taken again, from the cache.
            found = self._slsqp(self.iterations, None)
        v = found.x if np.isfinite(found.x).all() else self.v0
        values = self._at(v)[0] - self.elastic @ v
        return Solution(
            self._point(v),
            self.origins[0] + values[0] * self.scales[0],
            float(np.max(values[1:], initial=0.0)),
            np.nan_to_num(found.multipliers).clip(0) * self.scales[0] / self.scales[1:],
        )

    def _slsqp(self, iterations: int, callback: Callable[..., None] | None) -> OptimizeResult:
        return minimize(
            lambda v: self._at(v)[0][0],
            self.v0,
            jac=lambda v: self._at(v)[1][0].copy(),
            method="SLSQP",
            bounds=self.bounds,
            constraints={
                "type": "ineq",
                "fun": lambda v: -self._at(v)[0][1:],
                "jac": lambda v: -self._at(v)[1][1:],
            },
            callback=callback,
            options={"maxiter": iterations, "ftol": _TOLERANCE},
        )

    def _stop_at_budget(self, intermediate_result: OptimizeResult) -> None:
        self.iterations += 1
        if len(self.cache) > _MAX_EVALUATIONS:
            raise StopIteration

    def _point(self, v: Floats) -> Floats:
        x: Floats = np.minimum(np.maximum(self.start + self.to_x @ v, self.low), self.high)
        return x

    def _at(self, v: Floats) -> tuple[Floats, Floats]:
        if (key := v.tobytes()) not in self.cache:
            self.cache[key] = self._rescaled(v, *self.functions(self._point(v)))
        return self.cache[key]

    def _rescaled(self, v: Floats, values: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        return (
            (values - self.origins) / self.scales + self.elastic @ v,
            jacobian @ self.to_x / self.scales[:, None] + self.elastic,
        )
