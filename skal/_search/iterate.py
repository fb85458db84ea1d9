"""The current iterate: the surrogates, the Lagrangian, and its value (merit) at each run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skal._region import Region
from skal._surrogates.modeller import Modeller
from skal._surrogates.surrogates import Surrogates
from skal._utils.checks import check_returned
from skal._utils.types import Floats
from skal.acquisition import Acquisition
from skal.lagrangian import Lagrangian
from skal.subproblem import Subproblem


@dataclass(frozen=True)
class Iterate:
    """A *run* is an index into the surrogates' training set, and a *row* one into the history."""

    surrogates: Surrogates
    lagrangian: Lagrangian
    acquisition: Acquisition
    modeller: Modeller

    @cached_property
    def all_merits(self) -> Floats:
        surrogates = self.surrogates
        merits = self.acquisition.merit(surrogates.f, surrogates.c, self.lagrangian)
        source = f"acquisition {type(self.acquisition).__name__}.merit"
        return check_returned(merits, surrogates.f.shape, source, "values")

    @cached_property
    def merits(self) -> Floats:
        """The Lagrangian at each run; infinite at those that may not be the incumbent."""
        return np.where(self.surrogates.usable, self.all_merits, np.inf)

    @cached_property
    def incumbent(self) -> int:
        """The run with the lowest Lagrangian: x^k of Algorithm 1."""
        return int(np.argmin(self.merits))

    @property
    def x_best(self) -> Floats:
        x: Floats = self.surrogates.X[self.incumbent]
        return x

    def run_of(self, row: int | None) -> int | None:
        """Find a row of the history among the training runs."""
        runs = np.flatnonzero(self.surrogates.rows == row)
        return int(runs[0]) if len(runs) else None

    def row_of(self, run: int) -> int:
        return int(self.surrogates.rows[run])

    def predicted_merits(self, X: Floats) -> Floats:
        prediction = self.surrogates.predict(X)
        return self.acquisition.merit(prediction.f_mean, prediction.c_mean, self.lagrangian)

    def subproblem(
        self, run: int, pending: Floats, region: Region, rng: np.random.Generator
    ) -> Subproblem:
        """Give the paper's Eq. 4. y_min is the least merit of `run` and the `pending` points."""
        surrogates, objective = self.surrogates, self.surrogates.objective

        def known(X: Floats) -> Floats:
            return objective.posterior.predict(X)[0] / objective.scale

        y_min = self.merits[run]
        if len(pending):
            y_min = min(y_min, self.predicted_merits(pending).min())
        return Subproblem(
            lagrangian=self.lagrangian,
            y_min=float(y_min),
            f_best=float(surrogates.f[surrogates.valid].min(initial=np.inf)),
            x_best=np.clip(surrogates.X[run], region.lower, region.upper),
            objective=known if surrogates.objective_is_known else None,
            uniform=lambda n: region.sample(n, rng),
            rng=rng,
            _loadings=surrogates.loadings,
        )
