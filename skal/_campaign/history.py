"""The runs of a campaign, as the user sees them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, Literal, TypeAlias, overload

import numpy as np

from skal._problem import Categorical, Integer, Limit, Problem, Real
from skal._utils.imports import require
from skal._utils.pareto import chebyshev_compromise, on_front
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
        What was measured, by name. Of a censored reading like ``"<0.01"`` this is its number, and
        of replicates their mean.
    readings : dict of str
        The outputs that are more than a number, as texts like ``"<0.01"`` or ``"61.5 +- 2"``.
    fun : float or tuple of float
        The objective in the user's sign, or one value for each of several; NaN if it is not known.
    margins : dict of float
        How far each constrained output is inside its nearest limit: negative outside, and NaN if
        it is not known, as when a censored reading proves neither.
    valid : bool
        Whether the run is complete, within the bounds and known constraints, and within every
        limit exactly. A censored reading counts only if every value that it allows is within the
        limit, or for an objective if it says "at least this good".
    excluded : bool
        Whether the run is set aside. It is then not valid, and the models do not see it.
    note : str
        The user's remark, or the reason for a failure or for the exclusion.
    extras : dict
        What else was told with the run, like a date or an operator.
    corrections : tuple of Trial
        The run as it stood before each correction, oldest first.
    step : {"initial", "global", "local", "explore", "repeat"} or None
        The part of the search that proposed the run.
    reason : str
        Why it was proposed, in a few words.
    expected : dict or None
        What the models predicted when `ask` proposed the run: ``"mean"`` and ``"std"``, each by
        name, and the ``"probability"`` that it is valid. Under noise ``"std"`` is that of the true
        value, and ``"reading_std"`` that of one reading; ``"passes"`` has the chance of passing
        of any output that passes or fails. None in the first design, and in `fit`.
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
    fun: Any
    margins: dict[str, float] = field(repr=False)
    valid: bool
    note: str = field(repr=False)
    corrections: tuple["Trial", ...] = field(repr=False)
    step: str | None = field(repr=False)
    multipliers: tuple[float, ...] | None = field(repr=False)
    penalty: float | None = field(repr=False)
    readings: dict[str, str] = field(default_factory=dict, repr=False)
    excluded: bool = field(default=False, repr=False)
    extras: Plain = field(default_factory=dict, repr=False)
    reason: str = field(default="", repr=False)
    expected: Plain | None = field(default=None, repr=False)

    def __setstate__(self, state: Plain) -> None:
        newer = {"readings": {}, "excluded": False, "extras": {}, "reason": "", "expected": None}
        vars(self).update(newer | state)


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
    objective_names : tuple of str
        One that is known, or is a formula of outputs, is not among `output_names`.
    objective_name : str
        The first of them.
    known_objective : bool
        Whether every objective is a function of the variables alone.
    limits : tuple
        For each constrained output, its ``name``, ``lower`` and ``upper`` limits, and ``text``.
    maximize : bool or tuple of bool
        The sense of the objective, or of each of several.
    noisy, blocks
        As the optimizer has them.
    meanings : dict
        What words in results stand for, like ``{"n.d.": "<0.01"}``.
    earlier : dict
        For each variable that was added in mid-campaign, its value in the runs before.
    retired : dict of tuple
        By variable, the choices that some run has and that are no longer on offer.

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
        retired: Mapping[str, tuple[Any, ...]] | None = None,
    ) -> None:
        self._told = tuple(told)
        self.pending = tuple(pending)
        self.withdrawn = tuple(withdrawn)
        self.variables: Mapping[str, Real | Integer | Categorical] = dict(problem.space.variables)
        self.output_names: tuple[str, ...] = tuple(problem.output_names or ())
        self.objective_names = tuple(objective.name for objective in problem.objectives)
        self.objective_name = self.objective_names[0]
        self.known_objective: bool = problem.known_objective
        self.limits: tuple[Limit, ...] = tuple(problem.limits)
        senses = tuple(objective.sign < 0 for objective in problem.objectives)
        self.maximize: Any = senses if len(senses) > 1 else senses[0]
        self.noisy = noisy
        self.meanings: Plain = deepcopy(problem.meanings)
        self.earlier: Plain = dict(problem.earlier)
        self.blocks: str | None = problem.blocks
        self.retired = dict(retired or {})

    def __getstate__(self) -> Plain:
        return vars(self) | {"limits": [tuple(limit) for limit in self.limits]}

    def __setstate__(self, state: Plain) -> None:
        newer: Plain = {
            "objective_names": (state["objective_name"],),
            "meanings": {},
            "earlier": {},
            "blocks": None,
            "retired": {},
        }
        vars(self).update(newer | state, limits=tuple(Limit(*limit) for limit in state["limits"]))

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
        """The valid run with the best objective as it was read, or None if no run is valid.

        With several objectives it is the balanced run of the `front`: the one whose worst
        objective, on a scale from the front's best value to its worst, is the least.
        """
        if len(self.objective_names) == 1:
            best_of = max if self.maximize else min
            return best_of((t for t in self if t.valid), key=lambda trial: trial.fun, default=None)
        valid = [trial for trial in self if trial.valid]
        return valid[chebyshev_compromise(self._minimised(valid))] if valid else None

    @property
    def front(self) -> tuple[Trial, ...]:
        """The valid runs, as they were read, that no other beats in every objective."""
        valid = [trial for trial in self if trial.valid]
        return tuple(compress(valid, on_front(self._minimised(valid)))) if valid else ()

    @property
    def best_so_far(self) -> Floats:
        """The best valid objective after each run; infinitely bad until a run is valid.

        With several objectives there is a column for each.
        """
        values = self._minimised(self._told)
        values[[not trial.valid for trial in self]] = np.inf
        best = np.minimum.accumulate(values) * np.where(self.maximize, -1, 1)
        return np.asarray(best if best.shape[1] > 1 else best[:, 0])

    def to_frame(self) -> Any:
        """Return the told runs as a pandas frame, which `tell_many` can read back.

        Returns
        -------
        pandas.DataFrame
            Indexed by id, with a column for each variable, objective, output and extra, then
            ``status``, ``valid`` and ``note``, and ``excluded`` if a run is. A column whose name is
            taken gets a trailing underscore. A cell with one of `Trial.readings` holds its text.
        """
        pandas = require("pandas", "pandas")
        columns = {name: [trial.setting[name] for trial in self] for name in self.variables}
        for name, values in zip(self.objective_names, self._values(self._told).T, strict=True):
            columns.setdefault(name, values.tolist())
        measured = [*self.output_names, *(name for trial in self for name in trial.outputs)]
        for name in dict.fromkeys(measured):
            columns[name] = [t.readings.get(name, t.outputs.get(name, np.nan)) for t in self]
        fields = ["status", "valid", "note", *["excluded"] * any(t.excluded for t in self)]
        own = {free_name(name, columns): [getattr(t, name) for t in self] for name in fields}
        index = free_name("id", columns)
        for name in dict.fromkeys(name for trial in self for name in trial.extras):
            taken = [*columns, *own, index, "excluded"]
            columns[free_name(name, taken)] = [trial.extras.get(name) for trial in self]
        ids = pandas.Index([trial.id for trial in self], name=index, dtype=int)
        return pandas.DataFrame(columns | own, index=ids)

    def _values(self, trials: Sequence[Trial]) -> Floats:
        values = np.array([trial.fun for trial in trials], dtype=float)
        return values.reshape(len(trials), len(self.objective_names))

    def _minimised(self, trials: Sequence[Trial]) -> Floats:
        return self._values(trials) * np.where(self.maximize, -1, 1)


def runs_by_id(history: History) -> dict[int, Trial]:
    """Return the told, pending and withdrawn runs."""
    return {run.id: run for run in (*history, *history.pending, *history.withdrawn)}


def setting_of(point: Point, names: Iterable[str]) -> Plain:
    """Return a point's values by name, whether it is a dict or an array."""
    if isinstance(point, Mapping):
        return dict(point)
    return dict(zip(names, point.tolist(), strict=True))


def free_name(name: str, taken: Iterable[str]) -> str:
    """Add underscores to `name` until it is not among `taken`."""
    taken = set(taken)
    while name in taken:
        name += "_"
    return name
