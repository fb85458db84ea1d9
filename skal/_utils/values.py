"""Converting and validating scalar arguments, and showing them in error messages."""

import math
import reprlib
from collections.abc import Iterable, Sequence
from decimal import Decimal
from difflib import get_close_matches
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

_SHORT_REPR = reprlib.Repr()
_SHORT_REPR.maxstring = _SHORT_REPR.maxother = 120
_SHORT_REPR.maxlist = _SHORT_REPR.maxtuple = _SHORT_REPR.maxdict = 12


def shown(value: object) -> str:
    """Return a repr short enough for an error message."""
    return _SHORT_REPR.repr(value)


def listed(names: Sequence[str], most: int = 5) -> str:
    """Join the reprs of the first `most` names, and add "and N more" for the rest."""
    rest = len(names) - most
    return ", ".join(map(repr, names[:most])) + f" and {rest} more" * (rest > 0)


def as_float(value: Any) -> float | None:
    """Return a real number as a float, and None for anything else, such as the text "3"."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = math.nan if np.ma.is_masked(value) else value.item()
    if not isinstance(value, float | Real | Decimal):
        return None
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def finite(value: object, what: str) -> float:
    """Return `value` as a finite float, or raise an error that names it as `what`."""
    number = None if isinstance(value, bool | np.bool_) else as_float(value)
    if number is None:
        raise TypeError(f"{what} must be a number, got {shown(value)}.")
    if not math.isfinite(number):
        raise ValueError(f"{what} must be finite, got {number}.")
    return number


def flag(value: object, what: str) -> bool:
    """Return `value` as a bool. The text "false" must not pass for true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{what} must be True or False, got {shown(value)}.")
    return bool(value)


@lru_cache(maxsize=4096)
def rational(number: float) -> Fraction:
    """Return the simplest fraction that a float stands for: 1/10 for 0.1, 1/3 for 1 / 3."""
    decimal = Fraction(repr(float(number)))
    if decimal.denominator <= 10**12:
        return decimal
    simple = decimal.limit_denominator(1000)
    return simple if float(simple) == number else decimal


def did_you_mean(name: object, names: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the closest of `names`, or "" if none is close."""
    folded = {known.casefold(): known for known in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.7)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def by_name(value: Any) -> dict[Any, Any] | None:
    """Return the items of a mapping or of a pandas row with text labels, else None."""
    if not hasattr(value, "items"):
        return None
    items = dict(value.items())
    is_unlabelled_row = hasattr(value, "dtype") and not any(isinstance(key, str) for key in items)
    return None if is_unlabelled_row else items
