"""The global step: the sampler's candidate with the highest acquisition value."""

from dataclasses import replace

from skal._search.solvers.ranking import Ranker
from skal._search.step import Proposal, Step, Turn

_BASIN_RADIUS = 0.05


class PaperGlobal(Step):
    """One iteration of the paper's inner loop (§4.1)."""

    name = kind = "global"

    def propose(self, turn: Turn) -> Proposal | None:
        ranking = Ranker.improving_on(turn, turn.iterate.incumbent, turn.gate.pending).ranking()
        turn.state.inner_loop_ended |= ranking.ends_inner_loop
        u = turn.gate.first_new(ranking.X)
        return None if u is None else Proposal(u)


class Global(Step):
    """The same with a local search, and outside the incumbent's basin once that has converged."""

    name = kind = "global"

    def propose(self, turn: Turn) -> Proposal | None:
        ranker = Ranker.improving_on(turn, turn.iterate.incumbent, turn.gate.pending)
        if self._leaves_basin(turn):
            ranker = replace(ranker, exclusion=_BASIN_RADIUS)
        ranking = ranker.ranking(local_search=True)
        turn.state.inner_loop_ended |= ranking.ends_inner_loop
        if (u := turn.gate.first_new(ranking.X, ranker.spacing)) is None:
            return None
        turn.state.global_gain = ranker.predicted_gain(u)
        return Proposal(u)

    def _leaves_basin(self, turn: Turn) -> bool:
        return turn.state.converged and turn.iterate.surrogates.exact
