"""Parsing a cell as a variable's value, a measured result, or an extra (a user's own column)."""

import json
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from skal._campaign.importing.entry import Result
from skal._campaign.importing.faults import Fault, FaultError, Remedy
from skal._campaign.importing.options import ImportOptions
from skal._problem import Categorical, Integer
from skal._problem.readings import FAILED, UNMEASURED, Reading, mean_of, meaning_of, parse_reading
from skal._problem.variables import Variable
from skal._tables.cells import Cell, Percentage, WithUnit
from skal._tables.coercions import is_date_or_time, keys_of_saved, keys_of_typed, without_midnight
from skal._tables.decoding import Names, clean_text
from skal._tables.numbers import (
    NotANumberError,
    Notation,
    equal_within_rounding,
    is_percentage,
    number_text,
    numbers_in,
    plain_typography,
)
from skal._utils.listing import briefly, quoted, shell_word
from skal._utils.types import Plain
from skal._utils.values import did_you_mean, shown

# What spreadsheets in some languages save for true and false.
_TRUTH = {"wahr": "True", "vrai": "True", "falsch": "False", "faux": "False"}
_MOST_OFFERED = 100


class UnknownChoiceError(FaultError):
    """A cell is none of the choices."""


class ChoiceReader:
    """Reads cells as choices of the variable `name`. `spellings` maps other texts to theirs."""

    def __init__(
        self, name: str, choices: Iterable[Any], spellings: Mapping[str, str] | None = None
    ) -> None:
        self._name = name
        self._by_text = {str(choice): choice for choice in choices}
        self._names = Names(self._by_text)
        self._spellings = {
            old: text
            for old, new in {**_TRUTH, **(spellings or {})}.items()
            if (text := self._names.match(new)) is not None
        }
        self._old_names = Names(self._spellings)
        self._by_coercion: dict[Hashable, list[str]] = {}
        self._numbers: dict[str, float] = {}
        for text in self._by_text:
            for key in keys_of_typed(text):
                self._by_coercion.setdefault(key, []).append(text)
            if (number := numbers_in(text.removesuffix("%")).get(".")) is not None:
                self._numbers[text] = number

    def __contains__(self, text: object) -> bool:
        return self._spelled(str(text)) is not None

    def read(self, cell: Cell, notation: Notation) -> Any:
        """Give the choice that `cell` spells, or that a spreadsheet has made it from."""
        seen = number_text(cell + 0, ".") + cell.unit if isinstance(cell, WithUnit) else None
        if (text := (seen and self._spelled(seen)) or self._spelled(str(cell))) is not None:
            return self._by_text[text]
        alike = self._numbered(cell, notation) or self.coerced_to(str(cell))
        if len(alike) == 1:
            return self._by_text[alike[0]]
        if alike or is_date_or_time(str(cell)):
            raise ValueError(
                f"the spreadsheet has turned a choice into {cell!r}, which may have been any of "
                f"{quoted(alike or self._by_text)}. Format the column as text, and type it again"
            )
        raise UnknownChoiceError(self._unknown(cell))

    def coerced_to(self, text: str) -> list[str]:
        """List the choices that a spreadsheet may have turned into the time or date `text`."""
        keys = keys_of_saved(text)
        return sorted({choice for key in keys for choice in self._by_coercion.get(key, ())})

    def coercible(self) -> list[str]:
        """List the choices that a spreadsheet would show as a time or a date."""
        return list(dict.fromkeys(text for texts in self._by_coercion.values() for text in texts))

    def confusable(self) -> set[str]:
        """Give the choices that a spreadsheet would make alike, as it does 3-4 and 4-3."""
        by_number: dict[tuple[float, bool], list[str]] = {}
        for text, number in self._numbers.items():
            by_number.setdefault((number, is_percentage(text)), []).append(text)
        groups = (*self._by_coercion.values(), *by_number.values())
        return {text for texts in groups if len(texts) > 1 for text in texts}

    def _unknown(self, cell: Cell) -> Fault:
        texts, guess = list(self._by_text), did_you_mean(cell, self._by_text)
        return Fault(
            f"expected one of {briefly(texts)}; got {shown(cell)}.{guess} Respell it",
            f", or use --spelling {shell_word(f'{str(cell)[:120]}=CHOICE')}",
            tuple(
                Remedy(f"It is {text}", "spellings", {self._name: {str(cell): text}})
                for text in texts[:_MOST_OFFERED]
            ),
        )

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
            numbers, notation = (
                percentages,
                Notation(notation.decimal, notation.evident_marks, "number"),
            )
        else:
            numbers = self._numbers | {text: n / 100 for text, n in percentages.items()}
        try:
            value = notation.read(cell) if numbers and not is_date_or_time(str(cell)) else None
        except NotANumberError:
            return []
        equal = [text for text, number in numbers.items() if number == value]
        return equal or [
            text for text, n in numbers.items() if value and equal_within_rounding(value, n)
        ]


