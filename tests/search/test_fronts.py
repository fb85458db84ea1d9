"""Several objectives, against fronts that are known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from skal import AugLagOptimizer, Categorical
from skal._gp.posteriors import Posterior, ValueAndGradient
from skal._gp.warps import Warp
from skal._search.front.boxes import Boxes
from skal._search.front.objective import NormalisedObjective
from skal._surrogates import training
from skal._surrogates.outputs import Limits, Output
from skal._utils.pareto import hypervolume, non_dominated
from skal.acquisition import Acquisition
from skal.sampling import CandidateSampler

SQUARE = {"x": (0.0, 1.0), "y": (0.0, 1.0)}


def optimizer(bounds=SQUARE, **params):
    return AugLagOptimizer(bounds, **{"objective": ["a", "b"], "random_state": 0} | params)


def wells(p):
    """The front is the diagonal from (0.2, 0.2) to (0.8, 0.8), where √a + √b = 1."""
    a, b = (((p["x"] - t) ** 2 + (p["y"] - t) ** 2) / 0.72 for t in (0.2, 0.8))
    return {"a": a, "b": b}


def share(points):
    """Of the hypervolume of `wells` below (1, 1), which is 5/6."""
    F = np.array([list(wells(p).values()) for p in points])
    return hypervolume(F, np.ones(2)) / (5 / 6)


def front(opt):
    return [trial.x for trial in opt.result_.front]


def table(points):
    return np.array([[p["x"], p["y"]] for p in points])


@pytest.mark.parametrize("q", [2, 3, 4])
@pytest.mark.parametrize("ties", [False, True])
def test_a_sure_gain_is_the_difference_of_two_hypervolumes(q, ties):
    rng = np.random.default_rng(q)
    points, Y = np.split(rng.dirichlet(np.ones(q), 80) + rng.normal(0, 0.07, (80, q)), 2)
    points, reference = points.round(1) if ties else points, np.full(q, 0.9)
    before = hypervolume(points, reference)
    expected = [hypervolume(np.vstack([points, y]), reference) - before for y in Y]
    assert np.count_nonzero(expected) > 3
    gains = Boxes.under(points, reference).gains(Y, np.full(Y.shape, 1e-12))
    assert gains == pytest.approx(expected, abs=1e-10)


def test_floors_and_a_further_reference_bound_the_gain():
    boxes = Boxes.under(np.array([[0.0, 1.0], [1.0, 0.0]]), np.full(2, 2.0))
    Y, std = np.array([[-1.0, 0.5], [3.0, -1.0]]), np.full((2, 2), 1e-12)
    assert boxes.gains(Y, std) == pytest.approx([2, 0])
    assert boxes.above(np.array([0, -np.inf])).gains(Y, std) == pytest.approx([0.5, 0])
    assert boxes.up_to(5).gains(Y, std) == pytest.approx([5, 2])


def test_an_expected_gain_is_the_mean_over_students_t():
    gain = Boxes.under(np.array([[0.0, 1.0], [1.0, 0.0]]), np.full(2, 2.0)).gains
    mean, std = np.array([0.8, 1.1]), np.array([0.3, 0.1])

    def short_of(level, j):
        return stats.t(2, mean[j], std[j]).expect(lambda y: level - y, ub=level)

    # By inclusion and exclusion of the rectangles under the corners (0, 2), (1, 1) and (2, 0).
    corners = {(0, 2): 1, (1, 1): 1, (2, 0): 1, (0, 1): -1, (1, 0): -1}
    expected = sum(sign * short_of(a, 0) * short_of(b, 1) for (a, b), sign in corners.items())
    assert gain(mean[None], std[None]) == pytest.approx([expected], rel=1e-6)


def test_the_gains_slopes_are_its_differences():
    rng = np.random.default_rng(0)
    boxes = Boxes.under(rng.dirichlet(np.ones(3), 12).round(1), np.full(3, 1.5))
    mean, std, h = np.full(3, 0.33), np.array([0.01, 0.1, 0.05]), 1e-6 * np.eye(3)
    gain, by_mean, by_std = boxes.gain_with_gradients(mean, std)
    assert by_mean == pytest.approx((boxes.gains(mean + h, std + 0 * h) - gain) / 1e-6, rel=1e-3)
    assert by_std == pytest.approx((boxes.gains(mean + 0 * h, std + h) - gain) / 1e-6, rel=1e-3)


class Ramp(Posterior):
    warp, noise_std = Warp("asinh", 5.0, 2.0), 0.3

    def predict(self, X):
        return 4 * X[:, 0], 0.5 * X[:, 0]

    def value_and_gradient(self, x):
        return ValueAndGradient(4 * x[0], 0.5 * x[0], np.array([4.0]), np.array([0.5]))

    def fantasise(self, X):
        return self


def test_objectives_leave_their_warp_and_go_on_straight_beyond_the_runs():
    objective = NormalisedObjective(
        Output(Ramp(), Limits(), 1.0, np.array([1.0, 3.0]), exact=False)
    )
    expected = 5 + 2 * np.array([np.sinh(2), np.sinh(3) + np.cosh(3)])
    assert objective.predict(np.array([[0.5], [1.0]]))[0] == pytest.approx(expected)
    objective = replace(objective, origin=1.0, extent=7.0)
    for x in (0.1, 0.26, 0.5, 0.9):
        here, there = np.transpose(objective.predict(np.array([[x], [x + 1e-7]])))
        tangent = np.hstack(objective.value_and_gradient(np.array([x])))
        assert tangent == pytest.approx([*here, *(there - here) / 1e-7], rel=1e-4)


def test_runs_lie_precisely_on_a_front_that_is_a_limit():
    opt = optimizer(objective=["x", "y"], constraints=["r >= 1"], max_evals=25)
    X = table(front(opt.fit(lambda p: {"r": p["x"] ** 2 + p["y"] ** 2})))
    assert len(X) >= 15
    assert np.median(np.hypot(*X.T)) == pytest.approx(1, abs=1e-4)
    assert hypervolume(X, np.ones(2)) > 0.9 * (1 - np.pi / 4)


def test_every_piece_of_a_broken_front_is_found():
    def zdt3(p):
        x, g = p["x"], 1 + 9 * p["y"]
        return {"a": x, "b": g - np.sqrt(x * g) - x * np.sin(10 * np.pi * x)}

    X = table(front(optimizer(max_evals=50).fit(zdt3)))
    for low, high in [(0, 0.083), (0.182, 0.258), (0.409, 0.454), (0.618, 0.653), (0.823, 0.852)]:
        assert np.any((low <= X[:, 0]) & (X[:, 0] <= high) & (X[:, 1] < 1e-3))


@pytest.mark.parametrize("seed", range(3))
def test_a_sliver_of_the_front_does_not_hold_the_search(seed):
    def two_pieces(p):
        x, y = p["x"], p["y"]
        return {"a": x, "b": 1 - x + y, "c": (x - 0.01) * (0.6 - x)}

    opt = optimizer(constraints=["c <= 0"], max_evals=25, random_state=seed)
    sliver = [(0, 0), (0.003, 0), (0.006, 0), (0.009, 0)]
    for x, y in [*sliver, (0.1, 0.4), (0.2, 0.9), (0.3, 0.2), (0.4, 0.7), (0.5, 0.5)]:
        opt.tell({"x": x, "y": y}, two_pieces({"x": x, "y": y}))
    assert np.count_nonzero(table(front(opt.fit(two_pieces)))[:, 0] > 0.59) >= 5


def test_a_front_is_covered_where_each_objective_has_a_floor():
    def sphere(x):
        up, around = np.pi / 2 * x[:2]
        direction = [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
        return (1 + (x[2] - 0.5) ** 2) * np.array(direction)

    opt = optimizer([(0, 1)] * 3, objective=["a", "b", "c"], max_evals=45).fit(sphere)
    F = np.array([trial.fun for trial in opt.result_.front])
    assert hypervolume(F, np.full(3, 1.1)) > 0.83 * (1.1**3 - np.pi / 6)
    assert np.median(np.linalg.norm(F, axis=1)) < 1.01


@pytest.mark.parametrize("q", [3, 4])
def test_the_front_of_several_wells_is_their_simplex(q):
    names, centres = list("abcd"[:q]), 0.2 + 0.6 * np.eye(4)[:q]
    opt = optimizer([(0, 1)] * 4, objective=names, max_evals=35)
    opt.fit(lambda x: ((x - centres) ** 2).sum(axis=1))
    weights = (np.array(front(opt)) - 0.2) / 0.6
    assert len(weights) >= 18
    assert np.median(np.abs(weights[:, :q].sum(axis=1) - 1)) < 0.01
    assert np.all(weights[:, :q].max(axis=0) > 0.5)


def test_units_and_senses_change_no_run():
    def restated(p):
        return {"a": 2.0**-30 * wells(p)["a"], "b": -(2.0**20) * wells(p)["b"]}

    plain = optimizer(max_evals=14).fit(wells)
    other = optimizer(max_evals=14, maximize=[False, True]).fit(restated)
    assert table(front(other)) == pytest.approx(table(front(plain)), abs=1e-3)
    assert other.result_.x == pytest.approx(plain.result_.x, abs=1e-3)


def test_a_limit_on_an_objective_keeps_the_runs_to_that_part():
    opt = optimizer(constraints=["a <= 0.1"], max_evals=25).fit(wells)
    a = np.array([trial.fun[0] for trial in opt.history_[10:]])
    assert np.mean(a <= 0.1) >= 0.8
    assert 0.099 < max(trial.fun[0] for trial in opt.result_.front) <= 0.1


def test_known_and_derived_objectives_under_a_known_constraint():
    opt = optimizer(
        objective=["x + y", "1 / made"], outputs=["made"], known_constraints=["y <= 0.25"]
    )
    opt.set_params(max_evals=20).fit(lambda p: {"made": 1 + p["x"] + 3 * p["y"]})
    x, y = table(front(opt)).T
    # y is the cheaper way to make more, so x is used only once y is at its limit.
    assert np.count_nonzero((x < 1e-3) | (y > 0.249)) >= 14
    assert y.max() <= 0.25
    assert x.max() > 0.9


def test_failures_cut_the_front_short():
    opt = optimizer(max_evals=35).fit(lambda p: None if p["x"] > 0.6 else wells(p))
    assert sum(trial.x["x"] > 0.6 for trial in opt.history_) <= 12
    assert share(front(opt)) > 0.9


@pytest.mark.parametrize("choices", [{}, {"z": Categorical(["p", "q", "r"])}])
def test_the_members_of_a_batch_take_different_gaps(choices):
    opt = optimizer(SQUARE | choices)
    for _ in range(6):
        for p in (batch := opt.ask(6)):
            opt.tell(p, {name: y + (p.get("z", "q") != "q") for name, y in wells(p).items()})
    assert np.diff(np.sort(table(batch)[:, 0])).min() > 0.005
    assert all(p.get("z", "q") == "q" for p in front(opt))
    assert share(front(opt)) > 0.96


def test_a_held_value_has_a_front_of_its_own():
    opt = optimizer(max_evals=20).fit(wells)
    for p in (held := opt.ask(6, fixed={"y": 1.0})):
        assert p["y"] == 1
    # All of these are beaten by earlier runs. They must still spread over their own front.
    x = np.sort(table(held)[:, 0])
    assert np.all((x > 0.15) & (x < 0.85))
    assert np.diff(x).min() > 0.003


@pytest.mark.parametrize("listed", [False, True])
def test_a_screen_finds_the_front_in_a_small_share_of_its_settings(listed):
    rng = np.random.default_rng(0)
    levels = {name: [f"{name}{i}" for i in range(7)] for name in "uvw"}
    effects = {choice: rng.normal(size=2) for choices in levels.values() for choice in choices}
    rows = [dict(zip(levels, row, strict=True)) for row in itertools.product(*levels.values())]
    rows = rows[::2] if listed else rows

    def measure(p):
        return sum(effects[choice] for choice in p.values())

    bounds = {name: Categorical(choices) for name, choices in levels.items()}
    opt = optimizer(bounds, candidates=rows if listed else None, max_evals=40).fit(measure)
    on_front = itertools.compress(rows, non_dominated(np.array([measure(p) for p in rows])))
    assert np.mean([p in front(opt) for p in on_front]) >= 0.8


def test_a_table_too_long_to_score_says_that_it_was_sampled():
    rows = [{"x": x, "y": y} for x, y in np.random.default_rng(0).random((6000, 2))]
    reasons = [run.reason for run in optimizer(candidates=rows, max_evals=8).fit(wells).history_]
    assert "should add most to the front, of a sample of the settings" in reasons


def test_under_noise_the_true_values_of_the_front_are_good():
    rng = np.random.default_rng(0)

    def measure(p):
        return {k: y + rng.normal(0, 0.03) for k, y in (wells(p) | {"c": p["x"]}).items()}

    opt = optimizer(constraints=["c <= 0.6"], noisy=True, max_evals=40).fit(measure)
    assert all(p["x"] < 0.61 for p in front(opt))
    assert share(front(opt)) > 0.88


def test_resuming_changes_no_run(tmp_path):
    whole = optimizer(max_evals=14).fit(wells)
    for budget in (5, 9, 14):
        parts = optimizer(max_evals=14, storage=tmp_path / "campaign.db")
        while len(getattr(parts, "history_", [])) < budget:
            parts.tell(p := parts.ask(), wells(p))
    assert [trial.x for trial in parts.history_] == [trial.x for trial in whole.history_]


def test_gaps_filled_by_runs_that_the_models_leave_out_stay_filled(monkeypatch):
    monkeypatch.setattr(training, "_MAX_RUNS", 40)
    opt = optimizer()
    diagonal = np.linspace(0.2, 0.8, 201)
    for t in diagonal[np.abs(diagonal - 0.3) > 0.01]:
        opt.tell(p := {"x": t, "y": t}, wells(p))
    for x, y in itertools.product([0.0, 0.5, 1.0], [0.1, 0.6, 0.9]):
        opt.tell(p := {"x": x, "y": y}, wells(p))
    assert np.abs(table(opt.ask(3)) - 0.3).max(axis=1).min() < 0.01


def test_any_regressor_will_do():
    model = GaussianProcessRegressor(RBF(1.0), alpha=1e-8, optimizer=None, normalize_y=True)
    assert share(front(optimizer(model=model, max_evals=22).fit(wells))) > 0.93


class Edge(CandidateSampler):
    def sample(self, n, subproblem):
        return subproblem.uniform(n) * [1, 0]


class Rightmost(Acquisition):
    def score(self, prediction, subproblem):
        return prediction.X[:, 0]


def test_global_steps_follow_the_users_sampler_and_acquisition():
    opt = optimizer(sampler=Edge(), acquisition=Rightmost(), max_evals=17).fit(wells)
    X = table(trial.x for trial in opt.history_ if trial.step == "global")
    assert len(X) >= 4
    assert np.all(X[:, 0] > 0.95)
    assert np.median(X[:, 1]) < 0.3


@pytest.mark.parametrize("acquisition", ["slack-ei", "ey", "single-surrogate"])
def test_global_steps_alone_find_the_front(acquisition):
    opt = optimizer(acquisition=acquisition, refine=False, constraints=["c <= 0.9"], max_evals=25)
    opt.fit(lambda p: wells(p) | {"c": p["x"]})
    assert "local" not in {trial.step for trial in opt.history_}
    assert share(front(opt)) > 0.85


def test_the_closed_form_finds_a_front_where_its_limit_binds():
    opt = optimizer(objective=["x", "y"], constraints=["r >= 1"], acquisition="closed-form-ei")
    opt.set_params(refine=False, max_evals=30).fit(lambda p: {"r": p["x"] ** 2 + p["y"] ** 2})
    assert hypervolume(table(front(opt)), np.ones(2)) > 0.5 * (1 - np.pi / 4)
