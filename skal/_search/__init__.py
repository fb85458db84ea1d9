"""From the runs to the next points: an initial design, then scheduled proposal rules (steps)."""

from typing import TYPE_CHECKING

from skal._utils.imports import loader

__all__ = ["BUILT_IN", "OuterLoop", "Search", "paper_settings", "resolve"]

if TYPE_CHECKING:
    from skal._search.outer_loop import OuterLoop
    from skal._search.search import Search
    from skal._search.strategies import BUILT_IN, paper_settings, resolve
else:
    _MODULES = dict.fromkeys(__all__, "strategies") | {
        "OuterLoop": "outer_loop",
        "Search": "search",
    }
    __getattr__ = loader(__name__, _MODULES)
