"""The operations of the formula language, on numbers and on strided intervals."""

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


def count_nonzero(count: Any, value: Any) -> Any:
    """Add one to `count` unless `value` is zero."""
    return count + np.abs(np.sign(value))


OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "negate": np.negative, "count_nonzero": count_nonzero,
    "if": lambda flag, value: np.where(flag, value, 0.0),
}  # fmt: skip

#: The relative widening in outward rounding: far more than the error of one operation.
_OUTWARD_RTOL = 1e-14
#: Up to here, floats represent integers exactly, with a wide margin.
_MAX_EXACT_INTEGER = 1e12


def arity(name: str) -> int:
    """Return the number of arguments of an operation."""
    return getattr(OPERATIONS[name], "nin", 2)


class Interval(NamedTuple):
    """A strided interval: the values from `low` to `high` equal to `residue` modulo `modulus`.

    Each field is a number or an array. `residue` is NaN where the values may not be integers.
    """

    low: Any
    high: Any
    modulus: Any
    residue: Any

    @staticmethod
    def between(low: Any, high: Any, *, whole: bool = False) -> "Interval":
        """Return the interval between two values, or that of the `whole` numbers in it."""
        is_single = low == high
        is_whole = (whole | is_single) & (low == np.rint(low))
        residue = np.where(is_whole, low, np.nan)
        return _round_outward(low, high, np.where(is_single, 0.0, 1.0), residue)

    def may_be_zero(self) -> Any:
        """Tell where 0 cannot be ruled out."""
        remainder = np.fmod(self.residue, np.where(self.modulus > 0, self.modulus, np.inf))
        return (self.low <= 0) & (self.high >= 0) & ~(np.abs(remainder) > 0)


def apply_to_intervals(name: str, args: list[Interval]) -> Interval:
    """Return an enclosure of the results, by interval and congruence arithmetic."""
    a, b = args[0], args[-1]
    if name == "count_nonzero":
        is_nonzero, may_be_nonzero = (b.low > 0) | (b.high < 0), (b.low < 0) | (b.high > 0)
        least, most = np.rint(a.low) + is_nonzero, np.rint(a.high) + may_be_nonzero
        return Interval.between(least, most, whole=True)
    if name == "if":
        may_be_off, may_be_on = a.low < 0.5, a.high > 0.5
        low, high = np.where(may_be_on, b.low, 0.0), np.where(may_be_on, b.high, 0.0)
        return Interval.between(
            np.where(may_be_off, np.minimum(low, 0.0), low),
            np.where(may_be_off, np.maximum(high, 0.0), high),
        )
    low, high = _result_bounds(name, a, b)
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return _round_outward(low, high, *_congruence(name, a, b))


def _round_outward(low: Any, high: Any, modulus: Any, residue: Any) -> Interval:
    """Round the ends outward, unless the interval is a single integer."""
    residue = np.where(np.maximum(-low, high) < _MAX_EXACT_INTEGER, residue, np.nan)
    is_exact = (modulus == 0) & ~np.isnan(residue)
    low = np.where(is_exact, residue, low * (1 - _OUTWARD_RTOL * np.sign(low)))
    high = np.where(is_exact, residue, high * (1 + _OUTWARD_RTOL * np.sign(high)))
    return Interval(low + 0.0, high + 0.0, modulus, residue)  # Never -0.0.


def _result_bounds(name: str, a: Interval, b: Interval) -> tuple[Any, Any]:
    """Return the least and the greatest result; NaN where nothing is known."""
    operation = OPERATIONS[name]
    if name in ("sin", "cos"):
        width = a.high - a.low  # The slope is at most 1.
        return np.fmax(operation(a.low) - width, -1), np.fmin(operation(a.low) + width, 1)
    if arity(name) == 1:
        ends = [operation(a.low), operation(a.high)]
    else:
        ends = [operation(x, y) for x in a[:2] for y in b[:2]]
    # A corner like 0 * inf or inf / inf is NaN, and the other corners enclose its limits.
    lesser, greater = (np.fmin, np.fmax) if name in ("*", "/") else (np.minimum, np.maximum)
    low, high = reduce(lesser, ends), reduce(greater, ends)
    if name == "abs":
        return np.where((a.low < 0) & (a.high > 0), 0.0, low), high
    if name == "**":
        least, most = _power_of_signed_base(a, b)
        return np.where(a.low < 0, least, low), np.where(a.low < 0, most, high)
    if name == "/":
        has_pole = (b.low <= 0) & (b.high >= 0)
    else:
        has_pole = name == "tan" and ~((a.high - a.low < 1) & (ends[0] <= ends[1]))
    return np.where(has_pole, np.nan, low), np.where(has_pole, np.nan, high)


def _power_of_signed_base(base: Interval, power: Interval) -> tuple[Any, Any]:
    """Return the ends for a base that can be negative; NaN but for one positive integer power."""
    whole = np.where((power.modulus == 0) & (power.residue > 0), power.residue, np.nan)
    ends = [np.power(end, whole) for end in (base.low, np.minimum(base.high, 0), base.high)]
    return reduce(np.minimum, ends), reduce(np.maximum, ends)


def _congruence(name: str, a: Interval, b: Interval) -> tuple[Any, Any]:
    """Return the modulus and the residue of a sum, a difference or a product of integers."""
    if name not in ("+", "-", "*"):
        return 0.0, np.nan
    moduli = [a.modulus, b.modulus]
    if name == "*":
        moduli = [a.modulus * b.modulus, a.modulus * b.residue, b.modulus * a.residue]
    is_known = reduce(np.maximum, map(np.abs, moduli)) < _MAX_EXACT_INTEGER
    modulus = reduce(np.gcd, (np.where(is_known, m, 1).astype(np.int64) for m in moduli))
    return modulus.astype(float), np.where(is_known, OPERATIONS[name](a.residue, b.residue), np.nan)
