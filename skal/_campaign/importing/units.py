"""Units, as headings and number formats show them."""

import re

_UNIT = re.compile(
    r"""(?![<>≤≥~≈±+\-−(]*\s*[.,]?\d(?!/[^\W\d]))    # no number, though 1/s will do
        (?!(n[./]?[ad]\.?|rt|none)$|fail|\#)          # nor what is written in place of one
        ( [(\[].*[)\]] | .*[%°℃/µμΩ²³·^$€£].* | [-–—] | units?:?
        | (in\ )?[^\W\d_]{1,4}(\.|-?\d)?(\ [^\W\d_]{1,3}-?\d?){0,2} | a\.u\.
        | (equiv|hour|minute|second|day|degree|percent|kelvin|celsius|gram|count)[a-z.\ ]{0,6} )
    """,
    re.IGNORECASE | re.VERBOSE,
)
#: Words for a measure of spread, which look like units and change what a column holds.
SPREAD = re.compile(
    r"""[(\[]? ( ± | \+/?- | σ | %?\ ?(r?sd|cv) | s\.d\. | sem? | ci | err(or)? | stdev
               | std\.?\ ?(dev|err)?\.? | standard\ (deviation|error) | variance )
        (\ ?\(?%\)?)? [)\]]?""",
    re.IGNORECASE | re.VERBOSE,
)
_UNIT_PART = re.compile(r"(?<=.)[(\[/%].*", re.DOTALL)
# The units of one dimension, between which a number changes its meaning.
_DIMENSIONS = [
    set(units.replace("µ", "μ").split())
    for units in (
        "kg g mg µg ng", "L mL µL l ml µl", "M mM µM nM", "mol mmol µmol", "d h min s ms",
        "°C K °F", "% ‰ ppm ppb fraction", "bar mbar Pa kPa MPa psi atm", "m cm mm µm nm",
    )
]  # fmt: skip


def is_unit(text: str) -> bool:
    """Whether a cell may be a unit, like "°C", "[g/L]" or "hours"."""
    return len(text) < 40 and bool(_UNIT.fullmatch(text)) and not SPREAD.fullmatch(text)


def without_unit(heading: str) -> str:
    """Take from a heading like "Temp (°C)" or "Temp / K" its unit."""
    return _UNIT_PART.sub("", heading)


def unit_of(heading: str) -> str:
    """Give the unit that a heading ends in, if any."""
    return heading[len(without_unit(heading)) :].strip("([/ ])")


def contradicts(unit: str, heading: str) -> bool:
    """Whether a heading has another unit of the same dimension."""
    stated = "fraction" if percent_shown_by(heading) == "fraction" else unit_of(heading)
    units = {text.replace("µ", "μ") for text in (unit, stated)}
    return len(units) == 2 and any(units <= dimension for dimension in _DIMENSIONS)


def percent_shown_by(heading: str) -> str | None:
    """Find what a percentage is under a heading like "Impurity (%)" or "mole fraction"."""
    if re.search(r"[%％]|per ?cent|prozent|pourcent|(?<![a-z])pct(?![a-z])", heading.casefold()):
        return "number"
    return "fraction" if "fraction" in heading.casefold() else None
