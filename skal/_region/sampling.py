"""Sampling a constrained region whose points cannot be enumerated.

A *support* is a set of nonzero variables that a cardinality constraint allows.
"""

from functools import cached_property

import numpy as np

from skal._region.envelope import Envelope
from skal._region.mcmc import metropolis
from skal._region.point_set import PointSet
from skal._region.repair import repair
from skal._region.system import ConstraintSystem
from skal._utils.types import Bools, Floats

_POPULATION = 512
_BURN_IN_SWEEPS = 20
_TRIES_PER_CHOICE = 8

#: Above this acceptance rate, rejection sampling is cheaper than the other methods.
_MIN_ACCEPTANCE = 0.03
#: Acceptance rates differ between supports, and those with a low one must still be sampled.
_MIN_ACCEPTANCE_ON_SUPPORTS = 0.5


class ConstrainedSampler:
    """Samples the constrained variables, given some `feasible` points.

    It uses rejection sampling if the acceptance rate is high enough. Otherwise it uses MCMC, or
    repairs infeasible draws if the chain would have to move between supports or choices alone.
    """

    def __init__(self, system: ConstraintSystem, feasible: PointSet) -> None:
        self._system, self._feasible = system, feasible

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` points: about uniform, but with rare feasible choices oversampled."""
        U = self._draw_uniformly(n, rng)
        if self._is_rare_choice.any():
            starts = self._system.box.sample(n, rng)
            fixed = self._is_rare_choice & (starts == 1)
            if len(rows := np.flatnonzero(fixed.any(axis=1))):
                repaired, is_feasible = repair(self._system, starts[rows], rng, fixed[rows])
                U[rows[is_feasible]] = repaired[is_feasible]
        return U

    def _draw_uniformly(self, n: int, rng: np.random.Generator) -> Floats:
        system = self._system
        min_acceptance = _MIN_ACCEPTANCE_ON_SUPPORTS if system.counted.any() else _MIN_ACCEPTANCE
        if self._acceptance_rate >= min_acceptance:
            return self._draw_by_rejection(n, rng)
        if system.counted.any() or not (system.involved & system.axes.numeric).any():
            U, is_feasible = repair(system, self._envelope.draw(2 * n + 1, rng), rng)
            fallback = self._feasible.points(rng.choice(len(self._feasible), n))
            return np.vstack([U[is_feasible], fallback])[:n]
        starts = self._population[np.resize(rng.permutation(_POPULATION), n)]
        return metropolis(system, starts, self._population, self._steps_per_sweep, rng)

    def _draw_by_rejection(self, n: int, rng: np.random.Generator) -> Floats:
        U = np.empty((0, self._system.axes.n_dims))
        while len(U) < n:
            n_draws = int(1.1 * (n - len(U) + 5) / self._acceptance_rate)
            U = np.vstack([U, self._envelope.draw_feasible(n_draws, rng)])
        return U[:n]

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(self._system)

    @cached_property
    def _acceptance_rate(self) -> float:
        """The acceptance rate of rejection sampling from the envelope."""
        accepted = self._envelope.draw_feasible(_POPULATION, np.random.default_rng(1))
        return len(accepted) / _POPULATION

    @cached_property
    def _population(self) -> Floats:
        """A population of Markov chains after burn-in."""
        system, rng = self._system, np.random.default_rng(2)
        pool = self._feasible.points(np.arange(_POPULATION) % len(self._feasible))
        for _ in range(_BURN_IN_SWEEPS // 2 if system.has_nonlinear_equality else _BURN_IN_SWEEPS):
            pool = metropolis(system, pool, pool, self._steps_per_sweep, rng)
        return pool

    @property
    def _steps_per_sweep(self) -> int:
        """The number of Metropolis steps in which most variables move."""
        system = self._system
        return 5 if system.has_nonlinear_equality else max(10, int(system.involved.sum()))

    @cached_property
    def _is_rare_choice(self) -> Bools:
        """The choices that are feasible but have little volume, as "none" with a loading of 0."""
        system, rng = self._system, np.random.default_rng(3)
        is_rare = np.zeros(system.axes.n_dims, dtype=bool)
        if not system.categorical:
            return is_rare
        frequencies = self._draw_uniformly(_POPULATION, rng).mean(axis=0)
        for group in system.categorical:
            rare = np.repeat(group[frequencies[group] < 0.25 / len(group)], _TRIES_PER_CHOICE)
            if len(rare):
                starts = system.box.sample(len(rare), rng)
                starts[:, group] = group == rare[:, None]
                fixed = np.isin(np.arange(len(is_rare)), group)
                is_rare[rare[repair(system, starts, rng, fixed)[1]]] = True
        return is_rare
