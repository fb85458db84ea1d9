"""The validated problem definition."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from skal._problem.blocks import read_blocks
from skal._problem.candidates import read_candidates
from skal._problem.derived import Derived
from skal._problem.known import (
    callable_name,
    make_region,
    read_fixed,
    read_known,
    warn_of_excluded_branches,
)
from skal._problem.limits import Limit, read_limits
from skal._problem.objective import (
    KnownObjective,
    read_min_gain,
    read_objectives,
    with_unique_names,
)
from skal._problem.output_bounds import UNBOUNDED, read_output_bounds
from skal._problem.outputs import OutputSchema, read_names
from skal._problem.readings import read_meanings
from skal._problem.space import Space
from skal._problem.variables import from_plain, to_plain
from skal._region import Region
from skal._utils.types import Bools, Floats, Indices, Plain
from skal._utils.values import by_name, shown

#: These are stored only if set, so that the hash of a definition without them stays the same.
_OPTIONAL = ("candidates", "outputs", "meanings", "earlier", "blocks", "output_bounds", "min_gain")
PROBLEM_PARAMETERS = (
    "bounds", "objective", "maximize", "constraints", "known_constraints", *_OPTIONAL
)  # fmt: skip


class Problem:
    """The variables, the objectives and the constraints.

    The parameters are those of `skal.AugLagOptimizer`.

    Attributes
    ----------
    space : Space
    objectives : tuple of Objective
    limits : tuple of Limit
        One for each constrained output, or formula of outputs.
    meanings, earlier, blocks, output_bounds, min_gain
        Those arguments, checked. `earlier` has the values that variables added later had in older
        runs, and `blocks` names the column of the experimental block.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        objective: Any = None,
        maximize: Any = False,
        constraints: Any = None,
        known_constraints: Any = None,
        candidates: Any = None,
        outputs: Any = None,
        meanings: Any = None,
        earlier: Any = None,
        blocks: Any = None,
        output_bounds: Any = None,
        min_gain: Any = None,
    ) -> None:
        space = self.space = Space(bounds)
        self._objective = objective
        self._texts = None if constraints is None else _as_list(constraints, "constraints")
        self._known_given = _as_list(known_constraints, "known_constraints")
        self._known = read_known(self._known_given, space)
        self._candidates = read_candidates(candidates, space)
        self._regions: dict[tuple[Any, ...], Region] = {}
        self.earlier = _read_earlier(earlier, space)

        names = self._listed = read_names(outputs, space.names)
        self.limits, self._formulas = read_limits(self._texts or [], space, names)
        constrained = [limit.name for limit in self.limits]
        objectives = read_objectives(objective, maximize, space, names, self.region)
        self.objectives = with_unique_names(
            objectives, [*space.names, *constrained, *(names or ())]
        )
        measured = tuple(one.name for one in objectives if not (one.known or one.derived))
        if names is None and self._texts is not None:
            names = tuple(dict.fromkeys([*measured, *constrained]))
        self.meanings = read_meanings(meanings, names)
        self.output_bounds = read_output_bounds(output_bounds, names or measured, self.limits)
        self.min_gain = read_min_gain(min_gain, [one.name for one in self.objectives])
        self.blocks = read_blocks(blocks, [*space.names, *self.column_names, *(names or ())])
        reserved = (*space.names, *filter(None, [self.blocks]))
        self._outputs = OutputSchema(measured, names, names is not None, reserved, self.meanings)

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The measured outputs in positional order; None until the first result gives them."""
        return self._outputs.names

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The outputs that some objective or limit reads."""
        names = self.output_names or ()
        read = {names[i] for formula in self.derived.values() for i in formula.outputs}
        return tuple(name for name in names if name in read or name in self.column_names)

    @property
    def column_names(self) -> list[str]:
        """The names of the objectives and then of the limits: the columns of a prediction."""
        return [one.name for one in self.objectives] + [limit.name for limit in self.limits]

    @cached_property
    def derived(self) -> dict[int, Derived]:
        """Those columns that are formulas of outputs, in the minimised sign."""
        objectives = [
            one.derived and replace(one.derived, sign=one.sign) for one in self.objectives
        ]
        formulas = [*objectives, *(self._formulas.get(limit.name) for limit in self.limits)]
        return {column: formula for column, formula in enumerate(formulas) if formula}

    @property
    def signs(self) -> list[int]:
        """For each column, the factor between the user's sign and the minimised one."""
        return [*(objective.sign for objective in self.objectives), *[1] * len(self.limits)]

    @property
    def known_objective(self) -> bool:
        """Whether every objective is a function of the variables alone."""
        return all(objective.known for objective in self.objectives)

    @property
    def known_objectives(self) -> list[KnownObjective | None]:
        """Each known objective: from (n, d) points of the cube to (n,) finite values, minimised."""
        return [objective.known for objective in self.objectives]

    def ranges(self, names: Sequence[str]) -> Floats:
        """Return the least and greatest true value of each quantity, in the user's sign."""
        return np.reshape([self.output_bounds.get(name, UNBOUNDED) for name in names], (-1, 2))

    def check_noise(self, noisy: bool) -> None:
        """Refuse experimental blocks if the readings are taken to be noise-free."""
        if self.blocks and not noisy:
            raise ValueError(
                f"blocks={self.blocks!r} needs noisy=True: runs at one setting then differ from "
                "one block to the next."
            )

    def with_outputs(self, names: Iterable[str]) -> "Problem":
        """Return the problem with these outputs, each but the objectives valid at ``<= 0``.

        Outputs that the arguments have named stay as they are.
        """
        if self._outputs.declared:
            return self
        first = self._outputs.objectives
        constrained = [name for name in dict.fromkeys(names) if name not in first]
        problem = copy.copy(self)
        vars(problem).pop("needed", None)
        problem.limits = tuple(Limit(name, -math.inf, 0.0, f"{name} <= 0") for name in constrained)
        problem._outputs = replace(self._outputs, names=(*first, *constrained))
        problem.objectives = with_unique_names(self.objectives, [*self.space.names, *constrained])
        return problem

    def read(self, y: Any) -> dict[str, float | str]:
        """Return the outputs by name, from whatever a blackbox may return.

        An output missing from a mapping stays missing. None, NaN and infinity come back as floats
        that are not finite, and bounds, standard errors and replicates come back as texts.
        """
        return self._outputs.read(y)

    def is_failure(self, y: Any) -> bool:
        """Tell whether `y` is a run that failed as a whole, and so shows nothing of the outputs."""
        return self._outputs.is_failure(y)

    def admits(self, setting: Mapping[str, Any]) -> bool:
        """Tell whether a setting is within the bounds and meets every known constraint."""
        if not all(self.space.within_bounds(name, setting[name]) for name in self.space.names):
            return False
        return not self._known or bool(self.meets_known([setting])[0])

    def meets_known(self, settings: Sequence[Mapping[str, Any]]) -> Bools:
        """Tell for each setting whether it meets every known constraint."""
        meets = np.ones(len(settings), dtype=bool)
        for _, places in self.broken_known(settings):
            meets[places] = False
        return meets

    def broken_known(self, settings: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, Indices]]:
        """Yield a known constraint's label, with the places of the settings that break it first."""
        V, places = self.space.values(settings), np.arange(len(settings))
        for constraint in self._known:
            if len(places) and not (meets := constraint.admits(V[places])).all():
                yield constraint.label, places[~meets]
                places = places[meets]

    def region(
        self, fixed: Mapping[str, Any] | None = None, starting_points: Iterable[Plain] = ()
    ) -> Region:
        """Return the search region, with the variables in `fixed` at their values.

        `starting_points` are settings to search from if no feasible point is otherwise found.

        Raises
        ------
        ValueError
            If no point is found that meets the known constraints.
        """
        values = read_fixed(fixed, self.space)
        key = tuple(values.items())
        region = self._regions.get(key)
        if region is None:
            region = make_region(self.space, self._known, self._candidates, values, starting_points)
            if not values:
                warn_of_excluded_branches(self._known, self.space)
            # Keep the whole region, and the latest with fixed variables.
            kept = {old: other for old, other in self._regions.items() if not (old and key)}
            self._regions = kept | {key: region}
        return region

    def slice_through(self, region: Region, u: Floats, names: Sequence[str]) -> Region:
        """Return the part of a region in which some variables are as at its point `u`."""
        (setting,) = self.space.settings(region.values(u[None]))
        fixed = region.fixed | {name: setting[name] for name in names}
        return make_region(self.space, self._known, self._candidates, fixed, [setting])

    def describe(self) -> Plain:
        """Return the definition as JSON data. Of a callable, only the name is kept."""
        stated = self._objective if isinstance(self._objective, list | tuple) else [self._objective]
        optional = {
            "candidates": self._candidates and self._candidates.to_plain(),
            "outputs": self._listed and list(self._listed),
            "meanings": self.meanings,
            "earlier": self.earlier,
            "blocks": self.blocks,
            "output_bounds": {
                name: [end if math.isfinite(end) else None for end in ends]
                for name, ends in self.output_bounds.items()
            },
            "min_gain": self.min_gain and _one_or_all(list(self.min_gain)),
        }
        return {
            "variables": [{"name": n} | to_plain(v) for n, v in self.space.variables.items()],
            "named": self.space.named,
            "objective": _one_or_all([_describe(entry) for entry in stated]),
            "maximize": _one_or_all([objective.sign < 0 for objective in self.objectives]),
            "constraints": None if self._texts is None else list(self._texts),
            "known_constraints": [_describe(entry) for entry in self._known_given],
        } | {name: value for name, value in optional.items() if value}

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
        } | {name: description[name] for name in _OPTIONAL if name in description}
        objectives = objective if isinstance(objective, list) else [objective]
        entries = {"objective": objectives, "known_constraints": known}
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


def _read_earlier(earlier: Any, space: Space) -> Plain:
    given = {} if earlier is None else by_name(earlier)
    if given is None:
        raise TypeError(f"earlier must be a dict of values by variable name, got {shown(earlier)}.")
    space.check_names(given, "earlier")
    return {name: space.value(name, value, "earlier") for name, value in given.items()}


def _describe(entry: Any) -> Any:
    return {"callable": callable_name(entry)} if callable(entry) else entry


def _one_or_all(entries: list[Any]) -> Any:
    return entries[0] if len(entries) == 1 else entries
