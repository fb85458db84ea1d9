"""Fitting a model to each output, and bringing them all to one scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import norm

from skal._problem.observations import Observations
from skal._search.outputs import KnownFunction, Limits, Output
from skal._search.surrogates import Surrogates
from skal._utils.types import Bools, Floats, Indices, Plain
from skal.models import GaussianProcess
from skal.models._adapter import fit_model
from skal.models._posteriors import Posterior
from skal.models._readings import Readings
from skal.models._warps import LogInputs, Warp


@dataclass(frozen=True)
class Modeller:
    """Fits the surrogates. `memories` holds each model's last fit by name, and is updated."""

    model: Any
    known_objective: Callable[[Floats], Floats] | None
    noisy: bool
    scaled: bool
    seed: int
    memories: Plain
    log_inputs: LogInputs | None

    def fit(self, data: Observations, rows: Indices) -> Surrogates:
        """Fit every output's model to these rows."""
        outputs = [
            self.output(f"y{k}", data.X, y, rows, (data.lower[k], data.upper[k]))
            for k, y in enumerate(data.Y.T)
        ]
        if self.known_objective is None or np.isnan(data.f[rows]).all():
            objective = self.output("f", data.X, data.f, rows, None)
        else:
            objective = self._known(self.known_objective, data.f[rows])
        failure = None
        if data.failed[rows].any():
            # Runs also fail by chance, and that must not wall off a region.
            classifier = replace(self, model=GaussianProcess(), noisy=True)
            failure = classifier.output(
                "failed", data.X, data.failed.astype(float), rows, (-np.inf, 0.0)
            )
        usable = _usable(data, rows)
        return Surrogates(objective, outputs, failure, rows, data.X[rows], usable, data.valid[rows])

    def output(
        self, name: str, X: Floats, y: Floats, rows: Indices, limits: tuple[float, float] | None
    ) -> Output:
        """Fit one output's model. The objective has no limits."""
        count = int(np.count_nonzero(~np.isnan(y)))
        X, y = X[rows], y[rows]
        read = ~np.isnan(y)
        if not read.any():
            return Output.unread(len(rows))
        restated = Limits.around(y[read], *limits) if limits else Limits()
        readings = Readings(
            X[read],
            restated.restate(y[read]),
            limited=limits is not None,
            noisy=self.noisy,
            count=count,
            log_inputs=self.log_inputs,
            signs_only=not restated.two_sided and getattr(self.model, "censored", True),
        )
        posterior, self.memories[name] = fit_model(
            self.model, readings, self.memories.get(name), self.seed
        )
        values = self._values(posterior, readings, X, read)
        scale = self._scale(values - (0.0 if limits else values.mean()), posterior.warp)
        if self.scaled and limits and not restated.two_sided and values.max() > 0:
            # However roomy the valid side is, the worst violation must count for something.
            scale = min(scale, values.max())
        exact = not (self.noisy or readings.sides.any())
        return Output(posterior, restated, scale, values, exact, readings)

    def _values(self, posterior: Posterior, readings: Readings, X: Floats, read: Bools) -> Floats:
        """Give z at each run: as read where that is exact, and as predicted elsewhere."""
        values, sides = np.empty(len(X)), np.zeros(len(X))
        values[read], sides[read] = posterior.warp(readings.y), readings.sides
        inferred = ~read | (sides != 0) | self.noisy
        if inferred.any():
            values[inferred] = posterior.predict(X[inferred])[0]
        # Without noise, a reading's sign outranks the model.
        return values if self.noisy else np.where(sides * values < 0, 0.01 * sides, values)

    def _known(self, function: Callable[[Floats], Floats], f: Floats) -> Output:
        # The objective may not be defined at earlier runs that lie outside the bounds.
        f = np.where(np.isfinite(f), f, f[np.isfinite(f)].max())
        warp = Warp("linear", float(f.min()))
        scale = self._scale(f - f.mean(), warp)
        return Output(KnownFunction(function, warp), Limits(), scale, warp(f), exact=True)

    def _scale(self, deviations: Floats, warp: Warp) -> float:
        if not self.scaled:
            return 1 / warp.scale
        return float(norm(deviations)) / len(deviations) ** 0.5 or 1.0


def _usable(data: Observations, rows: Indices) -> Bools:
    """Mark the complete runs inside the region, or else the next best kind that there is."""
    worked, eligible, complete = ~data.failed[rows], data.eligible[rows], data.complete[rows]
    kinds = (worked & eligible & complete, worked & eligible, worked, np.ones_like(worked))
    return next(kind for kind in kinds if kind.any())
