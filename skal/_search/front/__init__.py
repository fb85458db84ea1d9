"""Several objectives: the front, what a point would add to it, and its scalarisation."""

from skal._search.front.distance import front_of, scalarised

__all__ = ["front_of", "scalarised"]
