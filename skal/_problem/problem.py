"""A problem as the user states it, checked."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skal._expressions.tokens import tokenize
from skal._problem.known import callable_name, read_fixed, read_known
from skal._problem.limits import Limit, intersect, parse_limit
from skal._problem.objective import KnownObjective, read_objective
from skal._problem.outputs import Outputs, unused
from skal._problem.space import Space
from skal._problem.variables import from_plain, to_plain
from skal._region import ConstrainedRegion, Region
from skal._utils.types import Floats, Plain
from skal._utils.values import flag, shown


class Problem:
    """The variables, the objective and the constraints.

    The parameters are those of `skal.AugLagOptimizer`.

    Attributes
    ----------
    space : Space
    objective_name : str
    known_objective : bool
    sign : int
        1, or -1 when maximising: ``sign * objective`` is minimised.
    unit_objective : callable or None
        A known objective, from (n, d) points of the unit cube to (n,) finite values to minimise.
    limits : tuple of Limit
        One for each constrained output.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        objective: Any = None,
        maximize: bool = False,
        constraints: Any = None,
        known_constraints: Any = None,
    ) -> None:
        self.space = Space(bounds)
        self.maximize = flag(maximize, "maximize")
        self.sign = -1 if self.maximize else 1
        self._objective = objective
        self._texts = None if constraints is None else _as_list(constraints, "constraints")
        self._known_given = _as_list(known_constraints, "known_constraints")
        self._known = read_known(self._known_given, self.space)
        self._regions: dict[tuple[Any, ...], Region] = {}

        self.limits = _read_limits(self._texts or [], self.space)
        limited = [limit.name for limit in self.limits]
        stated = read_objective(objective, self.space)
        self._known_objective = (
            KnownObjective(stated, self.space, self.sign, self.region) if callable(stated) else None
        )
        self.known_objective = self._known_objective is not None
        self.unit_objective: Callable[[Floats], Floats] | None = self._known_objective
        taken = [*self.space.names, *limited] if self.known_objective else self.space.names
        self.objective_name = stated if isinstance(stated, str) else unused("f", taken)

        measured = [] if self.known_objective else [self.objective_name]
        self._outputs = Outputs(
            objective=measured[0] if measured else None,
            names=None if self._texts is None else tuple(dict.fromkeys(measured + limited)),
            declared=self._texts is not None,
            variables=self.space.names,
        )

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The measured outputs in positional order; None until a result has shown them."""
        return self._outputs.names

    def with_outputs(self, names: Iterable[str]) -> "Problem":
        """Return the problem with these outputs, each but the objective valid at ``<= 0``.

        Outputs that constraint texts have named stay as they are.
        """
        if self._outputs.declared:
            return self
        objective = self._outputs.objective
        limited = [name for name in dict.fromkeys(names) if name != objective]
        problem = copy.copy(self)
        problem.limits = tuple(Limit(name, -math.inf, 0.0, f"{name} <= 0") for name in limited)
        first = [] if objective is None else [objective]
        problem._outputs = replace(self._outputs, names=(*first, *limited))
        if self.known_objective:
            problem.objective_name = unused("f", [*self.space.names, *limited])
        return problem

    def read(self, y: Any) -> dict[str, float]:
        """Return the outputs by name, from whatever a blackbox may return.

        An output missing from a mapping stays missing. None, NaN and infinity come back
        as floats that are not finite.
        """
        return self._outputs.read(y)

    def is_failure(self, y: Any) -> bool:
        """Tell whether `y` is a run that failed as a whole, and so shows nothing of the outputs."""
        return self._outputs.is_failure(y)

    def objective_value(self, setting: Mapping[str, Any]) -> float:
        """Return the known objective in the user's sign; NaN if undefined, or measured."""
        return math.nan if self._known_objective is None else self._known_objective.value(setting)

    def admits(self, setting: Mapping[str, Any]) -> bool:
        """Tell whether a setting is within the bounds and meets every known constraint."""
        if not all(self.space.within_bounds(name, setting[name]) for name in self.space.names):
            return False
        if not self._known:
            return True
        V = self.space.values([setting])
        return all(constraint.admits(V)[0] for constraint in self._known)

    def region(self, fixed: Mapping[str, Any] | None = None) -> Region:
        """Return where suggestions may lie, with some variables held if `fixed` is given.

        Raises
        ------
        ValueError
            If no point is found that meets the known constraints.
        """
        held = read_fixed(fixed, self.space)
        key = tuple(held.items())
        region = self._regions.get(key)
        if region is None:
            box = self.space.box(held)
            region = ConstrainedRegion(box, self._known) if self._known else box
            # Keep the whole region, and the latest with fixed variables.
            kept = {old: other for old, other in self._regions.items() if not (old and key)}
            self._regions = kept | {key: region}
        return region

    def describe(self) -> Plain:
        """Return the statement as JSON data. Of a callable, only the name is kept."""
        return {
            "variables": [{"name": n} | to_plain(v) for n, v in self.space.variables.items()],
            "named": self.space.named,
            "objective": _describe(self._objective),
            "maximize": self.maximize,
            "constraints": None if self._texts is None else list(self._texts),
            "known_constraints": [_describe(entry) for entry in self._known_given],
        }

    @staticmethod
    def arguments(description: Plain) -> tuple[dict[str, Any], list[str]]:
        """Return the constructor's arguments from what `describe` gave.

        Those that held callables are left out, and their names come second.
        """
        variables = {plain["name"]: from_plain(plain) for plain in description["variables"]}
        objective, known = description["objective"], description["known_constraints"]
        arguments = {
            "bounds": variables if description["named"] else list(variables.values()),
            "objective": objective,
            "maximize": description["maximize"],
            "constraints": description["constraints"],
            "known_constraints": known or None,
        }
        entries = {"objective": [objective], "known_constraints": known}
        lost = [name for name in entries if any(isinstance(e, dict) for e in entries[name])]
        return {name: value for name, value in arguments.items() if name not in lost}, lost


def _as_list(given: Any, argument: str) -> list[Any]:
    if given is None:
        return []
    if isinstance(given, str) or callable(given):
        return [given]
    # Order matters, and the argument is read again by a clone: so no sets and no iterators.
    if not isinstance(given, Sequence | np.ndarray):
        raise TypeError(f"{argument} must be a list, got {shown(given)}.")
    return list(given)


def _read_limits(texts: list[Any], space: Space) -> tuple[Limit, ...]:
    limits = []
    for i, text in enumerate(texts):
        if not isinstance(text, str):
            raise TypeError(
                f"constraints[{i}] must be a text like 'purity >= 0.95', got {shown(text)}. "
                "A cheap function of the variables belongs in known_constraints."
            )
        try:
            limits.append(_read_limit(text, space))
        except ValueError as error:
            raise ValueError(f"constraints[{i}] {shown(text)}: {error}") from None
    return intersect(limits)


def _read_limit(text: str, space: Space) -> Limit:
    advice = "A constraint on variables belongs in known_constraints."
    try:
        limit = parse_limit(text)
    except ValueError as error:
        if any(token.text in space.names for token in tokenize(text)):
            raise ValueError(f"{error} {advice}") from None
        raise
    if limit.name in space.names:
        raise ValueError(f"expected a measured output, got the variable {limit.name!r}. {advice}")
    return limit


def _describe(entry: Any) -> Any:
    return {"callable": callable_name(entry)} if callable(entry) else entry
