"""Outputs that move together: their joint chance, formulas of them, and partial results."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from sklearn.linear_model import BayesianRidge

from skal import AugLagOptimizer
from skal._gp.process import Options, Process
from skal._gp.readings import Readings
from skal._surrogates.copula import all_within, rank_correlation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X, NEW = np.split(np.random.default_rng(0).random((130, 2)), [30])
CORRELATION = np.array([[1, 0.8, -0.5], [0.8, 1, -0.3], [-0.5, -0.3, 1]])


def ripple(X, phase=0):
    """Too fine for 30 runs to resolve, so it is most of a model's error."""
    return np.sin(23 * X[:, 0] + phase) * np.cos(19 * X[:, 1] + 2 * phase)


def told(columns, **params):
    """Tell the columns at the first rows of X. NaN is not measured."""
    params = {"outputs": [*columns], "objective": "a", "random_state": 0} | params
    optimizer, rows = AugLagOptimizer([(0, 1)] * 2, **params), np.transpose([*columns.values()])
    results = [{k: v for k, v in zip(columns, row, strict=True) if v == v} for row in rows]
    optimizer.tell_many(X[: len(rows)], results)
    return optimizer


def test_the_joint_chance_is_that_of_a_multivariate_normal():
    rng = np.random.default_rng(0)
    upper = rng.normal(0.7, 0.7, (8, 3))
    lower = np.where([False, True, False], upper - 2, -np.inf)
    normal = multivariate_normal(cov=CORRELATION, seed=0)
    expected = [normal.cdf(b, lower_limit=a) for a, b in zip(lower, upper, strict=True)]
    tails = norm.sf(upper), norm.cdf(lower)
    assert all_within(*tails, CORRELATION) == pytest.approx(expected, abs=0.01)
    assert all_within(*tails, np.eye(3)) == pytest.approx((1 - sum(tails)).prod(axis=1))


def test_a_limit_that_is_certain_leaves_the_others_chance():
    above = np.array([[0, 0.5, 0.5], [1, 0.5, 0.5], [0, 0, 0.3]])
    orthant = 1 / 4 + np.arcsin(-0.3) / (2 * np.pi)  # Sheppard's formula.
    assert all_within(above, 0 * above, CORRELATION) == pytest.approx([orthant, 0, 0.7], abs=0.005)


def test_the_correlation_is_found_despite_gaps_skew_and_an_outlier():
    rng = np.random.default_rng(0)
    residuals = np.exp(rng.multivariate_normal(np.zeros(3), CORRELATION, 1000))
    residuals[0], residuals[-20:, 1] = [1e9, -1e9, 1e9], np.nan
    shrunk = 0.9 * CORRELATION + 0.1 * np.eye(3)
    assert rank_correlation(residuals) == pytest.approx(shrunk, abs=0.05)
    assert rank_correlation(residuals[:4]) == pytest.approx(np.eye(3))
    unrelated = rank_correlation(rng.normal(size=(20, 10)))
    assert unrelated == pytest.approx(np.eye(10), abs=0.15)


@pytest.mark.parametrize("sign", [1, -1])
def test_limits_that_break_together_are_not_counted_twice(sign):
    columns = {"a": ripple(X), "b": sign * (2 * ripple(X) + 0.1 * X[:, 0])}
    limits = ["a <= 0", "b <= 0" if sign > 0 else "b >= 0"]
    joint, *alone = (
        told(columns, constraints=each).predict_feasibility(NEW)
        for each in (limits, limits[:1], limits[1:])
    )
    product, valid = np.prod(alone, axis=0), ripple(NEW) <= np.minimum(0, -0.05 * NEW[:, 0])
    assert (joint <= np.min(alone, axis=0) + 1e-9).all()
    assert joint.mean() > product.mean() + 0.08
    assert np.mean((joint - valid) ** 2) < np.mean((product - valid) ** 2)


def test_a_shared_error_cancels_in_a_difference_and_adds_in_a_sum():
    def std(formula):
        optimizer = told({"a": ripple(X), "b": ripple(X) + 0.1 * X[:, 0]}, objective=formula)
        return np.median(optimizer.predict(NEW, return_std=True)[1])

    # Independent errors would give both a standard deviation √2 times that of one output.
    assert std("a - b") < 0.8 * std("a")
    assert std("a + b") > 2.5 * std("a - b")


def test_the_slope_on_a_covariate_is_that_of_generalised_least_squares():
    h = ripple(X)
    y = 2 * h + np.sin(3 * X[:, 0]) + 0.1 * ripple(X, 1)
    readings = Readings(X, y, has_limit=False, noisy=True, n_total=len(y))
    posterior = Process.fitted(Options(warp=False), readings, None).posterior
    K = posterior.covariance.kernel(X, X) + posterior.covariance.noise * np.eye(len(X))
    design = np.column_stack([np.ones(len(X)), h])
    weighted = np.linalg.solve(K, design).T
    expected = np.linalg.solve(weighted @ design, weighted @ posterior.warp(y))[1]
    assert posterior.regress(h)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("noise", "n_read"), [(0, 15), (0, 29), (0.02, 15)])
def test_an_output_that_a_run_lacks_is_forecast_from_another(noise, n_read):
    errors = np.random.default_rng(0).normal(0, noise, (2, len(X)))
    # Under noise, a ripple that no model resolves cannot be told from noise that outputs share.
    shared = ripple(X / 2.5 if noise else X)
    truth = 5 - 2 * shared + X[:, 0]
    a = np.where(np.arange(len(X)) < n_read, truth + errors[0], np.nan)
    columns = {"a": a, "b": shared + errors[1], "c": ripple(X, 1)}
    together, alone = (
        np.reshape(told(each, noisy=bool(noise)).predict(X[n_read:], return_std=True), (2, -1))
        for each in (columns, {"a": a[:n_read]})
    )
    misses = [np.abs(mean - truth[n_read:]) for mean, _ in (together, alone)]
    assert misses[0].mean() < 0.6 * misses[1].mean()
    assert np.mean(misses[0] < 2 * together[1]) > 0.85


@pytest.mark.parametrize("model", [None, BayesianRidge()])
def test_an_unrelated_output_changes_no_forecast(model):
    a = np.where(np.arange(len(X)) < 15, ripple(X), np.nan)
    together = told({"a": a, "b": np.random.default_rng(0).normal(size=len(X))}, model=model)
    assert together.predict(NEW) == pytest.approx(told({"a": a[:15]}, model=model).predict(NEW))


@pytest.mark.parametrize("noisy", [False, True])
def test_a_search_goes_on_with_a_limit_that_is_seldom_measured(noisy):
    def outputs(X):
        return np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1]) + 0.3 * ripple(X)

    b = np.where(np.arange(len(X)) < 15, 2 * outputs(X) + 0.2 * X[:, 1], np.nan)
    optimizer = told({"a": outputs(X), "b": b}, constraints=["b >= -1"], noisy=noisy)
    batch = np.array(optimizer.ask(3))
    assert len(np.unique(batch, axis=0)) == 3
    assert optimizer.predict_leave_one_out()[0][:15, 1] == pytest.approx(b[:15], abs=0.5)
