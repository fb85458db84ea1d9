"""The interface of a step: one rule for proposing a point, such as a trust-region move."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from skal._region import Region
from skal._search.gate import Gate
from skal._search.iterate import Iterate
from skal._search.state import SearchState
from skal._search.strategies import Strategies
from skal._utils.types import Bools, Floats, Plain
from skal.lagrangian import Lagrangian

# Only a refining step gains from a point this near to a run.
_SPACING = 1e-2
_EXACT_PENALTY_RHO = 1e-4


@dataclass(frozen=True)
class Proposal:
    """A point of the unit cube, notes to store with its run, and any λ that was found with it."""

    u: Floats
    notes: Plain = field(default_factory=dict)
    multipliers: Floats | None = None


@dataclass(frozen=True)
class Turn:
    """All that the choice of one point may depend on.

    `gate` is the filter that proposals must pass, and holds the told and pending runs.
    `number` counts the points asked before it. `mode` is this turn's entry in the step's cycle,
    which the schedule sets.
    """

    number: int
    iterate: Iterate
    state: SearchState
    gate: Gate
    strategies: Strategies
    rng: np.random.Generator
    mode: Any = None

    @property
    def region(self) -> Region:
        return self.gate.region

    @property
    def variables(self) -> Bools:
        """The columns that are not fixed, and are active at the incumbent."""
        return self.region.free & self.region.active(self.iterate.x_best)

    def first_new(
        self, X: Floats, spacing: float = _SPACING, anchor: Floats | None = None
    ) -> Proposal | None:
        """Repair a point, or a ranking of them, and propose the first that passes the gate.

        `anchor` is a point of the region for the repair to move towards.
        """
        u = self.gate.first_new(self.region.repair(np.atleast_2d(X), self.rng, anchor), spacing)
        return None if u is None else Proposal(u)

    def with_exact_penalty(self) -> Self:
        """Set λ = 0 and ρ so small that EI is the objective's, times the chance of feasibility.

        Algorithm 1 converges on a constraint from outside, by ever smaller moves. A coarse grid
        has no small moves, and noise hides them.
        """
        exact = Lagrangian(np.zeros_like(self.iterate.lagrangian.multipliers), _EXACT_PENALTY_RHO)
        return replace(self, iterate=replace(self.iterate, lagrangian=exact))


class Feedback(NamedTuple):
    """A run that has been told since the last ask, with the notes that it was proposed with.

    `origin` is the run that the notes say it came "from", if the two can still be compared.
    """

    iterate: Iterate
    state: SearchState
    run: int
    origin: int | None
    notes: Plain


@dataclass
class Step(ABC):
    """One way to choose a point. Its fields are kept between asks: JSON data, with defaults."""

    #: Its key in the stored memory, and the "by" in the notes of its runs. It must never change.
    name: ClassVar[str]
    #: What `Trial.step` shows: "global" only if the user's sampler and acquisition choose the
    #: point, "local" if it is the optimum of a problem on the surrogates, and else "explore".
    kind: ClassVar[str]
    #: What `Trial.reason` and a sheet tell the user.
    why: ClassVar[str] = "may beat the best run so far"

    def is_due(self, turn: Turn) -> bool:
        """Say whether the state of the search calls for this step."""
        return True

    @abstractmethod
    def propose(self, turn: Turn) -> Proposal | None:
        """Give a new point of the region, or None to pass the turn on."""

    def review(self, feedback: Feedback) -> None:  # noqa: B027
        """Update the memory with the result of one of this step's own proposals."""

    def observe(self, feedback: Feedback) -> None:  # noqa: B027
        """Update the memory with the result of any other run."""
