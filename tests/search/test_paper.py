"""The paper's method: its settings, Algorithm 1 in a run, and the toy problem."""

import numpy as np
import pytest

from skal import AugLagOptimizer
from skal.acquisition import ClosedFormImprovement, SingleSurrogate
from skal.benchmark import PROBLEMS

TOY = PROBLEMS["toy"]


def on_toy(variant, max_evals=60, **params):
    opt = AugLagOptimizer.from_paper(
        TOY.bounds, variant, objective="x0 + x1", max_evals=max_evals, random_state=0, **params
    )
    return opt.fit(TOY.constraints)


@pytest.mark.parametrize("variant", ["ei", "ey", "ei-nomax", "ey-nomax"])
def test_each_variant_solves_the_toy_problem_with_improving_candidates(variant):
    opt = on_toy(variant, 100)
    history, best = opt.history_, opt.result_.best_so_far
    assert [trial.step for trial in history] == ["initial"] * 10 + ["global"] * 90
    assert all(trial.fun < before for trial, before in zip(history[10:], best[9:], strict=False))
    assert opt.result_.fun < 0.61


def test_a_run_follows_algorithm_1_in_the_problems_own_units():
    history = on_toy("ey").history_
    f = np.array([trial.fun for trial in history])
    c = np.array([TOY.constraints(trial.x) for trial in history])
    lam, rho, start = np.zeros(2), 0.5, None
    for n in range(10, len(history)):
        k = np.argmin(f[:n] + c[:n] @ lam + (c[:n].clip(0) ** 2).sum(axis=1) / (2 * rho))
        if start is None or n - max(start, k + 1) >= 10:
            lam, rho, start = np.maximum(0, lam + c[k] / rho), rho / (2 if max(c[k]) > 0 else 1), n
        np.testing.assert_allclose([*history[n].multipliers, history[n].penalty], [*lam, rho])
    assert rho < 0.5


def test_a_small_ei_ends_the_inner_loop_early():
    def updates(tolerance):
        opt = on_toy("ei", 19, acquisition__tolerance=tolerance, acquisition__min_share=0)
        return len({(round(t.multipliers[0], 9), t.penalty) for t in opt.history_[10:]}) - 1

    assert updates(0.0) == 0
    assert updates(10.0) > 2


@pytest.mark.parametrize(
    "acquisition", [ClosedFormImprovement(), SingleSurrogate(), SingleSurrogate(g=None)], ids=repr
)
def test_the_other_variants_find_the_boundary(acquisition):
    opt = AugLagOptimizer.from_paper(
        [(0, 1), (0, 1)], objective="x0 + x1", acquisition=acquisition, max_evals=70, random_state=0
    )
    assert opt.fit(lambda x: [0.25 - x[0] * x[1]]).result_.fun < 1.03


def test_eta1_and_eta2_stop_a_run_at_a_kkt_point():
    opt = AugLagOptimizer([(0, 1), (0, 1)], max_evals=80, random_state=0)
    opt.set_params(outer_loop__eta1=1e-6, outer_loop__eta2=1e-2)
    result = opt.fit(lambda x: (x[0] + x[1], [0.25 - x[0] * x[1]])).result_
    assert result.nfev < 40
    assert result.fun == pytest.approx(1, abs=1e-3)


def test_eta1_does_not_stop_a_run_with_no_valid_point():
    opt = AugLagOptimizer([(0, 1)], max_evals=15, random_state=0)
    opt.set_params(outer_loop__eta1=0.1, outer_loop__eta2=1e9)
    assert opt.fit(lambda x: (x[0], [1 + x[0]])).result_.nfev == 15
