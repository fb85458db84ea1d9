"""Extracting a run's results from a finished program and its folder, or classifying its failure."""

import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from skal._running.capture import Capture, lines_of, read_file
from skal._running.evaluation import Failure
from skal._running.output import FIRST, IGNORED, LAST, SIDECAR, NoResultError, OutputReader, Results
from skal._running.patterns import Pattern, read_pattern
from skal._running.point_file import point_file_of
from skal._running.process import FinishedProcess

#: The statuses with which a shell script says that it could not run, or find, a command.
CANNOT_EXECUTE = (126, 127)
#: After SIGHUP, SIGINT, SIGKILL or SIGTERM, which come from outside. A shell reports 128 + n.
_KILLED = tuple(status for number in (1, 2, 9, 15) for status in (-number, 128 + number))
#: How much of the end of a text is read for a line of numbers, and for a pattern's last match.
_TAIL_BYTES, _PATTERN_TAIL_BYTES = 2**20, 64 * 2**20
_QUOTED_CHARACTERS = 500


@dataclass(frozen=True)
class Extractor:
    """Reads the results of one `Command`. Most attributes are its arguments.

    With `by_name`, a line of numbers is returned as a dict, keyed by the reader's columns.
    """

    reader: OutputReader
    by_name: bool
    outputs: Sequence[str | None] | None
    read_from: str | None
    patterns: Mapping[str, Pattern]
    fail_on: Sequence[Pattern]
    retry_on: Sequence[Pattern]
    timeout: float | None

    @property
    def files(self) -> set[str]:
        """The files that a run writes and skal reads."""
        patterns = [*self.patterns.values(), *self.fail_on, *self.retry_on]
        return set(filter(None, [self._result_file, *(pattern.file for pattern in patterns)]))

    def capture(self) -> Capture:
        """Return a buffer that keeps what is needed of a program's output."""
        is_searched = self.patterns or self._result_file
        printed = [m.pattern for m in (*self.fail_on, *self.retry_on) if m.file is None]
        return Capture(_PATTERN_TAIL_BYTES if is_searched else _TAIL_BYTES, printed)

    def extract(self, finished: FinishedProcess, folder: Path) -> Results | Failure:
        """Return the results, by name if they have names, or else why there are none."""
        try:
            if line := _first_matching_line(self.fail_on, finished, folder):
                raise NoResultError(f"gave {line!r}, which `fail_on` matches")
            self._check_status(finished.status)
            return self._read(finished, folder)
        except NoResultError as error:
            # Only a failed run is searched: a solver's banner may well speak of its licence.
            if line := _first_matching_line(self.retry_on, finished, folder):
                return Failure(f"The program gave {line!r}, which `retry_on` matches.", retry=True)
            note = f"The program {error}.{quote_output(finished)}"
            return Failure(note, killed=finished.status in _KILLED, **error.flags)

    @property
    def _result_file(self) -> str | None:
        return None if self.read_from in (FIRST, LAST, SIDECAR) else self.read_from

    def _check_status(self, status: int | None) -> None:
        if status is None:
            raise NoResultError(f"timed out after {self.timeout:g} s")
        if status < 0:
            raise NoResultError(f"was killed by signal {-status} ({signal.strsignal(-status)})")
        if status:
            raise NoResultError(f"exited with status {status}", suspect=status in CANNOT_EXECUTE)

    def _read(self, finished: FinishedProcess, folder: Path) -> Results:
        read = cache(partial(_read_result_file, folder))
        results: Results
        if self.patterns:
            results = {
                name: read_pattern(
                    name, p, _texts_to_search(p, finished, read), self.reader.meanings
                )
                for name, p in self.patterns.items()
            }
            self.reader.check_not_failed(results)
        elif name := self._result_file:
            results = self.reader.read_file(read(name, _PATTERN_TAIL_BYTES), name)
        else:
            sidecar = point_file_of(folder).name + SIDECAR
            text = read(sidecar, _TAIL_BYTES) if (folder / sidecar).exists() else None
            results = self.reader.read(finished.stdout, text, self.read_from)
        if isinstance(results, list) and self.by_name:
            named = zip(self.reader.columns or (), results, strict=True)
            return {name: value for name, value in named if name and name not in IGNORED}
        if isinstance(results, dict) and self.outputs:
            return {name: value for name, value in results.items() if name in self.outputs}
        return results


def quote_output(finished: FinishedProcess) -> str:
    """The end of what a program printed, on one line that is safe to show in a terminal."""
    quotes = []
    for label, output in [("Output", finished.stdout), ("Errors", finished.stderr)]:
        if text := output.strip().replace("\r\n", "\n"):
            cut = "…" if len(text) > _QUOTED_CHARACTERS else ""
            end = text[-_QUOTED_CHARACTERS:].replace("\n", " | ")
            quotes.append(f" {label}: {cut}{''.join(c if c.isprintable() else ' ' for c in end)}")
    return "".join(quotes)


def _texts_to_search(
    pattern: Pattern, finished: FinishedProcess, read: Callable[[str, int], str]
) -> list[str]:
    if pattern.file is None:
        return [finished.stdout, finished.stderr]
    return [read(pattern.file, _PATTERN_TAIL_BYTES if pattern.take == "last" else sys.maxsize)]


def _read_result_file(folder: Path, name: str, tail_bytes: int) -> str:
    if not (folder / name).is_file():
        raise NoResultError(f"wrote no file {name}")
    return read_file(folder / name, Capture(tail_bytes))


def _first_matching_line(
    markers: Sequence[Pattern], finished: FinishedProcess, folder: Path
) -> str:
    """Return the first line that one of `markers` matches, or nothing."""
    for marker in markers:
        texts = [finished.stdout, finished.stderr] if marker.file is None else []
        if marker.file and (folder / marker.file).is_file():
            texts = [read_file(folder / marker.file, Capture(_TAIL_BYTES, [marker.pattern]))]
        for match in (match for text in texts for match in marker.matches(text)):
            return " ".join(lines_of(match).split())[:_QUOTED_CHARACTERS] or " "
    return ""
