"""Points chosen without a model: the initial design, and the space-filling fallback."""

from collections.abc import Sequence

import numpy as np

from skal._gp.layout import is_screen
from skal._region import Region
from skal._search.gate import Gate
from skal._search.step import Proposal
from skal._utils.types import Floats, Plain

_POOL = 64


def design_size(region: Region, budget: int, noisy: bool = False) -> int:
    """Size the initial design. It is small, as runs that the models choose are more informative.

    It is d + 1, enough for a linear model, but past five runs a categorical variable counts as one
    dimension. Noise adds a run for each numeric variable, unless the region is a screen (a table of
    candidates, or a coarse grid). It takes a third of the budget at most.
    """
    size = max(len(region.axes.starts) + 1, min(region.n_dims + 1, 5))
    if noisy and not is_screen(region):
        size += int(region.axes.numeric.sum())
    return max(min(size, budget // 3), 2)


def from_design(design: Floats, told_notes: Sequence[Plain], gate: Gate) -> Proposal | None:
    """Take the design's next point; or, if there are other runs, its point farthest from all."""
    n_runs = len(gate.told) + len(gate.pending)
    if n_runs >= len(design):
        return None
    n_designed = sum(notes.get("kind") == "initial" for notes in (*told_notes, *gate.pending_notes))
    u = gate.farthest(design[[n_runs]]) if n_designed == n_runs else None
    if u is None:
        u = gate.farthest(design)
    notes = {"kind": "initial", "why": "part of the first design"}
    return None if u is None else Proposal(u, notes)


def space_filling(gate: Gate, rng: np.random.Generator) -> Proposal | None:
    """Take the maximin point of a random sample. Under noise, fall back on a repeat."""
    pool = gate.region.sample(_POOL, rng)
    if (u := gate.farthest(pool)) is None:
        u = gate.farthest(gate.region.untried(gate.runs, rng)[0])
    if u is None and gate.allows_repeats and (u := gate.first_new(pool)) is None:
        u = pool[0]
    return None if u is None else Proposal(u, {"kind": "explore", "why": "far from all other runs"})
