"""The errors that a program may want to catch by name."""


class SpaceExhaustedError(RuntimeError):
    """Every point of a finite space has been run, or is pending."""


class StorageError(RuntimeError):
    """A campaign file cannot be read or written. The file is left as it was."""
