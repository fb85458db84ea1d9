"""When to take a local step, how far, and how cautiously.

Gains are in units of the objective's spread. A step's *promise* is the gain predicted for it.
"""

from dataclasses import dataclass

import numpy as np

from skal._problem import Region
from skal._search.design import Turn, has_fixed_values
from skal._search.elastic import Solution
from skal._search.local_step import LocalProblem
from skal._search.memory import Memory
from skal._search.situation import Situation
from skal._utils.types import Floats, Plain

_RADII = (1e-7, 0.5)
_CAUTIONS = (0.02, 4.0)
_NOISY_RADIUS, _NOISY_CAUTION = 0.1, 2.0
# A gain not worth a run; one that may be held back by caution; ones that can wait a turn each.
_NO_GAIN, _MEAGRE_GAIN, _UNHURRIED_GAINS = 1e-9, 1e-4, (1e-5, 1e-7)
# A gain from a global step counts for more, as it may open a better basin.
_GLOBAL_PREMIUM, _LEAST_CLAIM = 4, 3e-3
_MOST_MISSES, _MOST_UNDER_WAY = 5, 2
_REST = 12


@dataclass(frozen=True)
class LocalStep:
    """A point, the multipliers found with it, and the notes by which its result is judged."""

    x: Floats
    multipliers: Floats | None
    notes: Plain


def propose(situation: Situation, memory: Memory, region: Region, turn: Turn) -> LocalStep | None:
    """Propose a local step, if one is due and promises enough."""
    row, x = situation.row_of(situation.leader), situation.surrogates.X[situation.leader]
    under_way = [s for s in turn.pending_steps if s.get("kind") == "local" and s.get("from") == row]
    if not has_fixed_values(x, region) or len(under_way) >= _MOST_UNDER_WAY:
        return None
    _follow_leader(situation, memory)
    memory.wait -= 1
    if memory.wait >= 0:
        return None
    if turn.taken.noisy:
        # One reading cannot judge a step. Repeats near the optimum are what sharpen the answer.
        memory.wait = 1
        return _solve(situation, region, turn, _NOISY_RADIUS, _NOISY_CAUTION)
    if under_way:
        # While one step is pending, a shorter one hedges against its going too far.
        radius = max(0.4 * min(notes["length"] for notes in under_way), _RADII[0])
        return _solve(situation, region, turn, radius, memory.caution)
    return _unless_outbid(situation, memory, region, turn)


def review(situation: Situation, memory: Memory, run: int, origin: int, notes: Plain) -> None:
    """Adjust the caution, the radius and the wait to how a local step came out."""
    surrogates, length = situation.surrogates, notes["length"]
    valid = surrogates.valid[run]
    if notes["cautious"]:
        caution = 0.4 * memory.caution if valid else max(2 * memory.caution, 0.25)
        memory.caution = float(np.clip(caution, *_CAUTIONS))
    best_valid = valid and surrogates.f[run] == surrogates.f[surrogates.valid].min()
    if best_valid or situation.merits[run] < situation.merits[origin]:
        radius = max((3 if length < 0.02 else 2) * length, notes["radius"] / 2)
        memory.misses, memory.wait = 0, sum(notes["promise"] < gain for gain in _UNHURRIED_GAINS)
    else:
        radius = max(0.6 * length, notes["radius"] / 4)
        memory.misses, memory.wait = memory.misses + 1, memory.misses
    memory.radius = float(np.clip(radius, *_RADII))
    if memory.misses >= _MOST_MISSES:
        _settle(situation, memory)


def _follow_leader(situation: Situation, memory: Memory) -> None:
    """Start afresh when another kind of step has found a leader out of the present reach."""
    row, previous = situation.row_of(situation.leader), situation.run_of(memory.focus)
    if previous is not None:
        X = situation.surrogates.X
        jump = float(np.abs(X[situation.leader] - X[previous]).max())
        if jump > 2 * memory.radius:
            memory.radius, memory.misses, memory.wait = min(jump, Memory.radius), 0, 0
            memory.local_promise, memory.passed_over = Memory.local_promise, 0
            memory.global_promise /= 10  # It was measured against the old leader.
    if memory.settled not in (None, row):
        memory.settled, memory.wait = None, 0
    memory.focus = row


