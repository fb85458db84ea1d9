from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest
from scipy.optimize import minimize

from skal._problem import Space
from skal._utils.pareto import hypervolume
from skal.benchmark import PROBLEMS
from skal.benchmark._problems.external import PYMOO
from skal.benchmark._problems.hierarchical import HIERARCHICAL, load
from skal.benchmark._suites import FRONTS, HELD_OUT, MAIN, RECIPES, SUITES


def local_optima(problem):
    """Yield the gap at which SLSQP ends from each of many starts; infinite if it is not valid."""
    lower, upper = np.transpose(problem.bounds)
    starts = np.random.default_rng(0).random((60, len(lower)))

    def point(u):
        return lower + u * (upper - lower)

    sizes = np.median([np.abs(problem.constraints(point(u))) for u in starts], axis=0)

    def slack(u):
        return -problem.constraints(point(u)) / sizes

    for start in starts:
        end = minimize(
            lambda u: problem.gap(problem.objective(point(u))),
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints={"type": "ineq", "fun": slack},
            tol=1e-11,
        )
        yield end.fun if slack(end.x).min() > -1e-8 else np.inf


@pytest.mark.parametrize(
    "name",
    [
        *MAIN,
        *HELD_OUT,
        *RECIPES,
        "gsbp",
        "toy+shifted",
        "toy+rotated",
        "beam+shifted+rotated+rescaled",
    ],
)
def test_slsqp_reaches_the_stated_optimum_and_nothing_lower(name):
    lowest = np.inf
    for n_starts, gap in enumerate(local_optima(PROBLEMS[name]), start=1):
        lowest = min(lowest, gap)
        if n_starts >= 4 and lowest < 1e-6:
            break
    assert lowest == pytest.approx(0, abs=1e-6)


def test_published_solutions():
    vessel, gsbp = PROBLEMS["vessel-stepped"], PROBLEMS["gsbp"]
    assert vessel.is_valid(x := [0.8125, 0.4375, 42.098445, 176.63661])
    assert vessel.gap(vessel.objective(x)) == pytest.approx(0, abs=1e-6)
    assert gsbp.is_valid(x := [0.947725, 0.468550])
    assert gsbp.objective(x) == pytest.approx(-0.527012, abs=1e-4)
    assert PROBLEMS["ackley10"].outputs(np.zeros(10)) == pytest.approx([0, 0, -5])
    by_hand = [-30 * np.cos(1) ** 4 / np.sqrt(465), -0.25, -195]
    assert PROBLEMS["keane30"].outputs(np.ones(30)) == pytest.approx(by_hand)


def test_every_problem_of_a_suite_gives_finite_objectives_at_its_corners():
    names = {name for grids in SUITES.values() for grid in grids for name in grid.problems}
    names = {name for name in names if name.partition("+")[0] in PROBLEMS}
    for name, corner in product(sorted(names - {"lockwood"}), (0, 1)):
        problem = PROBLEMS[name]
        assert np.isfinite(problem.objective(np.array(problem.bounds)[:, corner])), name


@pytest.fixture(scope="module")
def square():
    return np.random.default_rng(1).random((300, 2))


def outputs(name, points):
    return np.array([PROBLEMS[name].outputs(x) for x in points])


@pytest.mark.parametrize("variant", ["shifted", "rotated"])
def test_moved_problems_differ(square, variant):
    assert np.abs(outputs(f"toy+{variant}", square) - outputs("toy", square)).mean() > 0.02


def test_rough_outputs_have_six_digits_and_a_small_ripple(square):
    rough, smooth = outputs("toy+rough", square), outputs("toy", square)
    assert all(float(f"{value:.5e}") == value for value in rough.flat)
    assert 2e-5 < np.abs(rough - smooth).max() < 2e-4


def test_failing_problems_fail_often_but_seldom_where_valid(square):
    failed = np.isnan(outputs("toy+failing", square)[:, 1])
    valid = (outputs("toy", square)[:, 1:] <= 0).all(axis=1)
    assert 0.3 < failed.mean() < 0.7
    assert 0 < failed[valid].mean() < 0.2


def test_passfail_keeps_only_the_verdict(square):
    assert (outputs("toy+passfail", square)[:, 1] == (outputs("toy", square)[:, 1] > 0)).all()


def test_points_that_fail_or_lie_outside_are_not_valid():
    assert not PROBLEMS["toy-failing"].is_valid([0.2, 0.3])
    assert (PROBLEMS["toy"].constraints([-0.01, 1.0]) <= 0).all()
    assert not PROBLEMS["toy"].is_valid([-0.01, 1.0])


