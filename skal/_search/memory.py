"""What the search remembers between asks. Runs are named by their row in the history."""

from copy import copy
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, TypeVar

from skal._utils.types import Plain

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_SPENT_GLOBAL_GAIN, _SPENT_LOCAL_GAIN = 3e-2, 1e-3

_Part = TypeVar("_Part", bound="DataclassInstance")


@dataclass
class Outlook:
    """What the steps tell each other: how much is still to be gained, and where."""

    focus: int | None = None  # The incumbent that local steps last worked from.
    global_gain: float = 1.0  # The gain predicted for the last step of each kind.
    local_gain: float = 1.0
    local_misses: int = 0  # Local steps in a row that gained nothing.
    stalled_at: int | None = None  # The incumbent at which they gave out.
    inner_loop_ended: bool = False

    @property
    def global_steps_are_spent(self) -> bool:
        return self.global_gain < _SPENT_GLOBAL_GAIN

    @property
    def is_polished(self) -> bool:
        return self.stalled_at is not None or self.local_gain < _SPENT_LOCAL_GAIN

    @property
    def is_spent(self) -> bool:
        """Whether neither kind of step expects much more of the incumbent's basin."""
        return self.is_polished and self.global_steps_are_spent


def recall(kind: type[_Part], memory: Plain, key: str) -> _Part:
    """Rebuild one part of the stored memory, as a copy that may be changed.

    All of it can be learned again from the runs. So a field that is missing starts from its
    default, and one that is no longer known is dropped.
    """
    # Storage format 1 has the fields of all parts side by side.
    stored, known = memory.get(key, memory), {entry.name for entry in fields(kind)}
    return kind(**{name: copy(value) for name, value in stored.items() if name in known})
