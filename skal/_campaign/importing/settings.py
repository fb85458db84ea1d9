"""Reading settings (the variables' values) without results, from a table or from NAME=VALUE."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from skal._campaign.importing.assumptions import left_out
from skal._campaign.importing.faults import Fault, FaultError, without_hints
from skal._campaign.importing.header import Columns, Header, find_header
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.table import DataTable
from skal._campaign.importing.units import percent_shown_by
from skal._campaign.importing.values import UnknownChoiceError, choice_readers, value_reader
from skal._problem import Categorical, Space
from skal._problem.variables import Variable
from skal._tables.cells import Row
from skal._tables.decoding import Names
from skal._tables.numbers import Notation
from skal._tables.reading import Source, read_grids
from skal._utils.listing import briefly
from skal._utils.types import Plain
from skal._utils.warnings import warn


def read_settings(
    source: Source,
    variables: Mapping[str, Variable],
    options: ImportOptions,
    *,
    any_choice: bool = False,
) -> list[Plain]:
    """Read a table with a setting a row. Other columns are ignored.

    With `any_choice`, text that is no choice is passed on, for the caller to refuse.
    """
    grids = read_grids(source, options.encoding, names_and_choices(variables))
    header = find_header(grids, Columns(variables, options.columns), options.worksheet)
    table = DataTable(header, header.read_rows(), options, variables)

    def read(row: Row, name: str) -> Any:
        try:
            return table.values[name](cell := header.cell(row, name))
        except UnknownChoiceError:
            if any_choice:
                return str(cell)
            raise

    faults: list[Fault] = [fault for row in table.rows for fault in table.shape_faults(row)]
    misshapen = {fault.row for fault in faults}
    rows = [row for row in table.rows if not (row[0] in misshapen or _is_a_remark(row, header))]
    faults += table.summary_faults(rows[-1]) if rows else ()

    def attempt(row: Row, name: str) -> Any:
        return table.attempt(row, name, partial(read, row, name), faults)

    space = Space(variables)
    settings = [space.read_active(partial(attempt, row)) for row in rows]
    if faults:
        raise FaultError(*faults)
    for cause, omitted in table.omitted.items():
        file = f"{source.name}: " if isinstance(source, Path) else ""
        warn(file + left_out(cause, omitted))
    if not settings:
        raise ValueError("there are no rows below the header")
    return settings


def read_assignments(
    texts: Iterable[str], variables: Mapping[str, Variable], decimal: str
) -> Plain:
    """Read each NAME=VALUE as a sheet's heading and cell would be read."""
    names, choices = Names(variables), choice_readers(variables)
    values = {}
    for text in texts:
        # A name may hold an equals sign, and so may a choice.
        splits = ((names.match(text[:i]), text[i + 1 :]) for i, c in enumerate(text) if c == "=")
        name, cell = next((split for split in splits if split[0]), (None, ""))
        if not (name and cell.strip()):
            known = briefly(list(variables))
            raise ValueError(f"expected NAME=VALUE with a name among {known}; got {text!r}")
        if name in values:
            raise ValueError(f"{name} is given twice")
        notation = Notation(evident_marks={decimal}, percent=percent_shown_by(name))
        try:
            read = value_reader(variables[name], choices.get(name), notation)
            values[name] = read(cell.strip())
        except ValueError as error:
            raise ValueError(f"{name}: {without_hints(error)}") from None
    return values


def names_and_choices(variables: Mapping[str, Variable]) -> list[str]:
    """List the names and choices, whose accents may show a file's code page."""
    kinds = (kind for kind in variables.values() if isinstance(kind, Categorical))
    return [*variables, *(str(choice) for kind in kinds for choice in kind.choices)]


def _is_a_remark(row: Row, header: Header) -> bool:
    """Whether a row has no setting at all, or is a lone sentence like "Checked on Monday"."""
    filled = [cell for cell in row[1] if cell != ""]
    is_sentence = len(filled) == 1 < len(header.cols) and " " in str(filled[0])
    return is_sentence or all(header.cell(row, name) == "" for name in header.cols)
