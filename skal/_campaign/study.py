"""Study files: an optimizer's parameters in TOML, for people who write no Python."""

import difflib
import re
import tomllib
import warnings
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

from skal._campaign import read_campaign, stored_arguments
from skal._campaign.history import History
from skal._problem import Categorical, Integer, Problem, Real
from skal._utils.decoding import Decoded, UnknownEncodingError, decode, fold, read_limited, tidy
from skal._utils.errors import StorageError
from skal._utils.types import Plain

MAX_MEGABYTES = 1

_TEXT, _FLAG, _WHOLE = "text in quotes", "true or false", "a whole number"
_NUMBER, _TEXTS, _LIST = "a number", "a list of texts in quotes", "a list"
_BOUNDS = "a table of variables"
_TYPES: dict[str, tuple[type, ...]] = {
    _TEXT: (str,),
    _FLAG: (bool,),
    _WHOLE: (int,),
    _NUMBER: (int, float),
    _TEXTS: (list,),
    _LIST: (list,),
    _BOUNDS: (dict, list),
}
_PROBLEM_KEYS = {
    "bounds": _BOUNDS,
    "objective": _TEXT,
    "maximize": _FLAG,
    "constraints": _TEXTS,
    "known_constraints": _TEXTS,
}
KEYS = {
    **_PROBLEM_KEYS,
    **dict.fromkeys(("model", "acquisition", "sampler", "outer_loop", "storage"), _TEXT),
    **dict.fromkeys(("noisy", "refine", "warm_start", "verbose"), _FLAG),
    **dict.fromkeys(("max_evals", "n_initial", "n_candidates", "n_jobs", "random_state"), _WHOLE),
}
_VARIABLE_KEYS = {
    **dict.fromkeys(("low", "high", "step"), _NUMBER),
    **dict.fromkeys(("log", "integer"), _FLAG),
    "choices": _LIST,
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
}
_QUOTED_OR_COMMENT = re.compile(rb"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|#[^\r\n]*""")
_SYNTAX_HINTS = {
    "[“”„‘’]": 'Use straight quotation marks (").',
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b": "Write true or false, in small letters.",
    r'^[^"=\[]*([^\w\s"=-]|[^\x00-\x7f]|\w +\w)[^"=]*=': "Put the name in quotation marks.",
    r'=\s*"[^"]*\\': "Write paths with / in place of \\.",
}


def read_study(path: str | PathLike[str]) -> dict[str, Any]:
    """Read and check a study file, and return the optimizer's arguments, `storage` included."""
    path = Path(path)
    try:
        study = _parse(path)
        _check_table(study, KEYS)
        if "bounds" not in study:
            raise ValueError("there is no [bounds] table, which names the variables")
        study["bounds"] = _bounds(study["bounds"])
        Problem(**_problem_arguments(study))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    # Absolute, so that the campaign stays beside its study when the current folder changes.
    storage = Path(study.get("storage", path.with_suffix(".db").name)).expanduser()
    study["storage"] = str(path.absolute().parent / storage)
    if "constraints" not in study and _has_stated_limits(study["storage"]):
        # The line was deleted to lift the limits. The default would make them all "<= 0".
        study["constraints"] = []
    return study


def read_history(path: str | PathLike[str]) -> History:
    r"""Read a campaign's runs, without changing it and without waiting for the models to load.

    Parameters
    ----------
    path : path
        A study file, whose present bounds and limits then judge the runs, or a campaign file.

    Returns
    -------
    History
        Empty for a study that has no runs yet.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skal import AugLagOptimizer, read_history
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = pathlib.Path(folder, "study.toml")
    ...     _ = study.write_text('objective = "cost"\nbounds = { ph = [2, 12] }')
    ...     AugLagOptimizer.from_file(study).tell({"ph": 4.0}, {"cost": 1.5})
    ...     read_history(study).best.fun
    1.5
    """
    if is_campaign_file(Path(path)):
        return read_campaign(path)
    study = read_study(path)
    noisy = study.get("noisy", False)
    return read_campaign(study["storage"], **_problem_arguments(study), noisy=noisy)


