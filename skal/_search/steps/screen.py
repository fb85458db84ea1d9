"""The one step for a table or a coarse grid, where there is no point between two settings."""

from dataclasses import replace

import numpy as np

from skal._search.gate import Gate
from skal._search.solvers.ranking import Ranker
from skal._search.step import Proposal, Step, Turn
from skal._utils.types import Floats
from skal.sampling import MixtureSampler

_MAX_SCORED, _SAMPLE = 5000, 1000
_STARTS, _MAX_MOVES = 3, 6
# Even under noise, new settings are the most informative at first. Repeats come later.
RUNS_BEFORE_REPEATS = 30
# From this improvement margin on, the variance decides, and a surely invalid run may be chosen.
_EXPLORING_MARGIN = 1.0


class ScreenSearch(Step):
    """Score every setting against y_min − ξ. Of too many, score a sample and hill-climb."""

    name, kind = "screen", "global"

    def propose(self, turn: Turn) -> Proposal | None:
        turn = turn.with_exact_penalty()
        ranker = Ranker.improving_on(turn, turn.iterate.incumbent, rivals=turn.gate.pending[:0])
        margin = turn.mode
        target = ranker.subproblem.y_min - margin
        ranker = replace(ranker, subproblem=replace(ranker.subproblem, y_min=target))
        is_default = type(turn.strategies.sampler) is MixtureSampler
        grid = turn.region.enumerate(_MAX_SCORED) if is_default else None
        if grid is not None:
            # Untried choices tie, and the order of a table must not favour any.
            X = _ranked(turn, ranker, turn.rng.permutation(grid))
        elif is_default:
            X = _climbed(turn, ranker)
        else:
            X = _ranked(turn, ranker, ranker.draw())
        if not X:
            return None
        aim = "the best chance of a gain" if margin < _EXPLORING_MARGIN else "the most to learn"
        among = "a sample of the settings" if grid is None else "all settings left"
        return Proposal(X[0], {"why": f"{aim}, of {among}"})


def _ranked(turn: Turn, ranker: Ranker, X: Floats) -> list[Floats]:
    """Give the best few settings that may be run."""
    X = ranker.rank(turn.strategies.acquisition, X, local_search=False).X
    may_repeat = turn.gate.allows_repeats and len(turn.gate.told) >= RUNS_BEFORE_REPEATS
    return _first_new(X, replace(turn.gate, allows_repeats=may_repeat)) or _first_new(X, turn.gate)


def _first_new(X: Floats, gate: Gate) -> list[Floats]:
    best: list[Floats] = []
    while len(best) < _STARTS and (u := gate.first_new(X)) is not None:
        best.append(u)
        gate = replace(gate, pending=np.vstack([gate.pending, u]))
    return best


def _climbed(turn: Turn, ranker: Ranker) -> list[Floats]:
    region = turn.region
    near = region.neighbours(ranker.subproblem.x_best)
    best = _ranked(turn, ranker, np.vstack([region.sample(_SAMPLE, turn.rng), near]))
    seen: set[bytes] = set()
    for _ in range(_MAX_MOVES):
        if not (fresh := [u for u in best if u.tobytes() not in seen]):
            break
        seen |= {u.tobytes() for u in fresh}
        best = _ranked(turn, ranker, np.vstack([*best, *map(region.neighbours, fresh)]))
    return best
