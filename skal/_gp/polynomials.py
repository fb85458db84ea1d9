"""Outputs that are exactly linear or quadratic, as many limits of a design problem are.

One factorisation finds them all, and they need no tuning. A single reading that strays from the
polynomial by more than rounding rejects it, and the output gets a Gaussian process.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.linalg import lapack

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.warps import Warp
from skal._utils.types import Floats, Indices

#: The families that are tried in turn: planes, with squares, and with all products.
N_FAMILIES = 3
_MAX_TERMS = 160
_MIN_RESIDUAL_DOF = 3  # Beyond those that any readings would fit.
_ROUNDING = 1e-11
_MIN_PIVOT = 1e-5


@dataclass(frozen=True)
class Polynomial(Posterior):
    """y = intercept + t·slopes + t·(curvature t), with t = x − ½. The warp is linear."""

    intercept: float
    slopes: Floats
    curvature: Floats | None
    warp: Warp

    def on_scale(self, sign: float, origin: float, warp: Warp) -> Self:
        """Give the polynomial of warp(sign · (y − origin))."""
        intercept, factor = (
            float(warp(np.array(sign * (self.intercept - origin)))),
            sign / warp.scale,
        )
        curvature = None if self.curvature is None else factor * self.curvature
        return type(self)(intercept, factor * self.slopes, curvature, warp)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        T = X - 0.5
        quadratic = 0.0 if self.curvature is None else np.vecdot(T @ self.curvature, T)
        return self.intercept + T @ self.slopes + quadratic, np.full(len(X), 100 * _ROUNDING)

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        t = x - 0.5
        quadratic = 0.0 if self.curvature is None else self.curvature @ t
        mean = self.intercept + float(t @ (self.slopes + quadratic))
        return ValueAndGradient(
            mean, 100 * _ROUNDING, self.slopes + 2 * quadratic, np.zeros(len(x))
        )

    def fantasise(self, X: Floats) -> Self:
        return self


def interpolating_fits(X: Floats, Y: Floats, family: int) -> list[Polynomial | None] | None:
    """Fit each column of Y, or give None for it. Give None for all if the runs cannot tell."""
    n, d = X.shape
    p = 1 + d + (0, d, d * (d + 1) // 2)[family]
    if p > min(n - _MIN_RESIDUAL_DOF, _MAX_TERMS):
        return None
    terms = _terms(X, family)
    factor, solved, failed = lapack.dgels(terms, Y)
    if failed or np.abs(factor.diagonal()).min() < _MIN_PIVOT:
        return None
    misfits = np.abs(terms @ solved[:p] - Y).max(axis=0)
    fits = misfits < _ROUNDING * np.ptp(Y, axis=0)
    # Repeats, and runs that all but repeat, put no polynomial to the test.
    if fits.any() and len({row.tobytes() for row in (X * 100).astype(int)}) < p + _MIN_RESIDUAL_DOF:
        return None
    return [
        _polynomial(weights, d, family) if interpolates else None
        for weights, interpolates in zip(solved[:p].T, fits, strict=True)
    ]


def separable_fit(X: Floats, y: Floats) -> tuple[Polynomial, float]:
    """Fit a separable quadratic to y / std(y), and give it with its residual variance."""
    terms, y = _terms(X, 1), (y - y.mean()) / (np.abs(y - y.mean()).max() or 1.0)
    y /= y.std() or 1.0
    weights, _, rank, _ = np.linalg.lstsq(terms, y, rcond=_MIN_PIVOT)
    dof = len(y) - rank
    variance = ((y - terms @ weights) ** 2).sum() / dof if dof >= _MIN_RESIDUAL_DOF else 1.0
    return _polynomial(weights, X.shape[1], 1), float(variance)


def _terms(X: Floats, family: int) -> Floats:
    T, (rows, columns) = X - 0.5, _products(X.shape[1], family)
    return np.column_stack([np.ones(len(X)), T, T[:, rows] * T[:, columns]])


@cache
def _products(d: int, family: int) -> tuple[Indices, Indices]:
    """List the pairs of variables whose products the family has."""
    rows, columns = np.triu_indices(d) if family == 2 else [np.arange(d * family)] * 2
    return rows, columns


def _polynomial(weights: Floats, d: int, family: int) -> Polynomial:
    if not family:
        return Polynomial(weights[0], weights[1:], None, Warp())
    half = np.zeros((d, d))
    half[_products(d, family)] = weights[d + 1 :] / 2
    return Polynomial(weights[0], weights[1 : d + 1], half + half.T, Warp())
