"""Jobs on a real Slurm. Each test starts one of its own, and none reaches any other.

Run them with ``pytest -m ci -rP tests/running/test_slurm.py``, which also shows their figures.
Long and short ones alternate, since pytest-xdist hands them out in pairs.
"""

import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest

from skal import read_history
from skal._running.jobs.scheduler import JobState, state_in_log

ROOT = Path(__file__).parents[2]
PROGRAMS = [
    shutil.which(name, path="/usr/bin:/usr/sbin") for name in ("sbatch", "slurmctld", "slurmd")
]
pytest.importorskip("qtoolkit")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.ci,
    pytest.mark.skipif(not all(PROGRAMS) or os.geteuid() != 0, reason="needs Slurm, and root"),
]

STUDY = """max_evals = {n}
random_state = 0
constraints = ["c <= 0"]
objective = "f"
bounds = {{ a = [0, 1], b = [0, 1] }}
[run]
command = ["./sim"]
queue = {{ scheduler = "slurm", name = "short", duration = "0:01:00" }}
"""
#: It takes from `least` to `most` seconds, and exits well when it is stopped, with a wrong result.
SOLVER = """read a b < "$1"
echo "start $SLURM_JOB_ID $(date +%s.%N) $a $b" >> {log}
trap 'echo -1 -1; exit 0' TERM
sleep $(awk "BEGIN {{ srand($SLURM_JOB_ID); print {least} + ({most} - {least}) * rand() }}") &
wait $! || {{ echo -1 -1; exit 0; }}
awk '{{ printf "%.17g %.17g\\n", $1 + $2, 0.25 - $1 * $2 }}' "$1"
echo "end $SLURM_JOB_ID $(date +%s.%N) $a $b" >> {log}"""


@pytest.fixture
def slurm(monkeypatch):
    """Start a Slurm, and give a function that pauses it or starts it again."""
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:  # Sockets need a short path.

        def control(action):
            subprocess.run([ROOT / ".ci" / "slurm", action, folder], check=True)

        monkeypatch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        try:
            control("start")
            yield control
        finally:
            control("stop")


@pytest.fixture
def study(slurm, write, program, tmp_path):
    """Write a study, and return a reader of its solver's log."""
    (log := tmp_path / "log").touch()

    def study(n, least, most):
        write("s.toml", STUDY.format(n=n))
        program(SOLVER.format(log=log, least=least, most=most))

        def events(kind):
            rows = [line.split() for line in log.read_text().splitlines()]
            return {job: (float(t), float(a), float(b)) for k, job, t, a, b in rows if k == kind}

        return events

    return study


@pytest.fixture
def skal(home):
    started = []

    def skal(*arguments):
        command = [sys.executable, "-m", "skal", *arguments]
        with (home.parent / "output").open("a") as output:
            started.append(subprocess.Popen(command, stdout=output, stderr=output))
        return started[-1]

    skal.output = (home.parent / "output").read_text
    yield skal
    for process in started:
        process.kill()
        process.wait()


def ask(*command):
    return subprocess.check_output(command, text=True).split()


def queued(*states):
    return ask("squeue", "-h", "-o", "%i", *(f"--states={state}" for state in states))


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def check_complete(n):
    history = read_history("s.toml")
    assert (len(history), history.pending) == (n, ())
    for trial in history:
        a, b = trial.x.values()
        assert trial.outputs == pytest.approx({"f": a + b, "c": 0.25 - a * b}, abs=1e-15)
    assert queued() == []
    assert os.listdir("skal-jobs") == [".skal-runs"]
    return Counter(tuple(trial.x.values()) for trial in history)


def test_60_runs_survive_20_kills_cancelled_jobs_and_a_stopped_controller(slurm, study, skal):
    events, rng, cancelled = study(60, 1, 3), random.Random(0), set()

    def solving():
        return sorted(events("start").keys() - events("end").keys() - cancelled)

    for kill in range(20):
        if kill in (9, 11):
            slurm("pause" if kill == 9 else "start")
        leases = set(Path().glob("s.db-fit-*"))
        process = skal("run", "s.toml", "-j", "4")
        until(lambda old=leases: set(Path().glob("s.db-fit-*")) - old)  # It is past its imports.
        is_nearly_done = len(read_history("s.toml")) > 45  # It must not end before the last kill.
        time.sleep(rng.uniform(0, 0.05 if is_nearly_done else rng.choice([0.4, 1.5])))
        assert process.poll() is None, skal.output()
        if kill not in (9, 10) and len(cancelled) < kill // 3:
            # By turns a solver at work, and any job, which on a busy machine has seldom started.
            jobs = queued("PD,R") if len(cancelled) % 2 or is_nearly_done else until(solving)
            if jobs:
                cancelled.add(job := rng.choice(jobs))
                ask("scancel", "--quiet", job)
        process.kill()
        process.wait()
    n_before = len(read_history("s.toml"))
    process = skal("run", "s.toml", "-j", "4")
    until(lambda: queued("R"))
    slurm("pause")
    time.sleep(5)
    slurm("start")
    assert process.wait(400) == 0, skal.output()

    until(lambda: not queued(), 15)  # A job may still be waiting to report to the controller.
    settings = check_complete(60)
    assert set(settings.values()) == {1}
    for kind in ("start", "end"):
        paid = Counter(row[1:] for job, row in events(kind).items() if job not in cancelled)
        assert paid <= settings
    assert len(cancelled) >= 3
    assert cancelled & events("start").keys()
    print(f"{n_before} runs ended during the kills. {len(events('start'))} jobs started, ", end="")
    print(f"of which {len(cancelled & events('start').keys())} were cancelled.")


