"""One ask with fitted models: learn from the latest results, and give each turn to a step."""

from dataclasses import replace

import numpy as np

from skal._gp.layout import is_screen
from skal._problem.observations import Observations
from skal._region import Region
from skal._search.design import Taken
from skal._search.front import scalarised
from skal._search.holding import moved_to_held_values
from skal._search.memory import Outlook, recall
from skal._search.multipliers import Algorithm1, WithLocalSteps
from skal._search.reformulation import with_one_constraint
from skal._search.situation import Situation
from skal._search.steps import steps_for
from skal._search.strategies import Strategies
from skal._search.turn import Outcome, Proposal, Turn
from skal._surrogates.modeller import Modeller
from skal._surrogates.training import training_rows
from skal._utils.types import Plain
from skal.acquisition import ClosedFormImprovement


class Batch:
    """Proposes the members of one batch from the same models."""

    def __init__(
        self,
        strategies: Strategies,
        modeller: Modeller,
        data: Observations,
        memory: Plain,
        region: Region,
    ) -> None:
        self.strategies, self.region, self.n_runs = strategies, region, len(data.X)
        self.outlook = recall(Outlook, memory, "outlook")
        self.outer = recall(WithLocalSteps if strategies.refine else Algorithm1, memory, "outer")
        self.is_scalarised = several = data.F.shape[1] > 1
        kinds = steps_for(
            refine=strategies.refine,
            noisy=modeller.noisy,
            screen=is_screen(region),
            several=several,
        )
        self.steps = [recall(kind, memory, kind.name) for kind in kinds]

        self.outer.n_outputs = data.Y.shape[1]
        if isinstance(strategies.acquisition, ClosedFormImprovement):
            data = with_one_constraint(data, strategies.acquisition, modeller.scaled)
        surrogates = modeller.fit(data, training_rows(data, self.outlook.focus, modeller.noisy))
        surrogates = moved_to_held_values(surrogates, region)
        if several:
            surrogates = scalarised(surrogates, data, region, modeller.noisy)
        lagrangian = self.outer.lagrangian(strategies.outer_loop, surrogates.c.shape[1])
        situation = Situation(surrogates, lagrangian, strategies.acquisition, modeller)
        if self.outer.penalty is None:
            self.outer.begin(self.n_runs, self.outlook)
            # Who starts anew for each point, as Optuna's workers do, must get local steps too.
            if self.n_runs > 3 * (region.n_dims + 1) and self.n_runs % 2:
                self.outlook.global_gain = 0.0
        else:
            for row in range(memory["reviewed"], self.n_runs):
                self._review(situation, row, data.steps[row])
        self.situation = self.outer.advance(
            situation, self.outlook, strategies.outer_loop, self.n_runs
        )

    def propose(self, number: int, taken: Taken, rng: np.random.Generator) -> Proposal | None:
        """Take the first step that is due and gives a new point, if there is one."""
        turn = Turn(number, self.situation, self.outlook, self.region, taken, self.strategies, rng)
        for step in self.steps:
            if step.is_due(turn) and (proposal := step.propose(turn)) is not None:
                break
        else:
            return None
        if proposal.multipliers is not None:
            lagrangian = replace(self.situation.lagrangian, multipliers=proposal.multipliers)
            self.situation = self.outer.adopt(self.situation, lagrangian)
        state = {"multipliers": self.outer.reported_multipliers, "penalty": self.outer.penalty}
        state = {} if self.is_scalarised else state
        source = {"kind": step.kind, "by": step.name, "why": step.why}
        return Proposal(proposal.u, source | state | proposal.notes)

    def memory(self) -> Plain:
        """Give what is to be stored."""
        parts = {"outlook": self.outlook, "outer": self.outer} | {s.name: s for s in self.steps}
        own = {"reviewed": self.n_runs, "scalarised": self.is_scalarised}
        return own | {key: vars(part) for key, part in parts.items()}

    def _review(self, situation: Situation, row: int, notes: Plain) -> None:
        run, origin = situation.run_of(row), situation.run_of(notes.get("from"))
        if run is None:
            return
        # Under other fixed values, there is nothing to compare the step with.
        comparable = origin is not None and situation.surrogates.usable[origin]
        outcome = Outcome(situation, self.outlook, run, origin if comparable else None, notes)
        for step in self.steps:
            (step.review if notes.get("by") == step.name else step.observe)(outcome)
