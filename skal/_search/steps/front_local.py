"""The local step for several objectives: maximising the expected hypervolume improvement."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from skal._gp.layout import is_screen
from skal._search.front import HypervolumeGain, front_of
from skal._search.step import Proposal, Step, Turn
from skal._utils.types import Floats
from skal.sampling import perturb

_EXPLOITING, _EXPLORING = 0.1, 0.6  # Factors on the objectives' standard deviations.
_MIN_EXPLORATION_GAIN = np.log(1.1)  # What the larger factor must add to the log gain.
_POOL = 64
# The range of log10 of the constraints' extra σ. Too little hides starts just outside a limit, and
# too much favours those far outside.
_LOG_EXTRA_STDS = (-2.5, -0.5)
_SPACING = 1e-6


class FrontLocal(Step):
    """Maximise EHVI on the surrogates by SLSQP, from the best of many starts."""

    name, kind = "front-local", "local"
    why = "should add most to the front"

    def propose(self, turn: Turn) -> Proposal | None:
        unscaled = replace(HypervolumeGain.at(turn), bounded_below=True)
        if not len(X := _starts(turn)):
            return None
        gain = replace(unscaled, std_factor=_EXPLOITING)
        if turn.mode == "explore":
            exploring = gain.with_far_reference(turn, _EXPLORING)
            gain = exploring if _is_worth_exploring(exploring, X) else gain
        if (u := turn.gate.first_new(_ranked(turn, gain, X), _SPACING)) is None:
            return None
        turn.state.local_gain = float(np.exp(unscaled.log(u[None])[0]))
        among = ", of a sample of the settings" * is_screen(turn.region)  # A table or a grid.
        return Proposal(u, {"why": self.why + among})


def _is_worth_exploring(exploring: HypervolumeGain, starts: Floats) -> bool:
    """Say whether the best start owes its gain to the variance, or to the far reference point."""
    gains = exploring.log(starts)
    best = starts[[gains.argmax()]]
    (exploiting,) = replace(exploring, std_factor=_EXPLOITING).log(best)
    is_far = np.any(exploring.front.predict(best)[0] > exploring.front.boxes.reference)
    return bool(is_far or gains.max() > exploiting + _MIN_EXPLORATION_GAIN)


def _ranked(turn: Turn, gain: HypervolumeGain, starts: Floats) -> Floats:
    """Rank the starts, and the solution from the one that is best under widened constraints.

    If that is no better, solve also from the start that is best as it stands.
    """
    extra_std = 10 ** turn.rng.uniform(*_LOG_EXTRA_STDS)
    widened, gains = gain.log(starts, np.array([[extra_std], [0.0]]))
    X, best = starts, gains.max()
    for start in dict.fromkeys([widened.argmax(), gains.argmax()]):
        solved = gain.maximise(turn.region, starts[start], widened[start])
        solved = turn.region.repair(solved[None], turn.rng, anchor=starts[start])
        if len(solved):
            X, gains = np.vstack([solved, X]), np.append(gain.log(solved), gains)
        if gains[0] > best:
            break
    return X[np.argsort(-gains, kind="stable")]


def _starts(turn: Turn) -> Floats:
    """Draw points between the front's runs, round them and round its ends, and anywhere."""
    region, rng, front = turn.region, turn.rng, front_of(turn.iterate.surrogates)
    runs = front.X if len(front.X) else turn.iterate.x_best[None]
    picks = np.resize(rng.permutation(len(runs)), 2 * _POOL)
    nearest = cdist(front.points[picks], front.points).argsort(axis=1)
    partners = nearest[np.arange(len(picks)), rng.geometric(0.3, len(picks)) % len(runs)]
    between = runs[picks] + rng.uniform(0.3, 0.7, (len(picks), 1)) * (runs[partners] - runs[picks])
    ends = np.resize(front.points.argmin(axis=0), _POOL)
    around = perturb(runs[[*picks[:_POOL], *ends]], 0.01, 1.0, rng)
    X = [region.repair(np.vstack([between, around]), rng), region.sample(_POOL, rng)]
    if not region.continuous.all():
        X += [rng.permutation(region.neighbours(runs[i]))[:_POOL] for i in {picks[0], *ends}]
    return np.unique(np.vstack(X), axis=0)
