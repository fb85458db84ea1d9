"""The paper's expectations, as pure functions of normal predictions.

======== ========= ==========================================
symbol   shape     meaning
======== ========= ==========================================
f_mean   (n,)      μ_f at n candidates; f itself when known
f_std    (n,)      σ_f; zero when f is known
c_mean   (n, m)    μ_c for m constraints
c_std    (n, m)    σ_c
y_min    scalar    the lowest value seen so far
======== ========= ==========================================

Every function accepts σ = 0, and then gives the limit.
"""

import numpy as np
from scipy.special import ndtr

from skal._utils.types import Floats
from skal.lagrangian import Form, Lagrangian

__all__ = [
    "closed_form_improvement",
    "expected_improvement",
    "expected_lagrangian",
    "expected_squared_violation",
    "monte_carlo_improvement",
]

# Beyond this many standard deviations, φ is 0 and Φ is 0 or 1 in double precision.
_FAR = 40.0


def expected_improvement(mean: Floats, std: Floats, y_min: float, g: int = 1) -> Floats:
    """Compute E{max(0, y_min − Y)^g} for a normal Y: Eq. 2, and generalised EI (§2.2).

    Parameters
    ----------
    mean, std : ndarray
        The mean and standard deviation of Y.
    y_min : float
        The value to improve on.
    g : {0, 1, 2}, default=1
        0 gives the probability of improvement, 1 gives Eq. 2.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> expected_improvement(np.array([0.0, -2.0]), np.array([1.0, 0.0]), y_min=0.0).round(4)
    array([0.3989, 2.    ])
    """
    if g not in (0, 1, 2):
        raise ValueError(f"g must be 0, 1 or 2; got {g!r}.")
    gain = y_min - mean
    z = _standardise(gain, std)
    chance: Floats = ndtr(z)
    if g == 0:
        return chance
    first = gain * chance + std * _density(z)
    return np.maximum(first if g == 1 else gain * first + std**2 * chance, 0.0)


def expected_squared_violation(c_mean: Floats, c_std: Floats) -> Floats:
    """Compute E{max(0, Y_c)²} (Eq. 7): the squared improvement of −Y_c over zero.

    Parameters
    ----------
    c_mean, c_std : ndarray
        The mean and standard deviation of Y_c.

    Returns
    -------
    ndarray
    """
    return expected_improvement(-c_mean, c_std, 0.0, g=2)


def expected_lagrangian(
    f_mean: Floats, c_mean: Floats, c_std: Floats, lagrangian: Lagrangian, form: Form = "max"
) -> Floats:
    """Compute EY, the mean of the composite Y (Eq. 6).

    Parameters
    ----------
    f_mean : ndarray of shape (n,)
        The objective's mean.
    c_mean, c_std : ndarray of shape (n, m)
        The constraints' means and standard deviations.
    lagrangian : Lagrangian
        λ and ρ.
    form : {"max", "nomax", "nomax-binding"}, default="max"
        As in `Lagrangian.value`.

    Returns
    -------
    ndarray of shape (n,)
    """
    with_max = lagrangian.floors(form) == 0
    squares = np.where(with_max, expected_squared_violation(c_mean, c_std), c_mean**2 + c_std**2)
    total: Floats = squares.sum(axis=-1)
    return f_mean + c_mean @ lagrangian.multipliers + total / (2 * lagrangian.penalty)


def monte_carlo_improvement(
    f_draws: Floats, c_draws: Floats, lagrangian: Lagrangian, y_min: float, form: Form = "max"
) -> Floats:
    """Estimate the EI of the composite Y from T draws (Eq. 8).

    Parameters
    ----------
    f_draws : ndarray of shape (T, n)
        Draws of the objective.
    c_draws : ndarray of shape (T, n, m)
        Draws of the constraints.
    lagrangian : Lagrangian
        λ and ρ.
    y_min : float
        The lowest value of the Lagrangian seen so far.
    form : {"max", "nomax", "nomax-binding", "slack"}, default="max"
        As in `Lagrangian.value`.

    Returns
    -------
    ndarray of shape (n,)
    """
    improvement = np.maximum(0.0, y_min - lagrangian.value(f_draws, c_draws, form))
    average: Floats = improvement.mean(axis=0)
    return average


def closed_form_improvement(
    f: Floats, mean: Floats, std: Floats, lagrangian: Lagrangian, y_min: float
) -> Floats:
    """Compute the EI for a known f and one constraint, without the max (Eq. 9).

    Parameters
    ----------
    f : ndarray of shape (n,)
        The objective.
    mean, std : ndarray of shape (n,)
        The constraint's mean and standard deviation.
    lagrangian : Lagrangian
        ρ and a single λ.
    y_min : float
        The lowest value seen so far of the Lagrangian without the max.

    Returns
    -------
    ndarray of shape (n,)
    """
    (lam,), rho = lagrangian.multipliers, lagrangian.penalty
    # Y improves while Y_c lies between two roots. With no real roots they coincide, and EI is 0.
    root = np.sqrt(np.maximum(lam**2 - 2 * (f - y_min) / rho, 0.0))
    v1 = _standardise(rho * (-lam - root) - mean, std)
    v2 = _standardise(rho * (-lam + root) - mean, std)
    # Far in the upper tail, Φ(v2) − Φ(v1) would cancel; its mirror image does not.
    mass = np.where(v1 > 0, ndtr(-v1) - ndtr(-v2), ndtr(v2) - ndtr(v1))
    improvement: Floats = (
        (y_min - (mean**2 / (2 * rho) + lam * mean + f) - std**2 / (2 * rho)) * mass
        + (std * mean / rho + lam * std) * (_density(v2) - _density(v1))
        + std**2 / (2 * rho) * (v2 * _density(v2) - v1 * _density(v1))
    )
    return np.maximum(improvement, 0.0)


def _standardise(distance: Floats, std: Floats) -> Floats:
    """Divide by σ, stopping at ±_FAR; a tie at σ = 0 counts as no improvement."""
    divisor = np.maximum(std, np.abs(distance) / _FAR)
    z = np.full(np.shape(divisor), -_FAR)
    np.divide(distance, divisor, out=z, where=divisor > 0)
    return z


def _density(z: Floats) -> Floats:
    density: Floats = np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
    return density
