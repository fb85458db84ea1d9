"""Variables, and the way between points and the unit cube."""

import dataclasses
import json
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds
from sklearn.base import clone

from skal import Categorical, Integer, Real
from skal._problem import Problem, Space

LAB = {
    "temperature": Real(20, 120, step=0.5),
    "catalyst": Real(0.01, 3, log=True),
    "ligand": (0, 3),
    "washes": Integer(1, 5),
    "solvent": Categorical(["water", "ethanol"]),
}
RUN = {"temperature": 60.5, "catalyst": 0.3, "ligand": 1.1, "washes": 2, "solvent": "ethanol"}


@pytest.mark.parametrize(
    ("variable", "text"),
    [
        (Real(0, 1), "Real(0.0, 1.0)"),
        (Real(1, 8, log=True, step=1), "Real(1.0, 8.0, log=True, step=1.0)"),
        (Integer(np.int64(1), 5.0), "Integer(1, 5)"),
        (Integer(2, 64, log=True, step=2), "Integer(2, 64, log=True, step=2)"),
        (Categorical(np.array(["a", "b"])), "Categorical(['a', 'b'])"),
    ],
)
def test_variables_are_immutable_values(variable, text):
    assert repr(variable) == text
    for twin in (pickle.loads(pickle.dumps(variable)), clone(variable, safe=False)):
        assert twin == variable
        assert hash(twin) == hash(variable)
    with pytest.raises(dataclasses.FrozenInstanceError):
        variable.low = 0


def test_variables_of_different_kinds_or_settings_differ():
    assert len({Real(0, 2), Real(0, 2, step=1), Integer(0, 2), Categorical([0, 1, 2])}) == 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(1, 0), "low must be less than high, got low=1.0 and high=0.0"),
        (lambda: Real(1, 1), "low must be less than high"),
        (lambda: Real(0, np.inf), "high must be finite, got inf"),
        (lambda: Real(np.nan, 1), "low must be finite, got nan"),
        (lambda: Real(-1e308, 1e308), "high - low must be finite"),
        (lambda: Real(0, 10**400), "high must be finite"),
        (lambda: Real("0", 1), "low must be a number, got '0'"),
        (lambda: Real(0, 1, log=True), "needs low > 0"),
        (lambda: Real(1e300, 1.000000000000001e300, log=True), "bounds further apart"),
        (lambda: Real(1, 2, log="false"), "log must be True or False"),
        (lambda: Real(0, 1, step=0), "step must be above 0"),
        (lambda: Real(0, 1, step=2), "at most high - low"),
        (lambda: Real(0, 1, step=1e-20), "at most 1e\\+12 values"),
        (lambda: Integer(0.5, 3), "low must be a whole number, got 0.5"),
        (lambda: Categorical("water"), "must be a list"),
        (lambda: Categorical({"a", "b"}), "must be a list"),
        (lambda: Categorical([]), "at least one"),
        (lambda: Categorical([1, 1.0]), "distinct"),
        (lambda: Categorical([len]), "each choice must be"),
        (lambda: Categorical([np.nan]), "each choice must be finite"),
        (lambda: Space([(0, 1), (3, 2)]), r"bounds\[1\]: low must be less than high"),
        (lambda: Space({"a": (0, None)}), r"bounds\['a'\]: high must be a number, got None"),
        (lambda: Space({"a": ["x", "y"]}), r"bounds\['a'\]: expected .* Categorical"),
        (lambda: Space((0, 1)), r"bounds\[0\]: expected \(low, high\)"),
        (lambda: Space(Bounds([0, 0], [1, np.inf])), r"bounds\[1\]: high must be finite"),
        (lambda: Space([]), "at least one variable"),
        (lambda: Space(None), "bounds must be a list"),
        (lambda: Space(zip([0], [1], strict=True)), "bounds must be a list"),
        (lambda: Space({1: (0, 1)}), "by texts"),
    ],
)
def test_bad_variables_and_bounds(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    "bounds",
    [[(0, 1), (0, 2)], np.array([[0, 1], [0, 2]]), Bounds(0, [1, 2]), ([0, 1], Real(0, 2))],
)
def test_forms_of_unnamed_bounds(bounds):
    assert Space(bounds).variables == {"x0": Real(0, 1), "x1": Real(0, 2)}


def test_values_keep_their_type_through_the_cube():
    space = Space(LAB)
    (back,) = space.decode(space.encode([space.setting(RUN)]))
    assert back == RUN
    assert [type(value) for value in back.values()] == [float, float, float, int, str]


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(0, 1), Integer(0, 3)], np.array([1.0, 3.0])),
        ([Integer(0, 1), Integer(0, 3)], np.array([1, 3])),
        ([Integer(0, 1), Categorical(["a"])], np.array([1, "a"], dtype=object)),
    ],
)
def test_arrays_have_the_narrowest_fitting_type(bounds, expected):
    space = Space(bounds)
    point = space.point(space.decode(np.ones((1, 2)))[0])
    np.testing.assert_array_equal(point, expected, strict=True)
    assert list(space.setting(point).values()) == list(expected)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(-999, 999), st.integers(1, 99), st.integers(1, 40), st.integers(-12, 9))
