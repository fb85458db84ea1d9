"""The text that goes to a program and comes back, in NOMAD's format.

See "Create blackbox programs" in the NOMAD user guide (Audet, Le Digabel, Rochon Montplaisir and
Tribes).
"""

import re
import shlex
import signal
from collections.abc import Iterable
from numbers import Integral, Real

from skal._running.process import Finished

# Fortran writes exponents with D, and C libraries write NaN as "-nan(ind)" and the like.
_NUMBER = re.compile(
    r"([+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan))(?:(?<=nan)\(\w*\))?",
    re.IGNORECASE | re.ASCII,
)
_QUOTED_CHARACTERS = 500


def format_point(values: Iterable[object]) -> str:
    """One line of values, with every digit that is needed to read them back exactly."""
    return " ".join(map(_format_value, values)) + "\n"


def _format_value(value: object) -> str:
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        # "3" can be read as an integer or as a real; "3.0" would derail a reader of integers.
        return repr(float(value)).removesuffix(".0")
    text = str(value)
    return text if len(text.split()) == 1 else shlex.quote(text)


def read_numbers(output: str) -> list[float]:
    """The numbers on the last lines of `output`, back to a line that holds anything else."""
    rows = []
    for line in reversed(output.splitlines()):
        words = line.split()
        numbers = [match[1] for word in words if (match := _NUMBER.fullmatch(word))]
        if len(numbers) < len(words):
            break
        rows.append(numbers)
    return [float(number.lower().replace("d", "e")) for row in reversed(rows) for number in row]


def describe_exit(status: int) -> str:
    """Say how a program with a non-zero status ended."""
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def quote_output(finished: Finished) -> str:
    """The end of what a program printed, on one line that is safe to show in a terminal."""
    quotes = []
    for label, output in [("Output", finished.stdout), ("Errors", finished.stderr)]:
        if text := output.strip().replace("\r\n", "\n"):
            cut = "…" if len(text) > _QUOTED_CHARACTERS else ""
            end = text[-_QUOTED_CHARACTERS:].replace("\n", " | ")
            quotes.append(f" {label}: {cut}{''.join(c if c.isprintable() else ' ' for c in end)}")
    return "".join(quotes)
