"""The keys of a study file, and the kind of value that each takes."""

import difflib
from collections.abc import Collection, Mapping
from typing import NamedTuple

from skal._tables.decoding import fold_name
from skal._utils.types import Plain
from skal._utils.values import shown


class Kind(NamedTuple):
    """The TOML types that a key takes, and how a message says so."""

    description: str
    types: tuple[type, ...]


TEXT = Kind("text in quotes", (str,))
FLAG = Kind("true or false", (bool,))
WHOLE = Kind("a whole number", (int,))
NUMBER = Kind("a number", (int, float))
LIST = Kind("a list", (list,))
TEXTS = Kind("a list of texts in quotes", (list,))
TABLE = Kind("a table, like { name = value }", (dict,))

PROBLEM_KEYS = {
    "bounds": Kind("a table of variables", (dict, list)),
    "objective": Kind("text in quotes, or a list of texts", (str, list)),
    "maximize": Kind("true or false, or a list of them", (bool, list)),
    **dict.fromkeys(("constraints", "known_constraints", "outputs"), TEXTS),
    **dict.fromkeys(("meanings", "earlier", "output_bounds"), TABLE),
    "blocks": TEXT,
    "min_gain": Kind(
        "a number, or a list or table with one for each objective", (int, float, list, dict)
    ),
    "candidates": Kind("a sheet's name in quotes, or a table", (str, dict, list)),
}
#: The optimizer's parameters.
KEYS = {
    **PROBLEM_KEYS,
    **dict.fromkeys(("model", "acquisition", "sampler", "outer_loop", "storage"), TEXT),
    **dict.fromkeys(("noisy", "refine", "warm_start", "verbose"), FLAG),
    **dict.fromkeys(("max_evals", "n_initial", "n_candidates", "n_jobs", "random_state"), WHOLE),
}
#: Tables for the commands, which the optimizer never sees.
SECTIONS = dict.fromkeys(("run", "sheets"), TABLE)
RUN_KEYS = {
    "command": Kind('a list of words, like ["./solver", "deck.inp"]', (list,)),
    **dict.fromkeys(("outputs", "share"), TEXTS),
    **dict.fromkeys(("templates", "patterns", "queue"), TABLE),
    **dict.fromkeys(("stdin", "read_from", "folder", "keep"), TEXT),
    **dict.fromkeys(
        ("fail_on", "retry_on"),
        Kind("a pattern in quotes, a table with one, or a list of those", (str, dict, list)),
    ),
    "timeout": NUMBER,
    "quote": FLAG,
}
SHEET_KEYS = {
    **dict.fromkeys(("columns", "spellings"), TABLE),
    "percent": Kind('"number" or "fraction", or a table of them by column', (str, dict)),
}

# Words that are near a key in meaning, and not in spelling.
_SYNONYMS = {
    "min": "low",
    "max": "high",
    "lower": "low",
    "upper": "high",
    "values": "choices",
    "options": "choices",
    "seed": "random_state",
    "budget": "max_evals",
    "variables": "bounds",
    "objectives": "objective",
    "ordinal": "ordered",
    "ranges": "output_bounds",
}


def check_table(table: Plain, keys: Mapping[str, Kind]) -> None:
    """Refuse an unknown key, with the one that may be meant, and a value of the wrong kind."""
    for key, value in table.items():
        if key not in keys:
            raise ValueError(f"unknown key {shown(key)}. {_suggestion(key, keys)}")
        if type(value) not in keys[key].types or value == "":
            raise ValueError(f"{key} must be {keys[key].description}, got {shown(value)}")


def _suggestion(key: str, keys: Collection[str]) -> str:
    if fold_name(key) in ("minimize", "minimise") and "maximize" in keys:
        return "The objective is minimised unless maximize = true"
    meanings = {word: meant for word, meant in _SYNONYMS.items() if meant in keys}
    meanings |= {fold_name(name): name for name in keys}
    if close := difflib.get_close_matches(fold_name(key), meanings, n=1):
        return f"Did you mean {meanings[close[0]]!r}?"
    return f"The keys are {', '.join(keys)}"
