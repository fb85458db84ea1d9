"""One objective's posterior, unwarped and normalised: hypervolume is in the outputs' own units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skal._gp.posteriors import ValueAndGradient
from skal._surrogates.outputs import Output
from skal._utils.types import Floats


@dataclass(frozen=True)
class NormalisedObjective:
    """Predictions of (y − origin) / extent.

    The mean is the median. The std is the preposterior standard deviation of the mean after one
    more reading, mapped through the warp on the improving side.
    """

    output: Output
    origin: float = 0.0
    extent: float = 1.0

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        z, std = self.output.posterior.predict(X)
        mean, lower = self.unwarp(np.array([z, z - self._preposterior_share(std) * std]))
        return mean, mean - lower

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        z, std, z_gradient, std_gradient = self.output.posterior.value_and_gradient(x)
        share = float(self._preposterior_share(std))
        low = z - share * std
        mean, lower = self.unwarp(np.array([z, low]))
        gradient = self._slope(z) * z_gradient
        lower_gradient = self._slope(low) * (z_gradient - share * (2 - share**2) * std_gradient)
        return ValueAndGradient(mean, mean - lower, gradient, gradient - lower_gradient)

    def fantasise(self, X: Floats) -> Self:
        return replace(self, output=self.output.fantasise(X))

    def unwarp(self, z: Floats) -> Floats:
        """Invert the warp, extrapolating linearly beyond the runs so as not to magnify errors."""
        low, high = self._range
        clipped = np.minimum(np.maximum(z, low), high)
        beyond = (z - clipped) * np.where(z < low, *self._end_slopes)
        return (self.output.posterior.warp.inverse(clipped) - self.origin) / self.extent + beyond

    def _slope(self, z: float) -> float:
        low, high = self._range
        return self.output.posterior.warp.slope(min(max(z, low), high)) / self.extent

    def _preposterior_share(self, std: Floats | float) -> Floats:
        """Give the preposterior σ of the mean as a share of the posterior σ."""
        share: Floats = std / (np.hypot(std, self.output.posterior.noise_std) + 1e-300)
        return share

    @cached_property
    def _range(self) -> tuple[float, float]:
        return float(self.output.values.min()), float(self.output.values.max())

    @cached_property
    def _end_slopes(self) -> list[float]:
        return [self._slope(z) for z in self._range]
