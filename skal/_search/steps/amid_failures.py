"""Other steps keep away from failed runs, so they would never find a valid region amid them."""

import numpy as np

from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn

_POOL = 300
_LEAST_GAP = 0.07  # As a share of the cube's diagonal.


class AmidFailures(Step):
    """Take the widest gap among the failed runs where the objective may be better."""

    name = "amid-failures"
    why = "looks for a way through where runs have failed"

    def is_due(self, turn: Turn) -> bool:
        has_failures = turn.situation.surrogates.failure is not None
        return has_failures and turn.outlook.is_spent and turn.number % 3 == 0

    def propose(self, turn: Turn) -> Proposal | None:
        surrogates, X = turn.situation.surrogates, turn.region.sample(_POOL, turn.rng)
        prediction = surrogates.predict(X)
        better = prediction.f_mean - prediction.f_std < surrogates.f[turn.situation.incumbent]
        shunned = surrogates.chance_of_working(X) < surrogates.least_chance
        x = turn.taken.loneliest(X[better & shunned])
        if x is None or np.linalg.norm(surrogates.X - x, axis=1).min() < _LEAST_GAP * len(x) ** 0.5:
            return None
        return turn.first_new(x)
