"""Coordinate search, for when a model holds too few runs to learn how each variable acts."""

from dataclasses import dataclass

import numpy as np

from skal._search.steps.base import Step
from skal._search.turn import Outcome, Proposal, Turn
from skal._surrogates.sparsity import MAX_DENSITY, MOVED_FROM

_MANY_VARIABLES = 16
_SHARES = (0.15, 0.8)
_LEAST_MOVE = 0.02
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
    unmoved: float = 0.0  # The share of the constraints that a move leaves as they were.

    def is_due(self, turn: Turn) -> bool:
        if (d := np.count_nonzero(turn.region.lower < turn.region.upper)) <= _MANY_VARIABLES:
            return False
        least = _SHARES[0] / (1 + self.moves // d)
        if self.unmoved > MAX_DENSITY:
            # One sweep shows which variables act on which outputs, and the models then do better.
            return bool(self.moves < d or turn.rng.random() < least / 2)
        total = self.own_gain + self.other_gain
        share = self.own_gain / total if total else 0.5
        return bool(turn.rng.random() < np.clip(share, least, _SHARES[1]))

    def propose(self, turn: Turn) -> Proposal | None:
        region = turn.region
        columns = np.flatnonzero(region.lower < region.upper)
        sweep, place = divmod(self.moves, len(columns))
        self.moves += 1
        x, column = turn.situation.x_best.copy(), columns[place]
        if region.continuous[column] or region.stepped[column]:
            # Over the sweeps, a variable's values spread evenly.
            value = (sweep * _GOLDEN + place * 2**0.5 + 0.5) % 1
            x[column] = value if abs(value - x[column]) > _LEAST_MOVE else (value + 0.5) % 1
        else:
            x[next(group for group in region.categorical if column in group)] = 0.0
            x[column] = 1.0
        proposal, origin = turn.first_new(x), turn.situation.row_of(turn.situation.incumbent)
        return proposal and Proposal(proposal.u, {MOVED_FROM: origin})

    def review(self, outcome: Outcome) -> None:
        self.own_gain += (1 - _FADING) * (_gain(outcome) - self.own_gain)
        origin = outcome.situation.run_of(outcome.notes.get(MOVED_FROM))
        if origin is not None and (c := outcome.situation.surrogates.c).size:
            self.unmoved = (self.unmoved + float(np.mean(c[outcome.run] == c[origin]))) / 2

    def observe(self, outcome: Outcome) -> None:
        self.other_gain += (1 - _FADING) * (_gain(outcome) - self.other_gain)


def _gain(outcome: Outcome) -> float:
    surrogates, run = outcome.situation.surrogates, outcome.run
    has_valid = surrogates.valid[:run].any()
    merits = (
        np.where(surrogates.valid, surrogates.f, np.inf) if has_valid else outcome.situation.merits
    )
    earlier = merits[:run].min(initial=np.inf)
    return float(earlier - merits[run]) if merits[run] < earlier < np.inf else 0.0
