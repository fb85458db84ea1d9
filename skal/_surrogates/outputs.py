"""One output of the blackbox, modelled or known, with its limits and its standardisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.readings import Readings
from skal._gp.warps import Warp
from skal._utils.threads import one_blas_thread
from skal._utils.types import Bools, Floats


@dataclass(frozen=True)
class Limits:
    """An output's limits, restated for t = sign · (y − origin) so that zero is at a limit.

    A single limit becomes t ≤ 0. Two become ``low`` ≤ t ≤ ``high``.
    """

    origin: float = 0.0
    sign: float = 1.0
    low: float = -np.inf
    high: float = 0.0

    @classmethod
    def around(cls, y: Floats, lower: float, upper: float) -> "Limits":
        """Restate the limits, given the finite readings y."""
        if -np.inf < lower <= upper < np.inf and len(np.unique(y)) > 2:
            origin = float(np.clip(np.median(y), lower, upper))
            return cls(origin, 1.0, lower - origin, upper - origin)
        # With two limits on a pass/fail output, the one that has been broken is the one to model.
        if upper == np.inf or y.min() < lower:
            return cls(lower, -1.0)
        return cls(upper, 1.0)

    @property
    def two_sided(self) -> bool:
        return self.low > -np.inf

    def restate(self, y: Floats) -> Floats:
        """Map y to t."""
        return self.sign * (y - self.origin)

    def restore(self, t: Floats) -> Floats:
        """Map t back to y."""
        return self.origin + self.sign * t


@dataclass(frozen=True)
class Output:
    """A posterior over z, the warped output. The search sees z / scale.

    `values` holds z at the training runs: the reading if that is the true value, and else the
    posterior mean. `exact` says that every reading is: none is noisy, censored or pass/fail.
    `read` marks the runs that the `readings` are of, and `outliers` those whose reading is left
    out of them. The true value of y lies within `range`.
    """

    posterior: Posterior
    limits: Limits
    scale: float
    values: Floats
    exact: bool
    readings: Readings | None = None
    read: Bools | np.bool_ = np.False_
    outliers: Bools | np.bool_ = np.False_
    range: tuple[float, float] = (-np.inf, np.inf)
    draw_ensemble: Callable[[], list[Posterior]] | None = None

    @classmethod
    def unmeasured(cls, n_runs: int) -> Self:
        """Make a constant, feasible placeholder for an output that no run has measured."""
        flat = KnownFunction(lambda X: -np.ones(len(X)), Warp())
        return cls(flat, Limits(origin=np.nan), 1.0, -np.ones(n_runs), exact=True)

    @property
    def is_unmeasured(self) -> bool:
        return bool(np.isnan(self.limits.origin))

    @property
    def warped_limits(self) -> list[tuple[float, float]]:
        """List (side, limit) for each of its constraints c = side · (z − limit) / scale ≤ 0."""
        if not self.limits.two_sided:
            return [(1.0, 0.0)]
        high, low = self.posterior.warp(np.array([self.limits.high, self.limits.low]))
        return [(1.0, high), (-1.0, low)]

    @property
    def is_pass_fail(self) -> bool:
        return self.posterior.warp.kind == "sign"

    @cached_property
    def ensemble(self) -> list[Self]:
        """Equally likely models of the output, for forecasts. They are drawn on first use."""
        if self.draw_ensemble is None:
            return [self]
        with one_blas_thread():
            return [self.with_posterior(member) for member in self.draw_ensemble()]

    def standardised_residuals(self) -> Floats:
        """Give each run's leave-one-out residual of z, over its standard deviation.

        It is NaN where the reading is missing or censored, or if it would take a refit.
        """
        posterior, readings = self.posterior, self.readings
        residuals = np.full(len(self.values), np.nan)
        if readings is None or readings.kind == "constant":
            return residuals
        found = posterior.leave_one_out()
        if found and len(found[0]) == len(readings.y):  # Else it is fitted to a subset of them.
            errors = posterior.warp(readings.y) - found[0]
            stds = np.hypot(found[1], posterior.noise_at(readings.X))
            residuals[self.read] = np.where(readings.sides == 0, errors / stds, np.nan)
        return residuals

    def with_posterior(self, posterior: Posterior) -> Self:
        return replace(self, posterior=posterior, draw_ensemble=None)

    def fantasise(self, X: Floats) -> Self:
        return self.with_posterior(self.posterior.fantasise(X))

    def with_nans(self, X: Floats) -> Self:
        """Predict NaN where a formula is undefined, unless that would leave none of X."""
        partial = self.posterior.with_nans()
        is_all_nan = partial is not self.posterior and np.isnan(partial.predict(X)[0]).all()
        return self if is_all_nan else replace(self, posterior=partial)

    def in_own_units(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Turn a prediction of z into one of y."""
        t, spread = self.posterior.unwarp(mean, std)
        return self.limits.restore(t), np.where(self.is_unmeasured, np.nan, spread)


@dataclass(frozen=True)
class KnownFunction(Posterior):
    """A known objective as a posterior with zero variance."""

    function: Callable[[Floats], Floats]
    warp: Warp

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return self.warp(self.function(X)), np.zeros(len(X))

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        value, gradient = differentiate(lambda X: self.predict(X)[0][:, None], x)
        return ValueAndGradient(value[0], 0.0, gradient[0], np.zeros(len(x)))

    def fantasise(self, X: Floats) -> Self:
        return self

    def with_nans(self) -> Self:
        return replace(self, function=getattr(self.function, "with_nans", self.function))


def differentiate(function: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, Floats]:
    """Give the values and finite-difference Jacobian of a map (n, d) → (n, m), within the cube."""
    steps = np.where(x > 0.5, -1e-8, 1e-8)
    values = function(np.vstack([x, x + np.diag(steps)]))
    return values[0], (values[1:] - values[0]).T / steps
