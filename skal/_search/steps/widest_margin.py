"""Under noise, runs near the optimum are slow to prove valid, and the user needs some answer."""

import numpy as np

from skal._search.ranking import Ranker
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn
from skal._utils.types import Floats
from skal.acquisition import Acquisition
from skal.subproblem import Prediction, Subproblem

_SAFE_MARGIN = 2.0  # In standard deviations.
_SHORTLIST = 16


class WidestMargin(Step):
    """Go where the tightest limit may be furthest off, until some run is well inside them all."""

    name = "widest-margin"
    why = "should be safely within the limits"

    def is_due(self, turn: Turn) -> bool:
        if turn.number % 3 == 0:
            return False
        surrogates = turn.situation.surrogates
        runs = surrogates.predict(surrogates.X[surrogates.usable])
        return not np.all(runs.c_mean + _SAFE_MARGIN * runs.c_std <= 0, axis=1).any()

    def propose(self, turn: Turn) -> Proposal | None:
        ranker = Ranker.to_beat(turn, turn.situation.incumbent, turn.taken.pending)
        ranking = ranker.rank(_Margin(), ranker.draw(), sharpen=True)
        return turn.first_new(ranking.X[:_SHORTLIST])


class _Margin(Acquisition):
    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        margins: Floats = (prediction.c_std - prediction.c_mean).min(axis=1)
        return margins
