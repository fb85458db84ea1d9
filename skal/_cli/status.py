"""``skal status``: a summary as plain data, and the same in words."""

import json
import math
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from skal import Categorical, History, Trial, read_history
from skal._cli.study import open_optimizer
from skal._utils.types import Plain
from skal.sheets._receipt import name_runs

_MOST_LISTED = 20


def status(arguments: Namespace) -> None:
    """Print where a campaign stands."""
    history = read_history(arguments.study)
    summary = summarise(history, arguments.study)
    if arguments.json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        print("\n".join(in_words(summary, history)))


def summarise(history: History, study: Path) -> Plain:
    """Gather the answer, the counts and the open runs."""
    best, probability = history.best, None
    if history.noisy and history:
        # The luckiest reading is no answer. Only here does the status wait for the models.
        result = open_optimizer(study).result_
        best = next((run for run in history if result.success and run.id == result.id), None)
        probability = _finite(result.get("probability"))
    by_status = {
        status: [run for run in history if run.status == status]
        for status in ("complete", "partial", "failed")
    }
    return {
        "objective": history.objective_name,
        "maximize": history.maximize,
        "best": {**_describe(best), "probability": probability} if best else None,
        "counts": {
            "told": len(history),
            "valid": sum(run.valid for run in history),
            **{status: len(runs) for status, runs in by_status.items()},
            "pending": len(history.pending),
            "withdrawn": len(history.withdrawn),
        },
        "pending": [{"id": run.id, "setting": run.setting} for run in history.pending],
        "partial": [_describe(run) for run in by_status["partial"]],
        "failed": [_describe(run) for run in by_status["failed"]],
    }


def _describe(run: Trial) -> Plain:
    return {
        "id": run.id,
        "setting": run.setting,
        "objective": _finite(run.fun),
        "outputs": {name: _finite(value) for name, value in run.outputs.items()},
        "margins": {name: _finite(value) for name, value in run.margins.items()},
        "note": run.note,
    }


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def in_words(summary: Plain, history: History) -> Iterator[str]:
    """Put a summary into lines for a person."""
    counts = summary["counts"]
    kinds = ("valid", "failed", "partial")
    details = ", ".join(f"{counts[kind]} {kind}" for kind in kinds if counts[kind])
    details = f" ({details})" if details else ""
    yield f"Runs: {counts['told']} told{details}, {counts['pending']} pending."
    if summary["best"]:
        yield from _answer(summary["best"], history)
    elif history:
        yield from _no_answer(history)
    for run in summary["partial"][:_MOST_LISTED]:
        lacking = [name for name in history.output_names if name not in run["outputs"]]
        yield f"Run {run['id']} still needs {', '.join(lacking)}."
    for run in summary["pending"][:_MOST_LISTED]:
        yield f"Run {run['id']} is pending: {assignments(run['setting'])}"
        if outside := _outside_bounds(run["setting"], history):
            yield f"  Now outside the bounds: {', '.join(outside)}. Consider withdrawing it."
    if more := [*summary["partial"][_MOST_LISTED:], *summary["pending"][_MOST_LISTED:]]:
        yield f"Also open: {name_runs(run['id'] for run in more)}."
    if summary["failed"] and (last := summary["failed"][-1])["note"]:
        yield f"The last failure was run {last['id']}: {printable(last['note'])}"


def _outside_bounds(setting: Plain, history: History) -> list[str]:
    def allows(variable: Any, value: Any) -> bool:
        if isinstance(variable, Categorical):
            return value in variable.choices
        return bool(variable.low <= value <= variable.high)

    return [name for name, kind in history.variables.items() if not allows(kind, setting[name])]


def _answer(best: Plain, history: History) -> Iterator[str]:
    yield f"Best valid run: {best['id']}, with {history.objective_name} = {best['objective']:.10g}"
    # Every digit: a rounded setting may be just outside the limits.
    yield from (f"  {name} = {_in_full(value)}" for name, value in best["setting"].items())
    if history.limits:
        yield "Limits:"
    for limit in history.limits:
        value, margin = best["outputs"][limit.name], best["margins"][limit.name]
        yield f"  {limit.text}: measured {value:.10g}, margin {margin:.3g}"
    if best["probability"] is not None:
        yield f"Allowing for noise, the chance that it is truly valid is {best['probability']:.0%}."


def _no_answer(history: History) -> Iterator[str]:
    if history.best:
        yield "Some runs read as valid, but allowing for noise none is very likely to be."
        return
    yield "No run is valid yet."
    for limit in history.limits:
        measured = [run for run in history if math.isfinite(run.margins[limit.name])]
        if measured:
            met = sum(run.margins[limit.name] >= 0 for run in measured)
            nearest = max(measured, key=lambda run: run.margins[limit.name])
            yield (
                f"  {limit.text}: met by {met} of {len(measured)}; "
                f"at best {nearest.outputs[limit.name]:.10g}, in run {nearest.id}"
            )


def _in_full(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def assignments(values: Mapping[str, Any]) -> str:
    """Show values by name on one line, to six digits."""
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def printable(text: str) -> str:
    """Keep a note on one line, and from steering the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
