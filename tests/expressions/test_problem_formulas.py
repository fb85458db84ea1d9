"""Formulas, known objectives, and which settings a known constraint admits."""

import itertools
import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import Categorical, Integer, Real
from skal._expressions import Column, Interval, parse_comparisons, parse_formula
from skal._problem import Problem, Space

ABC = {"a": (0, 10), "b": (0, 10), "c": (0, 10)}
AT = {"a": 2.0, "b": 3.0, "c": 0.5}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b * c", 3.5),
        ("a - b - c", -1.5),
        ("b / a / c", 3),
        ("-a ** 2", -4),
        ("a ^ b ^ 2", 512),
        ("a ** -1 * b", 1.5),
        ("2 * a^2 + 1", 9),
        ("a² + b³", 31),
        ("a × b − c ÷ 2", 5.75),
        ("1e−1 * a + .5 + 1.", 1.7),
        ("a + -b", -1),
        ("min(a, b, c) + max(a, b)", 3.5),
        ("abs(a - b) + sqrt(8 * a)", 5),
        ("log(exp(a)) + log10(50 * a) + log2(c) + ln(1)", 3),
        ("sin(pi * c) + cos(π * a) + tan(0) + tanh(0)", 2),
        ("a\n  + b", 5),
        ("a", 2),
        (" + ".join(["a"] * 2000), 4000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_arithmetic(text, expected):
    assert Problem(ABC, objective=text).objectives[0].known.value(AT) == pytest.approx(expected)


def combine(parts):
    (left, x), symbol, (right, y) = parts
    value = {"+": x + y, "-": x - y, "*": x * y}[symbol]
    return f"({left}) {symbol} ({right})", value


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.recursive(
        st.sampled_from([*AT.items(), ("-4", -4.0)]),
        lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map(combine),
        max_leaves=12,
    )
)
def test_random_formulas(formula):
    text, value = formula
    assert Problem(ABC, objective=f"0 * a + {text}").objectives[0].known.value(AT) == value


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Temp (°C)", "`Temp (°C)`"),
        ("a<=b", "`a<=b`"),
        ("it`s", "`it``s`"),
        ("yield", "yield"),
        ("µ", "µ"),
        ("débit", "de\u0301bit"),
        ("pi", "pi"),
        ("log", "log"),
    ],
)
def test_names(name, written):
    problem = Problem(
        {name: (0, 9)}, objective=f"2 * {written}", known_constraints=f"{written} ≤ 4"
    )
    assert problem.objectives[0].known.value({name: 4}) == 8
    assert problem.admits({name: 4})
    assert not problem.admits({name: 5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + bb <= 1", "'bb' is not a variable"),
        ("a + b", "a comparison with <=, >= or ==, got the end"),
        ("a < 1", "write <= in place of <"),
        ("a + b = 1", "write == in place of ="),
        ("a =< 1", "write <= in place of =<"),
        ("a != b != c", "!= cannot be chained"),
        ("count() <= 1", "a number, a name or"),
        ("count(a b) <= 1", "got 'b'"),
        ("0 <= a >= 1", "got '>='"),
        ("a <= 1 ± 0.1", "may only end an equality"),
        ("a == 1 +- b", "tolerance .* must be a number"),
        ("2 a <= 1", "got 'a' at character 3"),
        ("a <= 1,5", "got ','"),
        ("(a + b <= 1", r"expected an operator or \)"),
        ("`a <= 1", "backtick is not closed"),
        ("1 <= 2", "expected a variable"),
        ("a <= 1 / 0", "expected finite numbers"),
        ("a <= 1e999", "a finite number"),
        ("min(a) <= 1", "second argument of min"),
        ("sqrt(a, b) <= 1", "got ','"),
        ("", "got the end"),
        ("open(a) <= 1", "'open' is not a function"),
        ("a.real <= 1", "got '.'"),
        ("a[0] <= 1", r"got '\['"),
        ("a ** 101 <= 1", "a power from -100 to 100, got 101"),
        ("a <= 9 ** 9 ** 9 ** 9", "a power from"),
        ("(" * 51 + "a" + ")" * 51 + " <= 1", "at most 50 levels"),
        ("-" * 5000 + "a <= 1", "at most 50 levels"),
        ("a" + " + a" * 2500 + " <= 1", "at most 10000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_formulas(text, message):
    with pytest.raises(ValueError, match=rf"known_constraints\[1\] .*{message}") as error:
        Problem(ABC, known_constraints=["a <= 9", text])
    assert len(str(error.value)) < 400


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"ab12.+-*/^()`,'²±≤ ", "==", "<=", "min(", "1e308"]), max_size=9))
def test_any_text_is_read_or_refused_with_a_value_error(pieces):
    for argument in ("objective", "constraints", "known_constraints"):
        try:
            outcome = Problem(ABC, **{argument: "".join(pieces)}).admits(AT)
        except ValueError as error:
            outcome = str(error)
        assert outcome in (True, False) or outcome.startswith(argument)


