"""The kernel for choices, against its formula, finite differences and what it should learn."""

import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from skal import AugLagOptimizer, Categorical
from skal._gp.layout import Layout
from skal._gp.likelihood import Likelihood, TrainingSet
from skal._gp.posteriors import GaussianPosterior
from skal._gp.warps import Warp
from skal._problem import Problem

SIZES = {"a": [1.0], "b": [1.2], "c": [4.0], "d": [9.0]}
REGION = Problem(
    {
        "ligand": Categorical(list(SIZES), descriptors=SIZES),
        "x": (0, 1),
        "mesh": Categorical(["coarse", "medium", "fine"], ordered=True),
    }
).region()
LAYOUT = Layout.of(REGION)
X = REGION.sample(20, np.random.default_rng(0))
Z = np.sin(4 * X[:, 4]) + X[:, 0] - X[:, 1] * X[:, 7]
THETA = np.log([1.5, 0.4, 2.0, 1.1, 0.7, 0.8, 0.6, 0.05, 1e-2, 1.0])


def named(theta):
    names = ["length_scales", "trend", "main_effects", "white", "nugget", "variance"]
    return dict(zip(names, np.split(theta, [-5, -4, -3, -2, -1]), strict=True))


def conditioned(X, z):
    likelihood = Likelihood("matern", named(THETA), TrainingSet(X, z, layout=LAYOUT))
    return GaussianPosterior.of(likelihood, Warp())


def test_two_plain_choices_have_main_effects_and_an_interaction():
    region = Problem({"p": Categorical(list("abcd")), "q": Categorical(list("wxyz"))}).region()
    grid, scales = region.enumerate(16), np.array([1.0, 2.0])
    same = np.array([grid[:, group] @ grid[:, group].T for group in region.categorical])
    weights = scales[:, None, None] ** -2
    expected = np.exp(-(weights * (1 - same)).sum(axis=0)) + 0.7 * (weights * same).sum(axis=0)
    value = {"length_scales": scales, "main_effects": np.array([0.7])}
    kernel = Layout.of(region).kernel("squared-exponential", value)
    np.testing.assert_allclose(kernel(grid, grid), expected)
    np.testing.assert_allclose(kernel.diagonal(grid), expected.diagonal())


def test_the_likelihood_gradient_matches_finite_differences():
    def at(theta):
        return Likelihood("matern", named(theta), TrainingSet(X, Z, layout=LAYOUT))

    expected = approx_fprime(THETA, lambda theta: at(theta).loss, 1e-6)
    np.testing.assert_allclose(at(THETA).derivatives[0], expected, atol=1e-3)


def test_the_gradient_in_a_number_matches_finite_differences():
    posterior = conditioned(X, Z)
    x, step = REGION.sample(1, np.random.default_rng(1)), 1e-6 * np.eye(8)[4]
    mean, std, *gradients = posterior.value_and_gradient(x[0])
    np.testing.assert_allclose([mean, std], np.ravel(posterior.predict(x)))
    expected = np.subtract(posterior.predict(x + step), posterior.predict(x - step))[:, 0] / 2e-6
    np.testing.assert_allclose(np.array(gradients)[:, 4], expected, atol=1e-5)


def test_leaving_one_out_is_refitting_without_it():
    mean, _ = conditioned(X, Z).leave_one_out()
    for i in range(3):
        rest = conditioned(np.delete(X, i, 0), np.delete(Z, i))
        assert mean[i] == pytest.approx(rest.predict(X[[i]])[0][0])


def error_at_untried(variable, effects, tried):
    """Tell every tried choice at three levels, and measure the error at the others."""
    opt = AugLagOptimizer({"choice": variable, "level": Categorical([0, 1, 2])})
    truth = {
        (choice, level): effect + 0.3 * level
        for (choice, effect), level in itertools.product(effects.items(), range(3))
    }
    for (choice, level), y in truth.items():
        if choice in tried:
            opt.tell({"choice": choice, "level": level}, y)
    rest = [key for key in truth if key[0] not in tried]
    predicted = opt.predict([{"choice": choice, "level": level} for choice, level in rest])[:, 0]
    return np.sqrt(np.mean((predicted - [truth[key] for key in rest]) ** 2))


def test_ordered_levels_borrow_from_their_neighbours():
    effects = dict(zip("abcdefg", np.sin(np.linspace(0, 2, 7)) * 3, strict=True))
    ordered, plain = (
        error_at_untried(Categorical(list(effects), ordered=flag), effects, "aceg")
        for flag in (True, False)
    )
    assert ordered < plain / 4


def test_four_choices_borrow_through_hundreds_of_redundant_descriptors():
    rng, effects = np.random.default_rng(0), {"a": 0.0, "b": 2.0, "c": 4.0, "d": 3.7}
    table = np.outer(list(effects.values()), rng.normal(size=300)) + rng.normal(0, 0.01, (4, 300))
    described = Categorical(list(effects), descriptors=dict(zip(effects, table, strict=True)))
    plain = Categorical(list(effects))
    assert error_at_untried(described, effects, "abc") < error_at_untried(plain, effects, "abc") / 2


def test_useless_descriptors_do_little_harm():
    rng, names, errors = np.random.default_rng(0), list("abcdefghijkl"), []
    for _ in range(6):
        effects = dict(zip(names, rng.normal(size=12), strict=True))
        tables = dict(zip(names, rng.normal(size=(12, 30)), strict=True)), None
        variables = (Categorical(names, descriptors=table) for table in tables)
        errors.append([error_at_untried(variable, effects, names[:8]) for variable in variables])
    described, plain = np.mean(errors, axis=0)
    assert described < 1.15 * plain
