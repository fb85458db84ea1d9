"""Fitting a surrogate to each output, and standardising them to a common scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import norm

from skal._gp.adapter import Fitted, fit_model, is_built_in_process
from skal._gp.layout import Layout
from skal._gp.posteriors import Posterior
from skal._gp.readings import Readings
from skal._gp.warps import LogInputs, Warp
from skal._problem.observations import Observations
from skal._region import Region
from skal._surrogates.cokriging import can_be_cokriged, cokriged, covariate_columns
from skal._surrogates.copula import error_correlation
from skal._surrogates.derived import DerivedPosterior, divides_by
from skal._surrogates.outputs import KnownFunction, Limits, Output
from skal._surrogates.surrogates import Surrogates
from skal._surrogates.training import training_rows
from skal._utils.types import Bools, Floats, Indices, Plain


class Response(NamedTuple):
    """One quantity at every run, NaN where unmeasured. `name` is its key in the warm starts.

    `sides`, `errors`, `blocks` and `range` are as in `Observations`.
    """

    name: str
    y: Floats
    sides: Floats
    errors: Floats
    limits: tuple[float, float] | None = None
    active: Bools | None = None  # The variables that it may depend on, if they are known.
    is_divisor: bool = False
    blocks: Indices | None = None
    range: tuple[float, float] = (-np.inf, np.inf)
    covariates: Sequence["Response"] = ()  # Outputs that may inform it where it is unmeasured.

    @classmethod
    def plain(cls, name: str, y: Floats, limits: tuple[float, float] | None = None) -> Self:
        return cls(name, y, np.zeros(len(y)), np.zeros(len(y)), limits)

    @classmethod
    def of(cls, data: Observations, j: int) -> Self:
        """Take column j of the objectives and then the constrained outputs."""
        k, sides, errors = j - data.F.shape[1], data.sides[:, j], data.errors[:, j]
        if k < 0:
            response = cls(f"f{j or ''}", data.F[:, j], sides, errors)
        else:
            response = cls(f"y{k}", data.Y[:, k], sides, errors, (data.lower[k], data.upper[k]))
        return response._within(data.ranges, j)._replace(blocks=data.blocks)

    @classmethod
    def measured(cls, data: Observations, j: int) -> Self:
        """Take measured output j, as it was read."""
        y = np.where(data.failed, np.nan, data.M[:, j])
        response = cls(f"m{j}", y, data.M_sides[:, j], data.M_errors[:, j], blocks=data.blocks)
        return response._within(data.M_ranges, j)

    def with_covariates(self, data: Observations) -> Self:
        """Add the measured outputs that may inform this one, in the runs that lack it."""
        worked = ~data.failed
        if not np.isnan(self.y[worked]).any():
            return self
        columns = covariate_columns(self.y[worked], data.M[worked])
        others = [self.measured(data, j)._replace(name=f"covariate {j}") for j in columns]
        return self._replace(covariates=others)

    def _within(self, ranges: Floats | None, j: int) -> Self:
        return self if ranges is None else self._replace(range=tuple(ranges[j]))


@dataclass(frozen=True)
class Modeller:
    """Fits the surrogates. `warm_starts` has each one's last hyperparameters, and is updated."""

    log_inputs: LogInputs | None
    layout: Layout | None
    known_objectives: Sequence[Callable[[Floats], Floats] | None]
    noisy: bool
    model: Any = None
    scaled: bool = True
    seed: int = 0
    warm_starts: Plain = field(default_factory=dict)

    @classmethod
    def for_region(cls, region: Region, **settings: Any) -> Self:
        """Take the input transforms from a region. The `settings` are the other fields."""
        return cls(LogInputs.for_ratios(region.ratios), Layout.of(region), **settings)

    def warm_started(self, memory: Plain) -> Self:
        """Start from a copy of the hyperparameters in the search's stored memory."""
        return replace(self, warm_starts=dict(memory.get("models", {})))

    def rows(self, data: Observations, focus: int | None) -> Indices:
        """Choose the runs to learn from: all of them, if there is a sparse approximation."""
        if self.noisy and is_built_in_process(self.model):
            return np.arange(len(data.X))
        return training_rows(data, focus, self.noisy)

    def fit(self, data: Observations, rows: Indices) -> Surrogates:
        """Fit every output's model to these rows."""
        q, columns, failure = data.F.shape[1], self._columns(data, rows), None
        if data.failed[rows].any():
            # The classifier allows for label noise: a random failure must not rule out a region.
            classifier = replace(Modeller(**vars(self)), model=None, noisy=True)
            failed = Response.plain("failed", data.failed.astype(float), (-np.inf, 0.0))
            failure = classifier.fitted(data.X, failed, rows)
        f, valid, outliers = data.f[rows], data.valid[rows], columns[0].outliers
        unconfirmed = valid & outliers & (f < f[valid & ~outliers].min(initial=np.inf))
        runs = rows, data.X[rows], _usable(data, rows), valid, unconfirmed
        return Surrogates(columns[0], columns[q:], failure, *runs, other_objectives=columns[1:q])

    def column(self, data: Observations, j: int, rows: Indices) -> Output:
        """Fit the model of column j of the objectives and then the constrained outputs."""
        return self._column(data, j, rows, self._parts(data, rows, [j] * (j in data.derived)))

    def measured(self, data: Observations, j: int, rows: Indices) -> Output:
        """Fit the model of measured output j, as it was read."""
        X, M = data.X[rows], data.M[rows]
        is_divisor = any(divides_by(formula, j, X, M) for formula in data.derived.values())
        response = Response.measured(data, j)._replace(is_divisor=is_divisor)
        return self.fitted(data.X, response.with_covariates(data), rows)

    def fitted(self, X: Floats, response: Response, rows: Indices) -> Output:
        """Fit one quantity's model."""
        read = ~np.isnan(response.y[rows])
        if not read.any():
            return Output.unmeasured(len(rows))
        limits, readings = self._readings(X, response, rows[read])
        fitted, outliers = self._fit(response.name, readings), np.zeros(len(rows), dtype=bool)
        if response.covariates and can_be_cokriged(readings) and is_built_in_process(self.model):
            others = {
                f"{response.name} given {covariate.name}": self.fitted(X, covariate, rows)
                for covariate in response.covariates
            }
            fitted = cokriged(fitted, readings, others, self._fit)
        outliers[read] = fitted.outliers
        if outliers.any():
            readings, read = readings.subset(~fitted.outliers), read & ~outliers
        output = self._output(fitted.posterior, limits, readings, X[rows], read)
        return replace(
            output, outliers=outliers, range=response.range, draw_ensemble=fitted.ensemble
        )

    def _columns(self, data: Observations, rows: Indices) -> list[Output]:
        parts = self._parts(data, rows, list(data.derived))
        return [self._column(data, j, rows, parts) for j in range(data.sides.shape[1])]

    def _fit(self, name: str, readings: Readings) -> Fitted:
        fitted = fit_model(self.model, readings, self.warm_starts.get(name), self.seed)
        self.warm_starts[name] = fitted.memory
        return fitted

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
        active: Bools | None = None,
    ) -> Output:
        response = Response.of(data, j)
        read = ~np.isnan(response.y[rows])
        if read.any() and j < len(self.known_objectives) and (known := self.known_objectives[j]):
            return self._known(known, response.y[rows])
        formula = data.derived.get(j)
        if not (formula and read.any()) or any(parts[i].is_unmeasured for i in formula.outputs):
            return self.fitted(data.X, response._replace(active=active).with_covariates(data), rows)
        own = [parts[i] for i in formula.outputs]
        outliers = read & reduce(np.logical_or, [part.outliers for part in own])
        read = read & ~outliers if (read & ~outliers).any() else read
        limits, readings = self._readings(data.X, response, rows[read], infers_censoring=False)
        # A ratio has long tails, which the second warp compresses.
        warp = readings.warps()[1 if self.scaled and readings.kind != "constant" else 0]
        worst = max(float(warp(readings.y).max()), 0.0) + 1.0
        factor = np.asarray(np.linalg.cholesky(error_correlation(own)), float)
        posterior = DerivedPosterior(
            formula, own, data.M.shape[1], limits, not readings.has_limit, warp, worst, factor
        )
        output = self._output(posterior, limits, readings, data.X[rows], read)
        exact = all(part.exact for part in own)
        return replace(output, exact=exact, outliers=outliers, draw_ensemble=posterior.ensemble)

    def _readings(
        self, X: Floats, response: Response, rows: Indices, infers_censoring: bool = True
    ) -> tuple[Limits, Readings]:
        y = response.y[rows]
        limits = Limits.around(y, *response.limits) if response.limits else Limits()
        return limits, Readings(
            X[rows],
            limits.restate(y),
            has_limit=response.limits is not None,
            noisy=self.noisy,
            n_total=len(response.y) - int(np.count_nonzero(np.isnan(response.y))),
            log_inputs=self.log_inputs,
            layout=self.layout,
            infers_censoring=infers_censoring
            and not limits.two_sided
            and getattr(self.model, "censored", True),
            told_sides=limits.sign * response.sides[rows],
            errors=response.errors[rows],
            is_divisor=response.is_divisor,
            blocks=None if response.blocks is None else _indicators(response.blocks[rows]),
            nearest_limit=min(limits.low, limits.high, key=abs),
        )

    def _output(
        self, posterior: Posterior, limits: Limits, readings: Readings, X: Floats, read: Bools
    ) -> Output:
        values = _values(posterior, readings, X, read)
        scale = self._scale(values - (0.0 if readings.has_limit else values.mean()), posterior.warp)
        if self.scaled and readings.has_limit and not limits.two_sided and values.max() > 0:
            # Scale the largest violation to at least 1, however large the slack elsewhere.
            scale = min(scale, values.max())
        return Output(posterior, limits, scale, values, readings.is_exact, readings, read)

    def _known(self, function: Callable[[Floats], Floats], f: Floats) -> Output:
        """Wrap an objective that is a known function of the variables."""
        # The objective may not be defined at earlier runs that lie outside the bounds.
        f = np.where(np.isfinite(f), f, f[np.isfinite(f)].max())
        warp = Warp("linear", float(f.min()))
        scale = self._scale(f - f.mean(), warp)
        return Output(KnownFunction(function, warp), Limits(), scale, warp(f), exact=True)

    def _scale(self, deviations: Floats, warp: Warp) -> float:
        if not self.scaled:
            return 1 / warp.scale
        return float(norm(deviations, check_finite=False)) / len(deviations) ** 0.5 or 1.0


