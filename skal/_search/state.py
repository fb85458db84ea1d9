"""The state that the search's steps (its proposal rules) share, and its storage between asks."""

from copy import copy
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Self, TypeVar

from skal._utils.types import Plain

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

# Predicted gains below these count as convergence. Gains are in units of the objective's spread.
_GLOBAL_TOLERANCE, _LOCAL_TOLERANCE = 3e-2, 1e-3

_KEY = "outlook"  # The name of the search state in released files and pickles.
#: The fields whose key in released files and pickles is not their name.
_STORED_AS = {
    "backoff": "caution",
    "cooldown": "rest",
    "deferrals": "passed_over",
    "n_phases": "spells",
    "needs_geometry_step": "needs_probe",
    "penalty_weights": "prices",
    "trigger": "setbacks",
}

_Part = TypeVar("_Part", bound="DataclassInstance")


@dataclass
class SearchState:
    """The progress of the local and the global steps. Runs are named by their row in the history.

    A *miss* is an unsuccessful step: one whose run did not improve on its start.
    """

    focus: int | None = None  # The centre of the last trust region.
    global_gain: float = 1.0  # The improvement predicted for the last step of each kind.
    local_gain: float = 1.0
    local_misses: int = 0  # In a row.
    stalled_at: int | None = None  # The incumbent at which local steps stalled.
    inner_loop_ended: bool = False

    @classmethod
    def restored(cls, memory: Plain) -> Self:
        return restore(cls, memory, _KEY)

    def stored(self) -> Plain:
        return store(self, _KEY)

    @property
    def global_converged(self) -> bool:
        return self.global_gain < _GLOBAL_TOLERANCE

    @property
    def local_converged(self) -> bool:
        return self.stalled_at is not None or self.local_gain < _LOCAL_TOLERANCE

    @property
    def converged(self) -> bool:
        """Whether neither kind of step predicts a useful gain in the incumbent's basin."""
        return self.local_converged and self.global_converged


def store(part: object, key: str) -> Plain:
    """Give the entry of the stored memory that holds a dataclass."""
    return {key: {_STORED_AS.get(name, name): value for name, value in vars(part).items()}}


def restore(kind: type[_Part], memory: Plain, key: str) -> _Part:
    """Rebuild a dataclass from the stored memory, as a copy that may be changed.

    All of it can be learned again from the runs. So a field that is missing starts from its
    default, and one that is no longer known is dropped.
    """
    stored = memory.get(key, memory)  # Storage format 1 has the fields of all parts side by side.
    names = {_STORED_AS.get(entry.name, entry.name): entry.name for entry in fields(kind)}
    return kind(**{names[old]: copy(value) for old, value in stored.items() if old in names})
