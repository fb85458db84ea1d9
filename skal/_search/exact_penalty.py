"""The limit of the Lagrangian in which only a valid point can be an improvement.

Algorithm 1 closes in on a limit from outside, by ever smaller moves. A coarse grid has no small
moves, and noise hides them.
"""

from dataclasses import replace

import numpy as np

from skal._search.turn import Turn
from skal.lagrangian import Lagrangian

_PENALTY = 1e-4


def with_exact_penalty(turn: Turn) -> Turn:
    """Set λ = 0 and ρ so small that EI is the objective's, times the chance of being valid."""
    exact = Lagrangian(np.zeros_like(turn.situation.lagrangian.multipliers), _PENALTY)
    return replace(turn, situation=replace(turn.situation, lagrangian=exact))
