"""Interpreting a number as its cell's number format displays it (ECMA-376 part 1, §18.8.31).

Rounding and grouping leave the meaning alone, so the number keeps all its digits.
"""

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from skal._tables.cells import Cell, HiddenZero, Percentage, ThreeDigitFloat, Unreadable, WithUnit
from skal._tables.numbers import number_text

_TOKEN = re.compile(
    r'"[^"]*"|[\\_*].|\[[^\]]*\]|General|E[-+](?=[0#])|.', re.IGNORECASE | re.DOTALL
)
_CODE = re.compile(r"[0#?.,%/@]|General|E[-+]", re.IGNORECASE)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*([-+]?\d*\.?\d+(?:E[-+]?\d+)?)\]", re.IGNORECASE)
_COMPARE = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "<>": operator.ne,
}  # fmt: skip
#: The conditions of sections that state none, by their count. The last section takes the rest.
_IMPLIED = {1: [], 2: [(">=", 0.0)], 3: [(">", 0.0), ("<", 0.0)]}
_MINUS = ("-", "−", "–")


class _Section(NamedTuple):
    """The part of a format for some numbers: its `code` for the digits, and the text around it."""

    condition: tuple[str, float] | None
    prefix: str
    code: str
    suffix: str
    is_red: bool


def as_shown(value: float, number_format: str, *, shows_zeros: bool = True) -> Cell:
    """Give the cell that a number stands for, as its format shows it."""
    if value == 0 and not shows_zeros:
        return HiddenZero(0)
    if number_format == "General":
        return value
    if number_format == "0.00E+00":
        return ThreeDigitFloat(value)
    section, drops_sign = _section_for(value, _sections(number_format))
    _, prefix, code, suffix, is_red = section
    if not re.search(r"[0@]|General" if value == 0 else r"[0#?@]|General", code, re.IGNORECASE):
        return _without_digits(value, code, prefix + suffix)
    shows_minus = prefix.endswith(_MINUS) or prefix.startswith(_MINUS) or suffix in _MINUS
    marks_negative = shows_minus or is_red or "(" in prefix
    is_rescaled = re.search(r",(?![0#?])|%.*%|'", code) or suffix[:1].isdigit()
    if is_rescaled or (drops_sign and not marks_negative) or (value > 0 and shows_minus):
        cause = f"is shown as another number by the format {number_format}. Format it as General"
        return Unreadable.because(value, cause)
    number = Percentage(value) if "%" in code else value
    if re.fullmatch(r"[<>]=?|[≤≥]", prefix):
        return prefix + number_text(number, ".") + "%" * (suffix == "%")
    if "%" in code or not (unit := f"{prefix} {suffix}".strip("()+-−– ")):
        return number
    cell = WithUnit(value)
    cell.unit = unit
    return cell


def _without_digits(value: float, code: str, text: str) -> Cell:
    """Give the cell of a number that is shown with no digits."""
    if value == 0 and (code or not any(map(str.isalnum, text))):
        # Accountants write a dash for zero, and "#.#" leaves its point.
        return value if text or "." in code else HiddenZero(0)
    return text or Unreadable.because(value, "is hidden by its format. Format it as General")


def _section_for(value: float, sections: list[_Section]) -> tuple[_Section, bool]:
    """Pick the section that applies, and say whether it shows the number without its sign."""
    for section, implied in zip(sections, _IMPLIED[len(sections)], strict=False):
        relation, limit = section.condition or implied
        if _COMPARE[relation](value, limit):
            return section, value < 0 and section.condition is None
    return sections[-1], value < 0 and len(sections) > 1 and sections[0].condition is None


@lru_cache
def _sections(number_format: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    if len(parts) > 1 and "@" in parts[-1]:
        parts.pop()  # That section is for text.
    return [_section(tokens) for tokens in parts[:3]]


def _section(tokens: list[str]) -> _Section:
    indices = [i for i, token in enumerate(tokens) if _CODE.fullmatch(token)]
    start, end = (indices[0], indices[-1] + 1) if indices else (len(tokens), len(tokens))
    # A quoted decimal mark among the digits moves the point. An apostrophe stands for it.
    code = (
        t if _CODE.fullmatch(t) else "'" * (_text([t]) in (".", ",")) for t in tokens[start:end]
    )
    condition = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
    return _Section(
        (condition[1], float(condition[2])) if condition else None,
        _text(tokens[:start]),
        "".join(code),
        _text(tokens[end:]),
        "[red]" in map(str.casefold, tokens),
    )


def _text(tokens: list[str]) -> str:
    """Join the literal text, less padding, colours and conditions."""
    literal = (token for token in tokens if len(token) == 1 or token[0] not in "_*[")
    return "".join(token.strip('"').removeprefix("\\") for token in literal).strip()
