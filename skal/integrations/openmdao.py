"""A driver for OpenMDAO."""

import inspect
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from skal import AugLagOptimizer, Integer, Real
from skal._utils.imports import require
from skal._utils.warnings import warn
from skal.integrations._common import ask_if_possible, problem_arguments

_om = require("openmdao.api", "openmdao")
_core = require("openmdao.core.driver", "openmdao")

__all__ = ["Driver"]

#: The optimizer's parameters that the model decides. There is one model, so one run at a time.
_RESERVED_PARAMETERS = ("bounds", "objective", "maximize", "constraints", "outputs", "n_jobs")
_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(AugLagOptimizer).parameters.items()
    if name not in _RESERVED_PARAMETERS
}
#: OpenMDAO treats a bound of this magnitude as infinite.
_UNBOUNDED = 1e30


class Driver(_core.Driver):  # type: ignore[misc, name-defined]
    """Optimises an OpenMDAO model without derivatives, and leaves it at the best point.

    The model's present values are tried first, unless `known_constraints` rule them out. An
    ``AnalysisError`` is a failed run. After `max_evals` runs the model is run once more at the best
    point, unless that was the last. If it no longer gives the same results there, that is no
    success.

    Parameters
    ----------
    **options
        These may also be set in ``driver.options``. `tol` (default 1e-4) is how far an equality
        may be off, once scaled. The others are parameters of `skal.AugLagOptimizer`, like
        `max_evals`, `random_state` or `storage`.

    Attributes
    ----------
    optimizer : skal.AugLagOptimizer or None
        After a run, its history and result, with unscaled values. An element of an array has a
        name like ``z[0]``, by its flat index in the whole array.

    Examples
    --------
    >>> import openmdao.api as om
    >>> problem = om.Problem(driver=Driver(max_evals=12, random_state=0), reports=False)
    >>> _ = problem.model.add_subsystem("bowl", om.ExecComp("f = (x - 3)**2"), promotes=["*"])
    >>> problem.model.add_design_var("x", lower=0, upper=10)
    >>> problem.model.add_objective("f")
    >>> problem.setup().run_driver().success
    True
    >>> problem.get_val("x").round(1)
    array([3.])
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.optimizer: AugLagOptimizer | None = None
        self._failure = ""
        for feature in ("optimization", "multiple_objectives"):
            self.supports[feature] = True
        for kind in ("inequality", "equality", "two_sided", "linear"):
            self.supports[f"{kind}_constraints"] = True
        self.supports["distributed_design_vars"] = False

    def _declare_options(self) -> None:
        self.options.declare("tol", 1e-4, desc="How far a scaled equality constraint may be off.")
        for name, default in _DEFAULTS.items():
            self.options.declare(name, default, desc="As in skal.AugLagOptimizer.")

    def _get_name(self) -> str:
        return "skal"

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        metadata: dict[str, Any] = super()._get_recorder_metadata(case_name)
        return metadata | {"success": int(not self._failure), "msg": self._failure}

    def run(self) -> bool:
        """Optimise. As OpenMDAO expects, return True on failure: if no run was valid."""
        self.result.reset()
        self.optimizer = optimizer = self._make_optimizer()
        self._last_point: Mapping[str, float] | None = None
        optimizer.fit(self._evaluate, self._first_points(optimizer), catch=_om.AnalysisError)
        answer = optimizer.result_
        if answer.x is None or answer.x == self._last_point:
            return not answer.success
        if mismatch := self._rerun_at(answer.x, optimizer):
            warn(
                f"At the best point the model {mismatch}. If the model has changed, start a new "
                "storage file; if its results scatter, set noisy=True."
            )
        return bool(mismatch) or not answer.success

    def _rerun_at(self, x: Mapping[str, float], optimizer: AugLagOptimizer) -> str:
        """Run the model at an earlier run's point, and say how it now contradicts that run."""
        try:
            now = self._evaluate(x)
        except _om.AnalysisError as error:
            return f"now fails: {error}"
        if optimizer.noisy or (run := optimizer.history_.best) is None:
            return ""
        tol = self.options["tol"]
        for response in (*self._objective_elements(), *self._constraint_elements()):
            name = self._output_name(response.name)
            before = run.outputs.get(name, now[name])
            if not math.isclose(now[name], before, rel_tol=tol, abs_tol=tol / abs(response.scaler)):
                return f"now gives {name} = {now[name]:.6g}, where it gave {before:.6g}"
        return ""

    def _objective_elements(self) -> Iterator["_Element"]:
        return _elements(self._objs, self.get_objective_values())

    def _constraint_elements(self) -> Iterator["_Element"]:
        return _elements(self._cons, self.get_constraint_values())

    def _make_optimizer(self) -> AugLagOptimizer:
        if not self._objs:
            raise ValueError("The model has no objective. Declare one with add_objective.")
        if not 0 < (tol := self.options["tol"]) < math.inf:
            raise ValueError(f"tol must be a positive number; got {tol!r}.")
        variables = _elements(self._designvars, self.get_design_var_values())
        bounds = {v.name: _variable(v) for v in variables if v.lower != v.upper}
        maximize = {self._output_name(f.name): f.scaler < 0 for f in self._objective_elements()}
        ranges = {self._output_name(c.name): _range(c, tol) for c in self._constraint_elements()}
        params = {name: self.options[name] for name in _DEFAULTS}
        return AugLagOptimizer(bounds, **problem_arguments(maximize, ranges), **params)

    def _first_points(self, optimizer: AugLagOptimizer) -> list[dict[str, float]] | None:
        """Return the model's present values, clipped, unless known constraints rule them out."""
        start = _values_by_element(
            self._designvars, self.get_design_var_values(driver_scaling=False)
        )
        first = {name: min(max(start[name], v.low), v.high) for name, v in optimizer.bounds.items()}
        is_allowed = ask_if_possible(clone(optimizer).set_params(storage=None), first) is not None
        return [first] if is_allowed else None

    def _output_name(self, name: str) -> str:
        """Return a response's name, with a suffix if a design variable has the same one."""
        is_taken = name in self._designvars or name.rpartition("[")[0] in self._designvars
        return f"{name} (response)" if is_taken else name

    def _evaluate(self, x: Mapping[str, float]) -> dict[str, float]:
        self._last_point = x
        for name, present in self.get_design_var_values().items():
            elements = _elements(self._designvars, {name: present})
            self._set_design_var(name, np.array([x.get(e.name, e.lower) for e in elements]))
        _, outputs, _ = self._problem().model.get_nonlinear_vectors()
        initial_guess = outputs.asarray(copy=True)
        try:
            with _core.RecordingDebugging(self._get_name(), self.iter_count, self):
                self.iter_count += 1
                return self._solve()
        finally:
            if self._failure:  # The next run's solvers must not start from a diverged state.
                outputs.set_val(initial_guess)

    def _solve(self) -> dict[str, float]:
        """Run the model and return its responses. Note for the recorders whether it failed."""
        try:
            self._run_solve_nonlinear()
        except BaseException as error:
            self._failure = f"{type(error).__name__}: {error}"
            raise
        responses = _values_by_element(self._objs, self.get_objective_values(driver_scaling=False))
        responses |= _values_by_element(
            self._cons, self.get_constraint_values(driver_scaling=False)
        )
        is_finite = all(map(math.isfinite, responses.values()))
        self._failure = "" if is_finite else "A response is not finite."
        return {self._output_name(name): value for name, value in responses.items()}


