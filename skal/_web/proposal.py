"""Proposing a study from an old sheet: each column's role, and then ranges and choices."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from skal._internal.wording import number
from skal._tables.cells import Cell, Row, cell_at
from skal._tables.decoding import fold_name
from skal._tables.numbers import Notation, marks_shown
from skal._tables.reading import read_grids
from skal._web.form import ResultRow, StudyForm, VariableRow, text_of
from skal._web.statement import WEIGHING_RTOL, round_step
from skal._web.wording import cell_text

ROLES = {
    "": "Choose…",
    "setting": "A setting",
    "part": "A part of a mixture",
    "max": "A result, to make high",
    "min": "A result, to make low",
    "result": "A result, with no goal",
    "block": "The day or lot, which may shift results",
    "other": "Just keep it with the runs",
}
_GUESSES = {
    "other": r"^(#|no\.?|nr\.?|id|run|entry|exp\w*|sample|batch|lot|day)( ?(id|no\.?|#|number))?$"
    r"|date|operator|analyst|chemist|\bnotes?\b|comment|remark|status",
    "min": r"impurit|cost|price|waste|defect|error|\bloss|by.?product|shrink|haze",
    "max": r"yield|purity|conversion|selectiv|recovery|strength|hardness|gloss|\bee\b|efficien",
    "": r"viscosit|shear|modulus|adhesion|tensile|elongation|density|porosit|conductiv|titre|titer",
}
_REPLICATE = re.compile(r"[\s_#]+(rep\w*[\s_#]*)?\d{1,2}(?=\s*(\(.*\))?$)", re.IGNORECASE)
_MOST_ROWS, _MOST_TITLE_ROWS, _LONGEST_MIXTURE = 100_000, 100, 12


@dataclass
class SheetColumn:
    """A column of an old sheet, and its `role` among `ROLES`."""

    heading: str
    cells: list[Cell]
    role: str = "setting"

    @cached_property
    def numbers(self) -> list[float]:
        """Each cell's number, as it is shown; NaN if it has none."""
        marks = marks_shown(self.cells)
        notation = Notation(marks.pop() if len(marks) == 1 else ".", percent="number")
        found = [math.nan] * len(self.cells)
        for i, cell in enumerate(self.cells):
            with suppress(ValueError):
                bare = (
                    re.sub(r"^[<>=≤≥ ]+|\s*(±|\+/?-|;).*", "", cell) if type(cell) is str else cell
                )
                found[i] = notation.read(bare)
        return found

    @property
    def values(self) -> list[float]:
        """The numbers that there are, if they fill most of the column."""
        finite = [value for value in self.numbers if math.isfinite(value)]
        return finite if 2 * len(finite) > len(self.cells) - self.cells.count("") else []

    @property
    def choices(self) -> list[str]:
        """The distinct texts, each as it is first spelled."""
        texts = (cell_text(cell) for cell in reversed(self.cells) if cell != "")
        return sorted({fold_name(text): text for text in texts}.values(), key=str.casefold)

    @property
    def summary(self) -> str:
        """What it holds, in a few words."""
        if values := self.values:
            return " to ".join(
                dict.fromkeys(text_of(float(f"{end(values):.6g}")) for end in (min, max))
            )
        choices = self.choices
        return ", ".join(choices[:4])[:80] + f" and {len(choices) - 4} more" * (len(choices) > 4)


class OldSheet:
    """The fullest table in a file, or that of one of its `worksheets`."""

    def __init__(self, data: bytes, worksheet: str | None = None) -> None:
        grids = read_grids(data)
        self.worksheets = [grid.worksheet for grid in grids if grid.worksheet]
        tables = []
        for grid in (grid for grid in grids if worksheet in (None, grid.worksheet)):
            with suppress(ValueError):
                tables.append((_columns(list(islice(grid.rows(), _MOST_ROWS))), grid.worksheet))
        if not tables:
            raise ValueError(
                "No table was found. It needs a row of headings, and below it a row for each run."
            )
        self.columns, self.worksheet = max(
            tables, key=lambda table: len(table[0]) * len(table[0][0].cells)
        )
        _guess_roles(self.columns)

    def study_form(self, name: str, roles: Mapping[int, str]) -> StudyForm:
        """Propose a study in which the columns have these roles."""
        for i, column in enumerate(self.columns):
            column.role = roles.get(i, "other") or "result"
        parts = [column for column in self.columns if column.role == "part" and column.values]
        settings = [column for column in self.columns if column.role in ("setting", "part")]
        form = StudyForm(name, [_variable(column, parts) for column in settings], noisy="on")
        for row, column in zip(form.variables, settings, strict=True):
            row.when = _condition(column, settings)
        form.results = _results([c for c in self.columns if c.role in ("max", "min", "result")])
        form.blocks = next((c.heading for c in self.columns if c.role == "block"), "")
        if len(sums := _sums(parts)):
            total = float(f"{np.median(sums):.3g}")
            errors = np.abs(sums - total)
            rounding = errors[(1e-9 * total < errors) & (errors <= 0.01 * total)]
            form.total = text_of(total)
            is_large = rounding.max(initial=0) > WEIGHING_RTOL * total
            form.tolerance = number(rounding.max(), 9) if is_large else ""
        return form


