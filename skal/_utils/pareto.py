"""Dominance and hypervolume. Each row of F, of shape (n, q), holds a run's objectives, minimised.

moocore is imported on first use, so that work on one objective never waits for it.
"""

import numpy as np

from skal._utils.sentinels import sentinels
from skal._utils.types import Bools, Floats

# Shortfalls that agree to this many digits are tied, so that no choice hangs on rounding.
_DIGITS = 9
# A lesser reading may be a true one, like the price of a rare reagent, however far it stands out.
_LEAST_LEFT_OFF = 1e9


def non_dominated(F: Floats) -> Bools:
    """Mark the finite rows that no other row beats. Equal rows do not beat each other."""
    import moocore

    marks: Bools = np.asarray(np.isfinite(F).all(axis=1))
    if marks.any():
        marks[marks] = moocore.is_nondominated(F[marks], keep_weakly=True)
    return marks


def on_front(F: Floats) -> Bools:
    """Mark the rows to report. A reading like 1e20 is no trade-off, however good the others are."""
    vast = F >= _LEAST_LEFT_OFF
    measured = non_dominated(np.where(vast & sentinels(F, vast), np.nan, F))
    return measured if measured.any() else non_dominated(F)


def hypervolume(F: Floats, reference: Floats) -> float:
    """Measure what the finite rows dominate, up to the reference point."""
    import moocore

    inside = F[np.all(np.isfinite(F) & (reference > F), axis=1)]
    return float(moocore.hypervolume(inside, ref=reference)) if len(inside) else 0.0


def balanced(F: Floats) -> int:
    """Find the row of the front whose largest shortfall is least. Some row must be finite.

    An objective's shortfall runs from 0 at its best value on the front to 1 at its worst. Ties go
    to the least sum of shortfalls, and then to the first row.
    """
    rows = np.flatnonzero(on_front(F))
    lags = F[rows] - F[rows].min(axis=0)
    shortfalls = lags / np.where(lags.any(axis=0), lags.max(axis=0), 1.0)
    keys = np.round([shortfalls.sum(axis=1), shortfalls.max(axis=1)], _DIGITS)
    return int(rows[np.lexsort(keys)[0]])
