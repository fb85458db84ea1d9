"""The rows below a header, and what they show as a whole about how they are written."""

import re
from collections.abc import Collection, Mapping

from skal._tables.cells import Cell, Row, cell_at
from skal._tables.choices import Choices
from skal._tables.dialect import Dialect
from skal._tables.faults import Faults
from skal._tables.header import Header
from skal._tables.numbers import Notation, marks_shown, percent_shown_by, trusted_marks
from skal._tables.text import DELIMITERS, looks_like_a_row

_UNIT = re.compile(
    r"""(?![<>≤≥~≈±+\-−(]*\s*[.,]?\d(?!/[^\W\d]))    # no number, though 1/s will do
        (?!(n[./]?[ad]\.?|rt|none)$|fail|\#)          # nor what is written in place of one
        ( [(\[].*[)\]] | .*[%°℃/µμΩ²³·^$€£].* | [-–—] | units?:?
        | (in\ )?[^\W\d_]{1,4}(\.|-?\d)?(\ [^\W\d_]{1,3}-?\d?){0,2} | a\.u\.
        | (equiv|hour|minute|second|day|degree|percent|kelvin|celsius|gram|count)[a-z.\ ]{0,6} )
    """,
    re.IGNORECASE | re.VERBOSE,
)
_SUMMARY = re.compile(
    r"(totals?|sum|mean|average|avg|median|min|max|sd|std|summe|gesamt|mittelwert|moyenne)[.:]?",
    re.IGNORECASE,
)
# Under these headings, Max and SD are people.
_PERSON = re.compile(r"operator|analyst|chemist|user|person|initials|\b(who|by)\b", re.IGNORECASE)


class Grid:
    """A table's `rows` of data, less the row of `units` if it has one.

    `numeric` names the columns of numbers, and `choices` reads the others.
    """

    def __init__(
        self,
        header: Header,
        rows: list[Row],
        dialect: Dialect,
        numeric: Collection[str],
        choices: Mapping[str, Choices],
    ) -> None:
        self.header, self.dialect, self.choices = header, dialect, choices
        self.units = rows[0] if rows and self._holds_units(rows[0], numeric) else None
        self.rows = rows[bool(self.units) :]
        self._marks = {
            name: marks_shown(cell for row in self.rows for cell in self.cells(row, name))
            for name in numeric
        }
        self.notations = {name: self._notation(name) for name in [*numeric, *choices]}

    def cells(self, row: Row, name: str) -> list[Cell]:
        """Give a row's filled cells in the columns called `name`."""
        cells = (cell_at(row, place) for place in self.header.places.get(name, ()))
        return [cell for cell in cells if cell != ""]

    def is_in_shape(self, row: Row, faults: Faults) -> bool:
        """Whether a row's cells are in their columns. If they may have slipped, add a fault."""
        (number, cells), width = row, len(self.header.cells)
        delimiter = self.header.table.delimiter
        if 2 * (len(cells) - cells.count("")) <= width + 1 and any(
            looks_like_a_row(str(cells[0]), other, len(self.header.places)) for other in DELIMITERS
        ):
            faults.add(number, "is not split into columns as the header is")
        elif delimiter and any(cell != "" for cell in cells[width:]):
            remedy = f'Put text or numbers that hold a {delimiter!r} in "quotes"'
            faults.add(number, f"has {len(cells)} cells, and the header {width}. {remedy}")
        else:
            return True
        return False

    def check_not_a_summary(self, row: Row, faults: Faults) -> None:
        """Add a fault for a row of averages, which is all numbers and would pass for data."""
        for place, cell in enumerate(row[1]):
            if isinstance(cell, str) and _SUMMARY.fullmatch(cell):
                is_a_choice = any(place in self.header.places.get(n, ()) for n in self.choices)
                if not (is_a_choice or _PERSON.search(self.header.heading(place))):
                    faults.add(row[0], f"says {cell!r}. Delete it, or reword it if it is a run")

    def _holds_units(self, row: Row, numeric: Collection[str]) -> bool:
        units = [str(cell) for name in numeric for cell in self.cells(row, name)]
        chosen = [(name, str(cell)) for name in self.choices for cell in self.cells(row, name)]
        if any(text in self.choices[name] for name, text in chosen):
            return False
        units = units or [text for _, text in chosen]
        return bool(units) and all(len(text) < 40 and _UNIT.fullmatch(text) for text in units)

    def _notation(self, name: str) -> Notation:
        trusted = trusted_marks(
            self._marks.get(name, set()),
            set().union(*self._marks.values()),
            comma_is_likely=self.header.table.delimiter in (";", "\t"),
        )
        headings = map(self.header.heading, self.header.places.get(name, ()))
        units = map(str, self.cells(self.units, name) if self.units else ())
        plain = percent_shown_by(" ".join([name, *headings, *units]))
        # One answer for the whole sheet is for the columns whose headings give none.
        said = self.dialect.percent_of(name)
        percent = (plain or said) if isinstance(self.dialect.percent, str) else (said or plain)
        return Notation(self.dialect.decimal, trusted, percent)
