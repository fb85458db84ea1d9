"""Input files made from templates. A value replaces its {{name}}; nothing is evaluated."""

import codecs
import re
import shutil
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from skal._problem import Categorical
from skal._problem.variables import Variable
from skal._running.formats import format_field, format_inactive
from skal._utils.values import did_you_mean, listed, shown
from skal._utils.warnings import warn

_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]*)\}\}")
_BYTE_ORDER_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def fill(template: bytes, values: Mapping[str, object]) -> bytes:
    """Replace each placeholder, and leave every other byte as it is."""
    text, codec = _decode(template)

    def field(placeholder: re.Match[str]) -> str:
        try:
            name, spec, if_inactive = _parse(placeholder[1], values)
            if values[name] is None:
                return format_inactive(if_inactive, spec)
            return format_field(values[name], spec)
        except LookupError:
            cause = f" names no variable.{_hint(placeholder[1], values)}"
        except ValueError as error:
            cause = f": {error}"
        line = text.count("\n", 0, placeholder.start()) + 1
        raise ValueError(f"line {line}: {shown(placeholder[0])}{cause}")

    return _PLACEHOLDER.sub(field, text).encode(*codec)


def write_decks(templates: Mapping[str, Path], values: Mapping[str, object], folder: Path) -> None:
    """Fill each template, and write the result into `folder`."""
    for name, template in templates.items():
        (folder / name).write_bytes(_fill_file(template, values))
        shutil.copymode(template, folder / name)  # A deck may be a script.


def check_templates(templates: Collection[Path], variables: Mapping[str, Variable]) -> None:
    """Refuse a placeholder that names no variable, or that its bounds or choices do not fit.

    Warn of a variable that has no placeholder.
    """
    extremes = {
        name: [
            *(v.choices if isinstance(v, Categorical) else (v.low, v.high)),
            *[None] * bool(v.when),
        ]
        for name, v in variables.items()
    }
    for index in range(max(map(len, extremes.values()))):
        for template in templates:
            _fill_file(template, {name: v[index % len(v)] for name, v in extremes.items()})
    used = formats_in(templates, variables)
    if unused := [name for name in variables if name not in used]:
        warn(
            f"No template has a place for {listed(unused)}, so the program never gets the value. "
            f"Write {{{{{unused[0]}}}}} where it belongs."
        )


def formats_in(templates: Iterable[Path], variables: Collection[str]) -> dict[str, set[str]]:
    """Return the format specifications of each variable that has a placeholder."""
    formats = defaultdict(set)
    for template in templates:
        for content in _PLACEHOLDER.findall(_decode(template.read_bytes())[0]):
            name, spec, _ = _parse(content, variables)
            formats[name].add(spec)
    return dict(formats)


def _parse(content: str, variables: Collection[str]) -> tuple[str, str, str]:
    """Split ``name:format|text`` into its parts. The text stands in for an inactive variable."""
    try:
        return *_name_and_format(content, variables), "None"
    except LookupError:
        field, _, text = content.rpartition("|")
        return *_name_and_format(field, variables), text.strip()


def _name_and_format(content: str, variables: Collection[str]) -> tuple[str, str]:
    """Split a variable from its format. A name may hold a colon, or a bar."""
    names = {_normalised(name): name for name in variables}
    if _normalised(content) in names:
        return names[_normalised(content)], ""
    name, _, spec = content.rpartition(":")
    if "|" in spec:
        raise LookupError(content)
    return names[_normalised(name)], spec.rstrip()


def _fill_file(template: Path, values: Mapping[str, object]) -> bytes:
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


def _hint(content: str, variables: Collection[str]) -> str:
    if re.search("[\udc80-\udcff]", content):
        return " Save the template as UTF-8."
    return did_you_mean(_normalised(content.partition(":")[0])[:100], variables) or (
        f" The variables are {listed(list(variables))}. Nothing is evaluated; "
        "if the braces are the program's own, write { { with a space."
    )
