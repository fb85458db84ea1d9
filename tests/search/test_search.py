"""The default search on problems with known answers, and on awkward ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import AugLagOptimizer, Categorical, Integer, Real, SpaceExhaustedError
from skal.benchmark import PROBLEMS

SQUARE = [(0, 1), (0, 1)]


def hyperbola(x):
    """The optimum is 1, at (0.5, 0.5), where the multiplier is 2."""
    return x[0] + x[1], [0.25 - x[0] * x[1]]


def fitted(blackbox, max_evals, bounds=SQUARE, **params):
    return AugLagOptimizer(bounds, max_evals=max_evals, random_state=0, **params).fit(blackbox)


def points(opt):
    return np.array([trial.x for trial in opt.history_])


@pytest.mark.parametrize("name", ["toy", "vessel", "beam", "g06", "toy+rescaled", "beam+rescaled"])
def test_reaches_published_optima(name):
    problem = PROBLEMS[name]
    result = fitted(problem.outputs, 60, problem.bounds).result_
    assert problem.is_valid(result.x)
    assert problem.gap(result.fun) < 1e-4


@pytest.mark.parametrize("max_evals", [25, 60])
def test_multipliers_come_in_the_users_units(max_evals):
    result = fitted(lambda x: (1e3 * (x[0] + x[1]), [(0.25 - x[0] * x[1]) / 10]), max_evals).result_
    assert result.multipliers == pytest.approx([2e4], rel=0.02)


@settings(max_examples=8)
@given(low=st.floats(-1e6, 1e6), width=st.floats(1e-3, 1e6), slope=st.sampled_from([-1, 1]))
def test_suggestions_stay_in_bounds(low, width, slope):
    X = points(fitted(lambda x: (slope * x.sum(), [x[0] - x[1]]), 12, [(low, low + width)] * 2))
    assert np.all((low <= X) & (low + width >= X))


@pytest.mark.parametrize("value", [0.0, -3.0, 1e-200])
def test_a_constant_output(value):
    assert len(np.unique(points(fitted(lambda x: (value, [value]), 15)), axis=0)) == 15
    result = fitted(lambda x: (np.sum((x - 0.3) ** 2), [-abs(value)]), 25).result_
    assert result.fun < 1e-5


def test_points_a_hair_apart():
    X = np.array([[0.6, 0.6]]) + 1e-12 * np.arange(8)[:, None]
    opt = AugLagOptimizer(SQUARE, max_evals=40, random_state=0).fit(hyperbola, X)
    assert opt.result_.fun == pytest.approx(1, abs=1e-4)


def test_no_valid_point_for_a_long_time():
    result = fitted(lambda x: (x[0], [1 + np.sum((x - 0.7) ** 2)]), 120).result_
    assert not result.success
    assert result.maxcv == pytest.approx(1, abs=1e-3)


def test_an_optimum_in_a_corner():
    result = fitted(lambda x: (x[0] - x[1] + x[2], [x.sum() - 2]), 20, [(0, 1)] * 3).result_
    assert result.x == pytest.approx([0, 1, 0], abs=1e-9)


def test_300_evaluations_on_a_solved_problem():
    opt = fitted(hyperbola, 300)
    assert opt.result_.fun == pytest.approx(1, abs=1e-6)
    assert len(np.unique(points(opt), axis=0)) == 300


def test_equalities():
    problem = PROBLEMS["gsbp"]
    limits = ["a <= 0", "b == 0 +- 1e-3", "c == 0 +- 1e-3"]
    result = fitted(problem.outputs, 100, constraints=limits).result_
    assert result.x == pytest.approx([0.947725, 0.468550], abs=5e-3)
    assert result.success


def test_steps():
    problem = PROBLEMS["vessel"]
    plates = [Real(0.0625, 6.1875, step=0.0625)] * 2
    result = fitted(problem.outputs, 70, [*plates, *problem.bounds[2:]]).result_
    assert result.fun == pytest.approx(6059.714, rel=1e-3)


def test_choices_and_integers():
    def blackbox(x):
        shift = {"p": 1.0, "q": 0.0, "r": 0.5}[x["kind"]]
        return shift + (x["a"] - 0.3) ** 2 + 0.1 * x["n"], [2.5 - x["n"]]

    bounds = {"a": (0, 1), "n": Integer(0, 9), "kind": Categorical(["p", "q", "r"])}
    best = fitted(blackbox, 40, bounds).result_.x
    assert best == {"a": pytest.approx(0.3, abs=1e-3), "n": 3, "kind": "q"}


def test_a_finite_space_is_used_up_without_repeats():
    opt = AugLagOptimizer([Integer(0, 4), Integer(0, 3)], random_state=0)
    for _ in range(20):
        x = opt.ask()
        opt.tell(x, hyperbola(x))
    assert len(np.unique(points(opt), axis=0)) == 20
    with pytest.raises(SpaceExhaustedError, match="used up"):
        opt.ask()


def test_noise_gives_an_answer_that_is_truly_valid():
    toy, rng = PROBLEMS["toy"], np.random.default_rng(0)
    result = fitted(
        lambda x: toy.constraints(x) + rng.normal(0, 0.05, 2), 80, objective=np.sum, noisy=True
    ).result_
    assert toy.is_valid(result.x)
    assert result.fun < 0.64
    assert result.probability >= 0.95


def test_the_search_leaves_a_failing_region():
    toy = PROBLEMS["toy"]
    opt = fitted(lambda x: toy.constraints(x) if x.sum() >= 0.55 else None, 60, objective=np.sum)
    assert toy.gap(opt.result_.fun) < 1e-3
    assert sum(trial.status == "failed" for trial in opt.history_) < 20


def test_a_first_design_that_fails_entirely():
    calls = iter(range(100))
    opt = fitted(lambda x: hyperbola(x) if next(calls) >= 8 else None, 50)
    assert opt.result_.fun == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("spoil", "within"),
    [
        (lambda f, c, x: (f, float(c > 0)), 0.02),
        (lambda f, c, x: (f, max(c, 0.0)), 2e-3),
        (lambda f, c, x: (float(f"{f:.6g}"), float(f"{c + 1:.6g}") - 1), 1e-4),
        (lambda f, c, x: (f, np.ceil(50 * c) / 50), 0.02),
        (lambda f, c, x: (1e20, 1e20) if x.sum() < 0.8 else (f, c), 1e-4),
        (lambda f, c, x: (f, 1e300 if x[0] > 0.7 else c), 1e-4),
        (lambda f, c, x: (99999.0 if x[0] > 0.7 else f, c), 1e-4),
    ],
    ids=["pass-fail", "clipped", "six-digits", "steps", "1e20", "1e300", "99999"],
)
def test_rough_outputs(spoil, within):
    def blackbox(x):
        f, (c,) = hyperbola(x)
        return spoil(f, c, x)

    assert fitted(blackbox, 50).result_.fun == pytest.approx(1, abs=within)


def test_batches():
    problem = PROBLEMS["beam"]
    opt = AugLagOptimizer(problem.bounds, random_state=0)
    for _ in range(25):
        batch = opt.ask(4)
        assert len(np.unique(batch, axis=0)) == 4
        opt.tell_many(batch, [problem.outputs(x) for x in batch])
    assert problem.gap(opt.result_.fun) < 1e-3


def test_a_long_history_is_modelled_near_its_best_run():
    X = np.random.default_rng(0).random((3000, 2))
    opt = AugLagOptimizer(SQUARE, max_evals=3012, random_state=0)
    assert opt.fit(hyperbola, X, [hyperbola(x) for x in X]).result_.fun < 1 + 1e-6


def test_many_variables_that_act_alone():
    def wells(x):
        """Each variable has a shallow well near 0.2, and one of depth 1 at 0.8."""
        return -np.sum(
            0.5 * np.exp(-(((x - 0.2) / 0.15) ** 2)) + np.exp(-(((x - 0.8) / 0.15) ** 2))
        )

    assert fitted(wells, 180, [(0, 1)] * 18).result_.fun < -14


def test_predictions_come_in_the_users_units():
    opt = fitted(
        lambda x: {"gain": 100 - 50 * x[0] ** 2, "purity": 0.5 + x[0] * x[1], "ph": 6 + 2 * x[1]},
        25,
        objective="gain",
        maximize=True,
        constraints=["purity >= 0.7", "6.5 <= ph <= 7.5"],
    )
    np.testing.assert_allclose(opt.predict([[0.4, 0.6]]), [[92, 0.74, 7.2]], rtol=1e-3)
    chance = opt.predict_feasibility([[0.4, 0.6], [0.2, 0.6], [0.6, 0.9]])
    np.testing.assert_allclose(chance, [1, 0, 0], atol=1e-3)


def noisy_purity(d, **params):
    limit = {"constraints": ["purity >= 0.95"], "objective": np.sum, "noisy": True}
    return AugLagOptimizer([(0, 1)] * d, **limit, **params)


@pytest.mark.parametrize(("d", "n"), [(2, 1), (2, 10), (5, 12), (5, 40)])
def test_a_lucky_reading_is_seldom_called_valid(d, n):
    def is_fooled(seed):
        rng, opt = np.random.default_rng(seed), noisy_purity(d)
        opt.tell_many(rng.random((n, d)), rng.normal(0.94, 0.02, (n, 1)))
        return opt.result_.success

    assert sum(map(is_fooled, range(20))) <= 2


def test_a_noisy_pass_or_fail_output_can_succeed():
    opt = fitted(
        lambda x: {"ok": float(x[0] > 0.4)}, 25, objective="x0", constraints=["ok >= 1"], noisy=True
    )
    assert opt.result_.success
    assert opt.result_.x[0] > 0.4
    assert (opt.result_.constr.tolist(), opt.result_.maxcv) == ([1], 0)


def test_a_noisy_result_does_not_hide_a_faulty_model():
    opt = noisy_purity(1).set_params(model__kernel="cubic")
    opt.tell_many([[0.1], [0.9]], [[0.9], [1.0]])
    with pytest.raises(ValueError, match="kernel"):
        _ = opt.result_


def test_an_objective_that_is_measured_only_where_the_limit_holds():
    opt = AugLagOptimizer([(0, 1)] * 4, objective="f", constraints=["r <= 0.02"], random_state=0)
    for told in range(30):
        x = opt.ask()
        r = np.sum((x - 0.7) ** 2)
        opt.tell(x, {"r": r, "f": x.sum()} if r <= 0.02 else {"r": r})
        if not told:
            np.testing.assert_allclose(opt.predict([x]), [[np.nan, r]])
    assert opt.result_.success


def test_failures_by_chance_do_not_wall_off_the_optimum():
    toy = PROBLEMS["toy"]

    def gap(seed):
        rng = np.random.default_rng(seed)
        opt = AugLagOptimizer(toy.bounds, max_evals=50, random_state=seed)
        return toy.gap(
            opt.fit(lambda x: toy.outputs(x) if rng.random() > 0.3 else None).result_.fun
        )

    assert np.median([gap(seed) for seed in range(3)]) < 1e-3


def test_a_valid_island_amid_failures_is_found():
    def blackbox(x):
        return x.sum() if x.sum() > 1.2 or np.linalg.norm(x - 0.25) < 0.13 else None

    def best(seed):
        opt = AugLagOptimizer(SQUARE, max_evals=70, random_state=seed)
        return opt.fit(blackbox, [[0.9, 0.9], [0.6, 0.9], [0.9, 0.6]]).result_.fun

    assert np.median([best(seed) for seed in range(3)]) < 0.7


def test_a_good_plateau_is_no_sentinel():
    opt = AugLagOptimizer([(0, 1)], maximize=True, noisy=True)
    opt.tell_many(np.linspace(0, 1, 6)[:, None], [1200, 3400, 800, 5000, 1e7, 1e7])
    assert opt.result_.x[0] >= 0.8


def test_a_batch_with_a_fixed_value_is_optimised_within_its_slice():
    opt = fitted(hyperbola, 15)
    for _ in range(10):
        x = opt.ask(fixed={"x0": 0.8})
        opt.tell(x, hyperbola(x))
    assert min(t.fun for t in opt.history_[15:] if t.valid) == pytest.approx(1.1125, abs=1e-5)


def test_a_huge_known_objective():
    opt = fitted(lambda x: hyperbola(x)[1], 20, objective=lambda x: 1e200 * x.sum())
    assert opt.result_.fun == pytest.approx(1e200, rel=1e-3)


def test_a_point_that_breaks_a_known_constraint_has_no_chance():
    opt = fitted(hyperbola, 12, known_constraints=["x0 <= 0.8"])
    assert opt.predict_feasibility([[0.9, 0.9], [0.7, 0.7]]) == pytest.approx([0, 1], abs=0.01)


def test_a_faint_signal_in_noise_still_gets_a_valid_answer():
    def succeeds(seed):
        rng, opt = np.random.default_rng(seed), noisy_purity(3, max_evals=40, random_state=seed)
        result = opt.fit(lambda x: [rng.normal(0.9 + 0.08 * x.mean(), 0.02)]).result_
        return result.success and result.x.mean() >= 0.625

    assert sum(map(succeeds, range(6))) >= 4


def test_a_narrow_valid_inlet_is_found_from_passes_and_failures_alone():
    toy = PROBLEMS["toy+passfail"]

    def gap(seed):
        opt = AugLagOptimizer(SQUARE, objective=np.sum, max_evals=70, random_state=seed)
        return toy.gap(opt.fit(toy.constraints).result_.fun)

    # The next best optimum, on the open shore, has a gap of 0.25.
    assert np.median([gap(seed) for seed in range(5)]) < 0.05


def test_a_search_that_starts_anew_for_each_point_still_refines():
    X, Y = [], []
    for _ in range(22):
        opt = AugLagOptimizer(SQUARE, random_state=0)
        opt.tell_many(X, Y)
        X.append(opt.ask())
        Y.append(hyperbola(X[-1]))
    opt.tell(X[-1], Y[-1])
    assert opt.result_.fun == pytest.approx(1, abs=1e-3)
