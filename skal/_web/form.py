"""The form of a study, as texts: filled from a study, or from what the browser sent."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeVar

import numpy as np

from skal import Categorical, History, Integer
from skal._internal.formulas import Mixture
from skal._internal.tables import Headings
from skal._internal.wording import value_of
from skal._utils.types import Plain

#: What is typed for a variable that has no step.
NO_STEP = "any"


@dataclass
class VariableRow:
    """`kind` is "number", "whole", "choice" or "part". `was` is its name in a study or a sheet.

    `when` is a condition as the study has it, or like "Method = oven or microwave".
    """

    name: str = ""
    was: str = ""
    kind: str = "number"
    low: str = ""
    high: str = ""
    step: str = ""
    log: str = ""
    choices: str = ""
    ordered: str = ""
    earlier: str = ""
    when: str = ""


@dataclass
class ResultRow:
    """`goal` is "max", "min" or empty. A `name` that starts with "=" is a formula."""

    name: str = ""
    was: str = ""
    goal: str = ""
    lower: str = ""
    upper: str = ""
    floor: str = ""
    ceiling: str = ""


_Row = TypeVar("_Row", VariableRow, ResultRow)


@dataclass
class StudyForm:
    """A row's fields are named like ``variables/0/low``. A ticked box is "on"."""

    name: str = ""
    variables: list[VariableRow] = field(default_factory=list)
    results: list[ResultRow] = field(default_factory=list)
    total: str = "100"
    tolerance: str = ""
    noisy: str = ""
    rules: str = ""
    meanings: str = ""
    blocks: str = ""
    min_gain: str = ""

    @classmethod
    def blank(cls) -> Self:
        """Return the form of a new study."""
        variables = [VariableRow() for _ in range(3)]
        return cls(variables=variables, results=[ResultRow(goal="max"), ResultRow()], noisy="on")

    @classmethod
    def from_request(cls, sent: Mapping[str, str]) -> Self:
        """Read the fields that the browser sent."""
        texts = {f.name: _tidied(sent.get(f.name, "")) for f in fields(cls) if f.type is str}
        variables, results = (
            _rows(sent, "variables", VariableRow),
            _rows(sent, "results", ResultRow),
        )
        return cls(**texts, variables=variables, results=results)

    @classmethod
    def from_study(cls, written: Plain, history: History, mixture: Mixture | None) -> Self:
        """Fill the form from a study's keys, and from the problem that skal makes of them."""
        rules = written.get("known_constraints", [])
        meanings = written.get("meanings", {}).items()
        return cls(
            variables=[
                _variable_row(name, variable, mixture, history)
                for name, variable in history.variables.items()
            ],
            results=list(_result_rows(written, history)),
            total=text_of(mixture.total) if mixture else "100",
            tolerance=text_of(mixture.tolerance or None) if mixture else "",
            noisy="on" * history.noisy,
            rules="\n".join(rule for rule in rules if not mixture or rule != mixture.text),
            meanings="\n".join(
                f"{w} = {m}".strip() for w, m in meanings if not isinstance(m, dict)
            ),
            blocks=written.get("blocks", ""),
            min_gain=_gains(written.get("min_gain"), history.objective_names),
        )


def text_of(value: Any) -> str:
    """Give a value as it would be typed; nothing for None or an open end."""
    is_absent = value is None or (isinstance(value, float) and math.isinf(value))
    return "" if is_absent else value_of(value, 15)


def _gains(stated: Any, objectives: Sequence[str]) -> str:
    gains = [stated[name] for name in objectives] if isinstance(stated, dict) else stated
    return "; ".join(map(text_of, gains if isinstance(gains, list) else [gains]))


def _tidied(text: str) -> str:
    return text.replace("\r\n", "\n").strip()


def _rows(sent: Mapping[str, str], group: str, row: type[_Row]) -> list[_Row]:
    found: dict[str, dict[str, str]] = {}
    known = {f.name for f in fields(row)}
    for name, text in sent.items():
        match name.split("/"):
            case [first, index, key] if first == group and key in known:
                found.setdefault(index, {})[key] = _tidied(text)
    return [row(**texts) for texts in found.values()]


def _variable_row(
    name: str, variable: Any, mixture: Mixture | None, history: History
) -> VariableRow:
    row = VariableRow(
        name, name, earlier=text_of(history.earlier.get(name)), when=variable.when or ""
    )
    if isinstance(variable, Categorical):
        row.kind, row.ordered = "choice", "on" * variable.ordered
        row.choices = "\n".join(map(str, variable.choices))
        return row
    row.kind = "whole" if isinstance(variable, Integer) else "number"
    row.kind = "part" if mixture and name in mixture.parts else row.kind
    row.low, row.high, row.log = text_of(variable.low), text_of(variable.high), "on" * variable.log
    row.step = text_of(variable.step) or NO_STEP
    return row


def _result_rows(written: Plain, history: History) -> Iterator[ResultRow]:
    """Give the objectives in their order, then the other outputs, then the limited formulas."""
    measured = Headings(history).results
    stated = np.atleast_1d(written.get("objective", "")).tolist()
    rows: dict[str, ResultRow] = {}

    def row_of(name: str, formula: str) -> ResultRow:
        label = name if name in measured else f"={formula}"
        return rows.setdefault(label, ResultRow(label, label))

    senses = np.atleast_1d(history.maximize)
    for name, formula, up in zip(history.objective_names, stated, senses, strict=True):
        row_of(name, formula).goal = "max" if up else "min"
    for name in measured:
        ends = written.get("output_bounds", {}).get(name, [None, None])
        row = row_of(name, "")
        row.floor, row.ceiling = map(text_of, ends)
    for limit in history.limits:
        row = row_of(limit.name, limit.name)
        row.lower, row.upper = text_of(limit.lower), text_of(limit.upper)
    return iter(rows.values())
