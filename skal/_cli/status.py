"""``skal status``: a summary as plain data, and the same in words."""

import gc
import json
import math
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skal import Categorical, History, Trial
from skal._internal.optimizers import Limit, noisy_findings
from skal._internal.running import jobs
from skal._internal.studies import Recorder, open_optimizer, open_recorder
from skal._internal.wording import (
    active_bounds,
    as_told,
    caveats,
    chance,
    describe_front,
    estimate,
    number,
    value_of,
    words,
)
from skal._utils.listing import name_runs
from skal._utils.types import Plain

_MOST_LISTED = 20


def status(arguments: Namespace) -> None:
    """Print where a campaign stands."""
    with _no_garbage_collection():
        recorder = open_recorder(arguments.study)
        summary = summarise(recorder, arguments.study)
    if arguments.json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        print("\n".join(in_words(summary, recorder.history_)))


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Modules and runs live until the exit, and sweeping them takes a sixth of a noisy status."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def summarise(recorder: Recorder, study: Path) -> Plain:
    """Gather the answer, the counts and the open runs."""
    history = recorder.history_
    names, counted = history.objective_names, [run for run in history if not run.excluded]
    by_status = {
        status: [run for run in counted if run.status == status]
        for status in ("complete", "partial", "failed")
    }
    # The luckiest reading is no answer. Only under noise does the status wait for the models.
    found = _as_modelled(recorder, study) if history.noisy and history else _as_read(history)
    return {
        "objective": names if len(names) > 1 else names[0],
        "maximize": history.maximize,
        "best": None,
        **_if_any(**found),
        "counts": {
            "told": len(history),
            "valid": sum(run.valid for run in history),
            **{status: len(runs) for status, runs in by_status.items()},
            **_if_any(excluded=len(history) - len(counted)),
            "pending": len(history.pending),
            "withdrawn": len(history.withdrawn),
        },
        "pending": [{"id": run.id, "setting": run.setting} for run in history.pending],
        **_if_any(jobs=jobs(recorder)),
        "partial": [_describe(run) for run in by_status["partial"]],
        "failed": [_describe(run) for run in by_status["failed"]],
    }


def _as_read(history: History) -> Plain:
    if (best := history.best) is None:
        return {}
    names = history.objective_names
    front = [(run, run.fun, None) for run in history.front] if len(names) > 1 else []
    return {"best": _describe(best) | {"probability": None}, "front": describe_front(front, names)}


def _as_modelled(recorder: Recorder, study: Path) -> Plain:
    history = recorder.history_
    answer, found = noisy_findings(recorder, lambda: open_optimizer(study))
    if (best := answer.best) is None or best.std is None:
        return found
    names = history.objective_names
    columns = [*names, *(limit.name for limit in history.limits)]
    described = _describe(best.trial) | {
        "probability": _finite(best.probability),
        "estimates": dict(zip(columns, map(_finite, [*best.fun, *best.constr]), strict=True)),
        "std": dict(zip(columns, map(_finite, best.std), strict=True)),
    }
    return found | {
        "best" if answer.success else "likeliest": described,
        "runner_up": answer.runner_up,
        "front": describe_front([(run.trial, run.fun, run.std) for run in answer.front], names),
    }


def _describe(run: Trial) -> Plain:
    return {
        "id": run.id,
        "setting": run.setting,
        "objective": [*map(_finite, run.fun)] if isinstance(run.fun, tuple) else _finite(run.fun),
        "outputs": {name: _finite(value) for name, value in run.outputs.items()},
        **_if_any(readings=run.readings),
        "margins": {name: _finite(value) for name, value in run.margins.items()},
        "note": run.note,
    }


def _if_any(**facts: Any) -> Plain:
    """Keep the facts that apply, so that a plain campaign has a plain summary."""
    return {key: fact for key, fact in facts.items() if fact}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def in_words(summary: Plain, history: History) -> Iterator[str]:
    """Put a summary into lines for a person."""
    counts = summary["counts"]
    kinds = ("valid", "failed", "partial", "excluded")
    details = ", ".join(f"{counts[kind]} {kind}" for kind in kinds if counts.get(kind))
    details = f" ({details})" if details else ""
    yield f"Runs: {counts['told']} told{details}, {counts['pending']} pending."
    if summary["best"]:
        yield from _answer(summary["best"], summary.get("passes", {}), history)
        yield from _on_the_answer(summary, history)
    elif history:
        yield from _no_answer(summary.get("likeliest"), history)
    if "runner_up" in summary:
        yield words.runner_up(summary["runner_up"])
    yield from caveats.suspects(summary.get("suspects", ()))  # Readings taken for outliers.
    yield from map(printable, caveats.noise(summary.get("noise", {})))
    if "front" in summary:
        yield from words.front(summary["front"], summary["best"]["id"])
    for run in summary["partial"][:_MOST_LISTED]:
        lacking = [name for name in history.output_names if name not in run["outputs"]]
        yield f"Run {run['id']} still needs {', '.join(lacking)}."
    for run in summary["pending"][:_MOST_LISTED]:
        yield f"Run {run['id']} is pending: {assignments(active_values(run['setting'], history))}"
        if outside := _outside_bounds(run["setting"], history):
            yield f"  Now outside the bounds: {', '.join(outside)}. Consider withdrawing it."
    if more := [*summary["partial"][_MOST_LISTED:], *summary["pending"][_MOST_LISTED:]]:
        yield f"Also open: {name_runs(run['id'] for run in more)}."
    yield from map(_job, summary.get("jobs", ()))
    if summary["failed"] and (last := summary["failed"][-1])["note"]:
        yield f"The last failure was run {last['id']}: {printable(last['note'])}"


