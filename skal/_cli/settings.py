"""Settings on the command line, as NAME=VALUE."""

from collections.abc import Iterable
from typing import Any

from skal import History
from skal._study.settings import choices_of, value_reader
from skal._tables.dialect import Dialect
from skal._tables.faults import briefly, without_options
from skal._tables.names import Names
from skal._tables.numbers import Notation, percent_shown_by


def read_assignments(texts: Iterable[str], history: History, decimal: str) -> dict[str, Any]:
    """Read each NAME=VALUE as a sheet's heading and cell would be read."""
    names, choices = Names(history.variables), choices_of(history.variables, Dialect())
    values = {}
    for text in texts:
        # A name may hold an equals sign, and so may a choice.
        splits = ((names.match(text[:i]), text[i + 1 :]) for i, c in enumerate(text) if c == "=")
        name, cell = next((split for split in splits if split[0]), (None, ""))
        if not (name and cell.strip()):
            known = briefly(list(history.variables))
            raise ValueError(f"expected NAME=VALUE with a name among {known}; got {text!r}")
        if name in values:
            raise ValueError(f"{name} is given twice")
        notation = Notation(trusted={decimal}, percent=percent_shown_by(name))
        try:
            read = value_reader(history.variables[name], choices.get(name), notation)
            values[name] = read(cell.strip())
        except ValueError as error:
            raise ValueError(f"{name}: {without_options(error)}") from None
    return values
