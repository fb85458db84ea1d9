"""The argument `when` of the variables: parsing and ordering the conditions."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from skal._expressions import Activity, Condition, Names, parse_condition
from skal._problem.variables import Variable
from skal._region import Axes
from skal._region.hierarchy import ActivityRule, Hierarchy
from skal._utils.values import shown


def read_rules(
    variables: Mapping[str, Variable], columns: Mapping[str, slice], operands: Names
) -> dict[str, ActivityRule]:
    """Return the rule of each conditional variable, after those of the variables that it reads."""
    conditions = {
        name: _parsed(name, variable.when, operands)
        for name, variable in variables.items()
        if variable.when is not None
    }
    name_at = {columns[name].start: name for name in conditions}
    parents = {
        name: [name_at[column] for column in sorted(condition.columns) if column in name_at]
        for name, condition in conditions.items()
    }
    try:
        order = list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        first, *others = map(repr, reversed(error.args[1]))
        raise ValueError(
            f"The conditions in when form a cycle: {first} depends on "
            f"{', which depends on '.join(others)}. Let one of them depend on something else."
        ) from None
    return {name: ActivityRule(columns[name], conditions[name]) for name in order}


def activities(rules: Mapping[str, ActivityRule], axes: Axes) -> dict[str, Activity]:
    """Return for each conditional variable the operand that is 1 where it is active."""
    by_column: dict[int, Activity] = {}
    for rule in rules.values():
        read = rule.condition.columns
        read = read.union(*(by_column[column].columns for column in read if column in by_column))
        start = rule.columns.start
        lineage = [other for other in rules.values() if other.columns.start in read]
        by_column[start] = Activity(
            Hierarchy(axes, [*lineage, rule]).active, start, frozenset(read)
        )
    return {name: by_column[rule.columns.start] for name, rule in rules.items()}


def _parsed(name: str, text: str, operands: Names) -> Condition:
    try:
        return parse_condition(text, operands)
    except ValueError as error:
        raise ValueError(f"bounds[{name!r}]: when={shown(text)}: {error}") from None
