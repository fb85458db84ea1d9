"""Holding a program's output, or a file that it wrote, in bounded memory."""

import codecs
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

#: Replaces the middle of a long text. It also keeps a split line from being read as numbers.
TRUNCATED = "…[cut]…"
CHUNK_BYTES = 2**16
_HEAD_BYTES = 2**16
#: The context on each side when a dropped part is searched, so that a match may span its edge.
_OVERLAP_BYTES = 2**12


class Capture:
    """A bounded buffer that keeps the head of a stream and its last `tail_bytes`.

    Of the middle it keeps only the lines of the first match of each of `patterns`.
    """

    def __init__(self, tail_bytes: int, patterns: Iterable[str] = ()) -> None:
        self._tail_bytes, self._unmatched = tail_bytes, list(patterns)
        self._head, self._tail = b"", bytearray()
        self._last_dropped = b""
        self._excerpts: list[str] = []

    def feed(self, chunk: bytes) -> None:
        """Append the next bytes of the stream."""
        room = _HEAD_BYTES - len(self._head)
        self._head += chunk[:room]
        self._tail += chunk[room:]
        if len(self._tail) > 2 * self._tail_bytes:
            self._drop_middle()

    def text(self) -> str:
        """Return what is kept, with `TRUNCATED` for each gap."""
        if len(self._tail) > self._tail_bytes:
            self._drop_middle()
        if not self._last_dropped:
            return self._decode(self._head + self._tail)
        return TRUNCATED.join([self._decode(self._head), *self._excerpts, self._decode(self._tail)])

    def _drop_middle(self) -> None:
        end = len(self._tail) - self._tail_bytes
        before = (self._last_dropped or self._head)[-_OVERLAP_BYTES:]
        if self._unmatched:
            middle = unix_lines(self._decode(before + self._tail[: end + _OVERLAP_BYTES]))
            for pattern in list(self._unmatched):
                if match := re.search(pattern, middle, re.MULTILINE):
                    self._excerpts.append(f"\n{lines_of(match)}\n")
                    self._unmatched.remove(pattern)
        self._last_dropped = before + self._tail[max(0, end - _OVERLAP_BYTES) : end]
        del self._tail[:end]

    def _decode(self, data: bytes | bytearray) -> str:
        # Windows PowerShell redirects to UTF-16.
        codec = "utf-16" if self._head.startswith(codecs.BOM_UTF16_LE) else "utf-8-sig"
        return data.decode(codec, errors="replace")


def read_file(path: Path, capture: Capture) -> str:
    """Read a file through `capture`, and return what that keeps."""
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
