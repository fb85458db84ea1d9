"""The steps for where one reading proves little."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.warps import Warp
from skal._search.exact_penalty import with_exact_penalty
from skal._search.local_problem import LocalProblem
from skal._search.steps.base import Step
from skal._search.steps.global_ import Global
from skal._search.steps.restart import Restart
from skal._search.turn import Proposal, Turn
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

# The turns go round: a step on the mean, which makes a run fit to be the answer; a hopeful one,
# which learns the slope beside it; and others. Each is (radius, caution, optimism), the last two
# in standard deviations.
_ROUND = [(0.2, 2.5, 0.0), None, (0.15, 2.5, 1.0), None, None]
_SURE = 1e-3  # Less doubt than this share of an output's spread is not worth a repeat.


class NoisyLocal(Step):
    """Solve the problem on the surrogates in a trust region of fixed size."""

    name, kind = "local", "local"
    why = "at or beside the best setting that the models see"

    def propose(self, turn: Turn) -> Proposal | None:
        situation = turn.situation
        turn.outlook.focus = situation.row_of(situation.incumbent)
        if (settings := _ROUND[turn.number % len(_ROUND)]) is None:
            return None
        radius, caution, optimism = settings
        # Pending runs take away doubt, which moves the next member of a batch elsewhere.
        surrogates = situation.surrogates.fantasise(turn.taken.pending)
        hopeful = _LowerBound(surrogates.objective.posterior, optimism, Warp())
        surrogates = replace(surrogates, objective=replace(surrogates.objective, posterior=hopeful))
        # Where a violation is small beside the noise, the incumbent may be far from a safe point.
        starts = {situation.incumbent}
        if not optimism:
            starts.add(_best_with_margin(situation.surrogates, caution))
        problems = [
            LocalProblem.round_run(surrogates, turn.region, s, radius, caution) for s in starts
        ]
        problem, solution = min(
            ((problem, problem.solve()) for problem in problems),
            key=lambda pair: (0.0 if pair[1].is_valid else pair[1].violation, pair[1].f),
        )
        X = turn.region.repair(solution.x[None], turn.rng, anchor=problem.centre)
        doubt = situation.surrogates.predict(solution.x[None])
        may_repeat = bool(np.max([*doubt.f_std, *doubt.c_std[0]]) > _SURE)
        u = replace(turn.taken, noisy=may_repeat).first_new(X, _SURE / 10)
        if u is None:
            return None
        return Proposal(u, {}, solution.multipliers if solution.is_valid else None)


class NoisyRestart(Restart):
    """Due once global steps expect little, since local steps under noise never finish."""

    def is_due(self, turn: Turn) -> bool:
        is_measured = not turn.situation.surrogates.objective_is_known
        return is_measured and turn.outlook.global_steps_are_spent


class NoisyGlobal(Global):
    """Always away from the incumbent, which local steps look after."""

    def propose(self, turn: Turn) -> Proposal | None:
        return super().propose(with_exact_penalty(turn))

    def _leaves_basin(self, turn: Turn) -> bool:
        return True


def _best_with_margin(surrogates: Surrogates, caution: float) -> int:
    """Find the best run that is so many standard deviations within all limits, or the nearest."""
    runs = surrogates.predict(surrogates.X)
    shortfall = (runs.c_mean + caution * runs.c_std).clip(0).sum(axis=1)
    return int(np.lexsort([surrogates.f, shortfall, ~surrogates.usable])[0])


@dataclass(frozen=True)
class _LowerBound(Posterior):
    """A posterior whose mean is lowered by so many standard deviations."""

    posterior: Posterior
    optimism: float
    warp: Warp

    def length_scales(self, x: Floats) -> Floats | float:
        return self.posterior.length_scales(x)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self.posterior.predict(X)
        return mean - self.optimism * std, std

    def value_and_gradient(self, x: Floats) -> ValueAndGradient:
        mean, std, mean_gradient, std_gradient = self.posterior.value_and_gradient(x)
        lowered = mean - self.optimism * std, mean_gradient - self.optimism * std_gradient
        return ValueAndGradient(lowered[0], std, lowered[1], std_gradient)

    def fantasise(self, X: Floats) -> Self:
        return replace(self, posterior=self.posterior.fantasise(X))
