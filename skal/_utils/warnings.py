"""Warnings that point at the user's own line."""

import inspect
import warnings
from functools import cache


def warn(message: str) -> None:
    """Issue a `UserWarning` from the nearest caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skal."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@cache
def warn_once(message: str) -> None:
    """Issue a warning, unless this process has done so. Python's own record is often reset."""
    warn(message)
