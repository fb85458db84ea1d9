"""From an xlsx workbook to rows of cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any

from skal._tables.cells import Cell, Markup, Merge, Struck, Unreadable, cell_at, unescape
from skal._tables.number_formats import as_shown
from skal._tables.worksheet_xml import Package, WorksheetXml
from skal._utils.imports import require

#: The hidden worksheet that feeds the drop-downs of a sheet that skal wrote.
LISTS_WORKSHEET = "skal choices"
MAX_UNPACKED_MEGABYTES = 200
_ATTACHMENTS = ("xl/comments", "xl/charts/", "xl/media/", "xl/embeddings/")
# Other formats that are zip archives too, by a member that identifies each.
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
        with _parsing():
            archive = zipfile.ZipFile(io.BytesIO(data))
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        _check_members(sizes)
        self.has_attachments = any(name.startswith(_ATTACHMENTS) for name in sizes)
        openpyxl = require("openpyxl", "excel")
        with _parsing():
            self._book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            self._xml = cache(partial(WorksheetXml, Package(archive)))
        sheets = self._book.worksheets
        self.hidden = {sheet.title for sheet in sheets if sheet.sheet_state != "visible"}
        self.titles = [s.title for s in sheets if s.title not in self.hidden & {LISTS_WORKSHEET}]

    def markup(self, title: str) -> Markup:
        """Give a worksheet's merged cells, and its hidden rows and columns."""
        with _parsing():
            return self._xml(title).markup

    def rows(self, title: str) -> Iterator[list[Cell]]:
        """Give a worksheet's rows, from its first."""
        rows = self._parse(title)
        while True:
            # Warnings must not stay silenced while the caller runs.
            with _parsing():
                some = list(islice(rows, _ROWS_AT_A_TIME))
            if not some:
                return
            yield from some

    def _parse(self, title: str) -> Iterator[list[Cell]]:
        sheet, xml, merged = self._book[title], self._xml(title), dict[Merge, Cell]()
        # Some programs state a wrong size for the sheet, which would cut rows off.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.rows, start=1):
            cells = [_cell(cell, (number, col), xml) for col, cell in enumerate(row)]
            merges = xml.markup.merges.get(number, ())
            for merge in merges:
                # What the other cells held before they were merged may still be in the file.
                start, end = merge.columns.start, min(merge.columns.stop, len(cells))
                merged.setdefault(merge, cell_at((number, cells), start))
                start += number == merge.top
                cells[start:end] = [""] * (end - start)
            for merge in merges if cells.count("") < len(cells) else ():
                cells += [""] * (merge.columns.start + 1 - len(cells))
                cells[merge.columns.start] = merged[merge]
            yield cells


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


def _cell(cell: Any, position: tuple[int, int], xml: WorksheetXml) -> Cell:
    if position in xml.uncalculated:
        cause = "is a formula with no value. Open the workbook and save it"
        return Unreadable.because(xml.uncalculated[position], cause)
    if (value := _value(cell, xml)) == "":
        return value
    if xml.struck_text.get(position) is False:
        return Unreadable.because(value, "is partly struck through. Delete that part")
    if position in xml.struck_text or cell.font.strike:
        return Struck.because(value, "is struck through. Delete it, or take the line away")
    return value


def _value(cell: Any, xml: WorksheetXml) -> Cell:
    value = cell.value
    if type(value) in (int, float):
        return as_shown(value, cell.number_format, shows_zeros=xml.shows_zeros)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:02g}"
    return "" if value is None else unescape(str(value).strip())
