"""The outer loop (the paper's Algorithm 1): updating the multipliers λ and the penalty ρ."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from skal._search.iterate import Iterate
from skal._search.outer_loop import OuterLoop
from skal._search.state import SearchState
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats
from skal.lagrangian import Lagrangian


@dataclass
class Algorithm1:
    """λ and ρ, and the progress of the current inner loop."""

    multipliers: list[float] = field(default_factory=list)
    penalty: float | None = None
    loop_start: int = 0  # The number of runs when the inner loop began.
    converged: bool = False
    reported_multipliers: list[float] | None = None  # In the user's units.
    n_outputs: int = 0

    #: ρ stops here: far below it, the objective is lost in the rounding of the penalty.
    min_penalty: ClassVar[float] = 1e-14
    #: A smaller violation is no reason to halve ρ.
    tolerance: ClassVar[float] = 0.0

    def begin(self, n_runs: int, state: SearchState) -> None:
        """Take the runs so far for the first inner loop."""
        state.inner_loop_ended = True

    def lagrangian(self, loop: OuterLoop, m: int) -> Lagrangian:
        """Give the stored λ and ρ, or the first ones."""
        multipliers = np.array(self.multipliers) if len(self.multipliers) == m else np.zeros(m)
        return Lagrangian(multipliers, self.penalty or float(loop.penalty))

    def advance(
        self, iterate: Iterate, state: SearchState, loop: OuterLoop, n_runs: int
    ) -> Iterate:
        """If the inner loop has ended (§4.1), update λ and ρ at its solution."""
        before = after = iterate.lagrangian
        n_without_improvement = n_runs - max(self.loop_start, iterate.row_of(iterate.incumbent) + 1)
        if n_runs > self.loop_start and (
            state.inner_loop_ended or n_without_improvement >= loop.patience
        ):
            self.loop_start, state.inner_loop_ended = n_runs, False
            after = self._updated(iterate, loop)
        elif not n_without_improvement:
            after = self._after_improvement(iterate, loop)
        # The outputs' scales drift as runs come in. A λ that has not moved keeps its old meaning.
        unmoved = np.allclose(after.multipliers, before.multipliers, rtol=1e-2)
        return self.adopt(iterate, after, report=not (unmoved and before.multipliers.any()))

    def adopt(self, iterate: Iterate, lagrangian: Lagrangian, report: bool = True) -> Iterate:
        """Store this Lagrangian, and give the iterate under it."""
        if lagrangian is not iterate.lagrangian:
            iterate = replace(iterate, lagrangian=lagrangian)
        self.multipliers, self.penalty = lagrangian.multipliers.tolist(), lagrangian.penalty
        if report:
            own = iterate.surrogates.in_own_units(lagrangian.multipliers, iterate.incumbent)
            # Outputs that were merged into one share its multiplier.
            self.reported_multipliers = np.resize(own, self.n_outputs).tolist()
        return iterate

    def _after_improvement(self, iterate: Iterate, loop: OuterLoop) -> Lagrangian:
        return iterate.lagrangian

    def _updated(self, iterate: Iterate, loop: OuterLoop) -> Lagrangian:
        c, old = iterate.surrogates.c[iterate.incumbent], iterate.lagrangian
        new = old.updated(np.where((c > 0) & (c < self.tolerance), 0.0, c))
        if loop.eta1 is not None and loop.eta2 is not None:
            gradient = _gradient(iterate.surrogates, new.multipliers, iterate.x_best)
            self.converged = bool(
                np.linalg.norm(c.clip(0)) <= loop.eta1 and np.linalg.norm(gradient) <= loop.eta2
            )
        return replace(new, penalty=max(new.penalty, min(self.min_penalty, old.penalty)))


class WithLocalSteps(Algorithm1):
    """The same, where trust-region steps estimate the first λ and remove small violations."""

    min_penalty, tolerance = 1e-5, 1e-4

    def begin(self, n_runs: int, state: SearchState) -> None:
        self.loop_start = n_runs

    def _after_improvement(self, iterate: Iterate, loop: OuterLoop) -> Lagrangian:
        """Raise ρ if the incumbent stays best. Along a curved limit, a small ρ bars long steps."""
        old = iterate.lagrangian
        relaxed = replace(old, penalty=max(min(4 * old.penalty, loop.penalty), old.penalty))
        stays = replace(iterate, lagrangian=relaxed).incumbent == iterate.incumbent
        return relaxed if stays else old


def _gradient(surrogates: Surrogates, multipliers: Floats, x: Floats) -> Floats:
    """Compute ∇f + Σ λ∇c, projected so that a step down it stays in the cube."""
    x = np.clip(x, 0, 1)
    weights = [1 / surrogates.objective.scale, *(surrogates.slopes @ multipliers)]
    gradients = [
        o.posterior.value_and_gradient(x).mean_gradient
        for o in (surrogates.objective, *surrogates.outputs)
    ]
    gradient = np.dot(weights, gradients)
    return np.where(np.where(gradient > 0, x, 1 - x) > 1e-8, gradient, 0.0)
