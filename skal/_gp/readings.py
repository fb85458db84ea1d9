"""One output's data, and which likelihood they call for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from skal._gp.layout import Layout
from skal._gp.warps import (
    LogInputs,
    Warp,
    clipped_warps,
    constraint_warps,
    log_warp,
    objective_warps,
)
from skal._utils.types import Bools, Floats, Indices

_NOISE_BELOW_ZERO = 0.05  # As a share of the largest reading.
_STORED_KINDS = {"plain": "exact", "annotated": "qualified", "clipped": "censored"}


@dataclass(frozen=True)
class Readings:
    """Finite readings y at settings X.

    `has_limit` says that y is a constrained output, with a limit at zero. `n_total` is the number
    of readings that exist, of which these may be a subset; it tells a model when to refit.
    `infers_censoring` allows clipped or two-valued readings to be taken as censored.

    `told_sides` is −1 where the truth is at most the reading, +1 where it is at least that, and
    else 0. `errors` are the readings' own standard errors. `blocks` is the (n, r) design matrix of
    the random offsets of experimental blocks, such as days.
    """

    X: Floats
    y: Floats
    has_limit: bool
    noisy: bool
    n_total: int
    infers_censoring: bool = True
    log_inputs: LogInputs | None = None
    layout: Layout | None = None
    told_sides: Floats | float = 0.0
    errors: Floats | float = 0.0
    is_divisor: bool = False  # Whether some formula divides by this output.
    blocks: Floats | None = None
    nearest_limit: float = 0.0  # Of two; a single limit is at zero.
    covariance: Floats | None = None  # Of the readings' errors, in place of `errors`.
    is_warped: bool = False  # Whether y is on the model's scale already.

    @cached_property
    def kind(self) -> Literal["plain", "constant", "annotated", "clipped", "binary"]:
        """Classify the readings by the likelihood that they need.

        - plain: real values, with noise or without;
        - constant: all equal;
        - annotated: some were told as censored, or with standard errors;
        - clipped: zero wherever the limit is met, so a zero is censored;
        - binary: pass or fail.
        """
        low, high = self.y.min(), self.y.max()
        if self.covariance is not None:
            return "annotated"
        if self._is_bernoulli:
            return "binary"
        if low == high:
            return "constant"
        if np.count_nonzero(self.told_sides) or np.count_nonzero(self.errors):
            return "annotated"
        if not (self.has_limit and self.infers_censoring and low <= 0 < high):
            return "plain"
        if len(self.y) > 2 and not np.count_nonzero((low < self.y) & (self.y < high)):
            return "binary"
        return "clipped" if low == 0 else "plain"

    @property
    def _is_bernoulli(self) -> bool:
        """Whether these are noisy passes and fails of an objective, or all passes of a limit."""
        if not self.noisy or len(self.y) < 3 or np.any(self.told_sides) or np.any(self.errors):
            return False
        if self.has_limit:
            return self.infers_censoring and not self.y.any()
        return set(np.abs(self.y).tolist()) == {0, 1} and np.ptp(self.y) == 1

    @property
    def is_noisy_measurement(self) -> bool:
        """Whether these are noisy real values, which may be heteroscedastic or have outliers."""
        return self.noisy and self.kind in ("plain", "annotated") and self.covariance is None

    @cached_property
    def sides(self) -> Floats:
        """Give −1 or +1 where a reading is censored: the truth is below or above a threshold."""
        if self.kind == "binary":
            return np.where(self.y > self.y.min(), 1.0, -1.0)
        return np.where((self.y == 0) & (self.kind == "clipped"), -1.0, self.told_sides)

    @cached_property
    def is_latent(self) -> Bools:
        """Mark the readings whose true value is latent: censored, uncertain or noisy."""
        return np.asarray((self.sides != 0) | (self.errors != 0) | self.noisy)

    @property
    def is_exact(self) -> bool:
        """Whether every reading is the true value."""
        return not self.is_latent.any()

    @property
    def has_fixed_noise(self) -> bool:
        """Whether standard errors or EP's sites fix some noise, so the variance is not profiled."""
        return self.kind in ("annotated", "clipped", "binary")

    def thresholds(self, warp: Warp) -> Floats:
        """Give the censoring thresholds that `sides` refers to, on the model's scale."""
        return warp(self.y) if self.kind == "annotated" else np.zeros(len(self.y))

    def warped_limit(self, warp: Warp) -> float:
        """Give the nearest limit on the model's scale."""
        return 0.0 if self.kind == "binary" else float(warp(np.array(self.nearest_limit)))

    def known_noise(self, warp: Warp) -> Floats:
        """Give the variances that the standard errors stand for, on the model's scale."""
        if self.covariance is not None:
            return self.covariance
        return np.asarray(((warp(self.y + self.errors) - warp(self.y - self.errors)) / 2) ** 2)

    @property
    def structure(self) -> str:
        """A key for the model's structure. Stored hyperparameters apply only under the same key."""
        layout, kind = self.layout, _STORED_KINDS.get(self.kind, self.kind)
        kind += " positive" * self._stays_positive
        if layout is None:
            return kind
        return f"{kind} {layout.is_screen} {self.noisy} {layout.widths}"

    @property
    def _stays_positive(self) -> bool:
        """Whether to model the logarithm.

        On any other scale, a draw just below zero would promise a cost for each gram that is
        hugely negative, and lead the search to where nothing is made.
        """
        return self.is_divisor and bool(self.y.min() > -_NOISE_BELOW_ZERO * self.y.max())

    def subset(self, chosen: Bools | Indices | slice) -> Self:
        """Keep some of the readings."""
        by_run = {
            name: getattr(self, name) for name in ("X", "y", "told_sides", "errors", "blocks")
        }
        return replace(self, **{k: v[chosen] for k, v in by_run.items() if np.ndim(v)})

    def on_columns(self, columns: Bools) -> Self:
        """Keep some columns of X, and the last reading at each setting of those."""
        X, inputs = self.X[:, columns], self.log_inputs
        last = np.zeros(len(X), dtype=bool)
        last[list({row.tobytes(): k for k, row in enumerate(X)}.values())] = True
        return replace(
            self, X=X, log_inputs=inputs and LogInputs(inputs.stretches[columns])
        ).subset(last)

    def inputs(self, logged: bool) -> Floats:
        """Give X, on the log scale if that is wanted and there is one."""
        return self.log_inputs(self.X) if logged and self.log_inputs else self.X

    def warps(self) -> list[Warp]:
        """List the warps worth trying, the plainest first."""
        if self.is_warped:
            return [Warp()]
        if self.kind == "binary":
            low, high = float(self.y.min()), float(self.y.min() + (np.ptp(self.y) or 1.0))
            return [Warp("sign", (low + high) / 2, (high - low) / 2)]
        if self.kind == "constant" and self.has_limit and self.infers_censoring and self.y[0] == 0:
            return [Warp("linear", 1.0)]  # Every run passed, so the limit is not known to be near.
        if self._stays_positive:
            return [log_warp(self.y)]
        if self.kind == "clipped":
            return clipped_warps(self.y)
        return constraint_warps(self.y) if self.has_limit else objective_warps(self.y)
