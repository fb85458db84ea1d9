"""Surrogate models: the base class to extend, and the built-in Gaussian process."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skal._gp.kernels import Quadratic, Stationary
from skal._gp.likelihood import Covariance
from skal._gp.posteriors import GaussianPosterior
from skal._gp.process import Options, Process
from skal._gp.readings import Readings
from skal._gp.warps import Warp
from skal._utils.types import Floats, Plain

__all__ = ["ConstraintModel", "GaussianProcess"]

_PICKLED = ("X", "whitener", "weights", "prior_mean", "variance")


class ConstraintModel(RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """Base class for the surrogate of one output.

    The optimizer fits one clone to each constrained output, and one to a measured objective.
    Any scikit-learn regressor whose `predict` takes ``return_std`` can stand in for a subclass.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.spatial import KDTree
    >>> class Nearest(ConstraintModel):
    ...     def fit(self, X, y):
    ...         self.tree_, self.y_ = KDTree(X), y
    ...         return self
    ...     def predict(self, X, return_std=False):
    ...         distance, row = self.tree_.query(X)
    ...         return (self.y_[row], distance) if return_std else self.y_[row]
    >>> Nearest().fit(np.array([[0.0], [1.0]]), np.array([5.0, 7.0])).predict([[0.9]])
    array([7.])
    """

    @abstractmethod
    def fit(self, X: Floats, y: Floats) -> Self:
        """Learn one output.

        Parameters
        ----------
        X : ndarray of shape (n_runs, d)
            Settings on the unit cube, with a column for each choice of a `Categorical`.
            Rows may repeat, and earlier data may lie outside the cube.
        y : ndarray of shape (n_runs,)
            Finite values, scaled to about unit size. A constraint's limit is at zero.

        Returns
        -------
        self
        """

    @abstractmethod
    def predict(self, X: Floats, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Predict the output.

        Parameters
        ----------
        X : ndarray of shape (n, d)
            Settings on the unit cube.
        return_std : bool, default=False
            Whether to give the standard deviation too. The optimizer always asks for it.

        Returns
        -------
        mean : ndarray of shape (n,)
        std : ndarray of shape (n,)
            Only if `return_std` is true.
        """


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
        Try the output on an asinh scale, which compresses extreme values, and in a search also try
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
        """Learn the hyperparameters and condition on the data.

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
        readings = Readings(X, y.astype(float), True, False, len(y), infers_censoring=self.censored)
        process = Process.fitted(Options.of(self), readings, None)
        self._posterior, fit = process.posterior, process.fit
        value = {name: np.exp(logs) for name, logs in fit.theta.items()}
        self.kernel_, self.length_scale_ = fit.kernel, value["length_scales"]
        self.nugget_ = value["nugget"].item()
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

    @property
    def _process_options(self) -> Options | None:
        """What the search fits directly, unless a subclass has its own `fit` or `predict`."""
        own = type(self).fit, type(self).predict
        return Options.of(self) if own == (GaussianProcess.fit, GaussianProcess.predict) else None

    def __getstate__(self) -> Plain:
        state = dict(super().__getstate__())
        if "_posterior" in state:
            state["_posterior"] = _to_plain(self._posterior)
        return state

    def __setstate__(self, state: Plain) -> None:
        super().__setstate__(state)
        if "_posterior" in state:
            self._posterior = _from_plain(state["_posterior"])


def _to_plain(posterior: GaussianPosterior) -> Plain:
    stationary, quadratic = map(vars, posterior.covariance.kernel.terms)
    covariance = {
        "kernel": stationary["correlation"],
        "length_scales": stationary["length_scales"],
        "trend": quadratic["trend"],
        "nugget": posterior.covariance.nugget,
    }
    arrays = {name: getattr(posterior, name) for name in _PICKLED}
    return {"covariance": covariance, "warp": dict(vars(posterior.warp)), **arrays}


def _from_plain(stored: Any) -> GaussianPosterior:
    def fields(part: Any) -> Plain:  # The first release pickled objects with the same fields.
        return part if isinstance(part, dict) else vars(part)

    plain = fields(stored)
    given = fields(plain["covariance"])
    kernel = Stationary(given["kernel"], given["length_scales"]) + Quadratic(given["trend"])
    covariance, warp = Covariance(kernel, given["nugget"]), Warp(**fields(plain["warp"]))
    return GaussianPosterior(covariance, warp, **{name: plain[name] for name in _PICKLED})
