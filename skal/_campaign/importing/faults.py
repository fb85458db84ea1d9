"""Structured import errors: their location, their cause, and the options that resolve them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from skal._tables.cells import AmbiguityError
from skal._utils.listing import BULLET, MOST_LISTED, name_many

_AMBIGUITY_HINTS = {
    ("decimal", "."): "--decimal point for the first and --decimal comma for the second",
    ("decimal", ","): "--decimal comma for the first and --decimal point for the second",
    ("percent", "number"): "--percent number or --percent fraction",
}


class Remedy(NamedTuple):
    """An option that resolves a fault: `value` for the field `option` of `ImportOptions`."""

    label: str
    option: str
    value: Any


class Fault(NamedTuple):
    """One error in a table.

    Attributes
    ----------
    cause : str
        With a `row` and no `name`, it goes on from "row 3", as in "has 7 cells".
    hint : str
        The end of the sentence at the command line, which names the flags of the `remedies`.
    remedies : tuple of Remedy
        The alternatives, if options can settle it.
    row : int or None
        The row's number, from 1; None for a fault of the whole table.
    column : int or None
        The cell's index in its row, from 0; None for a fault of the whole row.
    name : str or None
        The study's name for that column, if the cause is about the cell alone.
    """

    cause: str
    hint: str = ""
    remedies: tuple[Remedy, ...] = ()
    row: int | None = None
    column: int | None = None
    name: str | None = None

    def __str__(self) -> str:
        return describe([self], hints=False)


class FaultError(ValueError):
    """Carries faults to the caller, which may know their row and column."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return describe(self.faults)


def faults_in(error: ValueError, **location: Any) -> list[Fault]:
    """Give an error as faults, at the `row`, `column` and `name` in `location`."""
    if isinstance(error, FaultError):
        return [fault._replace(**location) for fault in error.faults]
    if not isinstance(error, AmbiguityError):
        return [Fault(str(error), **location)]
    option, name = error.parameter, location.get("name")
    flags = _AMBIGUITY_HINTS.get(
        (option, next(iter(error.interpretations), "")), "--encoding to name it, like cp1251"
    )
    remedies = tuple(
        Remedy(f"It is {interpretation}", option, {name: value} if option == "percent" else value)
        for value, interpretation in error.interpretations.items()
    )
    return [Fault(str(error), f", or use {flags}", remedies, **location)]


def describe(faults: Sequence[Fault], *, hints: bool = True, remedy: str = "") -> str:
    """Format faults as one message. `remedy` is for a list of several."""
    if (count := len(_grouped(faults, hints))) == 1:
        return listed(faults, hints=hints).removeprefix(BULLET)
    return f"there are {count:,} things to mend{remedy}:{listed(faults, hints=hints)}"


def without_hints(error: Exception) -> str:
    """Format an error without hints at the flags of ``skal tell``, for where they do not apply."""
    return describe(error.faults, hints=False) if isinstance(error, FaultError) else str(error)


def listed(faults: Iterable[Fault], *, hints: bool = True) -> str:
    """List faults, a line each. Rows that have the same one share a line."""
    groups = list(_grouped(faults, hints).items())
    lines = [
        f"row {rows[0]}{text}" + f". Likewise {name_many('row', rows[1:])}" * (len(rows) > 1)
        if rows
        else text
        for text, rows in groups[:MOST_LISTED]
    ]
    if rest := {row for _, rows in groups[MOST_LISTED:] for row in rows}:
        lines.append(f"and {len(groups) - MOST_LISTED:,} more, in {name_many('row', rest)}")
    return "".join(BULLET + line for line in lines)


def rows_of(faults: Iterable[Fault]) -> list[int]:
    """List the rows that have a fault, in order."""
    return sorted({fault.row for fault in faults if fault.row})


def _grouped(faults: Iterable[Fault], hints: bool) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for fault in faults:
        column = f", column {fault.name!r}:" if fault.name is not None else ""
        text = fault.cause.rstrip(".") + fault.hint * hints
        rows = groups.setdefault(f"{column} {text}" if fault.row else text, [])
        if fault.row and fault.row not in rows[-1:]:
            rows.append(fault.row)
    return groups
