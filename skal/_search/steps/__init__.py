"""The kinds of step, and the lists of them that make a search.

Each entry is a module of this package and a class in it. The first step to give a point has the
turn.
"""

from functools import cache
from pkgutil import resolve_name

from skal._search.steps.base import Step

PAPER = ["global_:PaperGlobal"]
DEFAULT = [
    "coordinate:Coordinate",
    "trend:Trend",
    "close_up:CloseUp",
    "local:Local",
    "leap:Leap",
    "fill_gap:FillGap",
    "restart:Restart",
    "global_:Global",
]
NOISY = [
    "fill_gap:FillGap",
    "widest_margin:WidestMargin",
    "coordinate:Coordinate",
    "noisy:NoisyLocal",
    "noisy:NoisyRestart",
    "noisy:NoisyGlobal",
]
SCREEN = ["screen:Screen"]
FRONT = [
    "fill_gap:FillGap",
    "front_global:FrontGlobal",
    "front_screen:FrontScreen",
    "front_local:FrontLocal",
]
PAPER_FRONT = ["front_global:PaperFrontGlobal"]


def steps_for(*, refine: bool, noisy: bool, screen: bool, several: bool) -> list[type[Step]]:
    """Choose the list. `several` is for several objectives."""
    if several:
        entries = FRONT if refine else PAPER_FRONT
    elif not refine:
        entries = PAPER
    else:
        entries = SCREEN if screen else NOISY if noisy else DEFAULT
    return [_step(entry) for entry in entries]


@cache
def _step(entry: str) -> type[Step]:
    kind: type[Step] = resolve_name(f"{__name__}.{entry}")
    return kind
