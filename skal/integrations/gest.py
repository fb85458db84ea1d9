"""A generator of the gest-api standard, for Xopt and libEnsemble."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real as Number
from typing import Any

import numpy as np

from skal import AugLagOptimizer, Categorical, Integer, Real, SpaceExhaustedError
from skal._utils.imports import require
from skal.integrations._common import NEW_RUN, ask_runs, censor_infinite, problem_arguments

_api = require("gest_api", "gest")
_vocs = require("gest_api.vocs", "gest")

__all__ = ["Generator"]


class Generator(_api.Generator):  # type: ignore[misc, name-defined]
    """Suggests points for a gest-api host, such as Xopt or libEnsemble.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        The problem. Variables are continuous, whole (by their `dtype`) or discrete. There are one
        to four objectives, each to minimise or to maximise.
    **params
        Further parameters of `skal.AugLagOptimizer`, like `random_state`, `noisy` or `storage`.

    Attributes
    ----------
    vocs : gest_api.vocs.VOCS
    optimizer : skal.AugLagOptimizer
        Holds the runs, and the answer in ``result_``. A point's ``"_id"`` is its run's id there.

    Examples
    --------
    >>> from gest_api.vocs import VOCS
    >>> generator = Generator(VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"}))
    >>> [point] = generator.suggest(1)
    >>> generator.ingest([point | {"f": 2.5}])
    >>> generator.optimizer.result_.fun
    2.5
    """

    returns_id = True

    def __init__(self, vocs: Any, **params: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self._constants = {name: constant.value for name, constant in vocs.constants.items()}
        self._constants |= (fixed := _single_valued(vocs))
        bounds = {name: _variable(v) for name, v in vocs.variables.items() if name not in fixed}
        maximize = {
            name: isinstance(objective, _vocs.MaximizeObjective)
            for name, objective in vocs.objectives.items()
        }
        ranges = {name: _range(constraint) for name, constraint in vocs.constraints.items()}
        self.optimizer = AugLagOptimizer(bounds, **problem_arguments(maximize, ranges), **params)
        self._outputs = self.optimizer.history_.output_names  # This checks the problem too.

    def _validate_vocs(self, vocs: Any) -> None:
        if not vocs.objectives:
            raise ValueError("skal needs an objective to minimise or to maximise.")
        for name, objective in vocs.objectives.items():
            if not isinstance(objective, _vocs.MinimizeObjective | _vocs.MaximizeObjective):
                raise ValueError(f"The objective {name!r} must be MINIMIZE or MAXIMIZE.")
        for name, variable in vocs.variables.items():
            if isinstance(variable, _vocs.ContextualVariable):
                raise ValueError(f"The variable {name!r} is contextual, but skal must set each.")
        for name, field in {**vocs.variables, **vocs.objectives, **vocs.constraints}.items():
            if np.dtype(field.dtype).shape:
                raise ValueError(f"{name!r} is an array. Give each element a name of its own.")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return `num_points` points, or one, each with the constants and an ``"_id"``.

        Raises
        ------
        ValueError
            If a finite space has fewer points left.
        """
        wanted = 1 if num_points is None else num_points
        try:
            runs = ask_runs(self.optimizer, wanted) if wanted else []
        except SpaceExhaustedError as error:
            raise ValueError(str(error)) from error
        if len(runs) < wanted:
            for run in runs:
                self.optimizer.withdraw(run.id)
            raise ValueError(f"Only {len(runs)} of the {wanted} points are left to try.")
        return [{**run.setting, **self._constants, "_id": run.id} for run in runs]

    def ingest(self, results: Iterable[Mapping[str, Any]]) -> None:
        """Record evaluated points: all of them, or none if one is wrong.

        A point with no ``"_id"`` is earlier data. One with no outputs, or with None or NaN for
        one, is a failed run.

        Raises
        ------
        ValueError
            If an ``"_id"`` is not known, a discrete variable has none of its values, or earlier
            data were made with another value of a constant.
        """
        if not (rows := list(results)):
            return
        pending = {run.id: run.setting for run in self.optimizer.history_.pending}
        ids = [_run_id(row.get("_id")) for row in rows]
        for row, run in zip(rows, ids, strict=True):
            self._check_fixed(row, is_suggested=run is not None)
        self.optimizer.tell_many(
            [self._setting(row, pending.get(run, {})) for row, run in zip(rows, ids, strict=True)],
            [self._results(row) or None for row in rows],
            asked=[NEW_RUN if run is None else run for run in ids],
        )

    def _setting(self, row: Mapping[str, Any], suggested: Mapping[str, Any]) -> dict[str, Any]:
        """Undo the host's rounding to a narrow float, which may have crossed a bound."""
        setting = {}
        for name, variable in self.optimizer.bounds.items():
            if name in row:
                exact = [suggested[name]] if name in suggested else []
                exact += getattr(variable, "choices", None) or (variable.low, variable.high)
                dtype = self.vocs.variables[name].dtype
                setting[name] = next((v for v in exact if _is_same(row[name], v, dtype)), row[name])
        return setting

    def _results(self, row: Mapping[str, Any]) -> dict[str, Any]:
        results = {name: row[name] for name in self._outputs if name in row}
        for name in results.keys() - self.vocs.objectives.keys():
            results[name] = censor_infinite(results[name], *_range(self.vocs.constraints[name]))
        return results

    def _check_fixed(self, row: Mapping[str, Any], *, is_suggested: bool) -> None:
        """Check constants and one-valued variables, which the optimizer never sees."""
        # A host may hand back the constants of a suggested point in a type of its own.
        fixed = _single_valued(self.vocs) if is_suggested else self._constants
        fields = {**self.vocs.constants, **self.vocs.variables}
        for name, value in fixed.items():
            if name in row and not _is_same(row[name], value, fields[name].dtype):
                raise ValueError(f"{name!r} can only be {value!r}; got {row[name]!r}.")


def _is_same(given: Any, exact: Any, declared: Any) -> bool:
    """Whether `given` is `exact`, perhaps rounded to its own float type or to the declared one."""
    if isinstance(given, Number) and isinstance(exact, Number):
        for dtype in (np.asarray(given).dtype, np.dtype(declared)):
            if dtype.kind == "f" and float(given) == float(dtype.type(exact)):
                return True
    return np.array_equal(given, exact)


def _single_valued(vocs: Any) -> dict[str, Any]:
    """Return the discrete variables that have only one value, with that value."""
    values = {name: list(getattr(v, "values", ())) for name, v in vocs.variables.items()}
    return {name: choices[0] for name, choices in values.items() if len(choices) == 1}


def _variable(variable: Any) -> Real | Integer | Categorical:
    if isinstance(variable, _vocs.DiscreteVariable):
        # A set's order changes from one process to the next, and the suggestions would with it.
        are_numbers = all(isinstance(value, Number) for value in variable.values)
        return Categorical(sorted(variable.values, key=float if are_numbers else str))
    low, high = variable.domain
    if np.issubdtype(np.dtype(variable.dtype), np.integer):
        return Integer(math.ceil(low), math.floor(high))
    return Real(low, high)


def _range(constraint: Any) -> tuple[float, float]:
    """Return the range of valid values. In gest-api a one-sided limit is strict."""
    if isinstance(constraint, _vocs.LessThanConstraint):
        return -math.inf, math.nextafter(constraint.value, -math.inf)
    if isinstance(constraint, _vocs.GreaterThanConstraint):
        return math.nextafter(constraint.value, math.inf), math.inf
    low, high = constraint.range
    return low, high


def _run_id(given: Any) -> Any:
    """Recover a run's id from a DataFrame, where it may be a float, or NaN if it is missing."""
    if isinstance(given, float) and math.isnan(given):
        return None
    return int(given) if isinstance(given, float) and given.is_integer() else given
