"""Parsing `known_constraints`, `fixed` and `same`, and building the search region from them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from skal._expressions import Activity, Formula, parse_comparisons
from skal._problem.candidates import Candidates
from skal._problem.functions import UserFunction
from skal._problem.space import Space
from skal._problem.variables import Categorical
from skal._region import ConditionalRegion, ConstrainedRegion, Region, TabularRegion
from skal._region.constraints import CallableConstraint, Equality, Inequality, KnownConstraint
from skal._utils.types import Plain
from skal._utils.values import by_name, shown
from skal._utils.warnings import warn

# A branch is said to be ruled out if more than `_MIN_EXPECTED` of its probes should have passed.
_PROBES, _MIN_EXPECTED = 1024, 10


def make_region(
    space: Space,
    known: Sequence[KnownConstraint],
    candidates: Candidates | None,
    fixed: Plain,
    starting_points: Iterable[Mapping[str, Any]] = (),
) -> Region:
    """Return the search region. `starting_points` are settings for the feasibility search."""
    known = [
        *known,
        *(_activity_constraint(n, fixed[n], space) for n in fixed if n in space.conditional),
    ]
    flat = _flat_region(space, known, candidates, fixed, starting_points)
    return ConditionalRegion(flat, space.hierarchy) if space.conditional else flat


def _flat_region(
    space: Space,
    known: Sequence[KnownConstraint],
    candidates: Candidates | None,
    fixed: Plain,
    starting_points: Iterable[Mapping[str, Any]],
) -> Region:
    box = space.box(fixed)
    if candidates is not None:
        return TabularRegion(box, candidates.rows(known))
    if not known:
        return box
    return ConstrainedRegion(box, known, cache(lambda: space.encode(starting_points)))


def _activity_constraint(name: str, value: Any, space: Space) -> KnownConstraint:
    """Keep a fixed variable active; or inactive, if it is fixed at None."""
    activity, half = Formula((space.conditional[name],)), Formula((0.5,))
    condition = f"the condition of {name!r} ({space.variables[name].when})"
    if value is None:
        return Inequality(f"the opposite of {condition}", space.axes, activity - half)
    return Inequality(condition, space.axes, half - activity)


def warn_of_excluded_branches(known: Sequence[KnownConstraint], space: Space) -> None:
    """Warn of an inequality that seems to hold only where a variable in it is active."""
    inequalities = [constraint for constraint in known if isinstance(constraint, Inequality)]
    if not (space.conditional and inequalities):
        return
    V = space.axes.values(space.box({}).sample(_PROBES, np.random.default_rng(0)))
    active = space.hierarchy.active(V)
    for constraint in inequalities:
        meets = constraint.admits(V)
        for name, activity in space.conditional.items():
            where = active[:, activity.at]
            if not (activity in constraint.expression.program and meets[where].any()):
                continue
            if meets[where].mean() * (~where).sum() > _MIN_EXPECTED and not meets[~where].any():
                warn(
                    f"{constraint.label} seems to rule out every run in which {name!r} is "
                    "inactive, as it then counts as 0. To apply it to some runs only, multiply "
                    "its other terms by a test, like (method == 'oven')."
                )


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
        Inequality(label, space.axes, _waived(residual, space, otherwise=-1.0))
        if tolerance is None
        else Equality(label, space.axes, _waived(residual, space, otherwise=0.0), tolerance)
        for residual, tolerance in comparisons
    ]


def _waived(residual: Formula, space: Space, otherwise: float) -> Formula:
    """Give a residual the value `otherwise` where none of the variables in it is active."""
    flags = list(dict.fromkeys(item for item in residual.program if isinstance(item, Activity)))
    names = [name for name, activity in space.conditional.items() if activity in flags]
    named = Formula(tuple(item for item in residual.program if item not in flags)).columns
    if not (flags and space.mask(names)[list(named)].all()):
        return residual
    applies = Formula((*flags, *["max"] * (len(flags) - 1)))
    return residual.only_if(applies) - Formula((-otherwise,)).only_if(Formula((1.0,)) - applies)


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
    if value is None or isinstance(variable, Categorical) or variable.step is None:
        return value
    nearest = space.axes.round(np.full(space.n_dims, float(value)))[space.columns[name].start]
    if abs(nearest - value) > 1e-9 * variable.step:
        raise ValueError(
            f"fixed[{name!r}] must be on the steps of {variable}, got {value}. "
            f"The nearest is {type(value)(nearest)}."
        )
    return type(value)(nearest)
