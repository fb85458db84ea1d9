"""The history as arrays on the unit cube: the search's input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from skal._problem.derived import Derived
from skal._utils.types import Bools, Floats, Indices, Plain


@dataclass(frozen=True)
class Observations:
    """The n runs with results, in the order in which those came, and the p runs still pending.

    There are q objectives, k limits and r measured outputs. Runs that the user has excluded are
    absent.

    Attributes
    ----------
    X : ndarray of shape (n, d)
        Settings on the unit cube. Earlier data may lie outside it.
    F : ndarray of shape (n, q)
        The objectives, to be minimised; NaN where they are not known.
    Y : ndarray of shape (n, k)
        The constrained outputs; NaN where not measured or not finite.
    sides : ndarray of shape (n, q + k)
        The censoring of `F` and `Y`: -1 if the true value is at most the number, +1 if it is at
        least the number, and 0 if it is not censored.
    errors : ndarray of shape (n, q + k)
        Their standard errors; 0 where none was told.
    M, M_sides, M_errors : ndarray of shape (n, r)
        The same of the measured outputs, in the order of `output_names` and the user's sign.
    derived : mapping of int to Derived
        The columns of `F` and `Y` that are formulas of `M`.
    asked : ndarray of shape (n, d)
        The setting that was asked for each run; NaN if it was not asked.
    lower, upper : ndarray of shape (k,)
        The limits on `Y`; infinite on a side with no limit.
    failed : ndarray of shape (n,)
        Whether the run failed.
    in_domain : ndarray of shape (n,)
        Whether the setting is within the bounds and the known constraints.
    valid : ndarray of shape (n,)
        Whether the run is complete, in the domain and proven to be within all limits, with no
        objective censored on its unfavourable side.
    steps : sequence of dict
        The search's metadata on each run; empty for runs that it did not propose.
    pending : ndarray of shape (p, d)
        Settings that were asked and not yet told.
    pending_steps : sequence of dict
        The search's metadata on those.
    blocks : ndarray of shape (n,), or None
        The number of each run's experimental block, such as its day. Runs in one block share an
        offset.
    ranges, M_ranges : ndarray of shape (q + k, 2) and (r, 2), or None
        The least and greatest true value of each column of `F` and `Y`, and of `M`.
    """

    X: Floats
    F: Floats
    Y: Floats
    sides: Floats
    errors: Floats
    M: Floats
    M_sides: Floats
    M_errors: Floats
    derived: Mapping[int, Derived]
    asked: Floats
    lower: Floats
    upper: Floats
    failed: Bools
    in_domain: Bools
    valid: Bools
    steps: Sequence[Plain]
    pending: Floats
    pending_steps: Sequence[Plain]
    blocks: Indices | None = None
    ranges: Floats | None = None
    M_ranges: Floats | None = None

    @property
    def f(self) -> Floats:
        """The first objective."""
        return self.F[:, 0]

    @property
    def complete(self) -> Bools:
        """Whether each run has a value for every objective and for every output."""
        return np.asarray(~np.isnan(self.F).any(axis=1) & ~np.isnan(self.Y).any(axis=1))
