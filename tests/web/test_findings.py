"""The answer, the profiler and the charts say what the optimizer says."""

import os
import re
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skal import AugLagOptimizer, Categorical, Integer, Real
from skal._cli import main
from skal._internal.formulas import Mixture
from skal._internal.optimizers import forecast_bands, forecasts
from skal._web.charts import make_scale
from skal._web.sliders import Sliders
from skal._web.ternary import ternary_plots

PAGES = ("", "setup", "get", "results", "understand", "profiler", "runs", "runs/1")


def move(tab, **query):
    return tab.client.get("/study/s.toml/profiler/move", query_string=query).json


def test_the_answer_is_the_optimizers_and_never_one_that_was_excluded_here(tab, optimizer):
    best = optimizer.result_.id
    assert f"Run {best} is the best valid run" in tab.settled("understand").text
    tab.send(tab.get(f"runs/{best}"), f"runs/{best}/exclude")
    assert f"Run {best} is the best" not in tab.get("understand").text
    assert f"Run {optimizer.result_.id} is the best" in tab.settled("understand").text


def test_the_page_follows_a_fit_that_is_running(tab, optimizer):
    def blackbox(x):
        started.set()
        assert let.wait(60)
        return {"recovery": 99, "purity": 1}

    started, let = threading.Event(), threading.Event()
    fit = threading.Thread(target=optimizer.set_params(max_evals=9).fit, args=[blackbox])
    fit.start()
    try:
        assert started.wait(60)
        assert re.search("1 run under way.* 9 running", tab.settled("understand").text)
        assert "cell/9/recovery" not in tab.get("results").forms["typed"]
        before = tab.client.get("/study/s.toml/pulse").json
    finally:
        let.set()
        fit.join()
    assert tab.client.get("/study/s.toml/pulse").json["campaign"] != before["campaign"]
    assert "recovery = 99" in tab.settled("understand").text


@pytest.mark.skipif(sys.platform != "linux", reason="the scheduler is a shell script")
def test_a_clusters_jobs_are_shown_from_their_files(tab, study, tmp_path, monkeypatch):
    for name, body in {"sbatch": "echo Submitted batch job 77", "squeue": ""}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    table = '[run]\ncommand = ["true"]\nqueue = { scheduler = "slurm" }'
    study.write_text(f"{study.read_text()}{table}")
    assert main(["run", str(study), "--once", "--max-evals", "1"]) == 0
    monkeypatch.setattr(subprocess, "Popen", None)
    text = tab.get("").text
    assert re.search("nothing is collecting their results.* 1 job 77: in the queue", text)
    assert "withdraw" not in tab.get("get").forms


