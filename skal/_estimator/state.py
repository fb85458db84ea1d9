"""All that an optimizer holds besides its parameters."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from sklearn.exceptions import NotFittedError

from skal._campaign import Campaign, Report, locate
from skal._campaign.history import History
from skal._estimator.parameters import PROBLEM_PARAMETERS, check_parameters
from skal._estimator.planner import Planner
from skal._estimator.result import summarise
from skal._estimator.rows import read_settings
from skal._problem import Problem
from skal._utils.types import Floats


class State:
    """A campaign and a planner for one set of parameters, and what is worked out from them.

    It takes over the runs of the state `before`. If `afresh`, it leaves out those of earlier fits.
    Bad parameters raise an error and leave `before` as it was.
    """

    def __init__(
        self, params: Mapping[str, Any], before: "State | None" = None, *, afresh: bool = False
    ) -> None:
        check_parameters(params)
        problem = Problem(**{name: params[name] for name in PROBLEM_PARAMETERS})
        self.planner = Planner(problem, params)
        self.params: Mapping[str, Any] | None = params
        self.unsaved: list[Report] = []
        self._storage = params["storage"]
        self._path: Path | None = self._locate(before)
        self._cache: dict[str, tuple[History, Any]] = {}

        stated = problem, self.planner.parameters
        self.campaign: Campaign
        if before is None:
            self.campaign = Campaign(*stated, self._path)
        elif afresh and (fresh := before.campaign.without_fits(*stated)):
            self.campaign = fresh
        else:
            before.campaign.restate(*stated, self._path)
            self.campaign, self.unsaved, before.params = before.campaign, before.unsaved, None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}}

    def is_for(self, optimizer: object) -> bool:
        """Whether none of the optimizer's parameters has been set since this was made."""
        return self.params is not None and all(
            getattr(optimizer, name) is value for name, value in self.params.items()
        )

    def result(self) -> OptimizeResult:
        """Return the answer so far."""
        return self._cached("result", partial(summarise, planner=self.planner))

    def beliefs(self) -> Any:
        """Return the models, fitted to the runs so far."""
        return self._cached("beliefs", lambda _, snapshot: self.planner.beliefs(snapshot))

    def encode(self, X: Any) -> Floats:
        """Return the user's points on the unit cube."""
        problem = self.planner.problem
        return problem.space.encode(read_settings(X, problem))

    def in_user_sign(self, mean: Floats) -> Floats:
        """Undo the minimised sign of the objective, which is the first column."""
        return np.column_stack([self.planner.problem.sign * mean[:, 0], mean[:, 1:]])

    def _cached(self, name: str, work_out: Any) -> Any:
        history = self.campaign.history()
        if not history:
            raise NotFittedError("This optimizer has no results yet. Call fit or tell first.")
        if name not in self._cache or self._cache[name][0] is not history:
            history, snapshot = self.campaign.view()
            self._cache[name] = history, work_out(history, snapshot)
        return self._cache[name][1]

    def _locate(self, before: "State | None") -> Path | None:
        if self._storage is None:
            return None
        path = locate(self._storage)
        # A relative path goes on meaning the same file when the working folder changes.
        if before and before._storage == self._storage and before._path and before._path.exists():
            return before._path
        return path
