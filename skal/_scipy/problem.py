"""Converting SciPy's bounds, constraints and functions to the optimizer's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from skal._utils.types import Floats, Point


class FreeVariables:
    """SciPy's bounds. The optimizer sees only the variables that are free, as x0, x1, …."""

    def __init__(self, x0: Any, bounds: Any) -> None:
        x0 = np.asarray(x0, dtype=float)
        if x0.ndim != 1 or not np.isfinite(x0).all():
            raise ValueError(f"x0 must be a 1-D array of finite numbers; got {x0!r}.")
        lower, upper = _read_bounds(bounds, x0.size)
        self.start: Floats = x0.clip(lower, upper)
        self.free = lower < upper
        self.bounds = {
            f"x{i}": (float(lower[i]), float(upper[i])) for i in np.flatnonzero(self.free)
        }

    def point(self, x: Floats) -> Point:
        """The optimizer's point for SciPy's `x`."""
        return dict(zip(self.bounds, x[self.free].tolist(), strict=True))

    def expand(self, point: Point) -> Floats:
        """SciPy's `x` for the optimizer's point."""
        x = self.start.copy()
        x[self.free] = [point[name] for name in self.bounds]
        return x


def _read_bounds(bounds: Any, size: int) -> tuple[Floats, Floats]:
    error = ValueError(
        f"bounds must give a finite (low, high), with low <= high, for each of the {size} values "
        f"of x0, and leave one free: skal searches the whole box. Got {bounds!r}."
    )
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else [*bounds]
        lower, upper = np.broadcast_to(np.array(pairs, dtype=float), (size, 2)).T
    except (TypeError, ValueError):
        raise error from None
    if not np.isfinite([lower, upper]).all() or (lower > upper).any() or (lower == upper).all():
        raise error
    return lower, upper


@dataclass(frozen=True)
class LinearRow:
    """One row of a LinearConstraint: lower <= weights @ x <= upper."""

    weights: Floats
    lower: float
    upper: float

    def holds(self, x: Floats) -> bool:
        """Whether `x` meets this, an equality to within rounding."""
        rounding = 1e-15 * (np.abs(self.weights) @ np.abs(x)) * (self.lower == self.upper)
        return bool(self.lower - rounding <= self.weights @ x <= self.upper + rounding)


@dataclass(frozen=True)
class NonlinearFunction:
    """lower <= fun(x, *args) <= upper, where the limits are scalars or one for each value."""

    label: str
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    lower: Floats
    upper: Floats


def split_constraints(
    constraints: Any, variables: FreeVariables
) -> tuple[list[LinearRow], list[NonlinearFunction]]:
    """Split SciPy's constraints into linear ones, which are known, and ones to model."""
    if not isinstance(constraints, Sequence):
        constraints = [] if constraints is None else [constraints]
    linear, nonlinear = [], []
    for index, given in enumerate(constraints):
        label = f"constraints[{index}]"
        if isinstance(given, LinearConstraint):
            linear += _read_linear(given, label, variables.start.size)
        elif isinstance(given, NonlinearConstraint):
            nonlinear.append(NonlinearFunction(label, given.fun, (), *_read_limits(given, label)))
        else:
            nonlinear.append(_read_dict(given, label))
    return linear, nonlinear


def _read_limits(
    given: LinearConstraint | NonlinearConstraint, label: str
) -> tuple[Floats, Floats]:
    lower, upper = np.broadcast_arrays(np.ravel(given.lb), np.ravel(given.ub))
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{label} must have lb <= ub; got lb={given.lb}, ub={given.ub}.")
    return lower.astype(float), upper.astype(float)


def _read_linear(given: LinearConstraint, label: str, size: int) -> list[LinearRow]:
    matrix = csr_array(given.A).toarray()
    if matrix.shape[1] != size:
        raise ValueError(f"{label} must have {size} columns, like x0; got {matrix.shape[1]}.")
    rows = zip(matrix, *_read_limits(given, label), strict=True)
    return [LinearRow(weights, *limits) for weights, *limits in rows if np.isfinite(limits).any()]


def _read_dict(given: Any, label: str) -> NonlinearFunction:
    kind = str(given.get("type")).lower() if isinstance(given, Mapping) else None
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise ValueError(
            f"{label} must be a LinearConstraint, a NonlinearConstraint, or a dict with a 'type' "
            f"of 'eq' or 'ineq' and a callable 'fun'; got {given!r}."
        )
    upper = np.array([0.0 if kind == "eq" else np.inf])
    return NonlinearFunction(label, given["fun"], tuple(given.get("args", ())), np.zeros(1), upper)


