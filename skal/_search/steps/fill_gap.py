"""Leaving the models aside while they lead to no valid run."""

from skal._search.design import space_filling_point
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn

_PATIENCE = 4
_NEAR_MISS = 0.02  # A run this near to valid is a lead worth following.
_OUTDONE = 2


class FillGap(Step):
    """Take a point far from all runs, every other turn, while none is valid or comes nearer."""

    name, kind = "fill-gap", "explore"
    why = "far from all runs, as none is valid yet"

    def is_due(self, turn: Turn) -> bool:
        surrogates = turn.situation.surrogates
        if surrogates.valid.any() or turn.number % 2 or len(surrogates.X) <= _PATIENCE:
            return False
        violations = surrogates.c.clip(0).sum(axis=1)
        # Where even the luckiest random point is far worse than the best run, more are no help.
        if violations[: turn.region.n_dims + 1].min() > _OUTDONE * violations.min():
            return False
        latest, earlier = violations[-_PATIENCE:].min(), violations[:-_PATIENCE].min()
        return bool(earlier > _NEAR_MISS and latest > 0.9 * earlier)

    def propose(self, turn: Turn) -> Proposal | None:
        u = space_filling_point(turn.region, turn.taken, turn.rng)
        return None if u is None else Proposal(u)
