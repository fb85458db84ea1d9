"""At most k of n ingredients: draws, repair and moves reach the sparse supports."""

import itertools
import math

import numpy as np
import pytest

from skal import AugLagOptimizer, Real
from skal._problem import Problem

NAMES = [f"x{i}" for i in range(6)]
COUNT, TOTAL = f"count({', '.join(NAMES)})", " + ".join(NAMES)


def is_mixture(x):
    return math.isclose(x.sum(), 1)


# name: each variable, known constraints, the size of the largest supports, and any further rule.
CASES = {
    "box": ((0, 1), [f"{COUNT} <= 2"], 2, np.isfinite),
    "signed": ((-0.3, 1), [f"{COUNT} <= 2"], 2, np.isfinite),
    "callable": ((0, 1), [lambda x: np.count_nonzero(x) - 2], 2, np.isfinite),
    "threshold": ((0, 1), [lambda x: (x > 1e-6).sum() - 2], 2, np.isfinite),
    "tests": ((0, 1), [" + ".join(f"({name} != 0)" for name in NAMES) + " <= 2"], 2, np.isfinite),
    "mixture": ((0, 1), [f"{COUNT} <= 3", f"{TOTAL} == 1"], 3, is_mixture),
    "tight mixture": ((0, 0.34), [f"{COUNT} <= 3", f"{TOTAL} == 1"], 3, is_mixture),
    "exactly": ((0, 1), [f"{COUNT} == 3", f"{TOTAL} == 1"], 3, is_mixture),
    "steps": (Real(0, 1, step=0.05), [f"{COUNT} <= 3", f"{TOTAL} == 1"], 3, is_mixture),
    "fine steps": (Real(0, 1, step=0.001), [f"{COUNT} <= 3", f"{TOTAL} == 1"], 3, is_mixture),
}


def supports(V):
    return {tuple(np.flatnonzero(v)) for v in V}


@pytest.mark.parametrize("case", CASES)
def test_draws_and_repairs_reach_every_support(case):
    variable, known, k, rule = CASES[case]
    region, rng = (
        Problem([variable] * 6, known_constraints=known).region(),
        np.random.default_rng(0),
    )
    for U in region.sample(600, rng), region.repair(rng.random((600, 6)), rng):
        V = region.values(U)
        assert supports(V) >= set(itertools.combinations(range(6), k))
        assert all(np.count_nonzero(v) <= k and np.all(rule(v)) for v in V)


def test_an_ingredient_is_left_out_or_has_a_least_amount():
    known = [f"{TOTAL} == 1", *(f"{name} >= 0.3 * count({name})" for name in NAMES)]
    region, rng = Problem([(0, 1)] * 6, known_constraints=known).region(), np.random.default_rng(0)
    U = region.sample(600, rng)
    assert supports(U) == {s for k in (1, 2, 3) for s in itertools.combinations(range(6), k)}
    assert U[U > 0].min() >= 0.3
    repaired = region.repair(np.array([0.25, 0.75, 0, 0, 0, 0]), rng)
    assert repaired[0] == pytest.approx([0.3, 0.7, 0, 0, 0, 0])


def test_repair_drops_the_smallest_amounts():
    region = Problem([(0, 1)] * 6, known_constraints=CASES["mixture"][1]).region()
    U = region.repair(np.array([0.3, 0.02, 0.2, 0.01, 0.44, 0.03]), np.random.default_rng(0))
    assert U[0] == pytest.approx([0.32, 0, 0.22, 0, 0.46, 0])


def test_a_local_step_keeps_to_one_support_and_neighbours_leave_it():
    region = Problem([(0, 1)] * 6, known_constraints=[f"{COUNT} <= 2", f"{TOTAL} == 1"]).region()
    u = np.array([0.3, 0.7, 0, 0, 0, 0])
    assert region.movable(u).tolist() == [True] * 2 + [False] * 4
    assert (region.inequalities(u).size, region.equalities(u).size) == (0, 1)
    swaps = {(kept, new) for kept in (0, 1) for new in range(2, 6)}
    assert supports(region.neighbours(u)) == swaps | {(0,), (1,)}


def test_an_ingredient_that_cannot_be_left_out_is_explained():
    with pytest.raises(ValueError, match="always counts unless 0 is within its bounds"):
        Problem([(0.1, 1)] * 6, known_constraints=f"{COUNT} <= 2").region()


def test_the_best_two_of_six_in_a_mixture_are_found():
    aim = np.array([0.05, 0.35, 0.0, 0.05, 0.55, 0.0])
    optimizer = AugLagOptimizer(
        [(0, 1)] * 6,
        known_constraints=[f"{COUNT} <= 2", f"{TOTAL} == 1"],
        max_evals=25,
        random_state=0,
    ).fit(lambda x: float(((x - aim) ** 2).sum()))
    assert optimizer.result_.x == pytest.approx([0, 0.4, 0, 0, 0.6, 0], abs=0.01)
