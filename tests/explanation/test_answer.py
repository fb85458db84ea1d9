import json
import subprocess
import sys
from html import unescape

import numpy as np
import pytest

from skal import AugLagOptimizer
from skal._cli import main
from skal.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore:.*slip", "ignore:The report has no pictures")

STUDY = """\
objective = "made"
maximize = true
constraints = ["load <= 2500"]
noisy = true
random_state = 0
[bounds]
x = [0, 10]
"""


def noisy_line(opt, last):
    """`made` is x and `load` is 400·x, both with noise, so x = 6.25 is the best that is valid."""
    x = np.repeat([0.0, 2, 4, 5, 8, 10], 3)
    Y = np.column_stack([x, 400 * x]) + np.random.default_rng(0).normal(0, [0.3, 100], (18, 2))
    opt.tell_many([{"x": value} for value in x], Y)
    opt.tell({"x": last[0]}, last[1:])
    return opt


@pytest.fixture
def study(tmp_path):
    (path := tmp_path / "s.toml").write_text(STUDY)
    return path


def printed(capsys, *arguments):
    assert main([str(argument) for argument in arguments]) == 0
    return capsys.readouterr().out


def test_a_run_that_may_be_invalid_is_named_and_is_worth_repeating(study):
    opt = noisy_line(AugLagOptimizer.from_file(study), [6.2, 6.3, 2450])
    result, said = opt.result_, opt.explain()
    assert result.x == {"x": 5}
    assert abs(result.fun - 5) < 2 * result.fun_std < 0.4
    assert (result.runner_up["id"], result.runner_up["read"]) == (19, {"made": 6.3})
    assert "load <= 2500" in result.runner_up["reason"]
    assert (said.advice, said.repeat) == ("repeat", 19)


def test_an_answer_that_is_only_just_valid_is_repeated_before_the_stop(study):
    opt = noisy_line(AugLagOptimizer.from_file(study).set_params(min_gain=5), [6.05, 6.1, 2410])
    assert 0.95 < opt.result_.probability < 0.97
    assert (opt.explain().advice, opt.explain().repeat) == ("repeat", 19)
    opt.tell_many([{"x": 6.05}] * 2, [[6.0, 2400], [6.1, 2420]])
    assert opt.explain().advice == "stop"


def test_a_lucky_reading_is_named_as_such(study):
    result = noisy_line(AugLagOptimizer.from_file(study), [4.5, 5.7, 1800]).result_
    assert (result.x, result.runner_up["id"]) == ({"x": 5}, 19)
    assert "lucky" in result.runner_up["reason"]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    ("last", "wins"),
    [
        ([5.8, "<2400"], True),
        ([5.8, "<3000"], False),
        ([5.8, ">2000"], False),
        (["<9", 2200], False),
    ],
)
def test_the_answers_bounds_must_prove_it(study, noisy, last, wins):
    result = noisy_line(AugLagOptimizer.from_file(study, noisy=noisy), [5.5, *last]).result_
    assert result.success
    assert (result.id == 19) == wins


def test_a_run_that_printed_no_value_is_never_the_answer(study):
    opt = noisy_line(AugLagOptimizer.from_file(study), [5.5, -1e20, 2200])
    assert opt.result_.x == {"x": 5}


def test_an_excluded_run_is_never_the_answer(study):
    opt = noisy_line(AugLagOptimizer.from_file(study), [5.5, 5.6, 2200])
    opt.exclude([1, 2])
    assert opt.result_.id == 19
    opt.exclude(19)
    assert opt.result_.x == {"x": 5}


def test_status_explain_and_the_report_agree_under_noise(study, capsys, monkeypatch):
    opt = noisy_line(AugLagOptimizer.from_file(study), [6.2, 6.3, 2450])
    opt.ask()
    result = opt.result_
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    write_report(opt, study.with_suffix(".html"))
    page = unescape(study.with_suffix(".html").read_text(encoding="utf-8"))
    for text in (printed(capsys, "status", study), printed(capsys, "explain", study), page):
        assert f"made = {result.fun:.2f} ± {result.fun_std:.2f}" in text
        assert f"Run 19 read better (made = 6.3), but {result.runner_up['reason']}." in text
        assert "e+0" not in text
    best = json.loads(printed(capsys, "status", study, "--json"))["best"]
    assert (best["id"], best["estimates"]["made"]) == (result.id, result.fun)
    assert json.loads(printed(capsys, "explain", study, "--json")) == opt.explain().to_dict()


