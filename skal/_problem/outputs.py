"""Converting a blackbox's return value to outputs by name."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from skal._problem.readings import (
    UNMEASURED,
    UnreadableError,
    is_measured,
    meaning_of,
    read_reading,
)
from skal._utils.types import Plain
from skal._utils.values import as_float, by_name, shown


def unique_name(name: str, taken: Collection[str]) -> str:
    """Return a default name that is not already a variable's or an output's."""
    while name in taken:
        name += "_"
    return name


def read_names(given: Any, variables: Collection[str]) -> tuple[str, ...] | None:
    """Check the argument `outputs`."""
    if given is None:
        return None
    if isinstance(given, str | Mapping | Set) or not isinstance(given, Collection):
        raise TypeError(f"outputs must be a list of names, got {shown(given)}.")
    names = list(given)
    for name in names:
        if not isinstance(name, str) or not name or name != name.strip():
            raise ValueError(
                f"outputs must hold texts with no space at either end, got {shown(name)}."
            )
        if name in variables:
            raise ValueError(f"outputs holds {name!r}, which is a variable. Give it another name.")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"outputs must hold distinct names, one or more; got {shown(names)}.")
    return tuple(map(str, names))


@dataclass(frozen=True)
class OutputSchema:
    """The measured outputs of a problem.

    Attributes
    ----------
    objectives : tuple of str
        The names of the objectives that are measured.
    names : tuple of str, or None
        All of them in positional order; None until they are inferred from the first result.
    declared : bool
        Whether the arguments name them. If not, every output is a constraint, and one that
        was not expected is an error.
    reserved : tuple of str
        Names that an output cannot have: those of the variables and of the experimental block.
    meanings : dict
        The user's map from words like "n.d." to numbers, bounds or failure.
    """

    objectives: tuple[str, ...]
    names: tuple[str, ...] | None
    declared: bool
    reserved: tuple[str, ...]
    meanings: Plain

    def read(self, y: Any) -> dict[str, float | str]:
        """Return `y` by name. A value that is missing from a mapping stays missing."""
        given = _unpack(y)
        if isinstance(given, dict):
            if self.names is None and self.is_failure(y):
                return {}
            return self._from_pair(y) if _is_named_pair(y) else self._from_mapping(given)
        if self.is_failure(y) and len(given) != len(self.names or ()):
            return dict.fromkeys(self.names or (), math.nan)
        return self._from_sequence(given, y)

    def is_failure(self, y: Any) -> bool:
        """Tell whether `y` holds no finite number, or none for the constraints as a whole."""
        given = _unpack(y)
        values = given.values() if isinstance(given, dict) else given
        if len(values) and all(self._is_non_finite(value) for value in values):
            return True
        # A lone None or NaN in (f, c) does not say how many constraints there would have been.
        lacks_constraints = bool(self.objectives) and _is_pair(y) and self._is_non_finite(y[1])
        return lacks_constraints and (self.names is None or len(self.names) > 2)

    def _from_sequence(self, values: list[Any], y: Any) -> dict[str, float | str]:
        names = self.names if self.names is not None else self._default_names(len(values))
        if len(values) != len(names):
            raise ValueError(
                f"y must hold {len(names)} value{'s' * (len(names) != 1)}, {shown(list(names))}, "
                f"got {len(values)}: {shown(y)}."
                + " The objective is known, so leave it out."
                * (not self.objectives and len(values) == len(names) + 1)
            )
        return self._read_values(dict(zip(names, values, strict=True)), names)

    def _default_names(self, count: int) -> tuple[str, ...]:
        first = self.objectives
        taken = (*self.reserved, *first)
        return (*first, *(unique_name(f"c{i}", taken) for i in range(count - len(first))))

    def _from_pair(self, y: Any) -> dict[str, float | str]:
        first, constraints = _flatten(y[0]), dict(y[1].items())
        if len(first) != len(self.objectives) or constraints.keys() & self.objectives:
            raise ValueError(f"y must be the mapping of outputs alone, got {shown(y)}.")
        return self._from_mapping(dict(zip(self.objectives, first, strict=True)) | constraints)

    def _from_mapping(self, given: dict[Any, Any]) -> dict[str, float | str]:
        if not all(isinstance(key, str) for key in given):
            raise TypeError(f"y must name its outputs by texts, got the keys {shown(list(given))}.")
        given = {key: value for key, value in given.items() if key not in self.reserved}
        names = self.names if self.names is not None else self._infer_names(given)
        extras = [key for key in given if key not in names]
        self._check_extras(extras, names, [name for name in names if name not in given])
        outputs = self._read_values(given, names)
        for key in extras:
            with suppress(UnreadableError):
                if is_measured(told := read_reading(given[key], key, self.meanings).stored):
                    outputs[key] = told
        return outputs

    def _read_values(self, given: dict[str, Any], names: tuple[str, ...]) -> dict[str, float | str]:
        readings = {n: read_reading(given[n], n, self.meanings) for n in names if n in given}
        told = {name: one.stored for name, one in readings.items() if one is not UNMEASURED}
        if self.names is None and len(told) < len(readings):
            raise ValueError(
                f"y must hold every output, as the first result shows which there are; got "
                f"{shown(given)}. Name the outputs with objective= and constraints=."
            )
        if names and not told:
            raise ValueError(f"y must hold some of {shown(list(names))}, got {shown(given)}.")
        return told

    def _is_non_finite(self, value: Any) -> bool:
        meant = meaning_of(value, "", self.meanings) if isinstance(value, str) else None
        number = as_float(value) if meant is None or meant is UNMEASURED else meant.value
        return value is None or (number is not None and not math.isfinite(number))

    def _infer_names(self, given: Mapping[str, Any]) -> tuple[str, ...]:
        if missing := [name for name in self.objectives if name not in given]:
            raise ValueError(
                f"y must hold the objective {missing[0]!r}, got {shown(list(given))}. "
                "Name the outputs with objective= and constraints=."
            )
        return tuple(dict.fromkeys([*self.objectives, *given]))

    def _check_extras(self, extras: list[str], names: Iterable[str], missing: list[str]) -> None:
        for key in extras:
            if meant := _misspelling_of(key, missing):
                raise ValueError(f"y holds {key!r} but not {meant!r}. Did you mean {meant!r}?")
        if extras and not self.declared:
            raise ValueError(
                f"y must hold the outputs of the first result, {shown(list(names))}, got also "
                f"{shown(extras)}. Name the limited outputs with constraints=."
            )


def _unpack(y: Any) -> dict[Any, Any] | list[Any]:
    """Return the values in `y`, by name if they have names, else flat."""
    if (named := by_name(y)) is not None:
        return named
    if _is_named_pair(y):
        return {None: y[0]} | dict(y[1].items())
    return _flatten(y)


def _flatten(y: Any) -> list[Any]:
    if hasattr(y, "__array__") and not isinstance(y, np.generic):
        array = y if np.ma.isMaskedArray(y) else np.asarray(y)  # A masked entry becomes None.
        if array.squeeze().ndim > 1:
            raise ValueError(f"y must be the outputs of one run, got shape {array.shape}.")
        y = array.ravel().tolist()
    if isinstance(y, str | bytes | Mapping | Set) or not isinstance(y, Collection):
        return [y]
    return [value for part in y for value in _flatten(part)]


def _is_pair(y: Any) -> bool:
    return isinstance(y, tuple | list) and len(y) == 2


def _is_named_pair(y: Any) -> bool:
    return _is_pair(y) and by_name(y[1]) is not None


def _misspelling_of(key: str, missing: Iterable[str]) -> str | None:
    """Return the missing output that `key` resembles, unless they differ only in digits."""
    stem = re.sub(r"\d", "", key)
    candidates = {name.casefold(): name for name in missing if re.sub(r"\d", "", name) != stem}
    nearest = get_close_matches(key.casefold(), candidates, n=1, cutoff=0.8)
    return candidates[nearest[0]] if nearest else None
