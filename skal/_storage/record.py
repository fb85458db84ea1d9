"""What every store holds."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal, Self, TypeAlias

from skal._utils.types import Plain

Event: TypeAlias = Literal["asked", "told", "corrected", "withdrawn", "excluded", "included"]

#: Measured values by name, as numbers or as texts like "<0.01"; None if the run failed outright.
Outputs: TypeAlias = dict[str, float | str] | None


def _now() -> str:
    return datetime.now(UTC).isoformat()


@dataclass(frozen=True, slots=True)
class Record:
    """All that is known of one run after one event. A run's latest record is its present state.

    A record holds facts only. Status and validity depend on the limits, which may change.
    """

    id: int
    event: Event
    setting: Plain
    asked: Plain | None = None
    outputs: Outputs = None
    step: Plain = field(default_factory=dict)
    note: str = ""
    #: The lease of the `fit` that wrote the record; None if it was written by hand.
    owner: str | None = None
    time: str = field(default_factory=_now)
    extras: Plain = field(default_factory=dict)
    #: Why the run is excluded, which may be an empty text; None while it counts.
    exclusion: str | None = None

    @property
    def told(self) -> bool:
        """Whether the run has a result."""
        return self.event not in ("asked", "withdrawn")

    def then(self, event: Event, *, owner: str | None = None, **changes: Any) -> Self:
        """Return the record that follows this one."""
        return replace(self, event=event, owner=owner, time=_now(), **changes)

    def is_same_event(self, other: Self) -> bool:
        """Whether two records are copies of one, though their outputs may hold NaN."""
        return (self.id, self.event, self.time) == (other.id, other.event, other.time)
