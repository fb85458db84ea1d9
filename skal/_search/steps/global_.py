"""The global step: the candidate that the acquisition likes best."""

from dataclasses import replace

from skal._search.ranking import Ranker
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn

_BASIN_RADIUS = 0.05


class PaperGlobal(Step):
    """One run of the paper's inner loop (§4.1)."""

    name = "global"

    def propose(self, turn: Turn) -> Proposal | None:
        ranking = Ranker.to_beat(turn, turn.situation.incumbent, turn.taken.pending).ranking()
        turn.outlook.inner_loop_ended |= ranking.ends_inner_loop
        u = turn.taken.first_new(ranking.X)
        return None if u is None else Proposal(u)


class Global(Step):
    """The same, with the best candidates sharpened and the last digits left to local steps."""

    name = "global"

    def propose(self, turn: Turn) -> Proposal | None:
        ranker = Ranker.to_beat(turn, turn.situation.incumbent, turn.taken.pending)
        if self._leaves_basin(turn):
            ranker = replace(ranker, keep_off=_BASIN_RADIUS)
        ranking = ranker.ranking(sharpen=True)
        turn.outlook.inner_loop_ended |= ranking.ends_inner_loop
        if (u := turn.taken.first_new(ranking.X, ranker.spacing)) is None:
            return None
        turn.outlook.global_gain = ranker.predicted_gain(u)
        return Proposal(u)

    def _leaves_basin(self, turn: Turn) -> bool:
        return turn.outlook.is_spent and turn.situation.surrogates.exact
