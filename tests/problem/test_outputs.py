"""Constraint texts, and reading what a blackbox returns."""

from math import inf, nan

import numpy as np
import pandas as pd
import pytest

from skal._problem import Problem

BOUNDS = {"t": (0, 1)}


def lab():
    return Problem(BOUNDS, objective="yield", constraints=["purity >= 0.95", "ph == 7 +- 0.1"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a <= 3", ("a", -inf, 3)),
        ("a>=-3e-2", ("a", -0.03, inf)),
        ("3 >= a", ("a", -inf, 3)),
        ("1 <= a <= 3", ("a", 1, 3)),
        ("3 ≥ a ≥ −1", ("a", -1, 3)),
        ("a\u00a0≤\u00a0+3", ("a", -inf, 3)),
        ("a == 7 +- 0.1", ("a", 6.9, 7.1)),
        ("a == 0.3±0.1", ("a", 0.2, 0.4)),
        ("a == -1.1 +/- 0.1", ("a", -1.2, -1)),
        ("Purity (%) >= 95", ("Purity (%)", 95, inf)),
        ("rate [mol/L] <= 2", ("rate [mol/L]", -inf, 2)),
        ("`a <= b` <= 0", ("a <= b", -inf, 0)),
    ],
)
def test_constraint_texts(text, expected):
    assert Problem(BOUNDS, constraints=[text]).limits == ((*expected, text),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a < 3", "write <= in place of <"),
        ("a > 3", "write >= in place of >"),
        ("a = 3", "write == in place of ="),
        ("a == 3", r"needs a tolerance, like '== 3 \+- 0.01'"),
        ("a == 3 +- 0", "tolerance must be above 0"),
        ("a == 3 +- -1", "tolerance must be above 0"),
        ("a == 1e308 +- 1e308", "finite"),
        ("a <= 3 +- 1", "expected a finite number"),
        ("a <= 0,95", "decimal point .* got '0,95'"),
        ("a >= 95%", "no unit"),
        ("a <= 1 000", "expected a finite number"),
        ("a <= 1e999", "expected a finite number"),
        ("a <= nan", "one output and numbers"),
        ("a", "one output and numbers"),
        ("a + b <= 1", "one output and numbers"),
        ("1 <= a >= 0", "one output and numbers"),
        ("a <= 1 <= 2", "between the two numbers"),
        ("3 <= a <= 1", "no value of 'a'"),
        ("t <= 1", "belongs in known_constraints"),
        ("2 * t <= 1", "belongs in known_constraints"),
        (len, "belongs in known_constraints"),
    ],
)
def test_bad_constraint_texts(text, message):
    with pytest.raises((TypeError, ValueError), match=f"^constraints.*{message}"):
        Problem(BOUNDS, constraints=[text])


def test_texts_on_one_output_are_intersected():
    problem = Problem(BOUNDS, constraints=["a >= 1", "b <= 0", "0 <= a <= 2"])
    assert [limit[:3] for limit in problem.limits] == [("a", 1, 2), ("b", -inf, 0)]
    assert problem.output_names == ("f", "a", "b")


def test_the_objective_may_be_limited_too():
    problem = Problem(BOUNDS, objective="mass", constraints=["stress <= 1", "mass >= 2"])
    assert problem.read([3, 0.5]) == {"mass": 3, "stress": 0.5}


@pytest.mark.parametrize(
    "y",
    [
        (0.5, [1, 7]),
        (np.array([0.5]), np.array([1, 7])),
        [0.5, True, np.float32(7)],
        np.array([[0.5, 1, 7]]),
        {"ph": 7, "purity": np.True_, "yield": 0.5, "t": 0.1, "who": "me", "spare": nan},
        (0.5, {"ph": 7, "purity": 1}),
        pd.Series({"ph": 7, "purity": 1, "yield": 0.5}),
        pd.Series([0.5, 1, 7]),
    ],
)
def test_forms_of_a_result(y):
    outputs = lab().read(y)
    assert list(outputs.items()) == [("yield", 0.5), ("purity", 1), ("ph", 7)]
    assert {type(value) for value in outputs.values()} == {float}
    assert not lab().is_failure(y)


