"""The one blackbox that every solver calls."""

import time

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
        #: The outputs at those points, free of noise, and the processor time that they took.
        self.truths: list[Floats] = []
        self.seconds = 0.0
        self.answer: Floats | None = None
        self._seen: dict[bytes, tuple[float, Floats]] = {}

    @property
    def remaining(self) -> int:
        """How many evaluations are left in the budget."""
        return self.problem.budget - len(self.points)

    def measure(self, x: Floats) -> Floats:
        """Spend one evaluation on `x`, in the problem's units, and return its outputs."""
        start = time.process_time()
        outputs = self.problem.outputs(x)
        self.seconds += time.process_time() - start
        if self.remaining:  # A solver that overruns its budget gets answers, but no credit.
            self.points.append(np.array(x, dtype=float))
            self.truths.append(outputs.copy())
        if isinstance(self.problem.noise, tuple):
            outputs += self._noise.normal(0, self.problem.noise)
        elif self.problem.noise:
            outputs[1:] += self._noise.normal(0, self.problem.noise, len(outputs) - 1)
        return np.full_like(outputs, np.nan) if np.isnan(outputs).any() else outputs

    def evaluate(self, u: ArrayLike) -> tuple[Floats, Floats]:
        """Spend one evaluation on `u`, in the unit cube; return the objectives and constraints."""
        objectives, others = np.split(self.measure(self.point(u)), [self.problem.n_objectives])
        return objectives, self.problem.as_inequalities(others)

    def __call__(self, u: ArrayLike) -> tuple[float, Floats]:
        """Like `evaluate`, for a problem with one objective."""
        (f,), c = self.evaluate(u)
        return float(f), c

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
