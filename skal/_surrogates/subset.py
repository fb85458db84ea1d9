"""Subset of data: dropping redundant runs from a constraint's training set.

The search needs to know a constrained output only to within a share of its distance from the
limit. A run that the model would have predicted that well is left out of it from then on. So the
models of simple outputs, and of limits far from binding, stay small however long the search is.
"""

import numpy as np

from skal._gp.readings import Readings
from skal._surrogates.outputs import Output
from skal._utils.types import Bools

_SHARE = 0.1  # The tolerated error, over the distance from the limit.
_CENSORED_Z = 2.5  # The margin, in σ, by which the side of a censored reading must be predicted.
_ROUNDING = 1e-6  # As a share of the output's spread.


def min_subset_size(n_dims: int) -> int:
    """Give the size of training set below which no run is dropped."""
    return min(2 * n_dims + 16, 120)


def is_redundant(output: Output, readings: Readings) -> bool:
    """Say whether the leave-one-out prediction of the last reading is accurate enough."""
    n, d = readings.X.shape
    if n <= min_subset_size(d) or not (loo := output.posterior.leave_one_out()):
        return False
    mean, std, z = loo[0][-1], loo[1][-1], output.posterior.warp(readings.y[-1])
    if side := readings.sides[-1]:
        threshold = readings.thresholds(output.posterior.warp)[-1]
        return bool(
            side * (mean - threshold) > _CENSORED_Z * np.hypot(std, output.posterior.noise_std)
        )
    slack = min(abs(z - limit) for _, limit in output.warped_limits)
    return bool(abs(z - mean) + std < _SHARE * slack + _ROUNDING * output.scale)


def recent_subset(n: int, size: int) -> Bools:
    """Mark at most `size` of n runs: the latest, and an even share of the earlier ones."""
    kept = np.arange(n) >= n - size * 2 // 3
    kept[np.linspace(0, n - 1 - np.count_nonzero(kept), size // 3).astype(np.intp)] = True
    return kept


def packed(mask: Bools) -> str:
    """Encode a mask over the rows of the history as hexadecimal text."""
    return np.packbits(mask).tobytes().hex()


def unpacked(text: str, n_rows: int) -> Bools:
    bits = np.frombuffer(bytes.fromhex(text).ljust(n_rows // 8 + 1, b"\0"), np.uint8)
    return np.unpackbits(bits, count=n_rows).astype(bool)
