"""The runs and the models under the current Lagrangian, and Algorithm 1's move to the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skal._problem import Region
from skal._search.memory import Memory
from skal._search.outer_loop import OuterLoop
from skal._search.surrogates import Surrogates
from skal._utils.checks import check_returned
from skal._utils.types import Floats
from skal.acquisition import Acquisition
from skal.lagrangian import Lagrangian
from skal.subproblem import Subproblem

# With local steps, a violation this small is theirs to mend, and is no reason to halve ρ.
_NEARLY_VALID = 1e-4
# ρ stops here: far below it, the objective is lost in the rounding of the penalty.
_LEAST_PENALTY, _LEAST_PENALTY_REFINING = 1e-14, 1e-5


@dataclass(frozen=True)
class Situation:
    """What one step is chosen from. A *run* is an index into the surrogates' training rows."""

    surrogates: Surrogates
    lagrangian: Lagrangian
    acquisition: Acquisition

    @cached_property
    def all_merits(self) -> Floats:
        surrogates = self.surrogates
        merits = self.acquisition.merit(surrogates.f, surrogates.c, self.lagrangian)
        source = f"acquisition {type(self.acquisition).__name__}.merit"
        return check_returned(merits, surrogates.f.shape, source, "values")

    @cached_property
    def merits(self) -> Floats:
        """The Lagrangian at each run; infinite at those that may not lead."""
        return np.where(self.surrogates.usable, self.all_merits, np.inf)

    @cached_property
    def leader(self) -> int:
        """The run with the lowest Lagrangian: x^k of Algorithm 1."""
        return int(np.argmin(self.merits))

    def run_of(self, row: int | None) -> int | None:
        """Find a row of the history among the training runs."""
        runs = np.flatnonzero(self.surrogates.rows == row)
        return int(runs[0]) if len(runs) else None

    def row_of(self, run: int) -> int:
        return int(self.surrogates.rows[run])

    def predicted_merits(self, X: Floats) -> Floats:
        prediction = self.surrogates.predict(X)
        return self.acquisition.merit(prediction.f_mean, prediction.c_mean, self.lagrangian)

    def subproblem(
        self, run: int, pending: Floats, region: Region, rng: np.random.Generator
    ) -> Subproblem:
        """State the task of improving on a run, and on what the pending runs should give."""
        surrogates, objective = self.surrogates, self.surrogates.objective

        def known(X: Floats) -> Floats:
            return objective.posterior.predict(X)[0] / objective.scale

        y_min = self.merits[run]
        if len(pending):
            y_min = min(y_min, self.predicted_merits(pending).min())
        return Subproblem(
            lagrangian=self.lagrangian,
            y_min=float(y_min),
            f_best=float(surrogates.f[surrogates.valid].min(initial=np.inf)),
            x_best=np.clip(surrogates.X[run], region.lower, region.upper),
            objective=known if surrogates.objective_is_known else None,
            uniform=lambda n: region.sample(n, rng),
            rng=rng,
            _loadings=surrogates.loadings,
        )


def recall_lagrangian(memory: Memory, loop: OuterLoop, m: int) -> Lagrangian:
    """Give the stored λ and ρ, or the first ones."""
    multipliers = np.array(memory.multipliers) if len(memory.multipliers) == m else np.zeros(m)
    return Lagrangian(multipliers, memory.penalty or float(loop.penalty))


def advance_outer_loop(
    situation: Situation, memory: Memory, loop: OuterLoop, n_runs: int, refining: bool
) -> Situation:
    """If the inner loop has ended (§4.1), update λ and ρ at its solution."""
    leader = situation.leader
    without_gain = n_runs - max(memory.loop_start, situation.row_of(leader) + 1)
    if n_runs == memory.loop_start or not (memory.loop_ended or without_gain >= loop.patience):
        return situation
    memory.loop_start, memory.loop_ended = n_runs, False
    c, lagrangian = situation.surrogates.c[leader], situation.lagrangian
    updated = lagrangian.updated(np.where(refining & (c > 0) & (c < _NEARLY_VALID), 0.0, c))
    least = min(_LEAST_PENALTY_REFINING if refining else _LEAST_PENALTY, lagrangian.penalty)
    updated = replace(updated, penalty=max(updated.penalty, least))
    if loop.eta1 is not None and loop.eta2 is not None:
        gradient = _lagrangian_gradient(situation.surrogates, updated.multipliers, leader)
        memory.converged = bool(
            np.linalg.norm(c.clip(0)) <= loop.eta1 and np.linalg.norm(gradient) <= loop.eta2
        )
    return replace(situation, lagrangian=updated)


def _lagrangian_gradient(surrogates: Surrogates, multipliers: Floats, run: int) -> Floats:
    """Compute ∇f + Σ λ∇c at a run, projected so that a step down it stays in the cube."""
    x = np.clip(surrogates.X[run], 0, 1)
    weights = [1 / surrogates.objective.scale, *(surrogates.slopes @ multipliers)]
    gradients = [
        o.posterior.tangent(x).mean_gradient for o in (surrogates.objective, *surrogates.outputs)
    ]
    gradient = np.dot(weights, gradients)
    return np.where(np.where(gradient > 0, x, 1 - x) > 1e-8, gradient, 0.0)
