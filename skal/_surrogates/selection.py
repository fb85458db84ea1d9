"""The default search's modeller where there is no noise, which reads more into exact readings."""

from dataclasses import dataclass, replace

import numpy as np

from skal._gp.adapter import is_plain_process
from skal._gp.polynomials import N_FAMILIES, exact_fits
from skal._gp.posteriors import OnColumns, Posterior
from skal._gp.readings import Readings
from skal._problem.observations import Observations
from skal._surrogates.modeller import Column, Modeller
from skal._surrogates.outputs import Output
from skal._surrogates.quantised import without_steps
from skal._surrogates.sparsity import MOST_SHARE, dependence
from skal._surrogates.subset import fewest_runs, latest_and_some, packed, tells_nothing, unpacked
from skal._utils.types import Bools, Floats, Indices

_MOST_UNEXPLAINED = 0.2  # As a share of the readings' spread.


@dataclass(frozen=True)
class FrugalModeller(Modeller):
    """Gives each output the smallest model that serves the search.

    That is an exact polynomial, or else a process on the few variables that act, or else, for a
    limit, a process on the runs that told it something.
    """

    def _columns(self, data: Observations, rows: Indices) -> list[Output]:
        is_plain = self.layout is None and is_plain_process(self.model)
        exact = self._polynomials(data, rows) if is_plain else {}
        acting = dependence(data) if is_plain else None
        parts = self._parts(data, rows, list(data.derived))
        return [
            exact.get(j)
            or self._column(data, j, rows, parts, None if acting is None else acting[j])
            for j in range(data.sides.shape[1])
        ]

    def fitted(self, X: Floats, column: Column, rows: Indices) -> Output:
        read = ~np.isnan(column.y[rows])
        if not read.any():
            return Output.unread(len(rows))
        limits, readings = self._readings(X, without_steps(column), rows[read])
        posterior = self._sparse(column.name, readings, column.acting)
        if posterior or not readings.limited or readings.kind == "constant":
            posterior = posterior or self._fit(column.name, readings)
            return self._output(posterior, limits, readings, X[rows], read)
        key = f"{column.name} spared"
        spared = unpacked(self.memories.get(key, ""), len(X))
        kept = ~spared[rows[read]]
        kept |= np.count_nonzero(kept) < fewest_runs(X.shape[1])
        learned = replace(readings.only(kept), count=readings.count - int(spared.sum()))
        output = self._output(self._fit(column.name, learned), limits, readings, X[rows], read)
        if tells_nothing(output, learned):
            spared[rows[read][kept][-1]] = True
            self.memories[key] = packed(spared)
        return output

    def _sparse(self, name: str, readings: Readings, acting: Bools | None) -> Posterior | None:
        """Fit a model on the few variables that act, unless it has ever left much unexplained."""
        key = f"{name} is dense"
        if acting is None or not 0 < acting.mean() <= MOST_SHARE or key in self.memories:
            return None
        few, d = readings.on(acting), int(acting.sum())
        if readings.kind != "exact" or few.kind != "exact":
            return None  # A plateau is no sign that a variable does not act.
        few = few.only(latest_and_some(len(few.y), 3 * fewest_runs(d)))
        posterior = self._fit(f"{name} on {d}", few)
        if posterior.noise_std > _MOST_UNEXPLAINED * posterior.warp(few.y).std():
            self.memories[key] = True
        return OnColumns(posterior, acting, posterior.warp)

    def _polynomials(self, data: Observations, rows: Indices) -> dict[int, Output]:
        """Find the columns that are exact polynomials. Memory has each one's next family to try."""
        if np.min(self.memories.get("families", 0)) == N_FAMILIES:
            return {}
        worked = ~data.failed[rows]
        X, Y = data.X[rows[worked]], np.hstack([data.F, data.Y])[rows[worked]]
        families = np.resize(self.memories.get("families", 0), Y.shape[1])
        is_qualified = np.isnan(Y).any(axis=0) | data.sides.any(axis=0) | data.errors.any(axis=0)
        is_plain = np.asarray((Y[:1] != Y).any(axis=0) & ~is_qualified)
        is_plain[[j for j, known in enumerate(self.known_objectives) if known]] = False
        found = {}
        for family in range(N_FAMILIES):
            tried = np.flatnonzero(is_plain & (families == family)).tolist()
            fits = exact_fits(X, Y[:, tried], family) if tried else None
            for j, polynomial in zip(tried, fits or (), strict=False):
                families[j] += polynomial is None
                if polynomial:
                    column = Column.of(data, j)
                    limits, readings = self._readings(data.X, column, rows[worked], signs=False)
                    posterior = polynomial.on_scale(limits.sign, limits.anchor, readings.warps()[0])
                    found[j] = self._output(posterior, limits, readings, data.X[rows], worked)
        self.memories["families"] = families.tolist()
        return found
