"""Steps for where the usual two stall: ripples, failures, many variables, no valid run."""

from dataclasses import replace

import numpy as np

from skal._problem import Region
from skal._search.design import Turn
from skal._search.local_step import LocalProblem
from skal._search.memory import Memory
from skal._search.outputs import KnownFunction
from skal._search.situation import Situation
from skal._utils.types import Floats
from skal.acquisition import Acquisition
from skal.models._warps import Warp
from skal.subproblem import Prediction, Subproblem

_LOST_AFTER = 4
_SAFE_MARGIN = 2.0  # In standard deviations.
_ISLAND_POOL, _LEAST_GAP = 300, 0.07  # The gap is a share of the cube's diagonal.
_TREND_RADIUS = 0.25
# Above this many variables, a model holds too few runs to learn how each one acts.
_MANY_VARIABLES = 16
_PROBE_SHARES = (0.15, 0.8)
_FADING = 0.9
_GOLDEN = (5**0.5 - 1) / 2


def is_lost(situation: Situation, memory: Memory) -> bool:
    """Say when to fill a gap: every other turn, while no run is valid and none comes nearer."""
    surrogates = situation.surrogates
    if surrogates.valid.any() or memory.asks % 2 or len(surrogates.X) <= _LOST_AFTER:
        return False
    violations = surrogates.c.clip(0).sum(axis=1)
    return bool(violations[-_LOST_AFTER:].min() > 0.9 * violations[:-_LOST_AFTER].min())


def has_safe_run(situation: Situation) -> bool:
    """Say whether the models put some run well inside all limits."""
    surrogates = situation.surrogates
    prediction = surrogates.predict(surrogates.X[surrogates.usable])
    return bool(np.all(prediction.c_mean + _SAFE_MARGIN * prediction.c_std <= 0, axis=1).any())


class WidestMargin(Acquisition):
    """Where the tightest limit may be furthest off.

    Under noise, runs near the optimum are slow to prove valid, and the user needs some answer.
    """

    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        margins: Floats = (prediction.c_std - prediction.c_mean).min(axis=1)
        return margins


def follow_trend(situation: Situation, region: Region) -> Floats | None:
    """Take a long local step on the objective's trend alone, which passes over its ripples."""
    objective = situation.surrogates.objective
    if (trend := objective.posterior.trend()) is None:
        return None
    smoothed = replace(objective, posterior=KnownFunction(trend, Warp()))
    surrogates = replace(situation.surrogates, objective=smoothed)
    return (
        LocalProblem.round_run(surrogates, region, situation.leader, _TREND_RADIUS, 1.0).solve().x
    )


def seek_island(situation: Situation, region: Region, turn: Turn) -> Floats | None:
    """Pick the widest gap among failed runs where the objective may be better.

    Other steps keep away from failures, so they would never find a valid region amid them.
    """
    surrogates = situation.surrogates
    X = region.sample(_ISLAND_POOL, turn.rng)
    prediction = surrogates.predict(X)
    better = prediction.f_mean - prediction.f_std < surrogates.f[situation.leader]
    X = X[better & (surrogates.chance_of_working(X) < surrogates.least_chance)]
    x = turn.taken.loneliest(X)
    if x is None or np.linalg.norm(surrogates.X - x, axis=1).min() < _LEAST_GAP * len(x) ** 0.5:
        return None
    return x


def is_probe_due(memory: Memory, region: Region, rng: np.random.Generator) -> bool:
    """With many variables, give probes a share of the runs in step with what they have gained."""
    if np.count_nonzero(region.lower < region.upper) <= _MANY_VARIABLES:
        return False
    total = memory.probe_gain + memory.other_gain
    return bool(rng.random() < np.clip(memory.probe_gain / total if total else 0.5, *_PROBE_SHARES))


def probe(situation: Situation, memory: Memory, region: Region) -> Floats:
    """Move one variable of the leader. Each takes its turn, and its values spread evenly."""
    columns = np.flatnonzero(region.lower < region.upper)
    sweep, turn = divmod(memory.probes, len(columns))
    memory.probes += 1
    x: Floats = situation.surrogates.X[situation.leader].copy()
    if region.continuous[columns[turn]] or region.stepped[columns[turn]]:
        x[columns[turn]] = (sweep * _GOLDEN + turn * 2**0.5 + 0.5) % 1
    else:
        x[next(group for group in region.categorical if columns[turn] in group)] = 0.0
        x[columns[turn]] = 1.0
    return x


def review_gain(situation: Situation, memory: Memory, run: int, probed: bool) -> None:
    """Keep fading averages of what a probe gains, and what any other step does."""
    earlier = situation.merits[:run].min(initial=np.inf)
    gain = (
        float(earlier - situation.merits[run]) if situation.merits[run] < earlier < np.inf else 0.0
    )
    if probed:
        memory.probe_gain += (1 - _FADING) * (gain - memory.probe_gain)
    else:
        memory.other_gain += (1 - _FADING) * (gain - memory.other_gain)
