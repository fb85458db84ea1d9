"""The local step for several objectives."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skal._search.front import front_of
from skal._search.front.gain import for_gain, log_gains
from skal._search.local_problem import LocalProblem
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn
from skal._utils.types import Floats
from skal.sampling import perturb

_MOST_ENUMERATED = 5000
_POOL = 64
_RADIUS, _CAUTION = 0.5, 1.5
_MOST_SOLVES = 2
_LEEWAYS = (-2.5, -0.5)


@dataclass
class FrontLocal(Step):
    """Aim at the largest gain in hypervolume."""

    name, kind = "front-local", "local"
    why = "should add most to the front"

    def propose(self, turn: Turn) -> Proposal | None:
        region, rng = turn.region, turn.rng
        believed = turn.situation.surrogates.believing(turn.taken.pending)
        surrogates = for_gain(believed)
        X = region.enumerate(_MOST_ENUMERATED)
        if X is None:
            X = _starts(turn)
            leeway = 10 ** rng.uniform(*_LEEWAYS)
            hopes = log_gains(surrogates, X, leeway)
            order = np.argsort(-hopes)
            X, hopes = X[order], hopes[order]
            best, found = -np.inf, []
            for i in range(_MOST_SOLVES):
                if best > hopes[i]:
                    break
                width = np.exp(hopes[i] / len(front_of(believed).objectives))
                x = LocalProblem(for_gain(believed, max(width, 1e-4)), region, X[i], _RADIUS, _CAUTION).solve().x
                found.append(region.repair(x[None], rng, anchor=X[i]))
                best = max(best, log_gains(surrogates, found[-1]).max(initial=-np.inf))
            X = np.vstack([*found, X[:32]])
        gains = log_gains(surrogates, X)
        u = turn.taken.first_new(X[np.argsort(-gains)], 1e-6)
        if u is None:
            return None
        turn.outlook.local_gain = float(np.exp(log_gains(surrogates, u[None])[0]))
        return Proposal(u, {"gain": turn.outlook.local_gain})


def _starts(turn: Turn) -> Floats:
    region, rng = turn.region, turn.rng
    runs = front_of(turn.situation.surrogates).X
    if not len(runs):
        runs = turn.situation.x_best[None]
    points = front_of(turn.situation.surrogates).points
    n = len(runs)
    first = np.resize(rng.permutation(n), 2 * _POOL)
    order = cdist(points[first], points).argsort(axis=1)
    rank = np.minimum(rng.geometric(0.3, len(first)), n - 1)
    a, b = runs[first], runs[order[np.arange(len(first)), rank]]
    between = a + rng.uniform(0.3, 0.7, (len(a), 1)) * (b - a)
    ends = runs[points.argmin(axis=0)]
    near = perturb(np.vstack([a[:_POOL], np.repeat(ends, _POOL // len(ends), 0)]), 0.01, 1.0, rng)
    X = np.vstack([between, near, region.sample(_POOL, rng)])
    return region.repair(X, rng)
