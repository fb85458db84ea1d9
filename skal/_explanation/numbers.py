"""Formatting of numbers, estimates and probabilities for messages."""

import math

import numpy as np

from skal._problem.readings import parse_reading

_PLAIN_SIZES = (1e-5, 1e12)


def number(value: float, digits: int = 6, *, signed: bool = False) -> str:
    """Round to significant digits, but never a whole number: 1320, not 1.32e+03."""
    value, sign = float(value) + 0.0, "+" * signed
    if not _PLAIN_SIZES[0] <= abs(value) < _PLAIN_SIZES[1]:
        return f"{value:{sign}.{digits}g}"
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    return np.format_float_positional(round(value, places), trim="-", sign=signed)


def about(value: float, digits: int = 2) -> str:
    """Round a rough figure, also where it is whole: 1300 for 1320."""
    return number(float(f"{value:.{digits}g}"))


def estimate(value: float, std: float | None) -> str:
    """Give a value with its standard deviation, both to the second digit of that."""
    if not std or not math.isfinite(value + std):
        return number(value)
    places = max(1 - math.floor(math.log10(std)), 0)
    if places > 8 or abs(value) >= _PLAIN_SIZES[1]:
        return f"{number(value)} ± {number(std, 2)}"
    return f"{value:z.{places}f} ± {std:.{places}f}"


def as_told(text: str) -> str:
    """Give one of `Trial.readings`. Replicates come with their mean, which is what counts."""
    shown, reading = text.replace("+-", "±"), parse_reading(text)
    if ";" not in text:
        return shown
    return f"{('', '>', '<')[reading.side]}{number(reading.value)} from {shown}"


def chance(probability: float) -> str:
    """Give a probability in per cent. No model is certain, and 94.9% must not pass for 95%."""
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{math.floor(100 * probability)}%"


def value_of(value: object, digits: int = 6) -> str:
    """Give a variable's value, which may be a choice."""
    return number(value, digits) if isinstance(value, float) else str(value)