def test_partial_and_extra_outputs():
    assert lab().read({"ph": 7, "density": 2}) == {"ph": 7, "density": 2}
    assert Problem(BOUNDS, constraints="stress1 <= 0").read({"f": 1, "stress2": 2})["stress2"] == 2


@pytest.mark.parametrize("y", [None, nan, inf, -inf, np.array(nan), (None, None), (1.0, None)])
def test_a_failed_run_says_nothing_of_the_outputs(y):
    assert Problem(BOUNDS).is_failure(y)
    assert Problem(BOUNDS).read(y) == {}
    assert lab().is_failure(y)
    np.testing.assert_equal(lab().read(y), {"yield": nan, "purity": nan, "ph": nan})


def test_a_masked_value_is_not_read_as_a_number():
    assert np.isnan(lab().read(np.ma.array([0.5, 1, 7], mask=[0, 1, 0]))["purity"])
    assert np.isnan(lab().read({"yield": 0.5, "purity": np.ma.masked})["purity"])


def test_one_failed_reading_leaves_the_others():
    np.testing.assert_equal(lab().read([1, None, inf]), {"yield": 1, "purity": nan, "ph": inf})


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (0.5, r"3 values, \['yield', 'purity', 'ph'\], got 1"),
        ((0.5, [1, 2, 3]), "3 values, .* got 4"),
        ([], "3 values, .* got 0"),
        (np.ones((3, 2)), r"one run, got shape \(3, 2\)"),
        ([0.5, "1", 7], "'purity' as a number, .* got '1'"),
        ([0.5, 1j, 7], "'purity' as a number"),
        ({"ph": [7, 8]}, "'ph' as a number"),
        ({"yeild": 1, "ph": 7}, "Did you mean 'yield'"),
        ({"yield": 1, "pH": 7}, "Did you mean 'ph'"),
        ({"other": 1}, "must hold some of"),
        ({}, "must hold some of"),
        ({0: 1}, "by texts"),
    ],
)
def test_bad_results(y, message):
    with pytest.raises((TypeError, ValueError), match=f"^y .*{message}"):
        lab().read(y)


@pytest.mark.parametrize(
    ("objective", "y", "expected"),
    [
        (None, 1.5, {"f": 1.5}),
        (None, (1.5, []), {"f": 1.5}),
        (None, (1.5, [2, 3]), {"f": 1.5, "c0": 2, "c1": 3}),
        ("cost", {"load": 2, "cost": 1.5}, {"cost": 1.5, "load": 2}),
        ("t", 1.5, {"c0": 1.5}),
        ("t", [], {}),
    ],
)
def test_the_first_result_shows_the_outputs(objective, y, expected):
    problem = Problem(BOUNDS, objective=objective)
    assert problem.read(y) == expected
    fixed = problem.with_outputs(list(expected))
    assert (problem.output_names, fixed.output_names) == (None, tuple(expected))
    limited = [name for name in expected if name != problem.objectives[0].name]
    assert [limit[:3] for limit in fixed.limits] == [(name, -inf, 0) for name in limited]


def test_later_results_must_match_the_first():
    problem = Problem(BOUNDS, objective="t").with_outputs(["c0"])
    with pytest.raises(ValueError, match=r"1 value, .* got 2.* objective is known"):
        problem.read((1, [2]))
    with pytest.raises(ValueError, match=r"got also \['load'\]"):
        problem.read({"c0": 0, "load": 5})


def test_default_names_give_way_to_variables():
    assert Problem({"f": (0, 1), "c0": (0, 1)}).read([1, 2]) == {"f_": 1, "c0_": 2}
