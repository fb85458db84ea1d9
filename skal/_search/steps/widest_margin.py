"""A feasibility step: under noise, runs near the optimum are slow to prove valid."""

import numpy as np

from skal._search.solvers.ranking import Ranker
from skal._search.step import Proposal, Step, Turn
from skal._utils.types import Floats
from skal.acquisition import Acquisition
from skal.subproblem import Prediction, Subproblem

_SAFE_MARGIN = 2.0  # In standard deviations.
_SHORTLIST = 16


class WidestMargin(Step):
    """Maximise the least optimistic slack, until some run is 2σ inside every limit."""

    name, kind = "widest-margin", "explore"
    why = "should be safely within the limits"

    def is_due(self, turn: Turn) -> bool:
        surrogates = turn.iterate.surrogates
        runs = surrogates.predict(surrogates.X[surrogates.usable])
        return not np.all(runs.c_mean + _SAFE_MARGIN * runs.c_std <= 0, axis=1).any()

    def propose(self, turn: Turn) -> Proposal | None:
        ranker = Ranker.improving_on(turn, turn.iterate.incumbent, turn.gate.pending)
        ranking = ranker.rank(_Margin(), ranker.draw(), local_search=True)
        return turn.first_new(ranking.X[:_SHORTLIST])


class _Margin(Acquisition):
    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        margins: Floats = (prediction.c_std - prediction.c_mean).min(axis=1)
        return margins
