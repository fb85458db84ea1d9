"""Holding a program's output, or a file that it wrote, in bounded memory."""

import codecs
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

#: Stands for the middle of a long text. It also keeps a broken line from being read as numbers.
TRUNCATED = "…[cut]…"
CHUNK_BYTES = 2**16
_HEAD_BYTES = 2**16
#: How far a search of the dropped middle reaches into its neighbours, to see whole lines.
_OVERLAP_BYTES = 2**12


class Capture:
    """Keeps the start of a stream and its last `kept_bytes`.

    Of the middle it keeps only the first lines that match each of the `watched` expressions.
    """

    def __init__(self, kept_bytes: int, watched: Iterable[str] = ()) -> None:
        self._kept_bytes, self._watched = kept_bytes, list(watched)
        self._head, self._tail = b"", bytearray()
        self._last_dropped = b""
        self._excerpts: list[str] = []

    def feed(self, chunk: bytes) -> None:
        """Take in the next bytes."""
        room = _HEAD_BYTES - len(self._head)
        self._head += chunk[:room]
        self._tail += chunk[room:]
        if len(self._tail) > 2 * self._kept_bytes:
            self._drop()

    def text(self) -> str:
        """Return what is kept, with `TRUNCATED` for each gap."""
        if len(self._tail) > self._kept_bytes:
            self._drop()
        if not self._last_dropped:
            return self._decode(self._head + self._tail)
        return TRUNCATED.join([self._decode(self._head), *self._excerpts, self._decode(self._tail)])

    def _drop(self) -> None:
        end = len(self._tail) - self._kept_bytes
        before = (self._last_dropped or self._head)[-_OVERLAP_BYTES:]
        if self._watched:
            middle = unix_lines(self._decode(before + self._tail[: end + _OVERLAP_BYTES]))
            for pattern in list(self._watched):
                if match := re.search(pattern, middle, re.MULTILINE):
                    self._excerpts.append(f"\n{lines_of(match)}\n")
                    self._watched.remove(pattern)
        self._last_dropped = before + self._tail[max(0, end - _OVERLAP_BYTES) : end]
        del self._tail[:end]

    def _decode(self, data: bytes | bytearray) -> str:
        # Windows PowerShell redirects to UTF-16.
        codec = "utf-16" if self._head.startswith(codecs.BOM_UTF16_LE) else "utf-8-sig"
        return data.decode(codec, errors="replace")


def read_file(path: Path, capture: Capture) -> str:
    """Read a file as if it had been printed."""
    with path.open("rb") as file:
        for chunk in iter(partial(file.read, CHUNK_BYTES), b""):
            capture.feed(chunk)
    return capture.text()


def unix_lines(text: str) -> str:
    """End every line with a line feed, so that ^ and $ match on any system's output."""
    return re.sub("\r\n?", "\n", text)


def lines_of(match: re.Match[str]) -> str:
    """Return the whole lines that a match lies in."""
    text = match.string
    end = text.find("\n", match.end())
    return text[text.rfind("\n", 0, match.start()) + 1 : None if end < 0 else end]
