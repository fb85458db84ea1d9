"""The one step for a table or a coarse grid, where there is nothing to polish between points."""

from dataclasses import replace

import numpy as np

from skal._search.design import Taken
from skal._search.exact_penalty import with_exact_penalty
from skal._search.ranking import Ranker
from skal._search.steps.base import Step
from skal._search.turn import Proposal, Turn
from skal._utils.types import Floats
from skal.sampling import MixtureSampler

_MOST_SCORED, _SAMPLE = 5000, 1000
_STARTS, _MOST_MOVES = 3, 6
# Even under noise, new settings teach most at first. Later, a repeat tells a good run from luck.
RUNS_BEFORE_REPEATS = 30
# The turns go round marks to beat, in spreads of the objective beyond the best run. A low mark
# favours a safe neighbour and a high one an untried choice, so a batch hedges (Jones, 2001).
_AMBITIONS = (-0.5, 0.0, 0.5, 1.0, 2.0)
_LONG_SHOT = 1.0  # From here on, doubt decides, and a run may be chosen that is surely invalid.


class Screen(Step):
    """Score every setting that is left. Of too many, score a sample and climb by neighbours."""

    name = "screen"

    def propose(self, turn: Turn) -> Proposal | None:
        turn = with_exact_penalty(turn)
        ranker = Ranker.to_beat(turn, turn.situation.incumbent, rivals=turn.taken.pending[:0])
        ambition = _AMBITIONS[turn.number % len(_AMBITIONS)]
        mark = ranker.subproblem.y_min - ambition
        ranker = replace(ranker, subproblem=replace(ranker.subproblem, y_min=mark))
        is_default = type(turn.strategies.sampler) is MixtureSampler
        grid = turn.region.enumerate(_MOST_SCORED) if is_default else None
        if grid is not None:
            # Untried choices tie, and the order of a table must not favour any.
            X = _ranked(turn, ranker, turn.rng.permutation(grid))
        elif is_default:
            X = _climbed(turn, ranker)
        else:
            X = _ranked(turn, ranker, ranker.draw())
        if not X:
            return None
        aim = "the best chance of a gain" if ambition < _LONG_SHOT else "the most to learn"
        among = "a sample of the settings" if grid is None else "all settings left"
        return Proposal(X[0], {"why": f"{aim}, of {among}"})


def _ranked(turn: Turn, ranker: Ranker, X: Floats) -> list[Floats]:
    """Give the best few settings that may be run."""
    X = ranker.rank(turn.strategies.acquisition, X, sharpen=False).X
    may_repeat = turn.taken.noisy and len(turn.taken.told) >= RUNS_BEFORE_REPEATS
    return _first_new(X, replace(turn.taken, noisy=may_repeat)) or _first_new(X, turn.taken)


def _first_new(X: Floats, taken: Taken) -> list[Floats]:
    best: list[Floats] = []
    while len(best) < _STARTS and (u := taken.first_new(X)) is not None:
        best.append(u)
        taken = replace(taken, pending=np.vstack([taken.pending, u]))
    return best


def _climbed(turn: Turn, ranker: Ranker) -> list[Floats]:
    region = turn.region
    near = region.neighbours(ranker.subproblem.x_best)
    best = _ranked(turn, ranker, np.vstack([region.sample(_SAMPLE, turn.rng), near]))
    seen: set[bytes] = set()
    for _ in range(_MOST_MOVES):
        if not (fresh := [u for u in best if u.tobytes() not in seen]):
            break
        seen |= {u.tobytes() for u in fresh}
        best = _ranked(turn, ranker, np.vstack([*best, *map(region.neighbours, fresh)]))
    return best
