"""Variables that exist only under a condition."""

import csv
import pickle
import sys
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor

import skal
from skal import AugLagOptimizer, Categorical, Integer, Real, SpaceExhaustedError, plots, sheets
from skal._cli import main
from skal._problem import Problem, Space
from skal.report import write_report
from skal.sampling import CandidateSampler

DRYING = {
    "flow": Real(1, 10, log=True, when="gas == 'argon'"),  # Before the variables that it needs.
    "method": Categorical(["air", "oven", "vacuum"]),
    "T": Real(20, 200, when="method == 'oven'"),
    "gas": Categorical(["argon", "nitrogen"], when="method == 'oven'"),
    "cycles": Integer(1, 4, when="method != 'air'"),
    "hours": (1, 9),
}
AIR = {"flow": None, "method": "air", "T": None, "gas": None, "cycles": None, "hours": 2.0}
OVEN = {"flow": None, "method": "oven", "T": 80.0, "gas": "nitrogen", "cycles": 2, "hours": 2.0}


def water(x):
    """The least is 0. A point whose inactive variables are not None fails the test."""
    is_oven = x["method"] == "oven"
    expected = [x["gas"] == "argon", True, is_oven, is_oven, x["method"] != "air", True]
    assert [x[name] is not None for name in DRYING] == expected
    left = ((x["hours"] - 6) / 4) ** 2 + (0.1 * abs(x["cycles"] - 3) if x["cycles"] else 0.5)
    if not is_oven:
        return left + 1
    return left + ((x["T"] - 150) / 80) ** 2 + (np.log10(x["flow"]) if x["flow"] else 0.3)


def run(opt, n_batches=3, blackbox=water, **options):
    for _ in range(n_batches):
        batch = opt.ask(4, **options)
        opt.tell_many(batch, [blackbox(x) for x in batch])
    return [trial.setting for trial in opt.history_]


@pytest.fixture(scope="module")
def fitted():
    return AugLagOptimizer(DRYING, max_evals=36, random_state=1000).fit(water)


def test_the_best_branch_is_found_with_no_repeats(fitted):
    assert fitted.result_.fun < 0.11
    assert len({tuple(trial.setting.values()) for trial in fitted.history_}) == 36


def test_the_first_design_covers_every_set_of_active_variables():
    first = AugLagOptimizer(DRYING, random_state=0).ask(4)
    assert len({tuple(value is None for value in x.values()) for x in first}) == 4


@pytest.mark.parametrize(
    "when",
    [
        "k == 'a' or n > 2 and k != 'c'",
        "(k == 'a' or n > 2) and k != 'c'",
        "k in ('a', 'c')",
        "k not in ['b']",
        "n in (1, 3,) or (r >= 0.3)",
        "n not in [2]",
        "0.1 < r <= 0.3",
        "(n + 1) * r > 0.65 and ((w == 2))",
        "w == 1 or on == True",
        "(k == 'a') + (n == 2) >= 1",
    ],
)
def test_a_condition_means_what_it_does_in_python(when):
    parents = {"k": "abc", "n": [1, 2, 3], "r": [0.1, 0.2, 0.3], "w": [1, 2], "on": [True, False]}
    bounds = {name: Categorical(list(parents[name])) for name in ("k", "w", "on")}
    space = Space(bounds | {"n": Integer(1, 3), "r": Real(0.1, 0.7), "x": Real(0, 1, when=when)})
    points = [dict(zip(parents, row, strict=True)) for row in product(*parents.values())]
    expected = [p | {"x": 0.25 if eval(when, {}, p) else None} for p in points]
    assert [space.setting(p | {"x": 0.25}) for p in points] == expected
    assert space.decode(space.encode(expected)) == expected


def test_a_comparison_with_an_inactive_variable_is_false():
    more = {"a": Real(0, 1, when="gas != 'argon'"), "b": Real(0, 1, when="T < 999 or hours > 1")}
    setting = Space(DRYING | more).setting(AIR | {"a": 1, "b": 1})
    assert (setting["a"], setting["b"]) == (None, 1)


