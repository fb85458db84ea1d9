"""Leaving the models aside where they have only verdicts to go by.

A pass, a fail or a crash has no slope, so its model is sure of ground that no run has touched.
Other steps believe it, and would never find a valid region amid the bad runs.
"""

from dataclasses import dataclass

import numpy as np

from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn
from skal._surrogates.outputs import Output
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

_POOL = 300
# In turn, it looks closely beside the good runs, and coarsely anywhere. Each is the share of the
# points that is kept, and the least gap worth a run, as a share of the cube's diagonal.
_LOOKS = ((0.25, 0.04), (0.25, 0.04), (1.0, 0.08))
_TWO_VALUED = ("constant", "binary")


@dataclass
class FillGap(Step):
    """Take the widest gap among the runs that may hold a better one, in a share of the turns."""

    name, kind = "fill-gap", "explore"
    why = "looks for a way through the runs that failed or broke a limit"

    looks: int = 0

    def is_due(self, turn: Turn) -> bool:
        surrogates = turn.situation.surrogates
        if not _verdicts(surrogates):
            return False
        if not surrogates.valid.any():
            return turn.number % 2 == 0
        # The more variables there are, the less one more point in a gap can show.
        period = max(int(turn.region.free.sum()), 2)
        return turn.outlook.is_polished and turn.number % period == 0

    def propose(self, turn: Turn) -> Proposal | None:
        surrogates, X = turn.situation.surrogates, turn.region.sample(_POOL, turn.rng)
        share, least_gap = _LOOKS[self.looks % len(_LOOKS)]
        self.looks += 1
        if surrogates.valid.any():
            X = _hopeful(surrogates, X, share)
        if (x := turn.taken.loneliest(X)) is None:
            return None
        gap = np.linalg.norm(turn.taken.runs - x, axis=1).min()
        return turn.first_new(x) if gap >= least_gap * len(x) ** 0.5 else None


def _verdicts(surrogates: Surrogates) -> list[Output]:
    """List the models of failure, and of pass/fail outputs that some run has not passed."""
    outputs = [o for o in surrogates.outputs if o.readings and o.readings.kind in _TWO_VALUED]
    failure = [surrogates.failure] if surrogates.failure else []
    return failure + [output for output in outputs if output.values.max() > 0]


def _hopeful(surrogates: Surrogates, X: Floats, share: float) -> Floats:
    """Keep the points that may beat the best valid run, and of those the least condemned share."""
    prediction = surrogates.predict(X)
    better: Floats = X[prediction.f_mean - prediction.f_std < surrogates.f[surrogates.valid].min()]
    if not len(better):
        return better
    verdicts = (verdict.posterior.predict(better) for verdict in _verdicts(surrogates))
    against = np.max([mean / (std + 1e-100) for mean, std in verdicts], axis=0)
    hopeful: Floats = better[against <= np.quantile(against, share)]
    return hopeful
