"""The table [bounds]."""

from typing import Any

from skal._campaign.study.keys import FLAG, KEYS, LIST, NUMBER, check_table
from skal._problem import Categorical, Integer, Real
from skal._utils.types import Plain

_VARIABLE_KEYS = {
    **dict.fromkeys(("low", "high", "step"), NUMBER),
    **dict.fromkeys(("log", "integer"), FLAG),
    "choices": LIST,
}


def read_bounds(bounds: Plain | list[Any]) -> Any:
    """Make the variables."""
    if isinstance(bounds, list):
        return [_variable(f"x{place}", entry) for place, entry in enumerate(bounds)]
    return {name: _variable(name, entry) for name, entry in bounds.items()}


def _variable(name: str, entry: Any) -> Real | Integer | Categorical:
    try:
        return _from_table(entry if isinstance(entry, dict) else _pair(entry))
    except (TypeError, ValueError) as error:
        if name in KEYS and not isinstance(entry, dict):
            raise ValueError(f"{name} is read as a variable. Move it above [bounds]") from None
        raise ValueError(f"variable {name!r}: {error}") from None


def _pair(entry: Any) -> Plain:
    if isinstance(entry, list) and len(entry) == 2 and not any(isinstance(e, str) for e in entry):
        return {"low": entry[0], "high": entry[1]}
    raise ValueError(
        "expected [low, high] with decimal points, { low = ..., high = ... } "
        f"or {{ choices = [...] }}, got {entry!r}"
    )


def _from_table(table: Plain) -> Real | Integer | Categorical:
    check_table(table, _VARIABLE_KEYS)
    if "choices" in table:
        if others := [key for key in table if key != "choices"]:
            raise ValueError(f"choices cannot go together with {others[0]}")
        return Categorical(table["choices"])
    if missing := [key for key in ("low", "high") if key not in table]:
        raise ValueError(f"{missing[0]} is missing")
    arguments = {key: value for key, value in table.items() if key != "integer"}
    return Integer(**arguments) if table.get("integer") else Real(**arguments)
