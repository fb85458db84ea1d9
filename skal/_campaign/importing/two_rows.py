"""Headers of two rows: groups above names, or names above sub-headings like "mean" and "SD"."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from skal._campaign.importing.units import SPREAD, is_unit
from skal._tables.cells import Markup, Row, Struck, cell_at
from skal._tables.numbers import numbers_in

_MEAN = re.compile(r"(mean|average|avg|mittelwert|moyenne|value)\.?( ?\(?%\)?)?", re.IGNORECASE)
_REPLICATE_NUMBERS = {str(number) for number in range(1, 13)}


def stack(upper: Row, lower: Row, markup: Markup) -> list[tuple[str, str]]:
    """Give the two texts above each column; none if the lower row holds data.

    An upper text also covers the empty cells to its right: those merged with it, or else, as CSV
    keeps no merging, those that have a lower text.
    """
    pairs: list[tuple[str, str]] = []
    for col in range(max(len(upper[1]), len(lower[1]))):
        cells = cell_at(upper, col), cell_at(lower, col)
        up, low = ("" if any(isinstance(c, Struck) for c in cells) else str(c) for c in cells)
        merge = markup.merge_at(upper[0], col)
        is_covered = col > merge.columns.start if merge else upper[0] not in markup.merges
        if not up and low and is_covered and pairs and pairs[-1][1] not in ("", pairs[-1][0]):
            up = pairs[-1][0]
        pairs.append((up, low))
    spans = Counter(up for up, low in pairs if up and low)
    counted = {up for up, low in pairs if spans[up] > 1 and low == "1"}
    texts = (low for up, low in pairs if not (up in counted and low in _REPLICATE_NUMBERS))
    return [] if any(map(numbers_in, texts)) else pairs


def combine(
    pairs: Sequence[tuple[str, str]], is_known_name: Callable[[str], bool]
) -> tuple[list[str], bool]:
    """Give one heading for each column, and say if either row alone would mistake a column.

    That is so if one row qualifies a name in the other, as "SD" does "Yield".
    """
    uppers = Counter(up for up, low in pairs if low)
    lowers = Counter(low for up, low in set(pairs))
    headings, is_qualified = [], False
    for up, low in pairs:
        both = f"{up} {low}"
        if not (up and low) or up == low:
            headings.append(up or low)
        elif is_known_name(low) and (lowers[low] > 1 or SPREAD.fullmatch(up)):
            headings.append(low if _MEAN.fullmatch(up) and not is_known_name(both) else both)
            is_qualified = True
        elif (
            is_known_name(up)
            and not is_known_name(low)
            and (uppers[up] > 1 or SPREAD.fullmatch(low))
        ):
            headings.append(up if _MEAN.fullmatch(low) and not is_known_name(both) else both)
            is_qualified = True
        elif is_known_name(both) or is_known_name(low):
            headings.append(both if is_known_name(both) else low)
        elif is_known_name(up):
            headings.append(up if is_unit(low) or _MEAN.fullmatch(low) else both)
        else:
            headings.append(both if lowers[low] > 1 or uppers[up] == 1 else low)
    return headings, is_qualified
