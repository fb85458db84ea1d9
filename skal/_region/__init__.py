"""Where suggestions may lie on the unit cube, and drawing points there."""

from skal._region.axes import Axes, Axis
from skal._region.constrained import ConstrainedRegion
from skal._region.region import Region

__all__ = ["Axes", "Axis", "ConstrainedRegion", "Region"]
