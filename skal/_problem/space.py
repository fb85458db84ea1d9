"""The search space: conversions between points, settings and the unit cube."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from itertools import islice
from typing import Any

import numpy as np

from skal._expressions import Column, Conditional, OneHot
from skal._problem.conditions import activities, read_rules
from skal._problem.descriptors import ordinal_scores
from skal._problem.variables import (
    MOST_CHOICES,
    MOST_VARIABLES,
    Categorical,
    Integer,
    Real,
    Variable,
    as_integer,
    as_variable,
)
from skal._region import Axes, Axis, Embedding, Region
from skal._region.hierarchy import Hierarchy
from skal._utils.types import Bools, Floats, Plain, Point
from skal._utils.values import by_name, did_you_mean, finite, shown

_MAX_DECIDED = 10_000


class Space:
    """The variables, and their encoding.

    A *point* is the user's form: a dict if `bounds` was a mapping, else a 1-D array.
    A *setting* is a dict from name to JSON value, whichever it was. In both, an inactive
    variable is None. In rows of numbers it is imputed, as `Hierarchy` describes.

    Attributes
    ----------
    variables : dict of str to Real, Integer or Categorical
    names : tuple of str
    named : bool
        Whether points are dicts.
    n_dims : int
        The number of columns of the unit cube, where a Categorical is one-hot.
    columns : dict of str to slice
        The columns of each variable.
    operands : dict of str to Column, OneHot or Conditional
        The symbol table for a formula of the variables.
    hierarchy : Hierarchy
    conditional : dict of str to Activity
        The variables that have a `when`, each after those that it depends on.
    """

    def __init__(self, bounds: Any) -> None:
        self.named = isinstance(bounds, Mapping)
        self.variables = _read_bounds(bounds)
        self.names = tuple(self.variables)
        self.axes = Axes(map(_axis, self.variables.values()))
        self.columns: dict[str, slice] = {}
        operands: dict[str, Column | OneHot] = {}
        self.n_dims = 0
        for name, variable in self.variables.items():
            start, choices = self.n_dims, getattr(variable, "choices", ())
            self.n_dims += len(choices) or 1
            self.columns[name] = slice(start, self.n_dims)
            operands[name] = OneHot(start, choices) if choices else Column(start)
        self._rules = read_rules(self.variables, self.columns, operands)
        name_at = {span.start: name for name, span in self.columns.items()}
        self._parents = {
            name: [name_at[column] for column in rule.condition.columns if column in name_at]
            for name, rule in self._rules.items()
        }
        # A condition's value by those of its parents: a grid for a plot repeats them many times.
        self._decided: dict[tuple[Any, ...], bool] = {}
        self.hierarchy = Hierarchy(self.axes, list(self._rules.values()))
        self.conditional = activities(self._rules, self.axes)
        self.operands: dict[str, Column | OneHot | Conditional] = operands | {
            name: Conditional(operands[name], flag) for name, flag in self.conditional.items()
        }
        kinds = {type(variable) for variable in self.variables.values()}
        has_objects = Categorical in kinds or self.conditional
        self._dtype = object if has_objects else float if Real in kinds else int

    def box(self, fixed: Plain) -> Region:
        """Return the region under the bounds and the `fixed` variables alone."""
        fixed_values = np.full(self.n_dims, np.nan)
        for name, value in fixed.items():
            fixed_values[self.columns[name]] = self.variable_columns(name, [value])[0]
        return Region(self.axes, fixed, fixed_values)

    def mask(self, names: Iterable[str]) -> Bools:
        """Mark the columns of some variables."""
        mask = np.zeros(self.n_dims, dtype=bool)
        for name in names:
            mask[self.columns[name]] = True
        return mask

    def setting(self, point: Point, *, by_position: bool = False) -> Plain:
        """Check a point and return its setting. It may be out of bounds, or off a variable's grid.

        Named variables are taken from a sequence only `by_position`: values in a mistaken order
        must not be stored. An inactive variable may be left out, and any value for it is ignored.
        """
        given = by_name(point)
        if given is None and self.named and not by_position:
            raise TypeError(f"x must be a dict with keys {shown(self.names)}, got {shown(point)}.")
        if given is None:
            given = dict(zip(self.names, self._in_order(point), strict=True))
        self.check_names(given, "x")
        if missing := [n for n in self.names if n not in given and n not in self.conditional]:
            raise ValueError(f"x must hold every variable, but lacks {shown(missing)}.")

        def read(name: str) -> Any:
            value = self.value(name, given.get(name), "x")
            if value is None and name in self.conditional:
                raise ValueError(f"x[{name!r}] needs a value when {self.variables[name].when}.")
            return value

        return self.read_active(read)

    def read_active(self, read: Callable[[str], Any]) -> Plain:
        """Return the setting that has `read(name)` for each active variable, and else None."""
        setting = {name: None if name in self._rules else read(name) for name in self.names}
        for name, parents in self._parents.items():
            key = (name, *(setting[parent] for parent in parents))
            if (is_active := self._decided.get(key)) is None:
                is_active = self._is_active(name, setting)
                if len(self._decided) < _MAX_DECIDED:
                    self._decided[key] = is_active
            if is_active:
                setting[name] = read(name)
        return setting

    def _is_active(self, name: str, setting: Plain) -> bool:
        """Evaluate a variable's condition, in a setting whose inactive variables are None."""
        active = ~self.mask(other for other in self._rules if setting[other] is None)
        V = self._as_given([setting])
        return bool(self.hierarchy.holds(self._rules[name], V, active[None])[0])

    def imputed_setting(self) -> Plain:
        """Return the value that stands in for each variable where it is inactive."""
        (row,) = zip(*self._typed_columns(self.hierarchy.imputed_values[None]), strict=True)
        return dict(zip(self.names, row, strict=True))

    def lacking(self, setting: Mapping[str, Any]) -> list[str]:
        """List the active variables that are None in a stored setting, where that is no choice."""
        empty = {n for n in self.names if setting[n] is None and not self.has_none_as_choice(n)}
        if not empty:
            return []
        asked: list[str] = []

        def read(name: str) -> Any:
            asked.append(name)
            return setting[name]

        self.read_active(read)
        return [name for name in asked if name in empty]

    def has_none_as_choice(self, name: str) -> bool:
        """Tell whether None is a value of a variable, and not the mark of its being inactive."""
        return None in getattr(self.variables.get(name), "choices", ())

    def check_names(self, names: Iterable[object], argument: str) -> None:
        """Refuse a name that is not a variable."""
        for name in names:
            if name not in self.variables:
                raise ValueError(
                    f"{argument} holds {shown(name)}, but the variables are {shown(self.names)}."
                    + did_you_mean(name, self.names)
                )

    def value(self, name: str, given: Any, argument: str) -> Any:
        """Check the value of one variable, and return it in the variable's own type."""
        variable, what = self.variables[name], f"{argument}[{name!r}]"
        if name in self.conditional and is_missing(given):
            return None
        if isinstance(variable, Real):
            return finite(given, what)
        if isinstance(variable, Integer):
            return as_integer(given, what)
        if np.isscalar(given) or given is None:
            for choice in variable.choices:
                if choice == given:
                    return choice
        raise ValueError(
            f"{what} must be one of {shown(list(variable.choices))}, got {shown(given)}."
            + did_you_mean(given, [c for c in variable.choices if isinstance(c, str)])
        )

    def point(self, setting: Mapping[str, Any]) -> Point:
        """Return a setting in the user's form, as a fresh copy."""
        if self.named:
            return {name: setting[name] for name in self.names}
        return np.array([setting[name] for name in self.names], dtype=self._dtype)

    def within_bounds(self, name: str, value: Any) -> bool:
        """Tell whether a value is within its variable's bounds, or among its choices."""
        variable = self.variables[name]
        if value is None and name in self.conditional:
            return True
        if isinstance(variable, Categorical):
            return value in variable.choices
        return bool(variable.low <= value <= variable.high)

    def encode(self, settings: Iterable[Mapping[str, Any]]) -> Floats:
        """Return settings as rows of the unit cube, of shape (n, d)."""
        return self.axes.to_unit(self.values(settings))

    def decode(self, U: Floats) -> list[Plain]:
        """Return the settings that would be run for rows of the unit cube."""
        return self.settings(self.axes.values(np.atleast_2d(np.asarray(U, dtype=float))))

    def values(self, settings: Iterable[Mapping[str, Any]]) -> Floats:
        """Return settings as rows of numbers in the user's units, with choices one-hot."""
        return self.hierarchy.impute_values(self._as_given(list(settings)))

    def _as_given(self, rows: Sequence[Mapping[str, Any]]) -> Floats:
        V = np.empty((len(rows), self.n_dims))
        for name in self.names:
            V[:, self.columns[name]] = self.variable_columns(name, [row[name] for row in rows])
        return V

    def variable_columns(self, name: str, values: Sequence[Any]) -> Floats:
        """Return the columns of one variable. A choice since removed from it is all zeros."""
        variable = self.variables[name]
        if isinstance(variable, Categorical):
            hot = [[value == choice for choice in variable.choices] for value in values]
            V = np.array(hot, dtype=float).reshape(len(values), len(variable.choices))
        else:
            V = np.array(values, dtype=float)[:, None]
        if name in self.conditional:
            V[[value is None for value in values]] = self.hierarchy.imputed_values[
                self.columns[name]
            ]
        return V

    def settings(self, V: Floats) -> list[Plain]:
        """Return rows in the user's units as settings. Only Reals may stay off their grids."""
        return [dict(zip(self.names, row, strict=True)) for row in self._typed_rows(V)]

    def points(self, V: Floats) -> Iterable[Point]:
        """Return rows in the user's units as points, quickly: callables are given thousands."""
        if self.named:
            return self.settings(V)
        if self._dtype is object:
            return [np.array(row, dtype=object) for row in self._typed_rows(V)]
        return np.where(self.axes.integer, np.rint(V), V).astype(self._dtype)

    def _typed_rows(self, V: Floats) -> Iterable[tuple[Any, ...]]:
        typed = self._typed_columns(V)
        if self.conditional:
            active = self.hierarchy.active(V)[:, self.axes.starts].T.tolist()
            typed = [
                [value if is_active else None for value, is_active in zip(*pair, strict=True)]
                for pair in zip(typed, active, strict=True)
            ]
        return zip(*typed, strict=True)

    def _typed_columns(self, V: Floats) -> list[list[Any]]:
        typed: list[list[Any]] = []
        for name, variable in self.variables.items():
            columns = V[:, self.columns[name]]
            if isinstance(variable, Categorical):
                typed.append([variable.choices[i] for i in columns.argmax(axis=1)])
            elif isinstance(variable, Integer):
                typed.append(np.rint(columns[:, 0]).astype(int).tolist())
            else:
                typed.append(columns[:, 0].tolist())
        return typed

    def _in_order(self, point: Any) -> list[Any]:
        values = np.atleast_1d(np.asarray(point, dtype=object))
        if values.shape != (len(self.names),):
            raise ValueError(
                f"x must be a 1-D array of {len(self.names)} values, one a variable, "
                f"got shape {values.shape}: {shown(point)}."
            )
        return list(values)


