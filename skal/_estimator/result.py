"""The recommended run and the explanation, from a planner's runs and surrogates."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from skal._campaign import Campaign, Snapshot
from skal._campaign.history import History
from skal._estimator.digest import DefinitionDigest
from skal._explanation.answer import Answer, Runs, per_objective, violation
from skal._explanation.explanation import NOTHING_YET, Explanation
from skal._utils.types import Plain

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    from skal._estimator.planner import Planner
    from skal._explanation.cross_validation import CrossValidation
    from skal._explanation.sensitivity import Sensitivity
    from skal._surrogates.predictor import Predictor


def predictor_of(_: History, snapshot: Snapshot, planner: Planner) -> Predictor:
    """Fit the surrogates. All predictions share one fit, through `Planner.cached`."""
    return planner.predictor(snapshot)


def cross_validations_of(_: History, __: Snapshot, planner: Planner) -> dict[str, CrossValidation]:
    """Cross-validate each output's surrogate by leave-one-out, by name."""
    from skal._explanation.cross_validation import cross_validate

    return cross_validate(planner.cached(predictor_of), planner.campaign.problem)


def recommend(history: History, snapshot: Snapshot, planner: Planner) -> Answer:
    """Choose the run to recommend: the best observed, or under noise the best predicted."""
    runs = Runs(history, snapshot.rows, snapshot.data)
    if history.noisy and len(runs.complete_in_domain_rows):
        return runs.best_predicted(_predictor_if_any(planner))
    return runs.best_observed()


def runs_and_predictor(
    history: History, snapshot: Snapshot, planner: Planner
) -> tuple[Runs, Predictor | None]:
    """Give the runs and their surrogates, which are None if no run has worked."""
    return Runs(history, snapshot.rows, snapshot.data), _predictor_if_any(planner)


def runs_and_default_predictor(campaign: Campaign) -> tuple[Runs, Predictor | None]:
    """Do as `runs_and_predictor` with the default model, without importing scikit-learn."""
    from skal._search.state import SearchState
    from skal._surrogates.modeller import Modeller
    from skal._surrogates.predictor import fit_predictor

    (history, snapshot), problem = campaign.view(), campaign.problem
    runs, state = Runs(history, snapshot.rows, snapshot.data), snapshot.state
    if not len(runs.complete_in_domain_rows):
        return runs, None
    region = problem.region(starting_points=campaign.settings())
    is_current = state.get("basis") == DefinitionDigest(problem, campaign.parameters)(snapshot)
    memory = state.get("memory", {}) if is_current else {}
    modeller = Modeller.for_region(region, known_objectives=problem.known_objectives, noisy=True)
    focus = SearchState.restored(memory).focus
    return runs, fit_predictor(snapshot.data, modeller.warm_started(memory), focus)


def optimize_result(history: History, snapshot: Snapshot, planner: Planner) -> OptimizeResult:
    """Report the answer in the user's units and signs."""
    from scipy.optimize import OptimizeResult  # Slow to import, and `skal status` does without.

    answer, status = recommend(history, snapshot, planner), planner.status(snapshot)
    q, k = len(history.objective_names), len(history.limits)
    result = OptimizeResult(
        x=None,
        fun=per_objective(np.full(q, np.nan)),
        constr=np.full(k, np.nan),
        maxcv=math.nan,
        id=None,
        outputs={},
        success=answer.success,
        message=answer.message + _termination_message(snapshot, planner),
        nfev=len(history),
        multipliers=None if status.multipliers is None else np.array(status.multipliers),
        penalty=status.penalty,
        best_so_far=history.best_so_far,
    )
    if best := answer.best:
        result.update(x=planner.problem.space.point(best.trial.setting), id=best.trial.id)
        result.update(fun=per_objective(best.fun), outputs=dict(best.trial.outputs))
        result.update(constr=best.constr.copy(), maxcv=float(violation(best.constr, snapshot.data)))
    if q > 1:
        result.front = tuple(run.trial for run in answer.front)
    if history.noisy:
        result.update(_uncertainties(answer, q, k))
    return result


def explain(history: History, snapshot: Snapshot, planner: Planner) -> Explanation:
    """Say what the campaign has learned."""
    from skal._explanation.analysis import Analysis

    if (predictor := _predictor_if_any(planner)) is None:
        return NOTHING_YET
    runs, answer = (
        Runs(history, snapshot.rows, snapshot.data),
        recommend(history, snapshot, planner),
    )
    validations = planner.cached(cross_validations_of)
    problem, region = planner.campaign.problem, planner.region()
    return Analysis(runs, answer, predictor, validations, problem, region).explanation()


def sensitivity_of(_: History, __: Snapshot, planner: Planner) -> Sensitivity:
    """Draw the pick-freeze design for the Sobol indices, main effects and their bands."""
    from skal._explanation.sensitivity import Sensitivity

    return Sensitivity(planner.problem.space, planner.region())


def _predictor_if_any(planner: Planner) -> Predictor | None:
    from sklearn.exceptions import NotFittedError

    try:
        return planner.cached(predictor_of)
    except NotFittedError:
        return None


def _uncertainties(answer: Answer, q: int, k: int) -> Plain:
    best = answer.best
    std = np.full(q + k, np.nan) if best is None or best.std is None else best.std
    return {
        "probability": best.probability if best else math.nan,
        "fun_std": per_objective(std[:q]),
        "constr_std": std[q:].copy(),
        "runner_up": answer.runner_up,
    }


def _termination_message(snapshot: Snapshot, planner: Planner) -> str:
    remarks = " The outer loop has converged." if planner.status(snapshot).converged else ""
    if not planner.is_exhausted(snapshot):
        return remarks
    if planner.region().size is None:
        return f"{remarks} No setting was found that is left to try, though there may be some."
    return f"{remarks} Every point of the space has been tried."
