"""Fixed features: searching with some variables fixed, from runs made at other values of them."""

from dataclasses import replace

import numpy as np

from skal._region import Region
from skal._surrogates.outputs import Output
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Bools, Floats

# Imputed values are this many σ worse than the mean, so that a real run as good is preferred.
_PESSIMISM_STDS = 0.5


def with_fixed_features(surrogates: Surrogates, region: Region) -> Surrogates:
    """Project each run onto the fixed values, and impute its outputs there.

    The models stay as they were fitted. The search can then start from the best that is known,
    even if nothing has been run at the fixed values.
    """
    moved = ~region.has_fixed_values(surrogates.X)
    if not moved.any():
        return surrogates
    X = surrogates.X.copy()
    X[np.ix_(moved, ~region.free)] = region.lower[~region.free]
    X[moved] = region.impute(X[moved])
    objective, *others = (_imputed(o, X, moved, _PESSIMISM_STDS) for o in surrogates.objectives)
    outputs = [
        _imputed(output, X, moved, 0.0 if output.limits.two_sided else _PESSIMISM_STDS)
        for output in surrogates.outputs
    ]
    projected = replace(
        surrogates, X=X, objective=objective, other_objectives=others, outputs=outputs
    )
    # A point that the move has taken out of the region is usable only if no other is.
    inside = ~moved | region.contains(region.snap(X))
    usable = surrogates.usable & inside
    valid = np.where(moved, usable & np.all(projected.c <= 0, axis=1), surrogates.valid)
    return replace(projected, usable=usable if usable.any() else surrogates.usable, valid=valid)


def _imputed(output: Output, X: Floats, moved: Bools, n_stds: float) -> Output:
    mean, std = output.posterior.predict(X[moved])
    values = output.values.copy()
    values[moved] = mean + n_stds * std
    return replace(output, values=values)
