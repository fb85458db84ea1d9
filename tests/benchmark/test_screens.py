"""The screens, on small tables made here."""

import csv
from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest

from skal._cli import main
from skal.benchmark._oracles import ScreenOracle
from skal.benchmark._runner import Job, run_one
from skal.benchmark._screens import load_screen


def write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])


@pytest.fixture
def tables(tmp_path):
    """The yield is the row's number, from 0 to 215, and every other row is too dear."""
    grid = product(["None", "KOH"], "abcdef", "xyz", [0.1, 0.2], [90, 105, 120])
    rows = [[*setting, i, 0.01 + 0.1 * (i % 2)] for i, setting in enumerate(grid)]
    header = "base ligand solvent concentration temperature yield cost"
    write(tmp_path / "arylation.csv", header, rows)
    for name, choices in [("base", ["None", "KOH"]), ("ligand", "abcdef"), ("solvent", "xyz")]:
        rows = [[choice, i, 1] for i, choice in enumerate(choices)]
        write(tmp_path / f"arylation-{name}.csv", f"{name} mass charge", rows)
    rows = [[n, 0, 1, t, n + t + error] for error, n, t in product([-9, 0, 9], range(9), range(9))]
    write(tmp_path / "barrel.csv", "n theta r t toughness", rows)
    return tmp_path


@pytest.mark.parametrize(
    ("task", "fifth_best"), [("arylation", 211), ("arylation-cost", 206), ("arylation-90", 201)]
)
def test_a_hit_is_one_of_the_five_best_valid_settings(tables, task, fifth_best):
    screen = load_screen(task, tables)
    oracle = ScreenOracle(screen, 0)
    oracle.run([screen.settings[row] for row in screen.allowed if row < fifth_best][-5:])
    assert oracle.next_batch == 5
    oracle.run([screen.settings[fifth_best]])
    assert oracle.next_batch == 0


def test_a_good_run_over_the_limit_is_no_hit(tables):
    oracle = ScreenOracle(load_screen("arylation-cost", tables), 0)
    assert oracle.run([oracle.screen.settings[215]]) == [{"yield": 215, "cost": 0.11}]
    assert oracle.next_batch == 5


def test_replicates_are_averaged_or_drawn(tables):
    setting = {"n": 2, "theta": 0, "r": 1, "t": 3}
    for task, expected in [("barrel", {5}), ("barrel-replicates", {-4, 5, 14})]:
        results = ScreenOracle(load_screen(task, tables), 0).run([setting] * 30)
        assert {result["toughness"] for result in results} == expected


def test_without_an_answer_the_best_reading_is_judged(tables):
    oracle = ScreenOracle(load_screen("barrel-replicates", tables), 0)
    readings = [result["toughness"] for result in oracle.run(oracle.screen.settings)]
    assert oracle.answered_row() == np.argmax(readings)
    oracle.answer = oracle.screen.settings[3]
    assert oracle.answered_row() == 3


def test_earlier_runs_are_at_the_other_temperatures_and_new_ones_are_not(tables):
    oracle = ScreenOracle(load_screen("arylation-105-transfer", tables), 0)
    settings, results = oracle.earlier_runs()
    assert {setting["temperature"] for setting in settings} == {90, 120}
    assert (len({result["yield"] for result in results}), oracle.rows) == (40, [])
    with pytest.raises(ValueError, match="holds"):
        oracle.run(settings[:1])


def test_random_rows_hit_as_often_as_chance_says(tables, capsys):
    words = [
        "benchmark",
        "--problems",
        "arylation",
        "--solvers",
        "random-rows",
        "--seeds",
        "200",
        "--tables",
    ]
    assert main([*words, str(tables), "-o", str(tables / "results")]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if "| arylation" in line)
    chance = [1 - np.prod(1 - 5 / (216 - np.arange(n))) for n in (20, 30, 50)]
    assert [int(cell) / 100 for cell in row.split("|")[2].split("/")] == pytest.approx(
        chance, abs=0.08
    )


@pytest.mark.parametrize(
    ("solver", "task"),
    [
        ("skal", "arylation-descriptors"),
        ("skal", "arylation-120-transfer"),
        ("skal-noisy", "arylation-cost"),
        pytest.param(
            "baybe",
            "arylation-descriptors",
            marks=pytest.mark.skipif(not find_spec("baybe"), reason="BayBE is not installed"),
        ),
    ],
)
def test_a_solver_finds_the_top_of_an_additive_screen(tables, solver, task):
    assert run_one(Job(solver, task, 0), tables).best() <= load_screen(task, tables).hit_threshold


def test_a_table_that_lacks_a_column_is_named(tables):
    write(tables / "suzuki.csv", "ligand base", [["a", "b"]])
    with pytest.raises(ValueError, match=r"suzuki\.csv must have .* selectivity"):
        load_screen("suzuki", tables)
