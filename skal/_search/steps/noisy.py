"""The local and the global step, where one reading proves little."""

import numpy as np

from skal._search.steps.global_ import Global
from skal._search.steps.local import Local, local_problem, local_proposal
from skal._search.turn import Outcome, Proposal, Turn

_RADIUS, _CAUTION = 0.1, 2.0


class NoisyLocal(Local):
    """A step of fixed size, every other turn. Repeats near the optimum sharpen the answer."""

    def review(self, outcome: Outcome) -> None:
        """One reading cannot judge a step."""

    def _take(self, turn: Turn) -> Proposal | None:
        self.wait = 1
        problem = local_problem(turn, _RADIUS, _CAUTION)
        return local_proposal(turn, problem, problem.solve(), least_gain=-np.inf)


class NoisyGlobal(Global):
    """Always away from the incumbent, since every other turn is a local step already."""

    def _leaves_basin(self, turn: Turn) -> bool:
        return True
