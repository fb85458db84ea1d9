import math
import os
import pickle
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import skal
from skal import Command
from skal._running.evaluation import Failure
from skal._running.point_file import format_point
from skal._running.process import interrupt

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts"),
    pytest.mark.usefixtures("home"),
]

# A parent that passes for finished when stopped, a child that ignores SIGTERM, and one in a process
# group of its own, as under `timeout`.
FAMILY = """
trap 'exit 0' TERM
(trap '' TERM; exec sleep 60) & echo $! >> {pids}
{python} -S -c 'import os, time; os.setpgid(0, 0); time.sleep(60)' & echo $! >> {pids}
echo started; echo $$ >> {pids}
wait
"""


@pytest.fixture
def family(tmp_path, program):
    pids = tmp_path / "pids"
    pids.touch()
    body = FAMILY.format(pids=shlex.quote(str(pids)), python=shlex.quote(sys.executable))
    return program(body), lambda: [int(pid) for pid in pids.read_text().split()]


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def test_outputs_are_named_and_ignored(program):
    command = Command([program('cat "$1"')], outputs=["c0", "_", None, "f"])
    assert command([1, 2, 3, 4]) == {"c0": 1, "f": 4}


def test_values_follow_the_order_of_the_bounds(program):
    opt = skal.AugLagOptimizer({"a": (0, 3), "b": (0, 3)}, max_evals=1)
    opt.fit(Command([program('cat "$1"')]), [{"b": 2, "a": 1}])
    assert opt.history_[0].outputs == {"f": 1, "c0": 2}


def test_a_pickled_command_works_from_another_folder(program, tmp_path, monkeypatch):
    pickled = pickle.dumps(Command([program('cat "$1"')], timeout=30))
    monkeypatch.chdir(tmp_path)
    assert pickle.loads(pickled)([0.25]) == [0.25]


@pytest.mark.parametrize(
    ("body", "note"),
    [
        ("echo 1 2; echo no mesh >&2; exit 3", "status 3. Output: 1 2 Errors: no mesh"),
        ("kill -KILL $$", "signal 9"),
        ("echo diverged", "line of numbers, like 0.5 -12 3e-4. Output: diverged"),
        ("echo 1e+20 1e+20", "1e20 for every output"),
        ("echo nan inf", "no finite number"),
        (r"printf '\377\033[2J caf\351'", "Output: \ufffd [2J caf\ufffd"),
        ("read answer", "status 1"),
        ("echo nan", "no finite number"),
    ],
)
def test_failed_runs_keep_the_end_of_the_output(program, body, note):
    failure = Command([program(body)], outputs=["f", "c0"])([0])
    assert note in failure.note
    assert not failure.suspect


def test_huge_output_is_survived(program):
    chatter = "yes iterating | head -c 20000000"
    assert Command([program(f"{chatter}; {chatter} >&2; echo 1 2")])([0]) == [1, 2]
    note = Command([program(f"{chatter}; echo the end")])([0]).note
    assert note.endswith("the end")
    assert len(note) < 1000


def test_a_time_out_ends_the_children_too(family):
    sim, pids = family
    failure = Command([sim], timeout=1.5)([0])
    assert failure == Failure("The program timed out after 1.5 s. Output: started")
    assert len(pids()) == 3
    assert eventually(lambda: not any(map(is_alive, pids())))


def test_a_signal_handler_can_end_the_runs_of_other_threads(family):
    sim, pids = family
    with ThreadPoolExecutor() as pool:
        future = pool.submit(Command([sim]), [0])
        assert eventually(lambda: len(pids()) == 3)
        interrupt.set()
        error = future.exception()
        interrupt.clear()
    assert isinstance(error, KeyboardInterrupt)
    assert eventually(lambda: not any(map(is_alive, pids())))


