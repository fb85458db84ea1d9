"""Several objectives over a table or a small grid."""

from dataclasses import replace

import numpy as np

from skal._search.front import Gain
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn

_MOST_SCORED = 5000
_BOLD = 0.6


class FrontScreen(Step):
    """Score every setting that is left by the hypervolume that it should add."""

    name = "front-screen"
    why = "should add most to the front, of all settings left"

    def propose(self, turn: Turn) -> Proposal | None:
        if (X := turn.region.enumerate(_MOST_SCORED)) is None:
            return None
        plain = Gain.at(turn)
        gains = replace(plain, boldness=_BOLD).log(X)
        # Even under noise, settings that have not been run teach most.
        if (u := replace(turn.taken, noisy=False).first_new(X[np.argsort(-gains)])) is None:
            return None
        turn.outlook.local_gain = float(np.exp(plain.log(u[None])[0]))
        return Proposal(u)
