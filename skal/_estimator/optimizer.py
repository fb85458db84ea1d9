"""The optimizer: parameters, ask, tell and fit."""

import inspect
import os
import threading
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext, suppress
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
from scipy.optimize import OptimizeResult
from sklearn.base import BaseEstimator

from skal._campaign import Campaign, Recorder, Snapshot, stored_arguments
from skal._campaign.history import History
from skal._campaign.importing.frames import read_settings, read_start
from skal._estimator.digest import STRATEGIES
from skal._estimator.loop import FitLoop, check_arguments
from skal._estimator.old_pickles import LegacyObject, planner_state_of
from skal._estimator.parameters import from_plain, with_cloned_strategies
from skal._estimator.planner import Planner, expectations
from skal._estimator.result import explain, optimize_result, predictor_of
from skal._explanation.explanation import NOTHING_YET, Explanation
from skal._running import reruns
from skal._running.evaluation import Catch
from skal._search import paper_settings, resolve
from skal._utils.checks import check_count
from skal._utils.errors import StorageError
from skal._utils.public import public
from skal._utils.types import Floats, Plain, Point
from skal._utils.values import flag
from skal._utils.warnings import warn

# Threads that share an optimizer must come to share one campaign.
_PLANNER_LOCK = threading.RLock()


@public("skal")
class AugLagOptimizer(Recorder, BaseEstimator):  # type: ignore[misc]
    """Optimise an expensive blackbox under constraints, with few evaluations.

    The method is the augmented Lagrangian with statistical surrogates of Gramacy et al. (2016).
    Call `fit` with a function, or drive it by hand with `ask` and `tell`.

    Parameters
    ----------
    bounds : sequence, mapping or scipy.optimize.Bounds
        For each variable a ``(low, high)`` pair, a `Real`, an `Integer` or a `Categorical`. Points
        are dicts if this is a mapping, and 1-D arrays otherwise.
    objective : str, callable or list of them, optional
        The name of a measured output, a formula of `outputs`, or a known function: a callable, or
        a formula in the variables. By default it is measured, and comes first among the outputs.
        With a list of two to four, the answer is the front of their trade-offs.
    maximize : bool or list of bool, default=False
        Whether a larger objective is better, for all objectives or for each.
    constraints : list of str, optional
        Limits on measured outputs, like ``"purity >= 0.95"``, ``"1 <= a <= 3"`` or
        ``"ph == 7 +- 0.1"``. By default every output after the objective must be at most 0.
        With `outputs` there is no such default, and a limit may be on a formula.
    known_constraints : list of str or callable, optional
        Formulas in the variables, or functions that must be at most 0. No suggestion breaks them.
    candidates : frame, list of points or dict of columns, optional
        The only settings to suggest.
    outputs : list of str, optional
        The names of all that is measured, in order. `objective` and `constraints` may then be
        formulas of them and of the variables, like ``"waste / made <= 0.05"``.
    meanings : dict, optional
        What words in results stand for, like ``{"n.d.": "<0.01", "gelled": "failed"}``. An entry
        may also be an output's name, with such a dict for that output alone.
    earlier : dict, optional
        For each variable that was added in mid-campaign, the value that it had in the runs before.
    noisy : bool, default=False
        Whether two runs at one setting may give different results.
    blocks : str, optional
        The name of an extra column, like ``"day"``. Runs that share its value share an offset,
        and forecasts are for an average block. It needs `noisy`. Give the value in `extras`, in a
        sheet's column, or in the dict that the blackbox returns.
    output_bounds : dict, optional
        What a measured output's true value cannot pass, like ``{"yield": (0, 100), "impurity":
        (0, None)}``. Forecasts keep within it. A reading outside is kept, as noise can cause one.
    min_gain : float, list or dict, optional
        The least gain in the objective, or in each, that is worth more runs. `explain` advises a
        stop by it. It changes no suggestion, and does not stop `fit`.
    model : ConstraintModel or regressor, optional
        The surrogate, cloned for each output. By default a Gaussian process.
    acquisition : Acquisition or str, optional
        What scores the candidates: "slack-ei" (the default), "ei", "ey", "ei-nomax", "ey-nomax",
        or another from `skal.acquisition`.
    sampler : CandidateSampler or str, optional
        What draws the candidates: "uniform", "oic", or by default a mixture.
    outer_loop : OuterLoop, optional
        How the multipliers and the penalty are updated, and when the search has converged.
    refine : bool, default=True
        Whether to take local steps from the best point.
    max_evals : int, default=100
        `fit` stops when `history_` has this many runs, earlier data and failures included.
    n_initial : int, optional
        The size of the first, space-filling design. Earlier data count toward it. By default it
        is about one more than the number of variables, up to twice that if `noisy`, and at most a
        third of `max_evals`.
    n_candidates : int, optional
        The number of candidates scored for each suggestion; 300 by default.
    n_jobs : int, optional
        How many evaluations `fit` runs at once, as in joblib.
    storage : str or path, optional
        An SQLite file that keeps every ask and tell. One that exists is resumed, never reset.
    warm_start : bool, default=False
        Whether a second `fit` carries on from the first. With `storage` it always does.
    verbose : bool, default=False
        Whether `fit` shows a progress bar.
    random_state : int, RandomState or Generator, optional
        The same integer gives the same points. NumPy's global state is never used.

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> def simulate(x):
    ...     return x[0] + x[1], [0.25 - x[0] * x[1]]
    >>> opt = AugLagOptimizer([(0, 1), (0, 1)], max_evals=25, random_state=0).fit(simulate)
    >>> opt.result_.success, round(opt.result_.fun, 2)
    (True, 1.0)
    """

    #: After unpickling, the planner's data: a parameter may be at fault, or not yet unpickled.
    _current: Planner | Plain | None = None

    def __init__(
        self,
        bounds: Any,
        *,
        objective: Any = None,
        maximize: Any = False,
        constraints: Any = None,
        known_constraints: Any = None,
        candidates: Any = None,
        outputs: Any = None,
        meanings: Any = None,
        earlier: Any = None,
        noisy: bool = False,
        blocks: str | None = None,
        output_bounds: Any = None,
        min_gain: Any = None,
        model: Any = None,
        acquisition: Any = None,
        sampler: Any = None,
        outer_loop: Any = None,
        refine: bool = True,
        max_evals: int = 100,
        n_initial: int | None = None,
        n_candidates: int | None = None,
        n_jobs: int | None = None,
        storage: str | os.PathLike[str] | None = None,
        warm_start: bool = False,
        verbose: bool = False,
        random_state: Any = None,
    ) -> None:
        self.bounds = bounds
        self.objective = objective
        self.maximize = maximize
        self.constraints = constraints
        self.known_constraints = known_constraints
        self.candidates = candidates
        self.outputs = outputs
        self.meanings = meanings
        self.earlier = earlier
        self.noisy = noisy
        self.blocks = blocks
        self.output_bounds = output_bounds
        self.min_gain = min_gain
        self.model = model
        self.acquisition = acquisition
        self.sampler = sampler
        self.outer_loop = outer_loop
        self.refine = refine
        self.max_evals = max_evals
        self.n_initial = n_initial
        self.n_candidates = n_candidates
        self.n_jobs = n_jobs
        self.storage = storage
        self.warm_start = warm_start
        self.verbose = verbose
        self.random_state = random_state

    @classmethod
    def from_paper(cls, bounds: Any, variant: str = "ei", **params: Any) -> Self:
        """Make an optimizer with the settings of the paper's Section 4.1.

        `variant` is "ei", "ey", "ei-nomax" or "ey-nomax"; `params` go to the constructor.
        """
        return cls(bounds, **paper_settings(variant)).set_params(**params)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **params: Any) -> Self:
        """Make an optimizer from a study file, with its results beside it. `params` override it."""
        from skal._study import read_study

        return cls(**read_study(path)).set_params(**params)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **params: Any) -> Self:
        """Resume the campaign in a storage file. `params` override the stored parameters.

        The file holds data only, so callables and custom strategies must be passed again.
        """
        problem, stored = stored_arguments(path, given=params)
        stored = from_plain({name: stored[name] for name in stored.keys() - params.keys()})
        optimizer = cls(**problem, **stored, storage=path).set_params(**params)
        optimizer._campaign().history()  # A change that the runs cannot carry shows here.
        return optimizer

    def fit(
        self,
        blackbox: Callable[[Point], Any],
        X0: Any = None,
        Y0: Any = None,
        *,
        callback: Callable[[Self], Any] | None = None,
        executor: Executor | None = None,
        catch: type[Exception] | Catch = (),
        retry_failed: bool | Iterable[int] = False,
    ) -> Self:
        """Ask, evaluate and tell until there are `max_evals` runs.

        After an exception or Ctrl-C, every finished evaluation is still in `history_`.

        Parameters
        ----------
        blackbox : callable
            Takes a point, and returns what `tell` takes as `y`.
        X0 : array of shape (n, n_variables), list of points or frame, optional
            Points to evaluate first; with `Y0`, the settings of earlier data. Rows that are on
            record already are skipped, so a script may be run again on its storage file.
        Y0 : array, list or frame of n results, optional
            The results at `X0`.
        callback : callable, optional
            Called with the optimizer after each result. To stop, return True or raise
            StopIteration.
        executor : concurrent.futures.Executor, optional
            Where to evaluate. A worker that finishes gets its next point at once. `n_jobs`
            evaluations are kept going, or by default as many as the executor has workers.
        catch : exception type or tuple of them, default=()
            Exceptions of the blackbox that count as failed runs. Any other stops the fit.
        retry_failed : bool or list of int, default=False
            Whether to run the failed settings again first, or the ids of some. Each new result
            replaces its failure, and so costs no more of the budget.

        Returns
        -------
        self
        """
        catch = check_arguments(blackbox, callback, executor, catch)
        afresh = not self.warm_start and self.storage is None
        planner = Planner(self._own_params(), self._current, afresh=afresh)
        campaign = planner.campaign
        first, earlier = read_start(campaign.problem, X0, Y0, self.max_evals)
        planner.check(chain(first, (campaign.problem.space.setting(row.x) for row in earlier)))

        def next_runs(owner: str, n: int) -> Any:
            # The callback may have set parameters, so the planner is looked up each time.
            return self._planner().take(n, owner, self.max_evals, first)

        with campaign.lease() as owner:
            campaign.amend(lambda builder: builder.tell_once(earlier), owner)
            reruns.request(campaign, retry_failed, owner)
            self._current = planner  # Only now, so that a bad argument discards no earlier fit.
            after_each = partial(callback, self) if callback is not None else lambda: False
            loop = FitLoop(campaign, owner, next_runs, after_each, planner.unsaved, self.max_evals)
            with loop.progress() if self.verbose else nullcontext():
                loop.run(blackbox, catch=catch, n_jobs=self.n_jobs, executor=executor)
        return self

    def ask(
        self,
        n: int | None = None,
        fixed: Mapping[str, Any] | None = None,
        *,
        same: Collection[str] | None = None,
        repeat: int | None = None,
    ) -> Any:
        """Suggest the next point to run, or the next `n`. They stay pending until told.

        Parameters
        ----------
        n : int, optional
            How many points. They allow for each other, and for those already pending.
        fixed : mapping, optional
            Values at which to hold some variables, by name.
        same : list of str, optional
            Variables that must have one value for all `n` points, like the temperature of a
            plate's oven. The values are chosen for what the whole batch is expected to gain.
        repeat : int, optional
            The id of a run to confirm: its setting is asked for again, `n` times if `n` is given.

        Returns
        -------
        point or list of points
            A list if `n` is given; a shorter one, with a warning, if a finite space runs out.

        Raises
        ------
        SpaceExhaustedError
            If a finite space has no point left.
        """
        count = 1 if n is None else check_count("n", n)
        planner = self._planner()
        if repeat is not None and (fixed is not None or same is not None):
            other = "same" if fixed is None else "fixed"
            raise ValueError(f"repeat asks for a run's own setting, so it cannot go with {other}.")
        runs = planner.ask(count, fixed, same) if repeat is None else planner.repeat(repeat, count)
        if len(runs) < count:
            is_proven = planner.region(fixed).size is not None
            cause = (
                "the space is used up" if is_proven else "no other was found, though there may be"
            )
            if same is not None:
                cause = "no more were found that share their values of same"
            warn(f"Only {len(runs)} of the {n} points were left to try: {cause}.")
        points = [planner.campaign.problem.space.point(run.setting) for run in runs]
        return points[0] if n is None else points

    @property
    def result_(self) -> OptimizeResult:
        """The answer so far, as a `scipy.optimize.OptimizeResult` in the user's units and signs.

        ``x``, ``id``, ``fun`` and ``outputs`` are those of the best valid run; ``constr`` holds
        its constrained outputs and ``maxcv`` their largest violation. With no valid run,
        ``success`` is False and ``x`` is the least violating one, or None if none is complete.
        There are also ``message``, ``nfev``, ``best_so_far``, ``multipliers`` and ``penalty``.

        If `noisy`, the models choose the run, ``fun``, ``constr`` and ``maxcv`` are their
        estimates, with the standard deviations ``fun_std`` and ``constr_std``, and ``probability``
        is the chance that it is valid. ``runner_up`` is None, or has the ``"id"`` of a valid run
        that ``"read"`` better, and the ``"reason"`` that it was passed over.

        With several objectives, ``front`` holds the valid trials that no other beats in all of
        them. ``x`` is a balanced one, and ``fun`` has a value for each objective.
        """
        return self._planner().cached(optimize_result)

    def explain(self) -> Explanation:
        """Say what has been learned: what matters, what the limits cost, and whether to go on.

        Looking changes no later suggestion.

        Returns
        -------
        Explanation
            Print it for plain words. Its attributes hold the same as data.
        """
        return self._planner().cached(explain) if self.history_ else NOTHING_YET

    def predict(
        self, X: Any, return_std: bool = False, *, noise: bool = False
    ) -> Floats | tuple[Floats, Floats]:
        """Predict the objectives and the constrained outputs, in the user's units and signs.

        Parameters
        ----------
        X : array of shape (n, n_variables), list of points or frame
            An array has its columns in the order of `bounds`.
        return_std : bool, default=False
        noise : bool, default=False
            Whether `std` is that of one reading, in any block. Otherwise it is that of the true
            value, which the mean of many readings would approach.

        Returns
        -------
        mean : ndarray of shape (n, n_objectives + n_limits)
            The objectives, known or not, and then the outputs in the order of `History.limits`.
        std : ndarray of shape (n, n_objectives + n_limits)
            Their standard deviations, if `return_std`.
        """
        planner, noise = self._planner(), flag(noise, "noise")
        predictor, U = planner.cached(predictor_of), planner.problem.space.encode(self._settings(X))
        if not return_std:
            return self._in_user_sign(predictor.mean(U))
        mean, std = predictor.predict(U, noise)
        return self._in_user_sign(mean), std

    def predict_feasibility(self, X: Any) -> Floats:
        """Return the chance that a run works and keeps every limit, for each of the points `X`.

        It is 0 where a known constraint is broken.
        """
        planner = self._planner()
        predictor, settings = planner.cached(predictor_of), self._settings(X)
        chances: Floats = predictor.feasibility(planner.problem.space.encode(settings))
        return chances * planner.problem.meets_known(settings)

    def predict_leave_one_out(self) -> tuple[Floats, Floats]:
        """Predict each run in `history_` from all the others, to show how good the models are.

        Returns
        -------
        mean, std : ndarray of shape (n_runs, n_objectives + n_limits)
            With the columns of `predict`; NaN where nothing was measured, and for excluded runs.
        """
        mean, std = self._planner().cached(_leave_one_out)
        return self._in_user_sign(mean), std.copy()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if `deep`, those of default and named strategies too."""
        params: dict[str, Any] = super().get_params(deep=deep)
        for name in STRATEGIES if deep else ():
            with suppress(TypeError, ValueError, AttributeError):  # `ask` reports a bad one.
                nested = resolve(name, params[name]).get_params()
                params |= {f"{name}__{key}": value for key, value in nested.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, like ``max_evals`` or ``outer_loop__eta1``. The runs so far are kept."""
        for name in STRATEGIES:
            if any(key.startswith(f"{name}__") for key in params):
                params[name] = resolve(name, params.get(name, getattr(self, name)))
        # A trial on a copy comes first, so that a misspelt name changes nothing.
        trial = type(self)(**with_cloned_strategies(self.get_params(deep=False)))
        BaseEstimator.set_params(trial, **with_cloned_strategies(params))
        super().set_params(**params)
        if isinstance(self._current, Planner):
            self._current.is_outdated = True
        return self

    def __sklearn_is_fitted__(self) -> bool:
        with suppress(StorageError, TypeError, ValueError):  # A notebook must still display it.
            return len(self.history_) > 0
        return False

    def __getstate__(self) -> Plain:
        state = dict(super().__getstate__())
        if isinstance(self._current, Planner):
            state["_current"] = self._current.to_plain()
        return state

    def __setstate__(self, state: Plain) -> None:
        super().__setstate__(_DEFAULTS | state)  # An older pickle lacks the newer parameters.
        if isinstance(self._current, LegacyObject):
            self._current = planner_state_of(self._current)

    def _own_params(self) -> dict[str, Any]:
        """Return the parameters of this class, which a subclass may not all list."""
        return {name: getattr(self, name) for name in _DEFAULTS}

    def _campaign(self) -> Campaign:
        return self._planner().campaign

    def _planner(self) -> Planner:
        with _PLANNER_LOCK:
            if not isinstance(self._current, Planner) or not self._current.is_for(self):
                self._current = Planner(self._own_params(), self._current)
            return self._current

    def _forecasts(self, X: Any) -> list[Plain]:
        """Return for each of the points `X` what `Trial.expected` would hold."""
        predictor, problem = self._planner().cached(predictor_of), self._campaign().problem
        return expectations(predictor, problem, self._settings(X))

    def _settings(self, X: Any) -> list[Plain]:
        return read_settings(X, self._planner().problem, by_position=True)

    def _in_user_sign(self, mean: Floats) -> Floats:
        return np.asarray(mean * self._campaign().problem.signs)


_DEFAULTS = {name: p.default for name, p in inspect.signature(AugLagOptimizer).parameters.items()}


def _leave_one_out(history: History, snapshot: Snapshot, planner: Planner) -> Floats:
    """Return the means and the deviations, with a row for every run of the history."""
    counted = np.array(planner.cached(predictor_of).leave_one_out())
    every = np.full((2, len(history), counted.shape[-1]), np.nan)
    every[:, snapshot.rows] = counted
    return every
