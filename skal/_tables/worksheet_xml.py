"""What openpyxl's read-only mode leaves out of a worksheet, taken from its XML.

The full mode has it all, but makes an object for each cell of a merged range, however large.
"""

import bisect
import posixpath
from collections.abc import Iterator
from functools import cached_property
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from skal._tables.cells import Markup, Merge

_LAST_COLUMN = 16_384
_MOST_MERGED_ROWS = 5_000_000
_TRUE = ("1", "true")


class WorksheetXml:
    """One pass over a worksheet's XML. Cells are keyed by row number and column index.

    Attributes
    ----------
    markup : Markup
    uncalculated : dict of str
        The formulas that were saved without a value.
    struck_text : dict of bool
        For rich text that has a part struck through, whether all of it is.
    shows_zeros : bool
    """

    def __init__(self, package: "Package", title: str) -> None:
        self.markup, self.shows_zeros = Markup(), True
        self.uncalculated: dict[tuple[int, int], str] = {}
        self.struck_text: dict[tuple[int, int], bool] = {}
        self._package, self._numbers, self._n_merged = package, [0], 0
        readers = {"row": self._row, "col": self._column, "mergeCell": self._merge}
        for tag, element in package.elements(package.worksheets[title]):
            if tag in readers:
                readers[tag](element)
                element.clear()
            elif tag == "sheetView":
                self.shows_zeros = element.get("showZeros", "1") in _TRUE
            elif tag == "cfRule":
                self.markup.has_conditional_strikethrough |= (
                    element.get("dxfId") in package.strikethrough_styles
                )

    def _row(self, row: Element) -> None:
        number, col = int(float(row.get("r", self._numbers[-1] + 1))), -1
        self._numbers.append(number)
        if _is_hidden(row, "ht"):
            self.markup.hidden_rows.add(number)
        for cell in row:
            col = _position(cell.attrib["r"])[1] if "r" in cell.attrib else col + 1
            parts, kind = {_tag(part): part for part in cell}, cell.get("t")
            value = parts["v"].text if "v" in parts else None
            # A formula that came to "" has the type "str": it was calculated, and is empty.
            if "f" in parts and not value and kind != "str":
                self.uncalculated[number, col] = f"={parts['f'].text or ''}"
            elif kind == "s" and value in self._package.struck_strings:
                self.struck_text[number, col] = self._package.struck_strings[value]
            elif "is" in parts and any(spans := _struck_spans(parts["is"])):
                self.struck_text[number, col] = all(spans)

    def _column(self, column: Element) -> None:
        if _is_hidden(column, "width"):
            first, last = (min(int(column.attrib[end]), _LAST_COLUMN) for end in ("min", "max"))
            self.markup.hidden_columns.update(range(max(first - 1, 0), last))

    def _merge(self, element: Element) -> None:
        corners = [_position(corner) for corner in element.attrib["ref"].split(":")]
        (top, left), (bottom, right) = corners[0], corners[-1]
        merge, numbers = Merge(top, bottom, range(left, right + 1)), self._numbers
        crossed = numbers[bisect.bisect_left(numbers, top) : bisect.bisect_right(numbers, bottom)]
        self._n_merged += len(crossed)
        if self._n_merged > _MOST_MERGED_ROWS:
            raise ValueError("too many cells are merged")
        for number in crossed:
            self.markup.merges.setdefault(number, []).append(merge)


class Package:
    """The parts of an xlsx archive. `worksheets` has the path of each, by title."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        book = next(p for kind, p in self._related("").values() if kind == "officeDocument")
        related = self._related(book)
        self._parts = dict(related.values())
        self.worksheets = {
            sheet.get("name"): related[identifier][1]
            for tag, sheet in self.elements(book)
            if tag == "sheet"
            for attribute, identifier in sheet.items()
            if attribute.endswith("}id") and identifier in related
        }

    def elements(self, path: str | None) -> Iterator[tuple[str, Element]]:
        """Give a part's elements as they end, with their tags less the namespace."""
        if path in self._archive.namelist():
            with self._archive.open(str(path)) as file:
                yield from ((_tag(element), element) for _, element in iterparse(file))

    @cached_property
    def struck_strings(self) -> dict[str, bool]:
        """By index, for the shared strings with a part struck through, whether all of it is."""
        strings = (e for tag, e in self.elements(self._parts.get("sharedStrings")) if tag == "si")
        return {str(i): all(r) for i, r in enumerate(map(_struck_spans, strings)) if any(r)}

    @cached_property
    def strikethrough_styles(self) -> set[str]:
        """The indices of the styles for conditional formats that strike through."""
        styles = (e for tag, e in self.elements(self._parts.get("styles")) if tag == "dxf")
        return {str(i) for i, style in enumerate(styles) if _strikes(style)}

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """Give the kind and the path of the parts that `part` refers to, by identifier."""
        folder, name = posixpath.split(part)
        links = fromstring(self._archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in links
        }


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _position(reference: str) -> tuple[int, int]:
    """Give the row number and the column index of a cell like "B7"."""
    letters = reference.rstrip("0123456789")
    col = sum((ord(c) - ord("A") + 1) * 26**i for i, c in enumerate(reversed(letters.upper())))
    return int(reference[len(letters) :]), col - 1


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _TRUE or float(element.get(size, 1)) == 0


def _struck_spans(text: Element) -> list[bool]:
    """Say of each span of rich text that is not blank whether it is struck through."""
    return [_strikes(run) for run in text if _tag(run) == "r" and "".join(run.itertext()).strip()]


def _strikes(element: Element) -> bool:
    return any(strike.get("val", "1") in _TRUE for strike in element.iterfind(".//{*}strike"))
