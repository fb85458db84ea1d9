"""Tables and numbers as text."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from skal._utils.types import Bools
from skal.benchmark._records import Trace

#: From the runs of one solver to what a table shows of them.
Cell = Callable[[Sequence[Trace]], str]


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table, padded so that it reads well in a terminal too."""
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def count_text(passed: Sequence[bool] | Bools) -> str:
    """Return how many passed, and of how many."""
    return f"{np.count_nonzero(passed)} of {len(passed)}"


def mean_text(values: Sequence[float], style: str) -> str:
    """Return the mean, with its standard error if there are several values."""
    mean = f"{np.mean(values):{style}}"
    if len(values) == 1:
        return mean
    return f"{mean} ± {np.std(values, ddof=1) / np.sqrt(len(values)):{style}}"


def gap_text(gap: float) -> str:
    """Return a gap to two digits."""
    return f"{gap:.1e}" if np.isfinite(gap) else "none valid"
