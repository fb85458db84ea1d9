"""The search on choices and tables, as a lab runs it."""

import itertools
import warnings
from collections import Counter

import numpy as np
import pytest
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from skal import AugLagOptimizer, Categorical, Real
from skal.sampling import UniformSampler


def screen(seed, sizes=(8, 5, 4)):
    """Give bounds, and a table of main effects with a little interaction."""
    rng = np.random.default_rng(seed)
    table = sum(np.ix_(*(rng.normal(size=k) for k in sizes))) + rng.normal(0, 0.1, sizes)
    return [Categorical([f"c{i}" for i in range(k)]) for k in sizes], table


def look_up(table, x):
    return table[tuple(int(name[1:]) for name in x)]


def campaign(bounds, blackbox, batches, fixed=None, opt=None, **params):
    opt = opt or AugLagOptimizer(bounds, **params)
    for _ in range(batches):
        batch = opt.ask(5, fixed=fixed)
        opt.tell_many(batch, [blackbox(x) for x in batch])
    return opt


def rank_of_best(opt, table):
    return int((table < min(look_up(table, trial.x) for trial in opt.history_)).sum())


@pytest.mark.parametrize("noisy", [False, True])
def test_a_screen_is_won_in_a_few_batches_without_repeats(noisy):
    ranks = []
    for seed in range(5):
        bounds, table = screen(seed)
        opt = campaign(bounds, lambda x, t=table: look_up(t, x), 5, noisy=noisy, random_state=seed)
        assert len({tuple(trial.x) for trial in opt.history_}) == 25
        assert Counter(trial.step for trial in opt.history_) == {"initial": 5, "global": 20}
        ranks.append(rank_of_best(opt, table))
    assert np.median(ranks) == 0  # At random, 25 runs of 160 hold the best one time in six.


def test_a_grid_too_large_to_score_is_climbed():
    rng, k = np.random.default_rng(0), 4
    effects = rng.normal(size=(10, k))
    opt = campaign(
        [Categorical([f"c{i}" for i in range(k)])] * 10,
        lambda x: effects[np.arange(10), [int(name[1:]) for name in x]].sum(),
        10,
        random_state=0,
    )
    assert opt.result_.fun == pytest.approx(effects.min(axis=1).sum(), abs=0.3)
    assert "sample" in opt.history_[-1].reason


def test_a_limit_is_met_on_a_screen():
    (bounds, table), (_, other) = screen(0), screen(1)
    opt = campaign(bounds, lambda x: [look_up(table, x), look_up(other, x) + 1], 8, random_state=0)
    assert opt.result_.fun == table[other + 1 <= 0].min()


@pytest.mark.parametrize("strategy", [{"model": BayesianRidge()}, {"sampler": UniformSampler()}])
def test_a_users_strategy_works_on_a_screen(strategy):
    bounds, table = screen(0)
    opt = campaign(bounds, lambda x: look_up(table, x), 6, random_state=0, **strategy)
    assert rank_of_best(opt, table) < 3


def test_a_small_noisy_screen_goes_on_with_repeats_of_the_best():
    rng, means = np.random.default_rng(0), {"a": 0.0, "b": 3.0, "c": 4.0, "d": 5.0}
    opt = AugLagOptimizer([Categorical(list(means))], noisy=True, max_evals=16, random_state=0)
    opt.fit(lambda x: means[x[0]] + rng.normal(0, 0.3))
    counts = Counter(trial.x[0] for trial in opt.history_)
    assert set(counts) == set(means)
    assert counts.most_common(1)[0][0] == opt.result_.x[0] == "a"


@pytest.mark.parametrize(("budget", "size"), [(100, 11), (30, 10), (12, 4)])
def test_the_first_design_follows_the_variables_and_the_budget(budget, size):
    bounds = [Categorical([f"c{i}" for i in range(20)])] * 10
    opt = AugLagOptimizer(bounds, noisy=True, max_evals=budget, random_state=0)
    for y in range(12):
        opt.tell(opt.ask(), y)
    assert sum(trial.step == "initial" for trial in opt.history_) == size


