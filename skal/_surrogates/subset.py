"""Sparing a limit's model the runs that tell it nothing.

The search needs to know a constrained output only to within a share of its distance from the
limit. A run that the model would have predicted that well is left out of it from then on. So the
models of simple outputs, and of limits far from binding, stay small however long the search is.
"""

import numpy as np

from skal._gp.readings import Readings
from skal._surrogates.outputs import Output
from skal._utils.types import Bools

_SHARE = 0.1
_SURE = 2.5  # In standard deviations, for a reading that tells only a side.
_ROUNDING = 1e-6  # As a share of the output's spread.


def fewest_runs(n_dims: int) -> int:
    """Say how many runs a model must hold before any is spared."""
    return min(2 * n_dims + 16, 120)


def tells_nothing(output: Output, readings: Readings) -> bool:
    """Say whether the last of the model's readings is one that the others foretell."""
    n, d = readings.X.shape
    if n <= fewest_runs(d) or not (others := output.posterior.leave_one_out()):
        return False
    mean, std, z = others[0][-1], others[1][-1], output.posterior.warp(readings.y[-1])
    if side := readings.sides[-1]:
        edge = readings.edges(output.posterior.warp)[-1]
        return bool(side * (mean - edge) > _SURE * np.hypot(std, output.posterior.noise_std))
    room = min(abs(z - edge) for _, edge in output.edges)
    return bool(abs(z - mean) + std < _SHARE * room + _ROUNDING * output.scale)


def latest_and_some(n: int, most: int) -> Bools:
    """Mark at most `most` of n runs: the latest, and an even share of the earlier ones."""
    kept = np.arange(n) >= n - most * 2 // 3
    kept[np.linspace(0, n - 1 - np.count_nonzero(kept), most // 3).astype(np.intp)] = True
    return kept


def packed(spared: Bools) -> str:
    """Write a mark for each row of the history as a short text."""
    return np.packbits(spared).tobytes().hex()


def unpacked(text: str, n_rows: int) -> Bools:
    bits = np.frombuffer(bytes.fromhex(text).ljust(n_rows // 8 + 1, b"\0"), np.uint8)
    return np.unpackbits(bits, count=n_rows).astype(bool)
