"""The runs of a campaign, as the user sees them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, overload

import numpy as np

from skal._problem import Categorical, Integer, Limit, Problem, Real
from skal._utils.extras import require
from skal._utils.public import public
from skal._utils.types import Floats, Plain, Point

Status: TypeAlias = Literal["pending", "complete", "partial", "failed", "withdrawn"]


@public("skal")
@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """One run, judged by the present bounds and limits.

    Attributes
    ----------
    id : int
        The run's number, from 1. It never changes.
    status : {"pending", "complete", "partial", "failed", "withdrawn"}
        A run is partial while an output that the problem needs is still to be told.
    x : ndarray of shape (n_variables,) or dict
        The point that was run, in the form that `bounds` has.
    setting : dict
        The same point, always by name.
    asked : ndarray, dict or None
        The point that was asked for; None for a run that was told without being asked.
    outputs : dict of float
        What was measured, by name.
    fun : float
        The objective, in the user's sign; NaN if it is not known.
    margins : dict of float
        How far each constrained output is inside its nearest limit: negative outside, and NaN if
        it is not known.
    valid : bool
        Whether the run is complete, within the bounds and known constraints, and within every
        limit exactly.
    note : str
        The user's remark, or the reason for a failure.
    corrections : tuple of Trial
        The run as it stood before each correction, oldest first.
    step : {"initial", "global", "local", "explore"} or None
        The part of the search that proposed the run.
    multipliers : tuple of float or None
        The Lagrange multipliers λ when the run was proposed, one for each constrained output.
    penalty : float or None
        The penalty ρ when the run was proposed.
    """

    id: int
    status: Status
    x: Point
    setting: Plain = field(repr=False)
    asked: Point | None = field(repr=False)
    outputs: dict[str, float]
    fun: float
    margins: dict[str, float] = field(repr=False)
    valid: bool
    note: str = field(repr=False)
    corrections: tuple["Trial", ...] = field(repr=False)
    step: str | None = field(repr=False)
    multipliers: tuple[float, ...] | None = field(repr=False)
    penalty: float | None = field(repr=False)


@public("skal")
class History(Sequence[Trial]):
    """The runs that have results, in the order first told: a sequence of `Trial`.

    A history is a snapshot. It comes from ``AugLagOptimizer.history_`` or `read_history`.

    Attributes
    ----------
    pending : tuple of Trial
        The runs that were asked and not yet told.
    withdrawn : tuple of Trial
        The runs that were asked and then dropped.
    variables : dict
        Each variable's `Real`, `Integer` or `Categorical`, by name.
    output_names : tuple of str
        The outputs to measure, in order. Empty while neither `constraints` nor a result has
        named them.
    objective_name : str
        Not among `output_names` if the objective is known.
    known_objective : bool
        Whether the objective is a function of the variables, and so is not measured.
    limits : tuple
        For each constrained output, its ``name``, ``lower`` and ``upper`` limits, and ``text``.
    maximize, noisy : bool
        As the optimizer has them.

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> opt = AugLagOptimizer({"ph": (2, 12)}, objective="cost", constraints=["purity >= 0.9"])
    >>> opt.tell({"ph": 4.0}, {"cost": 3.0, "purity": 0.5})
    >>> opt.tell({"ph": 7.0}, {"cost": 5.0, "purity": 0.95})
    >>> [trial.valid for trial in opt.history_]
    [False, True]
    >>> opt.history_.best_so_far
    array([inf,  5.])
    """

    def __init__(
        self,
        problem: Problem,
        told: Iterable[Trial] = (),
        *,
        pending: Iterable[Trial] = (),
        withdrawn: Iterable[Trial] = (),
        noisy: bool = False,
    ) -> None:
        self._told = tuple(told)
        self.pending = tuple(pending)
        self.withdrawn = tuple(withdrawn)
        self.variables: Mapping[str, Real | Integer | Categorical] = dict(problem.space.variables)
        self.output_names: tuple[str, ...] = tuple(problem.output_names or ())
        self.objective_name: str = problem.objective_name
        self.known_objective: bool = problem.known_objective
        self.limits: tuple[Limit, ...] = tuple(problem.limits)
        self.maximize: bool = problem.sign < 0
        self.noisy = noisy

    def __getstate__(self) -> Plain:
        return vars(self) | {"limits": [tuple(limit) for limit in self.limits]}

    def __setstate__(self, state: Plain) -> None:
        vars(self).update(state, limits=tuple(Limit(*limit) for limit in state["limits"]))

    @overload
    def __getitem__(self, index: int) -> Trial: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Trial, ...]: ...
    def __getitem__(self, index: int | slice) -> Trial | tuple[Trial, ...]:
        return self._told[index]

    def __iter__(self) -> Iterator[Trial]:
        return iter(self._told)

    def __len__(self) -> int:
        return len(self._told)

    def __repr__(self) -> str:
        n_valid = sum(trial.valid for trial in self)
        return f"<History: {len(self)} told, {n_valid} valid, {len(self.pending)} pending>"

    @property
    def best(self) -> Trial | None:
        """The valid run with the best objective as it was read, or None if no run is valid."""
        best_of = max if self.maximize else min
        return best_of((t for t in self if t.valid), key=lambda trial: trial.fun, default=None)

    @property
    def best_so_far(self) -> Floats:
        """The best valid objective after each run; infinitely bad until a run is valid."""
        better, worst = (np.maximum, -np.inf) if self.maximize else (np.minimum, np.inf)
        values = np.array([trial.fun if trial.valid else worst for trial in self], dtype=float)
        return np.asarray(better.accumulate(values))

    def to_frame(self) -> Any:
        """Return the told runs as a pandas frame, which `tell_many` can read back.

        Returns
        -------
        pandas.DataFrame
            Indexed by id, with a column for each variable, the objective and each output, then
            ``status``, ``valid`` and ``note``. If the problem uses one of those three names, the
            added column takes a trailing underscore.
        """
        pandas = require("pandas", "pandas")
        columns = {name: [trial.setting[name] for trial in self] for name in self.variables}
        columns.setdefault(self.objective_name, [trial.fun for trial in self])
        measured = [*self.output_names, *(name for trial in self for name in trial.outputs)]
        for name in dict.fromkeys(measured):
            columns[name] = [trial.outputs.get(name, np.nan) for trial in self]
        for name in ("status", "valid", "note"):
            columns[free_name(name, columns)] = [getattr(trial, name) for trial in self]
        ids = pandas.Index([trial.id for trial in self], name=free_name("id", columns), dtype=int)
        return pandas.DataFrame(columns, index=ids)


def free_name(name: str, taken: Iterable[str]) -> str:
    """Add underscores to `name` until it is not among `taken`."""
    taken = set(taken)
    while name in taken:
        name += "_"
    return name