def test_powers_of_powers_are_not_worked_out_digit_by_digit():
    tower = "(" * 20 + "a" + " ** 100)" * 20
    problem = Problem(ABC, known_constraints=f"{tower} <= 1")
    assert problem.admits(AT | {"a": 1.0})
    assert not problem.admits(AT | {"a": 1.0000000000000002})


@pytest.mark.parametrize(
    ("text", "name"),
    [("yield", "yield"), ("Yield (%)", "Yield (%)"), ("`a per-hour`", "a per-hour"), (None, "f")],
)
def test_the_name_of_a_measured_objective(text, name):
    problem = Problem(ABC, objective=text)
    assert (problem.known_objective, problem.objectives[0].known) == (False, None)
    assert problem.objectives[0].name == name


@pytest.mark.parametrize("text", ["3 * aa", "a +", "a b", "x[0]", "sqr(aa)", "", "a <= 1"])
def test_a_mistyped_objective_is_not_taken_for_a_name(text):
    with pytest.raises(ValueError, match=r"^objective"):
        Problem(ABC, objective=text)


@pytest.mark.parametrize("objective", ["x + n", lambda x: x["x"] + x["n"]])
def test_the_objective_on_the_cube_is_minimised_and_ignores_steps(objective):
    bounds = {"x": Real(0, 10, step=5), "n": Integer(0, 2)}
    problem = Problem(bounds, objective=objective, maximize=True)
    assert problem.objectives[0].known(np.array([[0.1, 0.5], [1, 1]])) == pytest.approx([-2, -12])
    assert problem.objectives[0].known.value({"x": 5.0, "n": 1}) == 6


@pytest.mark.parametrize(
    "objective", ["log(x0)", lambda x: math.log(x[0]), lambda x: -1 / float(x[0])]
)
def test_an_objective_counts_as_bad_where_it_is_undefined(objective):
    problem = Problem([(0, 1)], objective=objective)
    at_zero, *others = problem.objectives[0].known(np.array([[0.0], [0.5], [1.0]]))
    assert max(others) < at_zero < np.inf
    assert math.isnan(problem.objectives[0].known.value({"x0": 0.0}))


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda x: x, "objective must return one number, got 2"),
        (lambda x: None, "objective must return one number, got None"),
        (lambda x: "1", "objective must return one number, got '1'"),
        (lambda x: np.nan, "objective must give a finite number"),
    ],
)
def test_a_faulty_objective(objective, message):
    problem = Problem([(0, 1), (0, 1)], objective=objective)
    with pytest.raises((TypeError, ValueError), match=message):
        problem.objectives[0].known.value({"x0": 0.5, "x1": 0.5})
    with pytest.raises((TypeError, ValueError), match=message):
        problem.objectives[0].known(np.full((2, 2), 0.5))


def test_an_exception_in_a_callable_says_where_it_came_from():
    with pytest.raises(KeyError) as error:
        Problem(ABC, known_constraints=lambda x: x["d"]).admits(AT)
    assert "known_constraints[0] (<lambda>)" in error.value.__notes__[0]


