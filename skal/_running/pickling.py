"""Pickling any exception, so that it can be returned from a worker process.

Pickle remakes an exception by calling its class with `args`. That fails for a class whose
constructor takes something else, and a failure there breaks the whole pool of workers.
"""

import pickle
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any


class PicklableError:
    """Holds an exception, and is unpickled as the closest copy of it that can be made."""

    def __init__(self, error: BaseException) -> None:
        self._error = error

    def __reduce__(self) -> tuple[Callable[..., BaseException], tuple[Any, ...]]:
        error = self._error
        fields = {name: _dump(value) for name, value in vars(error).items()}
        return _rebuild, (
            _dump(error),
            _dump(type(error)),
            _dump(error.args),
            fields,
            _name_and_message(error),
        )


def _name_and_message(error: BaseException) -> tuple[str, str]:
    return type(error).__name__, str(traceback.TracebackException(type(error), error, None))


def _rebuild(
    pickled: bytes, cls: bytes, args: bytes, fields: dict[str, bytes], original: tuple[str, str]
) -> BaseException:
    name, message = original
    copies: list[BaseException] = []
    with suppress(Exception):
        copies.append(_load(pickled))
    with suppress(Exception):
        copies.append(_without_constructor(_load(cls), _load(args), fields))
    with suppress(Exception):
        copies.append(_without_constructor(_load(cls), (message,), fields))
    if exact := [copy for copy in copies if _name_and_message(copy) == original]:
        return exact[0]
    if not copies:
        return RuntimeError(f"{name}: {message}")
    copies[0].add_note(f"In the worker, its message was: {message}")
    return copies[0]


def _without_constructor(
    cls: type[BaseException], args: tuple[Any, ...], fields: dict[str, bytes]
) -> BaseException:
    error = cls.__new__(cls)
    error.args = args
    for name, value in fields.items():
        with suppress(Exception):
            vars(error)[name] = _load(value)
    return error


def _dump(value: object) -> bytes:
    """Pickle by name if that works, else by value as joblib does. Empty if neither works."""
    from joblib import wrap_non_picklable_objects

    boxed = [value]  # joblib would wrap a bare class in a subclass.
    with suppress(Exception):
        return pickle.dumps(boxed)
    with suppress(Exception):
        return pickle.dumps(wrap_non_picklable_objects(boxed, keep_wrapper=False))
    return b""


def _load(data: bytes) -> Any:
    return pickle.loads(data)[0]
