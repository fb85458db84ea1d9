"""The local step: a trust-region method on the surrogates, with an adaptive back-off κ.

A *gain* is a decrease of the objective, in units of its spread. A *turn* is the choice of one
point. A *miss* is a step whose run did not improve on its start.
"""

from dataclasses import dataclass

import numpy as np

from skal._region import DUPLICATE_TOL
from skal._search.iterate import Iterate
from skal._search.solvers.elastic import Solution
from skal._search.solvers.trust_region import TrustRegionProblem
from skal._search.state import SearchState
from skal._search.step import Feedback, Proposal, Step, Turn
from skal._utils.types import Plain

_RADII = (1e-7, 0.5)
_BACKOFFS = (0.02, 4.0)
MIN_GAIN = 1e-9  # A smaller predicted gain is not worth a run.
_SMALL_GAIN = 1e-4  # A smaller one may be due to the back-off alone.
_DELAY_GAINS = (1e-5, 1e-7)  # The next step waits a turn for each that the last gain was under.
# A gain from a global step counts for more, as it may find a better basin.
_GLOBAL_WEIGHT, _MIN_GLOBAL_GAIN = 4, 3e-3
_MAX_MISSES, _MAX_PENDING = 5, 2
_COOLDOWN = 12


@dataclass
class Local(Step):
    """Solve the problem on the surrogates, in a trust region round the incumbent."""

    name, kind = "local", "local"
    why = "refines the best run so far"

    radius: float = 0.2
    backoff: float = 1.0
    wait: int = 0  # Turns until the next step.
    cooldown: int = 0  # Turns waited after the last stall.
    deferrals: int = 0  # Turns in a row given to a global step.

    def is_due(self, turn: Turn) -> bool:
        return len(_pending_steps(turn)) < _MAX_PENDING

    def propose(self, turn: Turn) -> Proposal | None:
        self._follow_incumbent(turn.iterate, turn.state)
        self.wait -= 1
        return self._take(turn) if self.wait < 0 else None

    def review(self, feedback: Feedback) -> None:
        """Update the back-off, the radius and the wait."""
        iterate, state, run, origin, notes = feedback
        if origin is None:
            return
        surrogates, length = iterate.surrogates, notes["length"]
        valid = surrogates.valid[run]
        if notes["cautious"]:
            backoff = 0.4 * self.backoff if valid else max(2 * self.backoff, 0.25)
            self.backoff = float(np.clip(backoff, *_BACKOFFS))
        best_valid = valid and surrogates.f[run] == surrogates.f[surrogates.valid].min()
        if best_valid or iterate.merits[run] < iterate.merits[origin]:
            # The solver stays a millionth of the radius inside each limit, so shrink it at the end.
            kept = 0.5 if length > 1e-3 * notes["radius"] else 0.02
            radius = max((3 if length < 0.02 else 2) * length, kept * notes["radius"])
            state.local_misses, self.wait = 0, sum(notes["gain"] < g for g in _DELAY_GAINS)
        else:
            radius = max(0.6 * length, notes["radius"] / 4)
            state.local_misses, self.wait = state.local_misses + 1, state.local_misses
        self.radius = float(np.clip(radius, *_RADII))
        if state.local_misses >= _MAX_MISSES:
            self._stall(iterate, state)

    def _take(self, turn: Turn) -> Proposal | None:
        """Solve for the step, and defer it while global steps predict a larger gain."""
        if pending := _pending_steps(turn):
            # While one step is pending, a shorter one hedges against its going too far.
            radius = max(0.4 * min(notes["length"] for notes in pending), _RADII[0])
            return _step(turn, radius, self.backoff)
        if self.deferrals and self._defers(turn):
            return None
        step = _step(turn, self.radius, self.backoff)
        if step is None or (_gain_of(step) < _SMALL_GAIN and self.backoff > 0.2):
            # In a flat valley, the back-off alone can stall the search.
            longer = _step(turn, max(self.radius, Local.radius / 2), self.backoff / 10)
            step = longer if _gain_of(longer) > 30 * _gain_of(step) else step
        turn.state.local_gain = _gain_of(step)
        if step is None:
            self._stall(turn.iterate, turn.state)
        elif not self.deferrals and self._defers(turn):
            return None
        self.deferrals = 0
        return step

    def _follow_incumbent(self, iterate: Iterate, state: SearchState) -> None:
        """Reset the trust region when another step has found an incumbent well outside it."""
        row, previous = iterate.row_of(iterate.incumbent), iterate.run_of(state.focus)
        if previous is not None:
            jump = float(np.abs(iterate.x_best - iterate.surrogates.X[previous]).max())
            if jump > 2 * self.radius:
                self.radius, self.wait, self.deferrals = min(jump, Local.radius), 0, 0
                state.local_gain, state.local_misses = SearchState.local_gain, 0
                state.global_gain /= 10  # It was measured against the old incumbent.
        if state.stalled_at not in (None, row):
            state.stalled_at, self.wait = None, 0
        state.focus = row

    def _defers(self, turn: Turn) -> bool:
        """Allow a global step first, and one more for each factor of ten in its predicted gain."""
        # With a known objective there are no restarts, so global steps keep some turns however
        # small a gain the models predict.
        least = _MIN_GLOBAL_GAIN if turn.iterate.surrogates.objective_is_known else 0.0
        global_gain = _GLOBAL_WEIGHT * max(turn.state.global_gain, least)
        ratio = global_gain / max(turn.state.local_gain, MIN_GAIN)
        defers = bool(ratio > 10.0 ** max(self.deferrals - 1, 0))
        self.deferrals += defers
        return defers

    def _stall(self, iterate: Iterate, state: SearchState) -> None:
        """Pause, twice as long at each stall on one incumbent, and reset the trust region."""
        row = iterate.row_of(iterate.incumbent)
        least = _COOLDOWN if state.global_converged else 1
        self.wait = self.cooldown = max(2 * self.cooldown if state.stalled_at == row else 0, least)
        self.radius, self.backoff = Local.radius / 4, min(self.backoff, Local.backoff)
        state.stalled_at, state.local_misses = row, 0