def test_a_deep_chain_is_used_up_without_repeats():
    bounds = {f"x{i}": Integer(0, 1, when=f"x{i - 1} == 1" if i else None) for i in range(8)}
    opt = AugLagOptimizer(list(bounds.values()), random_state=0)
    for _ in range(9):
        opt.tell(x := opt.ask(), -sum(filter(None, x)))
    assert sorted(-trial.fun for trial in opt.history_) == list(range(9))
    with pytest.raises(SpaceExhaustedError, match="used up"):
        opt.ask()


@pytest.mark.parametrize(
    ("whens", "message"),
    [
        (("b > 0", "a > 0"), "cycle: 'a' depends on 'b', which depends on 'a'"),
        (("a > 0", None), "cycle: 'a' depends on 'a'"),
        (("kk == 'x'", None), r"bounds\['a'\]: when=.*'kk' is not a variable"),
        (("k == 'z'", None), "a choice of 'k'"),
        (("k in ('x', 'z')", None), "a choice of 'k'"),
        (("k = 'x'", None), "k"),
        (("b", None), "expected a comparison"),
        (("", None), "got the end"),
        (("1 < 2", None), "expected a variable"),
        (("(b > 0", None), r"or \)"),
        (("(" * 999 + "b > 0" + ")" * 999, None), "levels of nesting"),
    ],
)
def test_a_bad_condition_is_refused(whens, message):
    bounds = {name: Real(0, 1, when=when) for name, when in zip("ab", whens, strict=True)}
    with pytest.raises(ValueError, match=message):
        AugLagOptimizer(bounds | {"k": Categorical(["x", "y"])}).ask()


def test_a_variable_refuses_what_it_can_check_alone():
    with pytest.raises(ValueError, match="None together with when"):
        Categorical(["a", None], when="x > 0")
    with pytest.raises(TypeError, match="when must be a text"):
        Integer(0, 3, when=lambda x: True)
    assert all(eval(repr(v)) == v for v in DRYING.values())


def test_what_is_told_of_an_inactive_variable_is_ignored():
    opt = AugLagOptimizer(DRYING)
    for x in (AIR | {"T": 99, "gas": "-"}, {"method": "air", "hours": 2}, AIR | {"T": np.nan}):
        opt.tell(x, 1.0)
    assert [trial.x for trial in opt.history_] == [AIR] * 3
    with pytest.raises(ValueError, match=r"x\['T'\] needs a value when method == 'oven'"):
        opt.tell(OVEN | {"T": None}, 1.0)


class Anywhere(CandidateSampler):
    def sample(self, n, subproblem):
        return subproblem.rng.random((n, subproblem.n_dims))


@pytest.mark.parametrize(
    ("params", "blackbox"),
    [
        ({"noisy": True}, water),
        ({"objective": ["p", "q"]}, lambda x: {"p": water(x), "q": x["hours"]}),
        ({"model": GaussianProcessRegressor(optimizer=None), "sampler": Anywhere()}, water),
        ({"objective": water, "known_constraints": [lambda x: water(x) - 2]}, lambda x: [-1]),
    ],
    ids=["noise", "two objectives", "own strategies", "callables"],
)
def test_it_goes_with(params, blackbox):
    opt = AugLagOptimizer(DRYING, random_state=0, **params)
    assert len(run(opt, blackbox=blackbox)) == 12
    assert opt.result_.success
    assert opt.explain().answer["setting"] == opt.result_.x


@pytest.mark.parametrize("fixed", [{"T": 110}, {"T": None}, {"flow": 2}, {"method": "air"}])
def test_a_fixed_value_is_in_every_run(fitted, fixed):
    opt = pickle.loads(pickle.dumps(fitted))
    assert all(x | fixed == x for x in run(opt, 1, fixed=fixed)[-4:])


def test_a_fixed_variable_cannot_be_inactive():
    with pytest.raises(ValueError, match=r"the condition of 'T' \(method == 'oven'\)"):
        AugLagOptimizer(DRYING).ask(fixed={"method": "air", "T": 50})


def test_a_plate_shares_a_value_or_its_absence():
    settings = run(AugLagOptimizer(DRYING, random_state=0), same=["T"])
    assert [len({x["T"] for x in settings[i : i + 4]}) for i in (0, 4, 8)] == [1, 1, 1]


