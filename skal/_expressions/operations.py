"""The operations of the language, on numbers and on ranges of numbers."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp,
    "log": np.log, "ln": np.log, "log2": np.log2, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "tanh": np.tanh,
    "min": np.minimum, "max": np.maximum,
}  # fmt: skip


def tally(count: Any, value: Any) -> Any:
    """Add one to `count` unless `value` is zero."""
    return count + np.abs(np.sign(value))


OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "negate": np.negative, "tally": tally,
}  # fmt: skip

#: Far more than rounding can add in one operation.
_SLACK = 1e-14
#: Up to here, floats tell whole numbers apart with room to spare.
_LARGEST_WHOLE = 1e12


def arity(name: str) -> int:
    """Return the number of arguments of an operation."""
    return getattr(OPERATIONS[name], "nin", 2)


class Range(NamedTuple):
    """The values from `low` to `high` that are `residue` plus a whole multiple of `modulus`.

    Each field is a number or an array. `residue` is NaN where the values may not be whole.
    """

    low: Any
    high: Any
    modulus: Any
    residue: Any

    @staticmethod
    def between(low: Any, high: Any, *, whole: bool = False) -> "Range":
        """Return the range between two values, or that of the `whole` numbers between them."""
        is_single = low == high
        is_whole = (whole | is_single) & (low == np.rint(low))
        residue = np.where(is_whole, low, np.nan)
        return _outward(low, high, np.where(is_single, 0.0, 1.0), residue)

    def may_be_zero(self) -> Any:
        """Tell where 0 cannot be ruled out."""
        remainder = np.fmod(self.residue, np.where(self.modulus > 0, self.modulus, np.inf))
        return (self.low <= 0) & (self.high >= 0) & ~(np.abs(remainder) > 0)


def apply_to_ranges(name: str, args: list[Range]) -> Range:
    """Return a range that holds every result: interval arithmetic, and that of congruences."""
    a, b = args[0], args[-1]
    if name == "tally":
        surely, maybe = (b.low > 0) | (b.high < 0), (b.low < 0) | (b.high > 0)
        return Range.between(np.rint(a.low) + surely, np.rint(a.high) + maybe, whole=True)
    low, high = _interval(name, a, b)
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return _outward(low, high, *_congruence(name, a, b))


def _outward(low: Any, high: Any, modulus: Any, residue: Any) -> Range:
    """Leave room for rounding, which a single whole number does not need."""
    residue = np.where(np.maximum(-low, high) < _LARGEST_WHOLE, residue, np.nan)
    is_exact = (modulus == 0) & ~np.isnan(residue)
    low = np.where(is_exact, residue, low * (1 - _SLACK * np.sign(low)))
    high = np.where(is_exact, residue, high * (1 + _SLACK * np.sign(high)))
    return Range(low + 0.0, high + 0.0, modulus, residue)  # Never -0.0.


def _interval(name: str, a: Range, b: Range) -> tuple[Any, Any]:
    """Return the least and the greatest result; NaN where nothing is known."""
    operation = OPERATIONS[name]
    if name in ("sin", "cos"):
        reach = a.high - a.low  # The slope is at most 1.
        return np.fmax(operation(a.low) - reach, -1), np.fmin(operation(a.low) + reach, 1)
    if arity(name) == 1:
        ends = [operation(a.low), operation(a.high)]
    else:
        ends = [operation(x, y) for x in a[:2] for y in b[:2]]
    # A corner like 0 * inf or inf / inf has no value, and its neighbours span all that it nears.
    lesser, greater = (np.fmin, np.fmax) if name in ("*", "/") else (np.minimum, np.maximum)
    low, high = reduce(lesser, ends), reduce(greater, ends)
    if name == "abs":
        return np.where((a.low < 0) & (a.high > 0), 0.0, low), high
    if name == "**":
        least, most = _signed_power(a, b)
        return np.where(a.low < 0, least, low), np.where(a.low < 0, most, high)
    if name == "/":
        has_pole = (b.low <= 0) & (b.high >= 0)
    else:
        has_pole = name == "tan" and ~((a.high - a.low < 1) & (ends[0] <= ends[1]))
    return np.where(has_pole, np.nan, low), np.where(has_pole, np.nan, high)


def _signed_power(base: Range, power: Range) -> tuple[Any, Any]:
    """Return the ends for a base that can be negative: known for one whole power above 0."""
    whole = np.where((power.modulus == 0) & (power.residue > 0), power.residue, np.nan)
    ends = [np.power(end, whole) for end in (base.low, np.minimum(base.high, 0), base.high)]
    return reduce(np.minimum, ends), reduce(np.maximum, ends)


def _congruence(name: str, a: Range, b: Range) -> tuple[Any, Any]:
    """Return the modulus and the residue of a sum, a difference or a product of whole numbers."""
    if name not in ("+", "-", "*"):
        return 0.0, np.nan
    moduli = [a.modulus, b.modulus]
    if name == "*":
        moduli = [a.modulus * b.modulus, a.modulus * b.residue, b.modulus * a.residue]
    is_known = reduce(np.maximum, map(np.abs, moduli)) < _LARGEST_WHOLE
    modulus = reduce(np.gcd, (np.where(is_known, m, 1).astype(np.int64) for m in moduli))
    return modulus.astype(float), np.where(is_known, OPERATIONS[name](a.residue, b.residue), np.nan)
