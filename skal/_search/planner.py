"""One ask with fitted models: learn from the latest results, then pick each step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skal._problem import Region
from skal._problem.observations import Observations
from skal._search import descent, detours, scouting
from skal._search.design import SAME, Turn
from skal._search.global_step import GlobalStep, Ranking
from skal._search.memory import Memory
from skal._search.modeller import Modeller
from skal._search.outer_loop import OuterLoop
from skal._search.reformulation import with_one_surrogate
from skal._search.situation import Situation, advance_outer_loop, recall_lagrangian
from skal._search.training import training_rows
from skal._utils.types import Floats, Plain
from skal.acquisition import Acquisition, SingleSurrogate
from skal.sampling import CandidateSampler

# Nearer to a run than this, a point is left to the local step.
_GLOBAL_SPACING, _DETOUR_SPACING, _SPENT_BASIN_RADIUS = 1e-3, 1e-2, 0.05
_SHORTLIST = 16


class Proposal(NamedTuple):
    """A point on the unit cube, and the notes to store with its run."""

    u: Floats
    step: Plain


@dataclass(frozen=True)
class Strategies:
    """The optimizer's settings that shape a step."""

    acquisition: Acquisition
    sampler: CandidateSampler
    outer_loop: OuterLoop
    refine: bool
    n_candidates: int


