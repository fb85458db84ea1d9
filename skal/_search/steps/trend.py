"""Passing over the objective's ripples."""

from dataclasses import dataclass, replace

import numpy as np

from skal._gp.polynomials import Polynomial, broad_fit
from skal._search.local_problem import LocalProblem
from skal._search.neighbourhood import spread_out
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn
from skal._surrogates.surrogates import Surrogates

_RADIUS, _CAUTION = 0.3, 0.3
_SPACING = 0.05  # Runs this near lie in one ripple, and count once.
# The share of the objective's variance that the ripples may have.
_MOST_RIPPLES = 0.25
_NOISE, _SHORT = 0.01, 0.08


@dataclass
class Trend(Step):
    """Take a long local step on a quadratic fitted to the whole objective, ever more seldom."""

    name = "trend"
    why = "follows the objective's broad trend"

    next_turn: int = 0
    interval: int = 4

    def is_due(self, turn: Turn) -> bool:
        outlook = turn.outlook
        if turn.number < self.next_turn or not (outlook.local_misses or outlook.is_spent):
            return False
        # A process takes ripples for noise, or else follows them with short length scales.
        objective = turn.situation.surrogates.objective
        scale = np.median(objective.posterior.length_scales(turn.situation.x_best))
        is_noisy = objective.posterior.noise_std > _NOISE * objective.scale
        return bool(is_noisy or scale < _SHORT * turn.region.n_dims**0.5)

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = self._follow(turn)
        self.interval += 1 if proposal else 3
        self.next_turn = turn.number + self.interval
        return proposal

    def _follow(self, turn: Turn) -> Proposal | None:
        surrogates, incumbent = turn.situation.surrogates, turn.situation.incumbent
        if (trend := _trend(surrogates)) is None:
            return None
        smoothed = replace(surrogates, objective=replace(surrogates.objective, posterior=trend))
        problem = LocalProblem.round_run(smoothed, turn.region, incumbent, _RADIUS, _CAUTION)
        return turn.first_new(problem.solve().x)


def _trend(surrogates: Surrogates) -> Polynomial | None:
    runs = spread_out(surrogates.X, np.flatnonzero(surrogates.usable), _SPACING)
    f = surrogates.objective.posterior.warp.inverse(surrogates.objective.values[runs])
    trend, left = broad_fit(surrogates.X[runs], f)
    return trend if left < _MOST_RIPPLES else None
