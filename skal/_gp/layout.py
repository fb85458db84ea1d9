"""The kernel for mixed variables: which columns of the unit cube share a length scale.

A choice has up to three blocks of coordinates, and each block has one length scale:

    identity      its one-hot columns, in which all choices are equally far apart
    position      its place in their order; a numeric variable has this alone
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
_MOST_LEVELS = 16


class _Block(NamedTuple):
    width: int
    is_position: bool
    share: float
    n_choices: int = 0


@dataclass(frozen=True)
class Layout:
    """The blocks of the coordinates [X, X @ extra], in order."""

    blocks: list[_Block]
    extra: Floats
    n_variables: int
    is_screen: bool

    @classmethod
    def of(cls, region: Region) -> Self | None:
        """Lay out a region, unless it is a plain box of numbers."""
        if not (region.categorical or is_screen(region)):
            return None
        blocks, added, extra = [], [], [np.empty((region.n_dims, 0))]
        choices = zip(region.categorical, region.embeddings, strict=True)
        for n_choices in region.axes.n_choices:
            if not n_choices:
                blocks.append(_Block(1, True, 1.0))
                continue
            (group, embedding), rest = next(choices), 1.0
            for table, is_position, share in _embeddings(embedding):
                added.append(_Block(table.shape[1], is_position, rest * share, n_choices))
                extra.append(np.zeros((region.n_dims, table.shape[1])))
                extra[-1][group], rest = table, rest * (1 - share)
            blocks.append(_Block(n_choices, False, rest, n_choices))
        return cls(blocks + added, np.hstack(extra), len(blocks), is_screen(region))

    @cached_property
    def widths(self) -> Indices:
        return np.array([block.width for block in self.blocks])

    @cached_property
    def positions(self) -> Bools:
        """Which coordinates are positions."""
        return np.repeat([block.is_position for block in self.blocks], self.widths)

    @cached_property
    def _effect_weights(self) -> Floats:
        """Weigh each block's main effect. People list many choices of what they think matters."""
        sizes = np.array([0 if block.is_position else block.n_choices for block in self.blocks])
        return np.asarray(np.minimum(sizes, _MOST_LEVELS) / 4)

    def usual_scales(self, position: float, choice: float) -> Floats:
        """Give each block's length scale, from those of a number and of a plain choice."""
        return np.array(
            [(position if b.is_position else choice) / b.share**0.5 for b in self.blocks]
        )

    def kernel(self, correlation: str, value: dict[str, Floats]) -> Kernel:
        """Add the main effects of choices and of numbers to a correlation with all interactions."""
        scales, d = value["length_scales"], len(self.extra)
        interactions = Stationary(correlation, scales, self.widths)
        effects = MainEffects(value["main_effects"] * self._effect_weights, scales, self.widths)
        kernel: Kernel = Projected(interactions + effects, np.ones(d, dtype=bool), self.extra)
        if self.positions.any():
            trend = Quadratic(value["trend"].item())
            kernel += Projected(trend, self.positions[:d], self.extra[:, self.positions[d:]])
        return kernel + White(value["white"].item()) if "white" in value else kernel


def is_screen(region: Region) -> bool:
    """Say whether the region is a table, or a grid too coarse for local steps to polish in."""
    levels = np.where(region.stepped, region.axes.last + 1, np.inf)
    return region.is_table or bool(
        np.all(levels[region.free & region.axes.numeric] <= _MOST_LEVELS)
    )


def _embeddings(embedding: Embedding) -> list[tuple[Floats, bool, float]]:
    """List each table of coordinates by choice, whether it is a position, and its share."""
    found = []
    if embedding.order is not None:
        found.append((embedding.order[:, None], True, _ORDER_SHARE))
    if (table := principal_components(embedding.descriptors)) is not None:
        found.append((table, False, _DESCRIPTOR_SHARE))
    return found
