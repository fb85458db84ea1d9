"""The top of the report: the answer, the advice, the limits and what matters."""

from __future__ import annotations

from collections import Counter
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from skal import Categorical, Integer, Real
from skal._internal.wording import chance, describe, estimate, number, words
from skal.plots._style import run_status
from skal.report._html import banner, cell, grid, key, listing, table

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    from skal import Explanation, History, Trial

_MOST_CHOICES, _MOST_OUTPUTS = 12, 12


def counts(history: History) -> str:
    """The goal, and how many runs there are of each kind."""
    statuses = Counter(map(run_status, history))
    statuses.update(pending=len(history.pending), withdrawn=len(history.withdrawn))
    kinds = ("valid", "invalid", "partial", "failed", "excluded", "pending", "withdrawn")
    goals = zip(history.objective_names, np.atleast_1d(history.maximize), strict=True)
    parts = [
        *(f"{'Maximise' if up else 'Minimise'} <b>{escape(name)}</b>" for name, up in goals),
        f"{len(history):,} run{'s' * (len(history) != 1)}",
        *(f"{statuses[kind]:,} {kind}" for kind in kinds if statuses[kind]),
    ]
    return f'<p class="counts">{" · ".join(parts)}</p>'


def headline(
    history: History, trial: Trial | None, result: OptimizeResult, explanation: Explanation
) -> str:
    """The answer beside the advice."""
    advice = banner(f"Advice: {words.advice(explanation)}", explanation.reason, kind="advice")
    return grid([_answer(history, trial, result, explanation), advice], "lead")


def _answer(
    history: History, trial: Trial | None, result: OptimizeResult, explanation: Explanation
) -> str:
    if trial is None:
        return banner("No valid run yet")
    read = words.results(describe(trial, trial.fun, None, history.objective_names))
    if history.noisy and np.isnan(result.probability):
        return banner("Too few results to allow for noise", f"Run {trial.id} read best.")
    if explanation.answer is None and history.noisy:
        odds = f"Run {trial.id} is the likeliest, with a chance of {chance(result.probability)}."
        return banner("No run is very likely valid yet", odds)
    if explanation.answer is None:
        return banner("No valid run yet", f"The nearest is run {trial.id}, with {read}.")
    rank = "as the balanced run of the front" if explanation.front else "best"
    role = "balanced run of the front" if explanation.front else "best valid run"
    remarks = [f"Run {trial.id} is the {role}."]
    if history.noisy:
        odds = f", and put its chance of being valid at {chance(result.probability)}"
        remarks = [f"The models rate run {trial.id} {rank}{odds * bool(history.limits)}."]
        if any(explanation.answer["std"].values()):
            remarks[0] += f" Above is their estimate; the noisy reading was {read}."
    remarks.append(words.noisy_violations(trial.margins))
    if explanation.runner_up:
        remarks.append(words.runner_up(explanation.runner_up))
    return banner(words.results(explanation.answer), *remarks, kind="good")


def answer_tables(history: History, trial: Trial, result: OptimizeResult) -> str:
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
            cell(_range_text(variable), "text faint"),
        ]
        for name, variable in history.variables.items()
    ]
    tables = [table(["Variable", "Setting", "Range"], settings, text=(0, 2))]
    if history.limits:
        tables.append(_margins(history, trial, result))
    return grid(tables)


def _margins(history: History, trial: Trial, result: OptimizeResult) -> str:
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
        rows.append([cell(limit.text, "text"), measured, *modelled, room])
    return table(
        ["Constraint", "Measured", *["Modelled"] * history.noisy, "Margin"], rows, text=(0,)
    )


def _range_text(variable: Real | Integer | Categorical) -> str:
    if isinstance(variable, Categorical):
        n = len(variable.choices)
        return ", ".join(map(str, variable.choices)) if n <= _MOST_CHOICES else f"{n:,} choices"
    whole = isinstance(variable, Integer) and variable.step == 1
    steps = f", in steps of {number(variable.step, 12)}" if variable.step and not whole else ""
    ends = f"{number(variable.low, 12)} to {number(variable.high, 12)}"
    return f"{ends}{', whole' * whole}{steps}{', log scale' * variable.log}"


def limits(explanation: Explanation, statement: dict[str, Any]) -> str:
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
    return listing(entries)


def what_matters(explanation: Explanation) -> str:
    """A card for each output, with a bar for each variable."""
    names = list(explanation.importance)
    legend = "A share is the part of an output's variation that involves the variable."
    if len(names) > _MOST_OUTPUTS:
        legend += f" These are the first {_MOST_OUTPUTS} of {len(names)} outputs."
    cards = grid(_card(explanation, name) for name in names[:_MOST_OUTPUTS])
    return key(legend) + cards if any(explanation.importance.values()) else cards


def _card(explanation: Explanation, name: str) -> str:
    rows = "".join(
        f"<b>{escape(who)}</b><em>{escape(share)}</em>"
        f'<div class="bar"><div style="width: {share if share[0].isdigit() else 0}"></div></div>'
        f"<span>{escape(way)}</span>"
        for who, share, way in words.ranking(explanation, name)
    )
    caption = f"<b>{escape(name)}</b> {escape(_sentence(words.model_quality(explanation, name)))}"
    return f'<figure><figcaption>{caption}</figcaption><div class="shares">{rows}</div></figure>'


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
