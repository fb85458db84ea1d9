"""What real solvers need: Fortran's numbers, tables, marks of failure, input and kept files."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from skal import AugLagOptimizer, Command, read_history
from skal._cli import main
from skal._running import extraction
from skal._running.parsing import read_value, split_fields

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("4.724498-104", 4.724498e-104),
        ("-.123+100", -0.123e100),
        ("1.0-4000", 0),
        ("1.5D+02", 150),
        ("2.Q-1", 0.2),
        ("0.1234E 02", 12.34),
        ("1,5E+01", 15),
        ("0X1.8P+1", 3),
        ("+Infinity", math.inf),
        ("-1.#INF00", -math.inf),
        *((text, math.nan) for text in ("NaNQ", "NaN(0x7F)", "1.#QNAN0", "-1.#IND")),
        *((text, None) for text in ("********", "10-200", "1.5-2", "2024-100")),
    ],
)
def test_fortrans_numbers(text, value):
    assert read_value(text, {}) == pytest.approx(value, nan_ok=True, abs=0)


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("1.00E+00-2.50E-01-3.00-100", [1, -0.25, -3e-100]),
        ("  0.500-100.250", [0.5, -100.25]),
        ("2*0.5 0.1E 02 7", [0.5, 0.5, 10, 7]),
    ],
)
def test_fortrans_lines(line, values):
    assert [read_value(field, {}) for field in split_fields(line)] == values


TABLE = "node sxx syy\n1 2.0 0.5\n2 -9.0 3.0\n3 4.0 7.0\n4 1.0 -2.0\n"


@pytest.mark.parametrize("file", [{}, {"file": "table"}])
@pytest.mark.parametrize(
    ("take", "groups", "value"),
    [
        ("first", r"(\S+)", 2),
        ("last", r"(\S+)", 1),
        ("max", r"(\S+)", 4),
        ("min", r"(\S+)", -9),
        ("absmax", r"(\S+)", 9),
        ("max", r"(\S+) (\S+)", 7),
    ],
)
def test_take(write, program, file, take, groups, value):
    write("given", TABLE)
    patterns = {"s": {"pattern": rf"^\d+ {groups}", "take": take, **file}}
    assert Command([program("tee table < given")], patterns=patterns)([0]) == {"s": value}


@pytest.mark.parametrize("cell", ["NaN", "*****", "<3"])
def test_a_peak_passes_over_no_unreadable_row(program, cell):
    patterns = {"s": {"pattern": r"s=(\S+)", "take": "max"}}
    assert "for 's'" in Command([program(f"echo s=5 's={cell}' s=1")], patterns=patterns)([0]).note


def test_nothing_is_missed_in_the_middle_of_a_long_log(program, monkeypatch):
    monkeypatch.setattr(extraction, "_PATTERN_TAIL_BYTES", 2**16)
    monkeypatch.setattr(extraction, "_TAIL_BYTES", 2**16)
    filler = "yes s=1 $(seq 20) | head -n 8000"
    sim = program(f"({filler}; echo s=9 diverged; {filler}) | tee log")
    peak = {"pattern": r"s=(\S+)", "take": "max"}
    assert Command([sim], patterns={"s": peak | {"file": "log"}})([0]) == {"s": 9}
    assert Command([sim], patterns={"s": peak})([0]).fatal
    for marker in ("diverged$", {"file": "log", "pattern": "diverged$"}):
        failure = Command([sim], patterns={"s": r"s=(\S+)"}, fail_on=marker)([0])
        assert "gave 's=9 diverged'" in failure.note


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("echo 1", [1]),
        ("echo licence checked out; echo 1", [1]),
        ("echo Convergence failed >&2; echo 1", "failed"),
        ("echo ERROR: singular > log; echo 1", "failed"),
        ("echo no licence; exit 1", "retry"),
        ("echo no licence", "retry"),
        ("echo ERROR: no licence | tee log; echo 1", "retry"),
    ],
)
def test_fail_on_and_retry_on(write, program, body, expected):
    write("log", "ERROR: from an old run")
    fail_on = ["Convergence failed", {"file": "log", "pattern": "^ERROR"}]
    y = Command([program(body)], fail_on=fail_on, retry_on="licen[cs]e")([0])
    assert (y if isinstance(y, list) else "retry" if y.retry else "failed") == expected


def test_standard_input_may_come_from_a_template(write):
    templates = {"in.txt": write("in.tmpl", "{{x0}} 4\n")}
    assert Command(["cat"], templates=templates, stdin="in.txt")([2.5]) == [2.5, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stdin": "absent"}, "stdin names 'absent', which is neither"),
        ({"fail_on": "failed|"}, "matches even an empty output"),
        ({"retry_on": ["("]}, "retry_on is not a regular expression"),
        ({"fail_on": {"pattern": "a", "take": "max"}}, "may have file;"),
        ({"patterns": {"f": {"pattern": "a", "take": "peak"}}}, "can take last, first, max"),
        ({"keep": "case"}, "new or empty folder"),
        ({"keep": "."}, "new or empty folder"),
        ({"keep": True}, "keep must be the path"),
    ],
)
def test_bad_options_are_refused(write, options, message):
    write("case/mesh")
    with pytest.raises((ValueError, TypeError, OSError), match=re.escape(message)):
        Command(["cat"], **options)


def test_each_runs_folder_is_kept_and_none_is_overwritten_or_copied_into_another(program):
    command = Command([program('ls > listing; echo log >&2; tee result < "$1"')], keep="runs")
    first = AugLagOptimizer([(0, 1)], max_evals=3, n_jobs=2).fit(command).history_
    for trial in first:
        folder = Path("runs", str(trial.id))
        assert float((folder / "result").read_text()) == trial.fun
        assert (folder / "skal.stderr").read_text() == "log\n"
        assert "runs" not in (folder / "listing").read_text()
    AugLagOptimizer([(0, 1)], max_evals=1).fit(lambda x: command(x))
    assert float(Path("runs/1.1/result").read_text()) == first[0].fun
    assert sorted(os.listdir("runs")) == [".skal-runs", "1", "1.1", "2", "3"]


def test_a_result_is_returned_even_if_its_output_cannot_be_kept(program):
    command = Command([program("mkdir skal.stdout; echo 3")], keep="runs")
    with pytest.warns(UserWarning, match="could not be kept"):
        assert command([0]) == [3]


@pytest.mark.skipif(shutil.which("ccx") is None, reason="needs CalculiX")
def test_the_manuals_calculix_study_stores_what_runs_by_hand_give(write, tmp_path):
    page = (Path(__file__).parents[2] / "doc" / "simulators.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"file: (beam\S+) -->\n```\w+\n(.*?)```", page, re.DOTALL):
        write(name, text)
    assert main(["run", "beam.toml", "-q"]) == 0
    history = read_history("beam.toml")
    for trial in history:
        deck = re.sub(
            "{{(.*?)}}", lambda m, x=trial.x: repr(x[m[1]]), Path("beam.tmpl").read_text()
        )
        (tmp_path / "beam.inp").write_text(deck)
        subprocess.run(["ccx", "beam"], cwd=tmp_path, capture_output=True, check=True)
        rows = [line.split() for line in (tmp_path / "beam.dat").read_text().splitlines()]
        peak = max(abs(float(row[2])) for row in rows if len(row) >= 8 and row[0].isdigit())
        assert trial.outputs["stress"] == peak
    assert len(history) == 25
    assert Path("runs", str(history.best.id), "beam.dat").is_file()
    # By beam theory the height is four times the width, and the stress falls as its cube.
    assert history.best.fun == pytest.approx(1848, rel=0.01)
