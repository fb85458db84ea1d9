"""Space-filling steps, for problems with binary constraints or failures.

A pass, a fail or a crash has no slope, so its classifier is overconfident between the runs. The
other steps follow it, and would never find a feasible region amid the infeasible runs.
"""

from dataclasses import dataclass

import numpy as np

from skal._search.step import Proposal, Step, Turn
from skal._surrogates.outputs import Output
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

_POOL = 300
# In turn, it searches finely beside the valid runs, and coarsely anywhere. Each is the share of the
# points that is kept, and the least distance to a run that is worth trying, as a share of the
# cube's diagonal.
_RESOLUTIONS = ((0.25, 0.04), (0.25, 0.04), (1.0, 0.08))
_PASS_FAIL_KINDS = ("constant", "binary")


@dataclass
class FillGap(Step):
    """Take the maximin point among those where the objective may improve."""

    name, kind = "fill-gap", "explore"
    why = "looks for a way through the runs that failed or broke a limit"

    looks: int = 0  # The number of proposals tried.

    def is_due(self, turn: Turn) -> bool:
        surrogates = turn.iterate.surrogates
        if not _classifiers(surrogates):
            return False
        return turn.state.local_converged or not surrogates.valid.any()

    def propose(self, turn: Turn) -> Proposal | None:
        surrogates, X = turn.iterate.surrogates, turn.region.sample(_POOL, turn.rng)
        share, least_gap = _RESOLUTIONS[self.looks % len(_RESOLUTIONS)]
        self.looks += 1
        if surrogates.valid.any():
            X = _promising(surrogates, X, share)
        if (x := turn.gate.farthest(X)) is None:
            return None
        gap = np.linalg.norm(turn.gate.runs - x, axis=1).min()
        return turn.first_new(x) if gap >= least_gap * len(x) ** 0.5 else None


def _classifiers(surrogates: Surrogates) -> list[Output]:
    """List the models of failure, and of pass/fail outputs that some run has not passed."""
    outputs = [o for o in surrogates.outputs if o.readings and o.readings.kind in _PASS_FAIL_KINDS]
    failure = [surrogates.failure] if surrogates.failure else []
    return failure + [output for output in outputs if output.values.max() > 0]


def _promising(surrogates: Surrogates, X: Floats, share: float) -> Floats:
    """Keep the points that may beat the best valid run, and of those the likeliest to be valid."""
    prediction = surrogates.predict(X)
    better: Floats = X[prediction.f_mean - prediction.f_std < surrogates.f[surrogates.valid].min()]
    if not len(better):
        return better
    predictions = (output.posterior.predict(better) for output in _classifiers(surrogates))
    z = np.max([mean / (std + 1e-100) for mean, std in predictions], axis=0)
    promising: Floats = better[z <= np.quantile(z, share)]
    return promising
