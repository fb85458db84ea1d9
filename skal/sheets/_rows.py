"""From runs to the rows of a sheet."""

import math
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from skal._campaign.history import History, Trial
from skal._explanation.numbers import chance, estimate
from skal._study.settings import choices_of
from skal._tables.decoding import tidy
from skal._tables.dialect import Dialect
from skal._tables.numbers import number_text
from skal._utils.types import Plain
from skal.sheets._columns import Layout
from skal.sheets._results import FAILED, Result, is_failure, results_of
from skal.sheets._writing import Figures, Grid, Label, Literal

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")
# For runs that were asked before skal kept their reasons.
_REASONS = {
    "initial": "part of the first design",
    "global": "promising, by the models",
    "local": "a small step from the best run",
    "explore": "in a little known region",
}


def run_sheet(runs: Sequence[Trial], history: History, *, for_people: bool) -> Grid:
    """Lay out runs to be made: room for the results, and for people the reason and the forecast."""
    layout = Layout(history)
    settings = _settings([run.setting for run in runs], history)
    records = [
        setting | _outcome(run, layout) | _forecast(run.expected, layout) | {layout.why: _why(run)}
        for run, setting in zip(runs, settings, strict=True)
    ]
    columns = [layout.id, *layout.variables, *layout.results, layout.notes]
    return _grid(columns + _filled(layout.forecasts if for_people else [], records), records)


def whole_campaign(runs: Sequence[Trial], history: History, front: Container[int]) -> Grid:
    """Lay out all that is known of the runs."""
    layout = Layout(history)
    settings = _settings([run.setting for run in runs], history)
    records = [
        setting | _outcome(run, layout) | _verdict(run, layout, history, run.id in front)
        for run, setting in zip(runs, settings, strict=True)
    ]
    columns = [layout.id, *layout.variables, *layout.computed, *layout.outputs]
    columns += [layout.status, layout.valid, *filter(None, [layout.front])]
    columns += [*_filled([layout.excluded], records), layout.notes, *layout.extras.values()]
    return _grid(columns, records)


def predictions(points: Sequence[Plain], expected: Sequence[Plain], history: History) -> Grid:
    """Lay out settings, and what is expected of each."""
    layout = Layout(history)
    records = [
        setting | _forecast(forecast, layout)
        for setting, forecast in zip(_settings(points, history), expected, strict=True)
    ]
    return _grid(layout.variables + _filled(layout.forecasts, records), records)


def _grid(columns: list[str], records: Iterable[Plain]) -> Grid:
    return [list(columns), *([record.get(name, "") for name in columns] for record in records)]


def _filled(columns: list[str], records: Sequence[Plain]) -> list[str]:
    return [name for name in columns if any(record.get(name, "") != "" for record in records)]


def _settings(settings: Sequence[Plain], history: History) -> list[Plain]:
    choices = choices_of(history.variables, Dialect(), history.retired)
    confusable = {name: kind.confusable() for name, kind in choices.items()}

    def cell(name: str, value: Any) -> Any:
        if not isinstance(value, str):
            return _plain(value)
        return Literal(value) if value in confusable[name] else Label(value)

    return [{name: cell(name, value) for name, value in setting.items()} for setting in settings]


def _plain(value: Any) -> Any:
    return str(value) if value is None or isinstance(value, bool) else value


def _why(run: Trial) -> str:
    return run.reason or _REASONS.get(run.step or "", "")


def _outcome(run: Trial, layout: Layout) -> Plain:
    results = {name: _result(result) for name, result in results_of(run).items()}
    return {layout.id: run.id, **results, layout.notes: tidy(run.note)}


def _result(result: Result) -> Any:
    if isinstance(result, str):
        text = _NUMBER.sub(lambda number: number_text(float(number[0]), "."), result)
        return Figures(text.replace("+-", "±"))
    return FAILED if is_failure(result) else result


def _verdict(run: Trial, layout: Layout, history: History, is_on_front: bool) -> Plain:
    objectives = zip(history.objective_names, np.atleast_1d(run.fun).tolist(), strict=True)
    is_judged = run.status in ("complete", "failed")
    return {
        **{name: v for name, v in objectives if name in layout.computed and math.isfinite(v)},
        layout.status: run.status,
        layout.valid: ("yes" if run.valid else "no") if is_judged else "",
        layout.excluded: "yes" * run.excluded,
        **({layout.front: "yes" * is_on_front} if layout.front else {}),
        **{layout.extras[key]: _plain(value) for key, value in run.extras.items()},
    }


def _forecast(expected: Mapping[str, Any] | None, layout: Layout) -> Plain:
    if expected is None:
        return {}
    estimates = {
        column: _estimate(expected["mean"][name], expected["std"][name])
        for name, column in layout.predicted.items()
        if math.isfinite(expected["mean"].get(name, math.nan))
    }
    return estimates | {layout.chance: chance(expected["probability"])}


def _estimate(mean: float, std: float) -> Figures:
    """With a true minus sign, a spreadsheet sees no formula, and no apostrophe is needed."""
    return Figures(re.sub("^-(?=.*±)", "−", estimate(mean, std)))
