"""Where suggestions may lie: steps, fixed variables and known constraints."""

import itertools
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from skal import Categorical, Integer, Real
from skal._problem import Problem


def total(n):
    return " + ".join(f"x{i}" for i in range(n))


def values(problem, U):
    return np.array([list(setting.values()) for setting in problem.space.decode(U)])


def draw(bounds, known, n=2000, fixed=None):
    problem = Problem(bounds, known_constraints=known)
    return values(problem, problem.region(fixed).sample(n, np.random.default_rng(0)))


def distance(sample, distribution):
    return stats.kstest(sample, distribution.cdf).statistic


def near(value, target):
    return abs(value - target) <= 1e-11 * max(1, abs(target))


TWENTIETHS = Real(0, 1, step=0.05)
MIXED = [(0, 1), Real(1, 9, step=2), Integer(1, 100, log=True), Categorical(["a", "b", "c"])]

# name: bounds, known constraints, and the same rule written again over a list of values.
CASES = {
    "box": (MIXED, None, lambda x: x[1] in (1, 3, 5, 7, 9)),
    "half": ([(0, 1)] * 2, "x0 + x1 <= 1", lambda x: sum(x) <= 1),
    "mixture": ([(0, 1)] * 4, f"{total(4)} == 1", lambda x: near(sum(x), 1)),
    "opposites": ([(0, 1)] * 2, ["x0 + x1 <= 1", "x1 + x0 >= 1"], lambda x: near(sum(x), 1)),
    "steps": ([TWENTIETHS] * 5, f"{total(5)} == 1", lambda x: near(sum(x), 1)),
    "unlike steps": (
        [Real(0, 1, step=0.25), Real(0, 1, step=0.01), TWENTIETHS, Real(0, 1, step=0.01)],
        f"{total(4)} == 1",
        lambda x: near(sum(x), 1),
    ),
    "some steps": ([TWENTIETHS, (0, 1), (0, 0.1)], f"{total(3)} == 1", lambda x: near(sum(x), 1)),
    "log": ([Real(1e-6, 1, log=True)] * 3, f"{total(3)} == 1", lambda x: near(sum(x), 1)),
    "whole": ([Integer(0, 20)] * 6, f"{total(6)} == 20", lambda x: sum(x) == 20),
    "coins": (
        [Integer(0, 200)] * 3,
        "7 * x0 + 11 * x1 + 13 * x2 == 1000",
        lambda x: np.dot([7, 11, 13], x) == 1000,
    ),
    "ten weights": ([(0, 1)] * 10, f"{total(10)} <= 1", lambda x: sum(x) <= 1),
    "ten, opaque": ([(0, 1)] * 10, lambda x: x.sum() - 1, lambda x: np.sum(x) <= 1),
    "ten, no slope": ([(0, 1)] * 10, lambda x: float(x.sum() > 1), lambda x: np.sum(x) <= 1),
    "whole, opaque": ([Integer(0, 20)] * 6, lambda x: x.sum() - 10, lambda x: sum(x) <= 10),
    "vector": ([(0, 1)] * 2, lambda x: x - [0.1, 0.2], lambda x: x[0] <= 0.1 and x[1] <= 0.2),
    "undefined": ([(0, 1)] * 2, lambda x: math.sqrt(x[0] - 0.9) - x[1], lambda x: x[0] >= 0.9),
    "slab": ([(0, 1)] * 4, f"0.999 <= {total(4)} <= 1.001", lambda x: 0.999 <= sum(x) <= 1.001),
    "sphere": ([(-1, 1)] * 3, "x0² + x1² + x2² == 1", lambda x: near(math.hypot(*x), 1)),
    "curve in a mixture": (
        [(0, 1)] * 4,
        [f"{total(4)} == 1", "x0 * x1 == 0.05", "x2 <= x3"],
        lambda x: near(sum(x), 1) and near(x[0] * x[1], 0.05) and x[2] <= x[3],
    ),
    "speck": (
        [(0, 1)] * 3,
        "(x0 - 0.3)² + (x1 - 0.3)² + (x2 - 0.3)² <= 1e-8",
        lambda x: math.dist(x, [0.3] * 3) <= 1e-4,
    ),
    "units": (
        [(0, 1e9), (0, 1), (0, 1e-6)],
        ["x0 / 1e9 + x1 + 1e6 * x2 == 1", "x0 * x2 <= 100"],
        lambda x: near(x[0] / 1e9 + x[1] + 1e6 * x[2], 1) and x[0] * x[2] <= 100,
    ),
    "offset": ([(1e9, 1e9 + 1)] * 3, f"{total(3)} == 3e9 + 1", lambda x: near(sum(x), 3e9 + 1)),
    "choice": (
        [(0, 1), (0, 1), Categorical(["a", "b", "c"])],
        "x0 + x1 == 0.5 + (x2 == 'a') + 9 * (x2 == 'c')",
        lambda x: near(x[0] + x[1], {"a": 1.5, "b": 0.5, "c": 9.5}[x[2]]),
    ),
    "choice, opaque": (
        [(0, 1), Categorical(["a", "b"])],
        lambda x: x[0] - {"a": 0.01, "b": -1}[x[1]],
        lambda x: x[0] <= 0.01 and x[1] == "a",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_point_given_out_meets_the_constraints(case):
    bounds, known, rule = CASES[case]
    problem, rng = Problem(bounds, known_constraints=known), np.random.default_rng(0)
    region = problem.region()
    sample, design = region.sample(60, rng), region.design(12, rng)
    repaired = region.repair(rng.uniform(-0.1, 1.1, size=(40, region.n_dims)), rng)
    assert (len(np.unique(sample, axis=0)) > 45, len(design), len(repaired)) == (True, 12, 40)
    U = np.vstack([sample, design, repaired])
    assert region.contains(U).all()
    np.testing.assert_array_equal(region.snap(U), U)
    np.testing.assert_array_equal(region.repair(U, rng), U)
    for setting in problem.space.decode(U):
        assert rule(list(setting.values())), setting
        assert problem.admits(setting)


@pytest.mark.parametrize("case", ["mixture", "log", "unlike steps", "sphere"])
def test_results_depend_on_the_arguments_alone(case):
    def use(region, seed):
        rng = np.random.default_rng(seed)
        return np.vstack(
            [region.sample(9, rng), region.repair(rng.random((9, region.n_dims)), rng)]
        )

    fresh, used = (Problem(CASES[case][0], known_constraints=CASES[case][1]) for _ in range(2))
    use(used.region(), 1)
    used = pickle.loads(pickle.dumps(used))
    np.testing.assert_array_equal(use(fresh.region(), 0), use(used.region(), 0))


@pytest.mark.parametrize(
    ("k", "known", "beta"),
    [
        (4, f"{total(4)} == 1", 3),
        (30, f"{total(30)} == 1", 29),
        (10, f"{total(10)} <= 1", 10),
        (10, lambda x: x.sum() - 1, 10),
        (4, f"0.9999 <= {total(4)} <= 1", 3),
    ],
    ids=["mixture", "30 parts", "budget", "opaque budget", "slab"],
)
def test_each_share_has_the_distribution_that_uniformity_gives_it(k, known, beta):
    for column in draw([(0, 1)] * k, known).T:
        assert distance(column, stats.beta(1, beta)) < 0.06


@pytest.mark.parametrize("steps", [[1] * 5, [5, 1, 1, 2, 1]])
def test_whole_mixtures_match_a_count_of_them_all(steps):
    ways = itertools.product(*(range(0, 21, step) for step in steps[:-1]))
    every = np.array([(*way, 20 - sum(way)) for way in ways if sum(way) <= 20])
    X = draw([Integer(0, 20, step=step) for step in steps], f"{total(5)} == 20")
    for sampled, counted in zip(X.T, every.T, strict=True):
        assert stats.ks_2samp(sampled, counted, method="asymp").statistic < 0.05


def test_a_mixture_with_bounds_on_its_parts_matches_rejection():
    bounds = np.array([(0.1, 0.5), (0, 0.3), (0.05, 0.06), (0.3, 0.6)])
    parts = np.random.default_rng(1).uniform(*bounds[:3].T, size=(20_000, 3))
    reference = np.column_stack([parts, 1 - parts.sum(axis=1)])
    reference = reference[(reference[:, 3] >= 0.3) & (reference[:, 3] <= 0.6)]
    for sampled, expected in zip(draw(bounds, f"{total(4)} == 1").T, reference.T, strict=True):
        assert stats.ks_2samp(sampled, expected, method="asymp").statistic < 0.05


def test_a_log_mixture_keeps_its_log_scale_and_favours_no_part():
    # The density 1 / (x0 x1) on x0 + x1 = 1 is uniform in log(x0 / x1).
    X = draw([Real(1e-4, 1, log=True)] * 2, "x0 + x1 == 1")
    assert distance(np.log(X[:, 0] / X[:, 1]), stats.uniform(-9.21, 18.42)) < 0.06


def test_a_sphere_is_covered_about_evenly():
    for column in draw(*CASES["sphere"][:2]).T:
        assert distance(column, stats.uniform(-1, 2)) < 0.07


def test_every_piece_of_a_curved_equality_is_visited():
    roots = draw([(0.1, 1), (0, 1)], "sin(20 * x0) == 0", n=600)[:, 0] * 20 / np.pi
    assert np.bincount(roots.round().astype(int), minlength=7)[1:].min() > 40


def test_rounding_a_mixture_leaves_the_remainder_to_no_one_part():
    problem = Problem([TWENTIETHS] * 6, known_constraints=f"{total(6)} == 1")
    X = values(problem, problem.region().repair(np.full((600, 6), 1 / 6), np.random.default_rng(0)))
    assert set(X.ravel()) == {0.15, 0.2}
    assert X.mean(axis=0) == pytest.approx(1 / 6, abs=0.004)


def test_the_rest_of_a_mixture_shares_what_is_not_fixed():
    X = draw([(0, 1)] * 4, f"{total(4)} == 1", fixed={"x1": 0.7})
    assert set(X[:, 1]) == {0.7}
    for column in X[:, [0, 2, 3]].T:
        assert distance(column, stats.beta(1, 2, scale=0.3)) < 0.04


@pytest.mark.parametrize(
    ("known", "fixed", "only"),
    [
        (f"{total(3)} <= 0.3", {"x0": 0.1, "x1": 0.2}, [0.1, 0.2, 0]),
        (f"{total(3)} == 1", {"x0": 1}, [1, 0, 0]),
        (f"{total(3)} >= 3", None, [1, 1, 1]),
        (f"{total(3)} == 0.6", {"x0": 0.1, "x1": 0.2, "x2": 0.3}, [0.1, 0.2, 0.3]),
    ],
)
def test_a_region_of_one_point(known, fixed, only):
    assert draw([(0, 1)] * 3, known, n=3, fixed=fixed).tolist() == [only] * 3


def test_a_tolerance_is_left_to_the_user_unless_it_is_needed():
    assert draw([(0, 1)] * 2, "x0 + x1 == 1 +- 0.1", n=50).sum(axis=1) == pytest.approx(1)
    assert draw([(0, 0.48)] * 2, "x0 + x1 == 1 +- 0.1", n=50).sum(axis=1).min() >= 0.9
    on_steps = draw([Integer(0, 9)] * 2, "x0 + x1 == 9 +- 1", n=50)
    assert set(on_steps.sum(axis=1)) == {8, 9, 10}


def test_a_grid_that_rounding_misses_is_still_found():
    weights, hidden = [100003, 170021, 230003, 370009], [17, 21, 4, 27]
    text = " + ".join(f"{w} * x{i}" for i, w in enumerate(weights))
    X = draw([Integer(0, 30)] * 4, f"{text} == {np.dot(weights, hidden)}", n=2)
    assert (X @ weights == np.dot(weights, hidden)).all()


def test_repair_moves_a_point_no_further_than_it_must():
    region = Problem([(0, 1)] * 3, known_constraints=f"{total(3)} <= 1").region()
    U = np.array([[0.6, 0.6, 0.4], [1.0, 0.6, 0.0], [0.2, 0.3, 0.5 + 1e-10]])
    expected = np.array([[0.4, 0.4, 0.2], [0.7, 0.3, 0.0], [0.2, 0.3, 0.5]])
    assert region.repair(U, np.random.default_rng(0)) == pytest.approx(expected, abs=1e-7)


def test_without_a_slope_repair_pulls_toward_the_anchor():
    region = Problem([(0, 1)] * 2, known_constraints=lambda x: float(x[0] > 0.5)).region()
    repaired = region.repair(np.ones((1, 2)), np.random.default_rng(0), anchor=np.zeros(2))
    assert repaired == pytest.approx(0.5, abs=1e-3)


def test_residuals_do_not_depend_on_units():
    U = np.random.default_rng(0).random((20, 2))
    small, large = (
        Problem(
            [(0, s), (0, s)], known_constraints=[f"x0 * x1 <= {s * s / 4}", "x0 == x1"]
        ).region()
        for s in (1, 1e9)
    )
    assert large.inequalities(U) == pytest.approx(small.inequalities(U))
    assert large.equalities(U) == pytest.approx(small.equalities(U))
    np.testing.assert_array_equal(large.inequalities(U)[:, 0] <= 0, U.prod(axis=1) <= 0.25)
    assert 0.3 < np.abs(large.equalities(U)).max() < 3


@pytest.mark.parametrize(
    ("bounds", "known", "blamed"),
    [
        ([(0, 1)] * 10, ["x0 <= 0.5", f"{total(10)} >= 11", "x1 >= x2"], [1]),
        ([(0, 1)] * 3, [f"{total(3)} <= 1", "x0 <= 0.5", "x1 + x2 >= 1.5"], [0, 2]),
        ([Real(0, 1, step=0.03)] * 5, [f"{total(5)} == 1"], [0]),
        ([Integer(0, 3)] * 2, ["x0 <= 2", "x0 * x1 == 5"], [1]),
        ([(0, 1)] * 2, ["x0² + x1² == 3"], [0]),
        ([(0, 1)] * 2, [lambda x: -1, lambda x: x.sum() + 1], [1]),
    ],
)
def test_an_empty_region_names_the_constraints_to_blame(bounds, known, blamed):
    with pytest.raises(ValueError, match="Found no point") as error:
        Problem(bounds, known_constraints=known).region()
    assert [i for i in range(3) if f"known_constraints[{i}]" in str(error.value)] == blamed


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[0] < 0.5, "at most 0 where the point is valid, got"),
        (lambda x: None, "got None"),
        (lambda x: np.zeros((2, 2)), "a number or a 1-D array"),
        (lambda x: [0.0] * (1 + int(x[0] > 0.5)), "the same number of values"),
        (lambda x: np.nan, "NaN wherever it was tried"),
    ],
)
def test_a_faulty_callable(function, message):
    with pytest.raises((TypeError, ValueError), match=rf"known_constraints\[0\].*{message}"):
        Problem([(0, 1)], known_constraints=[function]).region()


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"x9": 1}, "fixed holds 'x9'"),
        ({"x0": 2}, r"fixed\['x0'\] must be within Real\(0.0, 1.0\), got 2"),
        ({"x1": 3.5}, "on the steps .* The nearest is 3.0"),
        ({"x3": "d"}, "must be one of"),
        ([1], "fixed must be a dict"),
        ({"x0": 0.9}, "Found no point .* with fixed={'x0': 0.9}"),
    ],
)
def test_bad_fixed_values(fixed, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Problem(MIXED, known_constraints="x0 <= 0.5").region(fixed)


def test_fixed_variables_are_held_and_the_rest_enumerated():
    problem, fixed = Problem(MIXED), {"x0": 0.37, "x2": 10, "x3": "b"}
    assert problem.region().enumerate(10**6) is None
    assert problem.region(fixed).enumerate(4) is None
    settings = problem.space.decode(problem.region(fixed).enumerate(5))
    assert settings == [fixed | {"x1": x1} for x1 in (1, 3, 5, 7, 9)]


def test_snapping_gives_the_points_that_would_be_run():
    problem, U = Problem(MIXED), np.random.default_rng(0).uniform(-0.2, 1.2, size=(200, 6))
    run = problem.space.encode(problem.space.decode(U))
    np.testing.assert_array_equal(problem.region().snap(U)[:, 1:], run[:, 1:])


def test_bracketing():
    region = Problem([(0, 1), Integer(0, 10), Integer(0, 10)]).region()
    below, above = region.bracket(np.array([0.33, 0.33, 0.7]))
    assert (below.tolist(), above.tolist()) == ([0.33, 0.3, 0.7], [0.33, 0.4, 0.7])


def test_the_ends_of_a_grid_get_their_full_share():
    counts = np.bincount(draw([Integer(0, 3)], None, n=4000)[:, 0])
    assert stats.chisquare(counts).pvalue > 0.01


def test_a_design_is_stratified_and_balanced():
    problem = Problem([(0, 12), Integer(0, 3), Categorical(["a", "b", "c"])])
    design = problem.space.decode(problem.region().design(12, np.random.default_rng(0)))
    assert sorted(int(setting["x0"]) for setting in design) == list(range(12))
    assert set(Counter(setting["x1"] for setting in design).values()) == {3}
    assert set(Counter(setting["x2"] for setting in design).values()) == {4}