def test_a_child_left_running_does_not_hold_up_the_result(program):
    (pid,) = Command([program("sleep 600 & echo $!")])([0])
    assert eventually(lambda: not is_alive(int(pid)))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize(
    "call", ["command([0])", "ThreadPoolExecutor().submit(command, [0]).result()"]
)
def test_children_end_when_skal_is_stopped(family, tmp_path, call, number):
    sim, pids = family
    source = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from concurrent.futures import ThreadPoolExecutor; from skal import Command\n"
        f"command = Command([{sim!r}]); {call}"
    )
    with subprocess.Popen(
        [sys.executable, "-c", source],
        start_new_session=True,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "TMPDIR": str(tmp_path)},
    ) as user:
        # The guard is the second child, and is ready once it sleeps on its input.
        def ready():
            children = psutil.Process(user.pid).children()
            return [child.status() for child in children] == [psutil.STATUS_SLEEPING] * 2

        assert eventually(lambda: len(pids()) == 3 and ready())
        # A terminal signals the whole group; the out-of-memory killer picks one process.
        (os.kill if number == signal.SIGKILL else os.killpg)(user.pid, number)
        assert user.wait(30) == -number
    assert eventually(lambda: not any(map(is_alive, pids())))


@pytest.mark.parametrize(
    ("args", "options", "error", "message"),
    [
        (["./absent"], {}, FileNotFoundError, "'./absent' was not found at"),
        (["no-such-simulator"], {}, FileNotFoundError, "on PATH"),
        ("python sim.py", {}, FileNotFoundError, "each argument separately"),
        ([sys.executable, "absent.py"], {}, FileNotFoundError, "script 'absent.py'"),
        (["./text"], {}, PermissionError, "not executable"),
        ([], {}, ValueError, "args must start with the program"),
        (["cat", 3], {}, TypeError, "args must be a list of strings"),
        (["cat"], {"timeout": 0}, ValueError, "timeout must be a positive"),
        (["cat"], {"timeout": math.nan}, ValueError, "timeout must be a positive"),
        (["cat"], {"outputs": "f c0"}, TypeError, "outputs must be a list"),
        (["cat"], {"outputs": ["f", "f"]}, ValueError, "none twice"),
        (["cat"], {"outputs": ["_"]}, ValueError, "at least one"),
        (["cat"], {"folder": "absent"}, FileNotFoundError, "folder 'absent'"),
        (["cat"], {"share": "text"}, TypeError, "share must be a list"),
        (["cat"], {"share": ["absent"]}, FileNotFoundError, "shared path 'absent'"),
        (["cat"], {"share": [".."]}, ValueError, "inside the folder"),
        (["cat"], {"templates": {"a": {"inp": "text"}}}, TypeError, "both names in quotes"),
        (["cat"], {"templates": {"a": "absent"}}, FileNotFoundError, "template 'absent'"),
        (["cat"], {"templates": {"a/../../b": "text"}}, ValueError, "inside the folder"),
        (["cat"], {"templates": {"/a": "text"}}, ValueError, "inside the folder"),
        (["cat"], {"templates": {"text": "text"}, "share": ["text"]}, ValueError, "its own text"),
        (["cat"], {"patterns": ["f"]}, TypeError, "for each output"),
        (["cat"], {"patterns": {"f": "("}}, ValueError, "not a regular expression"),
        (["cat"], {"patterns": {"f": "(a)(b)"}}, ValueError, "has 2 groups"),
        (["cat"], {"patterns": {"f": {"file": "log"}}}, ValueError, "must have the key pattern"),
        (["cat"], {"patterns": {"f": "."}, "outputs": ["f"]}, ValueError, "leave out `outputs`"),
        (["cat"], {"quote": "no"}, TypeError, "True or False"),
    ],
)
def test_bad_commands_are_refused_when_made(args, options, error, message):
    Path("text").touch()
    with pytest.raises(error, match=message):
        Command(args, **options)