@pytest.mark.parametrize("relation", ["<=", ">=", "=="])
def test_sums_of_tenths_are_judged_as_on_paper(relation):
    tenths = Real(0, 1, step=0.1)
    for total in (3, 6, 7):
        problem = Problem([tenths] * 3, known_constraints=f"x0 + x1 + x2 {relation} {total / 10}")
        holds = {"<=": total.__ge__, ">=": total.__le__, "==": total.__eq__}[relation]
        expected = {k for k in itertools.product(range(11), repeat=3) if holds(sum(k))}
        found = problem.space.decode(problem.region().enumerate(2000))
        assert {tuple(round(10 * v) for v in setting.values()) for setting in found} == expected


@pytest.mark.parametrize(
    ("text", "a", "b", "admitted"),
    [
        ("a + b <= 0.3", 0.1, 0.2, True),
        ("a + b <= 0.3", 0.1, math.nextafter(0.2, 1), False),
        ("a + b <= 1", 1.0, 1e-30, False),
        ("a * b >= 0.07", 0.1, 0.7, True),
        ("a^2 + b^2 <= 0.05", 0.1, 0.2, True),
        ("a / b <= 3", 2.1, 0.7, True),
        ("a + b >= 1", 1 / 3, 2 / 3, True),
        ("a / b <= 3", 0, 0, False),
        ("sqrt(a - 1) <= 5", 0.5, 0, False),
        ("1 <= a <= b <= 2", 1, 2, True),
        ("2 >= b >= a", 1.5, 1, False),
        ("a + b == 1", 0.123456789012, 0.876543210987, True),
        ("a + b == 1", 0.333, 0.666, False),
        ("a + b == 1", 0.5, 0.5000001, False),
        ("a + b == 1 +- 0.001", 0.333, 0.666, True),
        ("a + b == 1 +/- 0.001", 0.333, 0.668, True),
        ("a + b == 1 ± 0.001", 0.333, 0.6659999, False),
    ],
)
def test_admitting_settings(text, a, b, admitted):
    assert Problem(ABC, known_constraints=text).admits({"a": a, "b": b, "c": 0}) is admitted


def test_large_whole_numbers_are_equal_only_if_they_are():
    problem = Problem([Integer(0, 10**12)] * 2, known_constraints="x0 + x1 == 1e12")
    assert problem.admits({"x0": 10**12 - 1, "x1": 1})
    assert not problem.admits({"x0": 10**12 - 1, "x1": 0})


CHOICES = {"t": (0, 200), "s": Categorical(["water", "oil"]), "size": Categorical([-1, 2, 8])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t + 5 * (s == 'water')", 15),
        ('t + 5 * (s != "water")', 10),
        ("t + 5 * (s == “oil”)", 10),
        ("t * size", 80),
        ("(size == 8) - (size == -1)", 1),
    ],
)
def test_choices_in_formulas(text, expected):
    problem = pickle.loads(pickle.dumps(Problem(CHOICES, objective=text)))
    assert problem.objectives[0].known.value({"t": 10, "s": "water", "size": 8}) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("t <= s", r"like \(s == 'water'\)"), ("t <= (s == 'wine')", "a choice of 's'.* got 'wine'")],
)
def test_bad_uses_of_choices(text, message):
    with pytest.raises(ValueError, match=message):
        Problem(CHOICES, known_constraints=text)


WORDS = [
    *"ab12.+-*/^(),",
    "count(",
    "==",
    "!=",
    "<=",
    "+-",
    "s",
    "t",
    "n",
    "'u'",
    "`",
    "1e308",
    " ",
]
SOLVENTS = {
    "s": Categorical(["u", "v", "w"]),
    "t": Categorical(["w", "v", "z"]),
    "n": Categorical([1, 2, 4]),
}


@settings(max_examples=250, derandomize=True, deadline=None)
@given(st.text() | st.lists(st.sampled_from(WORDS) | st.text(max_size=2), max_size=14).map("".join))
def test_the_parser_gives_a_value_or_a_short_error_for_any_text(text):
    space = Space(ABC | SOLVENTS)
    V = space.values([AT | {"s": "u", "t": "v", "n": 2}])
    for read in (parse_formula, lambda *args: parse_comparisons(*args)[0].excess):
        try:
            outcome = read(text, space.operands)(V).shape
        except ValueError as error:
            outcome = str(error)
        assert outcome == (1,) or (outcome.endswith((".", "?")) and len(outcome) < 500)


