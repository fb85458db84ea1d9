"""The ``skal`` command. Each command imports what it needs when it runs, so help comes at once."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from skal._cli.arguments import parse
from skal._cli.wording import one_line, with_list
from skal._utils.errors import SpaceExhaustedError, StorageError

__all__ = ["main"]

_USER_ERRORS = (ValueError, TypeError, OSError, ImportError, StorageError, SpaceExhaustedError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not turn a finished import into an error.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(arguments.handler(arguments) or 0)
    except KeyboardInterrupt:
        print("skal: stopped", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except _USER_ERRORS as error:
        if os.environ.get("SKAL_TRACEBACK"):
            raise
        # A note may hold a result that could not be saved. One of several lines is a traceback.
        notes = [note for note in getattr(error, "__notes__", ()) if "\n" not in note]
        print("skal: error:", with_list(error), *map(one_line, notes), file=sys.stderr)
        return 1


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"skal: warning: {with_list(message)}", file=sys.stderr)
