"""The history as the search sees it: arrays, with no names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skal._utils.types import Bools, Floats, Plain


@dataclass(frozen=True)
class Observations:
    """The n runs told so far, in the order first told, and the p runs still pending.

    Attributes
    ----------
    X : ndarray of shape (n, d)
        Settings on the unit cube. Earlier data may lie outside it.
    f : ndarray of shape (n,)
        The objective, to be minimised; NaN where it is not known.
    Y : ndarray of shape (n, k)
        The constrained outputs; NaN where not measured or not finite.
    lower, upper : ndarray of shape (k,)
        The limits on `Y`; infinite where a side is free.
    failed : ndarray of shape (n,)
        Whether the run failed.
    eligible : ndarray of shape (n,)
        Whether the setting is within the bounds and the known constraints.
    valid : ndarray of shape (n,)
        Whether the run is complete, eligible and within all limits.
    steps : sequence of dict
        What the search noted when it proposed each run; empty for runs it did not propose.
    pending : ndarray of shape (p, d)
        Settings that were asked and not yet told.
    pending_steps : sequence of dict
        The search's notes on those.
    """

    X: Floats
    f: Floats
    Y: Floats
    lower: Floats
    upper: Floats
    failed: Bools
    eligible: Bools
    valid: Bools
    steps: Sequence[Plain]
    pending: Floats
    pending_steps: Sequence[Plain]

    @property
    def complete(self) -> Bools:
        """Whether each run has a value for the objective and for every output."""
        return np.asarray(~np.isnan(self.f) & ~np.isnan(self.Y).any(axis=1))