def test_a_partition_that_does_not_exist(study, skal, write):
    study(2, 1, 1)
    write("s.toml", Path("s.toml").read_text().replace("short", "shrot"))
    assert skal("run", "s.toml").wait(90) == 1
    assert "invalid partition specified: shrot" in skal.output()
    assert not read_history("s.toml")


def test_the_places_are_busy_85_percent_of_the_time(study, skal, tmp_path, program, monkeypatch):
    events, log = study(32, 5, 15), tmp_path / "submitted"
    timed = f'answer=$({PROGRAMS[0]} "$@") && echo ${{answer##* }} $(date +%s.%N) >> {log}'
    program(f"{timed} && echo $answer", "../bin/sbatch")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    assert skal("run", "s.toml", "-j", "4").wait(400) == 0, skal.output()
    check_complete(32)

    submitted = {job: float(t) for job, t in map(str.split, log.read_text().splitlines())}
    started, ended = ({job: row[0] for job, row in events(k).items()} for k in ("start", "end"))
    # After the last submission the budget is spent, and places are idle of necessity.
    first, last = min(submitted.values()), max(submitted.values())
    busy, delay = (
        sum(min(end[job], last) - min(start[job], last) for job in submitted)
        for start, end in ((started, ended), (submitted, started))
    )
    available = 4 * (last - first)
    print(f"Busy for {busy / available:.1%} of the time, ", end="")
    print(f"and for {busy / (available - delay):.1%} of that less the scheduler's delay.")
    assert busy / (available - delay) >= 0.85


@pytest.mark.skipif(shutil.which("ccx") is None, reason="needs CalculiX")
def test_the_manuals_study_with_its_queue(slurm, skal, write):
    pages = "".join(
        (ROOT / "doc" / f"{name}.md").read_text("utf-8") for name in ("simulators", "clusters")
    )
    files = dict(
        re.findall(r"<!-- (?:file: )?(beam\S+|queue) -->\n```\w+\n(.*?)```", pages, re.DOTALL)
    )
    write("beam.tmpl", files["beam.tmpl"])
    write("beam.toml", files["beam.toml"] + files["queue"])
    assert skal("run", "beam.toml", "-j", "4", "--max-evals", "8").wait(120) == 0, skal.output()
    for trial in read_history("beam.toml"):
        table = Path(f"runs/{trial.id}/beam.dat").read_text()
        assert trial.status == "complete"
        assert f"{trial.outputs['stress']:.6E}" in table
    assert len(os.listdir("runs")) == 9


def test_ctrl_c_a_requeue_a_lost_node_pre_emption_and_the_wall_time(study, skal):
    events = study(1, 600, 600)
    process = skal("run", "s.toml")
    [job] = until(lambda: events("start"))
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130
    assert f"The queue still has run 1. To cancel: scancel {job}" in skal.output()
    assert skal("status", "s.toml").wait() == 0
    assert f"Run 1 is job {job}: running" in skal.output()

    process = skal("run", "s.toml")
    ask("scontrol", "requeue", job)
    until(lambda: len(events("start")) == 2)

    job = max(events("start"))
    [script] = (p for p in psutil.process_iter(["cmdline"]) if is_script_of(p, job))
    for member in [script, *script.children(recursive=True)]:
        member.kill()
    ask("scontrol", "update", "NodeName=localhost", "State=DOWN", "Reason=lost")
    # This fails if the node has already returned by itself.
    subprocess.run(["scontrol", "update", "NodeName=localhost", "State=RESUME"], check=False)
    until(lambda: len(events("start")) == 3)

    ask("sbatch", "--partition=urgent", "--ntasks=4", "--output=/dev/null", "--wrap=true")
    until(lambda: len(events("start")) == 4)
    assert "ended as PREEMPTED" in skal.output()

    process.kill()
    until(lambda: not queued(), 150)
    [log] = Path("skal-jobs").glob("*/*/scheduler.log")
    assert state_in_log(log.read_text()) is JobState.OUT_OF_TIME  # For when Slurm has forgotten.
    assert skal("run", "s.toml").wait(90) == 1
    [trial] = read_history("s.toml")
    assert "outlasted its wall time of 0:01:00" in trial.note
    assert queued() == []


def is_script_of(process, job):
    spool = Path(os.environ["SLURM_CONF"]).with_name("spool")
    return str(spool / f"job{job:0>5}" / "slurm_script") in (process.info["cmdline"] or ())


def test_the_manuals_dask_jobqueue_example(slurm, write, monkeypatch):
    pytest.importorskip("dask_jobqueue")
    page = (ROOT / "doc" / "clusters.md").read_text(encoding="utf-8")
    write("example.py", re.search("```python\n(.*?)```", page, re.DOTALL)[1])
    # Dask would listen on every address, and the test's node has no memory to allot.
    write(
        "dask.yaml",
        """jobqueue:
          slurm:
            job-directives-skip: ["--mem"]
            scheduler-options: {host: 127.0.0.1, dashboard_address: "127.0.0.1:0"}
            worker-extra-args: [--host 127.0.0.1, --dashboard-address 127.0.0.1:0]
        """,
    )
    monkeypatch.setenv("DASK_CONFIG", str(Path("dask.yaml").absolute()))
    best = subprocess.check_output([sys.executable, "example.py"], timeout=150)
    assert float(best) == pytest.approx(1, abs=0.05)
    assert len(ask("squeue", "-h", "-o", "%i", "--states=all")) == 2
