"""An optimizer's state: its runs (the campaign), and the search that proposes the next ones."""

import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, compress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from sklearn.exceptions import NotFittedError

from skal._campaign import Campaign, RunEntry, Snapshot, locate
from skal._campaign.history import History
from skal._estimator.digest import SEARCH_PARAMETERS, DefinitionDigest
from skal._estimator.parameters import check_parameters, to_plain
from skal._explanation.noise import pass_chances
from skal._problem import PROBLEM_PARAMETERS, Problem
from skal._problem.known import read_same
from skal._region import Region
from skal._search import Search
from skal._storage import Record
from skal._surrogates.forecast import means, stds
from skal._surrogates.predictor import Predictor
from skal._utils.errors import SpaceExhaustedError
from skal._utils.types import Plain

T = TypeVar("T")


class Planner:
    """A campaign, and the search that plans its runs, for one set of parameters.

    It takes over the runs of the planner `before`, which may be given as its `to_plain`. If
    `afresh`, it leaves out those of earlier fits. Bad parameters leave `before` as it was.

    The state that the campaign keeps for it has the `seed`, the search's `memory`, and under
    `basis` the digest of the definition that the memory was made for.
    """

    def __init__(
        self, params: Mapping[str, Any], before: "Planner | Plain | None", *, afresh: bool = False
    ) -> None:
        check_parameters(params)
        self.params = params
        self.is_outdated = False
        self.problem = Problem(**{name: params[name] for name in PROBLEM_PARAMETERS})
        self._stored_params = to_plain(params)
        self._digest = DefinitionDigest(self.problem, self._stored_params)
        self._searches: dict[int, Search] = {}
        self._cache: dict[object, tuple[History, Any]] = {}

        self.campaign, self.unsaved = self._inherit_campaign(before)
        if afresh and (fresh := self.campaign.without_fits(self.problem, self._stored_params)):
            self.campaign, self.unsaved = fresh, []

    def to_plain(self) -> Plain:
        """Return the runs and the search's state, as the data that a pickle holds."""
        return {
            "storage": self.params["storage"],
            "campaign": self.campaign.to_plain(),
            "unsaved": [entry._asdict() for entry in self.unsaved],
        }

    def is_for(self, optimizer: object) -> bool:
        """Whether none of the optimizer's parameters has been set since this was made."""
        return not self.is_outdated and all(
            getattr(optimizer, name) is value for name, value in self.params.items()
        )

    def cached(self, compute: Callable[[History, Snapshot, "Planner"], T]) -> T:
        """Return a function of the runs, memoised until they change."""
        history = self.campaign.history()
        if not history:
            raise NotFittedError("This optimizer has no results yet. Call fit or tell first.")
        if compute not in self._cache or self._cache[compute][0] is not history:
            history, snapshot = self.campaign.view()
            self._cache[compute] = history, compute(history, snapshot, self)
        value: T = self._cache[compute][1]
        return value

    def check(self, given: Iterable[Plain]) -> None:
        """Raise what the first ask would, for a bad strategy or an empty region.

        The settings `given` to a fit, like those of the runs, may show that it is not empty.
        """
        self.campaign.history()
        self.problem.region(starting_points=chain(given, self.campaign.settings()))
        self._search(self._stored_params["random_state"] or 0)

    def region(self, fixed: Mapping[str, Any] | None = None) -> Region:
        """Return the search region. The runs are starting points for its feasibility search."""
        return self.problem.region(fixed, starting_points=self.campaign.settings())

    def ask(self, n: int, fixed: Mapping[str, Any] | None, same: Any = None) -> list[Record]:
        """Add up to `n` pending runs for the user to make, with what is expected of each."""
        shared = read_same(same, self.problem.space)
        with self.campaign.asking() as ask:
            snapshot = ask.snapshot()
            settings, notes, state = self._propose(snapshot, n, fixed, shared)
            notes = self._with_predictions(settings, notes, snapshot._replace(state=state))
            return ask.add(settings, notes, state)

    def repeat(self, run: int, n: int) -> list[Record]:
        """Add `n` pending runs at the setting of a told one."""
        settings = [self.campaign.setting_to_repeat(run)] * n
        notes = [{"kind": "repeat", "why": f"a repeat of run {run}"}] * n
        with self.campaign.asking() as ask:
            snapshot = ask.snapshot()
            notes = self._with_predictions(settings, notes, snapshot)
            return ask.add(settings, notes, snapshot.state)

    def take(self, n: int, owner: str, budget: int, first: Sequence[Plain]) -> list[Record]:
        """Give the fit `owner` up to `n` runs to evaluate, within what is left of `budget`.

        There are none once the search has converged or has used up its space.
        """
        with self.campaign.asking(owner) as ask:
            n = min(n, ask.remaining(budget))
            if (runs := ask.resume(n, first)) is None:
                return ask.add(*self._propose_unless_finished(ask.snapshot(), n))
        # If runs were only withdrawn, the search must see the campaign without them.
        return runs if runs or not n else self.take(n, owner, budget, first)

    def is_exhausted(self, snapshot: Snapshot) -> bool:
        """Whether the last fit found every point of the space taken."""
        return snapshot.state.get("exhausted") == self._digest(snapshot)

    def status(self, snapshot: Snapshot) -> Any:
        """Return the multipliers, the penalty, and whether the search has converged."""
        return Search.status(self._memory(snapshot))

    def predictor(self, snapshot: Snapshot, quick: bool = False) -> Predictor:
        """Fit the surrogates to the runs. This draws no seed, so it changes no later point."""
        seed = self._seed(snapshot.state) if "seed" in snapshot.state else 0
        return self._search(seed).predictor(snapshot.data, self._memory(snapshot), quick)

    def _propose(
        self,
        snapshot: Snapshot,
        n: int,
        fixed: Mapping[str, Any] | None = None,
        shared: Sequence[str] = (),
    ) -> tuple[list[Plain], list[Plain], Plain]:
        """Return up to `n` settings, the notes on each, and the state to keep with them."""
        seed = self._seed(snapshot.state)
        search = self._search(seed)
        region = search.region if fixed is None else self.region(fixed)
        data, memory = snapshot.data, self._memory(snapshot)
        if both := [name for name in shared if name in region.fixed]:
            raise ValueError(
                f"{both[0]!r} is in both fixed and same. Keep it in fixed to give its value, or in "
                "same to have it chosen."
            )
        if shared:
            through = partial(self.problem.slice_through, region, names=shared)
            columns = self.problem.space.mask(shared)
            region = search.choose_slice(data, memory, n, region, columns, through)
        proposals, memory = search.propose(data, memory, n, region)
        settings = self.problem.space.settings(region.values(np.array([p.u for p in proposals])))
        # A faulty objective should show before a costly run, and not after it.
        for objective in filter(None, self.problem.known_objectives):
            for setting in settings:
                objective.value(setting)
        state = {"seed": seed, "memory": memory, "basis": self._digest(snapshot)}
        return settings, [proposal.notes for proposal in proposals], state

    def _propose_unless_finished(
        self, snapshot: Snapshot, n: int
    ) -> tuple[list[Plain], list[Plain], Plain]:
        if self.status(snapshot).converged:
            return [], [], snapshot.state
        try:
            return self._propose(snapshot, n)
        except SpaceExhaustedError:
            return [], [], snapshot.state | {"exhausted": self._digest(snapshot)}

    def _with_predictions(
        self, settings: list[Plain], notes: list[Plain], snapshot: Snapshot
    ) -> list[Plain]:
        """Add the predictions to the notes, unless all the runs are of the initial design."""
        if all(one["kind"] == "initial" for one in notes):
            return notes
        try:
            predictor = self.predictor(snapshot, quick=True)
            expected = expectations(predictor, self.campaign.problem, settings)
        except NotFittedError:
            return notes
        return [one | {"expected": e} for one, e in zip(notes, expected, strict=True)]

    def _inherit_campaign(
        self, before: "Planner | Plain | None"
    ) -> tuple[Campaign, list[RunEntry]]:
        stated = self.problem, self._stored_params
        if before is None:
            return Campaign(*stated, self._storage_path()), []
        if isinstance(before, dict):
            kept = before["campaign"]
            path = self._storage_path(before["storage"], kept["path"])
            if path and before["storage"] == self.params["storage"]:
                # The file may have moved with the pickle, but it must hold the pickle's runs.
                kept = kept | {"path": str(path)}
            unsaved = [RunEntry(**entry) for entry in before["unsaved"]]
            return Campaign(*stated, path, kept), unsaved
        before.campaign.restate(
            *stated, self._storage_path(before.params["storage"], before.campaign.path)
        )
        before.is_outdated = True
        return before.campaign, before.unsaved

    def _storage_path(self, storage: object = None, path: str | Path | None = None) -> Path | None:
        """Return the storage file, given the `storage` that was set before and its `path`."""
        if self.params["storage"] is None:
            return None
        # A relative path goes on meaning the same file when the working folder changes.
        is_same = path is not None and storage == self.params["storage"] and Path(path).exists()
        return locate(path if is_same else self.params["storage"])

    def _search(self, seed: int) -> Search:
        if seed not in self._searches:
            settings = {name: self.params[name] for name in SEARCH_PARAMETERS}
            stated = self.region(), self.problem.known_objectives
            budget = self.params["max_evals"]
            self._searches[seed] = Search(*stated, budget=budget, seed=seed, **settings)
        return self._searches[seed]

    def _seed(self, state: Plain) -> int:
        for seed in (self._stored_params["random_state"], state.get("seed")):
            if seed is not None:
                return int(seed)
        generator = self.params["random_state"]
        return secrets.randbits(32) if generator is None else int.from_bytes(generator.bytes(4))

    def _memory(self, snapshot: Snapshot) -> Plain:
        memory: Plain = snapshot.state.get("memory", {})
        is_current = not memory or snapshot.state.get("basis") == self._digest(snapshot)
        return memory if is_current else Search.forget(memory)


def expectations(predictor: Predictor, problem: Problem, settings: Sequence[Plain]) -> list[Plain]:
    """Return what the models predict at each setting, in the form of `Trial.expected`."""
    U, names, signs = problem.space.encode(settings), problem.column_names, problem.signs
    outputs = predictor.columns
    if not set(measured := problem.output_names or ()) <= set(names):
        names, signs = [*measured, *names], [1] * len(measured) + signs
        outputs = [*(predictor.measured(j).output for j in range(len(measured))), *outputs]
    tables = {"mean": means(outputs, U) * signs, "std": stds(outputs, U)}
    if predictor.modeller.noisy:
        tables["reading_std"] = stds(outputs, U, noise=True)
    is_known = np.isfinite(tables["mean"] + tables["std"])
    passes = pass_chances(predictor, problem, U)
    chances = predictor.feasibility(U) * problem.meets_known(settings)
    return [
        {
            key: dict(compress(zip(names, table[i].tolist(), strict=True), is_known[i]))
            for key, table in tables.items()
        }
        | ({"passes": {name: float(p[i]) for name, p in passes.items()}} if passes else {})
        | {"probability": chance}
        for i, chance in enumerate(chances.tolist())
    ]