@pytest.mark.parametrize("source", [b"\x7fELF\0\n", b"echo 1\r\n", b"#!/bin/sh\r\necho 1\r\n"])
def test_a_script_that_cannot_start_is_an_error(program, source):
    command = Command([program("")])
    Path("sim").write_bytes(source)
    with pytest.raises(OSError, match=r"cannot be started.*first line"):
        command([0])


def optimizer(**params):
    return skal.AugLagOptimizer([(0, 1), (0, 1)], max_evals=6, random_state=0, **params)


@pytest.mark.parametrize("workers", ["none", "threads", "joblib"])
def test_fit_records_what_the_program_prints(program, workers):
    toy = program("""awk '{ print 0.5 - $1 - $2, 99, $1 + 2 * $2 }' "$1" """)
    command = Command([toy], outputs=["c0", "_", "f"])
    with ThreadPoolExecutor(2) as pool:
        opt = optimizer(n_jobs=2 if workers == "joblib" else None)
        opt.fit(command, executor=pool if workers == "threads" else None)
    assert len(opt.history_) == 6
    for trial in opt.history_:
        a, b = trial.x
        assert trial.outputs == pytest.approx({"f": a + 2 * b, "c0": 0.5 - a - b}, abs=1e-5)


def test_outputs_that_miss_a_constraint_are_refused_before_any_run(program, home):
    command = Command([program('touch "$1"'), "./ran"], outputs=["f", "mas"])
    with pytest.raises(ValueError, match="lacks 'mass'"):
        optimizer(constraints=["mass <= 1"]).fit(command)
    assert not (home / "ran").exists()


@pytest.mark.parametrize(
    ("body", "message"),
    [("echo 1 2 3", r"printed 3 numbers, not the 2 expected \(f, mass\)"), ("./absent", "127")],
)
def test_a_wrong_set_up_is_reported_at_the_first_run(program, home, body, message):
    command = Command([program(f'echo run >> "$1"; {body}'), str(home / "log")])
    with pytest.raises(ValueError, match=message):
        optimizer(constraints=["mass <= 1"]).fit(command)
    assert (home / "log").read_text() == "run\n"


@pytest.mark.parametrize("constraints", [None, ["mass <= 1"]])
def test_a_later_wrong_count_is_a_failed_run(program, home, constraints):
    sim = program('if [ -e "$1" ]; then echo 1 2 3; else touch "$1"; echo 1 0; fi')
    opt = optimizer(constraints=constraints).fit(Command([sim, str(home / "ran")]))
    assert [trial.status for trial in opt.history_] == ["complete"] + ["failed"] * 5
    assert "3" in opt.history_[-1].note


def test_fit_warns_when_the_first_runs_all_fail(program):
    with pytest.warns(UserWarning, match="first 3 runs.*no licence") as caught:
        opt = optimizer().fit(Command([program("echo no licence >&2; exit 1")]))
    assert (len(caught), len(opt.history_)) == (1, 6)


def test_integers_and_choices_are_written_plainly():
    assert format_point([np.int64(3), 4.0, 1e-7, "éthanol"]) == "3 4 1e-07 éthanol\n"


@pytest.mark.parametrize("choice", ["mild steel", "a\tb", "a\xa0b"])
def test_a_choice_with_a_space_can_be_refused_before_any_run(program, choice):
    opt = skal.AugLagOptimizer({"metal": skal.Categorical(["iron", choice]), "t": (1, 2)})
    with pytest.raises(ValueError, match="not one word, and spaces"):
        opt.fit(Command([program("echo 1")], quote=False), [{"metal": "iron", "t": 1}])
    assert not opt.history_


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_choice_with_a_space_is_quoted_with_a_warning_unless_that_was_asked_for(program):
    sim = program("""eval "set -- $(cat "$1")"; [ "$1" = 'mild steel' ] && echo $# $2""")
    assert Command([sim], quote=True)(["mild steel", 1.5]) == [2, 1.5]
    with pytest.warns(UserWarning, match="'mild steel' is not one word.*written in quotes"):
        assert Command([sim])(["mild steel", 1.5]) == [2, 1.5]
