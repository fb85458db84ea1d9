"""Fitting a model to each output, and bringing them all to one scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import norm

from skal._problem.observations import Observations
from skal._region import Region
from skal._search.derived import DerivedPosterior
from skal._search.outputs import KnownFunction, Limits, Output
from skal._search.sparing import fewest_runs, latest_and_some, packed, tells_nothing, unpacked
from skal._search.sparsity import MOST_SHARE, dependence
from skal._search.staircase import Staircase
from skal._search.surrogates import Surrogates
from skal._utils.types import Bools, Floats, Indices, Plain
from skal.models._adapter import fit_model, is_plain_process
from skal.models._layout import Layout
from skal.models._polynomials import N_FAMILIES, exact_fits
from skal.models._posteriors import OnColumns, Posterior
from skal.models._readings import Readings
from skal.models._warps import LogInputs, Warp

_MOST_UNEXPLAINED = 0.2


class Column(NamedTuple):
    """One quantity at every run, NaN where unread. `name` is its key among the remembered fits."""

    name: str
    y: Floats
    sides: Floats
    errors: Floats
    limits: tuple[float, float] | None = None

    @classmethod
    def plain(cls, name: str, y: Floats, limits: tuple[float, float] | None = None) -> Self:
        return cls(name, y, np.zeros(len(y)), np.zeros(len(y)), limits)

    @classmethod
    def of(cls, data: Observations, j: int) -> Self:
        """Take column j of the objectives and then the constrained outputs."""
        k, doubts = j - data.F.shape[1], (data.sides[:, j], data.errors[:, j])
        if k < 0:
            return cls(f"f{j or ''}", data.F[:, j], *doubts)
        return cls(f"y{k}", data.Y[:, k], *doubts, (data.lower[k], data.upper[k]))

    def without_steps(self) -> Self:
        """Restate readings that move in steps as what they say of a smooth quantity."""
        if (
            not self.limits
            or np.isfinite(self.limits).all()
            or self.sides.any()
            or self.errors.any()
        ):
            return self
        lower, upper = self.limits
        sign, limit = (1.0, upper) if np.isfinite(upper) else (-1.0, -lower)
        if not (staircase := Staircase.under(sign * self.y[~np.isnan(self.y)], limit)):
            return self
        y, sides, errors = staircase.restate(sign * self.y)
        limits = (lower, staircase.edge) if sign > 0 else (-staircase.edge, upper)
        return self._replace(y=sign * y, sides=sign * sides, errors=errors, limits=limits)


@dataclass(frozen=True)
class Modeller:
    """Fits the surrogates. `memories` holds each model's last fit by name, and is updated.

    Models for `refining` serve the default search without noise. They see through steps in a
    limit's readings, and leave out the runs that tell them nothing.
    """

    log_inputs: LogInputs | None
    layout: Layout | None
    known_objectives: Sequence[Callable[[Floats], Floats] | None]
    noisy: bool
    model: Any = None
    scaled: bool = True
    seed: int = 0
    memories: Plain = field(default_factory=dict)
    refining: bool = False

    @classmethod
    def over(cls, region: Region, **settings: Any) -> Self:
        """Make one for a region. The `settings` are the other fields."""
        return cls(LogInputs.for_ratios(region.ratios), Layout.of(region), **settings)

    def recalling(self, memory: Plain) -> Self:
        """Start from the fits in the search's memory, which is left as it is."""
        return replace(self, memories=dict(memory.get("models", {})))

    def fit(self, data: Observations, rows: Indices) -> Surrogates:
        """Fit every output's model to these rows."""
        q, parts = data.F.shape[1], self._parts(data, rows, list(data.derived))
        exact = self._polynomials(data, rows)
        acting = dependence(data) if self.refining and self.layout is None else None
        columns = [
            exact.get(j)
            or self._column(data, j, rows, parts, None if acting is None else acting[j])
            for j in range(q + data.Y.shape[1])
        ]
        failure = None
        if data.failed[rows].any():
            # Runs also fail by chance, and that must not wall off a region.
            classifier = replace(self, model=None, noisy=True, refining=False)
            failed = Column.plain("failed", data.failed.astype(float), (-np.inf, 0.0))
            failure = classifier.fitted(data.X, failed, rows)
        runs = rows, data.X[rows], _usable(data, rows), data.valid[rows]
        return Surrogates(columns[0], columns[q:], failure, *runs, other_objectives=columns[1:q])

    def column(self, data: Observations, j: int, rows: Indices) -> Output:
        """Fit the model of column j of the objectives and then the constrained outputs."""
        return self._column(data, j, rows, self._parts(data, rows, [j] * (j in data.derived)))

    def measured(self, data: Observations, j: int, rows: Indices) -> Output:
        """Fit the model of measured output j, as it was read."""
        y = np.where(data.failed, np.nan, data.M[:, j])
        return self.fitted(
            data.X, Column(f"m{j}", y, data.M_sides[:, j], data.M_errors[:, j]), rows
        )

    def fitted(
        self, X: Floats, column: Column, rows: Indices, acting: Bools | None = None
    ) -> Output:
        """Fit one quantity's model. `acting` marks the variables that may act on it."""
        read = ~np.isnan(column.y[rows])
        if not read.any():
            return Output.unread(len(rows))
        column = column.without_steps() if self.refining else column
        limits, readings = self._readings(X, column, rows[read])
        if acting is not None and (posterior := self._sparse(column.name, readings, acting)):
            return self._output(posterior, limits, readings, X[rows], read)
        if not (self.refining and readings.limited) or readings.kind == "constant":
            return self._output(self._fit(column.name, readings), limits, readings, X[rows], read)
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

    def _sparse(self, name: str, readings: Readings, acting: Bools) -> Posterior | None:
        """Fit a model on the few variables that act, unless it has ever left much unexplained."""
        d, key = int(acting.sum()), f"{name} is dense"
        if (
            readings.kind != "exact"
            or not 0 < d <= MOST_SHARE * len(acting)
            or key in self.memories
        ):
            return None
        if not is_plain_process(self.model):
            return None
        few = readings.on(acting)
        if few.kind != "exact":
            return None
        few = few.only(latest_and_some(len(few.y), 3 * fewest_runs(d)))
        posterior = self._fit(f"{name} on {d}", few)
        if posterior.noise_std > _MOST_UNEXPLAINED * posterior.warp(few.y).std():
            self.memories[key] = True
        return OnColumns(posterior, acting, posterior.warp)

    def _fit(self, name: str, readings: Readings) -> Posterior:
        memory = self.memories.get(name)
        posterior, self.memories[name] = fit_model(self.model, readings, memory, self.seed)
        return posterior

    def _polynomials(self, data: Observations, rows: Indices) -> dict[int, Output]:
        """Find the columns that are exact polynomials. Memory has each one's next family to try."""
        if not (self.refining and self.layout is None and is_plain_process(self.model)):
            return {}
        worked = ~data.failed[rows]
        X, Y = data.X[rows[worked]], np.hstack([data.F, data.Y])[rows[worked]]
        families = np.resize(self.memories.get("families", 0), Y.shape[1])
        is_plain = ~(np.isnan(Y).any(axis=0) | data.sides.any(axis=0) | data.errors.any(axis=0))
        is_plain[[j for j, known in enumerate(self.known_objectives) if known]] = False
        is_plain &= (Y[:1] != Y).any(axis=0)
        found = {}
        for family in range(N_FAMILIES):
            tried = np.flatnonzero(is_plain & (families == family)).tolist()
            fits = exact_fits(X, Y[:, tried], family) if tried else None
            for j, polynomial in zip(tried, fits or (), strict=False):
                families[j] += polynomial is None
                if polynomial:
                    limits, readings = self._readings(data.X, Column.of(data, j), rows[worked])
                    readings = replace(readings, signs_only=False)
                    posterior = polynomial.on_scale(limits.sign, limits.anchor, readings.warps()[0])
                    found[j] = self._output(posterior, limits, readings, data.X[rows], worked)
        self.memories["families"] = families.tolist()
        return found

    def _parts(self, data: Observations, rows: Indices, columns: list[int]) -> dict[int, Output]:
        """Fit the measured outputs that these formulas read."""
        needed = sorted({part for j in columns for part in data.derived[j].outputs})
        return {part: self.measured(data, part, rows) for part in needed}

    def _column(
        self,
        data: Observations,
        j: int,
        rows: Indices,
        parts: dict[int, Output],
        acting: Bools | None = None,
    ) -> Output:
        column = Column.of(data, j)
        read = ~np.isnan(column.y[rows])
        if read.any() and j < len(self.known_objectives) and (known := self.known_objectives[j]):
            return self._known(known, column.y[rows])
        formula = data.derived.get(j)
        if not (formula and read.any()) or any(parts[i].is_unread for i in formula.outputs):
            return self.fitted(data.X, column, rows, acting)
        limits, readings = self._readings(data.X, column, rows[read])
        readings = replace(readings, signs_only=False)
        # A ratio has long tails, which the second warp pulls in.
        warp = readings.warps()[1 if self.scaled and readings.kind != "constant" else 0]
        own = [parts[i] for i in formula.outputs]
        worst = max(float(warp(readings.y).max()), 0.0) + 1.0
        posterior = DerivedPosterior(formula, own, data.M.shape[1], limits, warp, worst)
        output = self._output(posterior, limits, readings, data.X[rows], read)
        return replace(output, exact=all(part.exact for part in own))

    def _readings(self, X: Floats, column: Column, rows: Indices) -> tuple[Limits, Readings]:
        y = column.y[rows]
        limits = Limits.around(y, *column.limits) if column.limits else Limits()
        return limits, Readings(
            X[rows],
            limits.restate(y),
            limited=column.limits is not None,
            noisy=self.noisy,
            count=int(np.count_nonzero(~np.isnan(column.y))),
            log_inputs=self.log_inputs,
            layout=self.layout,
            signs_only=not limits.two_sided and getattr(self.model, "censored", True),
            bounds=limits.sign * column.sides[rows],
            errors=column.errors[rows],
        )

    def _output(
        self, posterior: Posterior, limits: Limits, readings: Readings, X: Floats, read: Bools
    ) -> Output:
        values = _values(posterior, readings, X, read)
        scale = self._scale(values - (0.0 if readings.limited else values.mean()), posterior.warp)
        if self.scaled and readings.limited and not limits.two_sided and values.max() > 0:
            # However roomy the valid side is, the worst violation must count for something.
            scale = min(scale, values.max())
        return Output(posterior, limits, scale, values, not readings.inexact.any(), readings)

    def _known(self, function: Callable[[Floats], Floats], f: Floats) -> Output:
        # The objective may not be defined at earlier runs that lie outside the bounds.
        f = np.where(np.isfinite(f), f, f[np.isfinite(f)].max())
        warp = Warp("linear", float(f.min()))
        scale = self._scale(f - f.mean(), warp)
        return Output(KnownFunction(function, warp), Limits(), scale, warp(f), exact=True)

    def _scale(self, deviations: Floats, warp: Warp) -> float:
        if not self.scaled:
            return 1 / warp.scale
        return float(norm(deviations)) / len(deviations) ** 0.5 or 1.0


def _values(posterior: Posterior, readings: Readings, X: Floats, read: Bools) -> Floats:
    """Give z at each run: as read where that is exact, and as predicted elsewhere."""
    if read.all() and not readings.inexact.any():
        return posterior.warp(readings.y)
    values, sides, edges = np.empty(len(X)), np.zeros(len(X)), np.zeros(len(X))
    values[read], inferred = posterior.warp(readings.y), ~read
    inferred[read], sides[read] = readings.inexact, readings.sides
    edges[read] = readings.edges(posterior.warp)
    if inferred.any():
        values[inferred] = posterior.predict(X[inferred])[0]
    if readings.noisy:
        return values
    # Without noise, the side that a reading is on outranks the model.
    return np.where(sides * (values - edges) < 0, edges + 0.01 * sides, values)


def _usable(data: Observations, rows: Indices) -> Bools:
    """Mark the complete runs inside the region, or else the next best kind that there is."""
    worked, eligible, complete = ~data.failed[rows], data.eligible[rows], data.complete[rows]
    kinds = (worked & eligible & complete, worked & eligible, worked, np.ones_like(worked))
    return next(kind for kind in kinds if kind.any())
