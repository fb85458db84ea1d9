"""Outliers, uneven noise, blocks and passes by chance, on data whose truth is known."""

import numpy as np
import pytest
from scipy.special import ndtr

from skal import AugLagOptimizer, Categorical
from skal._estimator.result import predictor_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SQUARE = [(0, 1), (0, 1)]
GRID = np.mgrid[0.1:0.9:5j, 0.1:0.9:5j].reshape(2, -1).T


def hill(X):
    return 70 - 60 * (X[:, 0] - 0.6) ** 2 - 40 * (X[:, 1] - 0.4) ** 2


def readings(seed, n=30):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, hill(X) + rng.normal(0, 1, n)


def told(X, Y, bounds=SQUARE, **params):
    optimizer = AugLagOptimizer(bounds, **{"noisy": True, "random_state": 0} | params)
    optimizer.tell_many(X, Y)
    return optimizer


def outliers(optimizer):
    predictor = optimizer._planner().cached(predictor_of)
    return np.flatnonzero(predictor.outliers(predictor.column(0))).tolist()


def error(optimizer):
    return np.sqrt(np.mean((optimizer.predict(GRID)[:, 0] - hill(GRID)) ** 2))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "factors",
    [{7: 1.4}, {7: 10}, {7: 0.1}, {7: 10, 19: 0.1}, {7: 1.4, 19: 1.5}],
    ids=["spike", "ten times", "a tenth", "both", "two spikes"],
)
def test_a_wild_reading_is_found_and_spoils_nothing(factors, seed):
    X, y = readings(seed)
    y[[*factors]] *= [*factors.values()]
    optimizer = told(X, y, maximize=True)
    assert outliers(optimizer) == [*factors]
    assert error(optimizer) < 1
    assert hill(optimizer.result_.x[None]) > hill(X).max() - 1


@pytest.mark.parametrize("seed", range(2))
def test_outliers_among_runs_at_a_limit_do_not_mask_one_another(seed):
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.random((12, 2)), rng.normal(0.5, 0.02, (38, 2))])
    c = 20 * (X.sum(axis=1) - 1) + rng.normal(0, 1, 50)
    c[[20, 25, 30, 35, 40, 45]] += [21, 20, 10, -12, 29, 14]
    predictor = told(X, np.c_[hill(X), c])._planner().cached(predictor_of)
    assert np.flatnonzero(predictor.outliers(predictor.column(1))).tolist() == [*range(20, 50, 5)]


def test_honest_readings_are_seldom_taken_for_outliers():
    assert sum(len(outliers(told(*readings(seed)))) for seed in range(10)) <= 1


@pytest.mark.parametrize(("repeat", "expected"), [(25, []), (0, [7])])
def test_a_replicate_settles_whether_a_reading_was_wild(repeat, expected):
    X, y = readings(0)
    X, y = np.vstack([X, X[7]]), np.append(y, y[7] + repeat + 0.5)
    y[7] += 25
    assert outliers(told(X, y, maximize=True)) == expected


def test_a_narrow_peak_that_several_runs_show_is_kept():
    rng, top = np.random.default_rng(0), np.array([0.3, 0.7])
    X = np.vstack([rng.random((30, 2)), top + rng.normal(0, 0.03, (5, 2))])
    truth = hill(X) + 30 * np.exp(-np.sum((X - top) ** 2, axis=1) / (2 * 0.06**2))
    optimizer = told(X, truth + rng.normal(0, 1, len(X)), maximize=True)
    assert outliers(optimizer) == []
    assert optimizer.result_.fun == pytest.approx(truth.max(), abs=4)


