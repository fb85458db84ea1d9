"""The kernel for mixed variables: which columns of the unit cube share a length scale.

A categorical variable has up to three groups of coordinates, each with one length scale:

    identity      its one-hot columns, in which all choices are equally far apart
    numeric       its place in their order; a numeric variable has this alone
    descriptors   the principal components of its descriptors

The identity is always there, so an order or descriptors that say nothing can be tuned away.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skal._gp.kernels import Kernel, MainEffects, Projected, Quadratic, Stationary, White
from skal._region import Region
from skal._region.axes import Embedding, principal_components
from skal._utils.types import Bools, Floats, Indices

# The share of a variable's effect that the prior gives to its order, or to its descriptors.
_ORDER_SHARE, _DESCRIPTOR_SHARE = 0.98, 0.8
_MAX_LEVELS = 16


class _Group(NamedTuple):
    """Coordinates with one length scale, and their prior `share` of their variable's effect."""

    width: int
    is_numeric: bool
    share: float
    n_choices: int = 0


@dataclass(frozen=True)
class Layout:
    """The groups of the coordinates [X, X @ extra], in order. For *screens*, see `is_screen`."""

    groups: list[_Group]
    extra: Floats
    n_variables: int
    is_screen: bool

    @classmethod
    def of(cls, region: Region) -> Self | None:
        """Lay out a region, unless it is a plain box of numbers."""
        if not (region.categorical or is_screen(region)):
            return None
        groups, added, extra = [], [], [np.empty((region.n_dims, 0))]
        choices = zip(region.categorical, region.embeddings, strict=True)
        for n_choices in region.axes.n_choices:
            if not n_choices:
                groups.append(_Group(1, True, 1.0))
                continue
            (group, embedding), rest = next(choices), 1.0
            for table, is_numeric, share in _embeddings(embedding):
                added.append(_Group(table.shape[1], is_numeric, rest * share, n_choices))
                extra.append(np.zeros((region.n_dims, table.shape[1])))
                extra[-1][group], rest = table, rest * (1 - share)
            groups.append(_Group(n_choices, False, rest, n_choices))
        return cls(groups + added, np.hstack(extra), len(groups), is_screen(region))

    @cached_property
    def widths(self) -> Indices:
        return np.array([group.width for group in self.groups])

    @cached_property
    def is_numeric(self) -> Bools:
        """Which coordinates are numbers, or places in an order."""
        return np.repeat([group.is_numeric for group in self.groups], self.widths)

    @cached_property
    def _effect_weights(self) -> Floats:
        """Weigh each group's main effect. People list many choices of what they think matters."""
        sizes = np.array([0 if group.is_numeric else group.n_choices for group in self.groups])
        return np.asarray(np.minimum(sizes, _MAX_LEVELS) / 4)

    def median_scales(self, numeric: float, choice: float) -> Floats:
        """Give each group's prior median length scale, from a number's and a plain choice's."""
        return np.array([(numeric if g.is_numeric else choice) / g.share**0.5 for g in self.groups])

    def kernel(self, correlation: str, value: dict[str, Floats]) -> Kernel:
        """Add the main effects of choices and of numbers to a correlation with all interactions."""
        scales, d = value["length_scales"], len(self.extra)
        interactions = Stationary(correlation, scales, self.widths)
        effects = MainEffects(value["main_effects"] * self._effect_weights, scales, self.widths)
        kernel: Kernel = Projected(interactions + effects, np.ones(d, dtype=bool), self.extra)
        if self.is_numeric.any():
            trend = Quadratic(value["trend"].item())
            kernel += Projected(trend, self.is_numeric[:d], self.extra[:, self.is_numeric[d:]])
        return kernel + White(value["white"].item()) if "white" in value else kernel


def is_screen(region: Region) -> bool:
    """Say whether the region is a table, or a grid too coarse for local steps to polish in."""
    levels = np.where(region.stepped, region.axes.last + 1, np.inf)
    return region.is_candidate_set or bool(
        np.all(levels[region.free & region.axes.numeric] <= _MAX_LEVELS)
    )


def _embeddings(embedding: Embedding) -> list[tuple[Floats, bool, float]]:
    """List each table of coordinates by choice, whether it is numeric, and its share."""
    found = []
    if embedding.order is not None:
        found.append((embedding.order[:, None], True, _ORDER_SHARE))
    if (table := principal_components(embedding.descriptors)) is not None:
        found.append((table, False, _DESCRIPTOR_SHARE))
    return found
