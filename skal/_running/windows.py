"""Terminating a program's whole process tree (Windows), by a job object.

``taskkill /T`` follows the links from parent to child, so it misses a solver whose launcher has
exited. A job object holds every descendant, and ends them when it is closed, also if skal dies.
"""

import ctypes
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ctypes import c_int64, c_size_t, c_uint32, c_uint64, c_void_p
from typing import Any

#: In a process group of its own, a program does not get the console's Ctrl-C. Otherwise it could
#: end early, with any status, before skal's main thread knows why. Zero on other systems.
CREATION_FLAGS: int = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)

# From winnt.h.
_EXTENDED_LIMIT_INFORMATION = 9
_KILL_ON_JOB_CLOSE = 0x2000
_PROCESS_SET_QUOTA_AND_TERMINATE = 0x0101
_STATUS_CONTROL_C_EXIT = 0xC000013A


class _BasicLimits(ctypes.Structure):
    _fields_ = (
        ("time_limits", c_int64 * 2),
        ("flags", c_uint32),
        ("working_set_sizes", c_size_t * 2),
        ("active_process_limit", c_uint32),
        ("affinity", c_size_t),
        ("scheduling_classes", c_uint32 * 2),
    )


class _ExtendedLimits(ctypes.Structure):
    _fields_ = (("basic", _BasicLimits), ("io_counters", c_uint64 * 6), ("memory", c_size_t * 4))


@contextmanager
def process_tree(process: subprocess.Popen[bytes]) -> Iterator[Callable[[], bool]]:
    """Terminate the program and its descendants on exit. Yields a test for Ctrl-Break."""
    with _job_object(process.pid):
        try:
            yield lambda: process.returncode == _STATUS_CONTROL_C_EXIT
        finally:
            if process.poll() is None:
                # This also finds a child that was started before its parent joined the job object.
                with suppress(OSError):
                    taskkill = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
                    subprocess.run(taskkill, capture_output=True, check=False)
                process.kill()
            process.wait()


@contextmanager
def _job_object(pid: int) -> Iterator[None]:
    """Put a process in a kill-on-close job object. This fails harmlessly if it has ended."""
    kernel = _kernel32()
    job = c_void_p(kernel.CreateJobObjectW(None, None))
    try:
        limits = _ExtendedLimits(basic=_BasicLimits(flags=_KILL_ON_JOB_CLOSE))
        kernel.SetInformationJobObject(
            job, _EXTENDED_LIMIT_INFORMATION, ctypes.pointer(limits), ctypes.sizeof(limits)
        )
        handle = c_void_p(kernel.OpenProcess(_PROCESS_SET_QUOTA_AND_TERMINATE, False, pid))
        kernel.AssignProcessToJobObject(job, handle)
        kernel.CloseHandle(handle)
        yield
    finally:
        kernel.CloseHandle(job)


def _kernel32() -> Any:
    kernel = ctypes.WinDLL("kernel32")  # type: ignore[attr-defined, unused-ignore]
    kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = c_void_p
    return kernel
