"""The global step for several objectives."""

from dataclasses import dataclass

import numpy as np

from skal._search.front.gain import for_gain, log_gains
from skal._search.ranking import Ranker
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn

_TURNS, _MOST_TURNS = 4, 16
_PREMIUM = 4


class PaperFrontGlobal(Step):
    name = "front-global"
    why = "may reach beyond the front"

    def propose(self, turn: Turn) -> Proposal | None:
        situation = turn.situation
        surrogates = situation.surrogates
        on = np.flatnonzero(surrogates.valid & (surrogates.f <= 0))
        run = int(turn.rng.choice(on)) if len(on) else situation.incumbent
        ranker = Ranker.to_beat(turn, run, turn.taken.pending[:0])
        ranking = ranker.ranking(sharpen=turn.strategies.refine)
        turn.outlook.inner_loop_ended |= ranking.ends_inner_loop
        u = turn.taken.first_new(ranking.X, ranker.spacing)
        return None if u is None else Proposal(u)


@dataclass
class FrontGlobal(PaperFrontGlobal):
    def is_due(self, turn: Turn) -> bool:
        return turn.number % _TURNS == 0

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = super().propose(turn)
        if proposal is None:
            return None
        surrogates = for_gain(turn.situation.surrogates.believing(turn.taken.pending))
        gain = np.exp(log_gains(surrogates, proposal.u[None])[0])
        return (
            proposal
            if gain * _PREMIUM > turn.outlook.local_gain or turn.number % _MOST_TURNS == 0
            else None
        )
