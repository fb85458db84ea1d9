"""Passing over the objective's ripples."""

from dataclasses import dataclass, replace

import numpy as np

from skal._search.local_problem import LocalProblem
from skal._search.neighbourhood import spread_out
from skal._search.steps.base import Step
from skal._search.surrogates import Surrogates
from skal._search.turn import Proposal, Turn
from skal.models._polynomials import Polynomial, broad_fit

_RADIUS, _CAUTION = 0.3, 0.3
_SPACING = 0.05  # Runs this near lie in one ripple, and count once.
# The share of the objective's variance that the ripples may have.
_RIPPLES = (1e-8, 0.25)


@dataclass
class Trend(Step):
    """Take a long local step on a quadratic fitted to the whole objective, ever more seldom."""

    name = "trend"
    why = "follows the objective's broad trend"

    next_turn: int = 0
    interval: int = 4

    def is_due(self, turn: Turn) -> bool:
        outlook = turn.outlook
        return turn.number >= self.next_turn and bool(outlook.local_misses or outlook.is_spent)

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = self._follow(turn)
        self.interval += 1 if proposal else 3
        self.next_turn = turn.number + self.interval
        return proposal

    def _follow(self, turn: Turn) -> Proposal | None:
        surrogates, incumbent = turn.situation.surrogates, turn.situation.incumbent
        if surrogates.objective_is_known or (trend := _trend(surrogates)) is None:
            return None
        smoothed = replace(surrogates, objective=replace(surrogates.objective, posterior=trend))
        problem = LocalProblem.round_run(smoothed, turn.region, incumbent, _RADIUS, _CAUTION)
        return turn.first_new(problem.solve().x)


def _trend(surrogates: Surrogates) -> Polynomial | None:
    runs = spread_out(surrogates.X, np.flatnonzero(surrogates.usable), _SPACING)
    f = surrogates.objective.posterior.warp.inverse(surrogates.objective.values[runs])
    trend, left = broad_fit(surrogates.X[runs], f)
    return trend if _RIPPLES[0] < left < _RIPPLES[1] else None
