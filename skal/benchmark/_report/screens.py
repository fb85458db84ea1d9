"""Solvers side by side on laboratory screens."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from skal._utils.pareto import hypervolume
from skal.benchmark._records import Trace
from skal.benchmark._report.fronts import valid_objectives
from skal.benchmark._report.markdown import Cell, mean_text
from skal.benchmark._screens import BATCH, TASKS, load_screen

_CHECKPOINTS = (20, 30, 50)


def screen_cells(name: str, tables: Path | None) -> dict[str, Cell]:
    """Return what is shown of the task `name`."""
    task = TASKS[name]
    if task.is_a_race:
        measures = {
            "Per cent that hit by 20 / 30 / 50 experiments": _hits,
            "Mean experiments spent, in whole batches": _experiments,
        }
    elif task.replicated:
        measures = {"Mean true value of the answer": _answers}
    else:
        measures = {"Mean share of the table's hypervolume": _shares}
    cells: dict[str, Cell] = {
        title: partial(measure, tables=tables) for title, measure in measures.items()
    }
    return cells | {"Runs": lambda runs: str(len(runs)), "Processor seconds a batch": _seconds}


def _hits(runs: Sequence[Trace], tables: Path | None) -> str:
    hit = [
        [run.best(n) <= load_screen(run.problem, tables).mark for n in _CHECKPOINTS] for run in runs
    ]
    return " / ".join(f"{100 * share:.0f}" for share in np.mean(hit, axis=0))


def _experiments(runs: Sequence[Trace], tables: Path | None) -> str:
    return mean_text([len(run.points) for run in runs], ".1f")


def _answers(runs: Sequence[Trace], tables: Path | None) -> str:
    values = [
        load_screen(run.problem, tables).means[int(run.answer[0]), 0] for run in runs if run.answer
    ]
    return mean_text(values, ".2f")


def _shares(runs: Sequence[Trace], tables: Path | None) -> str:
    """The reference point is the table's worst value of each objective."""
    table = load_screen(runs[0].problem, tables).objectives
    reference = table.max(axis=0)
    whole = hypervolume(table, reference)
    return mean_text([hypervolume(valid_objectives(run), reference) / whole for run in runs], ".1%")


def _seconds(runs: Sequence[Trace]) -> str:
    n_batches = sum(len(run.points) for run in runs) / BATCH
    return f"{sum(run.seconds for run in runs) / n_batches:.3f}"
