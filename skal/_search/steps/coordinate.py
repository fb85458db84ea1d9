"""Coordinate search, for when a model holds too few runs to learn how each variable acts."""

from dataclasses import dataclass

import numpy as np

from skal._search.steps.base import Step
from skal._search.turn import Outcome, Proposal, Turn

_MANY_VARIABLES = 16
_SHARES = (0.15, 0.8)
_FADING = 0.9
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Coordinate(Step):
    """Move one variable of the incumbent, in a share of the turns that follows what this gains."""

    name = "coordinate"
    why = "changes one variable of the best run"

    moves: int = 0
    own_gain: float = 0.0  # Fading averages.
    other_gain: float = 0.0

    def is_due(self, turn: Turn) -> bool:
        if np.count_nonzero(turn.region.lower < turn.region.upper) <= _MANY_VARIABLES:
            return False
        total = self.own_gain + self.other_gain
        return bool(turn.rng.random() < np.clip(self.own_gain / total if total else 0.5, *_SHARES))

    def propose(self, turn: Turn) -> Proposal | None:
        region = turn.region
        columns = np.flatnonzero(region.lower < region.upper)
        sweep, place = divmod(self.moves, len(columns))
        self.moves += 1
        x, column = turn.situation.x_best.copy(), columns[place]
        if region.continuous[column] or region.stepped[column]:
            # Over the sweeps, a variable's values spread evenly.
            x[column] = (sweep * _GOLDEN + place * 2**0.5 + 0.5) % 1
        else:
            x[next(group for group in region.categorical if column in group)] = 0.0
            x[column] = 1.0
        return turn.first_new(x)

    def review(self, outcome: Outcome) -> None:
        self.own_gain += (1 - _FADING) * (_gain(outcome) - self.own_gain)

    def observe(self, outcome: Outcome) -> None:
        self.other_gain += (1 - _FADING) * (_gain(outcome) - self.other_gain)


def _gain(outcome: Outcome) -> float:
    merits, run = outcome.situation.merits, outcome.run
    earlier = merits[:run].min(initial=np.inf)
    return float(earlier - merits[run]) if merits[run] < earlier < np.inf else 0.0
