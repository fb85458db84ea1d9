"""The search step for a screen: a table of candidates, or a grid too coarse for local steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skal._search.gate import Gate
from skal._search.solvers.ranking import Ranker
from skal._search.step import Proposal, Step, Turn
from skal._utils.types import Floats

_MAX_SCORED, _SAMPLE = 5000, 1000
_STARTS, _MAX_MOVES = 3, 6
# Even under noise, new settings are the most informative at first. Repeats come later.
RUNS_BEFORE_REPEATS = 30
# From this improvement margin on, the variance decides, and a surely invalid run may be chosen.
_EXPLORING_MARGIN = 1.0


class ScreenSearch(Step):
    """Score every setting against y_min − ξ. Of too many, score a sample and hill-climb.

    The settings reach the acquisition through the sampler, which may draw others instead.
    """

    name, kind = "screen", "global"

    def propose(self, turn: Turn) -> Proposal | None:
        turn, margin = turn.with_exact_penalty(), turn.mode
        ranker = Ranker.improving_on(turn, turn.iterate.incumbent, rivals=turn.gate.pending[:0])
        pool, target = _Pool(turn, ranker.subproblem.x_best), ranker.subproblem.y_min - margin
        subproblem = replace(ranker.subproblem, y_min=target, _next_settings=pool.take)
        ranker = replace(ranker, subproblem=subproblem)
        X = pool.drawn_by(ranker)
        best = _ranked(turn, ranker, X)
        if pool.is_used and pool.grid is None:
            best = _climbed(turn, ranker, best)
        if not best:
            return None
        aim = "the best chance of a gain" if margin < _EXPLORING_MARGIN else "the most to learn"
        among = "all settings left" if pool.is_all_in(X) else "a sample of the settings"
        return Proposal(best[0], {"why": f"{aim}, of {among}"})


@dataclass
class _Pool:
    """The settings offered to the sampler: all, or a sample and the neighbours of `centre`."""

    turn: Turn
    centre: Floats
    n_taken: int = 0

    @property
    def is_used(self) -> bool:
        return self.n_taken > 0

    @cached_property
    def grid(self) -> Floats | None:
        return self.turn.region.enumerate(_MAX_SCORED)

    @cached_property
    def settings(self) -> Floats:
        region, rng = self.turn.region, self.turn.rng
        if self.grid is None:
            return np.vstack([region.sample(_SAMPLE, rng), region.neighbours(self.centre)])
        # Untried choices tie, and the order of a table must not favour any.
        return rng.permutation(self.grid)

    def take(self, n: int) -> Floats:
        """Give the next n settings, going round again after the last."""
        self.n_taken += n
        return self.settings.take(np.arange(self.n_taken - n, self.n_taken), axis=0, mode="wrap")

    def drawn_by(self, ranker: Ranker) -> Floats:
        """Call the sampler once; or, if it takes from the pool, often enough to take all of it."""
        draws = [ranker.draw()]
        if not self.is_used:
            return draws[0]
        draws += [ranker.draw() for _ in range((len(self.settings) - 1) // len(draws[0]))]
        X = np.vstack(draws)
        return self.settings if np.array_equal(X[: len(self.settings)], self.settings) else X

    def is_all_in(self, X: Floats) -> bool:
        return self.is_used and self.grid is not None and X is self.settings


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


def _climbed(turn: Turn, ranker: Ranker, best: list[Floats]) -> list[Floats]:
    """Improve the best few settings by moves to their neighbours."""
    region = turn.region
    seen: set[bytes] = set()
    for _ in range(_MAX_MOVES):
        if not (fresh := [u for u in best if u.tobytes() not in seen]):
            break
        seen |= {u.tobytes() for u in fresh}
        best = _ranked(turn, ranker, np.vstack([*best, *map(region.neighbours, fresh)]))
    return best
