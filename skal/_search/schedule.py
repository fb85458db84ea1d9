"""Which step has which turn.

A schedule lists steps by priority. A turn goes to the first one that is due, has that turn in its
cycle, and proposes a point. A cycle is indexed by the turn's number, modulo its length. `PASS`
skips the step, and any other entry reaches it as `turn.mode`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from skal._search.step import Proposal, Step, Turn
from skal._search.steps.coordinate import Coordinate
from skal._search.steps.fill_gap import FillGap
from skal._search.steps.front_global import FrontGlobal, PaperFrontGlobal
from skal._search.steps.front_local import FrontLocal
from skal._search.steps.front_screen import FrontScreen
from skal._search.steps.global_ import Global, PaperGlobal
from skal._search.steps.local import Local
from skal._search.steps.multistart import Multistart
from skal._search.steps.noisy import KnowledgeGradientSearch, NoisyGlobal
from skal._search.steps.restart import Restart
from skal._search.steps.screen import ScreenSearch
from skal._search.steps.spline import SplineTrustRegion
from skal._search.steps.trend import QuadraticTrend

Cycle = Sequence[Any]
TAKE, PASS = True, None


class Slot(NamedTuple):
    """A step with its cycle, or with a function of the step and the turn that gives the cycle."""

    step: type[Step]
    cycle: Cycle | Callable[[Any, Turn], Cycle] = (TAKE,)

    def offer(self, step: Step, turn: Turn) -> Proposal | None:
        """Offer the turn to this slot's instance of the step."""
        if not step.is_due(turn):
            return None
        cycle = self.cycle(step, turn) if callable(self.cycle) else self.cycle
        mode = cycle[turn.number % len(cycle)]
        return None if mode is PASS else step.propose(replace(turn, mode=mode))


def one_in(n: int) -> Cycle:
    return [TAKE] + [PASS] * (n - 1)


def all_but_one_in(n: int) -> Cycle:
    return [PASS] + [TAKE] * (n - 1)


def _spline_cycle(step: SplineTrustRegion, turn: Turn) -> Cycle:
    if step.is_converging:
        return all_but_one_in(2)
    return all_but_one_in(5 if turn.state.global_converged else 3)


def _gap_cycle(step: FillGap, turn: Turn) -> Cycle:
    if not turn.iterate.surrogates.valid.any():
        return one_in(2)
    # The more variables there are, the less one more space-filling point can show.
    return one_in(max(int(turn.region.free.sum()), 2))


EXACT = [
    Slot(Coordinate),  # In a random share of the turns, which follows its gains.
    Slot(QuadraticTrend),  # At growing intervals.
    Slot(SplineTrustRegion, _spline_cycle),
    Slot(Local),  # Unless the global step predicts a larger gain.
    Slot(Multistart),  # At growing intervals.
    Slot(FillGap, _gap_cycle),
    Slot(Restart, all_but_one_in(6)),
    Slot(Global),
]
NOISY = [
    Slot(FillGap, _gap_cycle),
    Slot(Coordinate),
    Slot(NoisyGlobal, one_in(5)),
    Slot(KnowledgeGradientSearch, ["settings", "settings", "runs", "settings", "runs"]),
    Slot(Global),  # While no setting has a chance of being feasible.
]
# The improvement margin ξ, in units of the objective's spread. A low one exploits and a high one
# explores, so a batch does both (Jones, 2001).
SCREEN = [Slot(ScreenSearch, [-0.5, 0.0, 0.5, 1.0, 2.0])]
FRONT = [
    Slot(FillGap, _gap_cycle),
    Slot(FrontGlobal, one_in(3)),
    Slot(FrontScreen),
    Slot(FrontLocal, ["exploit", "explore"]),
]
PAPER = [Slot(PaperGlobal)]
PAPER_FRONT = [Slot(PaperFrontGlobal)]


def schedule_for(*, refine: bool, noisy: bool, screen: bool, front: bool) -> list[Slot]:
    """Choose the schedule. `front` is for several objectives."""
    if front:
        return FRONT if refine else PAPER_FRONT
    if not refine:
        return PAPER
    return SCREEN if screen else NOISY if noisy else EXACT
