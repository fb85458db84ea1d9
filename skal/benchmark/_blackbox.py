"""The one blackbox that every solver calls."""

import numpy as np
from numpy.typing import ArrayLike

from skal._utils.types import Floats
from skal.benchmark._problems import BenchmarkProblem


class Blackbox:
    """A problem with a meter on it: it notes each point that a solver pays for.

    Solvers draw their random numbers from `seed` or `rng`. One that sets `answer` is judged on
    that point too, which matters when readings are noisy.
    """

    def __init__(self, problem: BenchmarkProblem, seed: int) -> None:
        self.problem = problem
        self.seed = seed
        self.rng, self._noise = np.random.default_rng(seed).spawn(2)
        self.lower, self.upper = np.array(problem.bounds, dtype=float).T
        self.n_dims = len(self.lower)
        self.n_constraints = len(problem.constraints((self.lower + self.upper) / 2))
        self.points: list[Floats] = []
        self.answer: Floats | None = None
        self._seen: dict[bytes, tuple[float, Floats]] = {}

    @property
    def remaining(self) -> int:
        """How many evaluations are left in the budget."""
        return self.problem.budget - len(self.points)

    def measure(self, x: Floats) -> Floats:
        """Spend one evaluation on `x`, in the problem's units, and return its outputs."""
        if self.remaining:  # A solver that overruns its budget gets answers, but no credit.
            self.points.append(np.array(x, dtype=float))
        outputs = self.problem.outputs(x)
        if self.problem.noise:
            outputs[1:] += self._noise.normal(0, self.problem.noise, len(outputs) - 1)
        return np.full_like(outputs, np.nan) if np.isnan(outputs).any() else outputs

    def __call__(self, u: ArrayLike) -> tuple[float, Floats]:
        """Spend one evaluation on `u`, in the unit cube; return the objective and constraints."""
        outputs = self.measure(self.point(u))
        return float(outputs[0]), self.problem.as_inequalities(outputs[1:])

    def recall(self, u: ArrayLike) -> tuple[float, Floats]:
        """Like a call, but free at a point that was recalled before."""
        key = self.point(u).tobytes()
        if key not in self._seen:
            self._seen[key] = self(u)
        return self._seen[key]

    def point(self, u: ArrayLike) -> Floats:
        """Return the nearest point to `u` that can be run: in the box, and on any steps."""
        offset = np.asarray(u, dtype=float) * (self.upper - self.lower)
        for column, step in enumerate(self.problem.steps or ()):
            if step:
                offset[column] = step * np.round(offset[column] / step)
        return np.asarray(np.clip(self.lower + offset, self.lower, self.upper))

    def random_start(self) -> Floats:
        """Draw a point uniformly from the unit cube."""
        return self.rng.random(self.n_dims)
