"""What a step is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skal._region import Region
from skal._search.design import Taken
from skal._search.memory import Outlook
from skal._search.situation import Situation
from skal._search.strategies import Strategies
from skal._utils.types import Floats, Plain

# A step that is no refinement teaches nothing if it lands this near to a run.
_SPACING = 1e-2


@dataclass(frozen=True)
class Proposal:
    """A point of the unit cube, notes to store with its run, and any λ that was found with it."""

    u: Floats
    notes: Plain = field(default_factory=dict)
    multipliers: Floats | None = None


@dataclass(frozen=True)
class Turn:
    """All that the choice of one point may depend on. `number` counts the campaign's asks."""

    number: int
    situation: Situation
    outlook: Outlook
    region: Region
    taken: Taken
    strategies: Strategies
    rng: np.random.Generator

    def first_new(self, X: Floats) -> Proposal | None:
        """Repair a point, or a ranking of them, and propose the first that is far from all runs."""
        u = self.taken.first_new(self.region.repair(np.atleast_2d(X), self.rng), _SPACING)
        return None if u is None else Proposal(u)


class Outcome(NamedTuple):
    """A run that has been told since the last ask, with the notes that it was proposed with.

    `origin` is the run that the notes say it came "from", if the two can still be compared.
    """

    situation: Situation
    outlook: Outlook
    run: int
    origin: int | None
    notes: Plain
