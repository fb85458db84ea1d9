"""Saying what is wrong with many rows, all at once and briefly."""

import re
from collections.abc import Iterable
from itertools import groupby

#: What each item of a message's list starts with.
BULLET = "\n- "
MOST_LISTED = 20


class Faults:
    """The faults of a table's rows. Rows that have the same one share a line."""

    def __init__(self) -> None:
        self._rows: dict[str, list[int]] = {}
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, row: int, cause: object, column: object = None) -> None:
        """Note a fault. Without a `column`, the cause goes on from "row 3", as in "has 7 cells"."""
        text = f" {cause}" if column is None else f", column {column!r}: {cause}"
        self._rows.setdefault(text, []).append(row)
        self._count += 1

    @property
    def rows(self) -> list[int]:
        """The rows that have a fault, in order."""
        return sorted({row for rows in self._rows.values() for row in rows})

    def listed(self) -> str:
        """List the faults, a line each."""
        faults = list(self._rows.items())
        lines = [
            f"row {first}{text.rstrip('.')}"
            + f". Likewise {name_many('row', others)}" * any(others)
            for text, (first, *others) in faults[:MOST_LISTED]
        ]
        if rest := {row for _, rows in faults[MOST_LISTED:] for row in rows}:
            lines.append(f"and {len(faults) - MOST_LISTED:,} more, in {name_many('row', rest)}")
        return "".join(BULLET + line for line in lines)

    def raise_any(self, remedy: str = "") -> None:
        """Raise a ValueError that names them all. `remedy` is for a list of several."""
        if len(self._rows) == 1:
            raise ValueError(self.listed().removeprefix(BULLET))
        if self._rows:
            raise ValueError(
                f"there are {len(self._rows):,} things to mend{remedy}:{self.listed()}"
            )


def without_options(error: Exception) -> str:
    """Word an error for a table that the options of ``skal tell`` do not reach."""
    return re.sub(r", or use --.*?(?=\. Likewise|$)", "", str(error), flags=re.MULTILINE)


def name_many(noun: str, numbers: Iterable[int]) -> str:
    """Name numbered things briefly, as in "runs 1-4, 7"."""
    ordered = sorted(numbers)
    spans = [
        [number for _, number in span]
        for _, span in groupby(enumerate(ordered), key=lambda pair: pair[1] - pair[0])
    ]
    shown, rest = spans[: 5 * MOST_LISTED], spans[5 * MOST_LISTED :]
    names = (f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in shown)
    more = f" and {sum(map(len, rest)):,} more" if rest else ""
    return f"{noun}{'s' * (len(ordered) > 1)} {', '.join(names)}{more}"


def quoted(names: Iterable[object]) -> str:
    """List names in quotation marks."""
    return briefly([repr(name) for name in names])


def briefly(texts: list[str]) -> str:
    """Join texts with commas, and only count those that a reader would skip."""
    more = f" and {len(texts) - MOST_LISTED:,} more" if len(texts) > MOST_LISTED else ""
    return ", ".join(texts[:MOST_LISTED]) + more
