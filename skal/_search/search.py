"""The search: a pure function from the runs and its stored state (memory) to the next points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skal._gp.adapter import check_model
from skal._gp.layout import is_screen
from skal._problem.observations import Observations
from skal._region import Region
from skal._search.batch import Batch
from skal._search.design import design_size, from_design, space_filling
from skal._search.gate import Gate
from skal._search.multipliers import Algorithm1
from skal._search.outer_loop import check_outer_loop
from skal._search.shared import N_LEVELS, SliceChooser
from skal._search.state import SearchState, restore
from skal._search.step import Proposal
from skal._search.steps.screen import RUNS_BEFORE_REPEATS
from skal._search.strategies import Strategies, resolve
from skal._surrogates.modeller import Modeller
from skal._surrogates.predictor import Predictor, fit_predictor
from skal._surrogates.selection import SelectingModeller
from skal._surrogates.training import without_sentinels
from skal._utils.checks import check_count
from skal._utils.errors import SpaceExhaustedError
from skal._utils.threads import one_blas_thread
from skal._utils.types import Bools, Floats, Plain

_CANDIDATES = 300
_SLICE_PROPOSALS = 2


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
        objectives: Sequence[Callable[[Floats], Floats] | None] = (None,),
        *,
        model: Any = None,
        acquisition: Any = None,
        sampler: Any = None,
        outer_loop: Any = None,
        refine: bool = True,
        noisy: bool = False,
        n_initial: int | None = None,
        n_candidates: int | None = None,
        budget: int = 100,
        seed: int,
    ) -> None:
        self.region, self.noisy, self.seed = region, bool(noisy), seed
        self.model = clone(resolve("model", model))
        self.strategies = Strategies(
            clone(resolve("acquisition", acquisition)),
            clone(resolve("sampler", sampler)),
            clone(resolve("outer_loop", outer_loop)),
            bool(refine),
            _CANDIDATES if n_candidates is None else check_count("n_candidates", n_candidates),
        )
        check_outer_loop(self.strategies.outer_loop)
        if len(objectives) > 1 and self.strategies.outer_loop.eta1 is not None:
            raise ValueError(
                "The stop on eta1 and eta2 is for one objective: a front has no single solution. "
                "Leave them unset, and stop by max_evals."
            )
        check_model(self.model)
        self.modeller = Modeller.for_region(
            region,
            known_objectives=objectives,
            noisy=self.noisy,
            model=self.model,
            scaled=self.strategies.outer_loop.scale,
            seed=seed,
        )
        usual = design_size(region, budget, self.noisy)
        self.is_design_flexible = n_initial is None
        self.n_initial = usual if n_initial is None else check_count("n_initial", n_initial)

    def propose(
        self, data: Observations, memory: Plain, n: int, region: Region
    ) -> tuple[list[Proposal], Plain]:
        """Choose up to n new points in the region, and return them with the memory to store."""
        data = without_sentinels(data)
        asks = memory.get("asks", len(data.X) + len(data.pending))
        gate, modeller = Gate.after(data, region, self.noisy), self._modeller(data, memory, region)
        batch: Batch | None = None

        def proposals(number: int, design: Floats) -> Iterator[Proposal | None]:
            nonlocal batch
            rng = np.random.default_rng([self.seed, 1, number])
            yield from_design(design, data.steps, gate)
            if self._can_model(data):
                batch = batch or Batch(self.strategies, modeller, data, memory, gate)
                yield from batch.proposals(number, rng)
            yield space_filling(gate, rng)

        chosen = []
        with one_blas_thread():
            design = self._design(data, n, region)
            for number in range(asks, asks + n):
                offered = proposals(number, design)
                admitted = next((p for p in offered if p and gate.admit(p.u, p.notes)), None)
                if admitted is None:
                    break
                chosen.append(admitted)
        if n and not chosen:
            raise _exhausted(region)
        learned = batch.memory() if batch else memory
        return chosen, learned | {"asks": asks + len(chosen), "models": modeller.warm_starts}

    def choose_slice(
        self,
        data: Observations,
        memory: Plain,
        n: int,
        region: Region,
        shared: Bools,
        through: Callable[[Floats], Region],
    ) -> Region:
        """Choose values of the `shared` columns for a batch of n, and give the region with them.

        `through` gives that region for the values of a point. The memory is left as it is.
        """
        data = without_sentinels(data)
        asks = memory.get("asks", len(data.X) + len(data.pending))
        rng = np.random.default_rng([self.seed, 2, asks])
        gate = Gate.after(data, region, self.noisy)
        chooser = SliceChooser(gate, n, shared, through, rng)
        with one_blas_thread():
            in_design = len(self._design(data, n, region)) > 0
            if in_design or not (self._can_model(data) and chooser.has_varied):
                design = region.design(N_LEVELS, np.random.default_rng([self.seed, 3]))
                chosen = chooser.space_filling(design)
            else:
                modeller = self._modeller(data, memory, region)
                batch = Batch(self.strategies, modeller, data, memory, gate)
                proposed = [p.u for p in islice(batch.proposals(asks, rng), _SLICE_PROPOSALS)]
                starts = np.reshape(proposed, (-1, region.n_dims))
                chosen = chooser.most_improving(batch.turn(asks, rng), starts)
        if chosen is None:
            raise _exhausted(region)
        return chosen

    def predictor(self, data: Observations, memory: Plain, quick: bool = False) -> Predictor:
        """Fit the surrogates for predictions, leaving the memory as it is.

        If `quick`, noise-free outputs reuse the search's models, with no new hyperparameter fit.
        Those assume runs spread over the region, so most runs must be the search's own.
        """
        if quick and not self.noisy and 2 * sum(map(bool, data.steps)) >= len(data.steps):
            modeller = self._modeller(data, memory, self.region)
        else:
            modeller = self.modeller.warm_started(memory)
        if (predictor := fit_predictor(data, modeller, SearchState.restored(memory).focus)) is None:
            raise NotFittedError("There is nothing to predict from: no run has worked yet.")
        return predictor

    @staticmethod
    def status(memory: Plain) -> Status:
        if memory.get("scalarised"):
            return Status(None, None, False)  # λ has no meaning in the user's units.
        outer = restore(Algorithm1, memory, "outer")
        return Status(outer.reported_multipliers, outer.penalty, outer.converged)

    @staticmethod
    def forget(memory: Plain) -> Plain:
        """Reset the stored state, except the count of asks, after the problem has changed."""
        return {"asks": memory["asks"]} if "asks" in memory else {}

    def _modeller(self, data: Observations, memory: Plain, region: Region) -> Modeller:
        modeller = self.modeller.warm_started(memory)
        # On a screen (a table of candidates, or a coarse grid) the model has a nugget anyway, and
        # only repeats can tell how much of it is noise.
        is_early = is_screen(region) and data.F.shape[1] == 1 and len(data.X) < RUNS_BEFORE_REPEATS
        if self.strategies.refine and (is_early or not self.noisy):
            return replace(SelectingModeller(**vars(modeller)), noisy=False)
        return modeller

    def _can_model(self, data: Observations) -> bool:
        return len(data.X) >= min(2, self.n_initial) and not data.failed.all()

    def _design(self, data: Observations, n: int, region: Region) -> Floats:
        """Give the initial design, or no rows if it is over."""
        size, n_runs = self.n_initial, len(data.X) + len(data.pending)
        if not n_runs:
            size = max(size, n)  # A large first batch is one design.
        elif self.is_design_flexible and self._can_model(data) and 2 * (size - n_runs) < n:
            size = 0  # A batch is better spent whole on what the models choose.
        if n_runs >= size:
            return np.empty((0, region.n_dims))
        return region.design(size, np.random.default_rng([self.seed, 0]))


def _exhausted(region: Region) -> SpaceExhaustedError:
    claim = (
        "Found no setting that is left to try, though there may be some."
        if region.size is None
        else "The space is used up: every setting has been run or is pending."
    )
    return SpaceExhaustedError(f"{claim} Widen the bounds, or pass noisy=True to allow repeats.")
