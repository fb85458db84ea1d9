"""Passing over the objective's ripples."""

from dataclasses import dataclass, replace

from skal._search.local_problem import LocalProblem
from skal._search.outputs import KnownFunction
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn
from skal.models._warps import Warp

_RADIUS = 0.25


@dataclass
class Trend(Step):
    """Take a long local step on the objective's trend alone, ever more seldom."""

    name = "trend"
    why = "follows the objective's broad trend"

    next_turn: int = 0
    interval: int = 4

    def is_due(self, turn: Turn) -> bool:
        outlook = turn.outlook
        return turn.number >= self.next_turn and bool(outlook.local_misses or outlook.is_spent)

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = self._follow(turn)
        self.interval = 2 * self.interval if proposal is None else self.interval + 1
        self.next_turn = turn.number + self.interval
        return proposal

    def _follow(self, turn: Turn) -> Proposal | None:
        surrogates, incumbent = turn.situation.surrogates, turn.situation.incumbent
        if (trend := surrogates.objective.posterior.trend()) is None:
            return None
        smoothed = replace(surrogates.objective, posterior=KnownFunction(trend, Warp()))
        surrogates = replace(surrogates, objective=smoothed)
        problem = LocalProblem.round_run(surrogates, turn.region, incumbent, _RADIUS, 1.0)
        return turn.first_new(problem.solve().x)
