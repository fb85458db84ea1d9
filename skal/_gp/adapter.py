"""Any regressor with `return_std`, fitted and made to look like a `Posterior`.

A model of None is the default Gaussian process. Only another one makes this import scikit-learn,
which takes longer than all the rest of a noisy `skal status`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from inspect import signature
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from skal._gp.posteriors import GaussianPosterior, OnLogInputs, Posterior, ValueAndGradient
from skal._gp.process import Options, Process, as_allowed
from skal._gp.readings import Readings
from skal._gp.tuning import Fit
from skal._gp.warps import Warp
from skal._utils.checks import check_returned
from skal._utils.types import Bools, Floats, Plain

_DIFFERENCE_STEP = 1e-5


class Fitted(NamedTuple):
    """A posterior, the state to warm-start from, and the readings that it left out as outliers.

    `ensemble` draws equally likely posteriors that allow for the uncertainty of the model itself.
    """

    posterior: Posterior
    memory: Plain | None
    outliers: Bools
    ensemble: Callable[[], list[Posterior]]


def fit_model(model: Any, readings: Readings, memory: Plain | None, seed: int) -> Fitted:
    """Fit `model` to the readings."""
    if not (options := _options(model)):
        posterior = _fit_regressor(model, readings, seed)
        return Fitted(posterior, None, np.zeros(len(readings.y), bool), lambda: [posterior])
    process = Process.fitted(options, as_allowed(options, readings), memory)
    return Fitted(
        _on_the_cube(process.posterior, process.fit, readings),
        process.warm_start.to_plain(),
        process.outliers,
        lambda: [_on_the_cube(*member, readings) for member in process.ensemble()],
    )


def _fit_regressor(model: Any, readings: Readings, seed: int) -> Posterior:
    from sklearn.base import clone

    warp = readings.warps()[0]
    if warp.kind == "power":
        warp = Warp("linear", 0.0, warp.scale)
    fitted = clone(model)
    # An unseeded regressor would draw from NumPy's global state, and runs would not repeat.
    for name, value in fitted.get_params().items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            fitted.set_params(**{name: seed % 2**32})
    fitted.fit(readings.X.copy(), warp(readings.y))
    residuals = warp(readings.y) - predict_checked(fitted, readings.X)[0] if readings.noisy else 0.0
    return RegressorPosterior(fitted, warp, readings.X, float(np.sqrt(np.mean(residuals**2))))


def check_model(model: Any) -> None:
    """Refuse a model that gives no standard deviation, before any run has been paid for."""
    if _options(model):
        return
    # A pipeline passes any keyword on, so the last estimator is the one to ask.
    while steps := getattr(model, "steps", None):
        model = steps[-1][1]
    parameters = signature(model.predict).parameters.values()
    if not any(p.name == "return_std" or p.kind is p.VAR_KEYWORD for p in parameters):
        raise TypeError(
            f"model {type(model).__name__}.predict must take return_std=True, and does not. "
            "The search needs the model's uncertainty as well as its prediction."
        )


def is_built_in_process(model: Any) -> bool:
    """Say whether the model is the built-in Gaussian process, with any parameters."""
    return _options(model) is not None


def is_plain_process(model: Any) -> bool:
    """Say whether the model is the built-in process, with its shape left for the data to choose."""
    options = _options(model)
    return bool(
        options and options.trend and options.nugget is None and options.length_scale is None
    )


def _options(model: Any) -> Options | None:
    """Give the options of a process to fit directly, or None to call `fit` and `predict`."""
    return Options() if model is None else getattr(model, "_process_options", None)


def _on_the_cube(process: GaussianPosterior, fit: Fit, readings: Readings) -> Posterior:
    """Wrap a process on log-scaled inputs, so that it takes points of the unit cube."""
    if fit.logged and readings.log_inputs:
        return OnLogInputs(process, readings.log_inputs, process.warp)
    return process


@dataclass(frozen=True)
class RegressorPosterior(Posterior):
    """A fitted regressor. Its gradients are differences, and fantasies only shrink its std."""

    regressor: Any
    warp: Warp
    X: Floats
    residual_std: float = 0.0
    fantasies: list[Floats] = field(default_factory=list)

    @property
    def noise_std(self) -> float:
        return self.residual_std

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = predict_checked(self.regressor, X)
        if self.fantasies:
            # Take the std to grow with the distance to the nearest run, which may be a pending one.
            to_told = cdist(X, self.X).min(axis=1)
            to_pending = cdist(X, np.vstack(self.fantasies)).min(axis=1)
            std = std * np.minimum(1.0, to_pending / np.maximum(to_told, 1e-12))
        return mean, std

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        steps = _DIFFERENCE_STEP * np.eye(len(x))
        mean, std = self.predict(np.vstack([x, x + steps, x - steps]))
        ahead, behind = np.array([mean[1:], std[1:]]).reshape(2, 2, -1).swapaxes(0, 1)
        return ValueAndGradient(mean[0], std[0], *((ahead - behind) / (2 * _DIFFERENCE_STEP)))

    def fantasise(self, X: Floats) -> Self:
        return replace(self, fantasies=[*self.fantasies, X])


def predict_checked(regressor: Any, X: Floats) -> tuple[Floats, Floats]:
    """Call the regressor's `predict`, and name it if what comes back is wrong."""
    source = f"model {type(regressor).__name__}.predict"
    try:
        returned = regressor.predict(X.copy(), return_std=True)
    except TypeError as error:
        if "return_std" not in str(error):
            raise
        raise TypeError(f"{source} must take return_std=True, and does not.") from error
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise ValueError(
            f"{source} must return (mean, std) when return_std=True; got {type(returned).__name__}."
        )
    mean = check_returned(returned[0], (len(X),), source, "a mean")
    std = check_returned(returned[1], (len(X),), source, "a std")
    if np.any(std < 0):
        raise ValueError(f"{source} must return a std of at least 0; got {std.min():g}.")
    return mean, std
