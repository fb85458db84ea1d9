"""The global step for several objectives: the acquisition, on the distance to the front."""

import numpy as np

from skal._search.front import Gain
from skal._search.ranking import Ranker
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn
from skal.acquisition import SlackImprovement
from skal.sampling import MixtureSampler

_TURNS = 3  # One turn in so many is offered to the step.
# It is given the benefit of this much more doubt, as it may open another piece of the front.
_OPTIMISM = 3.0


class PaperFrontGlobal(Step):
    """Take the acquisition's best candidate. The sampler's best run is any run of the front."""

    name = "front-global"
    why = "may reach beyond the front"

    def propose(self, turn: Turn) -> Proposal | None:
        surrogates = turn.situation.surrogates
        runs = np.flatnonzero(surrogates.valid & surrogates.usable & (surrogates.f <= 0))
        run = int(turn.rng.choice(runs)) if len(runs) else turn.situation.incumbent
        # Pending runs are no rivals: they are taken to be on the front already.
        ranker = Ranker.to_beat(turn, run, rivals=turn.taken.pending[:0])
        ranking = ranker.ranking(sharpen=turn.strategies.refine)
        turn.outlook.inner_loop_ended |= ranking.ends_inner_loop
        u = turn.taken.first_new(ranking.X, ranker.spacing)
        return None if u is None else Proposal(u)


class FrontGlobal(PaperFrontGlobal):
    """The same, in a share of the turns that falls as the models grow sure."""

    def is_due(self, turn: Turn) -> bool:
        return turn.number % _TURNS == 0

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = super().propose(turn)
        if proposal is None or _has_own_strategy(turn):
            return proposal
        (log_gain,) = Gain.at(turn).looking_far(turn, _OPTIMISM).log(proposal.u[None])
        return proposal if np.exp(log_gain) > turn.outlook.local_gain else None


def _has_own_strategy(turn: Turn) -> bool:
    """Say whether the user has chosen the acquisition or sampler, for reasons no gain shows."""
    chosen = type(turn.strategies.acquisition), type(turn.strategies.sampler)
    return chosen != (SlackImprovement, MixtureSampler)