def test_steps_are_the_decimals_that_a_person_would_write(low, step, count, power):
    expected = [float(Decimal(low + k * step).scaleb(power)) for k in range(count + 1)]
    problem = Problem([Real(expected[0], expected[-1], step=float(Decimal(step).scaleb(power)))])
    grid = problem.region().enumerate(100)
    assert [setting["x0"] for setting in problem.space.decode(grid)] == expected


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        (Real(0, 1, step=0.3), [0, 0.3, 0.6, 0.9]),
        (Real(0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (Real(0.1, 0.3, step=0.2), [0.1, 0.3]),
        (Real(0, 0.9, step=0.1 * 3), [0, 0.3, 0.6, 0.9]),
        (Real(0, np.pi, step=np.pi / 2), [0, np.pi / 2, np.pi]),
        (Integer(1, 8, step=3, log=True), [1, 4, 7]),
    ],
)
def test_awkward_steps(variable, expected):
    problem = Problem([variable])
    assert [s["x0"] for s in problem.space.decode(problem.region().enumerate(9))] == expected


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.floats(1e-12, 1e12), st.floats(1e-9, 1e9), st.booleans(), st.floats(-0.5, 1.5))
def test_decoding_stays_in_bounds_and_reaches_them(low, width, log, u):
    high = low * (1 + width)
    ends = Space([Real(low, high, log=log)]).decode(np.array([[0.0], [1.0], [u]]))
    assert [ends[0]["x0"], ends[1]["x0"]] == [low, high]
    assert low <= ends[2]["x0"] <= high


@pytest.mark.parametrize("variable", [Real(-1.3, 77.7), Real(1e-3, 100, log=True)])
def test_typed_values_come_back_unchanged(variable):
    space = Space([variable])
    typed = [{"x0": k / 100} for k in range(0 if variable.low < 0 else 1, 7000, 7)]
    assert space.decode(space.encode(typed)) == typed


def test_a_log_scale_puts_the_geometric_mean_in_the_middle():
    assert Space([Real(1e-4, 1, log=True)]).encode([{"x0": 0.01}]) == pytest.approx(0.5)


def test_runs_off_the_grid_or_out_of_bounds_are_kept():
    problem = Problem(LAB)
    assert problem.admits(problem.space.setting(RUN | {"temperature": 30.3}))
    for change in ({"temperature": 150}, {"catalyst": 0}, {"washes": 0}):
        setting = problem.space.setting(RUN | change)
        assert not problem.admits(setting)
        assert 0.5 < np.abs(problem.space.encode([setting]) - 0.5).max() <= 1.5


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ([1, 2, 3, 4, 5], "x must be a dict"),
        ({"temperature": 60}, "lacks .*'catalyst'"),
        (RUN | {"Ligand": 1}, "Did you mean 'ligand'"),
        (RUN | {"ligand": np.nan}, r"x\['ligand'\] must be finite"),
        (RUN | {"ligand": "1"}, r"x\['ligand'\] must be a number"),
        (RUN | {"washes": 2.5}, "whole number, got 2.5"),
        (RUN | {"solvent": "Water"}, "one of .* Did you mean 'water'"),
    ],
)
def test_bad_points(point, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Space(LAB).setting(point)


def test_a_point_of_the_wrong_length():
    with pytest.raises(ValueError, match=r"2 values, .* got shape \(3,\)"):
        Space([(0, 1), (0, 1)]).setting([0, 0, 0])


@pytest.mark.parametrize("bounds", [LAB, [(0, 1), Categorical([None, True, 2.5])]])
def test_a_description_rebuilds_the_problem(bounds):
    first = next(iter(Space(bounds).names))
    problem = Problem(
        bounds,
        objective=f"2 * {first}",
        maximize=True,
        constraints=["purity >= 0.95"],
        known_constraints=[f"{first} <= 100"],
    )
    arguments, lost = Problem.arguments(json.loads(json.dumps(problem.describe(), sort_keys=True)))
    again = Problem(**arguments)
    assert lost == []
    assert list(again.space.variables.items()) == list(problem.space.variables.items())
    assert again.describe() == problem.describe()


def test_a_description_names_the_callables_it_lacks():
    problem = Problem([(0, 1)], objective=sum, known_constraints=["x0 <= 1", min])
    arguments, lost = Problem.arguments(problem.describe())
    assert lost == ["objective", "known_constraints"]
    assert arguments.keys().isdisjoint(lost)


def test_stating_a_problem_imports_nothing_slow():
    program = (
        "import sys; from skal._problem import Problem;"
        "Problem([(0, 1)] * 3, known_constraints='x0 + x1 + x2 == 1').region();"
        "print({'sklearn', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
