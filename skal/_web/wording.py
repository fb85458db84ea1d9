"""The library's messages and values, for people who have only the page."""

import math
import re
from typing import Any

from skal import SpaceExhaustedError, StorageError
from skal._internal.tables import FAILED
from skal._internal.wording import as_told, chance, estimate, number, value_of
from skal._utils.listing import BULLET
from skal._utils.types import Plain

#: What bad input or a bad file raises. Anything else is a fault of skal's.
USER_ERRORS = (ValueError, TypeError, OSError, ImportError, StorageError, SpaceExhaustedError)

#: Remedies that name arguments, keys or flags, and their like on the page.
_REMEDIES = {
    r"^\S.*?\.toml: ": "",
    r"(known_)?constraints\[\d+\] ?": "",
    r"fixed\[(.*?)\]": r"\1",
    r"\bbounds\[(.*?)\]: when=": r"\1 applies only if ",
    r"\b(?:Real|Integer)\((\S+), ([^\s,)]+)(?:, log=True)?(?:, step=(\S+))?\)": (
        lambda match: f"{match[1]} to {match[2]}" + f" by {match[3]}" * bool(match[3])
    ),
    r"blocks='.*' needs noisy=True": "Shifts need a tick at “Repeats give different results”",
    r"(set|pass) noisy=True": "tick “Repeats give different results” under Set up",
    r"\bstep=(\S+) for": r"a step of \1 for",
    r"Say [\w ]*study what it means.*": "What does it stand for?",
    r"""\. If they are replicates, put "rep" before their numbers""": "",
    r"output_bounds\[(.*?)\]": r"The range of \1",
    r"\. Respell it|(?<=\?) Respell it|\. If (another heading|'.*') is that column, rename it": "",
    r"(?<=\.) To keep it, use --correct\.": " To keep it, correct the run on its own page.",
    r",? and tell the sheet again with --correct": "",
    r" If that garbles the notes, tell it again with .*?--correct\.": "",
    r"(, or|; if not,) use --[a-z-]+[^\n]*?(?=\. Likewise|$)": "",
    r"If it is a slip, correct it\.": "If it is a slip, correct it on the run's own page.",
    r"Tell it again with extras=.* column (.*)\.$": r"Fill in the column \1.",
    r'Set blocks = ".*" to allow for it\.': "skal can allow for that.",
    r'Give each run its day or lot .*"day"\.': "skal can allow for that, given each run's day.",
    r'write ".* \+- (\S+)" in known_constraints': r"set “give or take” to \1 under Set up",
}
_SIGNS = {"<=": "≤", ">=": "≥", "==": "=", "+-": "±"}


def for_the_page(message: Exception | str) -> str:
    """Word an error, a warning or a remark with remedies that the page offers."""
    if isinstance(message, OSError) and message.filename and message.strerror:
        message = f"{message.filename}: {message.strerror}"
    text = BULLET.join(map(_reworded, str(message).split(BULLET)))
    return text + "." * (text[-1:] not in ".?!:" and BULLET not in text)


def _reworded(text: str) -> str:
    for pattern, remedy in _REMEDIES.items():
        text = re.sub(pattern, remedy, text)  # type: ignore[call-overload]
    return text


def formula_text(formula: str) -> str:
    """Give a limit or a rule as it is read: with ≤ and ±, and no backticks round its names."""

    def shown(match: re.Match[str]) -> str:
        return _SIGNS.get(match[0]) or match[0][1:-1].replace("``", "`")

    return re.sub(r"`(?:[^`]|``)+`|[<>=]=|\+-", shown, formula)


def forecast_text(expected: Plain | None, name: str, spread: str = "std") -> str:
    """Give one output of a `Trial.expected`, with its "std" or "reading_std"; or its chance."""
    if not expected or name not in expected["mean"]:
        return ""
    if name in expected.get("passes", ()):
        return f"passes {chance(expected['passes'][name])}"
    mean, std = expected["mean"][name], expected[spread if spread in expected else "std"][name]
    return estimate(mean, std) if std else number(mean, 4)


def setting_text(value: object, digits: int = 6) -> str:
    """Give a variable's value for reading; a dash if it is inactive."""
    return "–" if value is None else value_of(value, digits)


def result_text(result: Any) -> str:
    """Give a result as it would be typed, with every digit."""
    if isinstance(result, str):
        return result.replace("+-", "±")
    return value_of(result, 15) if math.isfinite(result) else FAILED


def result_as_read(result: Any) -> str:
    """Give a result with the mean of its replicates, which is what counts."""
    return as_told(result) if isinstance(result, str) else result_text(result)
