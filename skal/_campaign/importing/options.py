"""The user's options for importing a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from skal._campaign.importing.faults import Remedy
from skal._tables.numbers import PERCENT_SCALES
from skal._utils.values import shown


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """The keywords of `skal.sheets.tell`, which explains each."""

    correct: bool = False
    as_run: bool = False
    ignore_ids: bool = False
    skip_unusable: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)
    spellings: Mapping[str, Any] = field(default_factory=dict)
    percent: str | Mapping[str, str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    worksheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_decimal(self.decimal)
        if not _maps_texts(self.columns) or not _are_texts(self.columns.values()):
            raise TypeError(f"columns must map headings to names, got {shown(self.columns)}")
        if not _maps_texts(self.spellings):
            raise TypeError(f"spellings must map texts to choices, got {shown(self.spellings)}")
        meanings = self.percent.values() if isinstance(self.percent, Mapping) else [self.percent]
        if any(meaning not in (None, *PERCENT_SCALES) for meaning in meanings):
            raise ValueError(f"percent must be 'number' or 'fraction', got {shown(self.percent)}")

    def choosing(self, remedy: Remedy) -> Self:
        """Return these options with a remedy added."""
        return replace(self, **{remedy.option: _merged(getattr(self, remedy.option), remedy.value)})

    def spellings_of(self, variable: str) -> dict[str, str]:
        """Give the spellings that hold for every variable, and those of this one alone."""
        own = self.spellings.get(variable)
        pairs = [*self.spellings.items(), *(own.items() if isinstance(own, Mapping) else ())]
        return {str(old): str(new) for old, new in pairs if not isinstance(new, Mapping)}

    def percent_of(self, column: str) -> str | None:
        """Give what a percentage is in this column, if the user has said so."""
        return self.percent.get(column) if isinstance(self.percent, Mapping) else self.percent


def check_decimal(decimal: str) -> None:
    """Require a decimal mark."""
    if decimal not in (".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}


def _maps_texts(value: object) -> bool:
    return isinstance(value, Mapping) and _are_texts(value)


def _are_texts(values: Any) -> bool:
    return all(isinstance(value, str) for value in values)
