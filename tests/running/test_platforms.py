"""The branches for macOS and Windows, forced on whatever POSIX system this is."""

import ctypes
import os
import shutil
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from skal import AugLagOptimizer, Command
from skal._running import folders, guard, process, windows

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")


class FakeKernel:
    """Job objects as documented: closing one kills its processes, if it was set to."""

    def __init__(self):
        self.jobs = {}

    def CreateJobObjectW(self, *_):
        self.jobs[job := 10**9 + len(self.jobs)] = SimpleNamespace(flags=0, session=None)
        return job

    def SetInformationJobObject(self, job, kind, limits, size):
        # JOBOBJECT_EXTENDED_LIMIT_INFORMATION has 144 bytes on 64 bits, and its flags at 16.
        assert (kind, size) == (9, 144)
        self.jobs[job.value].flags = int.from_bytes(ctypes.string_at(limits, size)[16:20], "little")

    def OpenProcess(self, rights, inherit, pid):
        return pid

    def AssignProcessToJobObject(self, job, handle):
        self.jobs[job.value].session = handle.value

    def CloseHandle(self, handle):
        if (job := self.jobs.get(handle.value)) and job.flags & 0x2000:
            for pid in psutil.pids():
                with suppress(OSError):
                    if os.getsid(pid) == job.session:
                        os.kill(pid, signal.SIGKILL)


@pytest.fixture(params=["darwin", "win32"])
def platform(request, monkeypatch):
    for module in (guard, process):
        forced = SimpleNamespace(platform=request.param, executable=sys.executable)
        monkeypatch.setattr(module, "sys", forced)
    kernel = FakeKernel()
    monkeypatch.setattr(windows, "_kernel32", lambda: kernel)


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        for _ in range(100):
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.05)
        else:
            return False
    return True


@pytest.mark.parametrize("then", ["sleep 30", "echo 1"], ids=["time-out", "exit"])
def test_no_orphan_is_left(platform, program, tmp_path, then):
    """The solver is in a process group of its own, and its launcher has exited."""
    solver = "import os, time; os.setpgid(0, 0); print(os.getpid(), flush=True); time.sleep(30)"
    pid = tmp_path / "pid"
    launch = f"('{sys.executable}' -S -c '{solver}' > {pid} 2>&1 &)"
    Command([program(f"{launch}; until [ -s {pid} ]; do sleep 0.02; done; {then}")], timeout=1)([0])
    assert has_ended(int(pid.read_text()))


def test_ctrl_c_with_threads_stores_no_failure_that_ended_before_the_handler_ran(
    platform, program, monkeypatch
):
    """On Windows the main thread handles Ctrl-C only when it next wakes, as here."""

    class Pool(ThreadPoolExecutor):
        def submit(self, *task):
            (future := super().submit(*task)).result()
            process.interrupt.set()
            return future

    opt = AugLagOptimizer([(0, 1)], max_evals=2)
    try:
        with Pool(2) as pool, suppress(KeyboardInterrupt):
            opt.fit(Command([program("echo forrtl: error 200 >&2; exit 1")]), executor=pool)
    finally:
        process.interrupt.clear()
    assert (len(opt.history_), len(opt.pending_)) == (0, 2)


def test_on_windows_a_program_starts_out_of_reach_of_the_consoles_ctrl_c(program, monkeypatch):
    flags = []

    class Recording(process.subprocess.Popen):
        def __init__(self, args, creationflags=0, **options):
            flags.append((os.path.basename(args[0]), creationflags))
            super().__init__(args, **options)

    monkeypatch.setattr(windows, "CREATION_FLAGS", 0x200)
    monkeypatch.setattr(process.subprocess, "Popen", Recording)
    assert Command([program("echo 1")])([0]) == [1]
    assert ("sim", 0x200) in flags


@pytest.mark.parametrize("stale", ["Case/JOB.DAT", "case/Job.dat"])
def test_a_stale_result_under_another_case_is_left_out(write, program, monkeypatch, stale):
    write(stale, "5")
    sim = program("find . -iname job.dat | wc -l")
    command = Command([sim], fail_on={"file": "case/job.dat", "pattern": "error"})
    assert command([0]) == [0 if folders.ignores_case(Path()) else 1]
    monkeypatch.setattr(folders, "ignores_case", lambda _: True)
    assert command([0]) == [0]


def test_a_result_cannot_be_shared_under_another_case(write, monkeypatch):
    write("Case/job.dat", "5")
    monkeypatch.setattr(folders, "ignores_case", lambda _: True)
    with pytest.raises(ValueError, match="Each run needs its own"):
        Command([shutil.which("true")], read_from="case/job.dat", share=["Case"])([0])