@pytest.mark.parametrize("seed", range(3))
def test_one_hit_among_the_poor_yields_of_a_screen_is_the_answer(seed):
    rng = np.random.default_rng(seed)
    bounds = {name: Categorical(list("abcdef")) for name in ("ligand", "base")}
    X = [{"ligand": "abcdef"[i // 6], "base": "abcdef"[i % 6]} for i in rng.permutation(36)[:20]]
    y = np.append(rng.exponential(6, 19), 80)
    optimizer = told(X, y, bounds, maximize=True)
    assert outliers(optimizer) == []
    assert optimizer.result_.x == X[-1]


def catalysts(scatter, seed):
    """Return the learned noise of each of four catalysts, and the outliers."""
    rng, bounds = np.random.default_rng(seed), {"t": (0, 1), "catalyst": Categorical(list("ABCD"))}
    t, which = rng.random(60), np.arange(60) % 4
    y = 50 + 20 * t + 3 * which + rng.normal(0, np.take(scatter, which))
    X = [{"t": value, "catalyst": "ABCD"[i]} for value, i in zip(t, which, strict=True)]
    optimizer, middle = told(X, y, bounds), [{"t": 0.5, "catalyst": name} for name in "ABCD"]
    of_mean, of_one = (optimizer.predict(middle, True, noise=noise)[1] for noise in (False, True))
    return np.sqrt(of_one**2 - of_mean**2)[:, 0], outliers(optimizer)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scatter", [[0.5, 0.5, 5, 0.5], [1, 1, 1, 1]], ids=["uneven", "even"])
def test_each_catalysts_noise_is_learned(scatter, seed):
    noise, wild = catalysts(scatter, seed)
    assert noise == pytest.approx(scatter, rel=0.5)
    assert noise.max() / noise.min() == pytest.approx(max(scatter) / min(scatter), rel=0.5)
    assert wild == []


@pytest.mark.parametrize("seed", range(2))
def test_blocks_take_out_the_offsets_of_days(seed):
    X, y = readings(seed, n=40)
    days, offsets = np.arange(40) // 5, np.array([-8, 5, 0, 9, -4, 2, -7, 3])
    Y = [{"y": value, "day": int(day)} for value, day in zip(y + offsets[days], days, strict=True)]
    blocked = told(X, Y, objective="y", constraints=[], blocks="day")
    assert error(blocked) < min(1, error(told(X, y + offsets[days])) / 2)
    assert outliers(blocked) == []
    predictor = blocked._planner().cached(predictor_of)
    evidence, found = predictor.block_effects(predictor.column(0), np.eye(8)[days])
    assert evidence > 10
    assert found == pytest.approx(offsets, abs=1.5)


@pytest.mark.parametrize("seed", range(2))
def test_a_reading_is_judged_against_its_own_day(seed):
    X, y = readings(seed, n=40)
    days, offsets = np.arange(40) // 5, np.array([-8, 5, 0, 9, -4, 2, -7, 3])
    y[17] -= 12  # No lower than the readings of other days.
    Y = [{"y": value, "day": int(day)} for value, day in zip(y + offsets[days], days, strict=True)]
    assert outliers(told(X, Y, objective="y", constraints=[], blocks="day")) == [17]


def test_no_offsets_are_found_where_there_are_none():
    predictor = told(*readings(0, n=40))._planner().cached(predictor_of)
    assert predictor.block_effects(predictor.column(0), np.eye(8)[np.arange(40) // 5])[0] < 1


def trials_at_five_levels():
    """Twenty tests at each level, of which 20, 19, 16, 10 and 2 pass."""
    X = np.repeat(np.linspace(0, 1, 5), 20)[:, None]
    return X, (np.arange(20) < np.c_[[20, 19, 16, 10, 2]]).ravel().astype(float)


def test_a_limit_that_passes_by_chance_has_that_chance():
    X, passed = trials_at_five_levels()
    Y = [{"y": -x, "passed": ok} for (x,), ok in zip(X, passed, strict=True)]
    optimizer = told(X, Y, [(0, 1)], objective="y", constraints=["passed >= 1"])
    assert optimizer.predict_feasibility(X[::20]) == pytest.approx(
        [1, 0.95, 0.8, 0.5, 0.1], abs=0.1
    )
    assert optimizer.result_.x < 0.5


@pytest.mark.parametrize("maximize", [False, True])
def test_an_objective_that_passes_by_chance_is_forecast_as_that_chance(maximize):
    X, passed = trials_at_five_levels()
    optimizer = told(X, passed, [(0, 1)], maximize=maximize)
    mean, std = np.squeeze(optimizer.predict(X[::20], return_std=True))
    assert mean == pytest.approx([1, 0.95, 0.8, 0.5, 0.1], abs=0.1)
    # Twenty tests alone leave 0.11 at a chance of a half, and one test scatters by 0.5.
    assert 0.05 < std[3] < 0.12
    assert optimizer.predict(X[60:61], True, noise=True)[1] == pytest.approx(0.5, abs=0.01)
    assert optimizer.result_.x == pytest.approx(1 - maximize, abs=0.25)


def test_single_tests_at_scattered_settings_give_the_chance_too():
    rng = np.random.default_rng(0)
    X = rng.random((150, 2))
    passed = rng.random(150) < ndtr(4 * (0.6 - X[:, 0]))
    optimizer = told(X, np.column_stack([X[:, 1], ~passed]))
    errors = optimizer.predict_feasibility(GRID) - ndtr(4 * (0.6 - GRID[:, 0]))
    assert np.abs(errors).mean() < 0.08
