"""What qualifies an answer: suspect readings, drift, noise, bounds, and what is not known."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from skal import AugLagOptimizer, Categorical, Real
from skal._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*slip")
STUDY = 'objective = "y"\nmaximize = true\nnoisy = true\n{}\n[bounds]\na = [0, 1]\nb = [0, 1]'
X = np.random.default_rng(0).random((36, 2))
TRUTH = 80 - 60 * ((X - [0.7, 0.3]) ** 2).sum(axis=1)
READ = TRUTH + np.random.default_rng(1).normal(0, 1, 36)
DAYS = np.arange(36) // 6


@pytest.fixture
def campaign(tmp_path):
    def told(y, extras=None, keys=""):
        (tmp_path / "s.toml").write_text(STUDY.format(keys))
        opt = AugLagOptimizer.from_file(tmp_path / "s.toml")
        opt.tell_many([{"a": a, "b": b} for a, b in X], y, extras=extras)
        return opt

    return told


@pytest.fixture
def skal(tmp_path, capsys):
    def printed(command, *more):
        assert main([command, str(tmp_path / "s.toml"), *more]) == 0
        return "".join(capsys.readouterr())

    return printed


def test_a_spike_is_not_the_answer_until_a_repeat_stands_for_its_setting(campaign, skal):
    best = int(TRUTH.argmax())
    opt = campaign(READ + 25 * (np.arange(36) == best))
    said = opt.explain()
    [suspect] = said.suspects
    assert (suspect["id"], suspect["read"]) == (best + 1, READ[best] + 25)
    assert suspect["expected"] == pytest.approx(TRUTH[best], abs=2)
    assert said.skill["y"] > 0.97
    assert opt.result_.id != best + 1 == opt.result_.runner_up["id"]
    assert (said.advice, said.repeat) == ("repeat", best + 1)
    assert all(f"Run {best + 1} is suspect" in skal(command) for command in ("status", "explain"))
    opt.tell(opt.ask(repeat=best + 1), TRUTH[best])
    assert opt.explain().suspects[0]["repeats"] == [37]
    assert opt.explain().repeat != best + 1 != opt.result_.id


def test_honest_readings_draw_no_remark_and_the_scatter_is_given(campaign, skal):
    said = campaign(
        READ, [{"day": int(day), "operator": "AB"[i % 2]} for i, day in enumerate(DAYS)]
    ).explain()
    assert (said.suspects, said.noise) == ([], {"y": {"std": pytest.approx(1, rel=0.35)}})
    for text in (skal("status"), skal("explain"), skal("predict", "a=0.5", "b=0.5")):
        assert "true mean" in text
        assert "one reading" in text.lower()


def test_a_drift_with_the_order_of_runs_is_named_without_scikit_learn(campaign, tmp_path):
    opt = campaign(READ - np.linspace(0, 10, 36), [{"serial": 100 + i} for i in range(36)])
    drift = opt.explain().noise["y"]["drift"]
    assert drift["column"] is None
    assert drift["size"] == pytest.approx(10, rel=0.3)
    assert drift["highest"] < 10 < 27 < drift["lowest"]
    script = "import sys, skal._cli as c; c.main(sys.argv[1:]); assert 'sklearn' not in sys.modules"
    command = [sys.executable, "-c", script, "status", tmp_path / "s.toml"]
    assert (
        b"drifts with the order" in subprocess.run(command, check=True, capture_output=True).stdout
    )


def test_a_table_that_was_sorted_by_its_results_shows_no_drift():
    noisy = TRUTH + np.random.default_rng(2).normal(0, 8, 36)
    opt = AugLagOptimizer([(0, 1)] * 2, noisy=True)
    opt.tell_many(X[noisy.argsort()], np.sort(noisy))
    assert "drift" not in opt.explain().noise["f"]


def test_offsets_by_day_are_named_with_their_remedy_and_then_their_size(campaign):
    offsets = np.array([3, -4, 0, 5, -1, -3])
    opt = campaign(READ + offsets[DAYS], [{"day": f"d{day}"} for day in DAYS])
    drift = opt.explain().noise["y"]["drift"]
    assert (drift["column"], drift["highest"]) == ("day", "d3")
    assert drift["size"] == pytest.approx(9, rel=0.25)
    assert 'Set blocks = "day"' in str(opt.explain())
    noise = opt.set_params(blocks="day").explain().noise["y"]
    assert noise.keys() == {"std", "blocks"}
    assert noise["blocks"]["std"] == pytest.approx(offsets.std(), rel=0.4)


def test_a_slip_in_the_first_run_of_a_day_is_not_taken_for_the_days_offset(campaign):
    opt = campaign(READ, [{"day": int(day)} for day in DAYS], keys='blocks = "day"')
    assert "y shows no clear shift from one day to another" in str(opt.explain())
    with pytest.warns(UserWarning, match="Run 37 has y = 7.9"):
        opt.tell({"a": 0.7, "b": 0.3}, 7.9, extras={"day": 6})


def test_a_graded_column_that_matters_is_to_be_held_or_made_a_variable(campaign):
    humidity = np.random.default_rng(3).uniform(30, 70, 36)
    said = campaign(READ - 0.25 * humidity, [{"humidity": h} for h in humidity]).explain()
    assert said.noise["y"]["drift"]["highest"] == humidity.min()
    assert "Hold humidity steady" in str(said)


def test_a_catalyst_that_scatters_is_named():
    rng, metals = np.random.default_rng(0), ["Pd", "Ni", "Cu"]
    opt = AugLagOptimizer({"t": (0, 1), "metal": Categorical(metals)}, noisy=True)
    points = [{"t": rng.random(), "metal": metal} for metal in metals * 16]
    opt.tell_many(
        points, [30 * x["t"] + rng.normal(0, 5 if x["metal"] == "Ni" else 0.5) for x in points]
    )
    uneven = opt.explain().noise["f"]["uneven"]
    assert (uneven["variable"], uneven["values"][1]) == ("metal", "Ni")
    assert uneven["std"] == pytest.approx([0.5, 5], rel=0.5)


@pytest.mark.parametrize(
    "keys", ['objective = "a"\nconstraints = ["ok >= 1"]', 'objective = "ok"\nmaximize = true']
)
def test_passes_and_fails_are_worded_as_a_chance(keys, tmp_path, skal):
    (tmp_path / "s.toml").write_text(f"{keys}\nnoisy = true\nbounds = {{ a = [0, 1] }}")
    opt = AugLagOptimizer.from_file(tmp_path / "s.toml")
    for a, passes, tests in [(0.1, 0, 5), (0.5, 14, 20), (0.9, 20, 20)]:
        opt.tell_many([{"a": a}] * tests, [{"ok": int(i < passes)} for i in range(tests)])
    assert 0.9 < opt.explain().passes["ok"] < 1
    assert opt._forecasts([{"a": 0.5}])[0]["passes"]["ok"] == pytest.approx(0.7, abs=0.08)
    for text in (skal("status"), skal("explain"), skal("predict", "a=0.5")):
        assert "chance of passing" in text or "that ok passes" in text
        assert "±" not in text


def test_no_effect_is_said_only_of_a_variable_that_the_runs_have_tried():
    U = np.random.default_rng(0).random((24, 3))
    U[:, 2] = 0.97 + 0.03 * U[:, 2]
    opt = AugLagOptimizer([(0, 1)] * 3, noisy=True)
    opt.tell_many(U, 30 * np.sin(3 * U[:, 0]) + np.random.default_rng(1).normal(0, 1, 24))
    effects = opt.explain().effects["f"]
    assert (effects["x1"]["direction"], effects["x2"]["direction"]) == ("none", "unsure")


def test_only_bounds_that_matter_are_named():
    bounds = {"t": Real(20, 100, step=10), "c": Real(1e-4, 1, log=True), "idle": (0, 1)}
    opt = AugLagOptimizer(bounds, random_state=0)
    for x in [*opt.ask(20), {"t": 100, "c": 5e-4, "idle": 0}]:
        opt.tell(x, (np.log10(x["c"] / 5e-4)) ** 2 - x["t"] / 10)
    assert opt.explain().on_bounds == {"t": "upper"}
    assert "It lies on a bound: t = 100 (upper)" in str(opt.explain())


def test_an_answer_that_read_outside_its_limit_says_so(campaign):
    load = np.random.default_rng(2).normal(0.4, 0.05, 36)
    load[TRUTH > 77] += 0.02
    load[TRUTH.argmax()] = 0.51
    said = campaign(np.c_[TRUTH, load], keys='constraints = ["load <= 0.5"]').explain()
    assert said.answer["id"] == TRUTH.argmax() + 1
    assert said.limits["load"]["read_margin"] == pytest.approx(-0.01)
    assert "read outside the limit on load" in str(said)


@pytest.mark.parametrize(("limit", "cuts"), [(6.5, True), (11, False)])
def test_a_limit_that_cuts_a_front_says_so(limit, cuts):
    opt = AugLagOptimizer({"x": (0, 10)}, objective=["p", "q"], constraints=[f"v <= {limit}"])
    opt.tell_many([{"x": x} for x in range(11)], [[x, 10 - x, x] for x in range(11)])
    said = opt.explain()
    assert said.limits["v"].get("cuts_front") == ({"p": 10, "q": 0} if cuts else None)
    assert ("does not bind" in str(said)) is not cuts


def test_a_lone_variable_beyond_the_eighth_has_words_of_its_own():
    U, opt = np.random.default_rng(0).random((30, 9)), AugLagOptimizer([(0, 1)] * 9)
    opt.tell_many(U, U @ np.linspace(3, 2, 9))
    assert str(opt.explain()).count("raises it by") == 9


def test_predict_names_the_known_constraint_that_a_recipe_breaks(campaign, skal):
    campaign(READ, keys='known_constraints = ["a + b <= 1.5"]')
    assert "breaks known_constraints[0] 'a + b <= 1.5'" in skal("predict", "a=0.9", "b=0.9")
    assert "breaks" not in skal("predict", "a=0.9", "b=0.5")


def test_an_explanation_that_was_pickled_without_the_newer_attributes_prints(campaign):
    said = campaign(READ).explain()
    for name in ("on_bounds", "suspects", "noise", "passes"):
        del vars(said)[name]
    assert "Advice" in str(pickle.loads(pickle.dumps(said)))


def test_under_noise_the_advice_to_stop_comes_once_the_gain_is_below_min_gain(campaign):
    opt = campaign(READ)
    near = np.random.default_rng(4).normal([0.7, 0.3], 0.04, (14, 2))
    values = 80 - 60 * ((near - [0.7, 0.3]) ** 2).sum(axis=1) + (READ - TRUTH)[:14]
    opt.tell_many([{"a": a, "b": b} for a, b in near], values)
    gain = opt.explain().expected_gain["y"]
    assert opt.set_params(min_gain=gain / 2).explain().advice == "go on"
    said = opt.set_params(min_gain=1).explain()
    assert (said.advice, said.expected_gain["y"]) == ("stop", pytest.approx(gain))
    assert "min_gain" in said.reason


def test_min_gain_is_for_each_objective_and_a_recent_gain_delays_the_stop():
    opt = AugLagOptimizer({"x": (0, 1)}, objective=["p", "q"], min_gain={"p": 0.2, "q": 20})

    def advice_after(xs):
        opt.tell_many([{"x": x} for x in xs], [[x, 100 - 100 * x] for x in xs])
        return opt.explain().advice

    assert advice_after(np.linspace(0, 1, 11)) == "go on"
    assert advice_after(np.linspace(0.03, 0.97, 12)) == "stop"
    assert opt.set_params(min_gain=[0.002, 0.2]).explain().advice == "go on"
