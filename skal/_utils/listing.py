"""Formatting for messages: abbreviated lists of names and numbers, and shell quoting."""

import re
import shlex
from collections.abc import Iterable
from itertools import groupby

#: What each item of a message's list starts with.
BULLET = "\n- "
MOST_LISTED = 20


def name_many(noun: str, numbers: Iterable[int]) -> str:
    """Format numbers as ranges after a noun, as in "runs 1-4, 7"."""
    ordered = sorted(numbers)
    spans = [
        [number for _, number in span]
        for _, span in groupby(enumerate(ordered), key=lambda pair: pair[1] - pair[0])
    ]
    shown, rest = spans[: 5 * MOST_LISTED], spans[5 * MOST_LISTED :]
    names = (f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in shown)
    more = f" and {sum(map(len, rest)):,} more" if rest else ""
    return f"{noun}{'s' * (len(ordered) > 1)} {', '.join(names)}{more}"


def name_runs(ids: Iterable[int]) -> str:
    """Format ids as in "runs 1-4, 7"."""
    return name_many("run", ids)


def quoted(names: Iterable[object]) -> str:
    """List names in quotation marks."""
    return briefly([repr(name) for name in names])


def briefly(texts: list[str]) -> str:
    """Join the first `MOST_LISTED` texts with commas, and add "and N more" for the rest."""
    more = f" and {len(texts) - MOST_LISTED:,} more" if len(texts) > MOST_LISTED else ""
    return ", ".join(texts[:MOST_LISTED]) + more


def shell_word(text: str) -> str:
    """Quote text for pasting into a shell. Double quotes are preferred, as Windows needs them."""
    if shlex.quote(text) == text or re.search(r'["$`!\n]|\\(\\|$)', text):
        return shlex.quote(text)
    return f'"{text}"'
