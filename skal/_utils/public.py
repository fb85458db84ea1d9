"""Giving a public class its public path."""

import sys
from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(module: str) -> Callable[[Class], Class]:
    """Make pickles and tracebacks name a class by `module`, so that its file is free to move."""

    def publish(cls: Class) -> Class:
        # doctest passes over a class that claims another module, unless __test__ lists it.
        vars(sys.modules[cls.__module__]).setdefault("__test__", {})[cls.__name__] = cls
        cls.__module__ = module
        return cls

    return publish
