"""The class of test problems."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skal._utils.public import public
from skal._utils.types import Floats

#: From a point to the objective, followed by the constrained outputs.
Simulator = Callable[[Floats], ArrayLike]

#: What some simulators print for an objective that they could not work out.
NO_VALUE = 1e20


@public("skal.benchmark")
@dataclass(frozen=True)
class BenchmarkProblem:
    """A function to minimise in a box, valid where every constraint is at most zero.

    Attributes
    ----------
    name : str
        Its key in `PROBLEMS`.
    bounds : list of (float, float)
        The lower and upper bound of each of the d variables.
    budget : int
        The number of evaluations that a solver gets.
    simulator : callable
        Maps a point (d,) to the objective, the inequalities and the equalities, in that order.
        Where a run fails, all but the objective are NaN.
    best : float or callable
        The lowest valid objective, or a function that works it out. Read it as `optimum`.
    n_equalities : int
        How many outputs, counted from the end, are to be zero within `tolerance`.
    tolerance : float
        The half-width of each equality.
    steps : tuple of float or None
        The grid spacing of each variable, counted from its lower bound; 0 for a continuous one.
    noise : float or tuple of float
        Standard deviation of the normal noise that the benchmark adds to each constraint. A tuple
        gives one for every output, the objective included.
    known_objective : bool
        Whether solvers that can use it are given the objective. Otherwise they model it.
    weights : tuple of float or None
        The objective's coefficients, if it is linear.
    scales : (float, float)
        What the paper's methods, which depend on units, divide the objective and constraints by.
    gap_unit : float or None
        What gaps are relative to, if not the size of the optimum.
    outlier_rate : float
        The probability that a reading is off by a further 10 to 30 times `noise`, either way.
    block_size : int
        If not 0, this many runs in a row share a normal offset, of three times `noise`.
    blocked_outputs : int or None
        How many of the noisy outputs have such offsets, from the first on. By default, all.

    Examples
    --------
    >>> from skal.benchmark import PROBLEMS
    >>> PROBLEMS["toy"].constraints([1.0, 1.0]).round(3)
    array([-1.5,  0.5])
    """

    name: str
    bounds: list[tuple[float, float]]
    budget: int
    simulator: Simulator
    best: float | Callable[[], float]
    n_equalities: int = 0
    tolerance: float = 1e-3
    steps: tuple[float, ...] | None = None
    noise: float | tuple[float, ...] = 0.0
    known_objective: bool = False
    weights: tuple[float, ...] | None = None
    scales: tuple[float, float] = (1.0, 1.0)
    gap_unit: float | None = None
    outlier_rate: float = 0.0
    block_size: int = 0
    blocked_outputs: int | None = None

    @property
    def optimum(self) -> float:
        """The lowest valid value of the objective."""
        return self.best() if callable(self.best) else self.best

    @property
    def n_objectives(self) -> int:
        """How many of the outputs are objectives."""
        return 1

    def outputs(self, x: ArrayLike) -> Floats:
        """Return the objective, inequalities and equalities at `x`, as one array."""
        point = np.asarray(x, dtype=float)
        if point.shape != (len(self.bounds),):
            raise ValueError(
                f"x must have shape ({len(self.bounds)},) for {self.name}, got {point.shape}."
            )
        return np.asarray(self.simulator(point), dtype=float)

    def objective(self, x: ArrayLike) -> float:
        """Return the objective at `x`."""
        return float(self.outputs(x)[0])

    def constraints(self, x: ArrayLike) -> Floats:
        """Return the constraints at `x`, valid at <= 0 and NaN if it fails; two an equality."""
        return self.as_inequalities(self.outputs(x)[self.n_objectives :])

    def is_valid(self, x: ArrayLike) -> bool:
        """Tell whether `x` is in bounds, runs, and meets every constraint exactly."""
        lower, upper = np.transpose(self.bounds)
        return bool(np.all(self.constraints(x) <= 0) and np.all((lower <= x) & (upper >= x)))

    def gap(self, value: float) -> float:
        """Return (value − optimum) / abs(optimum), or the plain difference if the optimum is 0."""
        return (value - self.optimum) / (self.gap_unit or abs(self.optimum) or 1.0)

    def as_inequalities(self, measured: Floats) -> Floats:
        """Turn constrained outputs, as measured, into constraints that are valid at <= 0."""
        inequalities, equalities = np.split(measured, [len(measured) - self.n_equalities])
        return np.hstack([inequalities, equalities - self.tolerance, -equalities - self.tolerance])
