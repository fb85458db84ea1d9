"""The built-in surrogate."""

from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from skal._utils.checks import check_choice, check_positive
from skal._utils.types import Floats, Plain
from skal.models._base import ConstraintModel
from skal.models._covariance import KERNELS
from skal.models._likelihood import NUGGET, TREND, Prior
from skal.models._posterior import GaussianPosterior
from skal.models._readings import Readings
from skal.models._tuning import Fit, Tuner, condition, is_due


class GaussianProcess(ConstraintModel):
    """A Gaussian process that picks its own kernel, warp and noise by marginal likelihood.

    Parameters
    ----------
    kernel : {"auto", "squared-exponential", "matern"}, default="auto"
        The correlation function. The Matérn has ν = 5/2; "auto" tries both.
    length_scale : float or array-like of shape (d,), optional
        Fixed length scales on the unit cube. By default they are learned.
    isotropic : bool, default=False
        Learn one length scale for all variables.
    nugget : float, optional
        A fixed noise variance, as a share of the process's variance. By default it is learned.
    trend : bool, default=True
        Add a linear and a square term in each variable, with a learned weight.
    warp : bool, default=True
        Try the output on an asinh scale, which tames steep walls, and in a search also try
        the positive variables on a log scale.
    censored : bool, default=True
        Read a constraint that is clipped at zero, or that only passes or fails, as a sign.

    Attributes
    ----------
    kernel_ : str
        The kernel in use.
    length_scale_ : ndarray
        The length scales.
    nugget_ : float
        The nugget.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.linspace(0, 1, 9)[:, None]
    >>> model = GaussianProcess().fit(X, np.cos(3 * X[:, 0]))
    >>> model.predict([[0.3]]).round(2)
    array([0.62])
    """

    def __init__(
        self,
        *,
        kernel: str = "auto",
        length_scale: float | Floats | None = None,
        isotropic: bool = False,
        nugget: float | None = None,
        trend: bool = True,
        warp: bool = True,
        censored: bool = True,
    ) -> None:
        self.kernel = kernel
        self.length_scale = length_scale
        self.isotropic = isotropic
        self.nugget = nugget
        self.trend = trend
        self.warp = warp
        self.censored = censored

    def fit(self, X: Floats, y: Floats) -> Self:
        """Learn the settings and condition on the data.

        Parameters
        ----------
        X : array-like of shape (n_runs, d)
            Settings on the unit cube.
        y : array-like of shape (n_runs,)
            Readings.

        Returns
        -------
        self
        """
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        readings = Readings(X, y.astype(float), limited=True, noisy=False, count=len(y))
        self._posterior, _ = fit_process(self, readings, None)
        covariance = self._posterior.covariance
        self.kernel_, self.nugget_ = covariance.kernel, covariance.nugget
        self.length_scale_ = covariance.length_scales
        return self

    def predict(self, X: Floats, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Predict the output, without its noise.

        Parameters
        ----------
        X : array-like of shape (n, d)
            Settings on the unit cube.
        return_std : bool, default=False
            Whether to give the standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n,)
            Under a warp, this is the median.
        std : ndarray of shape (n,)
            Only if `return_std` is true. Under a warp, half the width of the 68% interval.
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        mean, std = self._posterior.unwarp(*self._posterior.predict(X))
        return (mean, std) if return_std else mean


def fit_process(
    model: GaussianProcess, readings: Readings, memory: Plain | None
) -> tuple[GaussianPosterior, Fit]:
    """Fit a process with the model's parameters, starting from what its last fit remembered."""
    readings = _as_allowed(model, readings)
    fit = Fit.from_plain(memory) if memory else None
    if fit is None or is_due(fit, readings):
        fit = _tuner(model, readings).refreshed(fit)
    return condition(fit, readings), fit


def noisier_fits(model: GaussianProcess, readings: Readings, fit: Fit) -> list[tuple[float, Fit]]:
    """List the fit and its rivals that see more noise, each with its probability."""
    if model.nugget is not None or fit.kind != "exact":
        return [(1.0, fit)]
    return _tuner(model, _as_allowed(model, readings)).noisier(fit)


def _as_allowed(model: GaussianProcess, readings: Readings) -> Readings:
    if not model.censored:
        readings = replace(readings, signs_only=False)
    return readings if model.warp else replace(readings, log_inputs=None)


def _tuner(model: GaussianProcess, readings: Readings) -> Tuner:
    check_choice("kernel", model.kernel, ["auto", *KERNELS])
    kernels = list(KERNELS) if model.kernel == "auto" else [model.kernel]
    warps = readings.warps()[: None if model.warp else 1]
    return Tuner(readings, kernels, warps, _prior(model, readings))


def _prior(model: GaussianProcess, readings: Readings) -> Prior:
    """State the prior on θ = log(length scales, trend, nugget, variance)."""
    d = readings.X.shape[1]
    n_scales = 1 if model.isotropic and model.length_scale is None else d
    signs = readings.sides.any()
    # Each row is the least, the usual and the greatest value.
    rows = [(3e-3, 0.2 * np.sqrt(d), 1e3)] * n_scales
    rows.append((1e-4, 1.0, 1e8) if model.trend else (1e-200,) * 3)
    if readings.noisy or signs:
        rows.append((1e-8, 0.1 if readings.noisy else 1e-4, 10.0))
    else:
        rows.append((1e-13, 1e-9, 1.0))
    rows.append((1e-6, 0.3, 1e3) if signs else (1.0,) * 3)
    table = np.log(rows).T
    if model.length_scale is not None and np.size(model.length_scale) not in (1, d):
        raise ValueError(f"length_scale must be one number or {d}; got {model.length_scale!r}.")
    for where, name in ((slice(TREND), "length_scale"), (NUGGET, "nugget")):
        if (fixed := getattr(model, name)) is not None:
            table[:, where] = np.log(check_positive(name, fixed))

    # Few readings cannot tell noise from short length scales, so declared noise is believed.
    precision = np.diag(
        [0.0] * n_scales + [4.0**-2, (2.0 if readings.noisy else 6.0) ** -2, 3.0**-2]
    )
    # The length scales share a common factor, so that many variables can learn from few runs.
    own, common = 0.8**2, 0.7**2
    precision[:TREND, :TREND] = (np.eye(n_scales) - common / (own + n_scales * common)) / own
    lower, mean, upper = table
    return Prior(lower, upper, mean, precision)
