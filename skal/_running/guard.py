"""Terminating a program's whole process tree (POSIX).

A program runs in a session of its own (setsid), so that all its descendants can be signalled. It
then misses the terminal's SIGINT, which Python delivers to no worker thread either. So this file is
also run as a watchdog process for each program. The watchdog stays in skal's process group, and
terminates the program on a signal to that group, or when skal dies. Few imports keep it fast.
"""

import os
import signal
import sys
import time

#: Seconds between SIGTERM and SIGKILL, in which a program can free a licence or stop a container.
GRACE_SECONDS = 1.0


def terminate_session(leader: int) -> None:
    """Send SIGTERM to each process in the session of `leader`, then SIGKILL to any that remain."""
    deadline = time.monotonic() + GRACE_SECONDS
    _signal_session(leader, signal.SIGTERM)
    while _signal_session(leader, 0) and time.monotonic() < deadline:
        time.sleep(0.02)
    _signal_session(leader, signal.SIGKILL)


def _signal_session(leader: int, number: int) -> bool:
    """Send a signal to the session's living processes, and tell whether there were any."""
    reached = False
    for group in _process_groups(leader):
        try:
            os.killpg(group, number)
        except (ProcessLookupError, PermissionError):
            continue
        reached = True
    return reached


def _process_groups(leader: int) -> set[int]:
    """The session's process groups: `timeout` and `mpirun` start groups of their own."""
    try:
        members = (
            _members_from_proc(leader) if sys.platform == "linux" else _members_from_ps(leader)
        )
    except OSError:
        return {leader}
    return {int(group) for state, group in members if not state.startswith(b"Z")}


def _members_from_proc(leader: int) -> list[tuple[bytes, bytes]]:
    """Return the state and the process group of each process in the session."""
    members = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        if _is_in_session(int(pid), leader):
            try:
                with open(f"/proc/{pid}/stat", "rb") as file:
                    state, _, group = file.read().rpartition(b")")[2].split()[:3]
            except (OSError, ValueError):  # It has just ended.
                continue
            members.append((state, group))
    return members


def _members_from_ps(leader: int) -> list[tuple[bytes, bytes]]:
    """Do the same on macOS and the BSDs, which have no /proc, and whose ps gives no session id."""
    import subprocess

    ps = ["/bin/ps", "-A", "-o", "pid=", "-o", "stat=", "-o", "pgid="]
    listing = subprocess.run(ps, capture_output=True, check=False, start_new_session=True).stdout
    if not (rows := [line.split() for line in listing.splitlines()]):
        raise OSError("ps listed no process")
    return [(state, group) for pid, state, group in rows if _is_in_session(int(pid), leader)]


def _is_in_session(pid: int, leader: int) -> bool:
    try:
        return os.getsid(pid) == leader
    except OSError:
        return False


def _run_watchdog(leader: int) -> None:
    """Wait for a signal, or for EOF on stdin, which means that skal has died; then terminate."""
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
    try:
        for number in signals:
            if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
                signal.signal(number, signal.default_int_handler)
        os.read(0, 1)
    finally:
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        os.close(1)  # EOF tells skal, before the program dies, that this is an interruption.
        terminate_session(leader)
        os._exit(0)


if __name__ == "__main__":
    _run_watchdog(int(sys.argv[1]))
