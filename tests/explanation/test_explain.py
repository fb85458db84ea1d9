import json
import pickle
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.linear_model import BayesianRidge

from skal import AugLagOptimizer, Categorical
from skal._explanation.numbers import chance, estimate, number

pytestmark = pytest.mark.filterwarnings("ignore:.*slip")


def told(bounds, X, Y, **params):
    opt = AugLagOptimizer(bounds, random_state=0, **params)
    opt.tell_many(X, Y)
    return opt


def spread(n, d):
    return qmc.Halton(d, seed=0).random(n)


def test_importance_gives_the_total_sobol_indices_of_ishigami():
    X = np.pi * (2 * spread(150, 3) - 1)
    y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
    said = told([(-np.pi, np.pi)] * 3, X, y).explain()
    expected = {"x0": 0.5576, "x1": 0.4424, "x2": 0.2437}
    assert said.importance["f"] == pytest.approx(expected, abs=0.04)
    assert list(said.importance["f"]) == list(expected)
    assert [each["direction"] for each in said.effects["f"].values()][1:] == ["wavy", "mixed"]
    assert said.skill["f"] > 0.9


def test_importance_of_a_known_objective_gives_the_indices_of_the_g_function():
    a = np.array([0, 1, 4.5, 99])
    formula = " * ".join(f"(abs(4 * x{i} - 2) + {a[i]}) / {1 + a[i]}" for i in range(4))
    X = spread(6, 4)
    said = told([(0, 1)] * 4, X, X[:, :1], objective=formula, constraints=["c <= 2"]).explain()
    parts = 1 / (3 * (1 + a) ** 2)
    total = parts / (1 + parts) * np.prod(1 + parts) / (np.prod(1 + parts) - 1)
    name = next(iter(said.importance))
    assert list(said.importance[name].values()) == pytest.approx(total, abs=0.02)
    assert name not in said.skill


def test_directions_are_in_the_users_sign_and_units():
    X = spread(40, 4)
    y = 3 * X[:, 0] - 2 * X[:, 1] - 8 * (X[:, 2] - 0.5) ** 2
    said = told([(0, 100)] * 4, 100 * X, y, maximize=True).explain()
    directions = {name: effect["direction"] for name, effect in said.effects["f"].items()}
    assert directions == {"x0": "rises", "x1": "falls", "x2": "peak", "x3": "none"}
    curve = said.effects["f"]["x0"]
    assert curve["means"] == pytest.approx(0.03 * np.array(curve["values"]) - 1 - 8 / 12, abs=0.05)
    assert "highest near 50" in str(said)


@cache
def screen():
    """Choices that add up. The best valid setting gives 40 + 5, and ligand d would give 60 + 5."""
    ligands, bases = {"a": 0, "b": 40, "c": 20, "d": 60}, {"K": 0, "Cs": 5, "Na": 2}
    costs = {"a": 1, "b": 2, "c": 3, "d": 7}
    choices = {"ligand": list(ligands), "base": list(bases), "vial": ["glass", "steel"]}
    rows = [dict(zip(choices, row, strict=True)) for row in product(*choices.values())]
    Y = [[ligands[row["ligand"]] + bases[row["base"]], costs[row["ligand"]]] for row in rows]
    bounds = {name: Categorical(each) for name, each in choices.items()}
    problem = {"objective": "yield", "maximize": True, "constraints": ["cost <= 5"]}
    return told(bounds, rows, Y, candidates=rows, **problem).explain()


def test_choices_are_ranked():
    share = np.var([0, 40, 20, 60]) / (np.var([0, 40, 20, 60]) + np.var([0, 5, 2]))
    assert screen().importance["yield"]["ligand"] == pytest.approx(share, abs=0.03)
    effect = screen().effects["yield"]["ligand"]
    means = dict(zip(effect["values"], effect["means"], strict=True))
    assert means == pytest.approx({"a": 2.33, "b": 42.33, "c": 22.33, "d": 62.33}, abs=1.5)
    assert screen().effects["yield"]["vial"]["direction"] == "none"


def test_among_choices_a_limit_is_priced_by_the_jump_that_it_forbids():
    limit = screen().limits["cost"]
    assert (limit["binds"], limit["eased_to"], limit["gain"]) == (True, 7, {"yield": 20})


def test_a_used_up_screen_is_a_reason_to_stop():
    assert (screen().advice, screen().expected_gain) == ("stop", {"yield": 0})


def test_a_mixture_is_explained_on_real_mixtures():
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 20)
    said = told([(0, 1)] * 3, X, 10 * X[:, 0], known_constraints="x0 + x1 + x2 == 1").explain()
    # More of x1 takes half as much from x0, and both vary alike.
    assert said.importance["f"] == pytest.approx({"x0": 1, "x1": 0.25, "x2": 0.25}, abs=0.08)
    assert said.effects["f"]["x1"]["direction"] == "falls"
    assert "as others make up the rest" in str(said)


