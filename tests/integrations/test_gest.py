import copy
import math

import numpy as np
import pytest

VOCS = pytest.importorskip("gest_api.vocs").VOCS

from gest_api.vocs import ContinuousVariable, DiscreteVariable  # noqa: E402

from skal.integrations.gest import Generator  # noqa: E402


def generator(variables=None, objectives=None, **others):
    objectives = {"f": "MINIMIZE"} if objectives is None else objectives
    vocs = VOCS(variables=variables or {"x": [0, 1]}, objectives=objectives, **others)
    return Generator(vocs, random_state=0)


def test_the_optimum_under_each_kind_of_constraint():
    # Of the rectangles with a + b < 3 and a - b in [1, 2], 2 by 1 is the largest.
    made = generator(
        {"a": [0, 3], "b": [0, 3]},
        {"a*b": "MAXIMIZE"},
        constraints={"a+b": ["LESS_THAN", 3], "gap": ["BOUNDS", 1, 2], "h": ["GREATER_THAN", 0.5]},
    )
    for _ in range(9):
        points = made.suggest(2)
        for point in points:
            a, b = point["a"], point["b"]
            point |= {"a*b": a * b, "a+b": a + b, "gap": a - b, "h": b}
        made.ingest(points[::-1])
    assert 1.99 < made.optimizer.result_.fun <= 2


def test_a_value_on_a_one_sided_limit_is_not_valid():
    made = generator(constraints={"c": ["LESS_THAN", 0]})
    made.ingest([{"x": 0.1, "f": 1, "c": 0}, {"x": 0.2, "f": 2, "c": -1e-12}])
    assert [trial.valid for trial in made.optimizer.history_] == [False, True]


def test_points_have_ids_constants_and_allowed_values():
    whole = ContinuousVariable(domain=[0.5, 4], dtype=int)
    made = generator(
        {"n": whole, "size": {8, 1, 2.5}, "gas": {"Ne", "Ar"}, "only": {3}}, constants={"k": "on"}
    )
    points = made.suggest(4) + copy.deepcopy(made).suggest()
    assert [point["_id"] for point in points] == [1, 2, 3, 4, 5]
    for point in points:
        assert (point["k"], point["only"], type(point["n"])) == ("on", 3, int)
        assert point["n"] in {1, 2, 3, 4}
        assert point["size"] in {1, 2.5, 8}
    assert {point["gas"] for point in points} == {"Ar", "Ne"}


def test_failures_earlier_data_and_moved_points_as_a_frame_gives_them():
    made = generator()
    first, second, third = made.suggest(3)
    made.ingest(
        [
            first | {"xopt_error": True},
            second | {"f": math.nan},
            third | {"_id": 3.0, "x": 0.5, "f": 1.0},
            {"_id": math.nan, "x": 0.25, "f": 2.0},
        ]
    )
    history = made.optimizer.history_
    assert [trial.status for trial in history] == ["failed", "failed", "complete", "complete"]
    assert (history[2].id, history[2].x, history.pending) == (3, {"x": 0.5}, ())


def test_an_unknown_id_records_nothing():
    made = generator()
    [point] = made.suggest(1)
    with pytest.raises(ValueError, match="99"):
        made.ingest([point | {"f": 1}, {"_id": 99, "x": 0.5, "f": 1}])
    assert not made.optimizer.history_


@pytest.mark.filterwarnings("ignore:Only 2 of")
def test_a_finite_space_gives_the_number_asked_for_or_none():
    made = generator({"x": {1, 2}})
    with pytest.raises(ValueError, match="Only 2 of the 3"):
        made.suggest(3)
    assert {point["x"] for point in made.suggest(2)} == {1, 2}
    with pytest.raises(ValueError, match=r"tried|pending"):
        made.suggest(1)


def test_several_objectives_keep_their_senses():
    made = generator(objectives={"cost": "MINIMIZE", "gain": "MAXIMIZE"})
    for _ in range(8):
        [point] = made.suggest(1)
        made.ingest([point | {"cost": point["x"], "gain": -((point["x"] - 0.5) ** 2)}])
    front = sorted(trial.x["x"] for trial in made.optimizer.result_.front)
    assert len(front) >= 4
    assert front[-2] <= 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objectives": {}}, "needs an objective"),
        ({"objectives": {"f": "EXPLORE"}}, "MINIMIZE or MAXIMIZE"),
        ({"objectives": dict.fromkeys("abcde", "MINIMIZE")}, "objective"),
        ({"variables": {"x": "CONTEXTUAL"}}, "contextual"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "array"),
    ],
)
def test_what_skal_cannot_do_is_refused_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        generator(**arguments)


def test_earlier_data_at_another_value_of_a_held_variable_are_refused():
    generator = Generator(VOCS(variables={"a": [0, 1], "k": {2}}, objectives={"f": "MINIMIZE"}))
    with pytest.raises(ValueError, match="'k' can only be 2; got 7"):
        generator.ingest([{"a": 0.1, "k": 2.0, "f": 1}, {"a": 0.5, "k": 7, "f": -5}])
    assert not generator.optimizer.history_


def test_earlier_data_at_another_value_of_a_constant_are_refused():
    made = generator(constants={"z": 3})
    with pytest.raises(ValueError, match="'z' can only be 3; got 99"):
        made.ingest([{"x": 0.1, "z": 3.0, "f": 1}, {"x": 0.5, "z": 99, "f": -5}])
    assert not made.optimizer.history_


@pytest.mark.parametrize(
    ("dtype", "handed_back"),
    [("float32", np.float32), ("float32", lambda x: float(np.float32(x))), (None, np.float32)],
)
def test_rounding_to_a_narrow_float_crosses_no_bound_and_loses_no_choice(dtype, handed_back):
    variables = {
        "x": ContinuousVariable(domain=[0, 1 / 3], dtype=dtype),
        "size": DiscreteVariable(values={0.1, 0.2}, dtype=dtype),
        "only": DiscreteVariable(values={0.3}, dtype=dtype),
    }
    made = generator(variables)
    [point] = made.suggest(1)
    rows = [point, {"x": 1 / 3, "size": 0.1, "only": 0.3}, {"x": 0.334, "size": 0.1, "only": 0.3}]
    made.ingest([row | {n: handed_back(row[n]) for n in variables} | {"f": 1} for row in rows])
    history = made.optimizer.history_
    assert [trial.valid for trial in history] == [True, True, False]
    assert history[0].x == history[0].asked


def test_earlier_data_near_a_suggested_point_are_a_run_of_their_own():
    made = generator()
    [point] = made.suggest(1)
    made.ingest([{"x": point["x"] * 0.999, "f": 1}])
    made.ingest([point | {"f": 2}])
    assert {trial.id: trial.fun for trial in made.optimizer.history_} == {1: 2, 2: 1}


def test_an_infinite_value_on_the_open_side_of_a_limit_meets_it():
    made = generator(constraints={"c": ["LESS_THAN", 0], "d": ["GREATER_THAN", 2]})
    values = [(-math.inf, math.inf), (math.inf, 3), (-1, -math.inf)]
    made.ingest([{"x": i / 4, "f": 1, "c": c, "d": d} for i, (c, d) in enumerate(values)])
    assert [trial.valid for trial in made.optimizer.history_] == [True, False, False]
