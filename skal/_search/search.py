"""The search: a pure function from the runs and its memory to the next points."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from threadpoolctl import ThreadpoolController

from skal._problem import Region
from skal._problem.observations import Observations
from skal._search.beliefs import Beliefs
from skal._search.design import Taken, Turn, space_filling_point
from skal._search.memory import Memory
from skal._search.modeller import Modeller, can_be_modelled
from skal._search.outer_loop import check_outer_loop
from skal._search.planner import Planner, Proposal, Strategies
from skal._search.reformulation import with_one_constraint
from skal._search.strategies import resolve
from skal._search.training import training_rows, without_sentinels
from skal._utils.checks import check_count
from skal._utils.errors import SpaceExhaustedError
from skal._utils.types import Floats, Plain
from skal.acquisition import ClosedFormImprovement
from skal.models._warps import LogInputs

_CANDIDATES = 300


class Status(NamedTuple):
    """λ in the user's units, ρ, and whether the stop on η1 and η2 has been reached."""

    multipliers: list[float] | None
    penalty: float | None
    converged: bool


class Search:
    """Chooses points. Each ask draws its random numbers from the seed and the ask's number."""

    def __init__(
        self,
        region: Region,
        objective: Callable[[Floats], Floats] | None = None,
        *,
        model: Any = None,
        acquisition: Any = None,
        sampler: Any = None,
        outer_loop: Any = None,
        refine: bool = True,
        noisy: bool = False,
        n_initial: int | None = None,
        n_candidates: int | None = None,
        seed: int,
    ) -> None:
        self.region, self.objective, self.noisy, self.seed = region, objective, bool(noisy), seed
        self.model = clone(resolve("model", model))
        self.strategies = Strategies(
            clone(resolve("acquisition", acquisition)),
            clone(resolve("sampler", sampler)),
            clone(resolve("outer_loop", outer_loop)),
            bool(refine),
            _CANDIDATES if n_candidates is None else check_count("n_candidates", n_candidates),
        )
        check_outer_loop(self.strategies.outer_loop)
        # Just enough to fit a plane: runs that the models choose teach more than a larger design.
        usual = (region.n_dims + 1) * (2 if noisy else 1)
        self.n_initial = usual if n_initial is None else check_count("n_initial", n_initial)

    def propose(
        self, data: Observations, memory: Plain, n: int, region: Region | None = None
    ) -> tuple[list[Proposal], Plain]:
        """Choose up to n new points in the region, and return them with the memory to store."""
        region = region or self.region
        state = Memory.from_plain(memory)
        data = without_sentinels(data)
        taken, steps = Taken(data.X, data.pending, self.noisy), list(data.pending_steps)
        proposals: list[Proposal] = []
        planner = cache(lambda: self._planner(data, state, region))
        with _one_blas_thread():
            while len(proposals) < n:
                turn = Turn(taken, steps, np.random.default_rng([self.seed, 1, state.asks]))
                if (proposal := self._next(region, planner, turn)) is None:
                    break
                proposals.append(proposal)
                taken.pending = np.vstack([taken.pending, proposal.u])
                steps.append(proposal.step)
                state.asks += 1
        if n and not proposals:
            raise SpaceExhaustedError(
                "The space is used up: every setting has been run or is pending. "
                "Widen the bounds, or pass noisy=True to allow repeats."
            )
        return proposals, state.to_plain()

    def beliefs(self, data: Observations, memory: Plain) -> Beliefs:
        """Fit the models to look at, leaving the memory as it is."""
        data = without_sentinels(data)
        if not can_be_modelled(data):
            raise NotFittedError("There is nothing to predict from: no run has worked yet.")
        state = Memory.from_plain(memory)
        with _one_blas_thread():
            return Beliefs(
                data, training_rows(data, state.focus, self.noisy), self._modeller(state)
            )

    @staticmethod
    def status(memory: Plain) -> Status:
        state = Memory.from_plain(memory)
        return Status(state.reported_multipliers, state.penalty, state.converged)

    @staticmethod
    def forget(memory: Plain) -> Plain:
        """Drop what was learned of a problem that has since changed."""
        return {"asks": memory.get("asks", 0)}

    def _next(
        self, region: Region, planner: Callable[[], Planner | None], turn: Turn
    ) -> Proposal | None:
        """Take a point from the first design, else from the models, else from the largest gap."""
        if (proposal := self._from_design(region, turn.taken)) is not None:
            return proposal
        if (plan := planner()) is not None and (proposal := plan.propose(turn)) is not None:
            return proposal
        u = space_filling_point(region, turn.taken, turn.rng)
        return None if u is None else Proposal(u, {"kind": "explore"})

    def _from_design(self, region: Region, taken: Taken) -> Proposal | None:
        """Take the point of the first design that earlier runs have left most alone."""
        if len(taken.told) + len(taken.pending) >= self.n_initial:
            return None
        u = taken.loneliest(region.design(self.n_initial, np.random.default_rng([self.seed, 0])))
        return None if u is None else Proposal(u, {"kind": "initial"})

    def _planner(self, data: Observations, state: Memory, region: Region) -> Planner | None:
        """Fit the models, once for a whole batch."""
        n_outputs, acquisition = data.Y.shape[1], self.strategies.acquisition
        if isinstance(acquisition, ClosedFormImprovement):
            data = with_one_constraint(data, acquisition, self.strategies.outer_loop.scale)
        if len(data.X) < min(2, self.n_initial) or not can_be_modelled(data):
            return None
        return Planner(self.strategies, self._modeller(state), data, state, region, n_outputs)

    def _modeller(self, state: Memory) -> Modeller:
        scaled = self.strategies.outer_loop.scale
        return Modeller(
            self.model,
            self.objective,
            self.noisy,
            scaled,
            self.seed,
            state.models,
            LogInputs.for_ratios(self.region.ratios),
        )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_blas_thread() -> Any:
    """On small matrices threads cost more than they save, and would change the rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")
