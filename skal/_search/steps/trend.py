"""A step on a global quadratic fit, for an objective with many shallow local minima."""

from dataclasses import dataclass, replace

import numpy as np

from skal._gp.polynomials import Polynomial, separable_fit
from skal._search.solvers.trust_region import TrustRegionProblem
from skal._search.spline_model import thinned
from skal._search.step import Proposal, Step, Turn
from skal._surrogates.surrogates import Surrogates

_RADIUS, _BACKOFF = 0.3, 0.3
_SPACING = 0.05  # Runs this near count once, so that a cluster does not dominate the fit.
# The largest share of the objective's variance that the fit may leave unexplained.
_MAX_RESIDUAL = 0.25
_MIN_NUGGET, _SHORT_LENGTH_SCALE = (
    0.01,
    0.08,
)  # A nugget's σ above this, or length scales below that, show roughness.


@dataclass
class QuadraticTrend(Step):
    """Solve the trust-region subproblem with a least-squares quadratic as the objective."""

    name, kind = "trend", "local"
    why = "follows the objective's broad trend"

    next_turn: int = 0
    interval: int = 4

    def is_due(self, turn: Turn) -> bool:
        state = turn.state
        if turn.number < self.next_turn or not (state.local_misses or state.converged):
            return False
        # A Gaussian process fits oscillations either by its nugget or by short length scales.
        objective = turn.iterate.surrogates.objective
        scale = np.median(objective.posterior.length_scales(turn.iterate.x_best))
        is_noisy = objective.posterior.noise_std > _MIN_NUGGET * objective.scale
        return bool(is_noisy or scale < _SHORT_LENGTH_SCALE * turn.region.n_dims**0.5)

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = self._solve(turn)
        self.interval += 1 if proposal else 3
        self.next_turn = turn.number + self.interval
        return proposal

    def _solve(self, turn: Turn) -> Proposal | None:
        surrogates, incumbent = turn.iterate.surrogates, turn.iterate.incumbent
        if (trend := _trend(surrogates)) is None:
            return None
        smoothed = replace(surrogates, objective=replace(surrogates.objective, posterior=trend))
        problem = TrustRegionProblem.around_run(smoothed, turn.region, incumbent, _RADIUS, _BACKOFF)
        return turn.first_new(problem.solve().x)


def _trend(surrogates: Surrogates) -> Polynomial | None:
    runs = thinned(surrogates.X, np.flatnonzero(surrogates.usable), _SPACING)
    f = surrogates.objective.posterior.warp.inverse(surrogates.objective.values[runs])
    trend, residual = separable_fit(surrogates.X[runs], f)
    return trend if residual < _MAX_RESIDUAL else None
