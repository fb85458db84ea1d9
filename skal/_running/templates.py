"""Input files made from templates. A value replaces its {{name}}; nothing is evaluated."""

import codecs
import re
import shutil
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path

from skal._utils.values import did_you_mean, listed, shown
from skal._utils.warnings import warn

_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]*)\}\}")
_BYTE_ORDER_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def fill(template: bytes, values: Mapping[str, str]) -> bytes:
    """Replace each placeholder, and leave every other byte as it is."""
    text, codec = _decode(template)
    texts = {_normalised(name): value for name, value in values.items()}

    def value(placeholder: re.Match[str]) -> str:
        name = _normalised(placeholder[1])
        if name not in texts:
            line = text.count("\n", 0, placeholder.start()) + 1
            raise ValueError(
                f"line {line}: {shown(placeholder[0])} names no variable.{_hint(name, values)}"
            )
        return texts[name]

    return _PLACEHOLDER.sub(value, text).encode(*codec)


def write_decks(templates: Mapping[str, Path], values: Mapping[str, str], folder: Path) -> None:
    """Write into `folder` the file that each template stands for."""
    for name, template in templates.items():
        (folder / name).write_bytes(_fill_file(template, values))
        shutil.copymode(template, folder / name)  # A deck may be a script.


def check_templates(templates: Collection[Path], variables: Collection[str]) -> None:
    """Refuse a placeholder that names no variable, and warn of a variable that has none."""
    used = set()
    for template in templates:
        _fill_file(template, dict.fromkeys(variables, ""))
        used |= {
            _normalised(name) for name in _PLACEHOLDER.findall(_decode(template.read_bytes())[0])
        }
    if unused := [name for name in variables if _normalised(name) not in used]:
        warn(
            f"No template has a place for {listed(unused)}, so the program never gets the value. "
            f"Write {{{{{unused[0]}}}}} where it belongs."
        )


def _fill_file(template: Path, values: Mapping[str, str]) -> bytes:
    try:
        return fill(template.read_bytes(), values)
    except ValueError as error:
        raise ValueError(f"{template}: {error}") from None


def _decode(template: bytes) -> tuple[str, tuple[str, str]]:
    """Return the text, and the encoding and error handler that give the same bytes again."""
    if template[:2] in _BYTE_ORDER_MARKS and len(template) % 2 == 0:
        codec = _BYTE_ORDER_MARKS[template[:2]], "surrogatepass"
    else:
        codec = "utf-8", "surrogateescape"
    return template.decode(*codec), codec


def _normalised(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def _hint(name: str, variables: Collection[str]) -> str:
    if re.search("[\udc80-\udcff]", name):
        return " Save the template as UTF-8."
    return did_you_mean(name[:100], variables) or (
        f" The variables are {listed(list(variables))}. Nothing is evaluated; "
        "if the braces are the program's own, write { { with a space."
    )