class _Element(NamedTuple):
    """One number of a design variable or a response. The bounds are unscaled."""

    name: str
    lower: float
    upper: float
    equals: float
    scaler: float
    is_discrete: bool


def _elements(metas: Mapping[str, Any], values: Mapping[str, Any]) -> Iterator[_Element]:
    """Split arrays into scalars. `values` give the sizes, which `metas` may lack."""
    defaults = {"lower": -math.inf, "upper": math.inf, "equals": math.nan, "total_scaler": 1.0}
    for name, value in values.items():
        meta, size = metas[name], np.size(value)
        if not meta["discrete"] and size != meta["size"]:
            # The model reads the indices as NumPy does, and the driver's vectors as flat ones.
            raise ValueError(
                f"The indices of {name!r} pick {meta['size']} elements of the array, but OpenMDAO "
                f"gives a driver {size}. Use flat_indices=True, or index every axis, as in "
                "om.slicer[1, :]."
            )
        names = _element_names(name, size, meta)
        given = (
            default if meta.get(key) is None else meta[key] for key, default in defaults.items()
        )
        columns = (np.broadcast_to(np.ravel(column), size).tolist() for column in given)
        for element, lower, upper, equals, scaler in zip(names, *columns, strict=True):
            lower = -math.inf if lower <= -_UNBOUNDED else lower
            upper = math.inf if upper >= _UNBOUNDED else upper
            yield _Element(element, lower, upper, equals, scaler, meta["discrete"])


def _element_names(name: str, size: int, meta: Mapping[str, Any]) -> list[str]:
    if (indices := meta.get("indices")) is not None:
        return [f"{name}[{index}]" for index in indices.shaped_array().tolist()]
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]


def _values_by_element(metas: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, float]:
    return {
        element: value
        for name, array in arrays.items()
        for element, value in zip(
            _element_names(name, np.size(array), metas[name]), np.ravel(array).tolist(), strict=True
        )
    }


def _variable(element: _Element) -> Real | Integer:
    if math.isinf(element.upper - element.lower):
        raise ValueError(f"The design variable {element.name!r} needs a lower and an upper bound.")
    if element.is_discrete:
        return Integer(math.ceil(element.lower), math.floor(element.upper))
    return Real(element.lower, element.upper)


def _range(element: _Element, tol: float) -> tuple[float, float]:
    if math.isnan(element.equals) and element.lower != element.upper:
        return element.lower, element.upper
    centre = element.lower if math.isnan(element.equals) else element.equals
    return centre - tol / abs(element.scaler), centre + tol / abs(element.scaler)
