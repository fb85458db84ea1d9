"""Telling which of some choices a cell stands for."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from skal._tables.cells import Cell
from skal._tables.faults import briefly, quoted
from skal._tables.guises import guises_of_saved, guises_of_typed, is_date_or_time
from skal._tables.names import Names
from skal._tables.numbers import (
    NotANumberError,
    Notation,
    is_copy,
    is_percentage,
    numbers_in,
)
from skal._utils.values import did_you_mean, shown

# What spreadsheets in some languages save for true and false.
_TRUTH = {"wahr": "True", "vrai": "True", "falsch": "False", "faux": "False"}


class UnknownChoiceError(ValueError):
    """A cell is none of the choices."""


class Choices:
    """A variable's choices. `spellings` maps other texts to theirs."""

    def __init__(self, choices: Iterable[Any], spellings: Mapping[str, str] | None = None) -> None:
        self._by_text = {str(choice): choice for choice in choices}
        self._names = Names(self._by_text)
        self._spellings = {
            old: text
            for old, new in {**_TRUTH, **(spellings or {})}.items()
            if (text := self._names.match(new)) is not None
        }
        self._old_names = Names(self._spellings)
        self._by_guise: dict[Hashable, list[str]] = {}
        self._numbers: dict[str, float] = {}
        for text in self._by_text:
            for guise in guises_of_typed(text):
                self._by_guise.setdefault(guise, []).append(text)
            if (number := numbers_in(text.removesuffix("%")).get(".")) is not None:
                self._numbers[text] = number

    def __contains__(self, text: object) -> bool:
        return self._spelled(str(text)) is not None

    def read(self, cell: Cell, notation: Notation) -> Any:
        """Give the choice that `cell` spells, or that a spreadsheet has made it from."""
        if (text := self._spelled(str(cell))) is not None:
            return self._by_text[text]
        alike = self._numbered(cell, notation) or self.disguised_as(str(cell))
        if len(alike) == 1:
            return self._by_text[alike[0]]
        if alike or is_date_or_time(str(cell)):
            raise ValueError(
                f"the spreadsheet has turned a choice into {cell!r}, which may have been any of "
                f"{quoted(alike or self._by_text)}. Format the column as text, and type it again"
            )
        guess = did_you_mean(cell, self._by_text)
        raise UnknownChoiceError(
            f"expected one of {briefly(list(self._by_text))}; got {shown(cell)}.{guess} "
            f"Respell it, or use --spelling {shown(f'{cell}=CHOICE')}"
        )

    def disguised_as(self, text: str) -> list[str]:
        """List the choices that a spreadsheet may have turned into the time or date `text`."""
        guises = guises_of_saved(text)
        return sorted({choice for guise in guises for choice in self._by_guise.get(guise, ())})

    def changeable(self) -> list[str]:
        """List the choices that a spreadsheet would show as a time or a date."""
        return list(dict.fromkeys(text for texts in self._by_guise.values() for text in texts))

    def confusable(self) -> set[str]:
        """Give the choices that a spreadsheet would make alike, as it does 3-4 and 4-3."""
        by_number: dict[tuple[float, bool], list[str]] = {}
        for text, number in self._numbers.items():
            by_number.setdefault((number, is_percentage(text)), []).append(text)
        groups = (*self._by_guise.values(), *by_number.values())
        return {text for texts in groups if len(texts) > 1 for text in texts}

    def _spelled(self, text: str) -> str | None:
        if text in self._by_text:
            return text
        if (old := self._old_names.match(text)) is not None:
            return self._spellings[old]
        return self._names.match(text) or self._names.match(text.removeprefix("'"))

    def _numbered(self, cell: Cell, notation: Notation) -> list[str]:
        """Find "0.50" in 0,5, "007" in 7, and "5%" in 5.00% or, with its format lost, in 0.05."""
        percentages = {text: n for text, n in self._numbers.items() if is_percentage(text)}
        if percentages and is_percentage(cell):
            numbers, notation = percentages, Notation(notation.decimal, notation.trusted, "number")
        else:
            numbers = self._numbers | {text: n / 100 for text, n in percentages.items()}
        try:
            value = notation.read(cell) if numbers and not is_date_or_time(str(cell)) else None
        except NotANumberError:
            return []
        equal = [text for text, number in numbers.items() if number == value]
        return equal or [text for text, n in numbers.items() if value and is_copy(value, n)]
