"""Through the optimizer: every suggestion, the first one too, meets the known constraints."""

import math

import numpy as np
import pytest

from skal import AugLagOptimizer, Categorical, Integer, Real, SpaceExhaustedError

RECIPE = {"a": 0.1, "b": 0.2, "c": 0.3, "d": 0.4}


def miss(x):
    return sum((x[name] - share) ** 2 for name, share in RECIPE.items())


def settings(optimizer):
    return [trial.x for trial in optimizer.history_]


def test_a_mixture_stays_one_and_finds_the_recipe():
    optimizer = AugLagOptimizer(
        dict.fromkeys(RECIPE, (0, 1)),
        known_constraints=["a + b + c + d == 1"],
        max_evals=25,
        random_state=0,
    ).fit(miss)
    assert [sum(x.values()) for x in settings(optimizer)] == pytest.approx([1] * 25, abs=1e-12)
    assert all(trial.valid for trial in optimizer.history_)
    assert optimizer.result_.x == pytest.approx(RECIPE, abs=0.01)


def test_batches_of_a_stepped_mixture_with_a_fixed_part():
    optimizer = AugLagOptimizer(
        dict.fromkeys(RECIPE, Real(0, 1, step=0.05)) | {"oven": Categorical(["gas", "fan"])},
        known_constraints=["a + b + c + d == 1", "a <= 0.3 + 0.4 * (oven == 'fan')"],
        random_state=0,
    )
    for fixed in ({}, {"a": 0.6}, {}, {"b": 0.2, "oven": "gas"}, {}):
        batch = optimizer.ask(4, fixed=fixed or None)
        assert len(batch) == 4
        for x in batch:
            twentieths = [round(20 * x[name]) for name in RECIPE]
            assert [k / 20 for k in twentieths] == [x[name] for name in RECIPE]
            assert sum(twentieths) == 20
            assert x["a"] <= (0.7 if x["oven"] == "fan" else 0.3)
            assert fixed.items() <= x.items()
            optimizer.tell(x, miss(x))
    assert len({tuple(x.values()) for x in settings(optimizer)}) == 20


@pytest.mark.parametrize(
    "budget", [" + ".join(f"x{i}" for i in range(10)) + " <= 1", lambda x: x.sum() - 1]
)
def test_ten_weights_whose_optimum_spends_the_whole_budget(budget):
    optimizer = AugLagOptimizer(
        [(0, 1)] * 10, known_constraints=[budget], max_evals=35, random_state=0
    ).fit(lambda x: -x @ np.arange(10))
    assert max(x.sum() for x in settings(optimizer)) <= 1
    assert optimizer.result_.fun < -8.9


def test_a_curved_equality_beside_a_measured_constraint():
    optimizer = AugLagOptimizer(
        [(-2, 2), (-2, 2)],
        objective="x0 + x1",
        known_constraints=["x0² + x1² == 1"],
        max_evals=20,
        random_state=0,
    ).fit(lambda x: [-0.6 - x[0]])
    assert [math.hypot(*x) for x in settings(optimizer)] == pytest.approx([1] * 20, abs=1e-12)
    assert optimizer.result_.fun == pytest.approx(-1.4, abs=0.01)


@pytest.mark.parametrize("scale", [1, 1e9])
def test_the_units_of_an_input_do_not_matter(scale):
    optimizer = AugLagOptimizer(
        [(0, scale), (0, 1)],
        known_constraints=[f"x0 / {scale} + x1 <= 1"],
        max_evals=18,
        random_state=0,
    ).fit(lambda x: (x[0] / scale - 0.8) ** 2 + (x[1] - 0.6) ** 2)
    assert all(x[0] / scale + x[1] <= 1 for x in settings(optimizer))
    assert optimizer.result_.fun == pytest.approx(0.08, abs=1e-4)


def test_a_finite_region_is_used_up_without_repeats():
    optimizer = AugLagOptimizer(
        [Integer(0, 3)] * 3, known_constraints=["x0 + x1 + x2 == 3"], random_state=0
    )
    for _ in range(10):
        x = optimizer.ask()
        optimizer.tell(x, x[0] - x[1])
    assert len({tuple(x) for x in settings(optimizer) if x.sum() == 3}) == 10
    with pytest.raises(SpaceExhaustedError):
        optimizer.ask()


@pytest.mark.parametrize(("tolerance", "valid"), [("", False), ("+- 0.001", True)])
def test_a_mixture_that_was_run_with_rounded_values(tolerance, valid):
    optimizer = AugLagOptimizer([(0, 1)] * 3, known_constraints=[f"x0 + x1 + x2 == 1 {tolerance}"])
    optimizer.tell([0.333, 0.333, 0.333], 1.0)
    assert optimizer.result_.success == valid


def test_an_empty_region_is_reported_before_any_evaluation():
    calls = []
    with pytest.raises(ValueError, match=r"Found no point .* 'x0 \+ x1 >= 3'"):
        AugLagOptimizer([(0, 1)] * 2, known_constraints=["x0 + x1 >= 3"]).fit(calls.append)
    assert calls == []


def test_a_run_where_the_known_objective_is_undefined_is_never_the_answer():
    optimizer = AugLagOptimizer([(0, 1)], objective="log(x0)", max_evals=12, random_state=0)
    optimizer.fit(lambda x: [x[0] - 0.5], X0=[[0.0]])
    assert not optimizer.history_[0].valid
    assert optimizer.result_.success
    assert math.isfinite(optimizer.result_.fun)


@pytest.mark.parametrize("way", ["given", "told"])
def test_a_region_that_no_search_finds_is_grown_from_a_run_inside(way):
    inside = [0.3, 0.6, 0.2]
    optimizer = AugLagOptimizer(
        [(0, 1)] * 3,
        known_constraints=lambda x: float(np.abs(x - inside).max() > 1e-4),
        max_evals=5,
        random_state=0,
    )
    if way == "told":
        optimizer.tell(inside, sum(inside))
    optimizer.fit(sum, X0=[inside] if way == "given" else None)
    X = np.unique(settings(optimizer), axis=0)
    assert len(X) == 5
    assert np.abs(X - inside).max() <= 1e-4


def test_such_a_region_also_serves_fixed_values_and_an_objective_with_gaps():
    inside = [0.3, 0.6, 0.2]
    optimizer = AugLagOptimizer(
        [(0, 1)] * 3,
        objective="log(x0 - 0.1)",
        known_constraints=lambda x: float(np.abs(x - inside).max() > 1e-4),
        random_state=0,
    )
    optimizer.tell([0.05, 0.5, 0.5], [-1.0])
    optimizer.tell(inside, [-1.0])
    assert optimizer.ask(fixed={"x2": 0.2}) == pytest.approx(inside, abs=1e-4)
    assert "x0" in str(optimizer.explain())
