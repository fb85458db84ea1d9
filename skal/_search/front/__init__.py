"""Several objectives: the front, its scalarisation, and what a run would add to it."""

from skal._search.front.distance import front_of, scalarised
from skal._search.front.gain import Gain

__all__ = ["Gain", "front_of", "scalarised"]
