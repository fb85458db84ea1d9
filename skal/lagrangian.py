"""The augmented Lagrangian (Eq. 3) and the updates of Algorithm 1."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from skal._utils.checks import check_choice
from skal._utils.types import Floats

__all__ = ["Lagrangian"]

Form: TypeAlias = Literal["max", "nomax", "nomax-binding", "slack"]


@dataclass(frozen=True)
class Lagrangian:
    """The multipliers and the penalty of one outer iteration.

    Parameters
    ----------
    multipliers : ndarray of shape (m,)
        λ, one for each constraint ``c <= 0``; never negative.
    penalty : float
        ρ. The smaller it is, the more a violation costs.

    Examples
    --------
    >>> import numpy as np
    >>> lagrangian = Lagrangian(np.array([1.0]), penalty=0.5)
    >>> float(lagrangian.value(3.0, np.array([2.0])))
    9.0
    >>> lagrangian.updated(np.array([2.0]))
    Lagrangian(multipliers=array([5.]), penalty=0.25)
    """

    multipliers: Floats
    penalty: float

    def value(self, f: Floats | float, c: Floats, form: Form = "max") -> Floats:
        """Evaluate the augmented Lagrangian.

        Parameters
        ----------
        f : float or ndarray of shape (...)
            Objective values.
        c : ndarray of shape (..., m)
            Constraint values.
        form : {"max", "nomax", "nomax-binding", "slack"}, default="max"
            Eq. 3; Eq. 3 without its max (§3.3); without it only where λ > 0; or with optimal
            slack variables, so that a constraint far inside its limit earns nothing more.

        Returns
        -------
        ndarray of shape (...)
        """
        if form == "slack":
            c = np.maximum(c, -self.multipliers * self.penalty)
        excess = c if form == "slack" else np.maximum(c, self.floors(form))
        squares: Floats = np.einsum("...j,...j->...", excess, excess)
        return f + c @ self.multipliers + squares / (2 * self.penalty)

    def floors(self, form: Form) -> Floats:
        """Give, for each constraint, 0 if the form keeps the max of Eq. 3 and −inf if not.

        Parameters
        ----------
        form : {"max", "nomax", "nomax-binding"}
            As in `value`.

        Returns
        -------
        ndarray of shape (m,)
        """
        check_choice("form", form, ["max", "nomax", "nomax-binding"])
        dropped = (form == "nomax") | ((form == "nomax-binding") & (self.multipliers > 0))
        return np.where(dropped, -np.inf, 0.0)

    def updated(self, c: Floats) -> "Lagrangian":
        """Take steps 3 and 4 of Algorithm 1.

        Parameters
        ----------
        c : ndarray of shape (m,)
            The constraint values at the solution of the subproblem.

        Returns
        -------
        Lagrangian
            That of the next outer iteration.
        """
        multipliers = np.maximum(0.0, self.multipliers + c / self.penalty)
        return Lagrangian(multipliers, self.penalty if np.all(c <= 0) else self.penalty / 2)
