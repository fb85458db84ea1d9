"""Terminating a program's whole process tree (POSIX).

A program runs in a session of its own, so that it can be ended whole. That also hides it from the
terminal's Ctrl-C, which Python delivers to no worker thread either. So this file is run as a
watchdog for each program. It stays in skal's process group, and ends the program when a signal
arrives there, or when skal itself dies. It imports next to nothing, to start fast.
"""

import os
import signal
import sys
import time

#: Seconds between SIGTERM and SIGKILL, in which a program can free a licence or stop a container.
GRACE = 1.0


def end_session(leader: int) -> None:
    """Ask every process in the session of `leader` to stop, then kill those that do not."""
    deadline = time.monotonic() + GRACE
    _signal_session(leader, signal.SIGTERM)
    while _signal_session(leader, 0) and time.monotonic() < deadline:
        time.sleep(0.02)
    _signal_session(leader, signal.SIGKILL)


def _signal_session(leader: int, number: int) -> bool:
    """Send a signal to the session's living processes, and tell whether there were any."""
    reached = False
    for group in _groups(leader):
        try:
            os.killpg(group, number)
        except (ProcessLookupError, PermissionError):
            continue
        reached = True
    return reached


def _groups(leader: int) -> set[int]:
    """The session's process groups: `timeout` and `mpirun` start groups of their own."""
    if sys.platform != "linux":
        return {leader}
    groups = set()
    for pid in filter(str.isdigit, os.listdir("/proc")):
        try:
            if os.getsid(int(pid)) != leader:
                continue
            with open(f"/proc/{pid}/stat", "rb") as file:
                state, _, group = file.read().rpartition(b")")[2].split()[:3]
        except (OSError, ValueError):  # It has just ended.
            continue
        if state != b"Z":
            groups.add(int(group))
    return groups


def _guard(leader: int) -> None:
    """Wait for a signal, or for the end of the input that skal holds open."""
    endings = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
    try:
        for number in endings:
            if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
                signal.signal(number, signal.default_int_handler)
        os.read(0, 1)
    finally:
        for number in endings:
            signal.signal(number, signal.SIG_IGN)
        os.close(1)  # Tells skal, before the program dies, that its death is not a failed run.
        end_session(leader)
        os._exit(0)


if __name__ == "__main__":
    _guard(int(sys.argv[1]))
