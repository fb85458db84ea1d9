"""What a step is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from skal._search.turn import Outcome, Proposal, Turn


@dataclass
class Step(ABC):
    """One way to choose a point. Its fields are its memory: plain data, each with a default."""

    #: Its key in the stored memory, and the "by" in the notes of its runs.
    name: ClassVar[str]
    #: What `Trial.step` shows.
    kind: ClassVar[str] = "global"
    #: What `Trial.reason` and a sheet tell the user.
    why: ClassVar[str] = "may beat the best run so far"

    def is_due(self, turn: Turn) -> bool:
        """Say whether to try this step."""
        return True

    @abstractmethod
    def propose(self, turn: Turn) -> Proposal | None:
        """Give a new point of the region, or None to pass the turn on."""

    def review(self, outcome: Outcome) -> None:  # noqa: B027
        """Learn from how one of this step's own proposals came out."""

    def observe(self, outcome: Outcome) -> None:  # noqa: B027
        """Learn from any other run."""
