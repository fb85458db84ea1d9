"""Telling a bad setting from a bad day."""

import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scipy.stats import betabinom

from skal import AugLagOptimizer, Command, read_history
from skal._cli import main
from skal._running import retries
from skal._running.setup_check import streak_probability

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts"),
    pytest.mark.filterwarnings("ignore:Run . will be tried again", "ignore:The first 3 runs"),
]

STUDY = 'max_evals = 12\nn_initial = 12\n[bounds]\nx = [0, 1]\n[run]\ncommand = ["./sim"]\n'


@pytest.fixture(autouse=True)
def short_delays(monkeypatch):
    monkeypatch.setattr(retries, "DELAYS", (0, 0.01, 0.02, 0.04, 0.08, 0.16))


@pytest.fixture
def calls(tmp_path):
    return lambda: (tmp_path / "calls").read_text().split()


@pytest.fixture
def solver(program, tmp_path):
    """A program that prints its setting, after `body`. There $n counts the calls, from 1."""
    log = tmp_path / "calls"
    return lambda body: program(
        f'read x < "$1"; echo $x >> {log}; n=$(wc -l < {log})\n{body}\necho $x'
    )


def design(n, **params):
    return AugLagOptimizer([(0, 1)], max_evals=n, n_initial=n, random_state=0, **params)


@pytest.mark.parametrize("workers", ["none", "threads", "joblib"])
def test_a_missing_licence_costs_no_budget(solver, calls, workers):
    sim = solver("[ $n -lt 2 -o $n -gt 5 ] || { echo no licence; exit 1; }")
    opt = design(4, n_jobs=2 if workers == "joblib" else None)
    with ThreadPoolExecutor(2) as pool, pytest.warns(UserWarning, match="tried again.*no licence"):
        opt.fit(Command([sim], retry_on="licence"), executor=pool if workers == "threads" else None)
    assert [trial.fun for trial in opt.history_] == [trial.x[0] for trial in opt.history_]
    assert (len(opt.history_), len(set(calls()))) == (4, 4)


def test_the_back_off_grows_and_ends_with_the_run_pending(solver, calls):
    opt, start = design(4), time.monotonic()
    with pytest.raises(OSError, match="Run 1 was tried 7 times, and stays pending"):
        opt.fit(Command([solver("echo no licence; exit 1")], retry_on="licence"))
    assert time.monotonic() - start > sum(retries.DELAYS)
    assert (len(opt.history_), len(opt.pending_), len(calls())) == (0, 1, 7)


def test_a_run_that_is_withdrawn_during_its_back_off_gives_way_to_another(solver, calls):
    opt = design(2)
    sim = solver("[ $n != 1 ] || { echo no licence; exit 1; }")
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda *_: opt.withdraw(1)
        opt.fit(Command([sim], retry_on="licence"))
    assert ([trial.id for trial in opt.history_], len(calls())) == ([2, 3], 3)


@pytest.mark.parametrize("kill", ["kill -TERM $$", "kill -KILL $$", "exit 143"])
def test_a_killed_run_is_made_again_unless_it_is_always_killed(solver, calls, kill):
    sim = solver(f"[ $n != 1 -a $x != 0.25 ] || {kill}")
    history = design(2).fit(Command([sim]), [[0.5], [0.25]]).history_
    assert [trial.status for trial in history] == ["complete", "failed"]
    assert calls() == ["0.5"] * 2 + ["0.25"] * 3


def test_the_chance_of_a_streak_is_the_beta_binomials():
    assert streak_probability(7, 2, 4) == pytest.approx(betabinom.pmf(4, 4, 2.5, 7.5))


@pytest.mark.parametrize("jobs", ["1", "3"])
def test_an_outage_stops_skal_and_spends_nothing(write, solver, tmp_path, capsys, jobs):
    write("s.toml", STUDY.replace("12", "16") + 'keep = "runs"')
    # Runs from 6 on fail, also while run 5 is still going.
    run = "${PWD##*/}"
    solver(f"[ {run} != 5 ] || sleep 0.3; [ {run} -le 5 -o -e {tmp_path}/mended ] || exit 1")
    for _ in range(2):
        assert main(["run", "s.toml", "-j", jobs]) == 1
        assert "the set-up is at fault" in capsys.readouterr().err
        assert {t.status for t in read_history("s.toml") if not t.excluded} == {"complete"}
    (tmp_path / "mended").touch()
    assert main(["run", "s.toml", "-j", jobs]) == 0
    history = read_history("s.toml")
    assert [trial.fun for trial in history if trial.valid] == [trial.x["x"] for trial in history]
    assert (len(history), history.pending) == (16, ())


def test_runs_that_honestly_fail_pass_the_check_and_the_fit_goes_on(solver, calls):
    points = [[x / 100] for x in (1, 2, 3, 4, 5, *range(50, 75))]
    sim = solver("case $x in 0.0*) ;; *) exit 1 ;; esac")
    # The checks come after 3, 6 and 12 failures, as those grow less surprising.
    history = design(33).fit(Command([sim]), points).history_
    assert len(calls()) == len(history) == 33
    assert sum(trial.status == "failed" for trial in history) == 25
    assert [t.id for t in history if t.step == "repeat" and t.valid] == [9, 16, 29]


def test_failed_runs_can_be_made_again_in_place(write, solver, calls, capsys):
    write("s.toml", STUDY.replace("12", "3"))
    solver("[ $n -gt 3 ] || exit 1")
    assert main(["run", "s.toml"]) == 1
    assert "--retry-failed" in capsys.readouterr().err
    assert main(["run", "s.toml", "--retry-failed", "2"]) == 0
    assert "Run 2: f =" in capsys.readouterr().out
    assert [trial.status for trial in read_history("s.toml")] == ["failed", "complete", "failed"]
    assert main(["run", "s.toml", "--retry-failed", "2"]) == 1
    assert "only a failed run" in capsys.readouterr().err
    assert main(["run", "s.toml", "--retry-failed"]) == 0
    history = read_history("s.toml")
    assert [(t.valid, t.corrections[0].status) for t in history] == [(True, "failed")] * 3
    assert sorted(calls()[3:]) == sorted(calls()[:3])


def test_a_function_that_fails_again_stays_failed():
    opt = design(3, warm_start=True).fit(lambda _: None, [[0.1], [0.2], [0.3]])
    opt.fit(lambda x: None if x[0] > 0.25 else x[0], retry_failed=True)
    expected = [("complete", False), ("complete", False), ("failed", False)]
    assert [(trial.status, trial.excluded) for trial in opt.history_] == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_signal_that_reaches_the_solver_first_blames_no_setting(write, program, tmp_path, name):
    number, pid = getattr(signal, name), tmp_path / "pid"
    write("s.toml", STUDY)
    # Like mpirun, it turns the signal into an ordinary failure.
    program(
        f"trap 'exit 1' HUP TERM; sleep 0.8; echo $$ > {pid}~; mv {pid}~ {pid}; sleep 60 & wait"
    )
    (temporary := tmp_path / "temporary").mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "skal", "run", "s.toml"],
        env={**os.environ, "TMPDIR": str(temporary)},
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as skal:
        while skal.poll() is None and not pid.exists():
            time.sleep(0.02)
        os.kill(int(pid.read_text()), number)
        time.sleep(0.1)
        skal.send_signal(number)
    assert skal.returncode == 128 + number
    history = read_history(Path("s.toml"))
    assert (len(history), len(history.pending), os.listdir(temporary)) == (0, 1, [])
