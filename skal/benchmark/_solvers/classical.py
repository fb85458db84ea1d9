"""The paper's comparators that use no statistical model (Section 2.4 and the supplement)."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.optimize import minimize

from skal._utils.types import Floats
from skal.benchmark._oracles import ProblemOracle
from skal.benchmark._solvers.local import nomad, run_nomad

# The supplement's settings, in NOMAD 4's terms. Its Nelder-Mead search is newer than the paper.
_PLAIN_MADS = (
    "DIRECTION_TYPE ORTHO N+1 NEG",
    "QUAD_MODEL_SEARCH no",
    "EVAL_QUEUE_SORT DIR_LAST_SUCCESS",
    "NM_SEARCH no",
)


class _LagrangianSubproblem:
    """Eq. 4 at the current λ and ρ of Algorithm 1, with `start` at its best point so far."""

    def __init__(self, oracle: ProblemOracle) -> None:
        self.oracle = oracle
        self.start = oracle.random_start()
        self.multipliers = np.zeros(oracle.n_constraints)
        self.penalty = 0.5
        self._lowest = np.inf

    def __call__(self, u: Floats) -> float:
        f, c = _scaled(self.oracle, u)
        value = f + self.multipliers @ c + np.sum(np.maximum(c, 0) ** 2) / (2 * self.penalty)
        if value < self._lowest:
            self._lowest, self.start = value, u.copy()
        return float(value)

    def advance(self) -> None:
        """Take steps 3 and 4 of Algorithm 1."""
        _, c = _scaled(self.oracle, self.start)
        self.multipliers = np.fmax(0, self.multipliers + c / self.penalty)
        self.penalty /= 1 if (c <= 0).all() else 2
        self._lowest = np.inf


def mads(oracle: ProblemOracle) -> None:
    """MADS with the progressive barrier."""
    nomad(oracle, _PLAIN_MADS)


def mads_al(oracle: ProblemOracle) -> None:
    """MADS inside Algorithm 1, allowed one more refinement at each outer iteration.

    NOMAD 4 has no maximum mesh index, so the least frame size, from a first one of 0.1, is halved.
    """

    def solve(subproblem: _LagrangianSubproblem, outer: int) -> None:
        settings = ["BB_OUTPUT_TYPE OBJ", f"MIN_FRAME_SIZE * {0.1 / 2**outer:.12f}", *_PLAIN_MADS]
        run_nomad(oracle, lambda u: np.array([subproblem(u)]), subproblem.start, settings)

    _algorithm_1(oracle, solve, n_outer=30)  # By then the frame is below 1e-9.


def model_al(oracle: ProblemOracle) -> None:
    """A quadratic trust-region solver inside Algorithm 1: five outer iterations of 50 evaluations.

    COBYQA stands in for the code of Kannan and Wild (2012). It models the Lagrangian whole, and
    ends on a small radius where theirs ends on a small gradient.
    """
    radius = 0.2 if oracle.n_dims <= 2 else 0.5  # The supplement's, for toy and Lockwood.
    options = {"initial_tr_radius": radius, "final_tr_radius": 1e-3, "maxfev": 50}
    cube = [(0, 1)] * oracle.n_dims

    def solve(subproblem: _LagrangianSubproblem, outer: int) -> None:
        minimize(subproblem, subproblem.start, method="COBYQA", bounds=cube, options=options)

    _algorithm_1(oracle, solve, n_outer=5)


def _algorithm_1(
    oracle: ProblemOracle, solve: Callable[[_LagrangianSubproblem, int], None], n_outer: int
) -> None:
    """Spend the budget, starting afresh after every `n_outer` outer iterations."""
    while oracle.remaining:
        subproblem = _LagrangianSubproblem(oracle)
        for outer in range(n_outer):
            if not oracle.remaining:
                return
            solve(subproblem, outer)
            subproblem.advance()


def annealing(oracle: ProblemOracle) -> None:
    """Simulated annealing on f + Σ|c|, with the schedule of Belisle (1992) and R's defaults."""
    rng, first_temperature, steps_per_temperature = oracle.rng, 10, 10

    def energy(u: Floats) -> float:
        f, c = _scaled(oracle, u)
        total = oracle.problem.scales[0] * (f + np.abs(c).sum())  # In the objective's units.
        return float(np.nan_to_num(total, nan=np.inf))

    u = oracle.random_start()
    current = energy(u)
    for step in count():
        if not oracle.remaining:
            return
        cooling = 1 / np.log(step - step % steps_per_temperature + np.e)
        proposal = u + cooling * rng.standard_normal(len(u))
        if proposal.min() < 0 or proposal.max() > 1:
            continue  # Rejected free of charge, as in the supplement.
        proposed = energy(proposal)
        if proposed <= current + first_temperature * cooling * rng.exponential():  # Metropolis
            u, current = proposal, proposed


def _scaled(oracle: ProblemOracle, u: Floats) -> tuple[float, Floats]:
    (f, c), (f_scale, c_scale) = oracle.cached(u), oracle.problem.scales
    return f / f_scale, c / c_scale
