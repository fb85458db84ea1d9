"""The surrogates of all outputs (§3.2), and their training runs on the standardised scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from skal._surrogates.outputs import Output
from skal._utils.types import Bools, Floats, Indices
from skal.subproblem import Prediction


@dataclass(frozen=True)
class Surrogates:
    """The objective, k constrained outputs that make m constraints, and a model of failure.

    Attributes
    ----------
    rows : ndarray of shape (n,)
        The rows of the history in the training set. Other arrays follow this order.
    usable : ndarray of shape (n,)
        The runs that may be the incumbent.
    unconfirmed : ndarray of shape (n,)
        The valid runs that would be the best, were their objective not taken for an outlier.
    failure : Output or None
        A latent value that is positive where runs fail; None while none has.
    """

    objective: Output
    outputs: list[Output]
    failure: Output | None
    rows: Indices
    X: Floats
    usable: Bools
    valid: Bools
    unconfirmed: Bools
    other_objectives: Sequence[Output] = ()

    @property
    def objectives(self) -> list[Output]:
        return [self.objective, *self.other_objectives]

    @cached_property
    def loadings(self) -> Floats:
        """The (k, m) matrix of 0 and ±1 that says which side of which output each constraint is."""
        sides = [
            (k, side) for k, output in enumerate(self.outputs) for side, _ in output.warped_limits
        ]
        matrix = np.zeros((len(self.outputs), len(sides)))
        for j, (k, side) in enumerate(sides):
            matrix[k, j] = side
        return matrix

    @cached_property
    def slopes(self) -> Floats:
        """The (k, m) matrix ∂c/∂z."""
        scales = np.array([output.scale for output in self.outputs], dtype=np.float64)
        return self.loadings / scales[:, None]

    @cached_property
    def offsets(self) -> Floats:
        """The (m,) values of c at z = 0."""
        return np.array(
            [-side * limit / o.scale for o in self.outputs for side, limit in o.warped_limits]
        )

    @cached_property
    def f(self) -> Floats:
        """The objective at the runs."""
        return self.objective.values / self.objective.scale

    @cached_property
    def c(self) -> Floats:
        """The constraints at the runs."""
        z = np.reshape([output.values for output in self.outputs], (-1, len(self.X)))
        return z.T @ self.slopes + self.offsets

    @property
    def objective_is_known(self) -> bool:
        return self.objective.readings is None and not self.objective.is_unmeasured

    @property
    def exact(self) -> bool:
        """Whether every reading is the true value: not noisy, clipped or pass/fail."""
        return all(output.exact for output in (self.objective, *self.outputs))

    @property
    def has_equalities(self) -> bool:
        """Whether some output must lie in a band that is narrow relative to its spread."""
        limits = [(o.warped_limits, o.scale) for o in self.outputs if o.limits.two_sided]
        return any(high - low < 0.2 * scale for ((_, high), (_, low)), scale in limits)

    def predict(self, X: Floats) -> Prediction:
        f_mean, f_std = self.objective.posterior.predict(X)
        both = np.reshape([output.posterior.predict(X) for output in self.outputs], (-1, 2, len(X)))
        c_mean = both[:, 0].T @ self.slopes + self.offsets
        c_std = both[:, 1].T @ np.abs(self.slopes)
        scale = self.objective.scale
        return Prediction(X.copy(), f_mean / scale, f_std / scale, c_mean, c_std)

    def success_probability(self, X: Floats) -> Floats:
        """Give the probability that a run does not fail, by the probit classifier."""
        if self.failure is None:
            return np.ones(len(X))
        mean, std = self.failure.posterior.predict(X)
        chance: Floats = ndtr(-mean / np.hypot(std, self.failure.posterior.noise_std))
        return chance

    @cached_property
    def min_success_probability(self) -> float:
        """The least probability of success to accept. It is lower if runs fail at random."""
        return 0.6 * float(np.median(self.success_probability(self.X[self.usable])))

    def fantasise(self, X: Floats) -> Self:
        """Condition on the posterior means at pending runs X (kriging believer), with no refit."""
        if not len(X):
            return self
        return replace(
            self,
            objective=self.objective.fantasise(X),
            outputs=[output.fantasise(X) for output in self.outputs],
            other_objectives=[output.fantasise(X) for output in self.other_objectives],
        )

    def in_own_units(self, multipliers: Floats, run: int) -> Floats:
        """Turn λ into objective per unit of each output, signed where it has two limits."""
        f_slope = self.objective.posterior.warp.slope(self.objective.values[run])
        y_slopes = [output.posterior.warp.slope(0.0) for output in self.outputs]
        per_unit: Floats = self.slopes @ multipliers * f_slope * self.objective.scale / y_slopes
        return per_unit
