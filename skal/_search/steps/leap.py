"""Finding another part of the valid region, where it is too small for candidates to land in."""

from dataclasses import dataclass, field

import numpy as np

from skal._search.local_problem import LocalProblem
from skal._search.situation import Situation
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn

_RADII = (0.2, 0.6)  # In turn.
_APART = 0.01  # Nearer to the incumbent than this is the local step's ground.
_LEAST_GAIN = 1e-4
_MOST_TRIED = 50


@dataclass
class Leap(Step):
    """Solve the problem on the surrogates from a run elsewhere that is nearly good and valid."""

    name = "leap"
    why = "may be valid and better, away from the best run"

    tried: list[int] = field(default_factory=list)  # Rows that have been started from.
    next_turn: int = 0
    interval: int = 0  # It grows with each start that leads nowhere.

    def is_due(self, turn: Turn) -> bool:
        surrogates = turn.situation.surrogates
        is_open = bool(surrogates.outputs) and turn.outlook.is_polished
        return is_open and turn.number >= self.next_turn

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = self._leap(turn)
        self.interval += proposal is None
        self.next_turn = turn.number + (2 if proposal else self.interval)
        return proposal

    def _leap(self, turn: Turn) -> Proposal | None:
        situation, surrogates = turn.situation, turn.situation.surrogates
        if (start := self._start(situation)) is None:
            return None
        self.tried = [*self.tried, situation.row_of(start)][-_MOST_TRIED:]
        radius = _RADII[self.interval % len(_RADII)]
        solution = LocalProblem.round_run(surrogates, turn.region, start, radius, 0.0).solve()
        gain = surrogates.f[surrogates.valid].min(initial=np.inf) - solution.f
        is_apart = np.abs(solution.x - situation.x_best).max() > _APART
        if not (solution.is_valid and is_apart and gain > _LEAST_GAIN):
            return None
        u = turn.taken.first_new(turn.region.repair(solution.x[None], turn.rng), _APART / 100)
        return None if u is None else Proposal(u)

    def _start(self, situation: Situation) -> int | None:
        surrogates = situation.surrogates
        X, f = surrogates.X, surrogates.f
        distances = np.abs(X - situation.x_best).max(axis=1)
        closed = ~surrogates.usable | (distances < _APART) | np.isin(surrogates.rows, self.tried)
        lags = np.maximum(f - f[situation.incumbent], 0.0) + surrogates.c.clip(0).sum(axis=1)
        # Near the incumbent, a run is good for that reason alone.
        scores = np.where(closed, np.inf, lags / np.maximum(distances, _APART))
        return None if closed.all() else int(np.argmin(scores))
