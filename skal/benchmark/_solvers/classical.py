"""The paper's comparators that use no statistical model (Section 2.4 and the supplement)."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.optimize import minimize

from skal._utils.types import Floats
from skal.benchmark._blackbox import Blackbox
from skal.benchmark._solvers.local import nomad, run_nomad

# The supplement's settings, in NOMAD 4's terms. Its Nelder-Mead search is newer than the paper.
_PLAIN_MADS = (
    "DIRECTION_TYPE ORTHO N+1 NEG",
    "QUAD_MODEL_SEARCH no",
    "EVAL_QUEUE_SORT DIR_LAST_SUCCESS",
    "NM_SEARCH no",
)


class _Subproblem:
    """Eq. 4 as Algorithm 1 moves it along, with `start` at the best point found for it."""

    def __init__(self, blackbox: Blackbox) -> None:
        self.blackbox = blackbox
        self.start = blackbox.random_start()
        self.multipliers = np.zeros(blackbox.n_constraints)
        self.penalty = 0.5
        self._lowest = np.inf

    def __call__(self, u: Floats) -> float:
        f, c = _scaled(self.blackbox, u)
        value = f + self.multipliers @ c + np.sum(np.maximum(c, 0) ** 2) / (2 * self.penalty)
        if value < self._lowest:
            self._lowest, self.start = value, u.copy()
        return float(value)

    def advance(self) -> None:
        """Take steps 3 and 4 of Algorithm 1."""
        _, c = _scaled(self.blackbox, self.start)
        self.multipliers = np.fmax(0, self.multipliers + c / self.penalty)
        self.penalty /= 1 if (c <= 0).all() else 2
        self._lowest = np.inf


def mads(blackbox: Blackbox) -> None:
    """MADS with the progressive barrier."""
    nomad(blackbox, _PLAIN_MADS)


def mads_al(blackbox: Blackbox) -> None:
    """MADS inside Algorithm 1, allowed one more refinement at each outer iteration.

    NOMAD 4 has no maximum mesh index, so the least frame size, from a first one of 0.1, is halved.
    """

    def solve(subproblem: _Subproblem, outer: int) -> None:
        settings = ["BB_OUTPUT_TYPE OBJ", f"MIN_FRAME_SIZE * {0.1 / 2**outer:.12f}", *_PLAIN_MADS]
        run_nomad(blackbox, lambda u: np.array([subproblem(u)]), subproblem.start, settings)

    _algorithm_1(blackbox, solve, n_outer=30)  # By then the frame is below 1e-9.


def model_al(blackbox: Blackbox) -> None:
    """A quadratic trust-region solver inside Algorithm 1: five outer iterations of 50 evaluations.

    COBYQA stands in for the code of Kannan and Wild (2012). It models the Lagrangian whole, and
    ends on a small radius where theirs ends on a small gradient.
    """
    radius = 0.2 if blackbox.n_dims <= 2 else 0.5  # The supplement's, for toy and Lockwood.
    options = {"initial_tr_radius": radius, "final_tr_radius": 1e-3, "maxfev": 50}
    cube = [(0, 1)] * blackbox.n_dims

    def solve(subproblem: _Subproblem, outer: int) -> None:
        minimize(subproblem, subproblem.start, method="COBYQA", bounds=cube, options=options)

    _algorithm_1(blackbox, solve, n_outer=5)


def _algorithm_1(
    blackbox: Blackbox, solve: Callable[[_Subproblem, int], None], n_outer: int
) -> None:
    """Spend the budget, starting afresh after every `n_outer` outer iterations."""
    while blackbox.remaining:
        subproblem = _Subproblem(blackbox)
        for outer in range(n_outer):
            if not blackbox.remaining:
                return
            solve(subproblem, outer)
            subproblem.advance()


def annealing(blackbox: Blackbox) -> None:
    """Simulated annealing on f + Σ|c|, with the schedule of Belisle (1992) and R's defaults."""
    rng, first_temperature, steps_per_temperature = blackbox.rng, 10, 10

    def energy(u: Floats) -> float:
        f, c = _scaled(blackbox, u)
        total = blackbox.problem.scales[0] * (f + np.abs(c).sum())  # In the objective's units.
        return float(np.nan_to_num(total, nan=np.inf))

    u = blackbox.random_start()
    current = energy(u)
    for step in count():
        if not blackbox.remaining:
            return
        cooling = 1 / np.log(step - step % steps_per_temperature + np.e)
        proposal = u + cooling * rng.standard_normal(len(u))
        if proposal.min() < 0 or proposal.max() > 1:
            continue  # Rejected free of charge, as in the supplement.
        proposed = energy(proposal)
        if proposed <= current + first_temperature * cooling * rng.exponential():  # Metropolis
            u, current = proposal, proposed


def _scaled(blackbox: Blackbox, u: Floats) -> tuple[float, Floats]:
    (f, c), (f_scale, c_scale) = blackbox.recall(u), blackbox.problem.scales
    return f / f_scale, c / c_scale
