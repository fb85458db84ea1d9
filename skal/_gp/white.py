"""The part of a result that belongs to its setting alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skal._gp.kernels import Derivatives, Kernel, Slopes, Solved
from skal._region import SAME
from skal._utils.types import Floats


@dataclass(frozen=True)
class White(Kernel):
    """k = white where two points are the same setting, and 0 elsewhere.

    To its neighbours this looks like noise, but it comes again when the run is repeated.
    """

    white: float

    @property
    def size(self) -> float:
        return 0.0  # The noise is to be told apart from this, not to follow it.

    def __call__(self, A: Floats, X: Floats) -> Floats:
        return np.asarray(self.white * (cdist(A, X, "sqeuclidean") <= SAME**2))

    def diagonal(self, A: Floats) -> float:
        return self.white

    def slopes(self, X: Floats) -> Callable[[Floats], Slopes]:
        return lambda x: Slopes(self(x[None], X)[0], np.zeros_like(X), self.white, 0.0)

    def gram(self, X: Floats) -> tuple[Floats, Callable[[Solved], Derivatives]]:
        K = self(X, X)
        return K, lambda solved: {
            "white": (np.array([np.vdot(solved.inverse, K)]), (K @ solved.alpha)[:, None])
        }
