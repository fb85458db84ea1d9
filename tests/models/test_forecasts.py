"""Forecasts: their intervals near and far from the runs, ranges, formulas and odd data."""

import numpy as np
import pytest
from scipy.stats import norm, t
from sklearn.linear_model import BayesianRidge

from skal import AugLagOptimizer, Categorical
from skal._gp.warps import Warp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CUBE = [(0, 1)] * 3
NEW = np.random.default_rng(1).random((200, 3))


def outputs(X):
    """An objective, and a limit that is met only in a ball that holds the middle of the cube."""
    return np.column_stack([X[:, 0] + np.sin(4 * X[:, 1]), np.sum((X - 0.58) ** 2, axis=1) - 0.1])


def told(X, Y, bounds=CUBE, **params):
    optimizer = AugLagOptimizer(bounds, random_state=0, **params)
    optimizer.tell_many(X, Y)
    return optimizer


@pytest.mark.parametrize("noise", [0, 0.01])
def test_huddled_runs_leave_far_settings_in_doubt(noise):
    covered, sure_yet_invalid = [], []
    for rng in map(np.random.default_rng, range(3)):
        X = 0.5 + rng.uniform(-0.04, 0.04, (7, 3))
        optimizer = told(X, outputs(X) + rng.normal(0, noise, (7, 2)), noisy=bool(noise))
        mean, std = optimizer.predict(NEW, return_std=True)
        covered.append(np.abs(mean - outputs(NEW)) < 2 * std)
        sure = optimizer.predict_feasibility(NEW) > 0.95
        sure_yet_invalid.append(sure & (outputs(NEW)[:, 1] > 0))
        assert optimizer.predict_feasibility(X).min() > 0.95
        assert np.median(std / outputs(NEW).std(axis=0)) < 20
    assert np.mean(covered) > 0.8
    assert np.mean(sure_yet_invalid) < 0.02


def test_spread_runs_give_intervals_that_are_narrow_and_true():
    covered, residuals = [], []
    for rng in map(np.random.default_rng, range(4)):
        X = rng.random((50, 3))
        optimizer = told(X, outputs(X) + rng.normal(0, 0.03, (50, 2)), noisy=True)
        mean, std = optimizer.predict(NEW, return_std=True)
        of_one = optimizer.predict(NEW, True, noise=True)[1]
        assert np.median(std) < 0.03
        assert (std <= of_one).all()
        covered.append(np.abs(mean - outputs(NEW)) < 2 * std)
        residuals.append((outputs(NEW) + rng.normal(0, 0.03, (200, 2)) - mean) / of_one)
    assert np.mean(covered) > 0.9
    assert np.std(residuals) == pytest.approx(1, abs=0.2)


def test_a_users_own_model_gives_its_mean_and_students_interval():
    rng = np.random.default_rng(0)
    X, near = rng.random((12, 3)), 0.4 + 0.2 * NEW[:5]
    y = X @ [1, -2, 3] - 1 + rng.normal(0, 0.3, 12)
    optimizer = told(X, np.column_stack([X[:, 0], y]), model=BayesianRidge(), noisy=True)
    expected_mean, expected_std = BayesianRidge().fit(X, y).predict(near, return_std=True)
    mean, std = np.array(optimizer.predict(near, return_std=True))[:, :, 1]
    assert mean == pytest.approx(expected_mean, abs=1e-3)
    assert std == pytest.approx(expected_std * t(12).ppf(norm.cdf(2)) / 2, rel=0.01)
    chances = t(12).cdf(-expected_mean / expected_std)
    assert optimizer.predict_feasibility(near) == pytest.approx(chances, abs=0.01)


def test_a_warp_goes_on_by_its_tangents():
    warp, z = Warp("asinh", 1.0, 2.0), np.array([-3.0, 0.5, 5.0])
    expected = [-np.sinh(1) - 2 * np.cosh(1), np.sinh(0.5), np.sinh(2) + 3 * np.cosh(2)]
    assert warp.inverse_within(z, -1.0, 2.0) == pytest.approx(1 + 2 * np.array(expected))


