"""``skal predict``: what a recipe is expected to give."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from skal import Categorical, History
from skal._internal.optimizers import Problem, forecasts, problem_of
from skal._internal.studies import open_optimizer, read_sheet_options
from skal._internal.tables import read_assignments, read_settings, runs_by_id, without_hints
from skal._internal.wording import about, chance, estimate
from skal._tables.writing import check_writable
from skal._utils.listing import briefly, name_many
from skal._utils.types import Plain
from skal._utils.warnings import warn
from skal.sheets._layout import predictions, write_sheet


def predict(arguments: Namespace) -> None:
    """Print what the models expect of one setting, or write it for each row of a sheet."""
    if output := arguments.output:
        check_writable(output)
        if output.exists():
            raise FileExistsError(f"{output} already exists. Delete it, or choose another name")
    optimizer = open_optimizer(arguments.study)
    history, words = optimizer.history_, arguments.recipe
    is_sheet = len(words) == 1 and not arguments.like and ("=" not in words[0])
    points = _rows(Path(words[0]), history, arguments) if is_sheet else [_one(history, arguments)]
    if all(run.excluded or run.status == "failed" for run in history):
        raise ValueError("there are no results yet to predict from")
    if outside := _outside_bounds(points, history):
        warn(f"Outside the bounds: {briefly(outside)}. Predictions there are guesses.")
    _warn_of_known_constraints(points, problem_of(optimizer), is_sheet)
    expected = forecasts(optimizer, points)
    if is_sheet or output:
        rows = predictions(points, expected, history)
        write_sheet(rows, output or sys.stdout, history, arguments.decimal)
    else:
        print("\n".join(_in_words(expected[0], history)))
    if output:
        print(f"Wrote {output}.")


def _rows(path: Path, history: History, arguments: Namespace) -> list[Plain]:
    options = read_sheet_options(arguments.study)
    try:
        return read_settings(path, history.variables, options)
    except ValueError as error:
        raise ValueError(f"{path}: {without_hints(error)}") from None


def _one(history: History, arguments: Namespace) -> Plain:
    runs, space = runs_by_id(history), Problem(history.variables).space
    if arguments.like and arguments.like not in runs:
        raise ValueError(f"this campaign has no run {arguments.like}")
    setting = runs[arguments.like].setting if arguments.like else {}
    setting = setting | read_assignments(arguments.recipe, history.variables, arguments.decimal)
    missing = [n for n, kind in history.variables.items() if n not in setting and not kind.when]
    if not missing:
        setting = space.read_active(setting.get)
        missing = space.lacking(setting)
    if missing:
        raise ValueError(
            f"give NAME=VALUE for {briefly(missing)}, or take the rest from a run with --like ID"
        )
    for name, retired in history.retired.items():
        if setting[name] in retired:
            raise ValueError(
                f"run {arguments.like} has {name} = {setting[name]}, which is no longer a choice. "
                f"Give {name}=VALUE"
            )
    return setting


def _outside_bounds(points: list[Plain], history: History) -> list[str]:
    return [
        name
        for name, kind in history.variables.items()
        if not isinstance(kind, Categorical)
        and any(not kind.low <= p[name] <= kind.high for p in points if p[name] is not None)
    ]


def _warn_of_known_constraints(points: list[Plain], problem: Problem, is_sheet: bool) -> None:
    """Say why a chance of being valid is nil: changing one part of a mixture breaks its sum."""
    for label, places in problem.broken_known(points):
        which = name_many("Setting", (places + 1).tolist()) if is_sheet else "This setting"
        warn(
            f"{which} break{'s' * (len(places) == 1)} {label}. Such a run cannot be valid, and its "
            "prediction is a guess. Change other variables too, so as to keep the constraint."
        )


def _in_words(expected: Plain, history: History) -> Iterator[str]:
    of_reading, passes = expected.get("reading_std", {}), expected.get("passes", {})
    yield f"Predicted, with one standard deviation{' of the true mean' * bool(of_reading)}:"
    limits = {limit.name: f"   (limit: {limit.text})" for limit in history.limits}
    for name, mean in expected["mean"].items():
        said = f"{name} = {estimate(mean, expected['std'][name])}"
        if name in passes:
            said = f"{name}: the chance of passing is {chance(passes[name])}"
        elif of_reading.get(name):
            said += f"; one reading ± {about(of_reading[name])}"
        yield f"  {said}{limits.get(name, '')}"
    yield f"Chance of being valid: {chance(expected['probability'])}"