def test_a_mixture_of_a_few_ingredients_is_explained():
    rules = ["x0 + x1 + x2 + x3 + x4 == 1", "count(x0, x1, x2, x3, x4) <= 3"]
    opt = AugLagOptimizer([(0, 1)] * 5, known_constraints=rules, random_state=0)
    X = np.array(opt.ask(20))
    opt.tell_many(X, X[:, 3])
    said = opt.explain()
    assert said.importance["f"]["x3"] > 0.9
    curve = said.effects["f"]["x3"]
    assert curve["means"] == pytest.approx(curve["values"], abs=0.02)


def test_an_inequality_lends_no_importance_to_an_idle_variable():
    X = spread(30, 2) * [1, 0.5]
    said = told([(0, 1)] * 2, X, X[:, 0] ** 2, known_constraints="x0 + x1 <= 1").explain()
    assert said.importance["f"]["x1"] < 0.01


@pytest.mark.parametrize("noisy", [False, True])
def test_nothing_is_ranked_where_the_model_is_no_better_than_the_mean(noisy):
    X = spread(25, 3)
    Y = np.column_stack([np.random.default_rng(0).normal(size=25), X[:, 1] - 2])
    said = told([(0, 1)] * 3, X, Y, noisy=noisy).explain()
    assert said.skill["f"] < 0.3
    assert (said.importance["f"], said.effects["f"], said.expected_gain) == ({}, {}, {})
    assert said.importance["c0"]["x1"] > 0.95
    assert (said.advice, said.limits["c0"]["binds"]) == ("go on", None)
    assert "than a plain mean" in str(said)


def test_skill_is_the_leave_one_out_r_squared_of_a_users_model():
    X = spread(12, 2)
    y = X[:, 0] + 0.3 * np.sin(9 * X[:, 1])
    said = told([(0, 1)] * 2, X, y, model=BayesianRidge()).explain()
    held_out = [
        BayesianRidge().fit(np.delete(X, i, 0), np.delete(y, i)).predict(X[[i]])[0]
        for i in range(12)
    ]
    assert said.skill["f"] == pytest.approx(1 - np.mean((held_out - y) ** 2) / y.var(), abs=0.01)


def test_formulas_and_the_outputs_behind_them_are_explained_with_bounds():
    X = spread(24, 2)
    made, waste = 10 + 50 * X[:, 0], 4 * X[:, 1]
    Y = [[m, w if w > 1 else "<1"] for m, w in zip(made, waste, strict=True)]
    problem = {"outputs": ["made", "waste"], "constraints": ["waste / made <= 0.05"]}
    said = told([(0, 1)] * 2, X, Y, objective="abs(made - 35)", **problem).explain()
    assert list(said.skill) == ["abs(made - 35)", "waste / made", "made", "waste"]
    assert said.skill["waste"] > 0.95
    assert said.importance["made"]["x0"] > 0.97
    assert said.effects["abs(made - 35)"]["x0"]["direction"] == "trough"


@cache
def solved(constraint, maximize=False):
    """The least of 5·(x² + y²) where 100·(x + y) is b is b² / 4000, whose slope is b / 2000."""
    problem = {"maximize": maximize, "constraints": [constraint, "spare <= 9"]}
    opt = AugLagOptimizer([(0, 1)] * 2, max_evals=30, random_state=0, **problem)
    return opt.fit(lambda x: [(-5 if maximize else 5) * x @ x, 100 * x.sum(), x[0]])


@pytest.mark.parametrize(("constraint", "maximize"), [("b >= 80", False), ("80 <= b <= 150", True)])
def test_a_price_is_the_slope_of_the_optimum_in_the_users_units(constraint, maximize):
    limits = solved(constraint, maximize).explain().limits
    assert limits["b"]["gain_per_unit"]["f"] == pytest.approx(80 / 2000, rel=0.02)
    true_gain = (80**2 - limits["b"]["eased_to"] ** 2) / 4000
    assert limits["b"]["gain"]["f"] == pytest.approx(true_gain, rel=0.05)
    assert (limits["b"]["binds"], limits["spare"]["binds"]) == (True, False)


def test_the_advice_goes_from_going_on_to_stopping():
    done = solved("b >= 80")
    assert done.explain().advice == "stop"
    assert done.explain().expected_gain["f"] < 0.01
    assert "may still lie where no run has been" in done.explain().reason

    X = 0.5 + spread(30, 2) / 2  # Far from the optimum, which is 1.6.
    Y = np.column_stack([5 * (X**2).sum(axis=1), 100 * X.sum(axis=1)])
    early = told([(0, 1)] * 2, X, Y, constraints=["b >= 80"]).explain()
    assert early.advice == "go on"
    assert early.expected_gain["f"] == pytest.approx(Y[:, 0].min() - 1.6, rel=0.15)