def test_in_formulas_an_inactive_variable_is_zero_and_no_choice():
    formula = "hours + T + 1000 * (gas == 'argon') + 10000 * (gas != 'argon')"
    opt = AugLagOptimizer(DRYING, objective=formula, outputs=["y"], constraints=["y + T <= 50"])
    opt.tell_many([AIR, OVEN], [{"y": "<1"}] * 2)
    assert [(trial.fun, trial.valid) for trial in opt.history_] == [(10002, True), (10082, False)]


def test_a_known_constraint_on_inactive_variables_alone_is_waived():
    known = ["T >= 100", "cycles + hours <= 5", "gas == 'nitrogen'"]
    settings = run(AugLagOptimizer(DRYING, known_constraints=known, random_state=0))
    assert {x["method"] for x in settings} == {"air", "oven", "vacuum"}
    for x in settings:
        assert (x["cycles"] or 0) + x["hours"] <= 5
        assert x["method"] != "oven" or (x["T"] >= 100 and x["gas"] == "nitrogen")


def test_a_constraint_that_rules_out_a_branch_is_pointed_out():
    with pytest.warns(UserWarning, match="rule out every run in which 'T' is inactive"):
        Problem(DRYING, known_constraints=["T >= 10 * hours"]).region()
    Problem(DRYING, known_constraints=["T >= 10 * hours * (method == 'oven')"]).region()


def test_a_mixture_with_an_optional_part_keeps_its_total():
    bounds = {"a": (0, 1), "b": (0, 1), "c": Real(0.1, 1, when="k == 1"), "k": Integer(0, 1)}
    opt = AugLagOptimizer(bounds, known_constraints=["a + b + c == 1"], random_state=0)
    settings = run(opt, blackbox=lambda x: (x["a"] - 0.3) ** 2 - (x["c"] or 0))
    assert {x["k"] for x in settings} == {0, 1}
    assert [x["a"] + x["b"] + (x["c"] or 0) for x in settings] == pytest.approx([1] * 12)


def test_candidates_that_differ_in_inactive_cells_are_one():
    rows = [AIR, AIR | {"T": 50}, OVEN, OVEN | {"T": 90}, AIR | {"hours": 3}]
    opt = AugLagOptimizer(DRYING, candidates=pd.DataFrame(rows), random_state=0).fit(water)
    assert len(opt.history_) == 4
    assert all(trial.x in rows for trial in opt.history_)
    with pytest.raises(ValueError, match=r"candidates\[1\]\['T'\] needs a value"):
        AugLagOptimizer(DRYING, candidates=[AIR, OVEN | {"T": None}]).ask()


def test_explain_credits_a_variable_only_where_it_is_active():
    # y is 1 + a under "on", and 0 under "off". Of its variance, 29/48, a has a part in 2/48.
    bounds = {"k": Categorical(["on", "off"]), "a": Real(0, 1, when="k == 'on'")}
    opt = AugLagOptimizer(bounds | {"b": Real(0, 1, when="k == 'off'")}, objective="y")
    for value in np.linspace(0, 1, 6):
        opt.tell({"k": "on", "a": value}, 1 + value)
        opt.tell({"k": "off", "b": value}, 0.0)
    said = opt.explain()
    assert said.importance["y"] == pytest.approx({"k": 28 / 29, "a": 2 / 29, "b": 0}, abs=0.01)
    effect = said.effects["y"]["a"]
    assert effect["means"] == pytest.approx(1 + np.array(effect["values"]), abs=0.03)
    assert "a" not in said.on_bounds


def test_the_pictures_and_the_report(fitted, tmp_path):
    plt.switch_backend("Agg")
    assert plots.plot_effect(fitted, "T").get_xlabel() == "T"
    assert plots.plot_validity(fitted, "T", "hours", at={"method": "oven"}).get_xlabel() == "T"
    plt.close("all")
    write_report(fitted, tmp_path / "report.html")
    assert ">None<" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_storage_frames_and_pickles_keep_the_runs(tmp_path):
    kept, path = AugLagOptimizer(DRYING, random_state=0), tmp_path / "runs.db"
    settings = run(kept, 2)
    assert run(AugLagOptimizer(DRYING, random_state=0, storage=path), 2) == settings
    resumed = pickle.loads(pickle.dumps(kept)), AugLagOptimizer.load(path)
    assert resumed[1].bounds["T"] == DRYING["T"]
    assert [opt.ask(2) for opt in resumed] == [kept.ask(2)] * 2
    for frame in (kept.history_.to_frame(), kept.history_.to_frame().convert_dtypes()):
        (other := AugLagOptimizer(DRYING)).tell_many(frame)
        assert [trial.setting for trial in other.history_] == settings