def is_missing(value: object) -> bool:
    """Tell whether a value is None, or what a frame makes of None."""
    is_nan = isinstance(value, float | np.floating) and bool(np.isnan(value))
    return value is None or is_nan or type(value).__name__ == "NAType"


def _axis(variable: Variable) -> Axis | Embedding:
    if isinstance(variable, Categorical):
        order = ordinal_scores(variable.choices) if variable.ordered else None
        table = None if variable.descriptors is None else np.array([*variable.descriptors.values()])
        return Embedding(len(variable.choices), order, table)
    is_integer = isinstance(variable, Integer)
    return Axis(variable.low, variable.high, variable.step, variable.log, is_integer)


def _read_bounds(bounds: Any) -> dict[str, Variable]:
    entries = _entries(bounds)
    if not entries:
        raise ValueError(f"bounds must hold at least one variable, got {shown(bounds)}.")
    if len(entries) > MOST_VARIABLES:
        raise ValueError(f"bounds must hold at most {MOST_VARIABLES:,} variables, got more.")
    variables = {}
    for key, given in entries.items():
        try:
            variables[key if isinstance(key, str) else f"x{key}"] = as_variable(given)
        except (TypeError, ValueError) as error:
            raise type(error)(f"bounds[{key!r}]: {error}") from None
    n_choices = sum(len(v.choices) for v in variables.values() if isinstance(v, Categorical))
    if n_choices > MOST_CHOICES:
        raise ValueError(
            f"bounds must hold at most {MOST_CHOICES:,} choices in all, got {n_choices:,}."
        )
    return variables


def _entries(bounds: Any) -> Mapping[Any, Any]:
    """Return the entries of `bounds` by name or by position."""
    if isinstance(bounds, Mapping):
        for name in bounds:
            if not isinstance(name, str) or not name or name != name.strip():
                raise ValueError(
                    f"bounds must name its variables by texts with no space at either end, "
                    f"got {shown(name)}."
                )
        return bounds
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds, without the import
        return dict(enumerate(np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))))
    # An iterator is refused because it would be empty when read again, as by a clone.
    if isinstance(bounds, str | Set) or not hasattr(bounds, "__len__"):
        raise TypeError(
            "bounds must be a list of (low, high) pairs, a dict of them by name, or a "
            f"scipy.optimize.Bounds, got {shown(bounds)}."
        )
    return dict(enumerate(islice(bounds, MOST_VARIABLES + 1)))
