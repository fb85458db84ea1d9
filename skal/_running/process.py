"""Running a program once: in bounded time and memory, and leaving no process behind."""

import errno
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from skal._running import guard, windows
from skal._running.capture import CHUNK_BYTES, Capture

_SHELL = "/bin/sh"
_POLL_SECONDS = 0.05
#: A scheduler signals processes one by one. So after a program fails, skal waits up to this many
#: seconds for a signal of its own, and no longer than the program ran.
_SIGNAL_LAG = 1.0

#: Set by signal handlers. Runs in every thread then raise KeyboardInterrupt.
interrupt = threading.Event()


@dataclass(frozen=True)
class FinishedProcess:
    """How a program ended, and what it printed."""

    status: int | None  # None after a time-out; minus the signal's number if one killed it.
    stdout: str
    stderr: str


def run(
    args: Sequence[str],
    folder: Path,
    *,
    stdin: str | None,
    timeout: float | None,
    capture: Callable[[], Capture],
) -> FinishedProcess:
    """Run `args` in `folder`. Ctrl-C raises KeyboardInterrupt, in whichever thread this is."""
    with open(os.devnull if stdin is None else folder / stdin, "rb") as input_file:
        process = _start(args, folder, input_file)
    process_tree = windows.process_tree if _is_windows() else _posix_process_tree
    with process_tree(process) as interrupted:
        assert process.stdout
        assert process.stderr
        stdout, stderr = (_PipeReader(pipe, capture()) for pipe in (process.stdout, process.stderr))
        status = _wait(process, timeout, interrupted)
        if status is not None:
            stdout.join(
                guard.GRACE_SECONDS
            )  # A child such as `tee` may still be passing the output on.
    return FinishedProcess(status, stdout.text(), stderr.text())


def _is_windows() -> bool:
    return sys.platform == "win32"


def _start(args: Sequence[str], folder: Path, stdin: IO[bytes]) -> subprocess.Popen[bytes]:
    def start(argv: Sequence[str]) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            argv,
            cwd=folder,
            env={**os.environ, "PWD": str(folder)},
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
            creationflags=windows.CREATION_FLAGS,
        )

    try:
        return start(args)
    except OSError as error:
        if error.errno == errno.ETXTBSY:
            # It was just written, and another thread's child holds it open between fork and exec.
            time.sleep(guard.GRACE_SECONDS)
            return start(args)
        if error.errno == errno.ENOEXEC and _is_script_without_shebang(args[0]):
            return start([_SHELL, *args])
        raise


def _is_script_without_shebang(program: str) -> bool:
    """Whether it is a script with no #!, which a shell, and so NOMAD, hands to sh."""
    with open(program, "rb") as file:
        line = file.readline(CHUNK_BYTES)
    is_sh = not any(mark in line for mark in (b"#!", b"\0", b"\r"))
    return is_sh and os.path.exists(_SHELL)


def _wait(
    process: subprocess.Popen[bytes], timeout: float | None, interrupted: Callable[[], bool]
) -> int | None:
    def check_interrupt() -> None:
        # A program may exit with 0 on the watchdog's SIGTERM, so then no status is trusted.
        if interrupted() or (interrupt.is_set() and process.returncode != 0):
            raise KeyboardInterrupt

    start = time.monotonic()
    while process.returncode is None and time.monotonic() < start + (timeout or math.inf):
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
        check_interrupt()
    status: int | None = process.returncode
    if status:
        interrupt.wait(min(_SIGNAL_LAG, time.monotonic() - start))
        check_interrupt()
    return status


class _PipeReader(threading.Thread):
    """Reads a pipe into a `Capture`, so that the program never blocks on it."""

    def __init__(self, pipe: IO[bytes], capture: Capture) -> None:
        super().__init__(daemon=True)
        self._pipe, self._capture, self._lock = pipe, capture, threading.Lock()
        self.start()

    def run(self) -> None:
        with self._pipe:
            while chunk := self._pipe.read(CHUNK_BYTES):
                with self._lock:
                    self._capture.feed(chunk)

    def text(self) -> str:
        self.join(
            guard.GRACE_SECONDS
        )  # A daemon that the program started may hold the pipe for good.
        with self._lock:
            return self._capture.text()


@contextmanager
def _posix_process_tree(process: subprocess.Popen[bytes]) -> Iterator[Callable[[], bool]]:
    """Terminate the program's session on exit. Yields a test of whether the watchdog has fired."""
    watchdog = None
    try:
        watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", guard.__file__, str(process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        pipe = watchdog.stdout
        assert pipe
        os.set_blocking(pipe.fileno(), False)
        yield lambda: pipe.read(1) == b""  # None for as long as the watchdog holds it open.
    finally:
        guard.terminate_session(process.pid)
        process.wait()
        if watchdog is not None:
            with watchdog:
                watchdog.kill()
