"""The local step for several objectives: into the gap that should add most hypervolume."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from skal._gp.layout import is_screen
from skal._search.front import Gain, front_of
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn
from skal._utils.types import Floats
from skal.sampling import perturb

_REFINING, _EXPLORING = 0.1, 0.6  # Shares of the objectives' standard deviations.
_TELLING = np.log(1.1)  # Doubt is worth exploring if it adds this much to the gain.
_POOL = 64
# Too little leeway hides starts just outside a limit, and too much favours hopeless ones.
_LOG_LEEWAYS = (-2.5, -0.5)
_SPACING = 1e-6


class FrontLocal(Step):
    """Solve for the largest gain on the surrogates, from the most hopeful of many starts."""

    name, kind = "front-local", "local"
    why = "should add most to the front"

    def propose(self, turn: Turn) -> Proposal | None:
        plain = replace(Gain.at(turn), floored=True)
        if not len(X := _starts(turn)):
            return None
        gain = replace(plain, boldness=_REFINING)
        if turn.number % 2 and _shows_more(bold := gain.looking_far(turn, _EXPLORING), X):
            gain = bold
        if (u := turn.taken.first_new(_ranked(turn, gain, X), _SPACING)) is None:
            return None
        turn.outlook.local_gain = float(np.exp(plain.log(u[None])[0]))
        among = ", of a sample of the settings" * is_screen(turn.region)
        return Proposal(u, {"why": self.why + among})


def _shows_more(bold: Gain, starts: Floats) -> bool:
    """Say whether the best start owes its promise to doubt, or lies where only `bold` looks."""
    gains = bold.log(starts)
    best = starts[[gains.argmax()]]
    (without_doubt,) = replace(bold, boldness=_REFINING).log(best)
    is_far = np.any(bold.front.predict(best)[0] > bold.front.boxes.reference)
    return bool(is_far or gains.max() > without_doubt + _TELLING)


def _ranked(turn: Turn, gain: Gain, starts: Floats) -> Floats:
    """Rank the starts, and the solution from the one that is best with some leeway in the limits.

    If that hope was false, solve also from the start that is best as it stands.
    """
    leeway = 10 ** turn.rng.uniform(*_LOG_LEEWAYS)
    hopes, gains = gain.log(starts, np.array([[leeway], [0.0]]))
    X, to_beat = starts, gains.max()
    for start in dict.fromkeys([hopes.argmax(), gains.argmax()]):
        solved = gain.climb(turn.region, starts[start], hopes[start])
        solved = turn.region.repair(solved[None], turn.rng, anchor=starts[start])
        if len(solved):
            X, gains = np.vstack([solved, X]), np.append(gain.log(solved), gains)
        if gains[0] > to_beat:
            break
    return X[np.argsort(-gains, kind="stable")]


def _starts(turn: Turn) -> Floats:
    """Draw points between the front's runs, round them and round its ends, and anywhere."""
    region, rng, front = turn.region, turn.rng, front_of(turn.situation.surrogates)
    runs = front.X if len(front.X) else turn.situation.x_best[None]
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
