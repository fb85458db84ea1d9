"""A sampler for Optuna."""

import logging
import math
import threading
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from skal import AugLagOptimizer, Categorical, Integer, Real, Trial
from skal._utils.imports import require
from skal.integrations._common import (
    NEW_RUN,
    ask_if_possible,
    censor_infinite,
    problem_arguments,
)

_optuna = require("optuna", "optuna")
_State = _optuna.trial.TrialState

__all__ = ["Sampler"]

# Below Optuna's own logger, so that its handlers and its verbosity apply.
_logger = logging.getLogger("optuna.samplers.skal")
#: The optimizer's parameters that come from the study or the seed.
_RESERVED_PARAMETERS = (
    "bounds",
    "objective",
    "maximize",
    "constraints",
    "outputs",
    "storage",
    "random_state",
)
_SPACE_DEPENDENT_PARAMETERS = ("known_constraints", "candidates")
_FEASIBLE = (-math.inf, 0.0)


class Sampler(_optuna.samplers.BaseSampler):  # type: ignore[misc, name-defined]
    """Samples the parameters that all of a study's complete trials share.

    Limits come from ``trial.set_constraint``. Failed and pruned trials are places to avoid, and
    running ones are allowed for. All is read from the study, so one that is loaded from Optuna's
    storage carries on. Until a trial is complete the parameters are unknown, and drawn at random.

    Parameters
    ----------
    seed : int, optional
        The same seed gives the same trials, if they are run one at a time.
    warn_independent_sampling : bool, default=True
        Whether to log a warning for a parameter that is not shared, and so is drawn at random.
    **params
        Further parameters of `skal.AugLagOptimizer`, like `noisy` or `max_evals`.

    Examples
    --------
    >>> import optuna
    >>> def objective(trial):
    ...     x = trial.suggest_float("x", 0, 2)
    ...     trial.set_constraint("large enough", 1 - x**2)
    ...     return x
    >>> study = optuna.create_study(sampler=Sampler(seed=0))
    >>> study.optimize(objective, n_trials=12)
    >>> round(study.best_value, 2)
    1.0
    """

    def __init__(
        self, seed: int | None = None, *, warn_independent_sampling: bool = True, **params: Any
    ) -> None:
        if reserved := [name for name in _RESERVED_PARAMETERS if name in params]:
            raise TypeError(
                f"{reserved[0]} comes from the study or from seed, and cannot be given."
            )
        self._params: dict[str, Any] = {"random_state": seed, **params}
        # Validate now what needs no search space. Reading `history_` runs the checks.
        checkable = {
            name: v for name, v in self._params.items() if name not in _SPACE_DEPENDENT_PARAMETERS
        }
        len(AugLagOptimizer([(0, 1)], **checkable).history_)
        self._seed, self._warns = seed, warn_independent_sampling
        self._optimizer: _StudyOptimizer | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        # The optimizer is rebuilt from the study.
        return vars(self) | {"_lock": None, "_optimizer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock(), _optimizer=None)

    def before_trial(self, study: Any, trial: Any) -> None:
        """Refuse more objectives than skal takes, before the first trial is paid for."""
        if trial.number == 0:
            len(AugLagOptimizer([(0, 1)], **_problem_arguments(study, [])).history_)

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        """Return the distributions that the complete trials share, and that offer a choice."""
        shared = _optuna.search_space.intersection_search_space(_all_trials(study))
        return {name: given for name, given in shared.items() if _variable(given) is not None}

    def sample_relative(
        self, study: Any, trial: Any, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        """Return the next point, or nothing if a finite space has none left."""
        if not search_space:
            return {}
        with self._lock:
            trials = _all_trials(study)
            complete = [other for other in trials if other.state == _State.COMPLETE]
            first_trials = {key: t.number for t in complete[::-1] for key in t.constraints}
            arguments = _problem_arguments(study, sorted(first_trials)) | self._params
            # The name alone is no identity: a study may have been deleted and made again.
            identity = study.study_name, trials[0].datetime_start, search_space, first_trials
            if self._optimizer is None or self._optimizer.identity != identity:
                self._optimizer = _StudyOptimizer(identity, search_space, first_trials, arguments)
            self._optimizer.sync(study, trials, trial.number)
            enqueued = trial.system_attrs.get("fixed_params", {})
            fixed = {name: value for name, value in enqueued.items() if name in search_space}
            return self._optimizer.ask(trial.number, fixed) or self._optimizer.ask(trial.number)

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        """Draw a parameter at random."""
        complete = _all_trials(study, [_State.COMPLETE])
        if self._warns and any(t.datetime_complete <= trial.datetime_start for t in complete):
            _logger.warning(
                f"The parameter `{param_name}` in Trial#{trial.number} is sampled independently "
                "using `RandomSampler`, which may slow the search. skal's `Sampler` takes only "
                "parameters that all complete trials share, while there are untried points. "
                "Set `warn_independent_sampling` to `False` if this is intended."
            )
        # One stream for all draws would start over in each process that loads the study.
        draw = zlib.crc32(repr((self._seed, trial.number, param_name)).encode())
        sampler = _optuna.samplers.RandomSampler(None if self._seed is None else draw)
        return sampler.sample_independent(study, trial, param_name, param_distribution)


class _StudyOptimizer:
    """An optimizer that holds a study's trials, for as long as its problem is unchanged.

    `first_trials` gives the number of the first trial that set each constraint.
    """

    def __init__(
        self,
        identity: object,
        space: dict[str, Any],
        first_trials: dict[str, int],
        arguments: dict[str, Any],
    ) -> None:
        self.identity, self._space, self._first_trials = identity, space, first_trials
        bounds = {name: _variable(distribution) for name, distribution in space.items()}
        self._optimizer = AugLagOptimizer(bounds, **arguments)
        #: Both by trial number.
        self._pending: dict[int, Trial] = {}
        self._told: set[int] = set()
        #: Pending runs that predict the points that other workers are still sampling.
        self._placeholders: list[int] = []

    def sync(self, study: Any, trials: list[Any], number: int) -> None:
        """Update the optimizer with the study's other trials, before trial `number` is sampled."""
        while self._placeholders:
            self._optimizer.withdraw(self._placeholders.pop())
        for trial in trials:
            if trial.state.is_finished() and trial.number not in self._told:
                self._tell(study, trial)
        running = {
            trial.number: self._setting(trial)
            for trial in trials
            if trial.state == _State.RUNNING and trial.number not in (number, *self._pending)
        }
        for other, setting in running.items():
            if len(setting) == len(self._space):
                self.ask(other, setting)  # With every variable fixed, this only makes it pending.
        # Workers that sample at the same moment see the same trials, and would choose the same
        # point. So each leaves the first choices to the trials with lower numbers, as in a batch.
        for other, setting in running.items():
            is_sampling = other < number and len(setting) < len(self._space)
            if is_sampling and (run := ask_if_possible(self._optimizer, setting)):
                self._placeholders.append(run.id)

    def ask(self, number: int, fixed: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return a trial's point, or nothing if no untried point has the `fixed` values."""
        if (run := ask_if_possible(self._optimizer, fixed)) is None:
            return {}
        self._pending[number] = run
        return dict(run.setting)

    def _tell(self, study: Any, trial: Any) -> None:
        run = self._pending.pop(trial.number, None)
        setting = (run.setting if run else self._impute_unsampled(study, trial)) | self._setting(
            trial
        )
        if len(setting) == len(self._space):
            self._optimizer.tell(setting, self._outputs(trial), asked=run.id if run else NEW_RUN)
        self._told.add(trial.number)

    def _impute_unsampled(self, study: Any, trial: Any) -> dict[str, Any]:
        """Draw the parameters that a trial ended too soon to sample. Any would have failed."""
        names = [name for name in self._space if name not in trial.params]
        if len(names) in (0, len(self._space)):
            return {}
        draw = _optuna.samplers.RandomSampler(trial.number).sample_independent
        return {name: draw(study, trial, name, self._space[name]) for name in names}

    def _outputs(self, trial: Any) -> dict[str, Any] | None:
        """Return a trial's outputs. An unset constraint is met, unless the trial predates it."""
        if trial.state != _State.COMPLETE:
            return None
        values = {_objective_name(index): value for index, value in enumerate(trial.values)}
        met = {key: 0.0 for key, first in self._first_trials.items() if first < trial.number}
        return values | {
            _constraint_name(key): censor_infinite(value, *_FEASIBLE)
            for key, value in (met | trial.constraints).items()
        }

    def _setting(self, trial: Any) -> dict[str, Any]:
        same = [
            name for name, given in self._space.items() if trial.distributions.get(name) == given
        ]
        return {name: trial.params[name] for name in same}


def _all_trials(study: Any, states: list[Any] | None = None) -> list[Any]:
    """Return all trials, though HyperbandPruner's subclass of `Study` shows only one bracket."""
    return list(_optuna.Study.get_trials(study, deepcopy=False, states=states))


def _variable(distribution: Any) -> Real | Integer | Categorical | None:
    """Convert a distribution. Return None for a single value, or for unsupported choices."""
    with suppress(TypeError, ValueError):
        if distribution.single():
            return None
        if isinstance(distribution, _optuna.distributions.CategoricalDistribution):
            return Categorical(distribution.choices)
        is_whole = isinstance(distribution, _optuna.distributions.IntDistribution)
        kind = Integer if is_whole else Real
        return kind(
            distribution.low, distribution.high, log=distribution.log, step=distribution.step
        )
    return None


def _problem_arguments(study: Any, constraints: list[str]) -> dict[str, Any]:
    maximize = {
        _objective_name(index): direction == _optuna.study.StudyDirection.MAXIMIZE
        for index, direction in enumerate(study.directions)
    }
    return problem_arguments(maximize, {_constraint_name(key): _FEASIBLE for key in constraints})


def _objective_name(index: int) -> str:
    return f"trial.values[{index}]"


def _constraint_name(key: str) -> str:
    return f"trial.constraints[{key!r}]"
