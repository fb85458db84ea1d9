"""The local step: when to take it, in how large a trust region, and how cautiously.

Gains are in units of the objective's spread.
"""

from dataclasses import dataclass

import numpy as np

from skal._search.elastic import Solution
from skal._search.local_problem import LocalProblem
from skal._search.memory import Outlook
from skal._search.situation import Situation
from skal._search.steps.base import Step
from skal._search.turn import Outcome, Proposal, Turn
from skal._utils.types import Plain

_RADII = (1e-7, 0.5)
_CAUTIONS = (0.02, 4.0)
# A gain not worth a run; one that may be held back by caution; ones that can wait a turn each.
NO_GAIN, _MEAGRE_GAIN, _UNHURRIED_GAINS = 1e-9, 1e-4, (1e-5, 1e-7)
# A gain from a global step counts for more, as it may open a better basin.
_GLOBAL_PREMIUM, _LEAST_CLAIM = 4, 3e-3
_MOST_MISSES, _MOST_UNDER_WAY = 5, 2
_REST = 12


@dataclass
class Local(Step):
    """Solve the problem on the surrogates, in a trust region round the incumbent."""

    name, kind = "local", "local"
    why = "refines the best run so far"

    radius: float = 0.2
    caution: float = 1.0
    wait: int = 0  # Turns until the next step.
    rest: int = 0  # Turns waited when the steps last gave out.
    passed_over: int = 0  # Turns in a row lost to a global step.

    def is_due(self, turn: Turn) -> bool:
        return len(_under_way(turn)) < _MOST_UNDER_WAY

    def propose(self, turn: Turn) -> Proposal | None:
        self._follow_incumbent(turn.situation, turn.outlook)
        self.wait -= 1
        return self._take(turn) if self.wait < 0 else None

    def review(self, outcome: Outcome) -> None:
        """Adjust the caution, the radius and the wait."""
        situation, outlook, run, origin, notes = outcome
        if origin is None:
            return
        surrogates, length = situation.surrogates, notes["length"]
        valid = surrogates.valid[run]
        if notes["cautious"]:
            caution = 0.4 * self.caution if valid else max(2 * self.caution, 0.25)
            self.caution = float(np.clip(caution, *_CAUTIONS))
        best_valid = valid and surrogates.f[run] == surrogates.f[surrogates.valid].min()
        if best_valid or situation.merits[run] < situation.merits[origin]:
            # The solver keeps a millionth of the radius from each limit: the last gain of all.
            kept = 0.5 if length > 1e-3 * notes["radius"] else 0.02
            radius = max((3 if length < 0.02 else 2) * length, kept * notes["radius"])
            outlook.local_misses, self.wait = 0, sum(notes["gain"] < g for g in _UNHURRIED_GAINS)
        else:
            radius = max(0.6 * length, notes["radius"] / 4)
            outlook.local_misses, self.wait = outlook.local_misses + 1, outlook.local_misses
        self.radius = float(np.clip(radius, *_RADII))
        if outlook.local_misses >= _MOST_MISSES:
            self._give_out(situation, outlook)

    def _take(self, turn: Turn) -> Proposal | None:
        """Find the best step, and hold it back while global steps should gain more."""
        if under_way := _under_way(turn):
            # While one step is pending, a shorter one hedges against its going too far.
            radius = max(0.4 * min(notes["length"] for notes in under_way), _RADII[0])
            return _step(turn, radius, self.caution)
        if self.passed_over and self._is_outbid(turn):
            return None
        step = _step(turn, self.radius, self.caution)
        if step is None or (_gain_of(step) < _MEAGRE_GAIN and self.caution > 0.2):
            # On a gentle ridge, caution alone can hold the search where it is.
            bolder = _step(turn, max(self.radius, Local.radius / 2), self.caution / 10)
            step = bolder if _gain_of(bolder) > 30 * _gain_of(step) else step
        turn.outlook.local_gain = _gain_of(step)
        if step is None:
            self._give_out(turn.situation, turn.outlook)
        elif not self.passed_over and self._is_outbid(turn):
            return None
        self.passed_over = 0
        return step

    def _follow_incumbent(self, situation: Situation, outlook: Outlook) -> None:
        """Start afresh when another kind of step has found an incumbent out of reach."""
        row, previous = situation.row_of(situation.incumbent), situation.run_of(outlook.focus)
        if previous is not None:
            jump = float(np.abs(situation.x_best - situation.surrogates.X[previous]).max())
            if jump > 2 * self.radius:
                self.radius, self.wait, self.passed_over = min(jump, Local.radius), 0, 0
                outlook.local_gain, outlook.local_misses = Outlook.local_gain, 0
                outlook.global_gain /= 10  # It was measured against the old incumbent.
        if outlook.stalled_at not in (None, row):
            outlook.stalled_at, self.wait = None, 0
        outlook.focus = row

    def _is_outbid(self, turn: Turn) -> bool:
        """Let a global step go first, and another for each tenfold in its favour."""
        # With a known objective there are no restarts, so global steps keep a claim however sure
        # the models are that nothing is left.
        least = _LEAST_CLAIM if turn.situation.surrogates.objective_is_known else 0.0
        claim = _GLOBAL_PREMIUM * max(turn.outlook.global_gain, least)
        ratio = claim / max(turn.outlook.local_gain, NO_GAIN)
        outbid = bool(ratio > 10.0 ** max(self.passed_over - 1, 0))
        self.passed_over += outbid
        return outbid

    def _give_out(self, situation: Situation, outlook: Outlook) -> None:
        """Take a rest, longer each time, and then start afresh with better models."""
        row = situation.row_of(situation.incumbent)
        least = _REST if outlook.global_steps_are_spent else 1
        self.wait = self.rest = max(2 * self.rest if outlook.stalled_at == row else 0, least)
        self.radius, self.caution = Local.radius / 4, min(self.caution, Local.caution)
        outlook.stalled_at, outlook.local_misses = row, 0