@pytest.mark.parametrize("seed", range(3))
def test_a_few_skewed_yields_give_an_interval_of_their_own_size(seed):
    rng = np.random.default_rng(seed)
    bounds = {name: Categorical(list("abcdefghijkl")) for name in ("ligand", "base")}
    X = [dict(zip(bounds, pair, strict=True)) for pair in rng.choice(list("abcdefghijkl"), (40, 2))]
    y = 90 * rng.permutation(np.linspace(0.2, 1, 12)) ** 5
    optimizer = told(X[:12], y, bounds, noisy=True, maximize=True)
    assert 15 < np.median(optimizer.predict(X[12:], True, noise=True)[1]) < 90


@pytest.mark.parametrize("maximize", [False, True])
def test_forecasts_and_intervals_keep_within_an_outputs_range(maximize):
    X = np.linspace(0.4, 0.6, 8)[:, None]
    Y = [{"y": 50 + 400 * (x - 0.5), "c": 20 * (x - 0.39)} for (x,) in X]
    params = {"objective": "y", "maximize": maximize, "constraints": ["c >= 0"], "noisy": True}
    free, bounded = (
        told(X, Y, [(0, 1)], **params, output_bounds=ranges)
        for ranges in (None, {"y": (0, 100), "c": (0, None)})
    )
    ends = [[0.0], [1.0]]
    assert np.ptp(free.predict(ends)[:, 0]) > 200
    assert bounded.predict(ends)[:, 0] == pytest.approx([0, 100])
    assert bounded.predict(ends, True, noise=True)[1][:, 0].max() <= 50
    assert free.predict_feasibility(ends)[0] < 0.5
    assert bounded.predict_feasibility(ends) == pytest.approx(1)


def test_a_formula_of_outputs_takes_their_errors_and_outliers():
    rng = np.random.default_rng(0)
    X = rng.random((40, 3))
    a, b = (outputs(X) + 3 + rng.normal(0, [0.06, 0.04], (40, 2))).T
    a[9] *= 10
    Y = [{"a": one, "b": other} for one, other in zip(a, b, strict=True)]
    optimizer = told(X, Y, outputs=["a", "b"], objective="a - 2 * b", noisy=True, maximize=True)
    truth = (outputs(NEW) + 3) @ [1, -2]
    mean, std = np.squeeze(optimizer.predict(NEW, return_std=True))
    assert np.mean(np.abs(mean - truth) < 2 * std) > 0.85
    of_one = optimizer.predict(NEW, True, noise=True)[1][:, 0]
    assert np.median(np.sqrt(of_one**2 - std**2)) == pytest.approx(np.hypot(0.06, 0.08), rel=0.3)
    assert optimizer.result_.fun < truth.max() + 0.2


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_forecasts_do_not_depend_on_the_unit(unit, noisy):
    rng = np.random.default_rng(0)
    X = rng.random((12, 3))
    Y = outputs(X) + rng.normal(0, 0.02 * noisy, (12, 2))
    plain, scaled = (told(X, Y * each, noisy=noisy) for each in (1, unit))
    expected = np.array(plain.predict(NEW, return_std=True))
    assert np.array(scaled.predict(NEW, True)) / unit == pytest.approx(expected, rel=1e-3, abs=1e-6)
    assert scaled.predict_feasibility(NEW) == pytest.approx(
        plain.predict_feasibility(NEW), abs=1e-3
    )


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("spread", [0, 0.2], ids=["one setting", "apart"])
def test_very_few_runs_give_finite_forecasts_and_no_certainty(spread, n, noisy):
    X = 0.5 + spread * (NEW[:n] - 0.5)
    optimizer, far = told(X, outputs(X), noisy=noisy), [[0, 0, 1], [1, 1, 0]]
    mean, std = optimizer.predict(far, return_std=True, noise=True)
    assert np.isfinite([mean, std]).all()
    assert (std > 0.01).all()
    assert optimizer.predict_feasibility(far).max() < 0.95