def _indicators(labels: Indices) -> Floats:
    return np.asarray(labels[:, None] == np.unique(labels), dtype=np.float64)


def _values(posterior: Posterior, readings: Readings, X: Floats, read: Bools) -> Floats:
    """Give z at each run: the reading where that is the true value, and else the posterior mean."""
    if len(readings.y) == len(X) and readings.is_exact:
        return posterior.warp(readings.y)
    values, sides, thresholds = np.empty(len(X)), np.zeros(len(X)), np.zeros(len(X))
    values[read], inferred = posterior.warp(readings.y), ~read
    inferred[read], sides[read] = readings.is_latent, readings.sides
    thresholds[read] = readings.thresholds(posterior.warp)
    if inferred.any():
        values[inferred] = posterior.predict(X[inferred])[0]
    if readings.noisy:
        return values
    # Without noise, keep the imputed value of a censored reading on its observed side.
    return np.where(sides * (values - thresholds) < 0, thresholds + 0.01 * sides, values)


def _usable(data: Observations, rows: Indices) -> Bools:
    """Mark the candidates for the incumbent: complete runs in the domain, relaxed if none is."""
    worked, in_domain, complete = ~data.failed[rows], data.in_domain[rows], data.complete[rows]
    kinds = (worked & in_domain & complete, worked & in_domain, worked, np.ones_like(worked))
    return next(kind for kind in kinds if kind.any())
