"""Ordered choices, descriptors, and the limits on a problem's size."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skal import AugLagOptimizer, Categorical
from skal._problem import Problem
from skal._problem.variables import from_plain, to_plain

TABLE = pd.DataFrame({"mass": [46, 18, 92], "polar": [0.65, 1, 0.1]}, index=["b", "a", "c"])


def embedding(variable):
    return Problem([variable]).region().embeddings[0]


@pytest.mark.parametrize(
    ("variable", "order"),
    [
        (Categorical(["coarse", "medium", "fine"], ordered=True), [0, 0.5, 1]),
        (Categorical([120, 90, 100]), [1, 0, np.log(100 / 90) / np.log(120 / 90)]),
        (Categorical([10, 20, 30]), [0, 0.5, 1]),
        (Categorical([-10, 0, 30]), [0, 0.25, 1]),
        (Categorical([0.01, 0.1, 1]), [0, 0.5, 1]),
        (Categorical([0, 1, 3, 7]), [0, 1 / 3, 2 / 3, 1]),
        (Categorical([5, 2]), [1, 0]),
        (Categorical([5]), [0]),
    ],
)
def test_the_positions_of_ordered_choices(variable, order):
    assert embedding(variable).order == pytest.approx(order)


@pytest.mark.parametrize(
    "variable",
    [Categorical(["a", "b"]), Categorical([1, 2, 3], ordered=False), Categorical([1, None])],
)
def test_choices_with_no_order(variable):
    assert (variable.ordered, embedding(variable).order) == (False, None)


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        {"a": [18, 1], "b": np.array([46, 0.65])},
        {"a": {"mass": 18, "polar": True}, "b": {"polar": 0.65, "mass": 46}},
        {name: TABLE.loc[name] for name in "ab"},
    ],
)
def test_descriptors_follow_the_choices(table):
    variable = Categorical(["a", "b"], descriptors=table)
    assert embedding(variable).descriptors.tolist() == [[18, 1], [46, 0.65]]


def test_one_descriptor_needs_no_list():
    for table in TABLE["mass"], {"a": 18, "b": 46}:
        assert Categorical(["a", "b"], descriptors=table).descriptors == {"a": (18,), "b": (46,)}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop("b"), r"lacks \['b'\]"),
        (TABLE.rename({"b": "B"}), "Did you mean 'B'"),
        (TABLE.reset_index(), "set_index"),
        (TABLE.rename({"c": "a"}), "more than one row for 'a'"),
        (TABLE.replace(0.65, np.nan), r"descriptors\['b'\]\['polar'\] must be finite"),
        (TABLE.assign(smiles=["CCO", "O", ""]), r"\['a'\]\['smiles'\] must be a number, got 'O'"),
        (TABLE[[]], "at least one number"),
        ({"a": [1, 2], "b": [1]}, "same columns for every choice"),
        (TABLE.to_numpy(), "a frame indexed by choice"),
        ("solvents.csv", "a frame indexed by choice"),
    ],
)
def test_bad_descriptors(table, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Categorical(["a", "b"], descriptors=table)


def test_a_categorical_is_a_value():
    kinds = [{}, {"ordered": True}, {"descriptors": TABLE}, {"descriptors": 2 * TABLE}]
    variables = [Categorical(["a", "b"], **options) for options in kinds]
    assert len(set(variables)) == 4
    for variable in variables:
        copies = [
            copy.deepcopy(variable),
            pickle.loads(pickle.dumps(variable)),
            clone(AugLagOptimizer([variable])).bounds[0],
            from_plain(json.loads(json.dumps(to_plain(variable)))),
            eval(repr(variable)),
        ]
        assert {variable, *copies} == {variable}


def test_defaults_are_stored_as_they_always_were():
    assert to_plain(Categorical([1, 2], ordered=True)) == {"kind": "categorical", "choices": [1, 2]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Categorical(range(10**12)), "at most 5,000 values"),
        (lambda: Problem([Categorical(range(3000))] * 2), "5,000 choices in all, got 6,000"),
        (lambda: Problem([(0, 1)] * 10**6), "at most 5,000 variables"),
    ],
)
def test_a_huge_problem_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
