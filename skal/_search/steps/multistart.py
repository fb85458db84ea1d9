"""Multistart on the surrogates, to find feasible components too small for random candidates."""

from dataclasses import dataclass, field

import numpy as np

from skal._search.iterate import Iterate
from skal._search.solvers.trust_region import TrustRegionProblem
from skal._search.step import Proposal, Step, Turn

_RADII = (0.2, 0.6)  # In turn.
_MIN_DISTANCE = 0.01  # Points nearer to the incumbent than this are left to the local step.
_MIN_GAIN = 1e-4
_MAX_TRIED = 50


@dataclass
class Multistart(Step):
    """Solve the trust-region subproblem from a distant run of low objective and low violation."""

    name, kind = "leap", "local"  # The name is that of released files.
    why = "may be valid and better, away from the best run"

    tried: list[int] = field(default_factory=list)  # Rows that have been started from.
    next_turn: int = 0
    interval: int = 0  # It grows with each start that gives no point.

    def is_due(self, turn: Turn) -> bool:
        surrogates = turn.iterate.surrogates
        applies = bool(surrogates.outputs) and turn.state.local_converged
        return applies and turn.number >= self.next_turn

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = self._solve(turn)
        self.interval += proposal is None
        self.next_turn = turn.number + (2 if proposal else self.interval)
        return proposal

    def _solve(self, turn: Turn) -> Proposal | None:
        iterate, surrogates = turn.iterate, turn.iterate.surrogates
        if (start := self._start(iterate)) is None:
            return None
        self.tried = [*self.tried, iterate.row_of(start)][-_MAX_TRIED:]
        radius = _RADII[self.interval % len(_RADII)]
        solution = TrustRegionProblem.around_run(
            surrogates, turn.region, start, radius, 0.0
        ).solve()
        gain = surrogates.f[surrogates.valid].min(initial=np.inf) - solution.f
        is_apart = np.abs(solution.x - iterate.x_best).max() > _MIN_DISTANCE
        if not (solution.is_valid and is_apart and gain > _MIN_GAIN):
            return None
        return turn.first_new(solution.x, _MIN_DISTANCE / 100)

    def _start(self, iterate: Iterate) -> int | None:
        """Pick the untried run with the least regret per distance from the incumbent."""
        surrogates = iterate.surrogates
        X, f = surrogates.X, surrogates.f
        distances = np.abs(X - iterate.x_best).max(axis=1)
        excluded = (
            ~surrogates.usable | (distances < _MIN_DISTANCE) | np.isin(surrogates.rows, self.tried)
        )
        regrets = np.maximum(f - f[iterate.incumbent], 0.0) + surrogates.c.clip(0).sum(axis=1)
        scores = np.where(excluded, np.inf, regrets / np.maximum(distances, _MIN_DISTANCE))
        return None if excluded.all() else int(np.argmin(scores))
