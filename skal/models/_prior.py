"""The settings of a Gaussian process by name, and what is believed of them before the data."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from skal._utils.types import Floats

#: θ: the logarithm of each setting, a 1-D array, by name.
Settings = dict[str, Floats]


class Belief(NamedTuple):
    """A log-normal prior on the p entries of one setting, within bounds.

    The logarithms share a factor of deviation `common`, and each differs from it by `spread`.
    `stride` is the most that one Newton step may move a logarithm.
    """

    least: float | Floats
    usual: float | Floats
    greatest: float | Floats
    spread: float
    stride: float = 1.0
    p: int = 1
    common: float = 0.0

    def held_at(self, value: float | Floats) -> Self:
        return self._replace(least=value, usual=value, greatest=value)

    def precision(self) -> Floats:
        if not self.common:
            return np.eye(self.p) * self.spread**-2
        own, common = self.spread**2, self.common**2
        return (np.eye(self.p) - common / (own + self.p * common)) / own


@dataclass(frozen=True)
class Prior:
    """The beliefs laid out as vectors, for Newton's method."""

    places: dict[str, slice]
    lower: Floats
    mean: Floats
    upper: Floats
    strides: Floats
    precision: Floats

    @classmethod
    def of(cls, beliefs: dict[str, Belief]) -> Self:
        places: dict[str, slice] = {}
        columns: list[Floats] = []
        for name, belief in beliefs.items():
            start = sum(len(column) for column in columns)
            places[name] = slice(start, start + belief.p)
            columns.append(np.empty((belief.p, 4)))
            for j, value in enumerate((*belief[:3], belief.stride)):
                columns[-1][:, j] = value
        table = np.vstack(columns)
        lower, mean, upper = np.log(table[:, :3]).T
        precision = block_diag(*(belief.precision() for belief in beliefs.values()))
        return cls(places, lower, mean, upper, table[:, 3], precision)

    def vector(self, settings: Settings) -> Floats:
        return np.concatenate([settings[name] for name in self.places])

    def settings(self, theta: Floats) -> Settings:
        """Name the parts of θ, brought within the bounds."""
        theta = np.clip(theta, self.lower, self.upper)
        return {name: theta[place] for name, place in self.places.items()}

    def loss(self, settings: Settings) -> float:
        offset = self.vector(settings) - self.mean
        return float(offset @ self.precision @ offset) / 2
