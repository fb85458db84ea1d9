"""The steps for noisy readings."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.warps import Warp
from skal._search.solvers.trust_region import TrustRegionProblem
from skal._search.step import Proposal, Step, Turn
from skal._search.steps.global_ import Global
from skal._search.steps.restart import Restart
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

_MIN_STD = 1e-3  # A smaller σ, as a share of an output's spread, is not worth a repeat.


class NoisyLocal(Step):
    """Solve the problem on the surrogates in a trust region of fixed size."""

    name, kind = "local", "local"
    why = "at or beside the best setting that the models see"

    def is_due(self, turn: Turn) -> bool:
        # The training set follows the incumbent on every turn that reaches this step.
        turn.state.focus = turn.iterate.row_of(turn.iterate.incumbent)
        return True

    def propose(self, turn: Turn) -> Proposal | None:
        iterate = turn.iterate
        radius, backoff, beta = turn.mode
        # Pending runs reduce the variance, which moves the next member of a batch elsewhere.
        surrogates = iterate.surrogates.fantasise(turn.gate.pending)
        bound = _ConfidenceBound(surrogates.objective.posterior, beta, Warp())
        surrogates = replace(surrogates, objective=replace(surrogates.objective, posterior=bound))
        # Where a violation is small beside the noise, the incumbent may be far from a safe point.
        starts = {iterate.incumbent}
        if not beta:
            starts.add(_best_with_margin(iterate.surrogates, backoff))
        problems = [
            TrustRegionProblem.around_run(surrogates, turn.region, s, radius, backoff)
            for s in starts
        ]
        problem, solution = min(
            ((problem, problem.solve()) for problem in problems),
            key=lambda pair: (0.0 if pair[1].is_valid else pair[1].violation, pair[1].f),
        )
        X = turn.region.repair(solution.x[None], turn.rng, anchor=problem.centre)
        prediction = iterate.surrogates.predict(solution.x[None])
        may_repeat = bool(np.max([*prediction.f_std, *prediction.c_std[0]]) > _MIN_STD)
        u = replace(turn.gate, allows_repeats=may_repeat).first_new(X, _MIN_STD / 10)
        if u is None:
            return None
        return Proposal(u, {}, solution.multipliers if solution.is_valid else None)


class NoisyRestart(Restart):
    """Due once global steps expect little, since local steps under noise never finish."""

    def is_due(self, turn: Turn) -> bool:
        is_measured = not turn.iterate.surrogates.objective_is_known
        return is_measured and turn.state.global_converged


class NoisyGlobal(Global):
    """Always away from the incumbent, whose basin is left to the local steps."""

    def propose(self, turn: Turn) -> Proposal | None:
        return super().propose(turn.with_exact_penalty())

    def _leaves_basin(self, turn: Turn) -> bool:
        return True


def _best_with_margin(surrogates: Surrogates, backoff: float) -> int:
    """Find the best run that is so many standard deviations within all limits, or the nearest."""
    runs = surrogates.predict(surrogates.X)
    shortfall = (runs.c_mean + backoff * runs.c_std).clip(0).sum(axis=1)
    return int(np.lexsort([surrogates.f, shortfall, ~surrogates.usable])[0])


@dataclass(frozen=True)
class _ConfidenceBound(Posterior):
    """The lower confidence bound μ − βσ, in the place of a posterior's mean."""

    posterior: Posterior
    beta: float
    warp: Warp

    def length_scales(self, x: Floats) -> Floats | float:
        return self.posterior.length_scales(x)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self.posterior.predict(X)
        return mean - self.beta * std, std

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        mean, std, mean_gradient, std_gradient = self.posterior.value_and_gradient(x)
        lowered = mean - self.beta * std, mean_gradient - self.beta * std_gradient
        return ValueAndGradient(lowered[0], std, lowered[1], std_gradient)

    def fantasise(self, X: Floats) -> Self:
        return replace(self, posterior=self.posterior.fantasise(X))
