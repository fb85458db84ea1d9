"""The commands around a campaign's sheets: exclude, include, predict and the like."""

import csv
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from skal import AugLagOptimizer, read_history
from skal._cli import main

STUDY = """\
objective = "cost"
constraints = ["purity >= 0.9"]
random_state = 0
[bounds]
T = [20, 120]
ratio = { choices = ["1:1", "1:2"] }
"""
# The cost is T / 10, and the purity 0.8 + T / 500.
DATA = "T,ratio,cost,purity\n" + "".join(
    f"{T},1:{1 + T // 15 % 2},{T / 10},{0.8 + T / 500:.2f}\n" for T in range(20, 121, 15)
)


@pytest.fixture
def skal(tmp_path, monkeypatch, capsys):
    """Run a command on a study that has seven runs, and return its output."""

    def skal(command, status=0):
        with warnings.catch_warnings(action="default"):
            got = main(shlex.split(command))
        out, err = capsys.readouterr()
        assert got == status, out + err
        return out + err

    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STUDY)
    Path("old.csv").write_text(DATA)
    skal("tell s.toml old.csv")
    return skal


def rows(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("exclude s.toml 3 9", "run 9: not told. Told: runs 1-7"),
        ("include s.toml 3", "run 3: not excluded. Excluded: none"),
        ("ask s.toml --repeat 9", "9"),
        ("ask s.toml --repeat 3 --fix T=30", "takes no --fix"),
        ("predict s.toml T=30", "give NAME=VALUE for ratio"),
        ("predict s.toml T=30 T=40", "T is given twice"),
        ("predict s.toml --like 9", "no run 9"),
        ("predict s.toml old.csv -o old.csv", "already exists"),
    ],
)
def test_a_user_error_is_one_line_and_changes_nothing(skal, command, message):
    (line,) = skal(command, 1).splitlines()
    assert message in line
    history = read_history("s.toml")
    assert (history.best.id, history.pending, Path("old.csv").read_text()) == (3, (), DATA)


def test_an_excluded_run_is_not_the_answer_until_it_is_included(skal):
    skal("exclude s.toml 3 --note 'balance was off'")
    history = read_history("s.toml")
    assert (history.best.id, history[2].note) == (4, "balance was off")
    assert skal("tell s.toml old.csv").startswith("The sheet has no new results.")
    skal("include s.db 3")
    assert read_history("s.toml").best.id == 3


def test_predict_takes_values_a_run_or_a_sheet(skal):
    _, cost, purity, chance = skal("predict s.toml --like 1 t=70").splitlines()
    assert float(cost.split()[2]) == pytest.approx(7, abs=0.2)
    assert float(purity.split()[2]) == pytest.approx(0.94, abs=0.01)
    assert int(chance[-3:-1]) >= 90
    assert "Outside the bounds: T." in skal("predict s.toml T=500 ratio=1:1")
    for row in rows(skal("predict s.toml old.csv")):
        assert float(row["predicted cost"].split()[0]) == pytest.approx(int(row["T"]) / 10, abs=0.1)


def test_a_repeat_is_a_new_run_at_the_same_setting(skal):
    assert "as times or dates" in skal("ask s.toml --repeat 3 -n 2 -o runs.csv")
    asked = rows(Path("runs.csv").read_text(encoding="utf-8-sig"))
    assert [(row["id"], row["T"], row["ratio"]) for row in asked] == [
        (run, "50", "1:2") for run in "89"
    ]


def test_a_slip_is_shown_and_taken(skal):
    Path("new.csv").write_text("T,ratio,cost,purity\n25,1:1,250,0.85")
    assert "warning: Run 8 has cost = 250" in skal("tell s.toml new.csv")
    assert read_history("s.toml")[-1].fun == 250


def test_the_study_and_the_options_both_map_names(skal):
    Path("s.toml").write_text(STUDY + '[sheets]\ncolumns = { Temp = "T" }\npercent = "fraction"')
    Path("new.csv").write_text("Temp,mix,cost,purity\n25,even,2.5,85%\n30,odd,?,86%")
    assert len(skal("tell s.toml new.csv --column mix=ratio", 1).splitlines()) == 4
    skal("tell s.toml new.csv --column mix=ratio --spelling even=1:1 --skip-unusable")
    run = read_history("s.toml")[-1]
    assert (run.id, run.setting, run.outputs["purity"]) == (8, {"T": 25, "ratio": "1:1"}, 0.85)


def test_under_noise_an_export_marks_the_models_front(skal):
    Path("s.toml").write_text(
        STUDY.replace('"cost"', '["cost", "purity"]\nmaximize = [false, true]\nnoisy = true')
    )
    marked = {int(row["id"]) for row in rows(skal("export s.toml")) if row["front"]}
    assert marked == {run.id for run in AugLagOptimizer.from_file("s.toml").result_.front}


def test_changing_the_runs_does_not_import_scikit_learn(skal):
    Path("new.csv").write_text("T,ratio,cost,purity\n25,1:1,2.5,0.85")
    program = """
import sys
from skal._cli import main
for command in ("tell s.toml new.csv", "exclude s.toml 1", "include s.toml 1"):
    assert main(command.split()) == 0
assert "sklearn" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_excluded_run_waits_for_no_result(skal):
    Path("new.csv").write_text("T,ratio,cost\n25,1:1,2.5")
    assert "missing for run 8" in skal("tell s.toml new.csv")
    skal("exclude s.toml 8")
    assert "missing" not in skal("tell s.toml new.csv")
    assert rows(skal("ask s.toml --pending")) == []


def test_predict_asks_for_a_choice_in_place_of_a_retired_one(skal):
    Path("s.toml").write_text(STUDY.replace(', "1:2"', ""))
    assert "no longer a choice. Give ratio=VALUE" in skal("predict s.toml --like 3", 1)
    assert "cost = 5" in skal("predict s.toml --like 3 ratio=1:1")


@pytest.mark.parametrize(
    ("cell", "shown"), [("<4", "<4"), ("4 +- 1", "4 ± 1"), ("3; 4", "3.5 from 3; 4")]
)
def test_status_and_explain_give_the_answer_as_it_was_told(skal, cell, shown):
    Path("new.csv").write_text(f"T,ratio,cost,purity\n52,1:1,{cell},0.9")
    skal("tell s.toml new.csv")
    for command in ("status", "explain"):
        assert f"8, with cost = {shown}" in skal(f"{command} s.toml")
