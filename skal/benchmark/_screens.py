"""Laboratory screens: published tables of results, as tabular benchmarks."""

import csv
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from skal._utils.types import Floats

Setting = dict[str, str | float]

BATCH = 5
#: A *hit* is a run of one of the `N_BEST` best valid settings.
N_BEST = 5


@dataclass(frozen=True)
class Task:
    """An optimisation problem on one table."""

    table: str
    #: Each objective's column, with 1 if it is minimised and -1 if it is maximised.
    senses: dict[str, int]
    #: A column, "<=" or ">=", and a number.
    limit: tuple[str, str, float] | None = None
    #: The variables whose choices have descriptors, each in ``TABLE-VARIABLE.csv``.
    described: tuple[str, ...] = ()
    #: Whether a run reads one of a setting's replicates at random, in place of their mean.
    replicated: bool = False
    #: The variables that are fixed during the campaign, with their values.
    held: Setting = field(default_factory=dict)
    #: How many random runs at other values of the held variables are given at the start.
    n_earlier: int = 0
    budget: int = 50

    @property
    def outputs(self) -> list[str]:
        """The columns that a solver is told."""
        return [*self.senses, *(self.limit[:1] if self.limit else ())]

    @property
    def ends_at_first_hit(self) -> bool:
        """Whether a campaign is judged by its first hit, and so ends there."""
        return len(self.senses) == 1 and not self.replicated


_VARIABLES = {
    "arylation": ("base", "ligand", "solvent", "concentration", "temperature"),
    "suzuki": ("ligand", "base", "solvent", "ligand_equivalent"),
    "barrel": ("n", "theta", "r", "t"),
    "p3ht": tuple(f"{part} content (%)" for part in ("P3HT", "D1", "D2", "D6", "D8")),
    "amidation": ("base_name", "solvent_name", "activator_name", "nucleophile_id"),
    "deoxyfluorination": ("base_name", "fluoride_name", "substrate_name"),
    "ni_borylation": ("electrophile_id", "ligand_name", "solvent_name"),
}
_YIELD = {"yield": -1}

TASKS = {
    "arylation": Task("arylation", _YIELD),
    "arylation-cost": Task("arylation", _YIELD, ("cost", "<=", 0.04)),
    "suzuki": Task("suzuki", {"conversion": -1}, ("selectivity", ">=", 80)),
    "barrel": Task("barrel", {"toughness": -1}),
    "arylation-descriptors": Task("arylation", _YIELD, described=("base", "ligand", "solvent")),
    "barrel-replicates": Task("barrel", {"toughness": -1}, replicated=True),
    "p3ht": Task("p3ht", {"Conductivity (measured) (S/cm)": -1}, replicated=True),
    **{name: Task(name, _YIELD) for name in ("amidation", "deoxyfluorination", "ni_borylation")},
    "arylation-front": Task("arylation", {"yield": -1, "cost": 1}),
    **{
        f"arylation-{degrees}{suffix}": Task(
            "arylation", _YIELD, held={"temperature": degrees}, n_earlier=n_earlier, budget=100
        )
        for degrees in (90, 105, 120)
        for suffix, n_earlier in (("", 0), ("-transfer", 40))
    },
}


@dataclass(frozen=True)
class ScreenTable:
    """A task with its table: the distinct settings, and the replicates read at each."""

    task: Task
    settings: list[Setting]
    readings: list[Floats]  # Each (replicates, outputs).
    descriptors: dict[str, dict[str, list[float]]]

    @cached_property
    def choices(self) -> dict[str, list[str | float]]:
        """The values that each variable takes, in order."""
        return {name: sorted({row[name] for row in self.settings}) for name in self.settings[0]}

    @cached_property
    def allowed(self) -> list[int]:
        """The rows that have the task's fixed values."""
        held = self.task.held.items()
        return [row for row, setting in enumerate(self.settings) if held <= setting.items()]

    @cached_property
    def means(self) -> Floats:
        """The true outputs, a row for each setting."""
        return np.array([replicates.mean(axis=0) for replicates in self.readings])

    @cached_property
    def objectives(self) -> Floats:
        """The true objectives in the minimised sign, a row for each setting."""
        return self.means[:, : len(self.task.senses)] * list(self.task.senses.values())

    @cached_property
    def violations(self) -> Floats:
        """How far each setting is over the limit."""
        if self.task.limit is None:
            return np.zeros(len(self.settings))
        _, relation, number = self.task.limit
        return (self.means[:, -1] - number) * (1 if relation == "<=" else -1)

    @cached_property
    def hit_threshold(self) -> float:
        """The objective of the `N_BEST`-th best valid setting, which a hit must reach."""
        valid = [row for row in self.allowed if self.violations[row] <= 0]
        return float(np.sort(self.objectives[valid, 0])[:N_BEST][-1])


@cache
def load_screen(name: str, folder: Path | None) -> ScreenTable:
    """Read the table of the task `name` from `folder`."""
    if folder is None:
        raise ValueError(f"{name} is a screen: name the folder of its table with --tables FOLDER.")
    task, variables = TASKS[name], _VARIABLES[TASKS[name].table]
    columns = _read_columns(folder / f"{task.table}.csv", [*variables, *task.outputs])
    outputs = np.array([columns[output] for output in task.outputs], dtype=float).T
    replicates = defaultdict(list)
    for *values, reading in zip(*(columns[each] for each in variables), outputs, strict=True):
        replicates[tuple(values)].append(reading)
    return ScreenTable(
        task,
        [dict(zip(variables, values, strict=True)) for values in replicates],
        [np.array(readings) for readings in replicates.values()],
        {each: _descriptors(folder / f"{task.table}-{each}.csv", each) for each in task.described},
    )


def _descriptors(path: Path, variable: str) -> dict[str, list[float]]:
    columns = _read_columns(path, [variable])
    choices = map(str, columns.pop(variable))
    return dict(zip(choices, np.array([*columns.values()], dtype=float).T.tolist(), strict=True))


def _read_columns(path: Path, needed: list[str]) -> dict[str, list[str] | list[float]]:
    """Return a file's columns, as numbers where they hold nothing else."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file, restval="")
        header, rows = reader.fieldnames or [], list(reader)
    if not rows or not set(needed) <= set(header):
        raise ValueError(f"{path} must have rows under the columns {', '.join(needed)}.")
    return {name: _as_floats_if_numeric([row[name] for row in rows]) for name in header}


def _as_floats_if_numeric(cells: list[str]) -> list[str] | list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        return cells
