"""Validation of strategies' parameters, and of the arrays that strategies return."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np

from skal._utils.types import Floats


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Require one of the choices."""
    if not any(value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Require a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> Floats:
    """Require a finite number above zero, or several."""
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf" or not np.all(
        np.isfinite(numbers) & (numbers >= 0 if or_zero else numbers > 0)
    ):
        least = "at least" if or_zero else "above"
        raise ValueError(f"{name} must be a finite number {least} 0; got {value!r}.")
    return numbers.astype(float)


def check_returned(
    value: Any, shape: tuple[int, ...], source: str, what: str, *, allow_worst: bool = False
) -> Floats:
    """Require an array of this shape with no NaN or infinity, except −inf if `allow_worst`."""
    expected = f"{source} must return {what} of shape {shape}"
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{expected}; got {type(value).__name__}.")
    if array.shape != shape:
        raise ValueError(f"{expected}; got shape {array.shape}.")
    wrong = ~np.isfinite(array) & ~(allow_worst & (array == -np.inf))
    if wrong.any():
        raise ValueError(f"{expected}, all finite; got {array[wrong][0]} in {wrong.sum()} of them.")
    return array.astype(float, copy=False)
