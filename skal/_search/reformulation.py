"""Two of the paper's variants: one merged constraint, and one surrogate of the Lagrangian."""

from dataclasses import replace

import numpy as np

from skal._problem.observations import Observations
from skal._search.iterate import Iterate
from skal._surrogates.modeller import Response
from skal._surrogates.surrogates import Surrogates
from skal.acquisition import Acquisition
from skal.subproblem import Subproblem


def with_merged_constraints(
    data: Observations, acquisition: Acquisition, scaled: bool
) -> Observations:
    """Merge all limits into a single constraint (§3.3), if the acquisition asks for that."""
    is_finite_bound = np.isfinite(np.concatenate([data.upper, data.lower]))
    c = np.hstack([data.Y - data.upper, data.lower - data.Y])[:, is_finite_bound]
    if c.shape[1] <= 1:
        return data
    if scaled:
        c = c / np.maximum(np.abs(np.nan_to_num(c)).mean(axis=0), 1e-300)
    if (merged := acquisition._merged_constraint(c)) is None:
        return data
    q = data.F.shape[1]
    return replace(
        data,
        Y=merged[:, None],
        lower=np.array([-np.inf]),
        upper=np.zeros(1),
        sides=np.pad(data.sides[:, :q], [(0, 0), (0, 1)]),
        errors=np.pad(data.errors[:, :q], [(0, 0), (0, 1)]),
        derived={j: formula for j, formula in data.derived.items() if j < q},
    )


def with_one_surrogate(iterate: Iterate, subproblem: Subproblem) -> tuple[Surrogates, Subproblem]:
    """Model the Lagrangian's values themselves, as an objective with no constraints (§3.1)."""
    surrogates, merits = iterate.surrogates, iterate.all_merits
    # The values change with λ and ρ, so the last fit is no guide to this one.
    afresh = replace(iterate.modeller, warm_starts={}, scaled=False)
    composite = afresh.fitted(surrogates.X, Response.plain("L", merits), np.arange(len(merits)))
    y_min = composite.posterior.warp(np.array(subproblem.y_min)) / composite.scale
    subproblem = replace(
        subproblem,
        y_min=float(y_min),
        lagrangian=replace(subproblem.lagrangian, multipliers=np.empty(0)),
        _loadings=np.empty((0, 0)),
    )
    return replace(surrogates, objective=composite, outputs=[]), subproblem