def choice_readers(
    variables: Mapping[str, Variable],
    retired: Mapping[str, Iterable[Any]] | None = None,
    options: ImportOptions | None = None,
) -> dict[str, ChoiceReader]:
    """Give a reader for each categorical variable, which also accepts its removed choices."""
    retired, spellings = retired or {}, (options or ImportOptions()).spellings_of
    return {
        name: ChoiceReader(name, [*kind.choices, *retired.get(name, ())], spellings(name))
        for name, kind in variables.items()
        if isinstance(kind, Categorical)
    }


def value_reader(
    variable: Variable, choices: ChoiceReader | None, notation: Notation
) -> Callable[[Cell], Any]:
    """Make the function that reads a cell as a value of `variable`."""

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

    # Only text is cached: a workbook's 9% is equal to 0.09, and does not mean the same.
    read_text = lru_cache(maxsize=4096)(read)
    return lambda cell: read_text(cell) if isinstance(cell, str) else read(cell)


def read_result(
    cells: Sequence[Cell], name: str, notation: Notation, meanings: Plain
) -> Result | None:
    """Read the replicates of the output `name`; None if nothing was measured."""
    parts: list[Cell] = []
    for cell in cells:
        is_list = isinstance(cell, str) and ";" in cell and not meaning_of(cell, name, meanings)
        parts += map(str.strip, str(cell).split(";")) if is_list else [cell]
    reading = mean_of([_reading(part, name, notation, meanings) for part in parts])
    return None if reading is UNMEASURED else reading.stored


def _reading(cell: Cell, name: str, notation: Notation, meanings: Plain) -> Reading:
    try:
        return Reading.of_number(notation.read(cell))
    except NotANumberError:
        text = str(cell)
    try:
        return meaning_of(text, name, meanings) or parse_reading(
            plain_typography(text), numbers=notation.read_together
        )
    except NotANumberError:
        raise ValueError(f"{shown(text)} is not a number. {_remedy(text)}") from None


def _remedy(text: str) -> str:
    """Offer a line for the study that is safe to paste: it never makes up a number."""
    if re.search(r"\d", text) or text.startswith("#") or len(text) > 20:
        return (
            "Write a number, <0.01, 12.3 ± 0.4 or failed, or leave the cell empty until it is "
            "measured"
        )
    advice = "Say at the top of the study what it means"
    word = json.dumps(text, ensure_ascii=False)
    if re.fullmatch(r"fail(ure|ed run|s)?|run failed", text.strip(".!"), re.IGNORECASE):
        return f'{advice}: meanings = {{ {word} = "{FAILED}" }}'
    return (
        f'{advice}: meanings = {{ {word} = "" }} is for not measured. In place of "", put the '
        f'number or bound that it stands for, or "{FAILED}"'
    )


def read_extra(cell: Cell) -> Any:
    """Keep a cell as text, unless it is a number that would be written just so again."""
    if not isinstance(cell, str):
        return str(cell) if isinstance(cell, Percentage) else cell + 0
    for mark, number in numbers_in(cell).items():
        if number_text(number, mark) == cell:
            return int(number) if number.is_integer() else number + 0
    return {"True": True, "False": False}.get(cell, without_midnight(clean_text(cell)))
