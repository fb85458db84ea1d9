"""Posterior predictions, probabilities of feasibility and cross-validation, in the user's units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from skal._gp.adapter import allow_for_noise
from skal._problem.observations import Observations
from skal._surrogates.modeller import Modeller, Response
from skal._surrogates.outputs import Output
from skal._surrogates.training import training_rows, without_sentinels
from skal._utils.threads import one_blas_thread
from skal._utils.types import Floats, Indices

_CHUNK = 4096
# Cross-validation without a closed form uses at most this many folds.
_MAX_FOLDS = 60
# With more readings than this, the noise variance is taken as known, and not marginalised.
_MAX_MARGINALISED = 150


@dataclass(frozen=True)
class Quantity:
    """A surrogate with its observations at every run. `fit` refits it to a subset of the rows."""

    output: Output
    y: Floats
    sides: Floats
    fit: Callable[[Modeller, Indices], Output]


class Predictor:
    """Predictions whose columns are the q objectives, minimised, and then the k outputs."""

    def __init__(self, data: Observations, rows: Indices, modeller: Modeller) -> None:
        self.data, self.modeller = data, modeller
        self.surrogates = modeller.fit(data, rows)
        self.columns = [*self.surrogates.objectives, *self.surrogates.outputs]

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """Give means and standard deviations, each of shape (n, q + k)."""
        return predict(self.columns, X)

    def predict_measured(self, X: Floats) -> tuple[Floats, Floats]:
        """Give the same of the r measured outputs, in the user's sign."""
        return predict(self._measured, X)

    def chances(self, X: Floats) -> Floats:
        """Give the probability that each limit is met, of shape (n, k)."""
        chances = np.empty((len(X), len(self._noise_mixtures)))
        for k, fits in enumerate(self._noise_mixtures):
            chances[:, k] = sum(weight * self._chance_within(output, X) for weight, output in fits)
        return chances

    def feasibility(self, X: Floats) -> Floats:
        """Give the probability that a run at each row does not fail and is within all limits."""
        return np.asarray(self.surrogates.success_probability(X) * self.chances(X).prod(axis=1))

    def column(self, j: int) -> Quantity:
        """Take column j of a prediction."""
        _, y, sides, *_ = Response.of(self.data, j)
        return Quantity(self.columns[j], y, sides, lambda m, rows: m.column(self.data, j, rows))

    def measured(self, j: int) -> Quantity:
        """Take measured output j."""
        data, output = self.data, self._measured[j]
        y = np.where(data.failed, np.nan, data.M[:, j])
        return Quantity(output, y, data.M_sides[:, j], lambda m, rows: m.measured(data, j, rows))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Predict each reading of each column from the others."""
        columns = [self.held_out(self.column(j)) for j in range(len(self.columns))]
        mean, std = np.transpose(columns, (1, 2, 0))
        return mean, std

    def held_out(self, quantity: Quantity) -> Floats:
        """Give the leave-one-out mean and std of each reading, at fixed hyperparameters."""
        output, X, rows = quantity.output, self.data.X, self.surrogates.rows
        found = np.array(_predictive(output, *latent(output, X)))
        found[:, np.isnan(quantity.y)] = np.nan
        if output.readings is None:
            return found
        read = rows[~np.isnan(quantity.y[rows])]
        if len(read) < 2:
            found[:, read] = np.nan
        elif (closed_form := output.posterior.leave_one_out()) is not None:
            found[:, read] = _predictive(output, *closed_form)
        else:
            for first in range(min(len(read), _MAX_FOLDS)):
                out = read[first::_MAX_FOLDS]
                modeller = replace(self.modeller, warm_starts=dict(self.modeller.warm_starts))
                rest = quantity.fit(modeller, np.setdiff1d(rows, out))
                found[:, out] = _predictive(rest, *latent(rest, X[out]))
        return found

    @cached_property
    def _measured(self) -> list[Output]:
        rows, n_outputs = self.surrogates.rows, self.data.M.shape[1]
        return [self.modeller.measured(self.data, j, rows) for j in range(n_outputs)]

    @cached_property
    def _noise_mixtures(self) -> list[list[tuple[float, Output]]]:
        """For each output, fits at several noise levels with their posterior weights."""
        modeller, mixtures = self.modeller, []
        for k, output in enumerate(self.surrogates.outputs):
            fits, readings = [(1.0, output.posterior)], output.readings
            is_formula = self.data.F.shape[1] + k in self.data.derived
            if modeller.noisy and readings and len(readings.y) <= _MAX_MARGINALISED:
                memory = None if is_formula else modeller.warm_starts[f"y{k}"]
                fits = allow_for_noise(modeller.model, output.posterior, readings, memory)
            mixtures.append([(weight, replace(output, posterior=fit)) for weight, fit in fits])
        return mixtures

    def _chance_within(self, output: Output, X: Floats) -> Floats:
        if output.readings is None:
            return np.full(len(X), 0.5)
        mean, std = latent(output, X)
        if not self.modeller.noisy:
            std = np.hypot(std, output.posterior.noise_std)
        # Student's t, as the variance is estimated from the same readings.
        dof = max(len(output.readings.y) - 1, 0.5)
        beyond = [side * (mean - edge) / np.maximum(std, 1e-100) for side, edge in output.edges]
        chance: Floats = np.clip(1 - stdtr(dof, beyond).sum(axis=0), 0, 1)
        return chance


def fit_predictor(data: Observations, modeller: Modeller, focus: int | None) -> Predictor | None:
    """Fit standardised surrogates, unless every run has failed. See `training_rows` for `focus`."""
    data = without_sentinels(data)
    if data.failed.all():
        return None
    with one_blas_thread():
        rows = training_rows(data, focus, modeller.noisy)
        return Predictor(data, rows, replace(modeller, scaled=True))


def predict(outputs: Sequence[Output], X: Floats) -> tuple[Floats, Floats]:
    """Give means and standard deviations in the outputs' own units, a column for each."""
    both = np.reshape([o.in_own_units(*latent(o, X)) for o in outputs], (len(outputs), 2, len(X)))
    return both[:, 0].T, both[:, 1].T


def latent(output: Output, X: Floats) -> tuple[Floats, Floats]:
    """Predict on the model's scale, in chunks that bound the memory."""
    chunks = [output.posterior.predict(X[i : i + _CHUNK]) for i in range(0, len(X), _CHUNK)]
    mean, std = np.hstack(chunks) if chunks else np.empty((2, 0))
    return mean, std


def _predictive(output: Output, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Turn a latent prediction into that of one observation, in the user's units."""
    return output.in_own_units(mean, np.hypot(std, output.posterior.noise_std))
