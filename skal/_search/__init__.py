"""From the runs to the next points: a first design, and then a list of steps."""

from skal._search.outer_loop import OuterLoop
from skal._search.search import Search
from skal._search.strategies import BUILT_IN, paper_settings, resolve

__all__ = ["BUILT_IN", "OuterLoop", "Search", "paper_settings", "resolve"]
