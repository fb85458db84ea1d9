"""From runs to the rows of a sheet."""

import math
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from skal import Categorical, History, Trial
from skal._internal.tables import FAILED, Headings, Result, choice_readers, is_failure, results_of
from skal._internal.wording import chance, estimate
from skal._tables.cells import Percentage
from skal._tables.decoding import clean_text
from skal._tables.numbers import number_text
from skal._tables.writing import ChoiceText, NumericText, ProtectedText, Rows, Target, write
from skal._utils.types import Plain

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")
# For runs that were asked before skal kept their reasons.
_REASONS = {
    "initial": "part of the first design",
    "global": "promising, by the models",
    "local": "a small step from the best run",
    "explore": "in a little known region",
}


def run_sheet(runs: Sequence[Trial], history: History, *, for_people: bool) -> Rows:
    """Lay out runs to be made: room for the results, and for people the reason and the forecast."""
    headings = Headings(history)
    settings = _settings([run.setting for run in runs], history)
    records = [
        setting
        | _result_cells(run, headings)
        | _forecast(run.expected, headings)
        | {headings.why: _why(run)}
        for run, setting in zip(runs, settings, strict=True)
    ]
    columns = [
        headings.id,
        *headings.variables,
        *headings.results,
        *filter(None, [headings.block]),
        headings.notes,
    ]
    return _rows(columns + _filled(headings.forecasts if for_people else [], records), records)


def whole_campaign(runs: Sequence[Trial], history: History, front: Container[int]) -> Rows:
    """Lay out all that is known of the runs."""
    headings = Headings(history)
    settings = _settings([run.setting for run in runs], history)
    records = [
        setting | _result_cells(run, headings) | _status(run, headings, history, run.id in front)
        for run, setting in zip(runs, settings, strict=True)
    ]
    columns = [headings.id, *headings.variables, *headings.computed, *headings.outputs]
    columns += [headings.status, headings.valid, *filter(None, [headings.front])]
    columns += [*_filled([headings.excluded], records), headings.notes, *headings.extras.values()]
    return _rows(columns, records)


def predictions(points: Sequence[Plain], expected: Sequence[Plain], history: History) -> Rows:
    """Lay out settings, and the predictions at each."""
    headings = Headings(history)
    records = [
        setting | _forecast(forecast, headings)
        for setting, forecast in zip(_settings(points, history), expected, strict=True)
    ]
    return _rows(headings.variables + _filled(headings.forecasts, records), records)


def write_sheet(rows: Rows, file: Target, history: History, decimal: str) -> None:
    """Write rows that were laid out here, with a drop-down for each categorical variable."""
    choices = {
        name: [ChoiceText(c) if isinstance(c, str) else _plain(c) for c in variable.choices]
        for name, variable in history.variables.items()
        if isinstance(variable, Categorical)
    }
    write(rows, file, decimal, choices)


def _rows(columns: list[str], records: Iterable[Plain]) -> Rows:
    return [list(columns), *([record.get(name, "") for name in columns] for record in records)]


def _filled(columns: list[str], records: Sequence[Plain]) -> list[str]:
    return [name for name in columns if any(record.get(name, "") != "" for record in records)]


def _settings(settings: Sequence[Plain], history: History) -> list[Plain]:
    choices = choice_readers(history.variables, history.retired)
    confusable = {name: kind.confusable() for name, kind in choices.items()}

    def cell(name: str, value: Any) -> Any:
        if value is None and history.variables[name].when:
            return ""
        if not isinstance(value, str):
            return _plain(value)
        return ProtectedText(value) if value in confusable[name] else ChoiceText(value)

    return [{name: cell(name, value) for name, value in setting.items()} for setting in settings]


def _plain(value: Any) -> Any:
    return str(value) if value is None or isinstance(value, bool) else value


def _why(run: Trial) -> str:
    return run.reason or _REASONS.get(run.step or "", "")


def _result_cells(run: Trial, headings: Headings) -> Plain:
    results = {name: _result(result) for name, result in results_of(run).items()}
    extras = {headings.extras[key]: _plain(value) for key, value in run.extras.items()}
    return {headings.id: run.id, **results, headings.notes: clean_text(run.note), **extras}


def _result(result: Result) -> Any:
    if isinstance(result, str):
        text = _NUMBER.sub(lambda number: number_text(float(number[0]), "."), result)
        return NumericText(text.replace("+-", "±"))
    return FAILED if is_failure(result) else result


def _status(run: Trial, headings: Headings, history: History, is_on_front: bool) -> Plain:
    objectives = zip(history.objective_names, np.atleast_1d(run.fun).tolist(), strict=True)
    is_finished = run.status in ("complete", "failed")
    return {
        **{name: v for name, v in objectives if name in headings.computed and math.isfinite(v)},
        headings.status: run.status,
        headings.valid: ("yes" if run.valid else "no") if is_finished else "",
        headings.excluded: "yes" * run.excluded,
        **({headings.front: "yes" * is_on_front} if headings.front else {}),
    }


def _forecast(expected: Mapping[str, Any] | None, headings: Headings) -> Plain:
    """Give the forecast as text, and again as numbers that can be sorted, rounded alike."""
    if expected is None:
        return {}
    probability = expected["probability"]
    cells: Plain = {
        headings.chance: chance(probability),
        headings.chance_number: Percentage(min(math.floor(100 * probability), 99) / 100),
    }
    for name, column in headings.predicted.items():
        if math.isfinite(mean := expected["mean"].get(name, math.nan)):
            text = estimate(mean, std := expected["std"][name])
            # With a true minus sign, a spreadsheet sees no formula, and no apostrophe is needed.
            cells[column] = NumericText(re.sub("^-(?=.*±)", "−", text))
            numbers = text.split("±") + ["0"] * (std == 0)
            cells.update(zip(headings.moments[name], map(float, numbers), strict=False))
    return cells