def _unless_outbid(
    situation: Situation, memory: Memory, region: Region, turn: Turn
) -> LocalStep | None:
    """Find the best local step, and hold it back while global steps promise more."""
    if memory.passed_over and _pass_over(situation, memory):
        return None
    step = _solve(situation, region, turn, memory.radius, memory.caution)
    if step is None or (_promised(step) < _MEAGRE_GAIN and memory.caution > 0.2):
        # On a gentle ridge, caution alone can hold the search where it is.
        radius = max(memory.radius, Memory.radius / 2)
        bolder = _solve(situation, region, turn, radius, memory.caution / 10)
        step = bolder if _promised(bolder) > 30 * _promised(step) else step
    memory.local_promise = _promised(step)
    if step is None:
        _settle(situation, memory)
    elif not memory.passed_over and _pass_over(situation, memory):
        return None
    memory.passed_over = 0
    return step


def _pass_over(situation: Situation, memory: Memory) -> bool:
    """Let a global step go first, and one more for each tenfold that it promises over this."""
    # With a known objective there are no scouts, so global steps keep a claim however sure the
    # models are that nothing is left.
    least = _LEAST_CLAIM if situation.surrogates.objective_is_known else 0.0
    ratio = (
        _GLOBAL_PREMIUM * max(memory.global_promise, least) / max(memory.local_promise, _NO_GAIN)
    )
    outbid = bool(ratio > 10.0 ** max(memory.passed_over - 1, 0))
    memory.passed_over += outbid
    return outbid


def _settle(situation: Situation, memory: Memory) -> None:
    """Give local steps a rest, longer each time, and then a fresh start with better models."""
    row = situation.row_of(situation.leader)
    least = _REST if memory.global_steps_are_spent else 1
    memory.rest = max(2 * memory.rest if memory.settled == row else 0, least)
    memory.settled, memory.wait = row, memory.rest
    memory.radius, memory.misses = Memory.radius / 4, 0
    memory.caution = min(memory.caution, Memory.caution)


def _solve(
    situation: Situation, region: Region, turn: Turn, radius: float, caution: float
) -> LocalStep | None:
    """Solve the local problem round the leader. Give None if that promises nothing new."""
    surrogates, leader = situation.surrogates, situation.leader
    problem = LocalProblem.round_run(surrogates, region, leader, radius, caution)
    solution = problem.solve()
    if caution and not (solution.is_valid or turn.taken.noisy or surrogates.valid[leader]):
        # Nothing in reach is surely valid, and caution would only shorten the way there.
        return _solve(situation, region, turn, radius, 0.0)
    promise = _promise(situation, solution)
    if promise <= _NO_GAIN and not turn.taken.noisy:
        return None
    x = turn.taken.first_new(region.repair(solution.x[None], turn.rng, anchor=problem.centre))
    if x is None:
        return None
    notes = {
        "from": situation.row_of(leader),
        "cautious": caution > 0,
        "radius": radius,
        "length": float(np.abs(x - problem.centre).max()),
        "promise": float(np.clip(promise, 0, 1)),
    }
    return LocalStep(x, solution.multipliers if solution.is_valid else None, notes)


def _promise(situation: Situation, solution: Solution) -> float:
    """Say how much the solution should gain. From an invalid leader, validity is a gain."""
    surrogates, leader = situation.surrogates, situation.leader
    if surrogates.valid[leader]:
        (f,), _ = surrogates.objective.posterior.predict(surrogates.X[[leader]])
        return float(f / surrogates.objective.scale - solution.f)
    if solution.is_valid:
        near = np.abs(surrogates.X - solution.x).max(axis=1) < 0.01
        return float(surrogates.f[surrogates.valid & near].min(initial=np.inf) - solution.f)
    return float(situation.merits[leader] - situation.predicted_merits(solution.x[None])[0])


def _promised(step: LocalStep | None) -> float:
    return 0.0 if step is None else float(step.notes["promise"])