@pytest.mark.parametrize(
    "piece", ["(", "count(", "-", "a**", "“", "`", "``a", "a != (", "(s == ", "9", "é", "min(a,"]
)
def test_long_runs_of_one_piece_are_refused_in_few_words(piece):
    with pytest.raises(ValueError, match=r"^known_constraints\[0\]") as error:
        Problem(ABC | SOLVENTS, known_constraints=piece * (9999 // len(piece)))
    assert len(str(error.value)) < 600


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("s != t", lambda s, t, n, k: s != t),
        ("s == t", lambda s, t, n, k: s == t),
        ("s ≠ 'u'", lambda s, t, n, k: s != "u"),
        ("s == v", lambda s, t, n, k: s == "v"),
        ("k <= 1 + (s == t)", lambda s, t, n, k: k <= 1 + (s == t)),
        ("(s != t) + (n == 2) >= 2", lambda s, t, n, k: s != t and n == 2),
        ("n != k", lambda s, t, n, k: n != k),
        ("n != 4", lambda s, t, n, k: n != 4),
        ("n == 2 * k", lambda s, t, n, k: n == 2 * k),
        ("n == 2 +- 1", lambda s, t, n, k: n < 4),
        ("(k == 0) + (k + 1 == n) == 1", lambda s, t, n, k: (k == 0) != (k + 1 == n)),
        ("0.1 * k + 0.2 != 0.3", lambda s, t, n, k: k != 1),
        ("count(k, n - 1, s != 'u') == 2", lambda s, t, n, k: (k > 0) + (n > 1) + (s != "u") == 2),
    ],
)
def test_tests_of_choices_and_of_numbers(text, rule):
    problem = Problem(SOLVENTS | {"k": Integer(0, 3)}, known_constraints=text)
    grid = list(itertools.product("uvw", "wvz", [1, 2, 4], range(4)))
    expected = {row for row in grid if rule(*row)}
    assert {r for r in grid if problem.admits(dict(zip("stnk", r, strict=True)))} == expected
    listed = problem.space.decode(problem.region().enumerate(200))
    assert {tuple(setting.values()) for setting in listed} == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s != 'x'", "a choice of 's'"),
        ("n != 3", "a choice of 'n'"),
        ("s != n", "'s' and 'n' have no choice in common"),
        ("s != t != s", "one constraint for each pair"),
        ("count(s, t) <= 1", "'s' has choices that are not numbers"),
    ],
)
def test_bad_tests_of_choices(text, message):
    with pytest.raises(ValueError, match=message):
        Problem(SOLVENTS, known_constraints=text)


FORMS = [
    *(f"({{}} {symbol} {{}})" for symbol in ("+", "-", "*", "/", "!=")),
    *(f"{name}({{}})" for name in ("-", "abs", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh")),
    *("min({}, {})", "max({}, {})", "count({}, {})", "({})**2", "({})**3", "({})**-1", "({})**a"),
]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.recursive(
        st.sampled_from(["a", "b", "a", "b", "3", "0.1"]),
        lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
        max_leaves=6,
    ).filter(lambda text: {"a", "b"} & set(re.findall(r"\w+", text)))
)
def test_the_range_of_a_formula_holds_all_its_values(text):
    formula = parse_formula(text, {"a": Column(0), "b": Column(1)})
    rng = np.random.default_rng(0)
    low = rng.integers(-5, 5, size=(200, 2)).astype(float)
    high = low + rng.choice([0, 0, 1, 4], size=low.shape)
    values = formula(np.minimum(low + rng.integers(5, size=(30, 200, 2)), high))
    with np.errstate(all="ignore"):
        found = formula.enclosure(
            {j: Interval.between(low[:, j], high[:, j], whole=True) for j in (0, 1)}
        )
    assert ((found.low <= values) & (values <= found.high))[np.isfinite(values)].all()
    assert np.broadcast_to(found.may_be_zero(), values.shape)[values == 0].all()
