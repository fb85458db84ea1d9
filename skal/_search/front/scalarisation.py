"""The maximin scalarisation: by how much every objective must improve to reach the front.

    s(y) = max over the front's points p of  min over the objectives j of  (y_j − p_j).

It is zero on the front and negative beyond it. It takes the objective's place in the Lagrangian,
so acquisitions and samplers need not know that there are several.
"""

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Self

import numpy as np

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.warps import Warp
from skal._problem.observations import Observations
from skal._region import Region
from skal._search.front.front import Front
from skal._surrogates.outputs import Limits, Output, differentiate
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

# s is not normal. A normal is fitted to its median and to its value this many standard deviations
# to the better, since that is the tail where improvements lie.
_TAIL = 2.0


@dataclass(frozen=True)
class Distance(Posterior):
    """Predictions of s."""

    front: Front
    warp: Warp = field(default_factory=Warp)

    def of(self, F: Floats) -> Floats:
        gaps = (y[:, None] - p for y, p in zip(F.T, self.front.points.T, strict=True))
        distances: Floats = reduce(np.minimum, gaps).max(axis=1)
        return distances

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self.front.predict(X)
        median = self.of(mean)
        return median, (median - self.of(mean - _TAIL * std)) / _TAIL

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        values, jacobian = differentiate(lambda X: np.column_stack(self.predict(X)), x)
        return ValueAndGradient(*values, *jacobian)

    def fantasise(self, X: Floats) -> Self:
        return replace(self, front=self.front.fantasise(X))


def scalarised(
    surrogates: Surrogates, data: Observations, region: Region, noisy: bool
) -> Surrogates:
    """Put the distance to the front in the place of the objectives."""
    front = Front.of(surrogates, data, region, noisy)
    distance = Distance(front)
    values = distance.of(front.runs)
    exact = all(output.exact for output in surrogates.objectives)
    # It is a known objective only if all its parts are, and a measured one has readings.
    readings = next((o.readings for o in surrogates.objectives if o.readings is not None), None)
    objective = Output(distance, Limits(), 1.0, values, exact, readings)
    return replace(surrogates, objective=objective, other_objectives=())


def front_of(surrogates: Surrogates) -> Front:
    """Give the front behind scalarised surrogates."""
    distance = surrogates.objective.posterior
    assert isinstance(distance, Distance)
    return distance.front