def noisy_line(folder, readings):
    """Give a study whose y rises along x, with the reading and the extras that `readings` adds."""
    (folder / "s.toml").write_text('objective = "y"\nnoisy = true\n[bounds]\nx = [0, 1]')
    other, rng = AugLagOptimizer.from_file(folder / "s.toml"), np.random.default_rng(0)
    X = rng.random(24).round(2).tolist()
    added, extras = zip(*map(readings, range(24)), strict=True)
    Y = 10 * np.array(X) + added + rng.normal(0, 0.2, 24)
    other.tell_many([{"x": x} for x in X], Y.round(2).tolist(), extras=extras)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_suspect_reading_is_named_wherever_its_run_is_shown(tab, folder):
    noisy_line(folder, lambda i: (-8 * (i == 11), {}))
    page = tab.settled("understand")
    assert '/runs/12">Run 12</a> is suspect' in page.html
    assert "suspect-mark" in page.html
    assert "Check run 12 for a slip" in page.text
    assert not re.search("leave-one-out|true mean|lies on a bound|min_gain", page.text)
    assert ["is suspect" in tab.get(f"runs{run}").text for run in ("", "/12", "/11")] == [1, 1, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_drift_is_named_and_can_be_allowed_for(tab, folder):
    noisy_line(folder, lambda i: ([0, 2, -1][i % 3], {"lot": "ABC"[i % 3]}))
    page = tab.settled("understand")
    assert "y goes with lot" in page.text
    assert "blocks =" not in page.text
    [address] = re.findall(r'href="([^"#]*)#blocks">Allow for each lot', page.html)
    tab.send(tab.get(address), "setup")
    assert "from one lot to another" in tab.settled("understand").text


def test_the_profiler_offers_to_rule_out_negative_forecasts(tab, folder):
    (folder / "s.toml").write_text('objective = "y"\n[bounds]\nx = [0, 10]')
    other = AugLagOptimizer.from_file(folder / "s.toml")
    other.tell_many([{"x": x} for x in range(4, 10)], [x - 3.5 for x in range(4, 10)])
    [address] = re.findall(r'href="([^"]*)">say so under Set up', tab.settled("profiler").html)
    tab.send(tab.get(address), "setup")
    assert "output_bounds = { y = [0, inf] }" in (folder / "s.toml").read_text()
    assert "cannot be negative" not in tab.settled("profiler").text


def test_a_profiles_bands_are_the_forecasts(folder):
    lines = ['objective = "y / z"', "maximize = true", 'outputs = ["y", "z"]', "noisy = true"]
    (folder / "s.toml").write_text("\n".join([*lines, "[bounds]", "x = [0, 1]"]))
    other = AugLagOptimizer.from_file(folder / "s.toml")
    other.tell_many([{"x": i / 5} for i in range(6)], [{"y": i * i, "z": 9 - i} for i in range(6)])
    settings = [{"x": 0.1}, {"x": 0.7}]
    bands, expected = forecast_bands(other, settings), forecasts(other, settings)
    assert bands.keys() == expected[0]["mean"].keys() == {"y / z", "y", "z"}
    for name, band in bands.items():
        assert band == pytest.approx(
            np.array([[e[k][name] for e in expected] for k in ("mean", "std")])
        )


def test_the_profiler_forecasts_as_predict_does_and_queues_its_setting_once(tab, optimizer):
    page = tab.settled("profiler")
    at = {"at/heat": "33", "at/dose": "0.25", "at/solvent": "ethanol"}
    answer = move(tab, **at, moved="heat", share=0.5)
    setting = {"heat": 70, "dose": 0.25, "solvent": "ethanol"}
    assert [text for text, _ in answer["variables"]] == ["70", "0.25", "ethanol"]
    shown = np.array(re.findall(r">([\d.]+) ± ([\d.]+)<", answer["html"]), dtype=float)
    mean, std = optimizer.predict([setting], return_std=True)
    assert shown[:, 1] == pytest.approx(std[0], rel=0.06)
    assert np.all(np.abs(shown[:, 0] - mean[0]) <= 0.06 * std[0])

    for _ in range(2):
        assert "Queued as run 9" in tab.send(page, "profiler", at | {"at/heat": "70"}).text
    assert [run.setting for run in tab.history.pending] == [setting]
    optimizer.tell(setting, {"recovery": 28, "purity": 0.97})
    assert optimizer.ask()  # The search goes on from a run that it did not propose.
    assert "not a number" in move(tab, **{"at/heat": "warm"})["error"]
    assert "can be set is 120" in move(tab, **{"at/heat": "130"}, moved="heat")["note"]


@pytest.mark.parametrize(
    "line",
    ['known_constraints = ["heat <= 100"]', 'candidates = "rows.csv"'],
    ids=["rule", "table"],
)
def test_a_setting_that_could_not_be_suggested_is_not_queued(tab, study, optimizer, line):
    (study.parent / "rows.csv").write_text("heat,dose,solvent\n30,0.5,water\n110,0.1,water")
    study.write_text(f"{line}\n{study.read_text()}")
    page = tab.send(tab.settled("profiler"), "profiler", {"at/heat": "110", "at/dose": "0.5"})
    assert "cannot be queued" in page.text
    assert not tab.history.pending


AWKWARD = {
    "all failed": ("", [None, None]),
    "one run": ("", [{"y": 1, "z": 0}]),
    "only partial": ("noisy = true", [{"y": 1}, {"y": 2}]),
    "none valid": ("noisy = true", [{"y": i, "z": 5 + i} for i in range(4)]),
    "constant": ("", [{"y": 0, "z": 0}] * 4),
    "wild": ("", [{"y": y, "z": "<0.5"} for y in (1e20, -1e-20, 3, "2 +- 1", ">7")]),
    "a formula": ('outputs = ["y", "z"]', [{"y": i, "z": 1 / (i + 1)} for i in range(4)]),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_every_page_shows_an_awkward_campaign(tab, folder, case):
    line, results = AWKWARD[case]
    objective = "y / z" if "outputs" in line else "y"
    (folder / "s.toml").write_text(
        f'{line}\nobjective = "{objective}"\nconstraints = ["z <= 1"]\n'
        "[bounds]\nx = { low = 1, high = 1000, log = true }\nk = { choices = [1, 2, 3] }"
    )
    other = AugLagOptimizer.from_file(folder / "s.toml")
    for i, result in enumerate(results):
        other.tell({"x": 10.0**i, "k": 1 + i % 3}, result)
    for path in PAGES:
        page = tab.settled(path)
        assert (page.status, page.html.count("notice refusal")) == (200, 1), page.text
        assert not re.search(r"\b(nan|inf|None)\b", page.html.replace(">None<", "")), path
    has_answer = "is the best valid run" in tab.get("understand").text
    assert has_answer == (case in ("one run", "constant", "wild", "a formula"))


def test_a_retired_choice_and_an_empty_study_have_every_page(tab, study, folder):
    assert [tab.get(path).status for path in PAGES] == [200] * 7 + [404]
    other = AugLagOptimizer.from_file(study)
    for heat, solvent in [(30, "ethanol"), (40, "ethanol"), (50, "water")]:
        other.tell({"heat": heat, "dose": 0, "solvent": solvent}, {"recovery": heat, "purity": 1})
    study.write_text(study.read_text().replace('"ethanol"', '"acetone"'))
    for path in (*PAGES, "profiler?like=1"):
        page = tab.settled(path)
        assert (page.status, page.html.count("notice refusal")) == (200, 1), page.text
    assert "3 runs to make" in tab.ask(n="3", **{"share/solvent": "on"}).text


BLEND = {"a": Real(10, 60, step=0.5), "b": Real(0, 50, step=0.5), "c": Real(20, 70, step=0.5)}


@given(st.lists(st.tuples(st.sampled_from("abc"), st.floats(0, 1)), max_size=6), st.booleans())
def test_a_mixture_keeps_its_sum_its_bounds_and_its_steps(moves, has_steps):
    sliders = Sliders(BLEND, [Mixture(("a", "b", "c"), 100, 0, "")])
    sliders = sliders if has_steps else sliders.without_steps()
    setting = sliders.settle({"a": 33.3, "b": 33.3, "c": 33.3})
    for name, share in moves:
        setting = sliders.move(setting, name, share)
        assert setting[name] == pytest.approx(BLEND[name].low + 50 * share, abs=0.25)
    assert sum(setting.values()) == pytest.approx(100, abs=1e-12)
    assert all(BLEND[name].low <= value <= BLEND[name].high for name, value in setting.items())
    assert not has_steps or all(value % 0.5 == 0 for value in setting.values())


def test_a_blend_can_be_typed_part_by_part():
    sliders = Sliders(dict.fromkeys("abc", Integer(0, 100)), [Mixture(tuple("abc"), 100, 0, "")])
    setting, kept = {"a": 40, "b": 30, "c": 30}, []
    for name, amount in {"a": 65, "b": 27, "c": 8}.items():
        setting = sliders.settle(setting | {name: amount}, name, kept)
        kept.append(name)
    assert setting == {"a": 65, "b": 27, "c": 8}
    assert sliders.settle(setting | {"c": 10}, "c", kept) == {"a": 63, "b": 27, "c": 10}


def test_the_other_parts_keep_their_ratio_and_stop_a_part_that_cannot_be_made_up_for():
    parts = dict.fromkeys("ab", Real(0, 100, step=1)) | {"c": Integer(10, 100)}
    sliders = Sliders(parts | {"k": Categorical(["x", "y"])}, [Mixture(tuple("abc"), 100, 0, "")])
    start = {"a": 40, "b": 40, "c": 20, "k": "y"}
    assert sliders.move(start, "a", 0.65) == {"a": 65, "b": 20, "c": 15, "k": "y"}
    assert sliders.move(start, "a", 1.0) == {"a": 90, "b": 0, "c": 10, "k": "y"}


@given(st.lists(st.floats(-1e200, 1e200) | st.just(float("nan")), max_size=4))
def test_a_scale_spans_its_values_with_few_ticks(values):
    scale = make_scale(values, 100, 0)
    slack = 1e-8 * (scale.high - scale.low)
    assert 2 <= len(scale.ticks) <= 8
    assert all(scale.low - slack <= v <= scale.high + slack for v in values if not np.isnan(v))


def test_the_contours_of_a_plane_are_where_its_values_are():
    bounds = {"a": (0, 1), "b": (0, 1), "c": (0, 0.5)}
    opt = AugLagOptimizer(bounds, objective="y", known_constraints=["a + b + c == 1"])
    opt.tell({"a": 0.0, "b": 1.0, "c": 0.0}, {"y": 0})

    def forecast(settings):
        return [{"mean": {"y": 7 * s["a"]}, "probability": 1 - s["b"]} for s in settings]

    def vertices(path):
        return np.array(re.findall(r"([\d.]+) ([\d.]+)", path), dtype=float)

    mixture, history = Mixture(tuple("abc"), 1, 0, ""), opt.history_
    [plot] = ternary_plots(history, [mixture], history[0], 1, forecast)
    assert plot.breaks == list("01234567")
    for k, path in enumerate(plot.shades):  # The corner of a is at 34, and the base at 398.
        heights = (398 - vertices(path)[:, 1]) / 52
        assert (heights.min(), heights.max()) == pytest.approx((k, k + 1), abs=0.01)
    assert vertices("".join(plot.shades))[:, 0].max() == 385  # Half way from a to c.
    assert vertices(plot.unlikely).max(axis=0).tolist() == [280, 398]
    assert [mark[:4] for mark in plot.marks] == [(70, 398, 1, "answer")]


def test_the_report_is_a_download(tab, study):
    response = tab.client.get("/study/s.toml/report.html")
    assert response.headers["Content-Disposition"] == "attachment; filename=s.html"
    assert "No results yet" in response.text
