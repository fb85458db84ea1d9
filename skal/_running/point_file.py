"""Formatting a point for a program's input file.

The point file is NOMAD's: see "Create blackbox programs" in the NOMAD user guide (Audet, Le
Digabel, Rochon Montplaisir and Tribes).
"""

import shlex
from collections.abc import Iterable
from numbers import Integral, Real

from skal._utils.warnings import warn_once


def format_value(value: object) -> str:
    """A value as text, with every digit that is needed to read it back exactly."""
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        # "3" can be read as an integer or as a real; "3.0" would derail a reader of integers.
        return repr(float(value)).removesuffix(".0")
    return str(value)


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
