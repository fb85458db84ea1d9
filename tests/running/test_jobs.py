"""Jobs, on a mock scheduler whose every move the test makes. test_slurm.py has the real one."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from skal import AugLagOptimizer, Command, read_history
from skal._cli import main
from skal._running import retries
from skal._running.jobs import outcome
from skal._running.jobs.job import BatchJob

pytest.importorskip("qtoolkit")
pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="the jobs are shell scripts"),
    pytest.mark.filterwarnings("default::UserWarning"),
]

STUDY = """max_evals = 3
n_initial = 3
bounds = { x = [0, 1] }
[run]
command = ["./sim"]
queue = { scheduler = "slurm", duration = "0:10:00" }
"""
#: A job is a file named by its id, with its state, name and folder. `mode` is how they behave.
SUBMIT = """
[ "$mode" != down ] || { echo 'Unable to contact the controller' >&2; exit 1; }
echo >> "$Q/count"; id=$(wc -l < "$Q/count")
name=$(sed -n 's/.*\\(--job-name=\\|#PBS -N \\)//p' "$1" | tail -n 1)
printf 'PD\\n%s\\n%s\\n' "$name" "$PWD" > "$Q/jobs/$id"
case $mode in *run*) bash "$1"; sed -i 1s/.*/CD/ "$Q/jobs/$id" ;; esac
case $mode in *timeout*) echo 'Socket timed out' >&2; exit 1 ;; esac
"""
LIST = """
[ "$mode" != down ] || { echo 'Unable to contact the controller' >&2; exit 1; }
for id in $(ls "$Q/jobs"); do { read state; read name; } < "$Q/jobs/$id"; %s; done
"""
COMMANDS = {
    "sbatch": SUBMIT + "echo Submitted batch job $id",
    "squeue": LIST % 'printf "%s<><> " $id $state None $name u p 10:00 1 1 0:00; echo 0',
    "scancel": 'shift $(($# - 1)); sed -i 1s/.*/CA/ "$Q/jobs/$1"',
    "qsub": SUBMIT + "echo $id.server",
    "qstat": LIST
    % """[ $state != PD ] || printf '%s\\n' "Job Id: $id.server" " Job_Name = $name" \\
    " job_state = Q" " Job_Owner = u@h" " queue = q" " Resource_List.nodect = 1" \\
    " Resource_List.ncpus = 1" """,
}


class MockScheduler:
    def __init__(self, folder, monkeypatch):
        self._folder, self._monkeypatch = folder, monkeypatch
        (folder / "jobs").mkdir(parents=True)
        for name, body in COMMANDS.items():
            (folder / name).write_text(f"#!/bin/sh\nQ={shlex.quote(str(folder))}\n{body}\n")
            (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def behave(self, mode):
        self._monkeypatch.setenv("mode", mode)

    def states(self):
        return [self._lines(job)[0] for job in sorted(map(int, os.listdir(self._folder / "jobs")))]

    def folder(self, job):
        return Path(self._lines(job)[2])

    def set(self, job, state):
        """Give a job a state, or for None forget it."""
        path = self._folder / "jobs" / str(job)
        path.write_text("\n".join([state, *self._lines(job)[1:], ""])) if state else path.unlink()

    def run(self, job, state="CD"):
        subprocess.run(["bash", self.folder(job) / "job.sh"], check=False, capture_output=True)
        self.set(job, state)

    def _lines(self, job):
        return (self._folder / "jobs" / str(job)).read_text().splitlines()


@pytest.fixture
def queue(tmp_path, monkeypatch):
    return MockScheduler(tmp_path / "scheduler", monkeypatch)


@pytest.fixture
def skal(queue, write, program, capsys, tmp_path):
    write("s.toml", STUDY)
    program(f'tee -a {tmp_path}/paid < "$1"')

    def skal(command="run s.toml --once", status=0):
        got = main(command.split())
        printed = "".join(capsys.readouterr())
        assert got == status, printed
        return printed

    return skal


@pytest.fixture
def paid(tmp_path):
    """The settings that the program has run."""
    (tmp_path / "paid").touch()
    return lambda: sorted(map(float, (tmp_path / "paid").read_text().split()))


def results():
    history = read_history("s.toml")
    assert all(trial.fun == trial.x["x"] for trial in history)
    return sorted(trial.fun for trial in history)


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_single_passes_collect_and_submit(skal, queue, paid, write, scheduler):
    write("s.toml", STUDY.replace("slurm", scheduler) + 'keep = "runs"')
    skal("run s.toml --once -j 2")
    skal("run s.toml --once -j 2")
    queue.run(2)
    jobs = json.loads(skal("status s.toml --json"))["jobs"]
    assert [(job["run"], job["state"]) for job in jobs] == [(1, "queued"), (2, "finished")]
    assert "Run 2: f =" in skal("run s.toml --once -j 2")
    assert queue.states() == ["PD", "CD", "PD"]
    queue.run(1)
    queue.run(3)
    skal()  # It collects both, though it would keep only one going.
    assert results() == paid()
    assert len(paid()) == 3
    assert float(Path("runs/2/skal.stdout").read_text()) == read_history("s.toml")[0].fun
    assert os.listdir("skal-jobs") == [".skal-runs"]
    assert not list(Path("runs/2").glob("s.db*"))


def test_the_script_asks_for_the_resources(skal, queue, write):
    more = 'name = "short", cores = 16, tasks = 2, account = "a1", directives = ["#SBATCH -C gpu"]'
    write("s.toml", STUDY.replace('duration = "0:10:00"', f'duration = "1-2:03:00", {more}'))
    skal()
    asked = re.findall("#SBATCH (.*)", (queue.folder(1) / "job.sh").read_text())
    resources = {"--partition=short", "--cpus-per-task=16", "--ntasks=2", "--account=a1"}
    assert set(asked) >= resources | {"--time=1-2:3:0", "-C gpu"}


@pytest.mark.parametrize(
    ("state", "runs"), [("CA", False), ("PR", True), ("NF", True), ("PD", True), (None, False)]
)
def test_a_lost_job_is_submitted_again_and_its_output_is_not_believed(skal, queue, state, runs):
    skal()
    queue.run(1, state) if runs else queue.set(1, state)
    assert "Run 1 will be tried again" in skal()
    assert queue.states().count("PD") == 1
    queue.run(2)
    assert not results()
    skal()
    assert len(results()) == 1


def test_a_program_that_exits_well_on_the_jobs_sigterm_is_not_believed(skal, queue, program):
    program("echo 1; (sleep 0.02; kill $PPID) > /dev/null &")
    skal()
    queue.run(1, None)
    assert "stopped by a signal" in skal()
    assert not read_history("s.toml")


@pytest.mark.parametrize(
    ("state", "ending", "note"),
    [
        ("TO", None, "outlasted its wall time of 0:10:00"),
        (None, "signal 612", "outlasted its wall time of 0:10:00"),
        ("OOM", "137 5", "ran out of memory"),
        ("CD", "3 5", "exited with status 3"),
    ],
)
def test_a_failure_of_the_setting_is_recorded_as_what_it_was(skal, queue, state, ending, note):
    skal()
    if ending:
        (queue.folder(1) / "exit").write_text(ending)
    queue.set(1, state)
    skal()
    assert note in read_history("s.toml")[0].note


@pytest.mark.parametrize(
    ("logged", "note"),
    [
        ("*** JOB 1 ON n1 CANCELLED AT 2026-01-01T00:00:00 DUE TO TIME LIMIT ***", "wall time"),
        ("=>> PBS: job killed: walltime 3612 exceeded limit 3600", "wall time"),
        ("error: Detected 1 oom_kill event in StepId=1.batch.", "ran out of memory"),
        ("*** JOB 1 ON n1 CANCELLED AT 2026-01-01T00:00:00 DUE TO PREEMPTION ***", "tried again"),
    ],
)
def test_a_job_that_is_no_longer_listed_is_judged_by_its_log(skal, queue, logged, note):
    skal()
    (queue.folder(1) / "scheduler.log").write_text(logged)
    queue.run(1, None)  # Its program exits with 0.
    assert note in skal()
    assert not any(trial.valid for trial in read_history("s.toml"))


def test_a_job_that_the_user_has_renamed_is_still_followed(skal, queue, paid, write):
    write("s.toml", STUDY.replace("duration", 'directives = ["#SBATCH --job-name=mine"], duration'))
    skal()
    assert "tried again" not in skal()
    assert json.loads(skal("status s.toml --json"))["jobs"][0]["state"] == "queued"
    queue.run(1)
    skal()
    assert (len(results()), len(paid())) == (1, 1)


def test_the_timeout_counts_from_the_programs_start(skal, queue, program):
    program("sleep 30")
    skal("run s.toml --once --timeout 0.1")
    queue.run(1)
    assert "Run 1 failed. The program timed out after 0.1 s" in skal()


def test_a_vanished_job_is_waited_for_until_its_files_must_have_shown(skal, queue, monkeypatch):
    skal("run s.toml --once -j 2")
    late = queue.folder(1)
    for job in (1, 2):
        (queue.folder(job) / "started").mkdir()
        queue.set(job, None)
    skal()
    assert queue.states() == []
    (late / "skal.stdout").write_text("0.5")
    (late / "exit").write_text("0 3")
    monkeypatch.setattr(outcome, "FILE_SYSTEM_LAG", 0)
    assert "Run 2 will be tried again. Its job 2 vanished" in skal()
    assert [(trial.id, trial.fun) for trial in read_history("s.toml")] == [(1, 0.5)]


def test_while_the_scheduler_is_down_results_come_in_and_nothing_is_lost(skal, queue, paid):
    skal("run s.toml --once -j 2")
    queue.run(1)
    queue.behave("down")
    assert "does not answer" in skal("run s.toml --once -j 2")
    assert (len(results()), len(read_history("s.toml").pending)) == (1, 2)
    queue.run(2)
    queue.behave("run")
    skal("run s.toml")
    assert (results(), len(queue.states())) == (paid(), 3)


def test_a_refusal_from_the_start_stops_skal_soon(skal, queue, monkeypatch):
    monkeypatch.setattr(retries, "DELAYS", (0,) * 11)
    queue.behave("down")
    assert "tried 5 times, and stays pending" in skal("run s.toml", 1)
    assert not read_history("s.toml")


def test_a_submission_that_seemed_to_fail_is_not_paid_for_twice(skal, queue, paid):
    queue.behave("timeout")
    skal()
    queue.behave("run timeout")
    skal("run s.toml")
    queue.run(1)
    assert results() == paid()
    assert len(paid()) == 3


@pytest.mark.parametrize("was_submitted", [True, False])
def test_a_kill_during_submission_costs_nothing(skal, queue, paid, was_submitted):
    skal()
    job = BatchJob.load(queue.folder(1))
    job.id = None
    job.save()
    if not was_submitted:
        queue.set(1, None)
    skal()
    assert queue.states() == ["PD"]
    for _ in range(2):
        queue.run(1 if was_submitted else 2)
    skal()
    assert results() == paid()
    assert len(paid()) == 1


def test_a_half_made_job_is_cleared_away(skal, queue):
    skal()
    (half_made := queue.folder(1)).joinpath("job.json").unlink()
    queue.set(1, None)
    skal()
    assert (half_made.exists(), queue.folder(2).parent) == (False, half_made.parent)


def test_a_withdrawn_runs_job_is_cancelled(skal, queue):
    skal()
    skal("withdraw s.toml 1")
    skal()
    assert (queue.states(), queue.folder(1).exists()) == (["CA", "PD"], False)


def test_a_run_that_is_withdrawn_as_its_job_ends_stops_nothing(skal, queue, paid):
    queue.behave("run")
    opt = AugLagOptimizer.from_file("s.toml", n_jobs=2)
    opt.fit(
        Command(["./sim"], queue={"scheduler": "slurm"}),
        callback=lambda _: len(opt.history_) == 1 and opt.withdraw(2),
    )
    assert len(results()) == 3
    assert os.listdir("skal-jobs") == [".skal-runs"]


def test_output_that_cannot_be_read_is_kept_for_the_mended_study(skal, queue, write, paid):
    write("s.toml", STUDY + r"patterns = { f = '0\.(\d\d)' }")
    skal()
    queue.run(1)
    assert "Resuming will read the output of run 1" in skal(status=1)
    write("s.toml", STUDY + r"patterns = { f = '\S+' }")
    skal()
    assert results() == paid()
    assert len(paid()) == 1


def test_a_program_that_cannot_start_leaves_no_job_to_say_so_again(skal, queue, program):
    program("no-such-solver")
    skal("run s.toml --once -j 2")
    queue.run(1)
    assert "status 127" in skal(status=1)
    assert "jobs" not in json.loads(skal("status s.toml --json"))
    assert queue.states()[1] == "CA"


@pytest.mark.parametrize("state", ["CD", "R"])
def test_a_node_that_lacks_the_program_costs_no_other_job_its_result(skal, queue, paid, state):
    skal("run s.toml --once -j 2")
    (queue.folder(1) / "exit").write_text("127 0")
    queue.set(1, "CD")
    queue.run(2, state)
    skal(status=1 if state == "R" else 0)
    queue.set(2, "CD")
    skal()
    assert [trial.fun for trial in read_history("s.toml") if trial.valid] == paid()


def test_a_failed_run_that_is_rounded_for_its_new_job_is_collected(skal, queue, write):
    write("deck", "{{x:.2f}}")
    write("s.toml", STUDY.replace("./sim", 'cat", "in') + 'templates = { in = "deck" }')
    AugLagOptimizer.from_file("s.toml").tell({"x": 0.123456}, None)
    skal("run s.toml --once --retry-failed")
    queue.run(1)
    skal()
    assert results() == [0.12]


def test_a_job_is_collected_after_a_variable_is_added(skal, queue, paid, write):
    skal()
    queue.run(1)
    write("s.toml", "earlier = { y = 2 }\n" + STUDY.replace("[0, 1]", "[0, 1], y = [1, 3]"))
    skal()
    assert [trial.x for trial in read_history("s.toml")] == [{"x": paid()[0], "y": 2}]


def test_a_new_campaign_takes_no_job_of_a_deleted_one(skal, queue, write):
    write("s.toml", "random_state = 0\n" + STUDY)
    skal()
    queue.run(1)
    os.remove("s.db")
    skal()
    assert (results(), queue.states()) == ([], ["CD", "PD"])


def test_the_folder_may_be_moved_with_its_finished_jobs(skal, queue, home, monkeypatch):
    skal()
    queue.run(1)
    monkeypatch.chdir(shutil.move(home, home.with_name("moved")))
    skal()
    assert len(results()) == 1


def test_queued_runs_are_not_also_made_here_or_by_a_second_skal(skal, queue, write):
    queue.behave("run")
    skal("run s.toml --once -j 2")
    write("local.toml", 'storage = "s.db"\n' + STUDY.partition("queue")[0])
    assert "There are jobs for runs 1-2" in skal("run local.toml", 1)
    second = []
    AugLagOptimizer.from_file("s.toml").fit(
        Command(["./sim"], queue={"scheduler": "slurm"}),
        callback=lambda _: second.append(skal(status=1)),
    )
    assert ["Another skal is submitting" in message for message in second] == [True] * 3


def test_a_command_with_a_queue_can_be_called(queue, write):
    queue.behave("run")
    templates = {"in put": write("deck", "{{x0}}")}
    command = Command(["cat"], templates=templates, stdin="in put", queue={"scheduler": "slurm"})
    assert (command([0.25]), queue.states()) == ([0.25], ["CD"])
    with ThreadPoolExecutor() as pool, pytest.raises(ValueError, match="needs no executor"):
        AugLagOptimizer([(0, 1)]).fit(command, executor=pool)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"queue": "slurm"}, "must be a table"),
        ({"queue": {"scheduler": "lsf"}}, '"slurm" or "pbs"'),
        ({"queue": {"scheduler": "slurm", "core": 2}}, "Did you mean 'cores'"),
        ({"queue": {"scheduler": "slurm", "cores": 0}}, "cores must be a whole number"),
        ({"queue": {"scheduler": "slurm", "duration": "2:00"}}, 'like "2:00:00"'),
        ({"queue": {"scheduler": "slurm", "directives": ["--mem=1G"]}}, "#SBATCH --mem=8G"),
        ({"queue": {"scheduler": "slurm", "folder": ".."}}, "new or empty folder"),
        ({"queue": {"scheduler": "slurm", "folder": "5%NaCl"}}, "take %N in .* for a pattern"),
        ({"once": True}, "needs `queue`"),
    ],
)
def test_a_bad_queue_is_refused(home, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Command(["cat"], **options)


def test_a_missing_scheduler_is_named_before_any_run(program, monkeypatch):
    opt, command = AugLagOptimizer([(0, 1)]), Command([program("")], queue={"scheduler": "slurm"})
    monkeypatch.setenv("PATH", "")
    with pytest.raises(FileNotFoundError, match="sbatch, which was not found"):
        opt.fit(command)
    assert not opt.pending_