def test_a_noisy_status_does_not_wait_for_scikit_learn(study):
    noisy_line(AugLagOptimizer.from_file(study), [5, None, None])
    code = "import sys; from skal._cli import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-X", "utf8", "-c", code, "status", study]
    words = subprocess.run(command, capture_output=True, check=True).stdout.decode().split()
    assert "±" in words
    assert not {"sklearn", "scipy.stats", "scipy.optimize"} & set(words)


def test_under_noise_the_front_is_the_models(tmp_path, capsys):
    """The true front has y = 0. One run off it reads better than all of them."""
    study = tmp_path / "s.toml"
    study.write_text('objective = ["a", "b"]\nnoisy = true\nbounds = { x = [0, 1], y = [0, 1] }')
    X = np.array([(x, y) for x in np.linspace(0, 1, 5) for y in (0, 0.3, 0.6, 1)] * 2)
    F = np.column_stack([X[:, 0], 1 - X[:, 0]]) + X[:, [1]]
    F += np.random.default_rng(0).normal(0, 0.1, F.shape)
    F[9] = 0.35
    opt = AugLagOptimizer.from_file(study)
    opt.tell_many([{"x": x, "y": y} for x, y in X], F)
    result = opt.result_
    assert 10 in [trial.id for trial in opt.history_.front]
    assert [trial.setting["y"] for trial in result.front] == [0] * 5
    assert result.x == {"x": 0.5, "y": 0}
    assert result.fun == pytest.approx([0.5, 0.5], abs=0.08)
    listed = json.loads(printed(capsys, "status", study, "--json"))["front"]
    assert [run["setting"]["x"] for run in listed] == [0, 0.25, 0.5, 0.75, 1]


def test_the_balanced_run_does_not_depend_on_units():
    F = np.array([[0, 10], [2, 4], [4, 3], [5, 5], [10, 0]])
    for scale in (1, 1000):
        opt = AugLagOptimizer([(0, 4)], objective=["a", "b"], maximize=[False, True])
        opt.tell_many(np.arange(5.0)[:, None], F * [scale, -1] + 7)
        assert [trial.id for trial in opt.result_.front] == [1, 2, 3, 5]
        assert opt.result_.fun.tolist() == [2 * scale + 7, 3]


def test_status_gives_plain_margins_also_of_a_formula(tmp_path, capsys):
    study = tmp_path / "s.toml"
    study.write_text(
        'outputs = ["made", "load"]\nobjective = "made"\nbounds = { x = [0, 1] }\n'
        'constraints = ["load <= 2500", "load / made <= 30"]'
    )
    opt = AugLagOptimizer.from_file(study)
    opt.tell({"x": 0}, [10, 1180])
    assert "at best a margin of -88, in run 1" in printed(capsys, "status", study)
    opt.tell({"x": 1}, [59, "<1180"])
    text = printed(capsys, "status", study)
    assert "measured <1180, margin 1320" in text
    assert "load / made <= 30: margin 10" in text


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reading_like_1e20_is_no_trade_off(sign):
    opt = AugLagOptimizer([(0, 9)], objective=["a", "b"], maximize=[False, sign < 0])
    for x, b in enumerate([1e20, 9, 4, 1, 0]):
        opt.tell([x], {"a": x, "b": sign * b})
    assert [trial.id for trial in opt.result_.front] == [2, 3, 4, 5]
    assert opt.history_.front == opt.result_.front
    assert (opt.result_.x[0], opt.history_.best.id) == (2, 3)


@pytest.mark.parametrize("readings", [[1e20, 1e20, 3e19, 1e19, 4e17], [5000, 5000, 2, 1, 0.5]])
def test_large_readings_that_may_be_true_stay_on_the_front(readings):
    opt = AugLagOptimizer([(0, 9)], objective=["a", "b"])
    for x, b in enumerate(readings):
        opt.tell([x], {"a": x, "b": b})
    assert [trial.id for trial in opt.result_.front] == [1, 3, 4, 5]


def test_a_run_on_the_models_front_is_not_called_passed_over():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        opt = AugLagOptimizer([(0, 1)], objective=["a", "b"], noisy=True, random_state=0)
        x = np.linspace(0, 1, 25)
        opt.tell_many(x[:, None], np.column_stack([x, 1 - x]) + rng.normal(0, 0.1, (25, 2)))
        said = opt.explain()
        assert (said.runner_up or {}).get("id") not in [run["id"] for run in said.front]
