"""The Gaussian process against scikit-learn's, finite differences and rejection sampling."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

from skal._gp.censoring import propagate
from skal._gp.kernels import CORRELATIONS
from skal._gp.likelihood import Likelihood, TrainingSet
from skal._gp.posteriors import GaussianPosterior
from skal._gp.warps import Warp
from skal.models import GaussianProcess

RNG = np.random.default_rng(0)
X, NEW = RNG.random((25, 3)), RNG.random((40, 3))
SCALES = np.array([0.3, 0.5, 0.9])
THEIRS = {"squared-exponential": RBF(SCALES), "matern": Matern(SCALES, nu=2.5)}


def named(theta):
    names = ["length_scales", "trend", "nugget", "variance"]
    return dict(zip(names, np.split(theta, [-3, -2, -1]), strict=True))


def conditioned(kernel, values, data):
    return GaussianPosterior.of(Likelihood(kernel, named(np.log(values)), data), Warp())


def wave(X):
    return np.sin(5 * X[:, 0]) + X[:, 1] * X[:, 2] + 3


@pytest.mark.parametrize("kernel", CORRELATIONS)
def test_agrees_with_scikit_learn_at_equal_settings(kernel):
    y, nugget = wave(X), 1e-4
    ours = GaussianProcess(
        kernel=kernel, length_scale=SCALES, nugget=nugget, trend=False, warp=False
    )
    inverse = np.linalg.inv(THEIRS[kernel](X) + nugget * np.eye(len(X)))
    mean = inverse.sum(axis=0) @ y / inverse.sum()
    variance = (y - mean) @ inverse @ (y - mean) / len(y)
    theirs = GaussianProcessRegressor(
        ConstantKernel(variance) * THEIRS[kernel], alpha=nugget * variance, optimizer=None
    ).fit(X, y - mean)

    expected_mean, expected_std = theirs.predict(NEW, return_std=True)
    predicted_mean, predicted_std = ours.fit(X, y).predict(NEW, return_std=True)
    np.testing.assert_allclose(predicted_mean, expected_mean + mean, rtol=1e-8)
    np.testing.assert_allclose(predicted_std, expected_std, rtol=1e-6)
    loss = Likelihood(kernel, named(np.log([*SCALES, 1e-200, nugget, 1])), TrainingSet(X, y)).loss
    assert -loss - len(y) / 2 * np.log(2 * np.pi) == pytest.approx(theirs.log_marginal_likelihood())


@pytest.mark.parametrize("kernel", CORRELATIONS)
@pytest.mark.parametrize("scales", [SCALES, [0.4]])
@pytest.mark.parametrize("fixed_noise", [None, np.linspace(0, 0.1, len(X))])
def test_the_likelihood_gradient_matches_finite_differences(kernel, scales, fixed_noise):
    theta = np.log([*scales, 0.7, 1e-3, 1.3])

    def at(theta):
        return Likelihood(kernel, named(theta), TrainingSet(X, wave(X), fixed_noise))

    expected = approx_fprime(theta, lambda theta: at(theta).loss, 1e-6)
    np.testing.assert_allclose(at(theta).derivatives[0], expected, atol=1e-3)


@pytest.mark.parametrize("kernel", CORRELATIONS)
def test_prediction_gradients_match_finite_differences(kernel):
    posterior = conditioned(kernel, [*SCALES, 2.0, 1e-6, 1], TrainingSet(X, wave(X)))
    for x in NEW[:5]:
        mean, std, *gradients = posterior.value_and_gradient(x)
        np.testing.assert_allclose([mean, std], np.ravel(posterior.predict(x[None])))
        expected = approx_fprime(x, lambda x: np.ravel(posterior.predict(x[None])), 1e-7)
        np.testing.assert_allclose(gradients, expected, atol=1e-4)


def test_fantasising_pending_runs_is_conditioning_on_the_mean():
    posterior = conditioned("matern", [*SCALES, 0.5, 1e-6, 1], TrainingSet(X, wave(X)))
    z = np.r_[wave(X), posterior.predict(NEW[:3])[0]]
    more = TrainingSet(np.vstack([X, NEW[:3]]), z, fixed_noise=0 * z)
    refitted = conditioned("matern", [*SCALES, 0.5, 1e-6, posterior.variance], more)
    np.testing.assert_allclose(
        posterior.fantasise(NEW[:3]).predict(NEW), refitted.predict(NEW), atol=1e-7
    )


def test_expectation_propagation_matches_rejection_sampling():
    points = np.linspace(0, 1, 5)[:, None]
    K = RBF(0.4)(points) + 1e-3 * np.eye(5)
    sides = np.array([-1.0, -1, -1, 1, 1])
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(5), K, 300_000)
    kept = draws[np.all(draws * sides > 0, axis=1)]

    sites = propagate(K, 0.0, sides, sides)
    total = K + np.diag(sites.noise)
    np.testing.assert_allclose(K @ np.linalg.solve(total, sites.z), kept.mean(axis=0), atol=0.03)
    log_normal = -(sites.z @ np.linalg.solve(total, sites.z) + np.linalg.slogdet(total)[1]) / 2
    assert log_normal + sites.log_scale == pytest.approx(np.log(len(kept) / len(draws)), abs=0.05)


def test_a_clipped_output_is_modelled_as_censored():
    def clipped(X):
        return np.maximum(0, X.sum(axis=1) - 1.5) ** 2

    errors = [
        np.abs(GaussianProcess(censored=censored).fit(X, clipped(X)).predict(NEW) - clipped(NEW))
        for censored in (True, False)
    ]
    assert errors[0].mean() < errors[1].mean() / 5


def test_the_noise_is_learned():
    rng = np.random.default_rng(2)
    points = rng.random((150, 1))
    model = GaussianProcess().fit(points, np.sin(6 * points[:, 0]) + rng.normal(0, 0.1, 150))
    assert np.abs(model.predict(points) - np.sin(6 * points[:, 0])).mean() < 0.03


def test_a_steep_output_is_warped():
    def steep(X):
        return np.exp(12 * X[:, 0] * X[:, 1]) - 5

    errors = [
        np.abs(GaussianProcess(warp=warp).fit(X, steep(X)).predict(NEW) - steep(NEW))
        for warp in (True, False)
    ]
    assert np.median(errors[0]) < np.median(errors[1]) / 3


@pytest.mark.parametrize(
    ("name", "value"),
    [("kernel", "cubic"), ("nugget", -1), ("length_scale", 0), ("length_scale", [1, 2])],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        GaussianProcess(**{name: value}).fit(X, wave(X))
