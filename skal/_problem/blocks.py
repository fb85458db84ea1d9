"""Experimental blocks: the runs that share a day, a lot or an operator, and so an offset."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from skal._tables.decoding import fold_name
from skal._utils.types import Indices
from skal._utils.values import shown

#: More runs than this without a label are taken for imported data. They share one block, which
#: bounds the cost.
_MAX_SINGLETONS = 100


def read_blocks(given: Any, taken: Collection[str]) -> str | None:
    """Check the argument `blocks`. `taken` has the names of the variables and the outputs."""
    if given is None:
        return None
    if not isinstance(given, str) or not given or given != given.strip():
        raise TypeError(
            f"blocks must be the name of one extra column, like 'day'; got {shown(given)}."
        )
    if fold_name(given) in map(fold_name, taken):
        raise ValueError(
            f"blocks names {given!r}, which is a variable or an output. It must name an extra "
            "column, like 'day'."
        )
    return given


def label_in(columns: Mapping[Any, Any], name: str) -> Any:
    """Return the value in the column `name`, whatever the case of its heading; else None."""
    if name in columns:
        return columns[name]
    return next(
        (value for key, value in columns.items() if fold_name(str(key)) == fold_name(name)), None
    )


def canonical_label(label: Any) -> Hashable:
    """Return what the spellings of a label share: 3, 3.0 and "3" are one block. None if empty."""
    if label is None or not (text := fold_name(str(label))):
        return None
    # "1.1" and "1.10" are two lots, so only whole numbers lose their zeros.
    with suppress(ValueError):
        if float(text).is_integer() and text.replace(".", "").isdigit():
            return int(text.partition(".")[0])
    return text


def block_numbers(labels: Sequence[Hashable]) -> Indices | None:
    """Number the canonical labels, with a block for each None. Give None if no run has a label."""
    n_missing = sum(label is None for label in labels)
    if n_missing == len(labels):
        return None
    if n_missing <= _MAX_SINGLETONS:
        labels = [object() if label is None else label for label in labels]
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], dtype=np.intp)