def _under_way(turn: Turn) -> list[Plain]:
    """Give the notes on the pending local steps from the incumbent."""
    mark = Local.name, turn.situation.row_of(turn.situation.incumbent)
    return [notes for notes in turn.taken.notes if (notes.get("by"), notes.get("from")) == mark]


def _step(turn: Turn, radius: float, caution: float) -> Proposal | None:
    problem = local_problem(turn, radius, caution)
    solution, situation = problem.solve(), turn.situation
    if caution and not (solution.is_valid or situation.surrogates.valid[situation.incumbent]):
        # Nothing in reach is surely valid, and caution would only shorten the way there.
        return _step(turn, radius, 0.0)
    return local_proposal(turn, problem, solution, least_gain=NO_GAIN)


def local_problem(turn: Turn, radius: float, caution: float) -> LocalProblem:
    surrogates, incumbent = turn.situation.surrogates, turn.situation.incumbent
    return LocalProblem.round_run(surrogates, turn.region, incumbent, radius, caution)


def local_proposal(
    turn: Turn, problem: LocalProblem, solution: Solution, least_gain: float
) -> Proposal | None:
    """Propose the solution if it is new and worth a run, with notes to judge its result by."""
    situation = turn.situation
    if (gain := _predicted_gain(situation, solution)) <= least_gain:
        return None
    u = turn.taken.first_new(turn.region.repair(solution.x[None], turn.rng, anchor=problem.centre))
    if u is None:
        return None
    notes = {
        "from": situation.row_of(situation.incumbent),
        "cautious": problem.caution > 0,
        "radius": problem.radius,
        "length": float(np.abs(u - problem.centre).max()),
        "gain": float(np.clip(gain, 0, 1)),
    }
    return Proposal(u, notes, solution.multipliers if solution.is_valid else None)


def _predicted_gain(situation: Situation, solution: Solution) -> float:
    """Say how much the solution should gain. From an invalid incumbent, validity is a gain."""
    surrogates, incumbent = situation.surrogates, situation.incumbent
    if surrogates.valid[incumbent]:
        (f,), _ = surrogates.objective.posterior.predict(surrogates.X[[incumbent]])
        return float(f / surrogates.objective.scale - solution.f)
    if solution.is_valid:
        near = np.abs(surrogates.X - solution.x).max(axis=1) < 0.01
        return float(surrogates.f[surrogates.valid & near].min(initial=np.inf) - solution.f)
    return float(situation.merits[incumbent] - situation.predicted_merits(solution.x[None])[0])


def _gain_of(step: Proposal | None) -> float:
    return 0.0 if step is None else float(step.notes["gain"])
