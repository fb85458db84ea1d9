"""Reading the variables' values from a table's cells."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from skal._problem import Categorical, Integer
from skal._problem.variables import Variable
from skal._tables.cells import Cell, Row
from skal._tables.choices import Choices, UnknownChoiceError
from skal._tables.dialect import Dialect
from skal._tables.faults import Faults
from skal._tables.formats import read_tables
from skal._tables.grid import Grid
from skal._tables.header import Columns, Header, find_header
from skal._tables.numbers import Notation


def choices_of(
    variables: Mapping[str, Variable],
    dialect: Dialect,
    retired: Mapping[str, Iterable[Any]] | None = None,
) -> dict[str, Choices]:
    """Give each categorical variable's choices, with those that it once had."""
    return {
        name: Choices([*kind.choices, *(retired or {}).get(name, ())], dialect.spellings_of(name))
        for name, kind in variables.items()
        if isinstance(kind, Categorical)
    }


def words_of(variables: Mapping[str, Variable]) -> list[str]:
    """List the names and choices, whose accents may show a file's code page."""
    kinds = (kind for kind in variables.values() if isinstance(kind, Categorical))
    return [*variables, *(str(choice) for kind in kinds for choice in kind.choices)]


def value_reader(
    variable: Variable, choices: Choices | None, notation: Notation
) -> Callable[[Cell], Any]:
    """Make the function that reads a cell as a value of `variable`."""

    # Typed, since a workbook's 9% is equal to 0.09 and does not mean the same.
    @lru_cache(maxsize=4096, typed=True)
    def read(cell: Cell) -> Any:
        if cell == "":
            raise ValueError("the cell is empty. Write the setting")
        if choices is not None:
            return choices.read(cell, notation)
        value = notation.read(cell)
        if isinstance(variable, Integer) and not value.is_integer():
            raise ValueError(f"expected a whole number, got {cell!r}")
        if getattr(variable, "log", False) and value <= 0:
            raise ValueError(f"expected a positive number on a log scale, got {cell!r}")
        return int(value) if isinstance(variable, Integer) else value

    return read


def read_settings(
    path: Path, variables: Mapping[str, Variable], dialect: Dialect, *, any_choice: bool = False
) -> dict[str, list[Any]]:
    """Read a sheet with a setting a row, as a list for each variable. Other columns are ignored.

    With `any_choice`, text that is no choice is passed on, for the caller to report.
    """
    tables = read_tables(path, dialect.encoding, words_of(variables))
    header = find_header(tables, Columns(variables, dialect.columns), dialect.worksheet)
    choices = choices_of(variables, dialect)
    numeric = [name for name in variables if name not in choices]
    grid = Grid(header, header.read_rows(), dialect, numeric, choices)
    faults = Faults()
    rows = [row for row in grid.rows if grid.is_in_shape(row, faults)]
    rows = [row for row in rows if not _is_a_remark(row, header)]
    for row in rows[-1:]:
        grid.check_not_a_summary(row, faults)
    columns: dict[str, list[Any]] = {}
    for name, variable in variables.items():
        read = value_reader(variable, choices.get(name), grid.notations[name])
        columns[name] = []
        for row in rows:
            try:
                columns[name].append(read(cell := header.cell(row, name)))
            except ValueError as error:
                if any_choice and isinstance(error, UnknownChoiceError):
                    columns[name].append(str(cell))
                else:
                    faults.add(row[0], error, name)
    faults.raise_any()
    if not rows:
        raise ValueError("there are no rows below the header")
    return columns


def _is_a_remark(row: Row, header: Header) -> bool:
    """Whether a row has no setting at all, or is a lone sentence like "Checked on Monday"."""
    filled = [cell for cell in row[1] if cell != ""]
    is_sentence = len(filled) == 1 < len(header.places) and " " in str(filled[0])
    return is_sentence or all(header.cell(row, name) == "" for name in header.places)
