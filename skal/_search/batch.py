"""The model-based part of one ask: fit the surrogates, update λ and ρ, and propose the points.

A *step* is one rule for proposing a point, and a *turn* is the choice of one point. The *memory* is
the search's stored state. Algorithm 1 is the paper's augmented Lagrangian loop.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skal._gp.layout import is_screen
from skal._problem.observations import Observations
from skal._search.fixed_features import with_fixed_features
from skal._search.front import scalarised
from skal._search.gate import Gate
from skal._search.iterate import Iterate
from skal._search.multipliers import Algorithm1, WithLocalSteps
from skal._search.reformulation import with_merged_constraints
from skal._search.schedule import schedule_for
from skal._search.state import SearchState, restore, store
from skal._search.step import Feedback, Proposal, Step, Turn
from skal._search.strategies import Strategies
from skal._surrogates.modeller import Modeller
from skal._utils.types import Plain


class Batch:
    """Proposes the members of one batch from the same surrogates."""

    def __init__(
        self,
        strategies: Strategies,
        modeller: Modeller,
        data: Observations,
        memory: Plain,
        gate: Gate,
    ) -> None:
        self.strategies, self.gate, self.n_runs = strategies, gate, len(data.X)
        self.is_scalarised = data.F.shape[1] > 1
        self.state = SearchState.restored(memory)
        self.outer = restore(WithLocalSteps if strategies.refine else Algorithm1, memory, "outer")
        self.outer.n_outputs = data.Y.shape[1]
        self.schedule = schedule_for(
            refine=strategies.refine,
            noisy=modeller.noisy,
            screen=is_screen(gate.region),  # A table of candidates, or a coarse grid.
            front=self.is_scalarised,
        )
        self.steps = [restore(slot.step, memory, slot.step.name) for slot in self.schedule]

        iterate = self._fit(modeller, data)
        if self.outer.penalty is None:
            self._cold_start()
        else:
            for row in range(memory["reviewed"], self.n_runs):
                self._review(iterate, row, data.steps[row])
        self.iterate = self.outer.advance(iterate, self.state, strategies.outer_loop, self.n_runs)

    def turn(self, number: int, rng: np.random.Generator) -> Turn:
        return Turn(number, self.iterate, self.state, self.gate, self.strategies, rng)

    def proposals(self, number: int, rng: np.random.Generator) -> Iterator[Proposal]:
        """Offer the turn to each step in order, for as long as the caller asks for another."""
        turn = self.turn(number, rng)
        for slot, step in zip(self.schedule, self.steps, strict=True):
            if proposal := slot.offer(step, turn):
                if proposal.multipliers is not None:
                    lagrangian = replace(self.iterate.lagrangian, multipliers=proposal.multipliers)
                    self.iterate = self.outer.adopt(self.iterate, lagrangian)
                yield replace(proposal, notes=self._notes(step) | proposal.notes)

    def memory(self) -> Plain:
        """Give the state to store until the next ask."""
        memory: Plain = {"reviewed": self.n_runs, "scalarised": self.is_scalarised}
        memory |= self.state.stored() | store(self.outer, "outer")
        for step in self.steps:
            memory |= store(step, step.name)
        return memory

    def _fit(self, modeller: Modeller, data: Observations) -> Iterate:
        acquisition, region = self.strategies.acquisition, self.gate.region
        data = with_merged_constraints(data, acquisition, modeller.scaled)
        surrogates = modeller.fit(data, modeller.rows(data, self.state.focus))
        surrogates = with_fixed_features(surrogates, region)
        if self.is_scalarised:
            surrogates = scalarised(surrogates, data, region, modeller.noisy)
        lagrangian = self.outer.lagrangian(self.strategies.outer_loop, surrogates.c.shape[1])
        return Iterate(surrogates, lagrangian, acquisition, modeller)

    def _cold_start(self) -> None:
        self.outer.begin(self.n_runs, self.state)
        # A caller that keeps no memory between asks, like Optuna's workers, would otherwise get
        # only global steps. So every other cold start lets the local step go first.
        if self.n_runs > 3 * (self.gate.region.n_dims + 1) and self.n_runs % 2:
            self.state.global_gain = 0.0

    def _review(self, iterate: Iterate, row: int, notes: Plain) -> None:
        run, origin = iterate.run_of(row), iterate.run_of(notes.get("from"))
        if run is None:
            return
        # Under other fixed values, there is nothing to compare the step with.
        comparable = origin is not None and iterate.surrogates.usable[origin]
        feedback = Feedback(iterate, self.state, run, origin if comparable else None, notes)
        for step in self.steps:
            (step.review if notes.get("by") == step.name else step.observe)(feedback)

    def _notes(self, step: Step) -> Plain:
        notes: Plain = {"kind": step.kind, "by": step.name, "why": step.why}
        if not self.is_scalarised:
            notes |= {"multipliers": self.outer.reported_multipliers, "penalty": self.outer.penalty}
        return notes
