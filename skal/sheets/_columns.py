"""Which columns a campaign's sheets have, and where a saved sheet keeps them."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from skal._campaign.history import History
from skal._utils.decoding import fold
from skal.sheets._table import Cell, Row, Table

MAX_TITLE_ROWS = 100
_SYNONYMS = {"id": ("run id",), "notes": ("note", "comment", "comments", "remark", "remarks")}


class Layout:
    """The names of a campaign's columns.

    Attributes
    ----------
    variables : list of str
    results : list of str
        The outputs that every run needs.
    outputs : list of str
        Those, then others that some run has.
    computed : list of str
        The objective, if it is a known function; else empty.
    id, notes, status, valid : str
        The columns for bookkeeping, renamed if the study uses their names.
    """

    def __init__(self, history: History) -> None:
        self.variables = list(history.variables)
        self.computed = [history.objective_name] if history.known_objective else []
        self.open_ended = not history.output_names
        measured = [] if history.known_objective else [history.objective_name]
        self.results = list(history.output_names or measured)
        stored = (name for trial in history for name in trial.outputs)
        self.outputs = list(dict.fromkeys([*self.results, *stored]))
        self.id, self.notes, self.status, self.valid = map(
            self._free_name, ("id", "notes", "status", "valid")
        )

    @property
    def names(self) -> list[str]:
        """Every column, in the order of an export."""
        bookkeeping = [self.status, self.valid, self.notes]
        return [self.id, *self.variables, *self.computed, *self.outputs, *bookkeeping]

    def _free_name(self, name: str) -> str:
        taken = {fold(used) for used in (*self.variables, *self.computed, *self.outputs)}
        while fold(name) in taken:
            name = f"run {name}"
        return name


@dataclass(frozen=True)
class Header:
    """A table's header: its cells, and the place of each column that the campaign knows."""

    table: Table
    number: int
    cells: list[Cell]
    places: dict[str, int]
    outputs: list[str]

    def label(self, place: int) -> str:
        """Name a column for a message, by its header or else by its number."""
        named = place < len(self.cells) and self.cells[place] != ""
        return repr(self.cells[place]) if named else f"number {place + 1}"


def match_name(text: Cell, names: Collection[str]) -> str | None:
    """Find the name that `text` is, or else the only one that it is but for case and spacing."""
    if text in names:
        return str(text)
    alike = [name for name in names if fold(name) == fold(str(text))]
    return alike[0] if len(alike) == 1 else None


def find_header(tables: Sequence[Table], layout: Layout, worksheet: str | None) -> Header:
    """Find the one table whose header fits the campaign, and leave its rows at the data."""
    if worksheet is not None:
        tables = [_worksheet_named(worksheet, tables)]
    likeliest = [header for table in tables if (header := _likeliest_header(table, layout))]
    fitting = [header for header in likeliest if not _missing(header, layout)]
    if len(fitting) > 1:
        titles = _listed(str(header.table.worksheet) for header in fitting)
        raise ValueError(f"the worksheets {titles} all hold runs. Pick one with --worksheet")
    if not likeliest:
        expected = _listed([*layout.variables, *layout.results])
        raise ValueError(f"no row at the top names the columns. Expected {expected}")
    header = max(fitting or likeliest, key=lambda header: len(header.places))
    _check_complete(header, layout)
    _check_unique(header)
    return header


def _worksheet_named(title: str, tables: Sequence[Table]) -> Table:
    by_title = {table.worksheet: table for table in tables if table.worksheet}
    if name := match_name(title, by_title):
        return by_title[name]
    raise ValueError(f"there is no worksheet {title!r}. The file has {_listed(by_title) or 'none'}")


def _likeliest_header(table: Table, layout: Layout) -> Header | None:
    candidates = []
    # Text split at the wrong delimiter need not be well formed. A worksheet must be.
    with suppress(*([ValueError] if table.delimiter else [])):
        for row in islice(table.rows, MAX_TITLE_ROWS + 1):
            header = _as_header(table, row, layout)
            if not _missing(header, layout):
                return header
            if header.places:
                candidates.append(header)
    return max(candidates, key=lambda header: len(header.places), default=None)


def _as_header(table: Table, row: Row, layout: Layout) -> Header:
    number, cells = row
    outputs = list(layout.outputs)
    if layout.open_ended:
        # A study with no constraints takes them as they come, under their default names.
        unnamed = {fold(str(cell)) for cell in cells} - {fold(name) for name in layout.names}
        outputs += sorted(
            (n for n in unnamed if re.fullmatch(r"c\d+", n)), key=lambda n: int(n[1:])
        )
    names = {*layout.names, *outputs}
    places = {name: i for i, cell in enumerate(cells) if (name := match_name(cell, names))}
    for name, word in ((layout.id, "id"), (layout.notes, "notes")):
        for place, cell in enumerate(cells):
            if match_name(cell, _SYNONYMS[word]) and place not in places.values():
                places.setdefault(name, place)
    return Header(table, number, cells, places, [name for name in outputs if name in places])


def _missing(header: Header, layout: Layout) -> list[str]:
    """List the columns without which the rows cannot be told."""
    settings = [name for name in layout.variables if name not in header.places]
    if settings == layout.variables and layout.id in header.places:
        settings = []  # Ids and results alone: the runs were made as asked.
    return settings + ([] if header.outputs else layout.results or ["c0"])


def _check_complete(header: Header, layout: Layout) -> None:
    known = set(header.places.values())
    strangers = [str(cell) for i, cell in enumerate(header.cells) if i not in known and cell != ""]
    for name in [*layout.variables, *layout.results]:
        if name not in header.places and (likeness := _resembling(name, strangers)):
            raise ValueError(
                f"row {header.number} has no column {name!r}. "
                f"If {likeness!r} is that column, rename it"
            )
    if missing := _missing(header, layout):
        raise ValueError(f"row {header.number}, the header, has no column {_listed(missing)}")


def _resembling(name: str, strangers: list[str]) -> str | None:
    by_fold = {fold(re.sub(r"(?<=.)[(\[/%].*", "", text)): text for text in strangers}
    by_fold |= {fold(text): text for text in strangers}
    close = difflib.get_close_matches(fold(name), by_fold, n=1, cutoff=0.75)
    return by_fold[close[0]] if close else None


def _check_unique(header: Header) -> None:
    for place, cell in enumerate(header.cells):
        name = match_name(cell, header.places)
        if name and header.places[name] != place:
            raise ValueError(f"row {header.number} has the column {name!r} twice")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