def _job(job: Plain) -> str:
    name = f"job {job['job']}" if job["job"] else "a job"
    return f"Run {job['run']} is {name}: {job['state']}, in {job['folder']}"


def _outside_bounds(setting: Plain, history: History) -> list[str]:
    def allows(variable: Any, value: Any) -> bool:
        if isinstance(variable, Categorical):
            return value in variable.choices
        return bool(variable.low <= value <= variable.high)

    active = active_values(setting, history)
    return [name for name, value in active.items() if not allows(history.variables[name], value)]


def _answer(best: Plain, passes: Plain, history: History) -> Iterator[str]:
    names = history.objective_names
    values = best["objective"] if len(names) > 1 else [best["objective"]]
    results = [
        words.passing(name, passes[name]) if name in passes else _objective(best, name, value)
        for name, value in zip(names, values, strict=True)
    ]
    # The balanced run of a front is its Chebyshev compromise.
    kind = "Balanced run of the front" if len(names) > 1 else "Best valid run"
    yield f"{kind}: {best['id']}, with {', '.join(results)}"
    # Every digit: a rounded setting may be just outside the limits.
    setting = active_values(best["setting"], history)
    yield from (f"  {name} = {_in_full(value)}" for name, value in setting.items())
    if history.limits:
        yield "Limits:"
    for limit in history.limits:
        yield f"  {limit.text}: {', '.join(_limit(best, limit, passes))}"
    if best["probability"] is not None and history.limits:
        odds = chance(best["probability"])
        yield f"Allowing for noise, the chance that it is truly valid is {odds}."
        yield from filter(None, [words.noisy_violations(best["margins"])])


def _limit(best: Plain, limit: Limit, passes: Plain) -> Iterator[str]:
    if read := _reading(best, limit.name, best["outputs"].get(limit.name)):
        yield f"measured {read}"
    if limit.name in passes:
        yield f"its chance of passing is {chance(passes[limit.name])}"
        return
    margin = best["margins"][limit.name]
    if "estimates" in best:
        value = best["estimates"][limit.name]
        yield f"by the models {estimate(value, best['std'][limit.name])}"
        margin = min(value - limit.lower, limit.upper - value)
    yield f"margin {number(margin, 3)}"


def _on_the_answer(summary: Plain, history: History) -> Iterator[str]:
    best = summary["best"]
    yield from caveats.scatter(best.get("std", {}), summary.get("noise", {}))
    run = next(run for run in history if run.id == best["id"])
    yield from caveats.on_bounds(run.setting, active_bounds(run, history))


def _objective(best: Plain, name: str, value: float) -> str:
    read = _reading(best, name, value)
    if not (std := best.get("std", {}).get(name)):
        return f"{name} = {read}"
    return f"{name} = {estimate(best['estimates'][name], std)} by the models (it read {read})"


def _reading(run: Plain, name: str, value: float | None) -> str:
    """Give a reading as it was told. A formula of outputs may have none."""
    if text := run.get("readings", {}).get(name):
        return as_told(text)
    return "" if value is None else number(value, 10)


def _no_answer(likeliest: Plain | None, history: History) -> Iterator[str]:
    if history.best:
        yield "Some runs read as valid, but allowing for noise none is very likely to be."
        if likeliest:
            yield f"The likeliest is run {likeliest['id']}, at {chance(likeliest['probability'])}."
        return
    yield "No run is valid yet."
    counted = [run for run in history if not run.excluded]
    for limit in history.limits:
        if measured := [run for run in counted if math.isfinite(run.margins[limit.name])]:
            met = sum(run.margins[limit.name] >= 0 for run in measured)
            nearest = _describe(max(measured, key=lambda run: run.margins[limit.name]))
            read = _reading(nearest, limit.name, nearest["outputs"].get(limit.name))
            read = read or f"a margin of {number(nearest['margins'][limit.name], 3)}"
            yield (
                f"  {limit.text}: met by {met} of {len(measured)}; "
                f"at best {read}, in run {nearest['id']}"
            )


def _in_full(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def active_values(setting: Plain, history: History) -> Plain:
    """Leave the inactive variables out of a setting."""
    return {n: v for n, v in setting.items() if v is not None or not history.variables[n].when}


def assignments(values: Mapping[str, Any]) -> str:
    """Show values by name on one line, to six digits."""
    return ", ".join(f"{name} = {value_of(value)}" for name, value in values.items())


def printable(text: str) -> str:
    """Keep a note on one line, and from steering the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
