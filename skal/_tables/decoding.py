"""Decoding text of unknown encoding, and normalising it for comparison."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from skal._tables.cells import AmbiguityError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL_CODES = re.compile(r"\x1b\[[\d;]*m|[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_WESTERN = "cp1252"
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)),
    "mac_roman",
)

# What other scripts turn into when they are read as Windows-1252, and Western text seldom holds.
_LETTER = "[À-ÏÑ-ÖØ-Üß-ïñ-öø-ü]"
_MOJIBAKE = re.compile(
    rf"""
      (?!{_LETTER})[^\x00-\x7f\xa0°µ±×²³€£§·–—‘’“”„«»…™®½œ]     # a rare sign
    | [^\x00-\x7f\xa0]{{3}} | [ÂÃ][^\x00-\x7f]                  # a run of accents and signs
    | (?<!\w)(?!à\b){_LETTER}+(?!\w)                            # a word of accents alone
    | [a-z][À-ÖØ-Ü]                                             # a capital within a word
    | [^\W\d](?:[²³±£§€…œ«»][^\W\d]|(?<!m)[³œ])                 # a sign within a word
    """,
    re.VERBOSE,
)


class Decoded(NamedTuple):
    """A file's text, and whether its code page was assumed rather than known."""

    text: str
    assumed: bool = False


class Names:
    """A set of names to look text up in."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = set(names)
        self._alike: dict[str, list[str]] = {}
        for name in self._exact:
            self._alike.setdefault(fold_name(name), []).append(name)

    def match(self, cell: object) -> str | None:
        """Find the name that `cell` is, or the only one that it is but for case and spacing."""
        if (text := str(cell)) in self._exact:
            return text
        alike = self._alike.get(fold_name(text), [])
        return alike[0] if len(alike) == 1 else None


def read_up_to(path: Path, megabytes: int) -> bytes:
    """Read a file, or refuse it at once if it is too large."""
    limit = megabytes * 1_000_000
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"the file is larger than the limit of {megabytes} MB")
    return data


def clean_text(text: str) -> str:
    """Remove control codes, and normalise accents (NFC), spaces and line ends."""
    text = re.sub("\r\n?", "\n", unicodedata.normalize("NFC", text))
    return re.sub("[\xa0\u202f]", " ", _CONTROL_CODES.sub("", text))


def fold_name(text: str) -> str:
    """Normalise a name for comparison: NFKC, case-folded, without spaces or underscores."""
    return re.sub(
        r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", clean_text(text)).casefold()
    )


def decode(data: bytes, encoding: str | None = None, expected: Iterable[str] = ()) -> Decoded:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8 or a detected code page.

    `expected` lists names that the text should hold. Those with accents identify the code page.
    """
    known = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    known = known or _unmarked_utf16(data)
    try:
        return Decoded(data.decode(known or "utf-8"))
    except LookupError:
        raise ValueError(f"encoding must be a name like 'cp1252', got {known!r}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
    if known:
        raise ValueError(f"line {line} is not valid {known} text")
    if decoded := _from_code_page(
        data, {fold_name(name) for name in expected if not name.isascii()}
    ):
        return decoded
    sample = data.split(b"\n", line)[line - 1][:200]
    raise AmbiguityError(
        f"line {line} is not UTF-8 text, and its code page cannot be told. Save it as UTF-8",
        "encoding",
        {page: text.strip() for page in _CODE_PAGES if (text := _read_as(sample, page))},
    )


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:200]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 4 else None


def _from_code_page(data: bytes, expected: set[str]) -> Decoded | None:
    # A few hundred distinct lines with accents are evidence enough.
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:500])
    decodings = {page: text for page in _CODE_PAGES if (text := _read_as(sample, page))}
    found = {page: _count(expected, text) for page, text in decodings.items()}
    most = max(found.values())
    if _count(expected, sample.decode("utf-8", "replace")) > most:
        return None  # UTF-8, with a stray byte from another code page.
    best_pages = [page for page in decodings if found[page] == most]
    agreed = len({decodings[page] for page in best_pages}) == 1
    if agreed and (text := _read_as(data, best_pages[0])):
        return Decoded(text)
    text = _read_as(data, _WESTERN)
    if _WESTERN in best_pages and text and not _MOJIBAKE.search(text):
        return Decoded(text, assumed=True)
    return None


def _count(names: set[str], text: str) -> int:
    folded = fold_name(text)
    return sum(name in folded for name in names)


def _read_as(data: bytes, page: str) -> str | None:
    try:
        return data.decode(page)
    except UnicodeDecodeError:
        return None
