"""Results as they come, and formulas of them."""

import math
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import Categorical
from skal._problem import Problem
from skal._problem.readings import Reading, from_stored_reading, parse_reading, read_reading

BOUNDS = {"t": (1, 9), "s": Categorical(["a", "b"])}
OUTPUTS = ["u", "v", "Yield (%)"]


def problem(*constraints, **arguments):
    return Problem(BOUNDS, outputs=OUTPUTS, constraints=list(constraints), **arguments)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("<0.01", (0.01, -inf, 0.01, 0, "<0.01")),
        (" ≥ 90 ", (90, 90, inf, 0, ">=90")),
        ("≤−1e-7", (-1e-7, -inf, -1e-7, 0, "<=-1e-07")),
        ("12.3±0.4", (12.3, 12.3, 12.3, 0.4, "12.3 +- 0.4")),
        ("-5 +/- .5", (-5, -5, -5, 0.5, "-5 +- 0.5")),
        ("61;63", (62, 62, 62, 1, "61; 63")),
        ("0.1; 0.2", (0.15, 0.15, 0.15, pytest.approx(0.05), "0.1; 0.2")),
        ("5 +- 3; 5 +- 4", (5, 5, 5, pytest.approx(2.5), "5 +- 3; 5 +- 4")),
        ("<1; 3", (2, -inf, 2, 1, "<1; 3")),
    ],
)
def test_readings(text, expected):
    assert read_reading(text, "u", {}) == expected


@pytest.mark.parametrize(
    "text", ["", "3", "<", "<0,01", "<1e999", "1 +- -1", "<1 +- 1", "<1; >2", "1;", "5%", "<nan"]
)
def test_what_is_no_reading_is_refused(text):
    with pytest.raises(ValueError, match="'u' as a number"):
        read_reading(text, "u", {})


def test_a_word_needs_a_meaning():
    with pytest.raises(ValueError, match=r"meanings=\{'n.d.': ''\}"):
        problem().read({"u": "n.d."})
    meanings = {"n.d.": "<0.01", "v": {"n.d.": 0}, "gel": "failed", "n/a": ""}
    said = problem(meanings=meanings)
    assert said.read(["ND", "n.d.", "n/a"]) == {"u": "<0.01", "v": 0.0}
    assert said.read({"u": "n.d.; 0.03; n/a"}) == {"u": "<0.01; 0.03"}
    assert math.isnan(said.read({"u": "Gel", "v": 1})["u"])
    assert said.is_failure("gel")
    assert not said.is_failure("n.d.")
    with pytest.raises(ValueError, match="must hold every output"):
        Problem(BOUNDS, meanings={"n/a": ""}).read([1.0, "n/a"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"meanings": ["n.d."]}, "must be a dict"),
        ({"meanings": {"n.d.": "little"}}, "must be a number, a bound"),
        ({"meanings": {"0": "<1"}}, "words as its keys"),
        ({"meanings": {"yield (%)": {"n.d.": 0}}}, "not an output. Did you mean 'Yield"),
        ({"outputs": "u"}, "list of names"),
        ({"outputs": ["u", "u"]}, "distinct"),
        ({"outputs": ["t"]}, "is a variable"),
        ({"objective": "w"}, "'w' is not a variable or output"),
        ({"objective": "abs(u - 3)", "outputs": None}, "outputs= names them"),
        ({"constraints": ["u / v <= 1"], "outputs": None}, "name them with outputs="),
        ({"constraints": ["u / w <= 1"]}, "'w' is not a variable or output"),
        ({"constraints": ["2 * t <= 3"]}, "belongs in known_constraints"),
        ({"constraints": ["1 <= 2"]}, "expected one of the outputs"),
        ({"constraints": ["u + v == 1"]}, "needs a tolerance"),
        ({"constraints": ["u + v"]}, "expected a comparison"),
        ({"constraints": ["3 <= u + v <= 1"]}, "no value of"),
        ({"earlier": {"T": 3}}, "Did you mean 't'"),
        ({"earlier": {"s": "c"}}, "must be one of"),
        ({"objective": ["u", "v", "t", "-t", "u + v"]}, "at most 4"),
        ({"objective": []}, "at least one"),
        ({"objective": ["u", "u"]}, "'u' twice"),
        ({"objective": ["u", None]}, "name each"),
        ({"objective": ["u", "v"], "maximize": [True]}, "each of the 2 objectives"),
        ({"objective": "u", "maximize": [True, False]}, "each of the 1 objective;"),
        ({"objective": ["u", "v"], "maximize": [True, "no"]}, "True or False"),
    ],
)
def test_a_bad_statement_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Problem(BOUNDS, **{"outputs": OUTPUTS} | arguments)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u / v <= 0.05", ("u / v", -inf, 0.05)),
        ("2 * 3 >= u * t >= -1", ("u * t", -1, 6)),
        ("u + v == 0.3 +- 0.1", ("u + v", 0.2, 0.4)),
        ("u <= 2 * v", ("u - (2 * v)", -inf, 0)),
        ("Yield (%) >= t", ("`Yield (%)` - t", 0, inf)),
        ("Yield (%) >= 50", ("Yield (%)", 50, inf)),
        ("`u` <= 1", ("u", -inf, 1)),
        ("u * (s == 'a') <= 1", ("u * (s == 'a')", -inf, 1)),
    ],
)
def test_limits_on_formulas(text, expected):
    assert problem(text).limits == ((*expected, text),)


