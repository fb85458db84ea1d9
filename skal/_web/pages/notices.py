"""What one request tells the page that follows it."""

import hashlib
from collections.abc import Sequence

from flask import flash, g

from skal._web.wording import for_the_page

# They travel in a cookie, which holds 4 kB after compression.
_MOST_WARNINGS, _LONGEST = 5, 600


def announce(text: str, kind: str = "done", remarks: Sequence[str] = ()) -> None:
    """Say what has happened, with `remarks` and what the library warned of meanwhile."""
    flash(text[:_LONGEST], kind)
    for warning in list(dict.fromkeys([*g.warnings, *remarks]))[:_MOST_WARNINGS]:
        flash(for_the_page(warning)[:_LONGEST], "warning")


def digest(content: object) -> str:
    """Return a short text by which a page can tell this content from another."""
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:12]


def forget_drafts(study: str, *prefixes: str) -> None:
    """Let the browser drop what was typed in these fields, now that it is stored."""
    flash([study, *prefixes], "forget")  # type: ignore[arg-type]
