"""The oracles that all solvers query: they count evaluations, add noise and log true values."""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from skal._utils.types import Floats
from skal.benchmark._problems import BenchmarkProblem
from skal.benchmark._screens import BATCH, ScreenTable, Setting

# In standard deviations of the noise. Under `+noisy`, ten are an interquartile range.
_OUTLIER_SIZES, _BLOCK_STD = (10, 30), 3


class ProblemOracle:
    """A test problem under an evaluation budget, with a record of each point evaluated.

    Solvers draw their random numbers from `seed` or `rng`. One that sets `answer` is judged on that
    point too, which matters when readings are noisy.
    """

    def __init__(self, problem: BenchmarkProblem, seed: int) -> None:
        self.problem = problem
        self.seed = seed
        self.rng, self._noise_rng, self._outlier_rng = np.random.default_rng(seed).spawn(3)
        self.lower, self.upper = np.array(problem.bounds, dtype=float).T
        self.n_dims = len(self.lower)
        self.n_constraints = len(problem.constraints((self.lower + self.upper) / 2))
        self.points: list[Floats] = []
        #: The outputs at those points, free of noise, and the processor time that they took.
        self.true_outputs: list[Floats] = []
        self.seconds = 0.0
        self.answer: Floats | None = None
        self._cache: dict[bytes, tuple[float, Floats]] = {}

    @property
    def remaining(self) -> int:
        """How many evaluations are left in the budget."""
        return self.problem.budget - len(self.points)

    @property
    def block(self) -> int:
        """The number of the last run's block, if the problem has blocks."""
        return (len(self.points) - 1) // self.problem.block_size

    def measure(self, x: Floats) -> Floats:
        """Spend one evaluation on `x`, in the problem's units, and return its outputs."""
        start = time.process_time()
        outputs = self.problem.outputs(x)
        self.seconds += time.process_time() - start
        if self.remaining:  # A solver that overruns its budget gets values, unrecorded.
            self.points.append(np.array(x, dtype=float))
            self.true_outputs.append(outputs.copy())
        if noise := self.problem.noise:
            noisy = outputs if isinstance(noise, tuple) else outputs[1:]
            noisy += np.multiply(noise, self._standardised_noise(len(noisy)))
        return np.full_like(outputs, np.nan) if np.isnan(outputs).any() else outputs

    def evaluate(self, u: ArrayLike) -> tuple[Floats, Floats]:
        """Spend one evaluation on `u`, in the unit cube; return the objectives and constraints."""
        objectives, others = np.split(self.measure(self.point(u)), [self.problem.n_objectives])
        return objectives, self.problem.as_inequalities(others)

    def __call__(self, u: ArrayLike) -> tuple[float, Floats]:
        """Like `evaluate`, for a problem with one objective."""
        (f,), c = self.evaluate(u)
        return float(f), c

    def cached(self, u: ArrayLike) -> tuple[float, Floats]:
        """Like a call, but a point that is asked for again costs no evaluation."""
        key = self.point(u).tobytes()
        if key not in self._cache:
            self._cache[key] = self(u)
        return self._cache[key]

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

    def _standardised_noise(self, n: int) -> Floats:
        """Draw the last run's errors, in standard deviations of the noise.

        Each kind has its own stream, so that a problem's variants share their ordinary noise.
        """
        errors, rng = self._noise_rng.standard_normal(n), self._outlier_rng
        is_outlier = rng.random(n) < self.problem.outlier_rate
        errors += is_outlier * rng.choice([-1, 1], n) * rng.uniform(*_OUTLIER_SIZES, n)
        if self.problem.block_size:
            offsets = np.random.default_rng([self.seed, self.block, 1]).normal(0, _BLOCK_STD, n)
            blocked = slice(self.problem.blocked_outputs)
            errors[blocked] += offsets[blocked]
        return errors


class ScreenOracle:
    """A screen's table under an evaluation budget, with a record of each row looked up.

    A solver that sets `answer` is judged on that setting. Any other is judged on its best reading.
    """

    def __init__(self, screen: ScreenTable, seed: int) -> None:
        self.screen = screen
        self.seed = seed
        self.rng, self._noise_rng = np.random.default_rng(seed).spawn(2)
        self.rows: list[int] = []
        self.answer: Setting | None = None
        self._first_objectives: list[float] = []

    @property
    def next_batch(self) -> int:
        """How many experiments to run next; none once the campaign is over."""
        screen = self.screen
        hits = (screen.objectives[self.rows, 0] <= screen.hit_threshold) & (
            screen.violations[self.rows] <= 0
        )
        if screen.task.ends_at_first_hit and hits.any():
            return 0
        return min(BATCH, screen.task.budget - len(self.rows))

    def earlier_runs(self) -> tuple[list[Setting], list[dict[str, float]]]:
        """Draw the task's prior data, which cost no budget: their settings and their results."""
        others = np.setdiff1d(range(len(self.screen.settings)), self.screen.allowed)
        rows = self._noise_rng.permutation(others)[: self.screen.task.n_earlier]
        return [self.screen.settings[row] for row in rows], [
            self._draw_reading(row) for row in rows
        ]

    def run(self, settings: Sequence[Setting]) -> list[dict[str, float]]:
        """Spend one experiment on each setting, and return the results by name."""
        rows = [self.screen.settings.index(setting) for setting in settings]
        if not set(rows) <= set(self.screen.allowed):
            raise ValueError(f"This task holds {self.screen.task.held}; got {settings}.")
        results = [self._draw_reading(row) for row in rows]
        name, sense = next(iter(self.screen.task.senses.items()))
        self.rows += rows
        self._first_objectives += [sense * result[name] for result in results]
        return results

    def answered_row(self) -> int:
        """Return the row of `answer`, or else the row with the best observed objective."""
        if self.answer is None:
            return self.rows[int(np.argmin(self._first_objectives))]
        return self.screen.settings.index(self.answer)

    def _draw_reading(self, row: int) -> dict[str, float]:
        screen = self.screen
        reading = (
            self._noise_rng.choice(screen.readings[row])
            if screen.task.replicated
            else screen.means[row]
        )
        return dict(zip(screen.task.outputs, reading.tolist(), strict=True))