def test_a_front_is_given_with_its_settings_and_prices():
    X = np.vstack([spread(12, 2), np.column_stack([np.linspace(0, 1, 5), np.full(5, 0.5)])])
    Y = np.column_stack([X[:, 0], X[:, 0] - 3 * X[:, 1], X[:, 1]])
    problem = {"objective": ["cost", "made"], "maximize": [False, True], "constraints": "c >= 0.5"}
    opt = told([(0, 1)] * 2, X, Y, **problem)
    said = opt.explain()
    costs = [run["objectives"]["cost"] for run in said.front]
    assert costs == sorted(trial.fun[0] for trial in opt.history_.front)
    assert said.answer["setting"] == {"x0": 0.5, "x1": 0.5}
    assert said.limits["c"]["gain_per_unit"] == pytest.approx({"cost": 3, "made": 3}, rel=0.02)
    assert f"* {opt.result_.id}" in str(said)


@pytest.mark.parametrize(
    "results", [[], [None] * 3, [[1, 1]], [[0, 0]] * 6, [{"f": 1}] * 6, [[1, "<3"], [2, "<3"]]]
)
def test_with_little_to_go_on_the_advice_is_to_go_on(results):
    opt = AugLagOptimizer([(0, 1)], constraints=["c <= 0"])
    for x, y in zip(np.linspace(0, 1, 6), results, strict=False):
        opt.tell([x], y)
    said = opt.explain()
    assert "Advice: go on." in str(said)
    assert not any(said.importance.values())
    json.dumps(said.to_dict(), allow_nan=False)


def test_explaining_changes_nothing_and_can_be_stored():
    X = spread(8, 2)
    watched, alone = (told([(0, 1)] * 2, X, X - 0.5) for _ in range(2))
    said = watched.explain()
    np.testing.assert_array_equal(watched.ask(), alone.ask())
    assert pickle.loads(pickle.dumps(said)).to_dict() == said.to_dict()


def test_numbers_are_written_as_people_write_them():
    values = [1320.0, 0.012345, -0.0, 123456.7, 0.9996, 1e20, 2e-9]
    texts = ["1320", "0.0123", "0", "123457", "1", "1e+20", "2e-09"]
    assert [number(value, 3) for value in values] == texts
    assert [estimate(2463.2, 137.4), estimate(-1e-4, 0.5)] == ["2463 ± 137", "0.00 ± 0.50"]
    assert [chance(p) for p in (0.949, 0.9999)] == ["94%", "over 99%"]


def test_an_added_variable_is_not_called_idle_nor_the_search_done_until_it_has_varied():
    X = np.append(0.5, spread(30, 1))
    opt = told({"t": (0, 1)}, [{"t": t} for t in X], (X - 0.5) ** 2)
    assert opt.explain().advice == "stop"
    opt.set_params(bounds={"t": (0, 1), "rpm": (100, 900)}, earlier={"rpm": 300})
    said = opt.explain()
    assert (said.advice, said.effects["f"]["rpm"]["direction"]) == ("go on", "unvaried")
    assert "no effect" not in str(said)
    assert any(point["rpm"] != 300 for point in opt.ask(3))
    opt.tell({"t": 0.2, "rpm": 800}, 0.09)
    assert opt.explain().effects["f"]["rpm"]["direction"] != "unvaried"


def test_the_price_of_a_comparison_names_the_difference_that_would_be_eased():
    X = spread(20, 1)
    Y = np.hstack([X, 1 - X])
    said = told([(0, 1)], X, Y, outputs=["f", "g"], constraints=["f >= g"]).explain()
    assert said.limits["f - g"]["gain_per_unit"]["f"] == pytest.approx(0.5, abs=0.01)
    assert "Easing the limit on f - g to -0.01" in str(said)


@pytest.mark.parametrize("objective", ["sqrt(p - 0.4)", "sqrt(a - 0.4)"])
def test_effects_leave_out_where_a_formula_is_undefined(objective):
    settings = [{"a": a, "b": b} for a, b in spread(30, 2)]
    outputs = [{"p": x["a"] + 0.2 * x["b"], "q": x["b"]} for x in settings]
    params = {"outputs": ["p", "q"], "objective": [objective, "q"]}
    said = told({"a": (0, 1), "b": (0, 1)}, settings, outputs, **params).explain()
    effect = said.effects[objective]["a"]
    assert effect["direction"] == "rises"
    assert min(effect["values"]) > 0.1
    assert effect["means"][-1] == pytest.approx(0.8, abs=0.06)