def _columns(rows: list[Row]) -> list[SheetColumn]:
    """Take for the header the first row of texts that is nearly as full as any."""
    top = rows[:_MOST_TITLE_ROWS]
    fullest = max((len(cells) - cells.count("") for _, cells in top), default=0)
    for i, (_, cells) in enumerate(top):
        headings = {place: cell for place, cell in enumerate(cells) if cell != ""}
        are_texts = all(re.search(r"[^\W\d_]|#", str(cell)) for cell in headings.values())
        if are_texts and len(headings) >= max(2, 0.7 * fullest) and rows[i + 1 :]:
            return [
                SheetColumn(" ".join(str(heading).split()), [cell_at(r, at) for r in rows[i + 1 :]])
                for at, heading in headings.items()
            ]
    raise ValueError("no header")


def _guess_roles(columns: list[SheetColumn]) -> None:
    for column in columns:
        guesses = (
            role for role, sign in _GUESSES.items() if re.search(sign, column.heading.lower())
        )
        column.role = next(guesses, "setting") if len(column.choices) > 1 else "other"
        if column.role in ("max", "min", "") and not column.values:
            column.role = "setting"
    numeric = [column for column in columns if column.values and column.role != "other"]
    if numeric and all(column.role == "setting" for column in numeric):
        numeric[-1].role = ""
    # Results stand to the right of the settings. Their goals are for the user to say.
    first = next((i for i, column in enumerate(numeric) if column.role != "setting"), 0)
    for column in numeric[first:] if first else ():
        column.role = "" if column.role == "setting" else column.role
    settings = [column for column in numeric if column.role == "setting"]
    for start, end in combinations(range(len(settings[:50]) + 1), 2):
        if 2 <= end - start <= _LONGEST_MIXTURE and _is_mixture(settings[start:end]):
            for column in settings[start:end]:
                column.role = "part"
            return


def _sums(parts: Sequence[SheetColumn]) -> np.ndarray:
    sums = np.sum([part.numbers for part in parts], axis=0) if parts else np.empty(0)
    return np.asarray(sums[np.isfinite(sums)])


def _is_mixture(parts: Sequence[SheetColumn]) -> bool:
    """Whether the sum is all but constant, though each of its parts varies."""
    if len(sums := _sums(parts)) < 4:
        return False
    scatter = np.quantile(np.abs(sums - np.median(sums)), 0.9)
    return all(20 * scatter < np.ptp(part.values) for part in parts) and bool(
        scatter <= 0.005 * np.median(sums)
    )


def _variable(column: SheetColumn, parts: Sequence[SheetColumn]) -> VariableRow:
    row = VariableRow(column.heading, column.heading)
    if not (values := column.values):
        row.kind, row.choices = "choice", "\n".join(column.choices)
        return row
    low, high = min(values), max(values)
    row.low, row.high = text_of(low), text_of(high)
    if low == high:
        return row
    if column.role == "part":
        row.kind, values = "part", [value for part in parts for value in part.values]
    elif all(value.is_integer() for value in values) and high - low <= 12:
        row.kind = "whole"
        return row
    row.log = "on" * (row.kind != "part" and low > 0 and high / low >= 100)
    width = max(values) - min(values)
    # Digits beyond a ten-thousandth of the range came from a formula, and not from a dial.
    step = max(
        round_step(width, values), round_step(min(width, low) if row.log else width, []) / 100
    )
    if (
        row.kind != "part"
        and width >= 40 * step
        and all(value % (5 * step) == 0 for value in values)
    ):
        step *= 5
    row.low = text_of(float(f"{math.floor(low / step + 1e-6) * step:.12g}"))
    row.high = text_of(float(f"{math.ceil(high / step - 1e-6) * step:.12g}"))
    row.step = text_of(float(f"{step:.1g}"))
    return row


def _condition(column: SheetColumn, settings: Sequence[SheetColumn]) -> str:
    """Propose a `when` if the column is filled in for just some choices of another."""
    for parent in (other for other in settings if other is not column and not other.values):
        pairs = [
            (fold_name(str(a)), b != "") for a, b in zip(parent.cells, column.cells, strict=True)
        ]
        filled, empty = ({text for text, has in pairs if has is wanted} for wanted in (True, False))
        if filled and empty - {""} and filled.isdisjoint(empty | {""}):
            return f"{parent.heading} = " + " or ".join(
                c for c in parent.choices if fold_name(c) in filled
            )
    return ""


def _results(columns: Sequence[SheetColumn]) -> list[ResultRow]:
    """Give a row for each result. Numbered replicates, like "Yield 1" and "Yield 2", share one."""
    stems = [_REPLICATE.sub("", column.heading) for column in columns]
    rows: dict[str, ResultRow] = {}
    for column, stem in zip(columns, stems, strict=True):
        name = stem if stems.count(stem) > 1 else column.heading
        row = rows.setdefault(name, ResultRow(name, name))
        row.goal = row.goal or column.role * (column.role != "result")
    return list(rows.values())
