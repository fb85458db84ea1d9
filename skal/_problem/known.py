"""Parsing `known_constraints`, `fixed` and `same`, and building the search region from them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from skal._expressions import parse_comparisons
from skal._problem.candidates import Candidates
from skal._problem.functions import UserFunction
from skal._problem.space import Space
from skal._problem.variables import Categorical
from skal._region import ConstrainedRegion, Region, TabularRegion
from skal._region.constraints import CallableConstraint, Equality, Inequality, KnownConstraint
from skal._utils.types import Plain
from skal._utils.values import by_name, shown


def make_region(
    space: Space,
    known: Sequence[KnownConstraint],
    candidates: Candidates | None,
    fixed: Plain,
    starting_points: Iterable[Mapping[str, Any]] = (),
) -> Region:
    """Return the search region. `starting_points` are settings for the feasibility search."""
    box = space.box(fixed)
    if candidates is not None:
        return TabularRegion(box, candidates.rows(known))
    if not known:
        return box
    return ConstrainedRegion(box, known, cache(lambda: space.encode(starting_points)))


def read_known(given: list[Any], space: Space) -> list[KnownConstraint]:
    """Return the constraints that the entries of `known_constraints` stand for."""
    known: list[KnownConstraint] = []
    for i, entry in enumerate(given):
        argument = f"known_constraints[{i}]"
        if isinstance(entry, str):
            known += _read_text(entry, f"{argument} {shown(entry)}", space)
        elif callable(entry):
            label = f"{argument} ({callable_name(entry)})"
            expected = "a number or a 1-D array of them, at most 0 where the point is valid"
            known.append(
                CallableConstraint(label, space.axes, UserFunction(entry, label, expected, space))
            )
        else:
            raise TypeError(f"{argument} must be a formula or a callable, got {shown(entry)}.")
    return _join_opposites(known)


def callable_name(function: object) -> str:
    """Return the name of a function, or of a callable object's class."""
    return str(getattr(function, "__name__", type(function).__name__))


def _read_text(text: str, label: str, space: Space) -> list[KnownConstraint]:
    try:
        comparisons = parse_comparisons(text, space.operands)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    if not any(residual.columns for residual, _ in comparisons):
        raise ValueError(f"{label}: expected a variable in it, got none.")
    return [
        Inequality(label, space.axes, residual)
        if tolerance is None
        else Equality(label, space.axes, residual, tolerance)
        for residual, tolerance in comparisons
    ]


def _join_opposites(known: list[KnownConstraint]) -> list[KnownConstraint]:
    """Replace each pair like ``a + b <= 1`` and ``a + b >= 1`` by an equality."""
    joined: list[KnownConstraint] = []
    index_by_form: dict[tuple[float, ...], int] = {}
    for constraint in known:
        if isinstance(constraint, Inequality) and constraint.affine is not None:
            if (at := index_by_form.get(tuple(-constraint.affine))) is not None:
                label = f"{joined[at].label} and {constraint.label}"
                joined[at] = Equality(label, constraint.axes, constraint.expression, 0.0)
                continue
            index_by_form[tuple(constraint.affine)] = len(joined)
        joined.append(constraint)
    return joined


def read_fixed(fixed: Any, space: Space) -> Plain:
    """Validate the fixed variables: each must be at a value that could be suggested."""
    given: Mapping[Any, Any] | None = {} if fixed is None else by_name(fixed)
    if given is None:
        raise TypeError(f"fixed must be a dict of values by variable name, got {shown(fixed)}.")
    space.check_names(given, "fixed")
    return {name: _fixed_value(name, given[name], space) for name in space.names if name in given}


def read_same(same: Any, space: Space) -> list[str]:
    """Validate the names of the variables that the runs of a batch share."""
    names = [] if same is None else [same] if isinstance(same, str) else same
    is_listed = isinstance(names, Collection) and not isinstance(names, Mapping)
    if not (is_listed and all(isinstance(name, str) for name in names)):
        advice = " To give the values yourself, use fixed." * isinstance(same, Mapping)
        raise TypeError(f"same must be a list of variable names, got {shown(same)}.{advice}")
    space.check_names(names, "same")
    return [name for name in space.names if name in set(names)]


def _fixed_value(name: str, given: Any, space: Space) -> Any:
    value, variable = space.value(name, given, "fixed"), space.variables[name]
    if not space.within_bounds(name, value):
        raise ValueError(f"fixed[{name!r}] must be within {variable}, got {value}.")
    if isinstance(variable, Categorical) or variable.step is None:
        return value
    nearest = space.axes.round(np.full(space.n_dims, float(value)))[space.columns[name].start]
    if abs(nearest - value) > 1e-9 * variable.step:
        raise ValueError(
            f"fixed[{name!r}] must be on the steps of {variable}, got {value}. "
            f"The nearest is {type(value)(nearest)}."
        )
    return type(value)(nearest)