def test_a_condition_can_be_added_and_taken_back():
    flat = {"method": DRYING["method"], "T": Real(20, 200)}
    opt = AugLagOptimizer(flat, objective="y", constraints=["c <= 0"])
    opt.tell({"method": "air", "T": 77}, {"y": 1})
    opt.set_params(bounds=flat | {"T": DRYING["T"], "gas": DRYING["gas"]})
    opt.tell({"method": "air"}, {"c": -1})
    assert [(t.x, t.valid) for t in opt.history_] == [
        ({"method": "air", "T": None, "gas": None}, 1)
    ]
    assert opt.set_params(bounds=flat).history_[0].x == {"method": "air", "T": 77}


def test_a_wider_condition_needs_the_earlier_value():
    opt = AugLagOptimizer(DRYING)
    opt.tell(AIR, 1.0)
    for T in (Real(20, 200), Real(20, 200, when="method != 'vacuum'")):
        with pytest.raises(ValueError, match=r"Run 1 has no value of 'T'.* earlier="):
            len(opt.set_params(bounds=DRYING | {"T": T}, earlier=None).history_)
        assert opt.set_params(earlier={"T": 21}).history_[0].x["T"] == 21


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_an_export_is_read_back(fitted, tmp_path, suffix):
    sheets.export(fitted.history_, path := tmp_path / f"all{suffix}")
    assert len(sheets.tell(fitted, path).known) == 36
    sheets.tell(other := AugLagOptimizer(DRYING), path, ignore_ids=True)
    for new, old in zip(other.history_, fitted.history_, strict=True):
        assert new.x == pytest.approx(old.x)


def test_a_study_at_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(
        'objective = "y"\nrandom_state = 0\n[bounds]\nmethod = { choices = ["air", "oven"] }\n'
        "T = { low = 20, high = 200, log = true, when = \"method == 'oven'\" }\n"
        'gas = { choices = ["argon", "nitrogen"], when = "T > 50" }\nhours = [1, 9]\n'
    )
    assert main(["ask", "s.toml", "-n", "3", "-o", "runs.csv"]) == 0
    with open("runs.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert sorted((row["T"] == "", row["gas"] == "") for row in rows) == [(0, 0), (0, 1), (1, 1)]
    assert main(["status", "s.toml"]) == 0

    old = tmp_path / "old.csv"
    old.write_text("method,T,gas,hours,y\nair,0,-,2,1\noven,,,2,3\n")
    assert main(["tell", "s.toml", "old.csv"]) == 1
    assert "the cell is empty" in capsys.readouterr().err
    old.write_text("method,T,gas,hours,y\nair,0,-,2,1\noven,30,,2,3\n")
    assert main(["tell", "s.toml", "old.csv"]) == 0
    assert "Ignored T in row 2, as it applies only when method == 'oven'" in capsys.readouterr().out
    assert main(["status", "s.toml"]) == main(["predict", "s.toml", "method=air", "hours=3"]) == 0
    assert "None" not in capsys.readouterr().out
    assert main(["predict", "s.toml", "--like", "4", "method=oven"]) == 1
    assert "give NAME=VALUE for T" in capsys.readouterr().err


def test_a_template_gets_none_or_what_stands_in_for_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "deck.tmpl").write_text(
        "T, heat = {{T:6.1f}}, {{T:6.1f|0}}\nassert (T is None) == ('{{method}}' != 'oven')\n"
        "assert heat == (T or 0)\nprint(heat)\n"
    )
    command = skal.Command([sys.executable, "deck.py"], templates={"deck.py": "deck.tmpl"})
    opt = AugLagOptimizer({n: DRYING[n] for n in ("method", "T")}, max_evals=4, random_state=0)
    history = opt.fit(command).history_
    assert {trial.x["T"] is None for trial in history} == {True, False}
    assert [trial.fun for trial in history] == [trial.x["T"] or 0 for trial in history]
