"""Parsing a study file's table [bounds] into variables."""

from functools import partial
from pathlib import Path
from typing import Any

from skal._problem import Categorical, Integer, Real
from skal._problem.variables import Variable
from skal._study.descriptors import read_descriptors
from skal._study.keys import FLAG, KEYS, LIST, NUMBER, TEXT, Kind, check_table
from skal._study.sidecars import Sidecars, required
from skal._utils.types import Plain
from skal._utils.values import shown

_RANGE_KEYS = {
    **dict.fromkeys(("low", "high", "step"), NUMBER),
    **dict.fromkeys(("log", "integer"), FLAG),
    "when": TEXT,
}
_CHOICE_KEYS = {
    "choices": LIST,
    "ordered": FLAG,
    "descriptors": Kind("a sheet's name in quotes, or a table by choice", (str, dict)),
    "when": TEXT,
}


def by_name(bounds: Plain | list[Any]) -> Plain:
    """Give the entries of `bounds` under their variables' names."""
    return bounds if isinstance(bounds, dict) else {f"x{i}": v for i, v in enumerate(bounds)}


def read_bounds(bounds: Plain | list[Any], sidecars: Sidecars) -> Any:
    """Make the variables, as a list if `bounds` is one."""
    variables = {name: _variable(name, entry, sidecars) for name, entry in by_name(bounds).items()}
    return list(variables.values()) if isinstance(bounds, list) else variables


def _variable(name: str, entry: Any, sidecars: Sidecars) -> Variable:
    try:
        table = entry if isinstance(entry, dict) else _pair(entry)
        check_table(table, _RANGE_KEYS | _CHOICE_KEYS)
        return _categorical(name, table, sidecars) if "choices" in table else _range(table)
    except (TypeError, ValueError) as error:
        if name in KEYS and not (isinstance(entry, dict) and entry.keys() & {"low", "choices"}):
            raise ValueError(f"{name} is read as a variable. Move it above [bounds]") from None
        raise ValueError(f"variable {name!r}: {error}") from None


def _pair(entry: Any) -> Plain:
    if isinstance(entry, list) and len(entry) == 2 and not any(isinstance(e, str) for e in entry):
        return {"low": entry[0], "high": entry[1]}
    raise ValueError(
        "expected [low, high] with decimal points, { low = ..., high = ... } "
        f"or {{ choices = [...] }}, got {shown(entry)}"
    )


def _range(table: Plain) -> Real | Integer:
    if others := [key for key in table if key not in _RANGE_KEYS]:
        raise ValueError(f"{others[0]} needs choices")
    if missing := [key for key in ("low", "high") if key not in table]:
        raise ValueError(f"{missing[0]} is missing")
    arguments = {key: value for key, value in table.items() if key != "integer"}
    return Integer(**arguments) if table.get("integer") else Real(**arguments)


def _categorical(name: str, table: Plain, sidecars: Sidecars) -> Categorical:
    if others := [key for key in table if key not in _CHOICE_KEYS]:
        raise ValueError(f"choices cannot go together with {others[0]}")
    make = partial(
        Categorical, table["choices"], ordered=table.get("ordered"), when=table.get("when")
    )
    bare, given = make(), table.get("descriptors")
    if given is None:
        return bare
    if isinstance(given, dict):  # TOML's keys are always text, and a choice may be a number.
        return make(descriptors={c: given[str(c)] for c in bare.choices if str(c) in given})

    def read(path: Path) -> Categorical:
        return make(descriptors=read_descriptors(path, name, bare, sidecars.options))

    def from_stored(stored: Plain) -> Categorical:
        earlier = by_name(stored["bounds"])[name]
        return make(descriptors=required(getattr(earlier, "descriptors", None)))

    return sidecars.read(given, read, from_stored)
