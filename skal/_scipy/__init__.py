"""skal as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from sklearn.base import clone

from skal import AugLagOptimizer
from skal._internal.optimizers import PROBLEM_PARAMETERS
from skal._scipy.problem import (
    FreeVariables,
    JointFunction,
    as_known_constraints,
    split_constraints,
)
from skal._utils.types import Point

__all__ = ["auglag"]

_ALIASES = {
    "maxfev": "max_evals",
    "maxiter": "max_evals",
    "disp": "verbose",
    "seed": "random_state",
}
_VALID, _NONE_VALID, _STOPPED = 0, 1, 99  # 99 is what SciPy's own methods give after StopIteration.


def auglag(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float = 1e-4,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise an expensive function. Pass this as `method` to `scipy.optimize.minimize`.

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args) -> float``. It and each constraint function are called once
        a point. NaN, infinity or None from any of them is a failed run.
    x0 : array-like of shape (n,)
        The first point to evaluate. It is clipped to the bounds, and skipped if it breaks a linear
        constraint.
    args : tuple, default=()
        More arguments for `fun`.
    bounds : sequence of pairs or scipy.optimize.Bounds
        Required, and finite. Equal bounds hold a variable fixed.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, default=()
        A dict of type ``"ineq"`` means ``fun(x) >= 0``. Linear constraints hold at every point
        that is evaluated; the others are modelled.
    callback : callable, optional
        Called after each evaluation with the best point so far, as ``callback(xk)`` or
        ``callback(intermediate_result)``. It may raise StopIteration.
    tol : float, default=1e-4
        How far a nonlinear equality may be off. Inequalities must hold exactly.
    jac, hess, hessp : optional
        Not used: giving one raises a warning.
    **options
        Parameters of `AugLagOptimizer`, such as `max_evals`, `random_state`, `noisy` and `n_jobs`.
        SciPy's `maxfev` and `maxiter` mean `max_evals`, `disp` means `verbose`, and `seed` means
        `random_state`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        The fields of ``AugLagOptimizer.result_``, and ``nit`` (equal to ``nfev``), ``status`` (0
        for a valid point, 1 for none, 99 if the callback stopped the search) and ``optimizer``.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> import skal
    >>> result = minimize(
    ...     lambda x: x[0] + x[1], [1, 1], method=skal.auglag, bounds=[(0, 2), (0, 2)],
    ...     constraints={"type": "ineq", "fun": lambda x: x[0] * x[1] - 0.25},
    ...     options={"max_evals": 30, "random_state": 0},
    ... )
    >>> result.success, round(result.fun, 2)
    (True, 1.0)
    """
    if any(derivative is not None for derivative in (jac, hess, hessp)):
        warnings.warn("skal.auglag does not use jac, hess or hessp.", RuntimeWarning, stacklevel=3)
    if not 0 < tol < np.inf:
        raise ValueError(f"tol must be a positive number; got {tol!r}.")
    variables = FreeVariables(x0, bounds)
    linear, nonlinear = split_constraints(constraints, variables)
    optimizer = AugLagOptimizer(
        variables.bounds, known_constraints=as_known_constraints(linear, variables) or None
    )
    optimizer.set_params(**_parameters(options))
    adapter = _CallbackAdapter(callback, variables)
    function = JointFunction(fun, args, nonlinear, variables)

    is_start_feasible = all(constraint.holds(variables.start) for constraint in linear)
    first_points = _probe_constraint_sizes(
        function, optimizer, [variables.point(variables.start)] if is_start_feasible else []
    )
    optimizer.set_params(constraints=function.limits(tol) or None)
    optimizer.fit(function, first_points or None, callback=adapter)

    result = _result(optimizer, variables)
    if adapter.stopped:
        result.update(success=False, status=_STOPPED, message="`callback` raised `StopIteration`.")
    return result


def _parameters(options: dict[str, Any]) -> dict[str, Any]:
    """The optimizer's parameters for SciPy's `options`."""
    option_by_parameter: dict[str, str] = {}
    for option in options:
        name = _ALIASES.get(option, option)
        if name in PROBLEM_PARAMETERS:
            raise ValueError(
                f"options cannot set {option!r}: minimize's arguments state the problem."
            )
        if name in option_by_parameter:
            raise ValueError(
                f"options has both {option_by_parameter[name]!r} and {option!r}; give one."
            )
        option_by_parameter[name] = option
    return {name: options[option] for name, option in option_by_parameter.items()}


def _probe_constraint_sizes(
    function: JointFunction, optimizer: AugLagOptimizer, points: list[Point]
) -> list[Point]:
    """Try `points`, then others, until each constraint function has shown how many values it has.

    SciPy's constraints do not say, and the limits cannot be stated without it. Returns the points
    for `fit` to start with; `function` caches their values.
    """
    design = clone(optimizer).set_params(storage=None)
    extra = design.ask()  # This also has the options checked, before anything costly is run.
    for point in points:
        function.probe(point)
    while not function.knows_sizes and len(points) < optimizer.max_evals:
        function.probe(extra)
        points, extra = [*points, extra], design.ask()
    return points


def _result(optimizer: AugLagOptimizer, variables: FreeVariables) -> OptimizeResult:
    result = OptimizeResult(optimizer.result_)
    result.update(
        x=variables.start.copy() if result.x is None else variables.expand(result.x),
        nit=result.nfev,
        status=_VALID if result.success else _NONE_VALID,
        optimizer=optimizer,
    )
    return result


class _CallbackAdapter:
    """Calls a SciPy callback in its own style, which `minimize` leaves to a custom method."""

    def __init__(self, callback: Callable[..., Any] | None, variables: FreeVariables) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable or None; got {callback!r}.")
        self._callback = callback
        self._variables = variables
        self.stopped = False

    def __call__(self, optimizer: AugLagOptimizer) -> bool:
        if self._callback is None:
            return False
        result = _result(optimizer, self._variables)
        try:
            if _takes_result(self._callback):
                self._callback(intermediate_result=result)
            else:
                self._callback(result.x)
        except StopIteration:
            self.stopped = True
        return self.stopped


def _takes_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # Some built-in functions have no signature.
        return False
