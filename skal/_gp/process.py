"""Fitting the built-in Gaussian process, which needs no scikit-learn."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from skal._gp.kernels import CORRELATIONS
from skal._gp.posteriors import GaussianPosterior
from skal._gp.prior import Prior, default_hyperpriors
from skal._gp.readings import Readings
from skal._gp.tuning import Fit, Tuner, condition, is_due
from skal._utils.checks import check_choice, check_positive
from skal._utils.types import Floats, Plain

_ENOUGH_TO_CHOOSE = 130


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


def fit_process(
    model: Options, readings: Readings, memory: Plain | None
) -> tuple[GaussianPosterior, Fit]:
    """Fit a process with the model's parameters, warm-started from the stored fit."""
    readings = _as_allowed(model, readings)
    fit = Fit.from_plain(memory) if memory else None
    if fit is None and len(readings.y) > 2 * _ENOUGH_TO_CHOOSE:
        # The many trials of a first fit are far cheaper on a sample, and choose as well.
        sample = readings.only(slice(None, None, len(readings.y) // _ENOUGH_TO_CHOOSE))
        fit = replace(_tuner(model, sample).refreshed(None), tuned_at=len(sample.y))
    if fit is None or is_due(fit, readings):
        fit = _tuner(model, readings).refreshed(fit)
    return condition(fit, readings), fit


def noisier_fits(model: Options, readings: Readings, fit: Fit) -> list[tuple[float, Fit]]:
    """List the fit and its alternatives with larger nuggets, each with its probability."""
    if model.nugget is not None or readings.kind != "exact":
        return [(1.0, fit)]
    return _tuner(model, _as_allowed(model, readings)).noisier(fit)


def _as_allowed(model: Options, readings: Readings) -> Readings:
    if model.isotropic or model.length_scale is not None:
        readings = replace(readings, layout=None)  # Those speak of columns, not of variables.
    return readings if model.warp else replace(readings, log_inputs=None, is_divisor=False)


def _tuner(model: Options, readings: Readings) -> Tuner:
    check_choice("kernel", model.kernel, ["auto", *CORRELATIONS])
    kernels = list(CORRELATIONS) if model.kernel == "auto" else [model.kernel]
    warps = readings.warps()[: None if model.warp else 1]
    return Tuner(readings, kernels, warps, _prior(model, readings))


def _prior(model: Options, readings: Readings) -> Prior:
    d = readings.X.shape[1]
    if model.length_scale is not None and np.size(model.length_scale) not in (1, d):
        raise ValueError(f"length_scale must be one number or {d}; got {model.length_scale!r}.")
    hyperpriors = default_hyperpriors(readings)
    if model.isotropic and model.length_scale is None:
        hyperpriors["length_scales"] = hyperpriors["length_scales"]._replace(p=1)
    if not model.trend:
        hyperpriors["trend"] = hyperpriors["trend"].held_at(1e-200)
    for name, parameter in (("length_scales", "length_scale"), ("nugget", "nugget")):
        if (value := getattr(model, parameter)) is not None:
            hyperpriors[name] = hyperpriors[name].held_at(check_positive(parameter, value))
    return Prior.of(hyperpriors)
