"""Stored runs: one JSON file each, at ``SOLVER/PROBLEM/SEED.json`` in the results folder."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from skal._utils.types import Floats


@dataclass(frozen=True)
class Trace:
    """One solver's run on one problem. Values are the true ones, free of noise."""

    solver: str
    problem: str
    seed: int
    #: On a screen, each point is the number of its row.
    points: list[list[float]]
    #: At each point a number, or a list if there are several objectives; all minimised.
    objectives: list[Any]
    #: The largest constraint at each point: valid at <= 0, and NaN where the run failed.
    violations: list[float]
    #: The point that the solver named as its result, if it names one.
    answer: list[float] | None
    #: Processor time on one thread, without imports and the problem's own work.
    seconds: float
    versions: dict[str, str]

    def best_so_far(self, allowance: float = 0.0) -> Floats:
        """Return the best valid objective after each evaluation; infinite until there is one."""
        valid = np.array(self.violations) <= allowance
        return np.minimum.accumulate(np.where(valid, self.objectives, np.inf))

    def best(self, n: int | None = None, allowance: float = 0.0) -> float:
        """Return the best valid objective among the first `n` evaluations, or all of them."""
        return float(self.best_so_far(allowance)[:n][-1])


class Results:
    """A folder of records, and of the measurements that are not runs."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)

    def path(self, solver: str, problem: str, seed: int) -> Path:
        """Return where that run's record belongs."""
        return self.folder / solver / problem / f"{seed}.json"

    def add(self, record: Trace) -> None:
        """Store `record`."""
        _write(self.path(record.solver, record.problem, record.seed), asdict(record))

    def runs(self, solver: str, problem: str) -> list[Trace]:
        """Return every stored run of `solver` on `problem`, by seed."""
        paths = (self.folder / solver / problem).glob("*.json")
        return sorted((_read_record(path) for path in paths), key=lambda record: record.seed)

    def has(self, solver: str, problem: str) -> bool:
        """Tell whether any run of `solver` on `problem` is stored."""
        return any((self.folder / solver / problem).glob("*.json"))

    def store_measurement(self, name: str, measurement: dict[str, Any]) -> None:
        """Store a measurement of skal beside its runs, so that they are discarded together."""
        _write(self._measurement_path(name), measurement)

    def measurement(self, name: str) -> dict[str, Any]:
        """Return a stored measurement, empty if there is none."""
        path = self._measurement_path(name)
        return dict(json.loads(path.read_text())) if path.exists() else {}

    def _measurement_path(self, name: str) -> Path:
        return self.folder / "skal" / f"{name}.json"


def _write(path: Path, content: dict[str, Any]) -> None:
    """Write atomically, so that a file's presence means that its run is done."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_suffix(f".{os.getpid()}.part")
    temporary.write_text(json.dumps(content))
    temporary.replace(path)


def _read_record(path: Path) -> Trace:
    try:
        return Trace(**json.loads(path.read_text()))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a record of a run. Delete it to run it again.") from error
