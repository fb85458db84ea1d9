"""Cubic splines round one run, for many outputs at once.

Each output is its value at the origin, plus a linear term, a quadratic term and a remainder that
grows as the cube of the distance. Such a model has no length scale, so it is as sharp among runs
1e-8 apart as among runs 0.1 apart. All outputs share the kernel, and so one factorisation. Their
errors then cancel in the Lagrangian as the outputs themselves do.

    symbol  shape    meaning
    S       (n, d)   the other runs, less the origin, in coordinates of about unit size
    Y       (n, k)   their readings, less those at the origin
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import norm
from scipy.spatial.distance import cdist

from skal._gp.linalg import inverse_factor
from skal._utils.types import Floats

# The weights of the polynomial terms, beside a remainder of weight 1 at the median distance.
_LINEAR, _QUADRATICS = 1e5, (1.0, 1e2, 1e4)
_NUGGET = 1e-8


@dataclass(frozen=True)
class Splines:
    """The interpolants of k outputs. `whitener` is L⁻¹, and `weights` is K⁻¹Y."""

    S: Floats
    quadratic: float
    whitener: Floats
    weights: Floats

    @classmethod
    def through(cls, S: Floats, Y: Floats, blend: Floats) -> Self:
        """Interpolate, with the quadratic weight under which Y @ blend is likeliest."""
        fits = []
        for quadratic in _QUADRATICS:
            K = _kernel(S, S, quadratic)
            whitener = inverse_factor(K, _NUGGET * norm(S, axis=1) ** 3 + 1e-14 * K.diagonal())
            misfit = max(float(norm(whitener @ (Y @ blend))), 1e-300)
            fits.append((len(S) * np.log(misfit) - np.log(whitener.diagonal()).sum(), whitener))
        best = int(np.argmin([loss for loss, _ in fits]))
        whitener = fits[best][1]
        return cls(S, _QUADRATICS[best], whitener, whitener.T @ (whitener @ Y))

    def values_and_jacobian(self, s: Floats) -> tuple[Floats, Floats]:
        """Give the (k,) values at s, and their (k, d) Jacobian."""
        S, offsets, t = self.S, s - self.S, float(s @ s) ** 0.5
        r, gaps, products = np.vecdot(S, S) ** 0.5, np.vecdot(offsets, offsets) ** 0.5, S @ s
        linear = 3 * (t + r) + _LINEAR * self.quadratic
        k = gaps**3 - t**3 - r**3 + products * (linear + self.quadratic * products)
        jacobian = (
            3 * gaps[:, None] * offsets
            + 3 * (products / max(t, 1e-300) - t)[:, None] * s
            + (linear + 2 * self.quadratic * products)[:, None] * S
        )
        return k @ self.weights, self.weights.T @ jacobian

    def power_function(self, A: Floats) -> Floats:
        """Compute the power function over |a|^1.5: about 1 or less if the runs are well poised."""
        white = _kernel(A, self.S, self.quadratic) @ self.whitener.T
        residual = _kernel(A, A, self.quadratic).diagonal() - np.vecdot(white, white)
        return np.asarray(np.sqrt(residual.clip(0) / np.maximum(norm(A, axis=1) ** 3, 1e-300)))


def _kernel(A: Floats, S: Floats, quadratic: float) -> Floats:
    """Compute |a − s|³ less its value and slope at the origin, plus the polynomial terms."""
    t, r, products = norm(A, axis=1)[:, None], norm(S, axis=1), A @ S.T
    polynomial = quadratic * products * (_LINEAR + products)
    return np.asarray(cdist(A, S) ** 3 - t**3 - r**3 + 3 * products * (t + r) + polynomial)
