"""Several objectives: the Pareto front, its scalarisation, and hypervolume improvement."""

from skal._search.front.ehvi import HypervolumeGain
from skal._search.front.scalarisation import front_of, scalarised

__all__ = ["HypervolumeGain", "front_of", "scalarised"]
