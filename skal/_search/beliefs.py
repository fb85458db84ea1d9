"""What the models believe, in the outputs' own units."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from skal._problem.observations import Observations
from skal._search.modeller import Modeller
from skal._search.outputs import Output
from skal._utils.types import Floats, Indices
from skal.models._adapter import allow_for_noise

#: With noise, a run is recommended only if it is valid with at least this probability.
VERY_LIKELY = 0.95
_CHUNK = 4096


class Beliefs:
    """Predictions whose columns are the objective, minimised, and then the k outputs."""

    def __init__(self, data: Observations, rows: Indices, modeller: Modeller) -> None:
        self.data, self.modeller = data, modeller
        self.surrogates = modeller.fit(data, rows)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """Give means and standard deviations, each of shape (n, 1 + k)."""
        outputs = (self.surrogates.objective, *self.surrogates.outputs)
        mean, std = np.transpose([o.in_own_units(*_latent(o, X)) for o in outputs], (1, 2, 0))
        return mean, std

    def feasibility(self, X: Floats) -> Floats:
        """Give the chance that a run at each row works and is within all limits."""
        return self.surrogates.chance_of_working(X) * self._chance_within_limits(X)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Predict each reading from the others, with the models' settings held."""
        data, rows = self.data, self.surrogates.rows
        mean, std = self.predict(data.X)
        readings = np.column_stack([data.f, data.Y])
        names = ["f", *(f"y{k}" for k in range(data.Y.shape[1]))]
        limits = [None, *zip(data.lower, data.upper, strict=True)]
        for column in range(self.modeller.known_objective is not None, len(names)):
            y = readings[:, column]
            measured = rows[~np.isnan(y[rows])]
            mean[measured, column] = std[measured, column] = np.nan
            for row in measured if len(measured) > 1 else ():
                modeller = replace(self.modeller, memories=dict(self.modeller.memories))
                output = modeller.output(
                    names[column], data.X, y, rows[rows != row], limits[column]
                )
                z, doubt = _latent(output, data.X[[row]])
                doubt = np.hypot(doubt, output.posterior.noise_std)
                (mean[row, column],), (std[row, column],) = output.in_own_units(z, doubt)
        unread = np.isnan(readings)
        return np.where(unread, np.nan, mean), np.where(unread, np.nan, std)

    def recommend(self) -> tuple[int, float] | None:
        """Find the run rated best among those very likely valid, and its chance of being so."""
        data = self.data
        rows = np.flatnonzero(data.complete & data.eligible & ~data.failed)
        if not len(rows):
            return None
        chance = self._chance_within_limits(data.X[rows])
        rating, _ = _latent(self.surrogates.objective, data.X[rows])
        best = np.argmin(np.where(chance >= VERY_LIKELY, rating, np.inf))
        return (int(rows[best]), float(chance[best])) if chance[best] >= VERY_LIKELY else None

    def _chance_within_limits(self, X: Floats) -> Floats:
        chance = np.ones(len(X))
        for fits in self._plausible_fits:
            chance *= sum(weight * self._chance_within(output, X) for weight, output in fits)
        return chance

    @cached_property
    def _plausible_fits(self) -> list[list[tuple[float, Output]]]:
        """For each output, weighted fits. One best fit would take a lucky reading for the truth."""
        modeller, plausible = self.modeller, []
        for k, output in enumerate(self.surrogates.outputs):
            fits = [(1.0, output.posterior)]
            if modeller.noisy and output.readings is not None:
                memory = modeller.memories[f"y{k}"]
                fits = allow_for_noise(modeller.model, output.posterior, output.readings, memory)
            plausible.append([(weight, replace(output, posterior=fit)) for weight, fit in fits])
        return plausible

    def _chance_within(self, output: Output, X: Floats) -> Floats:
        if output.readings is None:
            return np.full(len(X), 0.5)
        mean, std = _latent(output, X)
        if not self.modeller.noisy:
            std = np.hypot(std, output.posterior.noise_std)
        # Student's t, as the variance is estimated from the same readings.
        freedom = max(len(output.readings.y) - 1, 0.5)
        beyond = [side * (mean - edge) / np.maximum(std, 1e-100) for side, edge in output.edges]
        chance: Floats = np.clip(1 - stdtr(freedom, beyond).sum(axis=0), 0, 1)
        return chance


def _latent(output: Output, X: Floats) -> tuple[Floats, Floats]:
    chunks = [output.posterior.predict(X[i : i + _CHUNK]) for i in range(0, len(X), _CHUNK)]
    mean, std = np.hstack(chunks) if chunks else np.empty((2, 0))
    return mean, std
