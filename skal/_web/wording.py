"""The library's messages and values, for people who have only the page."""

import math
import re
from collections.abc import Collection
from typing import Any

from skal import SpaceExhaustedError, StorageError
from skal._internal.tables import FAILED
from skal._internal.wording import as_told, chance, estimate, number, value_of
from skal._utils.listing import BULLET
from skal._utils.types import Plain
from skal.report._parts import TableCell, TextTable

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
    r"All was taken as told": "It is stored as you gave it",
    r"These break a bound or a known constraint": "These are outside your ranges or rules",
    r"has percentages: 9% is 9\.": "has % signs, which are dropped.",
    r"`([^`]+)`": r"\1",
    # The field's terms, in a chemist's words.
    r"leave-one-out R² ([^,)]+)": r"R² \1 on runs left out of the fit",
    r"is one standard deviation of the true mean": (
        "says how well the average of many repeats is known (one standard deviation)"
    ),
    r"lies on (a bound|bounds):": "is at the end of a range:",
    r" \(\S+ a unit\)": "",
    r"truly valid is (.+?), and (\d+%) is needed": (
        r"within the limits on average is \1, and skal names no answer under \2"
    ),
    r"an objective's spread": "the spread that a goal has shown so far",
    r"an objective's min_gain": "the least gain that you call worthwhile",
    r"set min_gain to (the least gain that is worth more runs)": r"give \1, under Set up",
    r"\bmin_gain\b": "the least worthwhile gain",
    r"(as )?the balanced run of the front": r"\1a balanced choice among the best trade-offs",
    r"add most to the front": "improve the trade-off most",
    r"reach beyond the front": "beat the best trade-offs so far",
}
_STATUSES = {"valid": "within limits", "invalid": "not within limits", "partial": "incomplete"}
_SIGNS = {"<=": "≤", ">=": "≥", "==": "=", "+-": "±"}


def for_the_page(message: Exception | str) -> str:
    """Word an error, a warning or a remark with remedies that the page offers."""
    if isinstance(message, OSError) and message.filename and message.strerror:
        message = f"{message.filename}: {message.strerror}"
    text = BULLET.join(map(reworded, str(message).split(BULLET)))
    return text + "." * (text[-1:] not in ".?!:" and BULLET not in text)


def reworded(text: str) -> str:
    """Do as `for_the_page`, to a phrase that needs no full stop."""
    for pattern, remedy in _REMEDIES.items():
        text = re.sub(pattern, remedy, text)  # type: ignore[call-overload]
    return text


def status_text(text: str, has_limits: bool = True) -> str:
    """Reword the statuses of runs, since "invalid" sounds as if the data had been refused."""
    words = _STATUSES if has_limits else _STATUSES | {"valid": "complete", "invalid": "ruled out"}
    return re.sub(r"\w+", lambda match: words.get(match[0], match[0]), text)


def reworded_table(table: TextTable, has_limits: bool, suspects: Collection[int] = ()) -> TextTable:
    """Reword the statuses and the notes in a table of runs, whose first cells are their ids."""

    def cell(one: TableCell, run: int | None) -> TableCell:
        if one.classes == f"text {one.text}" and run in suspects:
            return TableCell("suspect", "text invalid")
        if one.classes == f"text {one.text}":
            return one._replace(text=status_text(one.text, has_limits))
        return one._replace(text=_own_remarks(one.text)) if one.classes == "text note" else one

    return table._replace(rows=[[cell(one, row[0].run) for one in row] for row in table.rows])


def _own_remarks(note: str) -> str:
    """Reword only skal's part of a note: the rest is the user's."""
    text = "Outside the bounds or a known constraint"
    return note.replace(text, "Outside your ranges or rules; see Set up")


def formula_text(formula: str) -> str:
    """Give a limit or a rule as it is read: with ≤ and ±, and no backticks round its names."""

    def shown(match: re.Match[str]) -> str:
        return _SIGNS.get(match[0]) or match[0][1:-1].replace("``", "`")

    return re.sub(r"`(?:[^`]|``)+`|[<>=]=|\+-", shown, formula)


def forecast_text(expected: Plain | None, name: str) -> str:
    """Give one output of a `Trial.expected`, with the standard deviation of its mean."""
    if not expected or name not in expected["mean"]:
        return ""
    if name in expected.get("passes", ()):
        return f"passes {chance(expected['passes'][name])}"
    mean, std = expected["mean"][name], expected["std"][name]
    return estimate(mean, std) if std else number(mean, 4)


def reading_text(expected: Plain | None, name: str) -> str:
    """Give the standard deviation of a new reading of that output, if there is noise."""
    std = (expected or {}).get("reading_std", {}).get(name)
    is_pass_fail = name in (expected or {}).get("passes", ())
    return f"a new reading: ± {number(std, 2)}" if std and not is_pass_fail else ""


def setting_text(value: object, digits: int = 6) -> str:
    """Give a variable's value for reading; a dash if it is inactive."""
    return "–" if value is None else value_of(value, digits)


def cell_text(cell: object) -> str:
    """Give a sheet's cell, with no time of day after a mere date."""
    return str(cell).removesuffix(" 00:00:00")


def result_text(result: Any) -> str:
    """Give a result as it would be typed, with every digit."""
    if isinstance(result, str):
        return result.replace("+-", "±")
    return value_of(result, 15) if math.isfinite(result) else FAILED


def result_as_read(result: Any) -> str:
    """Give a result with the mean of its replicates, which is what counts."""
    return as_told(result) if isinstance(result, str) else result_text(result)