def is_campaign_file(path: Path) -> bool:
    """Tell a campaign file from a study file."""
    # By name alone: closing a file would drop the locks that SQLite holds on it in this process.
    return path.suffix.lower() in (".db", ".sqlite", ".sqlite3")


def _has_stated_limits(storage: str) -> bool:
    try:
        arguments, _ = stored_arguments(storage, given=KEYS)
    except StorageError:  # There is no campaign yet, or opening it will tell what is wrong.
        return False
    return arguments.get("constraints") is not None


def _problem_arguments(study: Plain) -> Plain:
    return {key: study[key] for key in _PROBLEM_KEYS if key in study}


def _parse(path: Path) -> Plain:
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise ValueError("this is a sheet. Name the study file first, as in: study.toml runs.csv")
    text, assumed = _text(read_limited(path, MAX_MEGABYTES))
    text = tidy(text)
    try:
        study = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_explain(error, text)) from None
    except RecursionError:
        raise ValueError("the brackets are nested too deeply") from None
    if assumed and not str(study).isascii():
        message = (
            f"{path} is not UTF-8, and was read as Western European (cp1252). Save it as UTF-8"
        )
        warnings.warn(message, UnicodeWarning, stacklevel=3)
    return study


def _text(data: bytes) -> Decoded:
    try:
        return decode(data)
    except UnknownEncodingError:
        # The code page does not matter if only comments depend on it.
        return decode(_QUOTED_OR_COMMENT.sub(rb"\1", data))


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]).strip()
    hint = next((hint for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, line[:200])), "")
    return f"{error}: {line[:100]!r}. {hint}".strip()


def _check_table(table: Plain, keys: dict[str, str]) -> None:
    for key, value in table.items():
        if key not in keys:
            raise ValueError(f"unknown key {key!r}. {_suggestion(key, keys)}")
        if type(value) not in _TYPES[keys[key]] or value == "":
            raise ValueError(f"{key} must be {keys[key]}, got {value!r}")


def _suggestion(key: str, keys: Collection[str]) -> str:
    if fold(key) in ("minimize", "minimise") and "maximize" in keys:
        return "The objective is minimised unless maximize = true"
    meanings = {word: meant for word, meant in _SYNONYMS.items() if meant in keys}
    meanings |= {fold(name): name for name in keys}
    if close := difflib.get_close_matches(fold(key), meanings, n=1):
        return f"Did you mean {meanings[close[0]]!r}?"
    return f"The keys are {', '.join(keys)}"


def _bounds(bounds: Plain | list[Any]) -> Any:
    if isinstance(bounds, list):
        return [_variable(f"x{place}", entry) for place, entry in enumerate(bounds)]
    return {name: _variable(name, entry) for name, entry in bounds.items()}


def _variable(name: str, entry: Any) -> Real | Integer | Categorical:
    try:
        return _from_table(entry if isinstance(entry, dict) else _pair(entry))
    except (TypeError, ValueError) as error:
        if name in KEYS and not isinstance(entry, dict):
            raise ValueError(f"{name} is read as a variable. Move it above [bounds]") from None
        raise ValueError(f"variable {name!r}: {error}") from None


def _pair(entry: Any) -> Plain:
    if isinstance(entry, list) and len(entry) == 2 and not any(isinstance(e, str) for e in entry):
        return {"low": entry[0], "high": entry[1]}
    raise ValueError(
        "expected [low, high] with decimal points, { low = ..., high = ... } "
        f"or {{ choices = [...] }}, got {entry!r}"
    )


def _from_table(table: Plain) -> Real | Integer | Categorical:
    _check_table(table, _VARIABLE_KEYS)
    if "choices" in table:
        if others := [key for key in table if key != "choices"]:
            raise ValueError(f"choices cannot go together with {others[0]}")
        return Categorical(table["choices"])
    if missing := [key for key in ("low", "high") if key not in table]:
        raise ValueError(f"{missing[0]} is missing")
    arguments = {key: value for key, value in table.items() if key != "integer"}
    return Integer(**arguments) if table.get("integer") else Real(**arguments)
