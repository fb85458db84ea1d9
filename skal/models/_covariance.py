"""The prior covariance of a Gaussian process, at unit variance.

    k(x, x') = correlation(r²) + trend · φ(x)·φ(x'),    r² = Σ ((x − x') / length_scales)²

φ holds each variable and its square. Responses are often close to such a polynomial, which the
process can then learn from 2d + 1 runs; where they are not, the weight `trend` falls to nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from skal._utils.types import Floats


def _squared_exponential(r2: Floats) -> tuple[Floats, Floats]:
    value = np.exp(-0.5 * r2)
    return value, value


def _matern(r2: Floats) -> tuple[Floats, Floats]:
    s = np.sqrt(5 * r2)
    decay = np.exp(-s)
    linear = (1 + s) * decay
    return linear + (5 / 3) * r2 * decay, (5 / 3) * linear


#: From r² to the correlation and its slope, −2 ∂k/∂r².
KERNELS: dict[str, Callable[[Floats], tuple[Floats, Floats]]] = {
    "squared-exponential": _squared_exponential,
    "matern": _matern,
}


def trend_features(X: Floats) -> Floats:
    """Compute φ, of shape (..., 2d), centred on the unit cube."""
    t = X - 0.5
    size = X.shape[-1] ** -0.5
    return np.concatenate([(2 * size) * t, (4 * size) * (t * t - 1 / 12)], axis=-1)


@lru_cache(maxsize=1)
def trend_tangent(point: bytes) -> tuple[Floats, Floats]:
    """Compute φ and its (2d, d) Jacobian at one point. Cached, as every output asks in turn."""
    x = np.frombuffer(point)
    identity = np.eye(len(x)) * len(x) ** -0.5
    return trend_features(x), np.concatenate([2 * identity, (8 * x - 4) * identity])


@dataclass(frozen=True)
class Covariance:
    """A kernel and its settings. The nugget is a share of the whole variance, 1 + trend."""

    kernel: str
    length_scales: Floats
    trend: float
    nugget: float

    @property
    def noise(self) -> float:
        """The variance that a reading has and the process has not."""
        return self.nugget * (1 + self.trend)

    def correlation(self, A: Floats, B: Floats) -> tuple[Floats, Floats]:
        """Compute the stationary part between the rows of A and B, and its slope."""
        r2 = cdist(A / self.length_scales, B / self.length_scales, "sqeuclidean")
        return KERNELS[self.kernel](r2)

    def between(self, A: Floats, B: Floats) -> Floats:
        """Compute k between the rows of A and B."""
        k, _ = self.correlation(A, B)
        features = trend_features(A)
        k += (self.trend * features) @ (features if B is A else trend_features(B)).T
        return k
