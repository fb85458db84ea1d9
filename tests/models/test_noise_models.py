"""Blocks, uneven noise and correlations, against finite differences and dense linear algebra."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from skal._gp.likelihood import Likelihood, TrainingSet
from skal._gp.posteriors import GaussianPosterior, OnColumns, OnLogInputs
from skal._gp.warps import LogInputs, Warp

RNG = np.random.default_rng(0)
N = 20
X, NEW = RNG.random((N, 2)), RNG.random((6, 2))
Z = np.eye(4)[np.arange(N) % 4]
Y = np.sin(4 * X[:, 0]) + X[:, 1] + Z @ [0.3, -0.2, 0, 0.5] + RNG.normal(0, 0.1, N)
FACTOR = RNG.normal(0, 0.05, (N, N))
SITES = {"none": None, "variances": np.linspace(0, 0.1, N), "covariance": FACTOR @ FACTOR.T}
VALUES = {
    "length_scales": [0.4, 0.8],
    "trend": [0.7],
    "nugget": [0.02],
    "noise_slopes": [5.0, 0.4],
    "blocks": [2.0],
    "offset": [0.6],
    "variance": [1.3],
}


def logs(*without, **changed):
    return {name: np.log(v) for name, v in (VALUES | changed).items() if name not in without}


def plain_process(X=X):
    theta = logs("noise_slopes", "blocks", "offset", trend=[1e-200])
    return GaussianPosterior.of(Likelihood("matern", theta, TrainingSet(X, Y)), Warp())


@pytest.mark.parametrize("sites", SITES)
@pytest.mark.parametrize(
    "without", [(), ("blocks",), ("noise_slopes",), ("offset",), ("blocks", "noise_slopes")]
)
def test_the_gradient_matches_finite_differences(without, sites):
    theta = logs(*without)
    blocks, mean = None if "blocks" in without else Z, None if "offset" in without else 0.2
    data = TrainingSet(X, Y, SITES[sites], None, blocks, mean)
    ends = np.cumsum([len(each) for each in theta.values()])[:-1]

    def at(vector):
        return Likelihood("matern", dict(zip(theta, np.split(vector, ends), strict=True)), data)

    vector = np.concatenate([*theta.values()])
    expected = approx_fprime(vector, lambda vector: at(vector).loss, 1e-6)
    np.testing.assert_allclose(at(vector).derivatives[0], expected, atol=1e-4)


def test_the_loss_is_that_of_the_stated_normal():
    data = TrainingSet(X, Y, SITES["covariance"], None, Z, 0.2)
    noise = 0.02 * (np.diag(5.0 ** X[:, 0] * 0.4 ** X[:, 1]) + 2 * Z @ Z.T)
    K = 1.3 * (Matern([0.4, 0.8], nu=2.5)(X) + 0.6 + noise) + SITES["covariance"]
    loss = Likelihood("matern", logs(trend=[1e-200]), data).loss
    expected = -multivariate_normal(np.full(N, 0.2), K).logpdf(Y)
    assert loss + N / 2 * np.log(2 * np.pi) == pytest.approx(expected)


def test_the_posterior_correlation_agrees_with_scikit_learn():
    theirs = GaussianProcessRegressor(Matern([0.4, 0.8], nu=2.5), alpha=0.02, optimizer=None)
    covariance = theirs.fit(X, Y).predict(NEW, return_cov=True)[1]
    expected = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    np.testing.assert_allclose(plain_process().correlation(NEW[:2], NEW), expected[:2], atol=1e-7)


def test_a_process_on_mapped_inputs_has_that_processs_correlation():
    process, inputs = plain_process(), LogInputs(np.array([9.0, 99.0]))
    logged = OnLogInputs(process, inputs, Warp()).correlation(NEW, NEW)
    np.testing.assert_allclose(logged, process.correlation(inputs(NEW), inputs(NEW)))
    wider = np.column_stack([NEW, np.linspace(0, 1, len(NEW))])
    on_two = OnColumns(process, np.array([True, True, False]), Warp()).correlation(wider, wider)
    np.testing.assert_allclose(on_two, process.correlation(NEW, NEW))


@pytest.mark.parametrize("sites", ["none", "variances"])
def test_leaving_one_out_is_refitting_without_it(sites):
    theta, noise = logs("offset", "blocks"), SITES[sites]
    process = GaussianPosterior.of(Likelihood("matern", theta, TrainingSet(X, Y, noise)), Warp())
    for i, mean in enumerate(process.leave_one_out()[0]):
        rest = np.arange(N) != i
        data = TrainingSet(X[rest], Y[rest], None if noise is None else noise[rest])
        refitted = GaussianPosterior.of(Likelihood("matern", theta, data), Warp())
        assert mean == pytest.approx(refitted.predict(X[[i]])[0][0])
