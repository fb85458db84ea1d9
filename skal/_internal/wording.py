"""Numbers and sentences, formatted as in `Explanation`."""

from skal._explanation import words
from skal._explanation.answer import describe, describe_front
from skal._explanation.numbers import as_told, chance, estimate, number, value_of

__all__ = [
    "as_told",
    "chance",
    "describe",
    "describe_front",
    "estimate",
    "number",
    "value_of",
    "words",
]
