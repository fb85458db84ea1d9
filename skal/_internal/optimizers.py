"""Accessors for an optimizer's private state: its problem, predictions and recommended run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from skal._estimator.result import checks_of, choose, choose_under_noise
from skal._problem import PROBLEM_PARAMETERS, Problem

if TYPE_CHECKING:
    from skal._campaign import Recorder
    from skal._estimator.optimizer import AugLagOptimizer
    from skal._explanation.answer import Answer
    from skal._explanation.cross_validation import CrossValidation
    from skal._utils.types import Plain

__all__ = [
    "PROBLEM_PARAMETERS",
    "CrossValidation",
    "Problem",
    "add_pending",
    "cross_validations",
    "forecasts",
    "noisy_answer",
    "problem_of",
]


def problem_of(recorder: Recorder) -> Problem:
    """Return the problem, which can say whether a setting meets the known constraints."""
    return recorder._campaign().problem


def forecasts(optimizer: AugLagOptimizer, settings: Sequence[Plain]) -> list[Plain]:
    """Return what `Trial.expected` would be for each setting."""
    return optimizer._expect(settings)


def cross_validations(optimizer: AugLagOptimizer) -> dict[str, CrossValidation]:
    """Return the leave-one-out predictions of each output."""
    return optimizer._planner().cached(checks_of)


def noisy_answer(recorder: Recorder, optimizer: Callable[[], AugLagOptimizer]) -> Answer:
    """Return the recommended run under noise. Only a non-default model needs the `optimizer`."""
    campaign = recorder._campaign()
    if campaign.parameters["model"] in (None, "gp"):
        return choose_under_noise(campaign)
    return optimizer()._planner().cached(choose)


def add_pending(recorder: Recorder, setting: Plain, reason: str, expected: Plain) -> int:
    """Add a run that the user has chosen, if it is one that could be suggested. Return its id."""
    campaign = recorder._campaign()
    campaign.problem.region(setting)
    with campaign.asking() as ask:
        [run] = ask.add([setting], [{"why": reason, "expected": expected}], ask.snapshot().state)
    return run.id
