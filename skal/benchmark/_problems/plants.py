"""Synthetic process simulators with hidden constraints, and a proven optimum.

Each has eight variables and eleven limits. Two thirds of random points fail, four limits are
binary, two limits and the objective are quantised, the objective is 1e20 in some runs whose other
outputs are good, and the optimum lies in a narrow, curved valley.

The objective is 1, plus terms that are never negative, plus multiples of the slack in the active
limits. All of these vanish at one valid point, which is therefore the optimum.
"""

import zlib
from functools import cached_property

import numpy as np

from skal._utils.types import Floats
from skal.benchmark._problems.base import NO_VALUE, BenchmarkProblem

_N_VARIABLES, _N_LIMITS = 8, 11
_BINARY, _QUANTISED, _ACTIVE = slice(0, 4), slice(4, 6), [0, 4, 6, 7]
_STEP = 0.02


class Plant:
    """One simulator, drawn from a seed. Its methods take z, which is 0 at the optimum."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        rng, d = np.random.default_rng(seed), _N_VARIABLES
        self.solution = rng.uniform(15, 85, d)
        self._turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
        self._slopes, self._bends = rng.normal(0, d**-0.5, (2, _N_LIMITS, d))
        self._curvatures = rng.uniform(-0.5, 1, _N_LIMITS)
        self._multipliers = rng.uniform(0.05, 0.2, len(_ACTIVE))
        self._weights = 10 ** rng.uniform(-1, 0, d)
        self._waves = rng.normal(0, 1.5, (3, d))

    def __call__(self, x: Floats) -> Floats:
        """Return the objective and the limits at `x`, to six digits."""
        z = self._coordinates(x)
        limits = self._limits(z) - self._slack
        f = 1 + self._loss(z) + float(self._multipliers @ np.tanh(-limits[_ACTIVE]))
        if self._instability(z) > self._failure_threshold or zlib.crc32(x.tobytes()) % 25 == 0:
            return np.append(f, np.full(_N_LIMITS, np.nan))
        limits[_BINARY] = limits[_BINARY] > 0
        limits[_QUANTISED] = _STEP * np.ceil(limits[_QUANTISED] / _STEP)
        if 0.1 < z[-1] < 0.22:
            f = NO_VALUE
        return np.array([float(f"{value:.6g}") for value in (f, *limits)])

    def _coordinates(self, x: Floats) -> Floats:
        return np.asarray((x - self.solution) / 100 @ self._turn)

    def _loss(self, z: Floats) -> float:
        off_valley = z[1] - 0.3 * np.sin(4 * z[0]) - z[2] ** 2
        valley = 0.6 * (np.hypot(off_valley, 0.01) - 0.01)
        return float(np.log1p(self._weights @ z**2 + valley) + 0.01 * np.floor(abs(z[3]) / 0.06))

    def _limits(self, z: Floats) -> Floats:
        return np.asarray(
            np.expm1(z @ self._slopes.T) + self._curvatures * (z @ self._bends.T) ** 2
        )

    def _instability(self, z: Floats) -> Floats:
        return np.asarray(np.sum(np.sin(z @ self._waves.T / 2) ** 2, axis=-1))

    @cached_property
    def _sample(self) -> Floats:
        points = np.random.default_rng([self.seed, 1]).uniform(0, 100, (2000, _N_VARIABLES))
        return self._coordinates(points)

    @cached_property
    def _failure_threshold(self) -> float:
        return float(np.quantile(self._instability(self._sample), 0.35))

    @cached_property
    def _slack(self) -> Floats:
        """Each limit's slack at the optimum: 0 if active, or else so that most points meet it."""
        slack = np.maximum(np.quantile(self._limits(self._sample), 0.75, axis=0), 0.05)
        slack[_ACTIVE] = 0
        return slack


PLANTS = [
    BenchmarkProblem(f"plant{seed}", [(0, 100)] * _N_VARIABLES, 200, Plant(seed), 1.0)
    for seed in range(1, 9)
]
