"""The argument `output_bounds`: the range of an output's true value."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from skal._problem.limits import Limit
from skal._utils.values import as_float, by_name, did_you_mean, shown

Range = tuple[float, float]
UNBOUNDED: Range = (-math.inf, math.inf)


def read_output_bounds(
    given: Any, outputs: Sequence[str], limits: Iterable[Limit]
) -> dict[str, Range]:
    """Check the argument, and return each range with infinity at an unbounded end."""
    entries = {} if given is None else by_name(given)
    if entries is None:
        raise TypeError(
            f"output_bounds must be a dict like {{'yield': (0, 100)}}, got {shown(given)}."
        )
    for name in entries:
        if name not in outputs:
            raise ValueError(
                f"output_bounds holds {shown(name)}, but the measured outputs that objective, "
                f"constraints and outputs name are {shown(list(outputs))}."
                + did_you_mean(name, outputs)
            )
    ranges = {name: _range(ends, f"output_bounds[{name!r}]") for name, ends in entries.items()}
    for limit in limits:
        low, high = ranges.get(limit.name, UNBOUNDED)
        if limit.upper < low or high < limit.lower:
            raise ValueError(
                f"output_bounds keeps {limit.name!r} from {low:g} to {high:g}, where no value can "
                f"meet {limit.text!r}."
            )
    return ranges


def _range(ends: Any, what: str) -> Range:
    pair = ends.tolist() if isinstance(ends, np.ndarray) else ends
    low = high = None
    if isinstance(pair, list | tuple) and len(pair) == 2:
        low = -math.inf if pair[0] is None else as_float(pair[0])
        high = math.inf if pair[1] is None else as_float(pair[1])
    if low is None or high is None:
        raise TypeError(
            f"{what} must be two numbers, low and high, with inf or None at a free end; got "
            f"{shown(ends)}."
        )
    if not low < high:
        raise ValueError(f"{what} must have its low end below its high end, got {shown(ends)}.")
    return low, high
