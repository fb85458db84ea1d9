"""Pictures of a campaign. They need matplotlib, which is the extra ``plot``.

Each function takes an optimizer, draws on `ax` (by default in a new figure) and returns it. Where
there is nothing to draw yet, the picture says so. None of them changes what is asked next.
"""

from skal.plots._constraints import plot_margins, plot_multipliers
from skal.plots._effects import plot_effect
from skal.plots._front import plot_front, plot_front_settings
from skal.plots._predictions import plot_leave_one_out
from skal.plots._progress import plot_progress
from skal.plots._validity import plot_validity

__all__ = [
    "plot_effect",
    "plot_front",
    "plot_front_settings",
    "plot_leave_one_out",
    "plot_margins",
    "plot_multipliers",
    "plot_progress",
    "plot_validity",
]
