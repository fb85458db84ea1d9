"""From an xlsx workbook to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any

from skal._tables.cells import Cell, Percentage, Shortened, UncalculatedFormula, unescape
from skal._utils.imports import require

MAX_UNPACKED_MEGABYTES = 200
_ATTACHMENTS = ("xl/comments", "xl/charts/", "xl/media/", "xl/embeddings/")
# Other formats that are zip archives too, by a member that gives each away.
_OTHER_FORMATS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers file",
    "word/document.xml": "a Word document",
}
_ROWS_AT_A_TIME = 200


class Workbook:
    """An xlsx file's worksheets. `has_attachments` says if it has comments, charts or pictures."""

    def __init__(self, data: bytes) -> None:
        with _parsing(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
        _check_members(sizes)
        self.has_attachments = any(name.startswith(_ATTACHMENTS) for name in sizes)
        self._values, self._formulas = (_load(data, data_only=only) for only in (True, False))
        self.titles: list[str] = [sheet.title for sheet in self._values.worksheets]

    def rows(self, title: str) -> Iterator[list[Cell]]:
        """Give a worksheet's rows, from its first."""
        rows = self._parse(self._values[title], self._formulas[title])
        while True:
            # Warnings must not stay silenced while the caller has the turn.
            with _parsing():
                some = list(islice(rows, _ROWS_AT_A_TIME))
            if not some:
                return
            yield from some

    @staticmethod
    def _parse(values: Any, formulas: Any) -> Iterator[list[Cell]]:
        # Some programs state a wrong size for the sheet, which would cut rows off.
        values.reset_dimensions()
        formulas.reset_dimensions()
        for cells, sources in zip(values.rows, formulas.rows, strict=True):
            yield [_cell(*pair) for pair in zip(cells, sources, strict=True)]


def _check_members(sizes: dict[str, int]) -> None:
    for member, kind in _OTHER_FORMATS.items():
        if member in sizes:
            raise ValueError(f"this is {kind}. Save the table as xlsx or CSV")
    if "[Content_Types].xml" not in sizes:
        raise ValueError("this is a zip archive, and no workbook. Unpack it")
    if sum(sizes.values()) > MAX_UNPACKED_MEGABYTES * 1_000_000:
        raise ValueError(
            f"the workbook unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB"
        )


def _load(data: bytes, *, data_only: bool) -> Any:
    openpyxl = require("openpyxl", "excel")
    with _parsing():
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)


@contextmanager
def _parsing() -> Iterator[None]:
    with warnings.catch_warnings():
        # They are about styles and extensions that saving would drop; we never save.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            yield
        except Exception as error:  # openpyxl passes on whatever its parsers raise.
            message = f"the file is damaged, or is not an xlsx workbook ({error})"
            raise ValueError(message) from error


def _cell(cell: Any, source: Any) -> Cell:
    value = cell.value
    if value is None:
        # A formula that came to "" has the type "str": it was calculated, and is empty.
        uncalculated = source.data_type == "f" and cell.data_type != "str"
        return UncalculatedFormula(source.value) if uncalculated else ""
    if type(value) in (int, float):
        kind = _kind_of_number(cell.number_format)
        return kind(value) if kind else value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:02g}"
    return unescape(str(value).strip())


@lru_cache
def _kind_of_number(number_format: str) -> type[float] | None:
    if "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format):
        return Percentage
    return Shortened if number_format == "0.00E+00" else None
