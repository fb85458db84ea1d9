"""The search: a pure function from the runs and its memory to the next points."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from threadpoolctl import ThreadpoolController

from skal._problem.observations import Observations
from skal._region import Region
from skal._search.batch import Batch
from skal._search.beliefs import Beliefs
from skal._search.design import Taken, space_filling_point
from skal._search.memory import Outlook, recall
from skal._search.modeller import Modeller
from skal._search.multipliers import Algorithm1
from skal._search.outer_loop import check_outer_loop
from skal._search.strategies import Strategies, resolve
from skal._search.training import training_rows, without_sentinels
from skal._search.turn import Proposal
from skal._utils.checks import check_count
from skal._utils.errors import SpaceExhaustedError
from skal._utils.types import Floats, Plain
from skal.models._warps import LogInputs

_CANDIDATES = 300


class Choice(NamedTuple):
    """A point of the unit cube, and the notes to store with its run."""

    u: Floats
    step: Plain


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
    ) -> tuple[list[Choice], Plain]:
        """Choose up to n new points in the region, and return them with the memory to store."""
        region, data, asks = region or self.region, without_sentinels(data), memory.get("asks", 0)
        taken = Taken(data.X, data.pending, list(data.pending_steps), self.noisy)
        modeller, batch, chosen = self._modeller(memory), None, []
        with _one_blas_thread():
            for number in range(asks, asks + n):
                rng = np.random.default_rng([self.seed, 1, number])
                proposal = self._from_design(region, taken)
                if not proposal and (batch := batch or self._batch(data, memory, region, modeller)):
                    proposal = batch.propose(number, taken, rng)
                if (proposal := proposal or _from_gaps(region, taken, rng)) is None:
                    break
                taken.add(proposal.u, proposal.notes)
                chosen.append(Choice(proposal.u, proposal.notes))
        if n and not chosen:
            raise SpaceExhaustedError(
                "The space is used up: every setting has been run or is pending. "
                "Widen the bounds, or pass noisy=True to allow repeats."
            )
        learned = batch.memory() if batch else memory
        return chosen, learned | {"asks": asks + len(chosen), "models": modeller.memories}

    def beliefs(self, data: Observations, memory: Plain) -> Beliefs:
        """Fit the models to look at, leaving the memory as it is."""
        data, focus = without_sentinels(data), recall(Outlook, memory, "outlook").focus
        if data.failed.all():
            raise NotFittedError("There is nothing to predict from: no run has worked yet.")
        with _one_blas_thread():
            return Beliefs(data, training_rows(data, focus, self.noisy), self._modeller(memory))

    @staticmethod
    def status(memory: Plain) -> Status:
        outer = recall(Algorithm1, memory, "outer")
        return Status(outer.reported_multipliers, outer.penalty, outer.converged)

    @staticmethod
    def forget(memory: Plain) -> Plain:
        """Drop what was learned of a problem that has since changed."""
        return {"asks": memory.get("asks", 0)}

    def _from_design(self, region: Region, taken: Taken) -> Proposal | None:
        """Take the point of the first design that earlier runs have left most alone."""
        if len(taken.told) + len(taken.pending) >= self.n_initial:
            return None
        u = taken.loneliest(region.design(self.n_initial, np.random.default_rng([self.seed, 0])))
        return None if u is None else Proposal(u, {"kind": "initial"})

    def _batch(
        self, data: Observations, memory: Plain, region: Region, modeller: Modeller
    ) -> Batch | None:
        """Fit the models, if there are runs to fit them to."""
        if len(data.X) < min(2, self.n_initial) or data.failed.all():
            return None
        return Batch(self.strategies, modeller, data, memory, region)

    def _modeller(self, memory: Plain) -> Modeller:
        return Modeller(
            self.model,
            self.objective,
            self.noisy,
            self.strategies.outer_loop.scale,
            self.seed,
            dict(memory.get("models", {})),
            LogInputs.for_ratios(self.region.ratios),
        )


def _from_gaps(region: Region, taken: Taken, rng: np.random.Generator) -> Proposal | None:
    u = space_filling_point(region, taken, rng)
    return None if u is None else Proposal(u, {"kind": "explore"})


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_blas_thread() -> Any:
    """On small matrices threads cost more than they save, and would change the rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")
