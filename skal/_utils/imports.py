"""Deferred imports: optional dependencies, and a package's names on first use."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or name the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, which is not installed. "
            f'In the skal source folder, run: pip install ".[{extra}]"'
        ) from error


def loader(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Make the `__getattr__` of a package, given the module in it that holds each name.

    Commands that need no model then never import scikit-learn.
    """

    def load(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return load
