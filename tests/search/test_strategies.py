"""The strategy families: built-in members, users' own, and what a faulty one is told."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import beta, kstest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import BayesianRidge, LinearRegression

from skal import (
    Acquisition,
    AugLagOptimizer,
    CandidateSampler,
    ConstraintModel,
    acquisition,
    sampling,
)
from skal.lagrangian import Lagrangian
from skal.models import GaussianProcess
from skal.subproblem import Subproblem
from skal.testing import check_strategy

SQUARE = [(0, 1), (0, 1)]


def hyperbola(x):
    return x[0] + x[1], [0.25 - x[0] * x[1]]


@pytest.mark.parametrize(
    "strategy",
    [
        GaussianProcess(),
        GaussianProcessRegressor(alpha=1e-6, optimizer=None),
        BayesianRidge(),
        acquisition.SlackImprovement(),
        acquisition.LowerBound(),
        acquisition.ExpectedImprovement(),
        acquisition.ExpectedLagrangian(form="nomax"),
        acquisition.ClosedFormImprovement(),
        acquisition.ClosedFormImprovement(merge="abs"),
        *(acquisition.SingleSurrogate(g=g) for g in (None, 0, 2)),
        sampling.ImprovingSampler(),
        sampling.UniformSampler(),
    ],
    ids=repr,
)
def test_keeps_the_contract(strategy):
    check_strategy(strategy)


class Unseeded(CandidateSampler):
    def sample(self, n, subproblem):
        return np.random.default_rng().random((n, subproblem.n_dims))


class Counting(CandidateSampler):
    calls = 0

    def sample(self, n, subproblem):
        self.calls += 1
        return subproblem.uniform(n) / self.calls


class NeedsAConstraint(Acquisition):
    def score(self, prediction, subproblem):
        return -prediction.c_mean[:, 0]


class RenamesItsParameter(sampling.UniformSampler):
    def __init__(self, width=1):
        self.size = width


@pytest.mark.parametrize(
    ("strategy", "check"),
    [
        (Unseeded(), "same seed"),
        (Counting(), "resumes from storage"),
        (NeedsAConstraint(), "any number of constraints"),
        (RenamesItsParameter(), "cloned"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_contract_check_finds_faults(strategy, check):
    with pytest.raises(AssertionError, match=f"{type(strategy).__name__} fails .*{check}"):
        check_strategy(strategy)


class Scores(Acquisition):
    def __init__(self, make=None):
        self.make = make

    def score(self, prediction, subproblem):
        return self.make(prediction.X)


class Samples(CandidateSampler):
    def __init__(self, make=None):
        self.make = make

    def sample(self, n, subproblem):
        return self.make(n)


class Predicts(ConstraintModel):
    def __init__(self, make=None):
        self.make = make

    def fit(self, X, y):
        return self

    def predict(self, X, return_std=False):
        return self.make(np.ones(len(X)))


@pytest.mark.parametrize(
    ("name", "strategy", "message"),
    [
        ("acquisition", Scores(lambda X: X[:, 0] * np.nan), "acquisition Scores.score.*got nan"),
        ("acquisition", Scores(lambda X: X), r"shape \(50,\); got shape \(50, 2\)"),
        ("acquisition", Scores(lambda X: None), "got NoneType"),
        ("acquisition", "eii", "acquisition must be one of .*'ei'.*got 'eii'"),
        ("acquisition", Scores, r"Write Scores\(\)"),
        ("acquisition", acquisition.SlackImprovement(n_samples=0), "n_samples"),
        ("sampler", Samples(lambda n: np.ones((n, 3))), r"sampler Samples.*\(50, 2\).*\(50, 3\)"),
        ("sampler", Samples(lambda n: np.full((n, 2), np.inf)), "sampler Samples.*got inf"),
        ("sampler", Scores(), "sampler must be an instance of CandidateSampler"),
        ("model", Predicts(lambda ones: ones), r"model Predicts.predict must return \(mean, std\)"),
        ("model", Predicts(lambda ones: (ones * np.nan, ones)), "a mean.*got nan"),
        ("model", Predicts(lambda ones: (ones, -ones)), "std of at least 0; got -1"),
        ("model", LinearRegression(), "model LinearRegression.predict must take return_std"),
    ],
)
def test_a_faulty_strategy_is_named_and_changes_nothing(name, strategy, message):
    def started():
        opt = AugLagOptimizer(SQUARE, refine=False, n_candidates=50, max_evals=6, random_state=0)
        return opt.fit(hyperbola)

    opt = started().set_params(**{name: strategy})
    with pytest.raises((TypeError, ValueError), match=message):
        opt.ask()
    opt.set_params(**{name: None})
    assert (len(opt.history_), opt.pending_) == (6, [])
    np.testing.assert_array_equal(opt.ask(), started().ask())


def test_the_highest_score_wins_even_if_the_acquisition_scribbles_on_its_input():
    def nearest_to_the_middle(X):
        X -= 0.5
        return -np.abs(X).sum(axis=1)

    grid = np.array([[0.1, 0.1], [0.45, 0.55], [0.9, 0.2]])
    own = {"acquisition": Scores(nearest_to_the_middle), "sampler": Samples(lambda n: grid)}
    opt = AugLagOptimizer(SQUARE, refine=False, n_initial=4, n_candidates=3, max_evals=5, **own)
    np.testing.assert_allclose(opt.fit(hyperbola).history_[-1].x, [0.45, 0.55])


def test_a_subclass_of_the_gaussian_process_is_heard():
    class Biased(GaussianProcess):
        def predict(self, X, return_std=False):
            return np.full(len(X), 1e6), np.ones(len(X))

    opt = AugLagOptimizer(SQUARE, model=Biased(), max_evals=3, random_state=0).fit(hyperbola)
    assert opt.predict_feasibility([[0.9, 0.9]]) == pytest.approx([0], abs=1e-9)


def test_merging_constraints():
    c = np.array([[1.0, -2.0], [-1.0, -3.0]])
    assert acquisition.ClosedFormImprovement(merge="max").merged(c).tolist() == [1, 0]
    assert acquisition.ClosedFormImprovement(merge="abs").merged(c).tolist() == [3, 4]


def test_ei_falls_back_to_ey_when_under_five_percent_improve():
    ei = acquisition.ExpectedImprovement(form="nomax")
    assert ei.fallback(np.r_[np.ones(5), np.zeros(95)]) is None
    assert repr(ei.fallback(np.r_[np.ones(4), np.zeros(96)])) == "ExpectedLagrangian(form='nomax')"


def improving(objective, f_best, d, seed=0, n=500):
    rng = np.random.default_rng(seed)
    subproblem = Subproblem(
        lagrangian=Lagrangian(np.empty(0), 1.0),
        y_min=f_best,
        f_best=f_best,
        x_best=np.full(d, 0.5),
        objective=objective,
        uniform=lambda n: rng.random((n, d)),
        rng=rng,
        _loadings=np.empty((0, 0)),
    )
    X = sampling.ImprovingSampler().sample(n, subproblem)
    assert X.shape == (n, d)
    assert np.all((X >= 0) & (X <= 1))
    return X


@settings(max_examples=20)
@given(d=st.integers(1, 6), level=st.floats(0.1, 2), linear=st.booleans(), seed=st.integers(0, 99))
def test_oics_improve(d, level, linear, seed):
    def objective(X):
        return X.sum(axis=1) if linear else np.linalg.norm(X - 0.3, axis=1)

    assert np.all(objective(improving(objective, level, d, seed)) < level)


@pytest.mark.parametrize("d", [2, 6])
def test_oics_are_uniform_over_the_improving_region(d):
    X = improving(lambda X: X.sum(axis=1), 1.0, d)
    assert kstest(X[:, 0], beta(1, d).cdf).statistic < 0.12


@pytest.mark.parametrize("f_best", [1e-30, -1.0])
def test_oics_take_bounded_work_when_the_region_is_tiny_or_empty(f_best):
    evaluated = []

    def objective(X):
        evaluated.append(len(X))
        return X.sum(axis=1)

    assert improving(objective, f_best, 4).sum(axis=1).max() < 0.5
    assert sum(evaluated) <= 80 * 500
