"""Coordinate search, for when there are too few runs to learn the effect of each variable."""

from dataclasses import dataclass

import numpy as np

from skal._search.step import Feedback, Proposal, Step, Turn
from skal._surrogates.sparsity import MAX_DENSITY, MOVED_FROM

_MANY_VARIABLES = 16
_SHARES = (0.15, 0.8)
_MIN_MOVE = 0.02
_DECAY = 0.9
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Coordinate(Step):
    """Move one variable of the incumbent, with a probability that grows with this step's gains."""

    name, kind = "coordinate", "explore"
    why = "changes one variable of the best run"

    moves: int = 0
    own_gain: float = 0.0  # Exponential moving averages.
    other_gain: float = 0.0
    unmoved: float = 0.0  # The share of the constraints that a move leaves as they were.

    def is_due(self, turn: Turn) -> bool:
        if (d := np.count_nonzero(turn.variables)) <= _MANY_VARIABLES:
            return False
        least = _SHARES[0] / (1 + self.moves // d)
        if self.unmoved > MAX_DENSITY:
            # One sweep gives the sparsity pattern, and the sparse models then do better.
            return bool(self.moves < d or turn.rng.random() < least / 2)
        total = self.own_gain + self.other_gain
        share = self.own_gain / total if total else 0.5
        return bool(turn.rng.random() < np.clip(share, least, _SHARES[1]))

    def propose(self, turn: Turn) -> Proposal | None:
        region = turn.region
        columns = np.flatnonzero(turn.variables)
        sweep, position = divmod(self.moves, len(columns))
        self.moves += 1
        x, column = turn.iterate.x_best.copy(), columns[position]
        if region.continuous[column] or region.stepped[column]:
            # Over the sweeps, a variable's values form a low-discrepancy sequence.
            value = (sweep * _GOLDEN + position * 2**0.5 + 0.5) % 1
            x[column] = value if abs(value - x[column]) > _MIN_MOVE else (value + 0.5) % 1
        else:
            x[next(group for group in region.categorical if column in group)] = 0.0
            x[column] = 1.0
        proposal, origin = turn.first_new(x), turn.iterate.row_of(turn.iterate.incumbent)
        return proposal and Proposal(proposal.u, {MOVED_FROM: origin})

    def review(self, feedback: Feedback) -> None:
        self.own_gain += (1 - _DECAY) * (_gain(feedback) - self.own_gain)
        origin = feedback.iterate.run_of(feedback.notes.get(MOVED_FROM))
        if origin is not None and (c := feedback.iterate.surrogates.c).size:
            self.unmoved = (self.unmoved + float(np.mean(c[feedback.run] == c[origin]))) / 2

    def observe(self, feedback: Feedback) -> None:
        self.other_gain += (1 - _DECAY) * (_gain(feedback) - self.other_gain)


def _gain(feedback: Feedback) -> float:
    """Give a run's improvement on all earlier ones: in f once one is valid, and else in merit."""
    surrogates, run = feedback.iterate.surrogates, feedback.run
    has_valid = surrogates.valid[:run].any()
    merits = (
        np.where(surrogates.valid, surrogates.f, np.inf) if has_valid else feedback.iterate.merits
    )
    earlier = merits[:run].min(initial=np.inf)
    return float(earlier - merits[run]) if merits[run] < earlier < np.inf else 0.0