def as_known_constraints(linear: list[LinearRow], variables: FreeVariables) -> list[str]:
    """Write linear constraints as `known_constraints`."""
    texts = []
    for row in linear:
        terms = [
            f"{float(weight)!r} * "
            + (f"x{i}" if variables.free[i] else repr(float(variables.start[i])))
            for i, weight in enumerate(row.weights)
            if weight
        ]
        if row.weights[variables.free].any():
            texts.append(_comparison(" + ".join(terms), row.lower, row.upper))
        elif not row.holds(variables.start):
            raise ValueError(
                f"No point within the bounds meets the linear constraint with row {row.weights}."
            )
    return texts


def _comparison(subject: str, lower: float, upper: float, tolerance: str = "") -> str:
    """The text for lower <= subject <= upper, where one limit may be infinite."""
    low, high = repr(float(lower)), repr(float(upper))
    if lower == upper:
        return f"{subject} == {low}{tolerance}"
    if np.isinf(lower):
        return f"{subject} <= {high}"
    return f"{subject} >= {low}" if np.isinf(upper) else f"{low} <= {subject} <= {high}"


class JointFunction:
    """The objective and the nonlinear constraints as one function. Each is called once a point."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        nonlinear: list[NonlinearFunction],
        variables: FreeVariables,
    ) -> None:
        self._fun, self._args, self._nonlinear, self._variables = fun, args, nonlinear, variables
        # The number of values of each constraint; 0 until it is known.
        self._sizes = [each.lower.size if each.lower.size > 1 else 0 for each in nonlinear]
        self._cache: dict[bytes, list[Floats]] = {}

    @property
    def knows_sizes(self) -> bool:
        """Whether the number of values of every constraint is known."""
        return all(self._sizes)

    def probe(self, point: Point) -> None:
        """Evaluate and cache a point before `fit`, if a constraint's size is still unknown."""
        if self.knows_sizes:
            return
        x = self._variables.expand(point)
        _, *constraints = self._cache[x.tobytes()] = self._evaluate(x)
        for index, values in enumerate(constraints):
            if not self._sizes[index] and not _is_failure(values):
                self._sizes[index] = values.size

    def limits(self, tolerance: float) -> list[str]:
        """The optimizer's `constraints`. Values are named c0, c1, … in the order given."""
        margin = f" +- {float(tolerance)!r}"
        return [_comparison(f"c{j}", *limits, margin) for j, limits in self._ranges().items()]

    def __call__(self, point: Point) -> list[float]:
        x = self._variables.expand(point)
        parts = self._cache.pop(x.tobytes(), None) or self._evaluate(x)
        labels = ["fun", *(each.label for each in self._nonlinear)]
        sizes = [size or 1 for size in (1, *self._sizes)]
        objective, *values = np.concatenate([*map(_check_size, parts, sizes, labels)])
        return [objective, *(values[j] for j in self._ranges())]

    def _ranges(self) -> dict[int, tuple[float, float]]:
        """The limits of the constraints' values, by index, for those that have a finite one."""
        ranges: list[tuple[float, float]] = []
        for each, size in zip(self._nonlinear, self._sizes, strict=True):
            ranges += np.broadcast_to(
                np.transpose([each.lower, each.upper]), (size or 1, 2)
            ).tolist()
        return {j: limits for j, limits in enumerate(ranges) if np.isfinite(limits).any()}

    def _evaluate(self, x: Floats) -> list[Floats]:
        """Call the objective and the constraints. A function that serves several is called once."""
        calls = [(self._fun, self._args), *((each.fun, each.args) for each in self._nonlinear)]
        parts: list[Floats] = []
        for index, call in enumerate(calls):
            first = next(i for i, earlier in enumerate(calls) if _same_call(earlier, call))
            fun, args = call
            parts.append(parts[first] if first < index else _as_vector(fun(x.copy(), *args)))
        return parts


def _same_call(a: tuple[Any, tuple[Any, ...]], b: tuple[Any, tuple[Any, ...]]) -> bool:
    """Compare functions by equality, for bound methods, and arguments by identity, for arrays."""
    return bool(a[0] == b[0]) and [*map(id, a[1])] == [*map(id, b[1])]


def _as_vector(returned: Any) -> Floats:
    return np.array(returned, dtype=float).ravel()  # A copy: a function may reuse its array.


def _is_failure(values: Floats) -> bool:
    """Whether this is a single None, NaN or infinity, which marks a failure of any size."""
    return values.size == 1 and not np.isfinite(values[0])


def _check_size(values: Floats, size: int, label: str) -> Floats:
    if values.size != size and not _is_failure(values):
        raise ValueError(f"{label} must return {size} value(s) at every point; got {values.size}.")
    return np.resize(values, size)
