"""Fitting the built-in Gaussian process, which needs no scikit-learn."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from skal._gp.ensemble import draw_fits
from skal._gp.kernels import CORRELATIONS
from skal._gp.outliers import are_outliers, find_outliers
from skal._gp.posteriors import GaussianPosterior
from skal._gp.prior import Prior, default_hyperpriors
from skal._gp.readings import Readings
from skal._gp.sparse import MAX_FULL_READINGS, Projection, pilot_sample
from skal._gp.tuning import Fit, Tuner, condition, is_due
from skal._utils.checks import check_choice, check_positive
from skal._utils.types import Bools, Floats, Plain

_SELECTION_SAMPLE = 130
_SPARSE_BUDGET = 10


class Options(NamedTuple):
    """The parameters of `GaussianProcess` that shape a fit, with their defaults."""

    kernel: str = "auto"
    length_scale: float | Floats | None = None
    isotropic: bool = False
    nugget: float | None = None
    trend: bool = True
    warp: bool = True

    @classmethod
    def of(cls, model: object) -> Self:
        return cls(*(getattr(model, name) for name in cls._fields))


@dataclass(frozen=True)
class Process:
    """The process of one output: its best fit to the `readings`, which are not the `outliers`.

    With a `projection`, the readings are its summary. `warm_start` is the fit to store.
    """

    options: Options
    readings: Readings
    fit: Fit
    posterior: GaussianPosterior
    outliers: Bools
    warm_start: Fit
    projection: Projection | None = None

    @classmethod
    def fitted(cls, options: Options, readings: Readings, memory: Plain | None) -> "Process":
        """Fit a process, warm-started from the stored fit."""
        if readings.noisy and len(readings.y) > MAX_FULL_READINGS:
            return cls._sparse(options, readings, memory)
        first = _best_fit(options, readings, memory)
        posterior = condition(first, readings)
        outliers, fit = find_outliers(partial(_tuner, options), readings, first, posterior)
        if outliers.any():
            readings = readings.subset(~outliers)
            posterior = condition(fit, readings)
        return cls(options, readings, fit, posterior, outliers, first)

    @classmethod
    def _sparse(cls, options: Options, readings: Readings, memory: Plain | None) -> "Process":
        sample = pilot_sample(len(readings.y))
        pilot = cls.fitted(options, readings.subset(sample), memory)
        outliers = np.zeros(len(sample), dtype=bool)
        if pilot.readings.is_noisy_measurement:
            outliers = are_outliers(pilot.fit, pilot.posterior, readings, ~sample)
        outliers[sample] = pilot.outliers
        projection = Projection.of(readings.subset(~outliers), pilot.fit, pilot.posterior)
        theta = pilot.fit.theta | {"variance": np.log([pilot.posterior.variance])}
        summary = projection.summary
        fit = _tuner(options, summary).tuned(replace(pilot.fit, theta=theta), _SPARSE_BUDGET).fit
        posterior = projection.posterior(condition(fit, summary))
        return cls(options, summary, fit, posterior, outliers, pilot.warm_start, projection)

    def ensemble(self) -> list[tuple[GaussianPosterior, Fit]]:
        """Draw equally likely processes from the posterior over models."""
        if self.readings.kind == "constant":
            return [(self.posterior, self.fit)]
        fits = draw_fits(_tuner(self.options, self.readings, for_ensemble=True), self.fit)
        processes = [condition(fit, self.readings) for fit in fits]
        if self.projection:
            processes = [self.projection.posterior(process) for process in processes]
        return list(zip(processes, fits, strict=True))


def block_effects(options: Options, readings: Readings) -> tuple[float, Floats]:
    """Give the log Bayes factor for the readings' blocks, and each one's offset in units of y."""
    tuners = [_tuner(options, each) for each in (replace(readings, blocks=None), readings)]
    plain, blocked = (tuner.tuned(tuner.refreshed(None)) for tuner in tuners)
    assert readings.blocks is not None
    warp, process = blocked.fit.warp, condition(blocked.fit, readings)
    offsets = process.block_std**2 / process.variance * (process.weights @ readings.blocks)
    return plain.loss - blocked.loss, offsets * warp.slope(float(np.median(warp(readings.y))))


def _best_fit(options: Options, readings: Readings, memory: Plain | None) -> Fit:
    fit = Fit.from_plain(memory) if memory else None
    if fit is None and len(readings.y) > 2 * _SELECTION_SAMPLE:
        # The many trials of a first fit are far cheaper on a sample, and choose as well.
        sample = readings.subset(slice(None, None, len(readings.y) // _SELECTION_SAMPLE))
        fit = replace(_tuner(options, sample).refreshed(None), tuned_at=len(sample.y))
    if fit is None or is_due(fit, readings):
        fit = _tuner(options, readings).refreshed(fit)
    return fit


def as_allowed(model: Options, readings: Readings) -> Readings:
    """Drop the transforms that the parameters rule out."""
    if model.isotropic or model.length_scale is not None:
        readings = replace(readings, layout=None)  # Those speak of columns, not of variables.
    return readings if model.warp else replace(readings, log_inputs=None, is_divisor=False)


def _tuner(model: Options, readings: Readings, for_ensemble: bool = False) -> Tuner:
    check_choice("kernel", model.kernel, ["auto", *CORRELATIONS])
    kernels = list(CORRELATIONS) if model.kernel == "auto" else [model.kernel]
    warps = readings.warps()[: None if model.warp else 1]
    return Tuner(readings, kernels, warps, _prior(model, readings, for_ensemble))


def _prior(model: Options, readings: Readings, for_ensemble: bool) -> Prior:
    d = readings.X.shape[1]
    if model.length_scale is not None and np.size(model.length_scale) not in (1, d):
        raise ValueError(f"length_scale must be one number or {d}; got {model.length_scale!r}.")
    hyperpriors = default_hyperpriors(readings, for_ensemble)
    if model.isotropic and model.length_scale is None:
        hyperpriors["length_scales"] = hyperpriors["length_scales"]._replace(p=1)
    if model.nugget is not None:
        hyperpriors.pop("noise_slopes", None)
    if not model.trend:
        hyperpriors["trend"] = hyperpriors["trend"].fixed_at(1e-200)
    for name, parameter in (("length_scales", "length_scale"), ("nugget", "nugget")):
        if (value := getattr(model, parameter)) is not None:
            hyperpriors[name] = hyperpriors[name].fixed_at(check_positive(parameter, value))
    return Prior.of(hyperpriors)
