"""Fitting a study's models, and working out once what every page shows of them."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from skal._internal.formulas import mixtures_of
from skal._internal.optimizers import forecast_bands, forecasts, problem_of
from skal._internal.studies import open_optimizer
from skal._utils.types import Floats, Plain
from skal._web.charts import Chart, effect_curves, front_charts, progress_charts
from skal._web.ternary import Ternary, ternary_plots
from skal.report._findings import Findings, findings
from skal.report._parts import TextTable
from skal.report._tables import best_runs

if TYPE_CHECKING:
    from skal import AugLagOptimizer, Explanation, History
    from skal._web.tasks import BackgroundTask

_MOST_COLUMNS = 6


@dataclass
class FittedStudy:
    """The models of a campaign as it was after `n_results` events. They follow no later change."""

    optimizer: AugLagOptimizer
    n_results: int
    explanation: Explanation
    findings: Findings
    best_runs: TextTable
    can_forecast: bool
    effects: dict[str, dict[str, str]]
    progress: list[Chart]
    fronts: list[Chart]
    ternaries: list[Ternary] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def forecast(self, settings: Sequence[Plain]) -> list[Plain]:
        """Return what `Trial.expected` would be for each setting."""
        with self._lock:
            return forecasts(self.optimizer, settings)

    def bands(self, settings: Sequence[Plain]) -> dict[str, Floats]:
        """Return each output's means and standard deviations alone, which is much quicker."""
        with self._lock:
            return forecast_bands(self.optimizer, settings)


def in_memory(path: Path) -> AugLagOptimizer:
    """Return an optimizer with a copy of a study's runs. Nothing done to it is stored."""
    optimizer = open_optimizer(path)
    len(optimizer.history_)  # Only runs that it has read are carried over.
    return optimizer.set_params(storage=None)


def fit_study(path: Path, n_results: int, task: BackgroundTask[FittedStudy]) -> FittedStudy:
    """Do all the slow work for the pages of findings."""
    optimizer = in_memory(path)
    history = optimizer.history_
    usable = [run for run in history if not run.excluded and run.status != "failed"]
    can_forecast = bool(usable) and _forecasts_work(optimizer, usable[0].setting)
    task.stage = "Working out what matters"
    found = findings(optimizer)
    said = optimizer.explain()
    starred = found.run if optimizer.result_.success else None
    answer = starred.id if starred else None
    fitted = FittedStudy(
        optimizer=optimizer,
        n_results=n_results,
        explanation=said,
        findings=found,
        best_runs=_narrowed(best_runs(history, starred), history),
        can_forecast=can_forecast,
        effects={name: effect_curves(effects) for name, effects in said.effects.items()},
        progress=progress_charts(history, answer, {one["id"] for one in said.suspects}),
        fronts=front_charts(history, said.front, answer),
    )
    if can_forecast and found.run:
        task.stage = "Drawing"
        mixtures = mixtures_of(problem_of(optimizer))
        fitted.ternaries = ternary_plots(history, mixtures, found.run, answer, fitted.forecast)
    return fitted


def _narrowed(table: TextTable, history: History) -> TextTable:
    """Keep the ids and the results, and the settings too if all of that fits beside a chart."""
    names = [*history.objective_names, *history.output_names]
    names += history.variables if len({*names, *history.variables}) <= _MOST_COLUMNS else ()
    kept = [i for i, name in enumerate(table.header) if i == 0 or (i > 1 and name in names)]
    return TextTable(
        [table.header[i] for i in kept], [[row[i] for i in kept] for row in table.rows]
    )


def _forecasts_work(optimizer: AugLagOptimizer, like: Plain) -> bool:
    """Make a first forecast, which fits what later ones reuse."""
    from sklearn.exceptions import NotFittedError

    history = optimizer.history_
    on_offer = {name: history.variables[name].choices[0] for name in history.retired}  # type: ignore[union-attr]
    try:
        return bool(forecasts(optimizer, [like | on_offer])[0]["mean"])
    except NotFittedError:
        return False
