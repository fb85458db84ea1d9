"""What every store holds."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal, Self, TypeAlias

from skal._utils.types import Plain

Event: TypeAlias = Literal["asked", "told", "corrected", "withdrawn"]

#: Measured values by name, or None for a run that failed without any.
Outputs: TypeAlias = dict[str, float] | None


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

    @property
    def told(self) -> bool:
        """Whether the run has a result."""
        return self.event in ("told", "corrected")

    def then(self, event: Event, *, owner: str | None = None, **changes: Any) -> Self:
        """Return the record that follows this one."""
        return replace(self, event=event, owner=owner, time=_now(), **changes)

    def is_same_event(self, other: Self) -> bool:
        """Whether two records are copies of one, though their outputs may hold NaN."""
        return (self.id, self.event, self.time) == (other.id, other.event, other.time)
