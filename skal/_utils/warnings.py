"""Warnings that point at the user's own line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Issue a `UserWarning` from the nearest caller outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skal."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@cache
def warn_once(message: str) -> None:
    """Issue each message once per process. Python's own warning registry is often reset."""
    warn(message)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Collect this thread's `warn` messages. `warnings.catch_warnings` is not thread-safe."""
    token = _collected.set(messages := list[str]())
    try:
        yield messages
    finally:
        _collected.reset(token)
