"""HTML fragments. All of the user's text is escaped."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from skal._internal.wording import value_of


def section(heading: str, *parts: str) -> str:
    """A heading and what stands under it; nothing, if that is empty."""
    return f"<h2>{escape(heading)}</h2>\n" + "\n".join(parts) if any(parts) else ""


def banner(heading: str, *remarks: str, kind: str = "") -> str:
    """A box that says where the campaign stands."""
    lines = "".join(f"<span>{escape(remark)}</span>" for remark in remarks if remark)
    return f'<div class="banner {kind}"><strong>{escape(heading)}</strong>{lines}</div>'


def key(text: str) -> str:
    """A legend for what follows."""
    return f'<p class="key">{escape(text)}</p>'


def grid(items: Iterable[str], kind: str = "") -> str:
    """Boxes side by side, as many as fit."""
    content = "".join(items)
    return content and f'<div class="grid {kind}">{content}</div>'


def listing(items: Iterable[tuple[str, str]]) -> str:
    """Terms, each with a text that wraps, so that none of it is out of sight."""
    content = "".join(f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in items)
    return content and f"<dl>{content}</dl>"


def cell(content: object, classes: str = "") -> str:
    """A cell of a table, empty for NaN. Numbers have six digits."""
    text = "" if isinstance(content, float) and math.isnan(content) else value_of(content)
    attribute = f' class="{classes}"' if classes else ""
    return f"<td{attribute}>{escape(text)}</td>"


def table(header: Sequence[str], rows: Iterable[list[str]], text: Sequence[int] = ()) -> str:
    """A table of ready-made cells. Columns not in `text` hold numbers, and are set to the right."""
    head = "".join(
        f'<th class="text">{escape(name)}</th>' if column in text else f"<th>{escape(name)}</th>"
        for column, name in enumerate(header)
    )
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    return (
        f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>\n'
        f"<tbody>\n{body}\n</tbody></table></div>"
    )
