"""Pickling instances of a public class by its public path, so that its file is free to move.

Setting ``__module__`` would do that too, but `inspect.getsource` looks for a class in that module.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def public(module: str) -> Callable[[Class], Class]:
    """Make pickles create instances by ``module.Class.__unpickle__``. Stored pickles name it."""

    def decorate(cls: Any) -> Any:
        inherited = cls.__reduce_ex__

        def create(*args: Any) -> Any:
            return cls.__new__(cls, *args)

        def reduce(self: Any, protocol: int) -> Any:
            if type(self) is not cls:
                return inherited(self, protocol)
            _, args, *state = inherited(self, 2)
            return create, args if isinstance(self, BaseException) else (), *state

        create.__module__, create.__qualname__ = module, f"{cls.__name__}.__unpickle__"
        cls.__unpickle__, cls.__reduce_ex__ = staticmethod(create), reduce
        return cls

    return decorate
