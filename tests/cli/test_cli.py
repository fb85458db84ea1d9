import errno
import json
import os
import shlex
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest

from skal import AugLagOptimizer, read_history
from skal._cli import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs shell scripts and signals")

STUDY = """\
objective = "cost"
constraints = ["purity >= 0.9"]
max_evals = 3
random_state = 0
[bounds]
"Temp (°C)" = { low = 20, high = 120, step = 0.5 }
solvent = { choices = ["water", "ethanol"] }
"""
DATA = "Temp (°C),solvent,cost,purity\n30,water,1,0.5\n40,water,2,0.95\n50,water,3,0.99\n"


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")


def script(body):
    write("sim", f"#!/bin/sh\n{body}\n")
    Path("sim").chmod(0o755)


@pytest.fixture
def skal(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that has s.toml, check its exit status, and return its output."""
    monkeypatch.chdir(tmp_path)
    write("s.toml", STUDY)

    def skal(command, status=0):
        try:
            got = main(shlex.split(command))
        except SystemExit as stop:
            got = stop.code
        out, err = capsys.readouterr()
        assert got == status, out + err
        return out + err

    return skal


def test_printed_runs_keep_to_the_columns_that_programs_read(skal):
    write("old.csv", DATA + "60,ethanol,4,0.99\n")
    skal("tell s.toml old.csv")
    assert skal("ask s.toml").splitlines()[0] == "id,Temp (°C),solvent,cost,purity,notes"
    skal("ask s.toml -o runs.csv")
    assert "why chosen,predicted cost" in Path("runs.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("status missing.toml", 1, "missing.toml: No such file"),
        ("ask missing.db", 1, "does not exist"),
        ("tell s.toml missing.csv", 1, "missing.csv: No such file"),
        ("tell s.toml s.toml", 1, "s.toml: "),
        ("status runs.csv", 1, "Name the study file first"),
        ("run s.toml --timeout 0 -- true", 1, "--timeout must be a positive number of seconds;"),
        ("run s.toml --outputs cost -- true", 1, "--outputs must name every"),
        ("init s.toml", 1, "already exists"),
        ("ask s.toml -n 0", 2, "whole number from 1"),
        ("ask s.toml --fix temp=60", 1, "a name among Temp (°C), solvent"),
        ("ask s.toml --fix 'temp (°c)=hot'", 1, "'hot' is not a number"),
        ("ask s.toml --fix 'temp (°c)=500'", 1, "500"),
        ("ask s.toml --pending -n 2", 1, "neither -n nor --fix"),
        ("ask s.toml -o s.toml", 1, "must end in one of .csv"),
        ("report s.toml -o s.db", 1, "must end in .html"),
        ("withdraw s.toml 7", 1, "run 7: not pending"),
        ("run s.toml ./sim", 2, "put the program after --"),
        ("run s.toml -- ./missing", 1, "was not found"),
        ("status s.toml --jsno", 2, "does not take --jsno"),
        ("statsu s.toml", 2, "invalid choice"),
    ],
)
def test_a_user_error_is_one_line_and_changes_nothing(skal, command, status, message):
    (line,) = skal(command, status).splitlines()
    assert line.startswith("skal: error: ")
    assert message in line
    assert not read_history("s.toml").pending
    assert Path("s.toml").read_text(encoding="utf-8") == STUDY


def test_a_damaged_campaign_is_one_line_too(skal):
    write("s.db", "This is no database, but it is long enough to be looked at." * 9)
    assert len(skal("status s.toml", 1).splitlines()) == 1


def test_help_status_and_export_do_not_import_scikit_learn(skal):
    write("old.csv", DATA)
    skal("tell s.toml old.csv")
    for command in ("--help", "status s.toml", "export s.db"):
        words = [sys.executable, "-X", "importtime", "-m", "skal", *command.split()]
        imports = subprocess.run(words, capture_output=True, text=True, check=True).stderr
        assert "skal._cli" in imports
        assert "sklearn" not in imports


def test_ask_prints_a_sheet_with_held_variables(skal):
    sheet = skal("ask s.toml --fix 'TEMP(°C)=60,5' --fix solvent=Water --decimal comma")
    assert sheet.startswith("id;Temp (°C);solvent;cost;purity;notes")
    assert sheet.splitlines()[1].startswith("1;60,5;water;;;")


def test_withdrawing_is_all_or_nothing(skal):
    skal("ask s.toml -n 3")
    skal("withdraw s.toml 1 9", 1)
    assert skal("withdraw s.toml 3 2") == "Withdrew runs 2-3.\n"
    assert [run.id for run in read_history("s.toml").pending] == [1]


def test_status_as_json(skal):
    assert json.loads(skal("status s.toml --json"))["best"] is None
    write("old.csv", DATA + "60,water,failed,\n70,water,0.5,\n")
    skal("tell s.toml old.csv")
    skal("ask s.toml")
    status = json.loads(skal("status s.toml --json"))
    assert status["best"] == {
        "id": 2,
        "setting": {"Temp (°C)": 40, "solvent": "water"},
        "objective": 2,
        "outputs": {"cost": 2, "purity": 0.95},
        "margins": {"purity": pytest.approx(0.05)},
        "note": "",
        "probability": None,
    }
    assert status["counts"] == {
        **{"told": 5, "valid": 2, "complete": 3},
        **{"partial": 1, "failed": 1, "pending": 1, "withdrawn": 0},
    }
    assert [status[kind][0]["id"] for kind in ("failed", "partial", "pending")] == [4, 5, 6]


def test_status_follows_a_tightened_limit(skal):
    write("old.csv", DATA)
    skal("tell s.toml old.csv")
    write("s.toml", STUDY.replace(">= 0.9", ">= 0.999"))
    assert skal("status s.toml").splitlines()[1:] == [
        "No run is valid yet.",
        "  purity >= 0.999: met by 0 of 3; at best 0.99, in run 3",
    ]


def test_a_run_outside_the_bounds_is_explained(skal):
    write("old.csv", DATA.replace("30,water,1,0.5", "300,water,1,0.95"))
    assert "cannot be the answer: run 1." in skal("tell s.toml old.csv")
    assert "Best valid run: 2," in skal("status s.toml")


def test_a_noisy_status_is_not_the_luckiest_reading(skal):
    write("s.toml", "noisy = true\n" + STUDY)
    readings = {30: [0.8, 0.84, 0.91, 0.79], 70: [1.2, 1.16, 1.25, 1.19], 110: [1.5, 1.56, 1.47]}
    rows = [f"{t},water,{t},{purity}\n" for t, purities in readings.items() for purity in purities]
    write("old.csv", DATA.splitlines(keepends=True)[0] + "".join(rows))
    skal("tell s.toml old.csv")
    best = json.loads(skal("status s.toml --json"))["best"]
    assert (read_history("s.toml").best.fun, best["objective"]) == (30, 70)
    assert best["probability"] == AugLagOptimizer.from_file("s.toml").result_.probability


@posix
def test_run_reads_outputs_in_the_order_given(skal):
    script('[ "$1" = -- ] && read t s < "$2" && echo 0.95 7 $t')
    skal("run s.toml --outputs purity,_,cost -- ./sim --")
    history = read_history("s.toml")
    assert [run.outputs for run in history] == [
        {"purity": 0.95, "cost": run.setting["Temp (°C)"]} for run in history
    ]
    assert "budget of 3 runs is spent" in skal("run s.toml -- ./sim")


@posix
@pytest.mark.parametrize(
    ("body", "options", "shown", "n_told"),
    [
        ("echo no licence >&2; exit 3", "--quiet", "status 3. Errors: no licence", 3),
        ("sleep 60", "--timeout 0.1 --max-evals 1", "timed out", 1),
        ("echo 1 2 3", "", "printed 3 numbers, not the 2 expected", 0),
    ],
)
def test_run_shows_why_a_program_failed(skal, body, options, shown, n_told):
    script(body)
    assert shown in skal(f"run s.toml {options} -- ./sim", 1)
    assert len(read_history("s.toml")) == n_told


@posix
@pytest.mark.parametrize(
    ("number", "jobs", "whole_group"),
    [(signal.SIGINT, 2, True), (signal.SIGTERM, 1, False), (signal.SIGTERM, 2, False)],
)
def test_run_ends_cleanly_on_a_signal_and_resumes(skal, tmp_path, number, jobs, whole_group):
    pids, scratch = tmp_path / "pids", tmp_path / "scratch"
    pids.mkdir()
    scratch.mkdir()
    script(f"mkdir {tmp_path}/first && echo 1 1 && exit; touch {pids}/$$; exec sleep 600")
    process = subprocess.Popen(
        [sys.executable, "-m", "skal", "run", "s.toml", f"-j{jobs}", "--", "./sim"],
        env={**os.environ, "TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # Background jobs ignore it.
    )
    try:
        while len(os.listdir(pids)) < jobs and process.poll() is None:
            time.sleep(0.05)
        (os.killpg if whole_group else os.kill)(process.pid, number)
        _, errors = process.communicate(timeout=120)
    finally:
        process.kill()
    assert errors == "skal: stopped with 1 of 3 runs made and saved. The same command resumes.\n"
    assert process.returncode == 128 + number
    assert os.listdir(scratch) == []
    for pid in os.listdir(pids):
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)

    script("echo 2 1")
    assert "Resuming after 1 of 3 runs." in skal("run s.toml -- ./sim")
    assert sorted((run.id, run.status) for run in read_history("s.toml")) == [
        (run_id, "complete") for run_id in (1, 2, 3)
    ]


def test_deleting_the_constraints_lifts_them(skal):
    write("old.csv", DATA)
    skal("tell s.toml old.csv")
    write("s.toml", STUDY.replace("constraints", "# constraints"))
    for _ in range(2):  # Before and after the change is stored.
        assert "Best valid run: 1, with cost = 1" in skal("status s.toml")
        skal("ask s.toml")


def test_the_remedy_for_a_renamed_variable_works(skal):
    write("old.csv", DATA)
    skal("tell s.toml old.csv")
    for study in ("s.toml", "new.toml"):
        write(study, STUDY.replace("solvent", "medium"))
    assert "`skal export OLD.db -o old.csv`" in skal("status s.toml", 1)
    write("old.csv", skal("export s.db").replace("solvent", "medium"))
    assert "Took runs 1-3." in skal("tell new.toml old.csv --ignore-ids")


def test_differing_replicates_point_to_the_study_file(skal):
    write("old.csv", DATA + "30,water,1.5,0.5")
    with warnings.catch_warnings(action="default"):
        assert "set noisy = true in the study file" in skal("tell s.toml old.csv")


def test_status_points_out_a_pending_run_that_the_bounds_now_bar(skal):
    skal("ask s.toml --fix 'temp (°c)=110'")
    assert "outside" not in skal("status s.toml")
    write("s.toml", STUDY.replace("120", "80"))
    assert "Now outside the bounds: Temp (°C)." in skal("status s.toml")


@pytest.mark.parametrize("command", ["init t.toml", "report s.toml -o t.html"])
def test_a_full_disk_leaves_no_stump(skal, monkeypatch, command):
    def fill_up(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert f"{command.split()[-1]}: No space left" in skal(command, 1)
    assert os.listdir() == ["s.toml"]


@posix
def test_failures_from_the_start_bring_one_warning_and_the_search_goes_on(skal):
    script("echo typo >&2; exit 1")
    assert "mend them, and add --retry-failed" in skal("run s.toml --max-evals 2 -- ./sim", 1)
    assert len(read_history("s.toml")) == 2
    Path("s.db").unlink()
    output = skal("run s.toml --max-evals 4 -- ./sim", 1)
    assert output.count("warning: the first 3 runs") == 1
    assert len(read_history("s.toml")) == 4


@posix
def test_a_program_that_breaks_later_gets_no_advice_to_delete_results(skal):
    script("echo 1 0.95")
    assert "warning" not in skal("run s.toml -- ./sim")
    script("echo 1")
    output = skal("run s.toml --max-evals 6 -- ./sim")
    assert "warning: the first 3 runs" in output
    assert "--outputs names the printed numbers" in output
    assert "delete" not in output


@posix
def test_a_result_that_cannot_be_saved_is_shown_and_made_again(skal):
    script(f"chmod a-w {shlex.quote(os.path.abspath('s.db'))}; echo 1.5 0.95")
    output = skal("run s.toml -- ./sim", 1)
    assert "[1.5, 0.95]" in output
    assert "run 1 is pending, and `skal run` will make it again" in output
    Path("s.db").chmod(0o644)
    script("echo 1.5 0.95")
    assert "Run 1: cost = 1.5" in skal("run s.toml -- ./sim")
