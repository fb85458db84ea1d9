"""From a study file to its TOML tables, with hints for those who have never written any."""

import re
import tomllib
import warnings
from pathlib import Path

from skal._tables.cells import AmbiguityError
from skal._tables.decoding import Decoded, clean_text, decode, read_up_to
from skal._utils.types import Plain

MAX_MEGABYTES = 1

_QUOTED_OR_COMMENT = re.compile(rb"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|#[^\r\n]*""")
_SYNTAX_HINTS = {
    "^```": "Delete the lines of backticks, which came with pasting.",
    "[“”„‘’]": 'Use straight quotation marks (").',
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b": "Write true or false, in small letters.",
    r'^[^"=\[]*([^\w\s"=-]|[^\x00-\x7f]|\w +\w)[^"=]*=': "Put the name in quotation marks.",
    r'=\s*"[^"]*\\': "Write paths with / in place of \\.",
}


def parse(path: Path) -> Plain:
    """Read a TOML file, however it was saved."""
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise ValueError("this is a sheet. Name the study file first, as in: study.toml runs.csv")
    text, assumed = _text(read_up_to(path, MAX_MEGABYTES))
    text = clean_text(text)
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
    except AmbiguityError:
        # The code page does not matter if only comments depend on it.
        return decode(_QUOTED_OR_COMMENT.sub(rb"\1", data))


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    line_number = re.search(r"at line (\d+)", str(error))
    line = (
        text.split("\n")[int(line_number[1]) - 1] if line_number else text.rstrip().split("\n")[-1]
    ).strip()
    hint = next((hint for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, line[:200])), "")
    if "overwrite" in str(error):
        hint = "That key is there already. Give it once, with commas between the entries in { }."
    return f"{error}: {line[:100]!r}. {hint}".strip()
