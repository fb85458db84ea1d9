"""Formatting a value for a field of a solver's input file."""

import re
from collections.abc import Collection
from numbers import Integral, Real

from skal._utils.values import shown

#: CalculiX and Abaqus read this many characters of a field, and drop the rest in silence.
DEFAULT_WIDTH = 20
#: The part of Python's format specifications that gives numbers which a solver can read.
_SPEC = re.compile(
    r"(?P<align>[<>^]?)(?P<flags>[-+ ]?#?0?)(?P<width>\d{0,3})"
    r"(?:(?P<precision>\.\d{1,2})?(?P<type>[eEfFgG])|(?P<plain>[ds]?))"
)


def format_value(value: object) -> str:
    """A value as text, with every digit that is needed to read it back exactly."""
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        # "3" can be read as an integer or as a real; "3.0" would derail a reader of integers.
        return repr(float(value)).removesuffix(".0")
    return str(value)


def format_field(value: object, spec: str) -> str:
    """Format a value by a placeholder's `spec`, whose width is a limit as well.

    With no type in `spec`, a number gets as many digits as fit.
    """
    if not (parts := _SPEC.fullmatch(spec)):
        raise ValueError(
            f"{shown(spec)} is not a format. Write it as in Python: 12.5e, 10.3f, 5d, or a width."
        )
    width = int(parts["width"] or 0)
    if not isinstance(value, Real):
        if parts["type"] or parts["flags"] or parts["plain"] == "d":
            raise ValueError(f"{shown(value)} is not a number, so its format can only be a width.")
        text = format(str(value), spec)
    elif parts["type"]:
        text = format(float(value), spec)
    elif parts["plain"] == "d":
        text = format(round(float(value)), spec)
    elif parts["flags"]:
        raise ValueError(f"The format {shown(spec)} needs a type: e, f, g or d.")
    elif width:
        digits = _fit_to_width(value, width, needs_point=not isinstance(value, Integral))
        text = format(digits, f"{parts['align'] or '>'}{width}")
    else:
        text = _fit_to_width(value, DEFAULT_WIDTH, needs_point=False)
    if width and len(text) > width:
        raise ValueError(f"{text} is wider than {width} characters, and would shift the columns.")
    return text


def format_inactive(text: str, spec: str) -> str:
    """Format what stands in for an inactive variable. A word keeps only the width of `spec`."""
    try:
        number = float(text)
    except ValueError:
        parts = _SPEC.fullmatch(spec)
        return format_field(text, parts["align"] + parts["width"] if parts else spec)
    return format_field(int(text) if text.isdigit() else number, spec)


def as_written(value: float, specs: Collection[str]) -> float:
    """Round a number by each of its formats, twice over to reach a value that all write exactly."""
    for spec in sorted(specs) * 2:
        value = float(format_field(value, spec))
    return value + 0.0  # Not -0.0.


def _fit_to_width(value: Real, width: int, *, needs_point: bool) -> str:
    """Write as many digits as fit.

    A real in fixed columns needs its decimal point: Fortran's F10.3 reads "5" as 0.005.
    """
    texts = [format_value(value), *(f"{float(value):.{n}g}" for n in range(17, 0, -1))]
    if needs_point:
        texts = [re.sub(r"^-?\d+(?=e|$)", r"\g<0>.", text) for text in texts]
    return next((text for text in texts if len(text) <= width), texts[0])
