"""The paper's equations against plain Monte Carlo and against quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import quad
from scipy.stats import norm

from skal import formulas
from skal.acquisition import SlackImprovement
from skal.lagrangian import Lagrangian
from skal.subproblem import Prediction, Subproblem

DRAWS = np.random.default_rng(0).standard_normal((100_000, 3))
FORMS = ["max", "nomax", "nomax-binding"]

means, stds = st.floats(-2, 2), st.floats(0.3, 2)
penalties, multipliers = st.floats(0.1, 2), st.floats(0, 3)


def pairs(elements):
    return arrays(float, 2, elements=elements)


def assert_is_mean_of(value, samples, other_error=0.0):
    # An event too rare to have been drawn has no standard error, yet may add about 1/n.
    error = np.hypot(samples.std() / np.sqrt(len(samples)), other_error) + 1 / len(samples)
    assert value == pytest.approx(samples.mean(), abs=5 * error)


def composite(f, c, lam, rho, form):
    """Eq. 5, written out."""
    use_max = {"max": True, "nomax": False, "nomax-binding": lam == 0}[form]
    return (
        f + (lam * c).sum(axis=1) + (np.where(use_max & (c < 0), 0, c) ** 2).sum(axis=1) / 2 / rho
    )


def integral(function, mean, std, low, high):
    """E{function(Y)} over low < Y < high, to full relative precision."""
    a, b = np.clip([(low - mean) / std, (high - mean) / std], -38, 38)
    edges = np.linspace(a, b, 12)
    parts = [
        quad(lambda z: function(mean + std * z) * norm.pdf(z), *ends, epsabs=0, epsrel=1e-9)[0]
        for ends in pairwise(edges)
    ]
    return sum(parts)


@pytest.mark.parametrize("g", [0, 1, 2])
@given(mean=means, std=stds, y_min=means)
def test_generalised_improvement(g, mean, std, y_min):
    y = mean + std * DRAWS[:, 0]
    value = formulas.expected_improvement(np.array(mean), np.array(std), y_min, g)
    assert_is_mean_of(value, np.abs(y_min - y) ** g * (y < y_min))


@given(mean=means, std=stds)
def test_eq7(mean, std):
    value = formulas.expected_squared_violation(np.array(mean), np.array(std))
    assert_is_mean_of(value, np.maximum(0, mean + std * DRAWS[:, 0]) ** 2)


@pytest.mark.parametrize("form", FORMS)
@given(f=means, mean=pairs(means), std=pairs(stds), lam=pairs(multipliers), rho=penalties)
def test_eq6(form, f, mean, std, lam, rho):
    (value,) = formulas.expected_lagrangian(
        np.array([f]), mean[None], std[None], Lagrangian(lam, rho), form
    )
    assert_is_mean_of(value, composite(f, mean + std * DRAWS[:, :2], lam, rho, form))


def subproblem(lagrangian, y_min, loadings):
    unused = {"f_best": np.inf, "x_best": np.zeros(1), "objective": None, "uniform": None}
    rng = np.random.default_rng(1)
    return Subproblem(lagrangian=lagrangian, y_min=y_min, rng=rng, _loadings=loadings, **unused)


@pytest.mark.parametrize("form", FORMS)
@given(y_min=means, mean=pairs(means), std=pairs(stds), lam=pairs(multipliers), rho=penalties)
def test_eq8(form, y_min, mean, std, lam, rho):
    lagrangian = Lagrangian(lam, rho)
    prediction = Prediction(np.zeros((1, 1)), np.array([-1.0]), np.ones(1), mean[None], std[None])
    f, c = subproblem(lagrangian, y_min, np.eye(2)).draw(prediction, 20_000)
    (value,) = formulas.monte_carlo_improvement(f, c, lagrangian, y_min, form)
    y = composite(DRAWS[:, 2] - 1, mean + std * DRAWS[:, :2], lam, rho, form)
    samples = np.maximum(0, y_min - y)
    assert_is_mean_of(value, samples, other_error=samples.std() / np.sqrt(20_000))


def with_best_slack(f, c, lam, rho):
    """The Lagrangian of the equalities c + s = 0, at the s ≥ 0 that minimises it."""
    s = np.maximum(0, -lam * rho - c)
    return f + ((c + s) * lam).sum(axis=1) + ((c + s) ** 2).sum(axis=1) / 2 / rho


@pytest.mark.parametrize("f_std", [0.0, 0.7], ids=["known", "measured"])
@given(y_min=means, mean=pairs(means), std=pairs(stds), lam=pairs(multipliers), rho=penalties)
def test_slack_improvement(f_std, y_min, mean, std, lam, rho):
    f = np.array([-1.0]), np.array([f_std])
    prediction = Prediction(np.zeros((1, 1)), *f, mean[None], std[None])
    task = subproblem(Lagrangian(lam, rho), y_min, np.eye(2))
    (value,) = SlackImprovement(n_samples=20_000).score(prediction, task)
    y = with_best_slack(f_std * DRAWS[:, 2] - 1, mean + std * DRAWS[:, :2], lam, rho)
    samples = np.maximum(0, y_min - y)
    assert_is_mean_of(value, samples, other_error=samples.std() / np.sqrt(20_000))


@given(mean=means, std=stds, lam=pairs(multipliers), rho=penalties)
def test_slack_improvement_of_a_range_draws_both_limits_from_one_output(mean, std, lam, rho):
    c_mean, c_std = np.array([[mean - 0.5, -0.5 - mean]]), np.full((1, 2), std)
    prediction = Prediction(np.zeros((1, 1)), np.zeros(1), np.ones(1), c_mean, c_std)
    task = subproblem(Lagrangian(lam, rho), 0.5, np.array([[1.0, -1.0]]))
    (value,) = SlackImprovement(n_samples=20_000).score(prediction, task)
    c = (mean + std * DRAWS[:, :1]) * [1, -1] - 0.5
    samples = np.maximum(0, 0.5 - with_best_slack(DRAWS[:, 2], c, lam, rho))
    assert_is_mean_of(value, samples, other_error=samples.std() / np.sqrt(20_000))


@given(f=means, mean=means, std=stds, lam=multipliers, rho=penalties, y_min=means)
def test_eq9(f, mean, std, lam, rho, y_min):
    lagrangian = Lagrangian(np.array([lam]), rho)
    value = formulas.closed_form_improvement(*np.array([f, mean, std]), lagrangian, y_min)
    y = composite(f, mean + std * DRAWS[:, :1], lam, rho, "nomax")
    assert_is_mean_of(value, np.maximum(0, y_min - y))


EXTREMES = [
    (1.0, 1e-9),
    (-1.0, 1e-9),
    (0.0, 1e-9),
    (10.0, 1.0),
    (-10.0, 1.0),
    (25.0, 1.0),
    (-3e4, 2.0),
]


@pytest.mark.parametrize(("mean", "std"), EXTREMES)
@pytest.mark.parametrize("g", [0, 1, 2])
def test_improvement_in_the_extremes(g, mean, std):
    expected = integral(lambda y: abs(y) ** g, mean, std, -np.inf, 0)
    value = formulas.expected_improvement(np.array(mean), np.array(std), 0.0, g)
    assert value == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(("mean", "std"), EXTREMES)
def test_eq7_in_the_extremes(mean, std):
    value = formulas.expected_squared_violation(np.array(mean), np.array(std))
    assert value == pytest.approx(integral(np.square, mean, std, 0, np.inf), rel=1e-6, abs=0)


@pytest.mark.parametrize(("mean", "std"), [*EXTREMES, (-25.0, 1.0)])
def test_eq9_in_the_extremes(mean, std):
    # With f = 0, λ = 1, ρ = 1 and y_min = 4, the improvement is 4 − y − y²/2 between −4 and 2.
    expected = integral(lambda y: 4 - y - y**2 / 2, mean, std, -4, 2)
    lagrangian = Lagrangian(np.ones(1), 1.0)
    value = formulas.closed_form_improvement(*np.array([0.0, mean, std]), lagrangian, 4.0)
    assert value == pytest.approx(expected, rel=1e-6, abs=0)


def test_no_doubt_gives_the_plain_values():
    mean, none = np.array([-2.0, 0.0, 3.0]), np.zeros(3)
    assert formulas.expected_improvement(mean, none, 0.0, g=0).tolist() == [1, 0, 0]
    assert formulas.expected_improvement(mean, none, 0.0).tolist() == [2, 0, 0]
    assert formulas.expected_squared_violation(mean, none).tolist() == [0, 0, 9]
    lagrangian = Lagrangian(np.ones(1), 1.0)
    assert formulas.closed_form_improvement(none, mean, none, lagrangian, 4.0).tolist() == [4, 4, 0]


def test_the_two_limits_of_an_output_are_drawn_together():
    task = subproblem(Lagrangian(np.zeros(2), 1.0), 0.0, np.array([[1.0, -1.0]]))
    # 1 <= y <= 2, with y predicted at 0.5 ± 1.
    prediction = Prediction(*np.zeros((3, 1)), np.array([[-1.5, 0.5]]), np.ones((1, 2)))
    _, c = task.draw(prediction, 1000)
    assert np.mean(np.all(c <= 0, axis=2)) == pytest.approx(norm.cdf(1.5) - norm.cdf(0.5), abs=2e-3)


@given(c=pairs(means), lam=pairs(multipliers), rho=penalties)
def test_the_slack_form_is_the_least_over_slack_variables(c, lam, rho):
    with_slack = c + np.linspace(0, 3, 6001)[:, None]
    expected = (lam * with_slack + with_slack**2 / (2 * rho)).min(axis=0).sum()
    assert Lagrangian(lam, rho).value(0.0, c, "slack") == pytest.approx(expected, abs=1e-5)


@given(solutions=st.lists(pairs(st.floats(-5, 5)), max_size=20), rho=penalties)
def test_algorithm_1_keeps_multipliers_positive_and_halves_the_penalty_when_invalid(solutions, rho):
    lagrangian = Lagrangian(np.zeros(2), rho)
    for c in solutions:
        before, lagrangian = lagrangian, lagrangian.updated(c)
        assert np.all(lagrangian.multipliers >= 0)
        assert lagrangian.penalty == before.penalty / (2 if max(c) > 0 else 1)


def test_algorithm_1_finds_the_multiplier_of_a_quadratic_programme():
    # Minimising x² subject to 1 − x <= 0 has x = 1 and λ = 2.
    x = np.linspace(0, 2, 20_001)
    lagrangian = Lagrangian(np.zeros(1), 0.5)
    for _ in range(6):
        best = x[np.argmin(lagrangian.value(x**2, 1 - x[:, None]))]
        lagrangian = lagrangian.updated(np.array([1 - best]))
    assert (best, *lagrangian.multipliers) == pytest.approx((1, 2), abs=0.01)
