"""Cholesky factors straight from LAPACK: on small matrices, SciPy's checks cost more than they."""

import numpy as np
from scipy.linalg import lapack

from skal._utils.types import Floats


def inverse_factor(K: Floats, diagonal: Floats | float) -> Floats:
    """Compute L⁻¹, where LLᵀ = K + diag(diagonal); the diagonal is raised until that exists."""
    n = len(K)
    jitter = 0.0
    for _ in range(16):
        padded = K.copy()
        padded.flat[:: n + 1] += diagonal + jitter
        factor, failed = lapack.dpotrf(padded.T, lower=True, overwrite_a=True)
        if not failed:
            inverse: Floats = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            return inverse
        jitter = max(10 * jitter, 1e-13 * float(np.abs(K.diagonal()).max()), 1e-15)
    raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")


def least_squares_mean(whitener: Floats, z: Floats) -> tuple[float, Floats]:
    """Estimate the constant mean, and return it with the whitened residuals L⁻¹(z − mean)."""
    ones, white = whitener.sum(axis=1), whitener @ z
    mean = float(ones @ white / (ones @ ones))
    return mean, white - mean * ones
