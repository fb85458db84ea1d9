"""The top of the report: the answer, the advice, the limits and what matters."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skal import Categorical, Integer, Real
from skal._internal.optimizers import problem_of
from skal._internal.wording import chance, describe, estimate, number, words
from skal.plots._style import find_answer, run_status
from skal.report import _tables
from skal.report._parts import Banner, TextTable, VariableRanking, cell

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    from skal import AugLagOptimizer, Explanation, History, Trial

_MOST_CHOICES, _MOST_OUTPUTS = 12, 12


class Findings(NamedTuple):
    """The `run` that ``result_`` names, and all that is said of it and of the models."""

    run: Trial | None
    answer: Banner
    advice: Banner
    answer_tables: list[TextTable]
    front: TextTable
    legend: str
    rankings: list[VariableRanking]
    limits: list[tuple[str, str]]


def counts(history: History) -> tuple[list[tuple[str, str]], list[str]]:
    """Give each goal's verb and name, and how many runs there are of each kind."""
    statuses = Counter(map(run_status, history))
    statuses.update(pending=len(history.pending), withdrawn=len(history.withdrawn))
    kinds = ("valid", "invalid", "partial", "failed", "excluded", "pending", "withdrawn")
    goals = zip(history.objective_names, np.atleast_1d(history.maximize), strict=True)
    return [("Maximise" if up else "Minimise", name) for name, up in goals], [
        f"{len(history):,} run{'s' * (len(history) != 1)}",
        *(f"{statuses[kind]:,} {kind}" for kind in kinds if statuses[kind]),
    ]


def findings(optimizer: AugLagOptimizer) -> Findings:
    """Gather the findings of a campaign that has results."""
    history, result, explanation = optimizer.history_, optimizer.result_, optimizer.explain()
    run = find_answer(optimizer, history)
    return Findings(
        run=run,
        answer=_answer(history, run, result, explanation),
        advice=Banner(
            f"Advice: {words.advice(explanation)}",
            [explanation.reason, *words.on_the_readings(explanation)],
            "advice",
        ),
        answer_tables=_answer_tables(history, run, result, explanation.passes) if run else [],
        front=_tables.front(history, explanation, run),
        legend=_legend(explanation),
        rankings=[
            _ranking(explanation, name) for name in [*explanation.importance][:_MOST_OUTPUTS]
        ],
        limits=_limits(explanation, problem_of(optimizer).describe()),
    )


def _answer(
    history: History, trial: Trial | None, result: OptimizeResult, explanation: Explanation
) -> Banner:
    if trial is None:
        return Banner("No valid run yet")
    read = words.results(describe(trial, trial.fun, None, history.objective_names))
    if history.noisy and np.isnan(result.probability):
        return Banner("Too few results to allow for noise", [f"Run {trial.id} read best."])
    if explanation.answer is None and history.noisy:
        odds = f"Run {trial.id} is the likeliest, with a chance of {chance(result.probability)}."
        return Banner("No run is very likely valid yet", [odds])
    if explanation.answer is None:
        return Banner("No valid run yet", [f"The nearest is run {trial.id}, with {read}."])
    rank = "as the balanced run of the front" if explanation.front else "best"
    role = "balanced run of the front" if explanation.front else "best valid run"
    remarks = [f"Run {trial.id} is the {role}."]
    if history.noisy:
        odds = f", and put its chance of being valid at {chance(result.probability)}"
        remarks = [f"The models rate run {trial.id} {rank}{odds * bool(history.limits)}."]
        if any(explanation.answer["std"].values()):
            remarks[0] += f" Above is their estimate of its mean; it read {read}."
    remarks += words.on_the_answer(explanation)
    if explanation.runner_up:
        remarks.append(words.runner_up(explanation.runner_up))
    return Banner(words.headline(explanation), remarks, "good")


def _answer_tables(
    history: History, trial: Trial, result: OptimizeResult, passes: dict[str, float]
) -> list[TextTable]:
    """The run that `result` names: its settings with every digit, and its margins."""
    settings = [
        [
            cell(name, "text"),
            cell(
                str(trial.setting[name]).removesuffix(".0")
                if isinstance(variable, Real)
                else trial.setting[name],
                "strong",
            ),
            cell(
                range_text(variable) + f", when {variable.when}" * bool(variable.when), "text faint"
            ),
        ]
        for name, variable in history.variables.items()
        if trial.setting[name] is not None or not variable.when
    ]
    tables = [TextTable(["Variable", "Setting", "Range"], settings, text=(0, 2))]
    if history.limits:
        tables.append(_margins(history, trial, result, passes))
    return tables


def _margins(
    history: History, trial: Trial, result: OptimizeResult, passes: dict[str, float]
) -> TextTable:
    """With noise the models' values decide, and a reading may be outside its limit by chance."""
    rows = []
    for k, (limit, value) in enumerate(zip(history.limits, result.constr, strict=True)):
        margin, modelled = trial.margins[limit.name], []
        read = trial.readings.get(
            limit.name, trial.outputs.get(limit.name, "") if history.noisy else value
        )
        measured = cell(read, "outside" * (margin < 0))
        if history.noisy:
            margin = min(value - limit.lower, limit.upper - value)
            modelled = [cell(estimate(value, result.constr_std[k]))]
        text = "unproven" if np.isnan(margin) else number(margin, 3, signed=True)
        room = cell(text, "valid" if margin >= 0 else "outside")
        if limit.name in passes:
            modelled, room = [cell(f"passes {chance(passes[limit.name])}")], cell("")
        rows.append([cell(limit.text, "text"), measured, *modelled, room])
    return TextTable(
        ["Constraint", "Measured", *["Modelled"] * history.noisy, "Margin"], rows, text=(0,)
    )


def range_text(variable: Real | Integer | Categorical) -> str:
    """Say which values a variable may take."""
    if isinstance(variable, Categorical):
        n = len(variable.choices)
        return ", ".join(map(str, variable.choices)) if n <= _MOST_CHOICES else f"{n:,} choices"
    whole = isinstance(variable, Integer) and variable.step == 1
    steps = f", in steps of {number(variable.step, 12)}" if variable.step and not whole else ""
    ends = f"{number(variable.low, 12)} to {number(variable.high, 12)}"
    return f"{ends}{', whole' * whole}{steps}{', log scale' * variable.log}"


def _limits(explanation: Explanation, statement: dict[str, Any]) -> list[tuple[str, str]]:
    """What each limit costs, and the rules that every suggestion keeps."""
    entries = [
        (one["text"], _sentence(words.shadow_price(n, one)))
        for n, one in explanation.limits.items()
    ]
    for rule in statement["known_constraints"]:
        text = rule if isinstance(rule, str) else f"{rule['callable']}(x) <= 0"
        entries.append((text, "A known constraint: every suggestion keeps it."))
    if "candidates" in statement:
        entries.append(("candidates", "Every suggestion is a row of the table."))
    return entries


def _legend(explanation: Explanation) -> str:
    if not any(explanation.importance.values()):
        return ""
    legend = "A share is the part of an output's variation that involves the variable."
    if (n_outputs := len(explanation.importance)) > _MOST_OUTPUTS:
        legend += f" These are the first {_MOST_OUTPUTS} of {n_outputs} outputs."
    return legend


def _ranking(explanation: Explanation, name: str) -> VariableRanking:
    quality = _sentence(words.model_quality(explanation, name))
    return VariableRanking(name, quality, list(words.ranking(explanation, name)))


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
