"""The errors that a program may want to catch by name."""

from skal._utils.public import public


@public("skal")
class SpaceExhaustedError(RuntimeError):
    """Every point of a finite space has been run, or is pending."""


@public("skal")
class StorageError(RuntimeError):
    """A campaign file cannot be read or written. The file is left as it was."""
