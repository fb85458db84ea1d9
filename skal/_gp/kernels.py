"""Covariance functions, which add with `+`.

Each names its own hyperparameters, and gives the derivatives by their logarithms that the
likelihood needs. With D = ∂K/∂θ for a hyperparameter θ, those are tr(K⁻¹D) and Dα.

    symbol  shape    meaning
    X       (n, d)   the runs
    A       (a, d)   other points
    K       (n, n)   the covariance of the readings, noise included
    α       (n,)     K⁻¹(z − mean)
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from skal._region import DUPLICATE_TOL
from skal._utils.types import Bools, Floats, Indices

_MANY_POINTS, _MANY_COLUMNS = 32, 20


class Factorisation(NamedTuple):
    """L⁻¹, K⁻¹ and α."""

    whitener: Floats
    inverse: Floats
    alpha: Floats


#: By the name of a hyperparameter with p entries: tr(K⁻¹D) of shape (p,), and Dα of shape (n, p).
Derivatives = dict[str, tuple[Floats, Floats]]


class KernelGradients(NamedTuple):
    """At one point x: k(x, X) and its (n, d) Jacobian; k(x, x) and half of its gradient."""

    cross: Floats
    cross_jacobian: Floats
    prior_variance: float
    half_variance_gradient: Floats | float


class Kernel(ABC):
    """A covariance function."""

    def __add__(self, other: "Kernel") -> "Kernel":
        return Sum((*self.terms, *other.terms))

    @property
    def terms(self) -> tuple["Kernel", ...]:
        return (self,)

    @property
    @abstractmethod
    def typical_variance(self) -> float:
        """The usual value of k(x, x)."""

    @abstractmethod
    def __call__(self, A: Floats, X: Floats) -> Floats:
        """Compute k between the rows of A and those of X."""

    @abstractmethod
    def diagonal(self, A: Floats) -> Floats | float:
        """Compute k(a, a) for each row."""

    @abstractmethod
    def gradients(self, X: Floats) -> Callable[[Floats], KernelGradients]:
        """Return the function from a point x to k(x, X), k(x, x) and their gradients."""

    @abstractmethod
    def gram(self, X: Floats) -> tuple[Floats, Callable[[Factorisation], Derivatives]]:
        """Compute k(X, X), and a function that gives its derivatives by the hyperparameters."""

    def column_scales(self) -> Floats | float:
        """Give the shortest length scale in each column."""
        return np.inf


@dataclass(frozen=True)
class Sum(Kernel):
    """The covariance of a sum of independent processes."""

    parts: tuple[Kernel, ...]

    @property
    def terms(self) -> tuple[Kernel, ...]:
        return self.parts

    @property
    def typical_variance(self) -> float:
        return sum(part.typical_variance for part in self.parts)

    def __call__(self, A: Floats, X: Floats) -> Floats:
        return reduce(operator.iadd, (part(A, X) for part in self.parts))

    def diagonal(self, A: Floats) -> Floats | float:
        return sum(part.diagonal(A) for part in self.parts)

    def gradients(self, X: Floats) -> Callable[[Floats], KernelGradients]:
        first, *others = (part.gradients(X) for part in self.parts)

        def at(x: Floats) -> KernelGradients:
            total = first(x)
            for other in others:
                total = KernelGradients(*map(operator.add, total, other(x)))
            return total

        return at

    def gram(self, X: Floats) -> tuple[Floats, Callable[[Factorisation], Derivatives]]:
        matrices, parts = zip(*(part.gram(X) for part in self.parts), strict=True)

        def derivatives(factors: Factorisation) -> Derivatives:
            total: Derivatives = {}
            for part in parts:
                for name, (traces, products) in part(factors).items():
                    shared = total.get(name, (0.0, 0.0))
                    total[name] = shared[0] + traces, shared[1] + products
            return total

        return reduce(np.add, matrices), derivatives

    def column_scales(self) -> Floats | float:
        return self._column_scales

    @cached_property
    def _column_scales(self) -> Floats | float:
        return reduce(np.minimum, (part.column_scales() for part in self.parts))


@dataclass(frozen=True)
class Projected(Kernel):
    """A kernel on other coordinates: some `columns` of X, and then X @ `extra`.

    The extra ones come from choices, which no gradient moves.
    """

    kernel: Kernel
    columns: Bools
    extra: Floats

    @property
    def typical_variance(self) -> float:
        return self.kernel.typical_variance

    def __call__(self, A: Floats, X: Floats) -> Floats:
        return self.kernel(self._coordinates(A), self._coordinates(X))

    def diagonal(self, A: Floats) -> Floats | float:
        return self.kernel.diagonal(self._coordinates(A))

    def gradients(self, X: Floats) -> Callable[[Floats], KernelGradients]:
        inner = self.kernel.gradients(self._coordinates(X))

        def at(x: Floats) -> KernelGradients:
            cross, jacobian, own, half_gradient = inner(self._coordinates(x))
            half_gradient = np.broadcast_to(half_gradient, jacobian.shape[1])
            return KernelGradients(
                cross, self._by_column(jacobian), own, self._by_column(half_gradient)
            )

        return at

    def gram(self, X: Floats) -> tuple[Floats, Callable[[Factorisation], Derivatives]]:
        return self.kernel.gram(self._coordinates(X))

    def column_scales(self) -> Floats | float:
        scales = self.kernel.column_scales()
        return scales if isinstance(scales, float) else self._by_column(scales, np.inf)

    def _coordinates(self, X: Floats) -> Floats:
        return np.concatenate([X[..., self.columns], X @ self.extra], axis=-1)

    def _by_column(self, values: Floats, elsewhere: float = 0.0) -> Floats:
        spread = np.full((*values.shape[:-1], len(self.columns)), elsewhere)
        spread[..., self.columns] = values[..., : np.count_nonzero(self.columns)]
        return spread


def _squared_exponential(r2: Floats) -> tuple[Floats, Floats]:
    value = np.exp(-0.5 * r2)
    return value, value


def _matern(r2: Floats) -> tuple[Floats, Floats]:
    s = np.sqrt(5 * r2)
    decay = np.exp(-s)
    linear = (1 + s) * decay
    return linear + (5 / 3) * r2 * decay, (5 / 3) * linear


#: From r² to the correlation and its slope, −2 ∂k/∂r².
CORRELATIONS: dict[str, Callable[[Floats], tuple[Floats, Floats]]] = {
    "squared-exponential": _squared_exponential,
    "matern": _matern,
}


@dataclass(frozen=True)
class Stationary(Kernel):
    """A correlation that falls with r² = Σ ((x − x') / length_scale)².

    `widths` says how many neighbouring columns share each length scale; by default one, or all.
    """

    correlation: str
    length_scales: Floats
    widths: Indices | None = None

    @property
    def typical_variance(self) -> float:
        return 1.0

    def __call__(self, A: Floats, X: Floats) -> Floats:
        return self._with_slope(A, X)[0]

    def diagonal(self, A: Floats) -> float:
        return 1.0

    def gradients(self, X: Floats) -> Callable[[Floats], KernelGradients]:
        def at(x: Floats) -> KernelGradients:
            offsets = (X - x) / self._scales
            k, slope = CORRELATIONS[self.correlation](np.vecdot(offsets, offsets))
            return KernelGradients(k, slope[:, None] * offsets / self._scales, 1.0, 0.0)

        return at

    def gram(self, X: Floats) -> tuple[Floats, Callable[[Factorisation], Derivatives]]:
        K, slope = self._with_slope(X, X)

        def derivatives(factors: Factorisation) -> Derivatives:
            # D_ab = slope_ab · (x_a − x_b)² / length_scale². The square is expanded, so that no
            # array of shape (n, n, d) is made.
            Z, alpha = (X - X[-1]) / self._scales, factors.alpha
            squares, weights, weighted = Z * Z, factors.inverse * slope, slope * alpha
            traces = 2 * (weights.sum(axis=1) @ squares - (Z * (weights @ Z)).sum(axis=0))
            products = (
                squares * (slope @ alpha)[:, None] - 2 * Z * (weighted @ Z) + weighted @ squares
            )
            widths = np.array([X.shape[1]]) if len(self.length_scales) == 1 else self.widths
            return {"length_scales": (_pooled(traces, widths), _pooled(products, widths))}

        return K, derivatives

    def column_scales(self) -> Floats:
        return self._scales

    @cached_property
    def _scales(self) -> Floats:
        scales = self.length_scales
        return scales if self.widths is None else scales.repeat(self.widths)

    def _with_slope(self, A: Floats, X: Floats) -> tuple[Floats, Floats]:
        return CORRELATIONS[self.correlation](_squared_distances(A, X, self._scales))


def _squared_distances(A: Floats, X: Floats, scales: Floats) -> Floats:
    """Compute r². A matrix product is several times quicker, but loses digits between near runs."""
    if len(A) < (np.inf if A is X and X.shape[1] <= _MANY_COLUMNS else _MANY_POINTS):
        return np.asarray(cdist(A / scales, X / scales, "sqeuclidean"))
    A, X = (A - X[-1]) / scales, (X - X[-1]) / scales
    r2: Floats = A @ (-2 * X).T
    r2 += np.vecdot(A, A)[:, None]
    r2 += np.vecdot(X, X)
    return np.abs(r2, out=r2)


@dataclass(frozen=True)
class MainEffects(Kernel):
    """k = main_effects · Σ x·x' / length_scale², with a `main_effects` for each length scale.

    It shares the length scales of a `Stationary` kernel, so one weight says how much a variable
    matters, alone and together with others.
    """

    main_effects: Floats
    length_scales: Floats
    widths: Indices

    @property
    def typical_variance(self) -> float:
        return 0.0  # The noise variance must not scale with the length scales.

    def __call__(self, A: Floats, X: Floats) -> Floats:
        return A @ (self._weights * X).T

    def diagonal(self, A: Floats) -> Floats:
        return A**2 @ self._weights

    def gradients(self, X: Floats) -> Callable[[Floats], KernelGradients]:
        weights, weighted = self._weights, self._weights * X
        return lambda x: KernelGradients(weighted @ x, weighted, float(weights @ x**2), weights * x)

    def gram(self, X: Floats) -> tuple[Floats, Callable[[Factorisation], Derivatives]]:
        def derivatives(factors: Factorisation) -> Derivatives:
            traces = self._weights * ((factors.whitener @ X) ** 2).sum(axis=0)
            products = X * (self._weights * (factors.alpha @ X))
            by_scale = -2 * _pooled(traces, self.widths), -2 * _pooled(products, self.widths)
            whole = traces.sum(keepdims=True), products.sum(axis=1, keepdims=True)
            return {"length_scales": by_scale, "main_effects": whole}

        return self(X, X), derivatives

    @cached_property
    def _weights(self) -> Floats:
        return (self.main_effects / self.length_scales**2).repeat(self.widths)


@dataclass(frozen=True)
class White(Kernel):
    """k = white where two points are the same setting, and 0 elsewhere.

    Unlike noise, this part of a reading recurs when the run is repeated.
    """

    white: float

    @property
    def typical_variance(self) -> float:
        return 0.0  # The noise variance must not scale with this term.

    def __call__(self, A: Floats, X: Floats) -> Floats:
        return np.asarray(self.white * (cdist(A, X, "sqeuclidean") <= DUPLICATE_TOL**2))

    def diagonal(self, A: Floats) -> float:
        return self.white

    def gradients(self, X: Floats) -> Callable[[Floats], KernelGradients]:
        return lambda x: KernelGradients(self(x[None], X)[0], np.zeros_like(X), self.white, 0.0)

    def gram(self, X: Floats) -> tuple[Floats, Callable[[Factorisation], Derivatives]]:
        K = self(X, X)
        return K, lambda factors: {"white": derivative_of_scale(K, factors)}


@dataclass(frozen=True)
class Constant(Kernel):
    """k = offset: the variance of the process's mean about the prior's."""

    offset: float

    @property
    def typical_variance(self) -> float:
        return 0.0  # The noise variance must not scale with this term.

    def __call__(self, A: Floats, X: Floats) -> Floats:
        return np.full((len(A), len(X)), self.offset)

    def diagonal(self, A: Floats) -> float:
        return self.offset

    def gradients(self, X: Floats) -> Callable[[Floats], KernelGradients]:
        flat = KernelGradients(np.full(len(X), self.offset), np.zeros_like(X), self.offset, 0.0)
        return lambda x: flat

    def gram(self, X: Floats) -> tuple[Floats, Callable[[Factorisation], Derivatives]]:
        K = self(X, X)
        return K, lambda factors: {"offset": derivative_of_scale(K, factors)}


def derivative_of_scale(term: Floats, factors: Factorisation) -> tuple[Floats, Floats]:
    """Give tr(K⁻¹D) and Dα for a factor on one term of K: a matrix, or a diagonal."""
    if np.ndim(term) == 2:
        return np.array([np.vdot(factors.inverse, term)]), (term @ factors.alpha)[:, None]
    trace = (factors.inverse.diagonal() * term).sum(keepdims=True)
    return trace, (term * factors.alpha)[:, None]


def _pooled(values: Floats, widths: Indices | None) -> Floats:
    """Sum the columns that share a length scale."""
    return values if widths is None else np.add.reduceat(values, widths.cumsum() - widths, axis=-1)


@dataclass(frozen=True)
class Quadratic(Kernel):
    """k = trend · φ(x)·φ(x'), where φ holds each variable and its square.

    Responses are often close to such a polynomial, which the process can then learn from 2d + 1
    runs. Where they are not, the weight `trend` falls to nothing.
    """

    trend: float

    @property
    def typical_variance(self) -> float:
        return self.trend

    def __call__(self, A: Floats, X: Floats) -> Floats:
        return _shared_features(A)[0] @ (self.trend * features(X)).T

    def diagonal(self, A: Floats) -> Floats:
        return self.trend * _shared_features(A)[1]

    def gradients(self, X: Floats) -> Callable[[Floats], KernelGradients]:
        weighted = self.trend * features(X)

        def at(x: Floats) -> KernelGradients:
            phi = features(x)
            own, half_gradient = self.trend * float(phi @ phi), features_vjp(self.trend * phi, x)
            return KernelGradients(weighted @ phi, features_vjp(weighted, x), own, half_gradient)

        return at

    def gram(self, X: Floats) -> tuple[Floats, Callable[[Factorisation], Derivatives]]:
        phi = features(X)

        def derivatives(factors: Factorisation) -> Derivatives:
            white = factors.whitener @ phi
            trace, product = np.vdot(white, white), phi @ (factors.alpha @ phi)
            return {"trend": (np.array([self.trend * trace]), self.trend * product[:, None])}

        return (self.trend * phi) @ phi.T, derivatives


def features(X: Floats) -> Floats:
    """Compute φ, of shape (..., 2d), centred on the unit cube."""
    t = X - 0.5
    size = X.shape[-1] ** -0.5
    return np.concatenate([(2 * size) * t, (4 * size) * (t * t - 1 / 12)], axis=-1)


def _shared_features(A: Floats) -> tuple[Floats, Floats]:
    """Give φ and φ·φ, cached: every output's model is evaluated at the same points."""
    return _features_of(np.asarray(A, float).tobytes(), A.shape)


@lru_cache(maxsize=2)
def _features_of(points: bytes, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    phi = features(np.frombuffer(points).reshape(shape))
    return phi, np.vecdot(phi, phi)


def features_vjp(weights: Floats, x: Floats) -> Floats:
    """Compute the gradient of weights · φ(x), for weights of shape (..., 2d)."""
    d = x.shape[-1]
    return np.asarray((2 * weights[..., :d] + (8 * x - 4) * weights[..., d:]) * d**-0.5)
