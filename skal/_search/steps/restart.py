"""Looking into other basins once the best one is spent.

Over the whole region, EI rarely leaves a deep basin: nothing else comes near its value. A restart
begins at the best valid run that has no better one nearby, and need only improve on that run.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from skal._search.ranking import Ranker
from skal._search.situation import Situation
from skal._search.steps.base import Step
from skal._search.turn import Outcome, Proposal, Turn

_RADIUS, _CONTRACTION = 0.25, 0.9
_APART = 0.2  # Runs this far apart, as a share of the cube's diagonal, may be in different basins.
_USEFUL_SHARE = 0.02  # A step must close this much of its start's lag behind the incumbent.
_MOST_MISSES, _MOST_ABANDONED = 6, 200
_TURNS = 6  # One turn in so many is passed on.


@dataclass
class Restart(Step):
    """Take a global step in a trust region round the best run of another basin."""

    name = "restart"
    why = "looks for another optimum, away from the best run"

    misses: int = 0
    abandoned: list[int] = field(default_factory=list)  # Rows not to start from again.

    def is_due(self, turn: Turn) -> bool:
        surrogates = turn.situation.surrogates
        return turn.outlook.is_spent and not surrogates.objective_is_known and surrogates.exact

    def propose(self, turn: Turn) -> Proposal | None:
        situation = turn.situation
        if turn.number % _TURNS == 0 or (start := self._start(turn)) is None:
            return None
        ranker = Ranker.to_beat(turn, start, rivals=turn.taken.pending[:0])
        ranker = ranker.within(_RADIUS * _CONTRACTION**self.misses)
        u = turn.taken.first_new(ranker.ranking(sharpen=True).X, ranker.spacing)
        if u is None or ranker.predicted_gain(u) <= _USEFUL_SHARE / 10 * _lag(situation, start):
            self._abandon(situation, start)
            return None
        return Proposal(u, {"from": situation.row_of(start)})

    def review(self, outcome: Outcome) -> None:
        """Move on from a start once it is outdone, or once the steps from it keep missing."""
        situation, _, run, origin, _ = outcome
        if origin is None:
            return
        gain = situation.merits[origin] - situation.merits[run]
        self.misses = 0 if gain > _USEFUL_SHARE * _lag(situation, origin) else self.misses + 1
        if self.misses >= _MOST_MISSES:
            self._abandon(situation, origin, run)
        elif gain > 0:
            self.abandoned.append(situation.row_of(origin))

    def _start(self, turn: Turn) -> int | None:
        situation = turn.situation
        surrogates, merits = situation.surrogates, situation.merits
        near = cdist(surrogates.X, surrogates.X) < _APART * np.sqrt(turn.region.n_dims)
        outdone = (near & (merits < merits[:, None])).any(axis=1)
        is_open = surrogates.valid & surrogates.usable & ~np.isin(surrogates.rows, self.abandoned)
        closed = outdone | ~is_open
        closed[situation.incumbent] = True
        return None if closed.all() else int(np.argmin(np.where(closed, np.inf, merits)))

    def _abandon(self, situation: Situation, *runs: int) -> None:
        self.abandoned = [*self.abandoned, *map(situation.row_of, runs)][-_MOST_ABANDONED:]
        self.misses = 0


def _lag(situation: Situation, run: int) -> float:
    return float(situation.merits[run] - situation.merits[situation.incumbent])
