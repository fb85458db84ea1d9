"""What the search remembers from one ask to the next."""

from copy import copy
from dataclasses import dataclass, field, fields

from skal._utils.types import Plain

_SPENT_GLOBAL_PROMISE, _SPENT_LOCAL_PROMISE = 3e-2, 1e-3


@dataclass
class Memory:
    """Plain data, stored with each ask. Runs are named by their row in the history.

    All but `asks` can be learned again from the runs, so a field that a stored campaign lacks
    starts from its default, and one that is no longer known is dropped.
    """

    asks: int = 0  # points proposed so far
    reviewed: int = 0  # runs whose outcome has been learned from
    models: Plain = field(default_factory=dict)  # each output's last fit
    focus: int | None = None  # the leader at the last ask

    # Algorithm 1
    multipliers: list[float] = field(default_factory=list)
    penalty: float | None = None
    loop_start: int = 0  # runs told when the inner loop began
    loop_ended: bool = False
    converged: bool = False
    reported_multipliers: list[float] | None = None  # in the user's units

    # Local steps
    radius: float = 0.2
    caution: float = 1.0
    misses: int = 0  # steps in a row that gained nothing
    wait: int = 0  # turns until the next step is due
    local_promise: float = 1.0
    global_promise: float = 1.0
    passed_over: int = 0  # turns in a row lost to a more promising global step
    settled: int | None = None  # the leader at which the steps gave out
    rest: int = 0  # turns that they then waited

    # Ways out of a basin
    trend_due: int = 0
    trend_gap: int = 4
    probes: int = 0
    probe_gain: float = 0.0
    other_gain: float = 0.0
    scout_misses: int = 0
    abandoned: list[int] = field(default_factory=list)  # runs not to scout from again

    @property
    def global_steps_are_spent(self) -> bool:
        return self.global_promise < _SPENT_GLOBAL_PROMISE

    @property
    def basin_is_spent(self) -> bool:
        """Whether neither kind of step expects much more of the leader's basin."""
        polished = self.settled is not None or self.local_promise < _SPENT_LOCAL_PROMISE
        return polished and self.global_steps_are_spent

    @classmethod
    def from_plain(cls, plain: Plain) -> "Memory":
        """Read stored memory into a copy that may be changed."""
        known = {entry.name for entry in fields(cls)}
        return cls(**{name: copy(value) for name, value in plain.items() if name in known})

    def to_plain(self) -> Plain:
        return dict(vars(self))
