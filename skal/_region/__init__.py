"""Where suggestions may lie on the unit cube, and drawing points there."""

from skal._region.axes import Axes, Axis, Embedding
from skal._region.constrained import ConstrainedRegion
from skal._region.listed import ListedRegion
from skal._region.region import SAME, Region

__all__ = ["SAME", "Axes", "Axis", "ConstrainedRegion", "Embedding", "ListedRegion", "Region"]
