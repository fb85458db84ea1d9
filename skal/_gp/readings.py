"""One output's data, and which likelihood they call for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from skal._gp.layout import Layout
from skal._gp.warps import (
    LogInputs,
    Warp,
    censored_warps,
    constraint_warps,
    log_warp,
    objective_warps,
)
from skal._utils.types import Bools, Floats, Indices

_NOISE_BELOW_ZERO = 0.05  # As a share of the largest reading.


@dataclass(frozen=True)
class Readings:
    """Finite readings y at settings X.

    `limited` says that zero is a limit on y. `count` is the number of readings that exist, of
    which these may be a selection; it tells a model when it is time to refit. `signs_only`
    allows the reading of clipped or two-valued data as signs.

    `bounds` is −1 where the truth is at most the reading, +1 where it is at least that, and else
    0. `errors` are the readings' own standard errors. `blocks` is the (n, r) design matrix of
    offsets that runs share, such as a day's.
    """

    X: Floats
    y: Floats
    limited: bool
    noisy: bool
    count: int
    signs_only: bool = True
    log_inputs: LogInputs | None = None
    layout: Layout | None = None
    bounds: Floats | float = 0.0
    errors: Floats | float = 0.0
    is_divisor: bool = False  # Whether some formula divides by this output.
    blocks: Floats | None = None
    nearest_limit: float = 0.0  # Of two; a single limit is at zero.
    covariance: Floats | None = None  # Of the readings' errors, in place of `errors`.
    is_warped: bool = False  # Whether y is on the model's scale already.

    @cached_property
    def kind(self) -> Literal["exact", "constant", "qualified", "censored", "binary"]:
        """Tell plain measurements from those with bounds or errors, clipped, or pass/fail."""
        low, high = self.y.min(), self.y.max()
        if self.covariance is not None:
            return "qualified"
        if self._is_bernoulli:
            return "binary"
        if low == high:
            return "constant"
        if np.count_nonzero(self.bounds) or np.count_nonzero(self.errors):
            return "qualified"
        if not (self.limited and self.signs_only and low <= 0 < high):
            return "exact"
        if len(self.y) > 2 and not np.count_nonzero((low < self.y) & (self.y < high)):
            return "binary"
        return "censored" if low == 0 else "exact"

    @property
    def _is_bernoulli(self) -> bool:
        """Whether these are noisy passes and fails of an objective, or all passes of a limit."""
        if not self.noisy or len(self.y) < 3 or np.any(self.bounds) or np.any(self.errors):
            return False
        if self.limited:
            return self.signs_only and not self.y.any()
        return set(np.abs(self.y).tolist()) == {0, 1} and np.ptp(self.y) == 1

    @property
    def has_scatter(self) -> bool:
        """Whether these are noisy measurements, whose noise may be uneven or have outliers."""
        return self.noisy and self.kind in ("exact", "qualified") and self.covariance is None

    @cached_property
    def sides(self) -> Floats:
        """Give −1 or +1 where a reading tells only which side of an edge the truth is on."""
        if self.kind == "binary":
            return np.where(self.y > self.y.min(), 1.0, -1.0)
        return np.where((self.y == 0) & (self.kind == "censored"), -1.0, self.bounds)

    @cached_property
    def inexact(self) -> Bools:
        """Mark the readings whose true value is latent: censored, uncertain or noisy."""
        return np.asarray((self.sides != 0) | (self.errors != 0) | self.noisy)

    @property
    def is_exact(self) -> bool:
        """Whether every reading is a plain value."""
        return not self.inexact.any()

    @property
    def has_sites(self) -> bool:
        """Whether some readings bring noise of a fixed size, so that the variance must be tuned."""
        return self.kind in ("qualified", "censored", "binary")

    def edges(self, warp: Warp) -> Floats:
        """Give the edges that `sides` refers to, on the model's scale."""
        return warp(self.y) if self.kind == "qualified" else np.zeros(len(self.y))

    def warped_limit(self, warp: Warp) -> float:
        """Give the nearest limit on the model's scale."""
        return 0.0 if self.kind == "binary" else float(warp(np.array(self.nearest_limit)))

    def own_noise(self, warp: Warp) -> Floats:
        """Give the variances that the standard errors stand for, on the model's scale."""
        if self.covariance is not None:
            return self.covariance
        return np.asarray(((warp(self.y + self.errors) - warp(self.y - self.errors)) / 2) ** 2)

    @property
    def form(self) -> str:
        """A key for the model's structure. Stored hyperparameters apply only under the same key."""
        layout, kind = self.layout, self.kind + " positive" * self._stays_positive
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

    def only(self, chosen: Bools | Indices | slice) -> Self:
        """Keep some of the readings."""
        by_run = {name: getattr(self, name) for name in ("X", "y", "bounds", "errors", "blocks")}
        return replace(self, **{k: v[chosen] for k, v in by_run.items() if np.ndim(v)})

    def on(self, columns: Bools) -> Self:
        """Keep some columns of X, and the last reading at each setting of those."""
        X, inputs = self.X[:, columns], self.log_inputs
        last = np.zeros(len(X), dtype=bool)
        last[list({row.tobytes(): k for k, row in enumerate(X)}.values())] = True
        return replace(self, X=X, log_inputs=inputs and LogInputs(inputs.stretches[columns])).only(
            last
        )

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
        if self.kind == "constant" and self.limited and self.signs_only and self.y[0] == 0:
            return [Warp("linear", 1.0)]  # Every run passed, so the limit is not known to be near.
        if self._stays_positive:
            return [log_warp(self.y)]
        if self.kind == "censored":
            return censored_warps(self.y)
        return constraint_warps(self.y) if self.limited else objective_warps(self.y)
