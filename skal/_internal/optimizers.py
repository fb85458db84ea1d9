"""Accessors for an optimizer's private state: its problem, predictions and recommended run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from skal._estimator.result import (
    cross_validations_of,
    predictor_of,
    runs_and_default_predictor,
    runs_and_predictor,
    sensitivity_of,
)
from skal._problem import PROBLEM_PARAMETERS, Limit, Problem

if TYPE_CHECKING:
    from skal._campaign import Recorder
    from skal._estimator.optimizer import AugLagOptimizer
    from skal._explanation.answer import Answer
    from skal._explanation.cross_validation import CrossValidation
    from skal._utils.types import Floats, Plain

__all__ = [
    "PROBLEM_PARAMETERS",
    "CrossValidation",
    "Limit",
    "Problem",
    "add_pending",
    "cross_validations",
    "effect_band",
    "forecast_bands",
    "forecasts",
    "noisy_findings",
    "problem_of",
]


def problem_of(recorder: Recorder) -> Problem:
    """Return the problem, which can say whether a setting meets the known constraints."""
    return recorder._campaign().problem


def forecasts(optimizer: AugLagOptimizer, settings: Sequence[Plain]) -> list[Plain]:
    """Return what `Trial.expected` would be for each setting."""
    return optimizer._forecasts(settings)


def forecast_bands(optimizer: AugLagOptimizer, settings: Sequence[Plain]) -> dict[str, Floats]:
    """Return by name just the "mean" and "std" of `forecasts`, as an array of shape (2, n)."""
    predictor, problem = optimizer._planner().cached(predictor_of), problem_of(optimizer)
    U, bands = problem.space.encode(settings), {}
    if not set(measured := problem.output_names or ()) <= set(problem.column_names):
        bands = dict(
            zip(measured, np.transpose(predictor.predict_measured(U), (2, 0, 1)), strict=True)
        )
    mean, std = predictor.predict(U)
    columns = np.transpose([mean * problem.signs, std], (2, 0, 1))
    return bands | dict(zip(problem.column_names, columns, strict=True))


def cross_validations(optimizer: AugLagOptimizer) -> dict[str, CrossValidation]:
    """Return the leave-one-out predictions of each output."""
    return optimizer._planner().cached(cross_validations_of)


def effect_band(optimizer: AugLagOptimizer, output: str, variable: str) -> dict[object, float]:
    """Return the standard deviation of a main effect of `Explanation.effects`, by value."""
    planner = optimizer._planner()
    return planner.cached(sensitivity_of).band(
        planner.cached(cross_validations_of)[output].output, variable
    )


def noisy_findings(
    recorder: Recorder, optimizer: Callable[[], AugLagOptimizer]
) -> tuple[Answer, Plain]:
    """Return the answer under noise, and the `suspects`, `noise` and `passes` of an `Explanation`.

    Only a model other than the default needs the `optimizer`.
    """
    from skal._explanation.noise import findings

    campaign = recorder._campaign()
    if campaign.parameters["model"] in (None, "gp"):
        runs, predictor = runs_and_default_predictor(campaign)
    else:
        runs, predictor = optimizer()._planner().cached(runs_and_predictor)
    if predictor is None or not len(runs.complete_in_domain_rows):
        return runs.best_observed(), {}
    answer = runs.best_predicted(predictor)
    return answer, findings(runs, answer, predictor, campaign.problem)


def add_pending(recorder: Recorder, setting: Plain, reason: str, expected: Plain) -> int:
    """Add a run that the user has chosen, if it is one that could be suggested. Return its id."""
    campaign = recorder._campaign()
    campaign.problem.region(setting)
    with campaign.asking() as ask:
        [run] = ask.add([setting], [{"why": reason, "expected": expected}], ask.snapshot().state)
    return run.id
