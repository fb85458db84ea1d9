"""The rows below a header, and what they show as a whole about their notation."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from skal._campaign.importing.faults import Fault, faults_in
from skal._campaign.importing.header import Header
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.values import choice_readers, value_reader
from skal._problem.variables import Variable
from skal._tables.cells import Cell, Row, cell_at
from skal._tables.numbers import Notation, marks_shown, trusted_marks
from skal._tables.reading import DELIMITERS, looks_like_a_row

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


class DataTable:
    """The `rows` of data below a header, less the row of `units` if there is one.

    Its columns hold the `variables`, which may have `retired` choices, and those that `numeric`
    names hold numbers. `values` has the function that reads each variable's cells.
    """

    def __init__(
        self,
        header: Header,
        rows: list[Row],
        options: ImportOptions,
        variables: Mapping[str, Variable],
        numeric: Collection[str] = (),
        retired: Mapping[str, tuple[Any, ...]] | None = None,
    ) -> None:
        self.header, self.options = header, options
        self.choices = choice_readers(variables, retired, options)
        numeric = [name for name in (*variables, *numeric) if name not in self.choices]
        self.units = rows[0] if rows and self._holds_units(rows[0], numeric) else None
        self.rows = rows[bool(self.units) :]
        self._marks = {
            name: marks_shown(cell for row in self.rows for cell in self.cells(row, name))
            for name in numeric
        }
        self.notations = {name: self._notation(name) for name in [*numeric, *self.choices]}
        self.values = {
            name: value_reader(variable, self.choices.get(name), self.notations[name])
            for name, variable in variables.items()
        }

    def cells(self, row: Row, name: str) -> list[Cell]:
        """Give a row's filled cells in the columns called `name`."""
        cells = (cell_at(row, place) for place in self.header.places.get(name, ()))
        return [cell for cell in cells if cell != ""]

    def attempt(self, row: Row, name: str, read: Callable[[], Any], faults: list[Fault]) -> Any:
        """Return what `read` makes of the column `name`, or add its fault and return None."""
        try:
            return read()
        except ValueError as error:
            faults += faults_in(error, row=row[0], column=self.place(row, name), name=name)
            return None

    def place(self, row: Row, name: str) -> int | None:
        """Give the column called `name`; of several, the first in which the row is filled."""
        places = self.header.places.get(name, ())
        return min(places, key=lambda place: cell_at(row, place) == "", default=None)

    def shape_faults(self, row: Row) -> Iterator[Fault]:
        """Give a fault if the row's cells may not be in their columns."""
        (number, cells), width = row, len(self.header.cells)
        delimiter = self.header.grid.delimiter
        if 2 * (len(cells) - cells.count("")) <= width + 1 and any(
            looks_like_a_row(str(cells[0]), other, len(self.header.places)) for other in DELIMITERS
        ):
            yield Fault("is not split into columns as the header is", row=number)
        elif delimiter and any(cell != "" for cell in cells[width:]):
            remedy = f'Put text or numbers that hold a {delimiter!r} in "quotes"'
            yield Fault(f"has {len(cells)} cells, and the header {width}. {remedy}", row=number)

    def summary_faults(self, row: Row) -> Iterator[Fault]:
        """Give a fault for a row of averages, which is all numbers and would pass for data."""
        for place, cell in enumerate(row[1]):
            if isinstance(cell, str) and _SUMMARY.fullmatch(cell):
                is_a_choice = any(place in self.header.places.get(n, ()) for n in self.choices)
                if not (is_a_choice or _PERSON.search(self.header.heading(place))):
                    cause = f"says {cell!r}. Delete it, or reword it if it is a run"
                    yield Fault(cause, row=row[0], column=place)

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
            comma_is_likely=self.header.grid.delimiter in (";", "\t"),
        )
        headings = map(self.header.heading, self.header.places.get(name, ()))
        units = map(str, self.cells(self.units, name) if self.units else ())
        plain = percent_shown_by(" ".join([name, *headings, *units]))
        # One answer for the whole sheet is for the columns whose headings give none.
        said = self.options.percent_of(name)
        percent = (plain or said) if isinstance(self.options.percent, str) else (said or plain)
        return Notation(self.options.decimal, trusted, percent)


def percent_shown_by(heading: str) -> str | None:
    """Find what a percentage is under a heading like "Impurity (%)" or "mole fraction"."""
    if re.search(r"[%％]|per ?cent|prozent|pourcent|(?<![a-z])pct(?![a-z])", heading.casefold()):
        return "number"
    return "fraction" if "fraction" in heading.casefold() else None
