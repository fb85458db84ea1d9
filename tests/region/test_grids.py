"""Finite regions: listing them, proving them used up, moving in them, and balanced designs."""

import itertools
import math

import numpy as np
import pytest

from skal import Categorical, Integer, Real
from skal._problem import Problem, Space
from skal._problem.known import read_known
from skal._region.feasibility import recombine
from skal._region.system import ConstraintSystem

LETTERS = Categorical(list("abcdef"))


def listed(problem, U):
    return [tuple(setting.values()) for setting in problem.space.decode(U)]


def factorisations(number, k):
    if k == 1:
        return [(number,)]
    divisors = [d for d in range(1, number + 1) if number % d == 0]
    return [(d, *rest) for d in divisors for rest in factorisations(number // d, k - 1)]


@pytest.mark.parametrize(("number", "k"), [(1024, 3), (720, 4), (10_000, 3)])
def test_every_factorisation_is_listed(number, k):
    text = " * ".join(f"x{i}" for i in range(k)) + f" == {number}"
    problem = Problem([Integer(1, number)] * k, known_constraints=text)
    assert sorted(listed(problem, problem.region().enumerate(5000))) == factorisations(number, k)


@pytest.mark.parametrize(
    ("known", "rule"),
    [
        ("x0² + x1² + x2² == 325", lambda a, b, c: a * a + b * b + c * c == 325),
        ("x0 / x1 == x2", lambda a, b, c: b and a == b * c),
        ("abs(x0 * x1 - 0.1 * x2) <= 0.3", lambda a, b, c: abs(10 * a * b - c) <= 3),
        (
            ["x0 + x1 == x2", "3 * x0 - 7 * x1 == 5"],
            lambda a, b, c: a + b == c and 3 * a - 7 * b == 5,
        ),
    ],
)
def test_pruning_loses_no_point(known, rule):
    problem = Problem([Integer(-20, 20)] * 3, known_constraints=known)
    expected = [x for x in itertools.product(range(-20, 21), repeat=3) if rule(*x)]
    assert problem.region().size == len(expected)
    assert sorted(listed(problem, problem.region().enumerate(len(expected)))) == expected


def test_a_region_is_used_up_only_when_its_last_point_is_taken():
    problem = Problem([Integer(1, 1024)] * 3, known_constraints="x0 * x1 * x2 == 1024")
    region, rng, taken = problem.region(), np.random.default_rng(0), np.empty((0, 3))
    while len(points := region.untried(taken, rng)[0]):
        taken = np.vstack([taken, points[0]])
    assert sorted(listed(problem, taken)) == factorisations(1024, 3)
    assert region.untried(taken, rng)[1]


def test_a_grid_too_large_to_list_at_once_is_listed_for_the_proof():
    problem = Problem([Integer(0, 160)] * 2, known_constraints=lambda x: x.sum() - 2)
    region, rng = problem.region(), np.random.default_rng(0)
    every = np.array([x for x in itertools.product(range(3), repeat=2) if sum(x) <= 2]) / 160
    points, is_all = region.untried(every, rng)
    assert (region.size, len(points), is_all) == (None, 0, True)


def test_finding_no_further_point_proves_nothing():
    region = Problem([(0, 1)] * 2, known_constraints="x0 + x1 >= 2").region()
    points, is_all = region.untried(np.ones((1, 2)), np.random.default_rng(0))
    assert (len(points), is_all) == (0, False)


def test_neighbours_are_one_move_away():
    problem = Problem([(0, 1), Integer(0, 20), Categorical(["a", "b", "c"])])
    u = problem.space.encode([{"x0": 0.5, "x1": 3, "x2": "b"}])[0]
    expected = {(0.5, n, "b") for n in (0, 1, 2, 4, 5, 7, 11, 19, 20)} | {(0.5, 3, c) for c in "ac"}
    assert set(listed(problem, problem.region().neighbours(u))) == expected
    assert len(problem.region({"x1": 3, "x2": "b"}).neighbours(u)) == 0


def test_a_neighbour_in_a_mixture_is_a_trade():
    problem = Problem([Real(0, 1, step=0.1)] * 3, known_constraints="x0 + x1 + x2 == 1")
    found = listed(problem, problem.region().neighbours(np.array([0.2, 0.3, 0.5])))
    assert {(0.1, 0.4, 0.5), (0.3, 0.3, 0.4), (0.2, 0.4, 0.4)} <= set(found)
    assert all(math.isclose(sum(x), 1) for x in found)


@pytest.mark.parametrize(
    ("bounds", "known"),
    [
        ([LETTERS, Categorical(list("uvwx")), (0, 1)], None),
        (
            [Categorical(["none", "Pd", "Ni"]), (0, 5), (30, 110)],
            "(x0 != 'none') <= x1 <= 5 * (x0 != 'none')",
        ),
        ([LETTERS, Integer(0, 99), (0, 1)], "x1 <= 99 * (x0 != 'a')"),
        ([LETTERS, (0, 1)], lambda x: x[1] - (0.001 if x[0] == "a" else 1)),
    ],
)
def test_every_prefix_of_a_design_is_balanced(bounds, known):
    region = Problem(bounds, known_constraints=known).region()
    for seed in range(3):
        design = region.design(13, np.random.default_rng(seed))
        assert len(np.unique(design, axis=0)) == 13
        assert region.contains(design).all()
        for group in region.categorical:
            assert np.ptp(design[:, group].cumsum(axis=0), axis=1).max() == 1


def test_a_design_of_two_different_choices_uses_nearly_all_in_each_place():
    problem = Problem([LETTERS] * 2, known_constraints="x0 != x1")
    for seed in range(5):
        first, second = zip(
            *listed(problem, problem.region().design(6, np.random.default_rng(seed))), strict=True
        )
        assert len(set(first)) + len(set(second)) >= 11


def test_other_factorisations_are_made_from_the_values_of_a_few():
    space = Space([Integer(1, 1000)] * 3)
    system = ConstraintSystem(space.box({}), read_known([lambda x: float(x.prod() != 1000)], space))
    few = space.axes.to_unit(np.array([[2.0, 20, 25], [5, 10, 20]]))
    found = space.axes.values(recombine(system, few, np.random.default_rng(0)))
    assert {(25, 2, 20), (10, 10, 10), (1, 1000, 1)} <= set(map(tuple, found))
    assert (found.prod(axis=1) == 1000).all()
