"""The search region: the part of the unit cube that meets the bounds and the known constraints."""

from skal._region.axes import Axes, Axis, Embedding
from skal._region.conditional import ConditionalRegion
from skal._region.constrained import ConstrainedRegion
from skal._region.region import DUPLICATE_TOL, Region
from skal._region.tabular import TabularRegion

__all__ = [
    "DUPLICATE_TOL",
    "Axes",
    "Axis",
    "ConditionalRegion",
    "ConstrainedRegion",
    "Embedding",
    "Region",
    "TabularRegion",
]
