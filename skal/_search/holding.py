"""Searching with some variables held, from runs that were made at other values of them."""

from dataclasses import replace

import numpy as np

from skal._region import Region
from skal._search.design import has_fixed_values
from skal._surrogates.outputs import Output
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Bools, Floats

# In standard deviations. A run that was really made should win as soon as it is about as good.
_DISCOUNT = 0.5


def moved_to_held_values(surrogates: Surrogates, region: Region) -> Surrogates:
    """Put each run that has other values at the held ones, with the results predicted there.

    The models stay as they were fitted. Every step can then start from the best that is known,
    even if nothing has been run at the held values.
    """
    moved = ~has_fixed_values(surrogates.X, region)
    if not moved.any():
        return surrogates
    X = surrogates.X.copy()
    X[np.ix_(moved, ~region.free)] = region.lower[~region.free]
    objective, *others = (_predicted(o, X, moved, _DISCOUNT) for o in surrogates.objectives)
    outputs = [
        _predicted(output, X, moved, 0.0 if output.limits.two_sided else _DISCOUNT)
        for output in surrogates.outputs
    ]
    held = replace(surrogates, X=X, objective=objective, other_objectives=others, outputs=outputs)
    # A point that the move has taken out of the region is a start only for want of any other.
    inside = ~moved | region.contains(region.snap(X))
    usable = surrogates.usable & inside
    valid = np.where(moved, usable & np.all(held.c <= 0, axis=1), surrogates.valid)
    return replace(held, usable=usable if usable.any() else surrogates.usable, valid=valid)


def _predicted(output: Output, X: Floats, moved: Bools, discount: float) -> Output:
    mean, std = output.posterior.predict(X[moved])
    values = output.values.copy()
    values[moved] = mean + discount * std
    return replace(output, values=values)
