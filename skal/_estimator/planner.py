"""Between the campaign and the search: seeds, memory and names."""

import hashlib
import json
import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np

from skal._campaign import Snapshot, Suggestion
from skal._estimator.parameters import SEARCH_PARAMETERS, to_plain
from skal._problem import Problem
from skal._search import Search
from skal._utils.errors import SpaceExhaustedError
from skal._utils.types import Plain


class Planner:
    """Runs the search on snapshots of a campaign.

    The state that the campaign keeps for it has the `seed`, the search's `memory`, and the `basis`
    of that memory: a digest of the problem, the strategies and the number of corrections.
    """

    def __init__(self, problem: Problem, params: Mapping[str, Any]) -> None:
        self.problem = problem
        self.parameters = to_plain(params)
        self._settings = {name: params[name] for name in SEARCH_PARAMETERS}
        self._random_state = params["random_state"]
        self._searches: dict[int, Search] = {}
        stated = [problem.describe(), [self.parameters[name] for name in SEARCH_PARAMETERS]]
        self._digest = hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()[:16]

    def check(self) -> None:
        """Raise what the first ask would, for a bad strategy or an empty region."""
        self._search(self.parameters["random_state"] or 0)

    def propose(
        self, snapshot: Snapshot, n: int, fixed: Mapping[str, Any] | None = None
    ) -> tuple[list[Suggestion], Plain]:
        """Return up to `n` suggestions, and the state to keep with them."""
        problem, seed = self.problem, self._seed(snapshot.state)
        region = None if fixed is None else problem.region(fixed)
        proposals, memory = self._search(seed).propose(
            snapshot.data, self._memory(snapshot), n, region=region
        )
        settings = problem.space.decode(np.array([proposal.u for proposal in proposals]))
        if region is not None:
            # The way through the unit cube may round a held value.
            settings = [setting | region.fixed for setting in settings]
        if problem.known_objective:
            # A faulty objective should show before a costly run, and not after it.
            for setting in settings:
                problem.objective_value(setting)
        suggestions = [Suggestion(s, p.step) for s, p in zip(settings, proposals, strict=True)]
        return suggestions, {"seed": seed, "memory": memory, "basis": self._basis(snapshot)}

    def propose_until_done(self, snapshot: Snapshot, n: int) -> tuple[list[Suggestion], Plain]:
        """Propose nothing once the search has converged or has used up its space."""
        if self.status(snapshot).converged:
            return [], snapshot.state
        try:
            return self.propose(snapshot, n)
        except SpaceExhaustedError:
            return [], snapshot.state | {"exhausted": self._basis(snapshot)}

    def is_exhausted(self, snapshot: Snapshot) -> bool:
        """Whether the last fit found every point of the space taken."""
        return snapshot.state.get("exhausted") == self._basis(snapshot)

    def status(self, snapshot: Snapshot) -> Any:
        """Return the multipliers, the penalty, and whether the search has converged."""
        return Search.status(self._memory(snapshot))

    def beliefs(self, snapshot: Snapshot) -> Any:
        """Fit the models to the runs. Looking draws no seed, so it changes no later point."""
        seed = self._seed(snapshot.state) if "seed" in snapshot.state else 0
        return self._search(seed).beliefs(snapshot.data, self._memory(snapshot))

    def _search(self, seed: int) -> Search:
        if seed not in self._searches:
            region, objective = self.problem.region(), self.problem.unit_objective
            self._searches[seed] = Search(region, objective=objective, seed=seed, **self._settings)
        return self._searches[seed]

    def _seed(self, state: Plain) -> int:
        for seed in (self.parameters["random_state"], state.get("seed")):
            if seed is not None:
                return int(seed)
        if self._random_state is None:
            return secrets.randbits(32)
        return int.from_bytes(self._random_state.bytes(4))

    def _memory(self, snapshot: Snapshot) -> Plain:
        memory: Plain = snapshot.state.get("memory", {})
        is_current = not memory or snapshot.state.get("basis") == self._basis(snapshot)
        return memory if is_current else Search.forget(memory)

    def _basis(self, snapshot: Snapshot) -> str:
        return f"{self._digest}-{snapshot.n_corrections}"
