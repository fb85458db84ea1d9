"""Parsing readings: numbers, censored values like "<0.01", standard errors and replicates.

`meanings` is the user's map from words like "n.d." to readings.
"""

import math
import re
import statistics
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from skal._utils.types import Plain
from skal._utils.values import as_float, did_you_mean, rational, shown

MAX_LENGTH = 10_000

_SPELLINGS = {
    "≤": "<=", "⩽": "<=", "≦": "<=", "≥": ">=", "⩾": ">=", "≧": ">=", "＜": "<", "＞": ">",
    "−": "-", "–": "-", "±": "+-", "+/-": "+-",
}  # fmt: skip
_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WITH_ERROR = re.compile(rf"{_NUMBER}(?:\s*\+-\s*{_NUMBER})?")
_BOUND = re.compile(r"([<>]=?)\s*(.*)", re.DOTALL)
_FORMS = "'<0.01', '>=90', '12.3 +- 0.4' or the replicates '61; 63'"
FAILED = "failed"

#: Reads the numbers of one reading: its value, and its standard error if it has one.
ReadNumbers: TypeAlias = Callable[[Sequence[str]], list[float]]


class Reading(NamedTuple):
    """What is known of one value: it lies from `low` to `high`, with `value` at one end or both.

    `error` is the standard error of `value`. `text` says all this as `tell` takes it, and is empty
    for a plain number.
    """

    value: float
    low: float
    high: float
    error: float = 0.0
    text: str = ""

    @classmethod
    def of_number(cls, value: float) -> "Reading":
        """Return an uncensored reading with no standard error."""
        return cls(value, value, value)

    @property
    def side(self) -> int:
        """The censoring: -1 if the true value may be below `value`, +1 if above, and else 0."""
        return (self.high > self.value) - (self.low < self.value)

    @property
    def stored(self) -> float | str:
        """The stored form: the text if there is one, else the number."""
        return self.text or self.value


UNKNOWN = Reading.of_number(math.nan)
#: What a word stands for if its meaning is empty: as if nothing had been written.
UNMEASURED = Reading(math.nan, -math.inf, math.inf)
_WORDS = {FAILED: UNKNOWN, "": UNMEASURED}


class UnreadableError(TypeError, ValueError):
    """A result is neither a number nor a text that stands for one."""


def read_reading(given: Any, name: str, meanings: Plain) -> Reading:
    """Read what was told for the output `name`. None is a failure."""
    number = math.nan if given is None else as_float(given)
    if number is not None:
        return Reading.of_number(number)
    advice = f"A text may be like {_FORMS}."
    if isinstance(given, str):
        if (meant := meaning_of(given, name, meanings)) is not None:
            return meant
        with suppress(ValueError):
            reading = parse_reading(given, name, meanings)
            if reading.text or ";" in given:  # Digits in quotes are more often a bug than a result.
                return reading
        if not re.search("[0-9]", given):
            advice = (
                f"Say what it means: meanings={{{shown(given.strip())}: ''}} is for not measured. "
                "In place of '', put the number or bound that it stands for, or 'failed'."
            )
    raise UnreadableError(
        f"y must give the output {name!r} as a number, or None for a failed run, "
        f"got {shown(given)}. {advice}"
    )


def from_stored_reading(told: float | str) -> Reading:
    """Undo `Reading.stored`. What is not finite is not known."""
    if isinstance(told, str):
        return parse_reading(told)
    return Reading.of_number(told) if math.isfinite(told) else UNKNOWN


def is_measured(told: float | str) -> bool:
    """Whether a stored result is a reading, and not a failure."""
    return isinstance(told, str) or math.isfinite(told)


def parse_reading(
    text: str, name: str = "", meanings: Plain | None = None, numbers: ReadNumbers | None = None
) -> Reading:
    """Read a number, a bound, a number with its error, or several of these between semicolons.

    `numbers` stands for another notation than Python's, such as a sheet's decimal commas.
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"expected at most {MAX_LENGTH} characters, got {len(text)}.")
    meanings, numbers = meanings or {}, numbers or _python_numbers
    return mean_of(
        [meaning_of(part, name, meanings) or _single(part, numbers) for part in text.split(";")]
    )


def meaning_of(word: str, name: str, meanings: Plain) -> Reading | None:
    """Return what a word means for the output `name`; NaN for a failure, None if it is not said."""
    own = meanings.get(name)
    for table in (own if isinstance(own, dict) else {}, meanings):
        for key, meaning in table.items():
            if not isinstance(meaning, dict) and _normalised(key) == _normalised(word):
                return _WORDS.get(meaning) or from_stored_reading(meaning)
    return UNKNOWN if _normalised(word) == FAILED else None


def read_meanings(given: Any, outputs: Collection[str] | None) -> Plain:
    """Check the argument `meanings`, and return it as JSON data."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"meanings must be a dict like {{'n.d.': '<0.01'}}, got {shown(given)}.")
    meanings: Plain = {}
    for key, entry in given.items():
        if not isinstance(entry, Mapping):
            meanings[key] = _meaning(key, entry)
        elif isinstance(key, str) and (outputs is None or key in outputs):
            meanings[key] = {word: _meaning(word, meaning) for word, meaning in entry.items()}
        else:
            raise ValueError(
                f"meanings has a table for {shown(key)}, which is not an output."
                + did_you_mean(key, outputs or ())
            )
    return meanings


