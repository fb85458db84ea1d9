"""The step for several objectives on a screen: a table of candidates, or a small grid."""

from dataclasses import replace

import numpy as np

from skal._search.front import HypervolumeGain
from skal._search.step import Proposal, Step, Turn

_MAX_SCORED = 5000
_STD_FACTOR = 0.6


class FrontScreen(Step):
    """Score every setting that is left by its expected hypervolume improvement."""

    name, kind = "front-screen", "local"
    why = "should add most to the front, of all settings left"

    def propose(self, turn: Turn) -> Proposal | None:
        if (X := turn.region.enumerate(_MAX_SCORED)) is None:
            return None
        unscaled = HypervolumeGain.at(turn)
        gains = replace(unscaled, std_factor=_STD_FACTOR).log(X)
        # Even under noise, settings that have not been run are the most informative.
        if (u := replace(turn.gate, allows_repeats=False).first_new(X[np.argsort(-gains)])) is None:
            return None
        turn.state.local_gain = float(np.exp(unscaled.log(u[None])[0]))
        return Proposal(u)
