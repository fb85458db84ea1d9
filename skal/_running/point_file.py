"""The file that gives a program its point, on one line.

This is NOMAD's protocol: see "Create blackbox programs" in the NOMAD user guide (Audet, Le
Digabel, Rochon Montplaisir and Tribes).
"""

import shlex
from collections.abc import Iterable
from pathlib import Path

from skal._running.folders.manifest import PREFIX
from skal._running.formats import format_value
from skal._utils.warnings import warn_once


def point_file_of(folder: Path) -> Path:
    """Wrappers written for NOMAD count on this name being unique among parallel runs."""
    return folder / f"{PREFIX}{folder.name.removeprefix(PREFIX)}.txt"


def format_point(values: Iterable[object], *, quote: bool | None = None) -> str:
    """One line with a field for each value. `quote` is as `Command` takes it."""
    return " ".join(_field(format_value(value), quote) for value in values) + "\n"


def _field(text: str, quote: bool | None) -> str:
    if text.split() == [text]:
        return text
    if quote:
        return shlex.quote(text)
    # No spelling is safe: to most programs 'a b' is two fields, and a_b is another choice.
    problem = (
        f"The choice {text!r} is not one word, and spaces part the fields of the point file. "
        "Rename it, or use `templates`. If the program reads quotes as a shell does, set "
        "quote=True."
    )
    if quote is False:
        raise ValueError(problem)
    warn_once(f"{problem} Meanwhile it is written in quotes.")
    return shlex.quote(text)
