"""Columns that the study does not name, like date and operator. They are kept with the runs."""

import re
from typing import Any, get_args

from skal._campaign.history import Status
from skal._tables.cells import Cell, Percentage, cell_at
from skal._tables.decoding import fold, tidy
from skal._tables.grid import Grid
from skal._tables.guises import guises_of_saved, guises_of_typed, without_midnight
from skal._tables.names import Names
from skal._tables.numbers import Notation, number_text, numbers_in
from skal.sheets._columns import Layout

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def extra_columns(grid: Grid, layout: Layout) -> dict[int, str]:
    """Give the key under which each extra column is kept, by place."""
    keys = {column: key for key, column in layout.extras.items()}
    known = Names(keys)
    found: dict[str, int] = {}
    for place, heading in (grid.header.strangers() | _namesakes(grid, layout)).items():
        name = " ".join(tidy(heading).split())
        for number in range(1, place + 2) if name else ():
            column = name if number == 1 else f"{name} ({number})"
            if found.setdefault(keys.get(known.match(column) or "", column), place) == place:
                break
    return {place: key for key, place in found.items()}


def _namesakes(grid: Grid, layout: Layout) -> dict[int, str]:
    """Find columns that are headed as an export's verdicts are, and hold someone else's."""
    verdicts = {layout.status: get_args(Status), layout.valid: ("yes", "no", "true", "false")}
    return {
        place: grid.header.heading(place)
        for name, words in verdicts.items()
        for place in grid.header.places.get(name, ())
        if any(str(cell_at(row, place)).casefold() not in ("", *words) for row in grid.rows)
    }


def read_extra(cell: Cell) -> Any:
    """Keep a cell as text, unless it is a number that would be written just so again."""
    if not isinstance(cell, str):
        return str(cell) if isinstance(cell, Percentage) else cell + 0
    for mark, number in numbers_in(cell).items():
        if number_text(number, mark) == cell:
            return int(number) if number.is_integer() else number + 0
    return {"True": True, "False": False}.get(cell, without_midnight(tidy(cell)))


def is_same_text(cell: Any, stored: Any) -> bool:
    """Whether a note or an extra is the stored one, or what a spreadsheet makes of it."""
    text, kept = str(cell), str(stored)
    if fold(text) == fold(kept):
        return True
    if numbers := numbers_in(kept.removesuffix("%")):
        return any(Notation().restates(text, number) for number in numbers.values())
    are_dates = _ISO_DATE.fullmatch(text) and _ISO_DATE.fullmatch(kept)
    return not are_dates and bool(guises_of_saved(text) & guises_of_typed(kept))