def test_a_large_first_batch_is_one_balanced_design():
    batch = AugLagOptimizer(screen(0, (12, 4, 3))[0], random_state=0).ask(24)
    assert [set(Counter(column).values()) for column in zip(*batch, strict=True)] == [{2}, {6}, {8}]


def test_a_held_choice_carries_an_earlier_campaign_over():
    bounds, table = screen(3, (2, 8, 5, 4))
    earlier = [[f"c{i}" for i in (0, *rest)] for rest in itertools.product(*map(range, (8, 5, 4)))]
    opt = AugLagOptimizer(bounds, random_state=0)
    opt.tell_many(earlier[::3], [look_up(table, x) for x in earlier[::3]])
    first = opt.ask(5, fixed={"x0": "c1"})
    assert min(look_up(table, x) for x in first) <= np.sort(table[1], axis=None)[1]


@pytest.mark.parametrize("noisy", [False, True])
def test_a_batch_at_a_new_held_value_starts_from_what_is_known(noisy):
    def blackbox(x):
        return np.sum((x[1:] - 0.7) ** 2) + x[0]

    X = np.random.default_rng(0).random((30, 4))
    opt = AugLagOptimizer([(0, 1)] * 4, noisy=noisy, random_state=0)
    opt.tell_many(X, [blackbox(x) for x in X])
    assert min(blackbox(x) for x in opt.ask(3, fixed={"x0": 0.9})) < 0.901


def test_a_setting_that_the_bench_would_round_to_is_not_asked_again():
    opt = AugLagOptimizer([Real(20, 120), Real(5, 60)], random_state=0)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(30):
            x = opt.ask().round()
            opt.tell(x, np.sum((x - [75.3, 30.4]) ** 2))
    assert len({tuple(trial.x) for trial in opt.history_}) >= 28
    assert opt.result_.x.tolist() == [75, 30]


@pytest.mark.parametrize("model", [SVR(), make_pipeline(StandardScaler(), SVR())])
def test_a_model_without_doubt_is_refused_before_any_run(model):
    opt = AugLagOptimizer([(0, 1)], model=model)
    with pytest.raises(TypeError, match=r"SVR\.predict must take return_std"):
        opt.ask()
    assert not opt.pending_


def test_a_first_design_spreads_over_the_descriptors():
    places = {f"c{i}": [i % 3 * 10 + i / 10] for i in range(12)}  # Three tight families.
    for seed in range(5):
        opt = AugLagOptimizer([Categorical(list(places), descriptors=places)], random_state=seed)
        assert {int(x[0][1:]) % 3 for x in opt.ask(3)} == {0, 1, 2}


def test_repeats_tell_a_setting_with_a_quirk_from_a_lucky_one():
    opt = AugLagOptimizer([Categorical(range(15))], maximize=True, noisy=True)
    readings = [(level, -((level - 4) ** 2) / 20) for level in range(15)]
    readings += [(11, y) for y in (3.0, 3.2, 2.9)] + [(2, y) for y in (0.1, -0.3, -0.2)]
    del readings[11]
    with warnings.catch_warnings(action="ignore"):
        opt.tell_many([[level] for level, _ in readings], [y for _, y in readings])
    assert opt.result_.x[0] == 11
    assert opt.result_.fun == pytest.approx(3.03, abs=0.3)


def test_declaring_noise_changes_no_early_suggestion():
    def asked(noisy):
        bounds = {name: Categorical(list("pqrst")) for name in "abc"}
        opt = AugLagOptimizer(bounds, noisy=noisy, max_evals=15, random_state=0)
        opt.fit(lambda x: ord(x["a"]) + ord(x["b"]) * ord(x["c"]) % 7)
        return [trial.x for trial in opt.history_]

    assert asked(noisy=True) == asked(noisy=False)
