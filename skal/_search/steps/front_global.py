"""The global step for several objectives: the acquisition, on the distance to the front."""

import numpy as np

from skal._search.front import HypervolumeGain
from skal._search.solvers.ranking import Ranker
from skal._search.step import Proposal, Step, Turn

# The step's EHVI is taken with σ times this, as it may find another piece of the front.
_STD_FACTOR = 3.0


class PaperFrontGlobal(Step):
    """Take the acquisition's best candidate. The sampler's best run is any run of the front."""

    name, kind = "front-global", "global"
    why = "may reach beyond the front"

    def propose(self, turn: Turn) -> Proposal | None:
        surrogates = turn.iterate.surrogates
        runs = np.flatnonzero(surrogates.valid & surrogates.usable & (surrogates.f <= 0))
        run = int(turn.rng.choice(runs)) if len(runs) else turn.iterate.incumbent
        # Pending runs do not lower y_min: they are fantasised onto the front.
        ranker = Ranker.improving_on(turn, run, rivals=turn.gate.pending[:0])
        ranking = ranker.ranking(local_search=turn.strategies.refine)
        turn.state.inner_loop_ended |= ranking.ends_inner_loop
        u = turn.gate.first_new(ranking.X, ranker.spacing)
        return None if u is None else Proposal(u)


class FrontGlobal(PaperFrontGlobal):
    """The same, but it proposes nothing if the last local step had a larger EHVI."""

    def propose(self, turn: Turn) -> Proposal | None:
        proposal = super().propose(turn)
        if proposal is None or not turn.strategies.may_defer:
            return proposal
        (log_gain,) = (
            HypervolumeGain.at(turn).with_far_reference(turn, _STD_FACTOR).log(proposal.u[None])
        )
        return proposal if np.exp(log_gain) > turn.state.local_gain else None
