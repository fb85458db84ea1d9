"""Sidecar files: the sheets of candidates and descriptors that a study file names.

If one cannot be read, the copy in the campaign file is used.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from skal._campaign import stored_arguments
from skal._campaign.importing.faults import without_hints
from skal._campaign.importing.options import ImportOptions
from skal._study.keys import KEYS
from skal._utils.errors import StorageError
from skal._utils.types import Plain
from skal._utils.warnings import warn

_T = TypeVar("_T")


@dataclass
class Sidecars:
    """A study's sheets, in `folder`, and its campaign file."""

    folder: Path
    storage: str
    options: ImportOptions

    @cached_property
    def stored(self) -> Plain:
        """The problem as the campaign last had it; empty if there is no campaign."""
        try:
            return stored_arguments(self.storage, given=KEYS)[0]
        except StorageError:  # If there is one, opening it will tell what is wrong.
            return {}

    def read(self, name: str, read: Callable[[Path], _T], from_stored: Callable[[Plain], _T]) -> _T:
        """Read the sheet `name`, or else apply `from_stored` to the stored problem."""
        try:
            return read(self.folder / os.path.expanduser(name))
        except OSError as error:
            cause = f"{name}: {error.strerror}. Its path counts from the study's folder"
        except (TypeError, ValueError) as error:
            cause = f"{name}: {without_hints(error)}"
        try:
            kept = from_stored(self.stored)
        except (LookupError, TypeError, ValueError):
            raise ValueError(cause) from None
        warn(f"The campaign goes on with its own copy of {name}. {cause}")
        return kept


def required(value: Any) -> Any:
    """Return what the stored problem holds, which must not be None."""
    if value is None:
        raise LookupError
    return value