def _pending_steps(turn: Turn) -> list[Plain]:
    """Give the notes on the pending local steps from the incumbent."""
    source = Local.name, turn.iterate.row_of(turn.iterate.incumbent)
    return [
        notes for notes in turn.gate.pending_notes if (notes.get("by"), notes.get("from")) == source
    ]


def _step(turn: Turn, radius: float, backoff: float) -> Proposal | None:
    """Propose the subproblem's solution if it is new and predicts a gain, with notes for review."""
    iterate, incumbent = turn.iterate, turn.iterate.incumbent
    problem = TrustRegionProblem.around_run(
        iterate.surrogates, turn.region, incumbent, radius, backoff
    )
    solution = problem.solve()
    if backoff and not (solution.is_valid or iterate.surrogates.valid[incumbent]):
        # The tightened subproblem is infeasible, and a back-off would only shorten the step.
        return _step(turn, radius, 0.0)
    if (gain := _predicted_gain(iterate, solution)) <= MIN_GAIN:
        return None
    if (proposal := turn.first_new(solution.x, DUPLICATE_TOL, anchor=problem.centre)) is None:
        return None
    notes = {
        "from": iterate.row_of(incumbent),
        "cautious": backoff > 0,
        "radius": radius,
        "length": float(np.abs(proposal.u - problem.centre).max()),
        "gain": float(np.clip(gain, 0, 1)),
    }
    return Proposal(proposal.u, notes, solution.multipliers if solution.is_valid else None)


def _predicted_gain(iterate: Iterate, solution: Solution) -> float:
    """Say how much the solution should gain. From an invalid incumbent, validity is a gain."""
    surrogates, incumbent = iterate.surrogates, iterate.incumbent
    if surrogates.valid[incumbent]:
        (f,), _ = surrogates.objective.posterior.predict(surrogates.X[[incumbent]])
        return float(f / surrogates.objective.scale - solution.f)
    if solution.is_valid:
        near = np.abs(surrogates.X - solution.x).max(axis=1) < 0.01
        return float(surrogates.f[surrogates.valid & near].min(initial=np.inf) - solution.f)
    return float(iterate.merits[incumbent] - iterate.predicted_merits(solution.x[None])[0])


def _gain_of(step: Proposal | None) -> float:
    return 0.0 if step is None else float(step.notes["gain"])
