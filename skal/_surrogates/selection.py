"""Surrogate selection for noise-free readings: the cheapest model that is accurate enough."""

from dataclasses import dataclass, replace

import numpy as np

from skal._gp.adapter import is_plain_process
from skal._gp.polynomials import N_FAMILIES, interpolating_fits
from skal._gp.posteriors import OnColumns, Posterior
from skal._gp.readings import Readings
from skal._problem.observations import Observations
from skal._surrogates.modeller import Modeller, Response
from skal._surrogates.outputs import Output
from skal._surrogates.quantised import dequantised
from skal._surrogates.sparsity import MAX_DENSITY, sparsity_pattern
from skal._surrogates.subset import is_redundant, min_subset_size, packed, recent_subset, unpacked
from skal._utils.types import Bools, Floats, Indices

_MAX_RESIDUAL = 0.2  # The largest noise σ of a model on few variables, over the readings' σ.
# Co-kriging takes several fits, which a few gaps in the readings do not repay.
_MAX_SHARE_READ = 0.75


@dataclass(frozen=True)
class SelectingModeller(Modeller):
    """Gives each output the first of these models that applies.

    1. A polynomial that interpolates every reading.
    2. If many runs lack it, a Gaussian process that is regressed on another output.
    3. A Gaussian process on the few variables that the output depends on.
    4. A Gaussian process on all variables; for a constraint, on a subset of the data.
    """

    def _columns(self, data: Observations, rows: Indices) -> list[Output]:
        is_plain = self.layout is None and is_plain_process(self.model)
        polynomials = self._polynomials(data, rows) if is_plain else {}
        active = sparsity_pattern(data) if is_plain else None
        parts = self._parts(data, rows, list(data.derived))
        return [
            polynomials.get(j)
            or self._column(data, j, rows, parts, None if active is None else active[j])
            for j in range(data.sides.shape[1])
        ]

    def fitted(self, X: Floats, response: Response, rows: Indices) -> Output:
        read = ~np.isnan(response.y[rows])
        if not read.any():
            return Output.unmeasured(len(rows))
        if response.covariates and read.mean() <= _MAX_SHARE_READ:
            return super().fitted(X, dequantised(response), rows)
        limits, readings = self._readings(X, dequantised(response), rows[read])
        posterior = self._on_active_variables(response.name, readings, response.active)
        if posterior or not readings.has_limit or readings.kind == "constant":
            posterior = posterior or self._fit(response.name, readings).posterior
            return self._output(posterior, limits, readings, X[rows], read)
        key = f"{response.name} spared"  # As released files have it.
        dropped = unpacked(self.warm_starts.get(key, ""), len(X))
        kept = ~dropped[rows[read]]
        kept |= np.count_nonzero(kept) < min_subset_size(X.shape[1])
        subset = replace(readings.subset(kept), n_total=readings.n_total - int(dropped.sum()))
        posterior = self._fit(response.name, subset).posterior
        output = self._output(posterior, limits, readings, X[rows], read)
        if is_redundant(output, subset):
            dropped[rows[read][kept][-1]] = True
            self.warm_starts[key] = packed(dropped)
        return output

    def _on_active_variables(
        self, name: str, readings: Readings, active: Bools | None
    ) -> Posterior | None:
        """Fit a model on the active variables, unless one has ever had large residuals."""
        key = f"{name} is dense"
        if active is None or not 0 < active.mean() <= MAX_DENSITY or key in self.warm_starts:
            return None
        reduced, d = readings.on_columns(active), int(active.sum())
        if readings.kind != "plain" or reduced.kind != "plain":
            return None  # A plateau is no sign that a variable is inactive.
        reduced = reduced.subset(recent_subset(len(reduced.y), 3 * min_subset_size(d)))
        posterior = self._fit(f"{name} on {d}", reduced).posterior
        if posterior.noise_std > _MAX_RESIDUAL * posterior.warp(reduced.y).std():
            self.warm_starts[key] = True
        return OnColumns(posterior, active, posterior.warp)

    def _polynomials(self, data: Observations, rows: Indices) -> dict[int, Output]:
        """Find the columns that are exact polynomials. Each one's next family to try is stored."""
        if np.min(self.warm_starts.get("families", 0)) == N_FAMILIES:
            return {}
        worked = ~data.failed[rows]
        X, Y = data.X[rows[worked]], np.hstack([data.F, data.Y])[rows[worked]]
        families = np.resize(self.warm_starts.get("families", 0), Y.shape[1])
        is_partly_latent = (
            np.isnan(Y).any(axis=0) | data.sides.any(axis=0) | data.errors.any(axis=0)
        )
        is_plain = np.asarray((Y[:1] != Y).any(axis=0) & ~is_partly_latent)
        is_plain[[j for j, known in enumerate(self.known_objectives) if known]] = False
        found = {}
        for family in range(N_FAMILIES):
            tried = np.flatnonzero(is_plain & (families == family)).tolist()
            fits = interpolating_fits(X, Y[:, tried], family) if tried else None
            for j, polynomial in zip(tried, fits or (), strict=False):
                families[j] += polynomial is None
                if polynomial:
                    response = Response.of(data, j)
                    limits, readings = self._readings(
                        data.X, response, rows[worked], infers_censoring=False
                    )
                    posterior = polynomial.on_scale(limits.sign, limits.origin, readings.warps()[0])
                    found[j] = self._output(posterior, limits, readings, data.X[rows], worked)
        self.warm_starts["families"] = families.tolist()
        return found
