"""Numbers and sentences, formatted as in `Explanation`."""

from skal._explanation import caveats, words
from skal._explanation.answer import active_bounds, describe, describe_front
from skal._explanation.numbers import about, as_told, chance, estimate, number, value_of

__all__ = [
    "about",
    "active_bounds",
    "as_told",
    "caveats",
    "chance",
    "describe",
    "describe_front",
    "estimate",
    "number",
    "value_of",
    "words",
]