@pytest.mark.parametrize("number", range(1, 9))
def test_a_plant_is_as_rough_as_stated_and_nothing_beats_its_optimum(number):
    problem, rng = PROBLEMS[f"plant{number}"], np.random.default_rng(0)
    solution = problem.simulator.solution
    assert (problem.objective(solution), problem.is_valid(solution)) == (problem.optimum, True)
    far = outputs(problem.name, rng.uniform(0, 100, (1200, 8)))
    ran = far[~np.isnan(far[:, 1])]
    assert len(ran) / len(far) == pytest.approx(1 / 3, abs=0.07)
    assert np.unique(ran[:, 1:5]).tolist() == [0, 1]
    assert 0 < np.mean(ran[:, 0] == 1e20) < 0.3
    near = outputs(problem.name, solution + rng.normal(0, 1, (400, 8)))
    assert near[(near[:, 1:] <= 0).all(axis=1), 0].min() > problem.optimum


@pytest.mark.parametrize("name", FRONTS)
def test_trade_offs_agree_with_pymoo(name):
    problem = PROBLEMS[name]
    theirs = pytest.importorskip("pymoo.problems").get_problem(name)
    assert np.transpose(problem.bounds) == pytest.approx(np.array([theirs.xl, theirs.xu]))
    X = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (100, theirs.n_var))
    F, G = theirs.evaluate(X)
    objectives, constraints = np.hsplit(outputs(name, X), [problem.n_objectives])
    assert objectives == pytest.approx(F)
    assert constraints == pytest.approx(G)


@pytest.mark.parametrize("name", PYMOO)
def test_a_listed_hypervolume_is_a_little_above_that_of_a_dense_sample(name):
    theirs = pytest.importorskip("pymoo.problems").get_problem(name, **PYMOO[name][0])
    problem = PROBLEMS[name]
    # Many fronts lie on a face of the box, which a plain sample would never touch.
    U = np.random.default_rng(0).uniform(-0.05, 1, (200_000, theirs.n_var)).clip(1e-9)
    X = theirs.xl + U * (theirs.xu - theirs.xl)
    F, G = theirs.evaluate(X, return_values_of=["F", "G"])
    assert outputs(name, X[:5]) == pytest.approx(np.hstack([F, G])[:5])
    sampled = hypervolume(F[(G <= 0).all(axis=1)], np.array(problem.reference))
    assert 0.8 < sampled / problem.optimum < 1


def test_a_run_fails_where_pymoo_gives_no_finite_value():
    pytest.importorskip("pymoo")
    assert np.isnan(PROBLEMS["truss2d"].outputs([0, 0.005, 2])).all()


@pytest.mark.parametrize("name", ["HS21", "HS36", "HS65", "ZECEVIC4", "coco1", "coco2"])
def test_slsqp_reaches_an_outside_optimum(name):
    pytest.importorskip("cocoex" if name.startswith("coco") else "optiprofiler")
    assert min(islice(local_optima(PROBLEMS[name]), 3)) == pytest.approx(0, abs=1e-3)


def test_cutests_equalities_come_last():
    pytest.importorskip("optiprofiler")
    problem = PROBLEMS["HS71"]  # Hock and Schittkowski: a product of at least 25, on a sphere.
    assert problem.outputs([1, 5, 5, 1]).tolist() == [16, 0, 12]
    assert (problem.n_equalities, problem.budget) == (1, 100)


def test_every_coco_optimum_is_cocos_own(tmp_path, monkeypatch):
    cocoex = pytest.importorskip("cocoex")
    monkeypatch.chdir(tmp_path)
    for theirs in cocoex.Suite("bbob-constrained", "instances:1", "dimensions:5"):
        theirs._best_parameter("print")
        problem = PROBLEMS[f"coco{theirs.id_function}"]
        x = np.loadtxt("._bbob_problem_best_parameter.txt")
        assert problem.objective(x) == pytest.approx(problem.optimum, abs=1e-6)


def test_no_problem_to_report_on_is_tuned_on():
    def problems(suite):
        return {name for grid in SUITES[suite] for name in grid.problems}

    for suite in ("cutest", "equalities", "coco", "plants", "hard-fronts"):
        assert problems(suite).isdisjoint(problems(f"{suite}-tune"))


def test_mistakes_are_named():
    with pytest.raises(KeyError, match=r"problem must be one of toy, .*got 'tyo'"):
        PROBLEMS["tyo"]
    with pytest.raises(KeyError, match=r"variant must be one of .*got 'ruff'"):
        PROBLEMS["toy+ruff"]
    with pytest.raises(ValueError, match=r"x must have shape \(2,\) for toy, got \(3,\)"):
        PROBLEMS["toy"].objective([1, 2, 3])


@pytest.mark.parametrize("name", HIERARCHICAL)
def test_the_conditions_are_those_of_sb_arch_opt(name):
    pytest.importorskip("sb_arch_opt")
    source, variables = load(name), PROBLEMS[name].variables
    flat, space = Space([replace(v, when=None) for v in variables]), Space(variables)
    settings = flat.decode(flat.box({}).sample(300, np.random.default_rng(0)))
    ours = [[value is not None for value in space.setting(s).values()] for s in settings]
    assert ours == source.correct_x(np.array([[*s.values()] for s in settings]))[1].tolist()
