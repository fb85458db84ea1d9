"""The sparsity pattern of the outputs' Jacobian, from one-at-a-time moves.

In a large problem, most limits depend on few variables. Once that is known, their models need
runs and time in proportion to those few.
"""

import numpy as np

from skal._problem.observations import Observations
from skal._utils.types import Bools

#: The key, in a run's notes, of the row that it differs from in one variable.
MOVED_FROM = "moved from"
#: An output that depends on a larger share of the variables is modelled on them all.
MAX_DENSITY = 0.5


def sparsity_pattern(data: Observations) -> Bools | None:
    """Give the (q + k, d) mask of possible dependence, or None until all variables have moved."""
    pairs = [
        (row, notes[MOVED_FROM]) for row, notes in enumerate(data.steps) if MOVED_FROM in notes
    ]
    if not pairs or len(pairs) < np.count_nonzero(varied := np.ptp(data.X, axis=0) > 0):
        return None
    # Any pair of runs is valid evidence, so it does no harm if rows have been renumbered.
    runs, origins = np.minimum(pairs, len(data.X) - 1).T
    Y, moved = np.hstack([data.F, data.Y]), data.X[runs] != data.X[origins]
    moved &= moved.sum(axis=1, keepdims=True) == 1
    change = np.abs(Y[runs] - Y[origins]).T
    return np.asarray(varied & (((change > 0) @ moved) | ~((change == 0) @ moved)))
