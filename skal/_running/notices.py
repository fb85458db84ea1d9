"""Warnings about a program's set-up, which every run would otherwise repeat."""

from collections.abc import Sequence
from functools import cache

from skal._utils.warnings import warn

_MOST_LISTED = 5


@cache
def warn_once(message: str) -> None:
    """Issue a warning, unless this process has done so. Python's own record is often reset."""
    warn(message)


def listed(names: Sequence[str]) -> str:
    """Name the first few, and count the rest."""
    rest = len(names) - _MOST_LISTED
    return ", ".join(map(repr, names[:_MOST_LISTED])) + f" and {rest} more" * (rest > 0)
