"""Stacks, splines and polynomials, against plainer ways to the same answers."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from skal._gp.batched import BatchedPosterior
from skal._gp.likelihood import Likelihood, TrainingSet
from skal._gp.polynomials import interpolating_fits
from skal._gp.posteriors import GaussianPosterior, OnLogInputs
from skal._gp.spline import Splines
from skal._gp.warps import LogInputs, Warp


def test_a_stack_agrees_with_its_members():
    rng, inputs, posteriors = np.random.default_rng(0), LogInputs(np.array([9.0, 1, 30])), []
    for k, n in enumerate([8, 20, 13, 30, 90]):
        values = {"length_scales": rng.uniform(0.2, 1, 3), "trend": [k + 0.1], "nugget": [1e-6]}
        theta = {name: np.log(value) for name, value in (values | {"variance": [1]}).items()}
        data = TrainingSet(X := rng.random((n, 3)), np.sin(3 * X).sum(axis=1))
        likelihood = Likelihood(["matern", "squared-exponential"][k % 2], theta, data)
        process = GaussianPosterior.of(likelihood, Warp())
        posteriors.append(OnLogInputs(process, inputs, Warp()) if k in (1, 2) else process)
    x = rng.random(3)
    tangents = BatchedPosterior(posteriors)(x)
    for k, posterior in enumerate(posteriors):
        values = np.ravel(posterior.predict(x[None]))
        slopes = approx_fprime(x, lambda x, p=posterior: np.ravel(p.predict(x[None])), 1e-6)
        assert [tangents.mean[k], tangents.std[k]] == pytest.approx(values, rel=1e-6)
        assert tangents.mean_jacobian[k] == pytest.approx(slopes[0], abs=1e-4)
        assert tangents.std_jacobian[k] == pytest.approx(slopes[1], abs=1e-4)


def test_splines_pass_through_their_runs_and_know_their_slopes():
    rng = np.random.default_rng(1)
    S = rng.normal(size=(15, 3))
    Y = np.column_stack([np.sin(S).sum(axis=1), S[:, 0] * S[:, 1]])
    splines, s = Splines.through(S, Y, np.ones(2)), rng.normal(size=3)
    assert np.array([splines.values_and_jacobian(row)[0] for row in S]) == pytest.approx(
        Y, abs=1e-4
    )
    slopes = approx_fprime(s, lambda s: splines.values_and_jacobian(s)[0], 1e-4)
    assert splines.values_and_jacobian(s)[1] == pytest.approx(slopes, abs=1e-3)


def test_splines_are_blind_across_a_line_of_runs():
    S = np.linspace(-1, 1, 6)[:, None] * [1.0, 0.0]
    along, across = Splines.through(S, S[:, :1], np.ones(1)).power_function(0.5 * np.eye(2))
    assert along < 1 < 100 < across


def outputs(X):
    a, b, c = X.T
    return np.column_stack([3 * a - c + 2, a + 5 * b * b, a * c - b, np.exp(a)])


@pytest.mark.parametrize("family", range(3))
def test_polynomials_are_found_in_their_own_families(family):
    X, fresh = np.random.default_rng(2).random((2, 14, 3))
    fits = interpolating_fits(X, outputs(X), family)
    assert [fit is not None for fit in fits] == [j <= family for j in range(4)]
    assert fits[family].predict(fresh)[0] == pytest.approx(outputs(fresh)[:, family])


def test_too_few_distinct_runs_prove_no_polynomial():
    X = np.random.default_rng(3).random((4, 3)).repeat(3, axis=0)
    assert interpolating_fits(X, outputs(X), 0) is None