def _meaning(word: Any, meaning: Any) -> float | str:
    if not isinstance(word, str) or not word.strip() or _WITH_ERROR.fullmatch(word.strip()):
        raise ValueError(f"meanings must have words as its keys, got {shown(word)}.")
    if meaning is None or (isinstance(meaning, str) and _normalised(meaning) == FAILED):
        return FAILED
    if isinstance(meaning, str) and not meaning:
        return ""
    if (number := as_float(meaning)) is not None:
        return number if math.isfinite(number) else FAILED
    if isinstance(meaning, str):
        with suppress(ValueError):
            return parse_reading(meaning).stored
    raise ValueError(
        f"meanings[{word!r}] must be a number, a bound like '<0.01', 'failed', or '' for not "
        f"measured; got {shown(meaning)}."
    )


@lru_cache(maxsize=1024)
def _normalised(word: str) -> str:
    """Make "N.D." and "nd" alike, and "<LOQ" and "< loq". A decimal point stays."""
    return re.sub(r"\s|\.(?![0-9])", "", _respelled(word).casefold()) or word.strip()


def _python_numbers(texts: Sequence[str]) -> list[float]:
    if not all(re.fullmatch(_NUMBER, text) for text in texts):
        raise ValueError(f"expected a text like {_FORMS}, got {shown(' +- '.join(texts))}.")
    return [_finite(text) for text in texts]


def _single(text: str, numbers: ReadNumbers) -> Reading:
    text = _respelled(text).strip()
    if bound := _BOUND.fullmatch(text):
        relation, (value,) = bound[1], numbers([bound[2]])
        low, high = (-math.inf, value) if "<" in relation else (value, math.inf)
        return Reading(value, low, high, 0.0, f"{relation}{_digits(value)}")
    value, *errors = numbers([part.strip() for part in text.split("+-", 1)])
    if not errors:
        return Reading.of_number(value)
    if errors[0] < 0:
        raise ValueError(f"a standard error cannot be negative, got {shown(text)}.")
    return Reading(value, value, value, errors[0], f"{_digits(value)} +- {_digits(errors[0])}")


def _respelled(text: str) -> str:
    for spelling, plain in _SPELLINGS.items():
        text = text.replace(spelling, plain)
    return text


def mean_of(parts: Sequence[Reading]) -> Reading:
    """Take replicates as one reading. Bounds on some of them are a bound on their mean."""
    parts = [part for part in parts if part is not UNMEASURED] or [UNMEASURED]
    failed = [not math.isfinite(part.value) for part in parts]
    if len(parts) == 1 or all(failed):
        return parts[0]
    if any(failed):
        raise ValueError(
            "some replicates failed, and some did not. Leave those out to take the others, "
            "or write failed for all."
        )
    sides = {part.side for part in parts}
    values = [part.value for part in parts]
    if sides >= {-1, 1}:
        raise ValueError("replicates cannot hold bounds on both sides.")
    # In decimal, so that the mean of 0.1 and 0.2 meets a limit of 0.15.
    mean = float(statistics.mean(map(rational, values)))
    sample_std = math.hypot(*(value - mean for value in values)) / math.sqrt(len(parts) - 1)
    stated = math.hypot(*(part.error for part in parts)) / math.sqrt(len(parts))
    return Reading(
        mean,
        -math.inf if -1 in sides else mean,
        math.inf if 1 in sides else mean,
        _finite(max(sample_std, stated) / math.sqrt(len(parts))),
        "; ".join(part.text or _digits(part.value) for part in parts),
    )


def _finite(written: str | float) -> float:
    if not math.isfinite(number := float(written)):
        raise ValueError(f"expected a finite number, got {shown(written)}.")
    return number


def _digits(number: float) -> str:
    return repr(number).removesuffix(".0")