class Planner:
    """Proposes the members of one batch, and keeps `memory` up to date."""

    def __init__(
        self,
        strategies: Strategies,
        modeller: Modeller,
        data: Observations,
        memory: Memory,
        region: Region,
        n_outputs: int,
    ) -> None:
        self.strategies, self.modeller, self.memory = strategies, modeller, memory
        self.region, self.n_outputs = region, n_outputs
        surrogates = modeller.fit(data, training_rows(data, memory.focus, modeller.noisy))
        loop = strategies.outer_loop
        if memory.penalty is None:
            # The runs so far are the first inner loop, unless a local step is to give the first λ.
            memory.reviewed, memory.loop_ended = len(data.X), not strategies.refine
            memory.loop_start = len(data.X) if strategies.refine else 0
        lagrangian = recall_lagrangian(memory, loop, surrogates.c.shape[1])
        self.situation = Situation(surrogates.holding(region), lagrangian, strategies.acquisition)
        self._review(data)
        self.situation = advance_outer_loop(
            self.situation, memory, loop, len(data.X), strategies.refine
        )
        # The outputs' scales drift as runs come in. A λ that has not moved keeps its old meaning.
        before, after = lagrangian.multipliers, self.situation.lagrangian.multipliers
        unmoved = strategies.refine and before.any() and np.allclose(after, before, rtol=1e-2)
        self._remember_lagrangian(report=not unmoved)

    def propose(self, turn: Turn) -> Proposal | None:
        """Take the first kind of step that is due and gives a new point, if there is one."""
        if self.strategies.refine and detours.is_lost(self.situation, self.memory):
            return None
        refinements = (
            self._safest,
            self._probe,
            self._local,
            self._trend,
            self._island,
            self._scout,
        )
        for step in (*refinements, self._global) if self.strategies.refine else (self._global,):
            if (proposal := step(turn)) is not None:
                return proposal
        return None

    def _review(self, data: Observations) -> None:
        situation, memory = self.situation, self.memory
        for row in range(memory.reviewed, len(data.X)):
            notes = data.steps[row]
            run, origin = situation.run_of(row), situation.run_of(notes.get("from"))
            if run is None:
                continue
            detours.review_gain(situation, memory, run, notes.get("by") == "probe")
            if origin is None or not situation.surrogates.usable[origin]:
                continue  # Under other fixed values, there is nothing to compare the step with.
            if notes.get("by") == "scout":
                scouting.review(situation, memory, run, origin)
            elif not self.modeller.noisy:
                descent.review(situation, memory, run, origin, notes)
        memory.reviewed = len(data.X)

    def _safest(self, turn: Turn) -> Proposal | None:
        due = self.modeller.noisy and self.memory.asks % 3 != 0
        if not due or detours.has_safe_run(self.situation):
            return None
        step = self._global_step(turn, self.situation.leader, rivals=turn.taken.pending)
        candidates = step.draw(self.strategies.sampler, self.strategies.n_candidates)
        ranking = step.rank(detours.WidestMargin(), candidates, sharpen=True)
        return self._detour(ranking.X[:_SHORTLIST], "safest", turn)

    def _probe(self, turn: Turn) -> Proposal | None:
        if not detours.is_probe_due(self.memory, self.region, turn.rng):
            return None
        return self._detour(detours.probe(self.situation, self.memory, self.region), "probe", turn)

    def _trend(self, turn: Turn) -> Proposal | None:
        memory = self.memory
        if memory.asks < memory.trend_due or not (memory.misses or memory.basin_is_spent):
            return None
        proposal = self._detour(detours.follow_trend(self.situation, self.region), "trend", turn)
        memory.trend_gap = 2 * memory.trend_gap if proposal is None else memory.trend_gap + 1
        memory.trend_due = memory.asks + memory.trend_gap
        return proposal

    def _island(self, turn: Turn) -> Proposal | None:
        situation, memory = self.situation, self.memory
        if situation.surrogates.failure is None or not memory.basin_is_spent or memory.asks % 3:
            return None
        x = detours.seek_island(situation, self.region, turn)
        return self._detour(x, "island", turn)

    def _detour(self, X: Floats | None, name: str, turn: Turn) -> Proposal | None:
        """Propose the first new point of X, which is one point or a ranking."""
        if X is None:
            return None
        u = turn.taken.first_new(self.region.repair(np.atleast_2d(X), turn.rng), _DETOUR_SPACING)
        return None if u is None else self._proposal(u, "global", {"by": name})

    def _local(self, turn: Turn) -> Proposal | None:
        step = descent.propose(self.situation, self.memory, self.region, turn)
        if step is None:
            return None
        if step.multipliers is not None:
            lagrangian = replace(self.situation.lagrangian, multipliers=step.multipliers)
            self.situation = replace(self.situation, lagrangian=lagrangian)
            self._remember_lagrangian()
        return self._proposal(step.x, "local", step.notes)

    def _scout(self, turn: Turn) -> Proposal | None:
        memory = self.memory
        if not scouting.is_due(self.situation, memory):
            return None
        if (run := scouting.find_start(self.situation, memory)) is None:
            return None
        step = self._global_step(turn, run, rivals=turn.taken.pending[:0])
        step = step.within(scouting.radius(memory))
        u = turn.taken.first_new(self._ranking(step).X, self._spacing)
        if u is None or not scouting.is_worthwhile(self.situation, run, step.promise(u)):
            scouting.abandon(self.situation, memory, run)
            return None
        return self._proposal(u, "global", {"by": "scout", "from": self.situation.row_of(run)})

    def _global(self, turn: Turn) -> Proposal | None:
        step = self._global_step(turn, self.situation.leader, rivals=turn.taken.pending)
        # Under noise, every other turn is a local step already.
        spent = self.memory.basin_is_spent and self.situation.surrogates.exact
        if spent or (self.modeller.noisy and self.strategies.refine):
            step = replace(step, keep_off=_SPENT_BASIN_RADIUS)
        ranking = self._ranking(step)
        self.memory.loop_ended |= ranking.ends_inner_loop
        if (u := turn.taken.first_new(ranking.X, self._spacing)) is None:
            return None
        if self.strategies.refine:
            self.memory.global_promise = step.promise(u)
        return self._proposal(u, "global", {})

    @property
    def _spacing(self) -> float:
        """How near to a run a global step may go. A narrow band takes small moves to hit."""
        if not self.strategies.refine:
            return SAME
        return _GLOBAL_SPACING / (100 if self.situation.surrogates.has_equalities else 1)

    def _global_step(self, turn: Turn, run: int, rivals: Floats) -> GlobalStep:
        """Set up a search for a point better than the run, and than the pending rivals."""
        situation, pending = self.situation, turn.taken.pending
        subproblem = situation.subproblem(run, rivals, self.region, turn.rng)
        surrogates = situation.surrogates
        if isinstance(self.strategies.acquisition, SingleSurrogate):
            surrogates, subproblem = with_one_surrogate(situation, subproblem, self.modeller)
        return GlobalStep(surrogates.believing(pending), subproblem, self.region)

    def _ranking(self, step: GlobalStep) -> Ranking:
        strategies = self.strategies
        candidates = step.draw(strategies.sampler, strategies.n_candidates)
        if spacing := strategies.outer_loop.spacing:
            candidates = step.without_sure_misses(candidates, spacing)
        return step.rank(strategies.acquisition, candidates, sharpen=strategies.refine)

    def _remember_lagrangian(self, report: bool = True) -> None:
        situation, memory = self.situation, self.memory
        multipliers = situation.lagrangian.multipliers
        memory.multipliers, memory.penalty = multipliers.tolist(), situation.lagrangian.penalty
        if not report:
            return
        reported = situation.surrogates.in_own_units(multipliers, situation.leader)
        # Outputs that were merged into one share its multiplier.
        memory.reported_multipliers = np.resize(reported, self.n_outputs).tolist()

    def _proposal(self, u: Floats, kind: str, notes: Plain) -> Proposal:
        memory = self.memory
        lagrangian = {"multipliers": memory.reported_multipliers, "penalty": memory.penalty}
        return Proposal(u, {"kind": kind, **lagrangian, **notes})
