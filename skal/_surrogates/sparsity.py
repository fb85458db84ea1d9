"""Finding which variables each output depends on, from runs that moved one variable.

In a large design, most limits concern a few variables. Once that is known, their models need
runs and time in proportion to those few.
"""

import numpy as np

from skal._problem.observations import Observations
from skal._utils.types import Bools

#: The key, in a run's notes, of the row that it differs from in one variable.
MOVED_FROM = "moved from"
MOST_SHARE = 0.5  # An output that depends on more of the variables is modelled on them all.


def dependence(data: Observations) -> Bools | None:
    """Mark the (q + k, d) variables that may act on each column, once all have been moved."""
    pairs = [
        (row, notes[MOVED_FROM]) for row, notes in enumerate(data.steps) if MOVED_FROM in notes
    ]
    if not pairs or len(pairs) < np.count_nonzero(varied := np.ptp(data.X, axis=0) > 0):
        return None
    # Any two runs bear true witness, so it is no harm if the rows have since been renumbered.
    runs, origins = np.minimum(pairs, len(data.X) - 1).T
    Y, moved = np.hstack([data.F, data.Y]), data.X[runs] != data.X[origins]
    moved &= moved.sum(axis=1, keepdims=True) == 1
    change = np.abs(Y[runs] - Y[origins]).T
    return np.asarray(varied & (((change > 0) @ moved) | ~((change == 0) @ moved)))