def test_a_formula_on_the_cube_broadcasts_and_is_minimised():
    formula = problem(objective="t * u / v", maximize=True).derived[0]
    U = np.array([[0.0, 1, 0], [1.0, 0, 1]])
    M = np.array([[[2.0, 4, np.nan]], [[1.0, 0, 0]]])
    assert formula.outputs == [0, 1]
    np.testing.assert_equal(formula(U, M), [[-0.5, -4.5], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("text", "u", "v", "expected"),
    [
        ("u + v", 0.1, 0.2, (0.3, 0.3, 0.3, 0)),
        ("u / v", "<3", 60.0, (0.05, -inf, 0.05, 0)),
        ("u / v", 3.0, ">60", (0.05, 0, 0.05, 0)),
        ("t - u * (s == 'b')", "<3", 0.0, (-1, -1, inf, 0)),
        ("abs(u - 532)", "<500", 0.0, (32, 32, inf, 0)),
        ("u - v", "1 +- 3", "2 +- 4", (-1, -1, -1, 5)),
        ("abs(u - 532)", "<540", 0.0, None),
        ("u / v", 3.0, "<60", None),
        ("u - v", "<1", "<1", None),
        ("u / v", 0.0, 0.0, None),
    ],
)
def test_what_readings_prove_of_a_formula(text, u, v, expected):
    readings = [*map(from_stored_reading, (u, v, math.nan))]
    found = problem(objective=text).derived[0].at({"t": 2.0, "s": "b"}, readings)
    assert math.isnan(found.value) if expected is None else found[:4] == expected


TERMS = st.recursive(
    st.sampled_from(["u", "v", "t", "2", "-0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{}({})".format, st.sampled_from(["abs", "exp", "sqrt", "tanh"]), inner)
    ),
    max_leaves=4,
)
BOUNDED = st.builds("{}{}".format, st.sampled_from(["<", ">", ""]), st.integers(-3, 3))


@settings(max_examples=150)
@given(TERMS, BOUNDED, BOUNDED)
def test_every_truth_that_the_bounds_allow_is_within_what_they_prove(term, u, v):
    try:
        formula = problem(objective=f"u + {term}").derived[0]
    except ValueError:
        return
    readings = [parse_reading(u), parse_reading(v), Reading.of_number(0.0)]
    proven = formula.at({"t": 5.0, "s": "a"}, readings)
    beyond = np.random.default_rng(0).exponential(3, size=(200, 3))
    M = [r.value for r in readings] + beyond * [r.side for r in readings]
    truths = formula(np.array([0.5, 1, 0]), M)
    assert not np.any((truths < proven.low - 1e-9) | (truths > proven.high + 1e-9))


PIECES = [*"<>=≤≥±;.-e 0129", "+-", "1e308", "n.d.", "nan"]


@settings(max_examples=200)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_is_a_reading_that_reads_back_or_a_clear_error(text):
    try:
        reading = read_reading(text, "u", {"n.d.": "<1"})
    except ValueError as error:
        assert len(str(error)) < 500  # noqa: PT017
    else:
        assert math.isfinite(reading.value + reading.error)
        assert from_stored_reading(reading.stored) == reading


WORDS = [*"uvts+-*/()`1 ", "<=", ">=", "==", "+-", "1e308", "'a'", "abs(", "Yield (%)"]


@settings(max_examples=300)
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=9).map("".join), st.booleans())
def test_any_text_is_a_limit_or_a_clear_error(text, named):
    try:
        limits = Problem(BOUNDS, constraints=[text], outputs=OUTPUTS if named else None).limits
    except ValueError as error:
        assert str(error).startswith("constraints")  # noqa: PT017
    else:
        assert all(limit.lower <= limit.upper for limit in limits)
