"""Tables of runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from skal._internal.wording import value_of, words
from skal._utils.types import Plain
from skal.plots._style import run_status
from skal.report._parts import TableCell, TextTable, cell

if TYPE_CHECKING:
    from skal import Explanation, History, Trial

_BEST_RUNS = 5


def front(history: History, explanation: Explanation, answer: Trial | None) -> TextTable:
    """The runs of the front, in order along it."""
    rows = [
        [_id_cell(run["id"], answer), *map(cell, words.front_cells(run))]
        for run in explanation.front
    ]
    return TextTable(["Run", *history.objective_names, *history.variables], rows)


def best_runs(history: History, answer: Trial | None) -> TextTable:
    """The few best valid readings, and the answer if noise has put it elsewhere."""
    valid = [trial for trial in history if trial.valid]
    if len(history.objective_names) > 1 or not valid:
        return TextTable([], [])
    best = sorted(valid, key=lambda trial: trial.fun, reverse=history.maximize)[:_BEST_RUNS]
    best += [answer] if answer and answer not in best else []
    return _runs(best, history, answer, [*map(_remarks, best)])


def notes(history: History) -> list[tuple[str, str]]:
    """The notes, which a wide table would push out of sight."""
    return [(f"Run {trial.id}", text) for trial in history if (text := _remarks(trial))]


def told_runs(
    trials: Sequence[Trial], history: History, answer: Trial | None, admits: Callable[[Plain], bool]
) -> TextTable:
    """Runs with their remarks. `admits` says if a setting meets bounds and known constraints."""
    remarks = [_joined(_remarks(run), _why_invalid(run, history, admits)) for run in trials]
    return _runs(trials, history, answer, remarks)


def pending(history: History) -> TextTable:
    """The runs that wait for results."""
    rows = [
        [_id_cell(run.id, None), *map(cell, _settings(run, history)), cell(run.reason, "text note")]
        for run in history.pending
    ]
    header = ["Run", *history.variables, "Why"]
    return TextTable(header, rows, text=[len(header) - 1])


def _runs(
    trials: Sequence[Trial], history: History, answer: Trial | None, remarks: list[str]
) -> TextTable:
    names = history.objective_names
    measured = [*history.output_names, *(name for trial in trials for name in trial.outputs)]
    outputs = [name for name in dict.fromkeys(measured) if name not in names]
    extras = list(dict.fromkeys(name for trial in trials for name in trial.extras))
    rows = [
        [
            _id_cell(trial.id, answer),
            cell(run_status(trial), f"text {run_status(trial)}"),
            *_objective_cells(trial, names),
            *(_output_cell(trial, name) for name in outputs),
            *map(cell, _settings(trial, history)),
            *(cell(trial.extras.get(name, "")) for name in extras),
            *[cell(remark, "text note")] * any(remarks),
        ]
        for trial, remark in zip(trials, remarks, strict=True)
    ]
    header = ["Run", "Result", *names, *outputs, *history.variables, *extras]
    return TextTable(header + ["Note"] * any(remarks), rows, text=(1, len(header)))


def _why_invalid(trial: Trial, history: History, admits: Callable[[Plain], bool]) -> str:
    """The cause, unless a marked cell shows it."""
    if run_status(trial) != "invalid":
        return ""
    if broken := [limit for limit in history.limits if trial.margins[limit.name] < 0]:
        cells = trial.outputs.keys() - history.objective_names
        return _joined(*(f"Breaks {limit.text}." for limit in broken if limit.name not in cells))
    if not admits(trial.setting):
        return "Outside the bounds or a known constraint."
    if any(map(math.isnan, trial.margins.values())):
        return "Its readings do not prove every limit."
    return "Its readings leave an objective in doubt."


def _joined(*remarks: str) -> str:
    return " · ".join(filter(None, remarks))


def _remarks(trial: Trial) -> str:
    """The run's note, and what it was corrected from."""
    remarks = [trial.note]
    for old in trial.corrections:
        then, now = _values_as_text(old), _values_as_text(trial)
        changed = [f"{name} = {text}" for name, text in then.items() if text != now.get(name)]
        remarks.append(f"Corrected from {', '.join(changed)}." if changed else "Corrected.")
    return _joined(*remarks)


def _values_as_text(trial: Trial) -> dict[str, str]:
    failed = {name: "failed" for name, value in trial.outputs.items() if math.isnan(value)}
    facts = trial.setting | trial.outputs | trial.readings | failed
    return {name: value_of(value) for name, value in facts.items()}


def _settings(trial: Trial, history: History) -> list[object]:
    values = ((trial.setting[name], kind.when) for name, kind in history.variables.items())
    return ["" if value is None and when else value for value, when in values]


def _id_cell(run: int, answer: Trial | None) -> TableCell:
    return TableCell(str(run), "answer" * (answer is not None and run == answer.id), run)


def _objective_cells(trial: Trial, names: Sequence[str]) -> list[TableCell]:
    values = zip(names, np.atleast_1d(trial.fun), strict=True)
    return [cell(trial.readings.get(name, value), "strong") for name, value in values]


def _output_cell(trial: Trial, name: str) -> TableCell:
    outside = trial.margins.get(name, math.nan) < 0
    return cell(trial.readings.get(name, trial.outputs.get(name, "")), "outside" * outside)
