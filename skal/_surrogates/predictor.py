"""Posterior predictions, probabilities of feasibility and cross-validation, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skal._gp.process import Options, block_effects
from skal._gp.sparse import MAX_FULL_READINGS, pilot_sample
from skal._problem.observations import Observations
from skal._surrogates import copula, forecast
from skal._surrogates.modeller import Modeller, Response
from skal._surrogates.outputs import Output
from skal._surrogates.training import without_sentinels
from skal._utils.threads import one_blas_thread
from skal._utils.types import Bools, Floats, Indices

# Cross-validation without a closed form uses at most this many folds.
_MAX_FOLDS = 60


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

    def mean(self, X: Floats) -> Floats:
        """Give the forecasts alone, of shape (n, q + k). They need no ensemble."""
        return forecast.means(self.columns, X)

    def predict(self, X: Floats, noise: bool = False) -> tuple[Floats, Floats]:
        """Give forecasts, and the std of the true values or, with `noise`, of one reading."""
        return forecast.means(self.columns, X), forecast.stds(self.columns, X, noise)

    def predict_measured(self, X: Floats, noise: bool = False) -> tuple[Floats, Floats]:
        """Give the same of the r measured outputs, in the user's sign."""
        return forecast.means(self._measured, X), forecast.stds(self._measured, X, noise)

    def chances(self, X: Floats) -> Floats:
        """Give the probability that each limit is met, of shape (n, k)."""
        return np.asarray(np.clip(1 - self._tails(X).sum(axis=0), 0, 1))

    def within_limits(self, X: Floats) -> Floats:
        """Give the probability that all limits are met at once."""
        above, below = self._tails(X)
        return copula.all_within(above, below, self._correlation)

    def outliers(self, quantity: Quantity) -> Bools:
        """Mark the runs whose reading of the quantity is taken for an outlier."""
        marked = np.zeros(len(self.data.X), dtype=bool)
        marked[self.surrogates.rows] = quantity.output.outliers
        return marked

    def block_effects(self, quantity: Quantity, design: Floats) -> tuple[float, Floats]:
        """Test for offsets that are random multiples of the columns of `design`, of shape (n, r).

        Give the log Bayes factor in their favour, and each one's posterior mean in the quantity's
        units. The columns may be the indicators of days, or one standardised column for a drift.
        """
        output = quantity.output
        if output.readings is None or not output.readings.is_noisy_measurement:
            return 0.0, np.zeros(design.shape[1])
        readings = replace(output.readings, blocks=design[self.surrogates.rows[output.read]])
        if len(readings.y) > MAX_FULL_READINGS:
            readings = readings.subset(pilot_sample(len(readings.y)))
        with one_blas_thread():
            evidence, offsets = block_effects(Options(), readings)
        return evidence, output.limits.sign * offsets

    def feasibility(self, X: Floats) -> Floats:
        """Give the probability that a run at each row does not fail and is within all limits."""
        return np.asarray(self.surrogates.success_probability(X) * self.within_limits(X))

    def column(self, j: int) -> Quantity:
        """Take column j of a prediction."""
        _, y, sides, *_ = Response.of(self.data, j)
        return Quantity(self.columns[j], y, sides, lambda m, rows: m.column(self.data, j, rows))

    def measured(self, j: int) -> Quantity:
        """Take measured output j."""
        _, y, sides, *_ = Response.measured(self.data, j)
        return Quantity(self._measured[j], y, sides, lambda m, rows: m.measured(self.data, j, rows))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Predict each reading of each column from the others."""
        columns = [self.held_out(self.column(j)) for j in range(len(self.columns))]
        mean, std = np.transpose(columns, (1, 2, 0))
        return mean, std

    def held_out(self, quantity: Quantity) -> Floats:
        """Give the leave-one-out mean and std of each reading, at fixed hyperparameters."""
        output, X, rows = quantity.output, self.data.X, self.surrogates.rows
        found = forecast.reading_forecast(output, X, *forecast.latent(output, X))
        found[:, np.isnan(quantity.y)] = np.nan
        if output.readings is None:
            return found
        read = rows[output.read]
        if len(read) < 2:
            found[:, read] = np.nan
        elif (closed_form := output.posterior.leave_one_out()) is not None:
            found[:, read] = forecast.reading_forecast(output, X[read], *closed_form)
        else:
            for first in range(min(len(read), _MAX_FOLDS)):
                out = read[first::_MAX_FOLDS]
                modeller = replace(self.modeller, warm_starts=dict(self.modeller.warm_starts))
                rest = quantity.fit(modeller, np.setdiff1d(rows, out))
                found[:, out] = forecast.reading_forecast(
                    rest, X[out], *forecast.latent(rest, X[out])
                )
        return found

    def _tails(self, X: Floats) -> Floats:
        """Give the probabilities of lying above and below the limits, of shape (2, n, k)."""
        tails = np.zeros((2, len(X), len(self.surrogates.outputs)))
        for k, output in enumerate(self.surrogates.outputs):
            tails[: len(output.warped_limits), :, k] = forecast.tails(output, X)
        return tails

    @cached_property
    def _correlation(self) -> Floats:
        return copula.error_correlation(self.surrogates.outputs)

    @cached_property
    def _measured(self) -> list[Output]:
        rows, n_outputs = self.surrogates.rows, self.data.M.shape[1]
        return [self.modeller.measured(self.data, j, rows) for j in range(n_outputs)]


def fit_predictor(data: Observations, modeller: Modeller, focus: int | None) -> Predictor | None:
    """Fit standardised surrogates, unless every run has failed. See `training_rows` for `focus`."""
    data = without_sentinels(data)
    if data.failed.all():
        return None
    with one_blas_thread():
        return Predictor(data, modeller.rows(data, focus), replace(modeller, scaled=True))
