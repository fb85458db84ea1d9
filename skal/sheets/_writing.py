"""From runs to a CSV or xlsx file."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

from skal._campaign.history import Trial
from skal._utils.decoding import tidy
from skal._utils.extras import require
from skal._utils.files import write_whole
from skal.sheets._columns import Layout
from skal.sheets._entries import FAILED
from skal.sheets._table import FORMULA_START

SUFFIXES = (".csv", ".tsv", ".xlsx")
_Grid: TypeAlias = list[list[Any]]


def tabulate(trials: Iterable[Trial], layout: Layout, columns: list[str]) -> _Grid:
    """Lay out a header, and a row for each run."""
    records = (_record(trial, layout) for trial in trials)
    return [list(columns), *([record.get(name, "") for name in columns] for record in records)]


def _record(trial: Trial, layout: Layout) -> dict[str, Any]:
    judged = trial.status in ("complete", "failed")
    return {
        layout.id: trial.id,
        **{
            name: str(v) if v is None or isinstance(v, bool) else v
            for name, v in trial.setting.items()
        },
        **{name: trial.fun for name in layout.computed if math.isfinite(trial.fun)},
        **{name: v if math.isfinite(v) else FAILED for name, v in trial.outputs.items()},
        layout.status: trial.status,
        layout.valid: ("yes" if trial.valid else "no") if judged else "",
        layout.notes: tidy(trial.note),
    }


def as_text(grid: _Grid, decimal: str, delimiter: str | None = None) -> str:
    """Format as CSV, with semicolons where the comma is the decimal mark."""
    text = io.StringIO()
    delimiter = delimiter or (";" if decimal == "," else ",")
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows([_as_field(value, decimal) for value in row] for row in grid)
    return text.getvalue()


def _as_field(value: Any, decimal: str) -> str:
    if isinstance(value, str):
        text = value.strip()
        return f"'{text}" if FORMULA_START.match(text) else text
    number = repr(value).removesuffix(".0")
    # With one more digit, 1.125 cannot be taken for a thousand and more.
    padding = "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", number) else ""
    return number.replace(".", decimal) + padding


def check_writable(path: Path) -> None:
    """Raise now what `save` would raise later, as far as that can be foreseen."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path}: a sheet's name must end in one of {', '.join(SUFFIXES)}")
    if path.suffix.lower() == ".xlsx":
        require("openpyxl", "excel")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(f"{path}: there is no permission to write it")


def save(grid: _Grid, path: Path, decimal: str) -> None:
    """Write a sheet in the format that its name asks for, whole or not at all."""
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        data = _as_workbook(grid)
    else:
        # Without the byte-order mark, Excel takes UTF-8 for the system's code page.
        data = as_text(grid, decimal, "\t" if suffix == ".tsv" else None).encode("utf-8-sig")
    write_whole(path, data)


def _as_workbook(grid: _Grid) -> bytes:
    openpyxl = require("openpyxl", "excel")
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    sheet.title, sheet.freeze_panes = "runs", "A2"
    for row, values in enumerate(grid, start=1):
        for column, value in enumerate(values, start=1):
            if value != "":
                _put(sheet.cell(row, column), value)
    for cell in sheet[1]:
        cell.font = openpyxl.styles.Font(bold=True)
        sheet.column_dimensions[cell.column_letter].width = max(14, len(cell.value) + 3)
    data = io.BytesIO()
    workbook.save(data)
    return data.getvalue()


def _put(cell: Any, value: Any) -> None:
    cell.value = tidy(value) if isinstance(value, str) else value
    if isinstance(value, str):
        cell.data_type = "s"  # openpyxl takes "=A1" for a formula, and "#N/A" for an error.
        cell.quotePrefix = bool(FORMULA_START.match(value))
