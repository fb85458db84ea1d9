"""The one laboratory in which every solver runs its campaign on a screen."""

from collections.abc import Sequence

import numpy as np

from skal.benchmark._screens import BATCH, Screen, Setting


class Lab:
    """A screen with a meter on it: it notes each row that a solver pays for.

    A solver that sets `answer` is judged on that setting. For the others it is the best reading's.
    """

    def __init__(self, screen: Screen, seed: int) -> None:
        self.screen = screen
        self.seed = seed
        self.rng, self._chance = np.random.default_rng(seed).spawn(2)
        self.rows: list[int] = []
        self.answer: Setting | None = None
        self._first_objectives: list[float] = []

    @property
    def next_batch(self) -> int:
        """How many experiments to run next; none once the campaign is over."""
        screen = self.screen
        hits = (screen.objectives[self.rows, 0] <= screen.mark) & (
            screen.violations[self.rows] <= 0
        )
        if screen.task.is_a_race and hits.any():
            return 0
        return min(BATCH, screen.task.budget - len(self.rows))

    def earlier_runs(self) -> tuple[list[Setting], list[dict[str, float]]]:
        """Draw the runs that the task gives for nothing: their settings and their results."""
        others = np.setdiff1d(range(len(self.screen.settings)), self.screen.allowed)
        rows = self._chance.permutation(others)[: self.screen.task.n_earlier]
        return [self.screen.settings[row] for row in rows], [self._read(row) for row in rows]

    def run(self, settings: Sequence[Setting]) -> list[dict[str, float]]:
        """Spend one experiment on each setting, and return the results by name."""
        rows = [self.screen.settings.index(setting) for setting in settings]
        if not set(rows) <= set(self.screen.allowed):
            raise ValueError(f"This task holds {self.screen.task.held}; got {settings}.")
        results = [self._read(row) for row in rows]
        name, sense = next(iter(self.screen.task.senses.items()))
        self.rows += rows
        self._first_objectives += [sense * result[name] for result in results]
        return results

    def answered_row(self) -> int:
        """Return the row that the solver is judged on."""
        if self.answer is None:
            return self.rows[int(np.argmin(self._first_objectives))]
        return self.screen.settings.index(self.answer)

    def _read(self, row: int) -> dict[str, float]:
        screen = self.screen
        reading = (
            self._chance.choice(screen.readings[row])
            if screen.task.replicated
            else screen.means[row]
        )
        return dict(zip(screen.task.outputs, reading.tolist(), strict=True))
