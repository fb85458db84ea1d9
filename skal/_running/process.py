"""Running a program once: in bounded time and memory, and leaving no process behind."""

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

from skal._running import guard

_KEPT_BYTES = 2**20
_POLL_SECONDS = 0.05

#: While this is set, runs in every thread end as on Ctrl-C. It is for signal handlers to set.
interrupt = threading.Event()


@dataclass(frozen=True)
class Finished:
    """How a program ended, and the last of what it printed."""

    status: int | None  # None after a time-out; minus the signal's number if one killed it.
    stdout: str
    stderr: str


def run(args: Sequence[str], folder: Path, timeout: float | None) -> Finished:
    """Run `args` in `folder`. Ctrl-C raises KeyboardInterrupt, in whichever thread this is."""
    process = subprocess.Popen(
        args,
        cwd=folder,
        env={**os.environ, "PWD": str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,
    )
    with _guarded(process) as interrupted:
        assert process.stdout
        assert process.stderr
        stdout, stderr = _Tail(process.stdout), _Tail(process.stderr)
        status = _wait(process, timeout, interrupted)
        if status is not None:
            stdout.join(guard.GRACE)  # A child such as `tee` may still be passing the output on.
    return Finished(status, stdout.text(), stderr.text())


def _wait(
    process: subprocess.Popen[bytes], timeout: float | None, interrupted: Callable[[], bool]
) -> int | None:
    deadline = time.monotonic() + (timeout or math.inf)
    while process.returncode is None and time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
        # Even status 0 is not trusted once the guard has struck: the run may have been cut short.
        if interrupted() or (interrupt.is_set() and process.returncode != 0):
            raise KeyboardInterrupt
    status: int | None = process.returncode
    return status


class _Tail(threading.Thread):
    """Drains a pipe, so that the program never blocks on it, and keeps only the end."""

    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__(daemon=True)
        self._pipe = pipe
        self._kept = bytearray()
        self.start()

    def run(self) -> None:
        with self._pipe:
            while chunk := self._pipe.read(2**16):
                self._kept += chunk
                del self._kept[:-_KEPT_BYTES]

    def text(self) -> str:
        self.join(guard.GRACE)  # A daemon that the program started may hold the pipe for good.
        # The mark keeps a line that lost its beginning from being read as numbers.
        cut = "…" if len(self._kept) >= _KEPT_BYTES else ""
        return cut + bytes(self._kept).decode("utf-8-sig", errors="replace")


if sys.platform == "win32":

    @contextmanager
    def _guarded(process: subprocess.Popen[bytes]) -> Iterator[Callable[[], bool]]:
        """End the program's tree on leaving. The console sends it Ctrl-C directly."""
        ended_by_ctrl_c = 0xC000013A
        try:
            yield lambda: process.returncode == ended_by_ctrl_c
        finally:
            if process.poll() is None:
                taskkill = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
                subprocess.run(taskkill, capture_output=True, check=False)
            process.wait()

else:

    @contextmanager
    def _guarded(process: subprocess.Popen[bytes]) -> Iterator[Callable[[], bool]]:
        """End the program's session on leaving. Yields a test of whether Ctrl-C has come."""
        watcher = None
        try:
            watcher = subprocess.Popen(
                [sys.executable, "-I", "-S", guard.__file__, str(process.pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
            )
            alarm = watcher.stdout
            assert alarm
            os.set_blocking(alarm.fileno(), False)
            yield lambda: alarm.read(1) == b""  # None for as long as the guard holds it open.
        finally:
            guard.end_session(process.pid)
            process.wait()
            if watcher is not None:
                with watcher:
                    watcher.kill()
