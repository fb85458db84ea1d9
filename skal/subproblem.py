"""What the search hands to an acquisition and to a sampler.

All is on the unit cube and minimised, with constraints valid at ``c <= 0``. Outputs are on the
scale of their models, and of about unit size unless ``outer_loop__scale`` is false. An output
with two limits gives two constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from skal._utils.types import Floats
from skal.lagrangian import Lagrangian

__all__ = ["Prediction", "Subproblem"]


@dataclass(frozen=True)
class Prediction:
    """The surrogates' normal predictions at n candidates.

    Attributes
    ----------
    X : ndarray of shape (n, d)
        The candidates, just as they would be run.
    f_mean, f_std : ndarray of shape (n,)
        The objective. When it is known, `f_std` is zero.
    c_mean, c_std : ndarray of shape (n, m)
        The constraints. m may be zero.
    """

    X: Floats
    f_mean: Floats
    f_std: Floats
    c_mean: Floats
    c_std: Floats


@dataclass(frozen=True, kw_only=True)
class Subproblem:
    """The state of the search at one step: Eq. 4, and what is known of it.

    The search builds it. Later versions may add attributes.

    Attributes
    ----------
    lagrangian : Lagrangian
        The current λ and ρ.
    y_min : float
        The lowest merit of any run, pending ones included; see `Acquisition.merit`.
    f_best : float
        The objective at the best valid run; infinite until one is valid.
    x_best : ndarray of shape (d,)
        The run with the lowest merit.
    objective : callable or None
        A known objective, from (n, d) to (n,), on the scale of `f_best`.
    uniform : callable
        ``uniform(n)`` draws n points evenly from those that the known constraints allow.
    rng : numpy.random.Generator
        The only source of randomness to use, if runs are to repeat.
    """

    lagrangian: Lagrangian
    y_min: float
    f_best: float
    x_best: Floats
    objective: Callable[[Floats], Floats] | None
    uniform: Callable[[int], Floats]
    rng: np.random.Generator
    # (outputs, m) of 0 and ±1: the two limits of one output must move against each other.
    _loadings: Floats = field(repr=False)
    # On a screen, gives the next n of its settings.
    _next_settings: Callable[[int], Floats] | None = field(default=None, repr=False)
    _normals: dict[int, Floats] = field(default_factory=dict, repr=False)

    @property
    def n_dims(self) -> int:
        """The number of columns of a candidate, d."""
        return len(self.x_best)

    def draw(self, prediction: Prediction, n_samples: int) -> tuple[Floats, Floats]:
        """Draw outputs from a prediction.

        The normal numbers behind the draws are stratified, and are the same for every candidate
        and every call in one step, so that scores differ by the candidates alone.

        Parameters
        ----------
        prediction : Prediction
            Predictions at n candidates.
        n_samples : int
            The number of draws, T.

        Returns
        -------
        f : ndarray of shape (T, n)
        c : ndarray of shape (T, n, m)
        """
        if n_samples not in self._normals:
            strata = np.tile(np.arange(n_samples), (1 + len(self._loadings), 1))
            levels = self.rng.permuted(strata, axis=1) + self.rng.uniform(1e-9, 1, strata.shape)
            self._normals[n_samples] = ndtri(levels.T / n_samples)
        normals = self._normals[n_samples]
        f = prediction.f_mean + prediction.f_std * normals[:, :1]
        # Laid out with the candidates last: NumPy is slow along a short last axis.
        c = np.ascontiguousarray(prediction.c_std.T) * (normals[:, 1:] @ self._loadings)[:, :, None]
        c += np.ascontiguousarray(prediction.c_mean.T)
        return f, c.swapaxes(1, 2)
