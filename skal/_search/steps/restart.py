"""Restarts in other basins, once the search has converged in the best one.

Over the whole region, EI rarely leaves a deep basin: nothing else comes near its value. A restart
begins at the best valid run that has no better one nearby, and need only improve on that run.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from skal._search.iterate import Iterate
from skal._search.solvers.ranking import Ranker
from skal._search.step import Feedback, Proposal, Step, Turn

_RADIUS, _CONTRACTION = 0.25, 0.9
_BASIN_DISTANCE = (
    0.2  # Runs this far apart, as a share of the cube's diagonal, may be in different basins.
)
_USEFUL_SHARE = 0.02  # A step must close this share of the gap from its start to the incumbent.
_MAX_MISSES, _MAX_ABANDONED = 6, 200


@dataclass
class Restart(Step):
    """Take a global step in a trust region round the best run of another basin."""

    name, kind = "restart", "global"
    why = "looks for another optimum, away from the best run"

    misses: int = 0  # Steps in a row without a useful improvement.
    abandoned: list[int] = field(default_factory=list)  # Rows not to start from again.

    def is_due(self, turn: Turn) -> bool:
        surrogates = turn.iterate.surrogates
        return turn.state.converged and not surrogates.objective_is_known and surrogates.exact

    def propose(self, turn: Turn) -> Proposal | None:
        iterate = turn.iterate
        if (start := self._start(turn)) is None:
            return None
        ranker = Ranker.improving_on(turn, start, rivals=turn.gate.pending[:0])
        ranker = ranker.within(_RADIUS * _CONTRACTION**self.misses)
        u = turn.gate.first_new(ranker.ranking(local_search=True).X, ranker.spacing)
        if u is None or ranker.predicted_gain(u) <= _USEFUL_SHARE / 10 * _regret(iterate, start):
            self._abandon(iterate, start)
            return None
        return Proposal(u, {"from": iterate.row_of(start)})

    def review(self, feedback: Feedback) -> None:
        """Abandon a start once a run improves on it, or once the steps from it keep failing to."""
        iterate, _, run, origin, _ = feedback
        if origin is None:
            return
        gain = iterate.merits[origin] - iterate.merits[run]
        self.misses = 0 if gain > _USEFUL_SHARE * _regret(iterate, origin) else self.misses + 1
        if self.misses >= _MAX_MISSES:
            self._abandon(iterate, origin, run)
        elif gain > 0:
            self.abandoned.append(iterate.row_of(origin))

    def _start(self, turn: Turn) -> int | None:
        iterate = turn.iterate
        surrogates, merits = iterate.surrogates, iterate.merits
        near = cdist(surrogates.X, surrogates.X) < _BASIN_DISTANCE * np.sqrt(turn.region.n_dims)
        has_better_neighbour = (near & (merits < merits[:, None])).any(axis=1)
        eligible = surrogates.valid & surrogates.usable & ~np.isin(surrogates.rows, self.abandoned)
        excluded = has_better_neighbour | ~eligible
        excluded[iterate.incumbent] = True
        return None if excluded.all() else int(np.argmin(np.where(excluded, np.inf, merits)))

    def _abandon(self, iterate: Iterate, *runs: int) -> None:
        self.abandoned = [*self.abandoned, *map(iterate.row_of, runs)][-_MAX_ABANDONED:]
        self.misses = 0


def _regret(iterate: Iterate, run: int) -> float:
    return float(iterate.merits[run] - iterate.merits[iterate.incumbent])
