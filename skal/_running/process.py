"""Running a program once: in bounded time and memory, and leaving no process behind."""

import codecs
import errno
import math
import os
import signal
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

#: Stands for the middle of a long output. It also keeps a broken line from being read as numbers.
TRUNCATED = "…[cut]…"
_HEAD_BYTES = 2**16
_QUOTED_CHARACTERS = 500
_SHELL = "/bin/sh"
_POLL_SECONDS = 0.05

#: While this is set, runs in every thread end as on Ctrl-C. It is for signal handlers to set.
interrupt = threading.Event()


@dataclass(frozen=True)
class FinishedProcess:
    """How a program ended, and what it printed."""

    status: int | None  # None after a time-out; minus the signal's number if one killed it.
    stdout: str
    stderr: str


def run(
    args: Sequence[str], folder: Path, timeout: float | None, kept_bytes: int
) -> FinishedProcess:
    """Run `args` in `folder`. Ctrl-C raises KeyboardInterrupt, in whichever thread this is."""
    process = _start(args, folder)
    with _guarded(process) as interrupted:
        assert process.stdout
        assert process.stderr
        stdout, stderr = (
            _PipeReader(process.stdout, kept_bytes),
            _PipeReader(process.stderr, kept_bytes),
        )
        status = _wait(process, timeout, interrupted)
        if status is not None:
            stdout.join(guard.GRACE)  # A child such as `tee` may still be passing the output on.
    return FinishedProcess(status, stdout.text(), stderr.text())


def describe_exit(status: int) -> str:
    """Say how a program with a non-zero status ended."""
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def quote_output(finished: FinishedProcess) -> str:
    """The end of what a program printed, on one line that is safe to show in a terminal."""
    quotes = []
    for label, output in [("Output", finished.stdout), ("Errors", finished.stderr)]:
        if text := output.strip().replace("\r\n", "\n"):
            cut = "…" if len(text) > _QUOTED_CHARACTERS else ""
            end = text[-_QUOTED_CHARACTERS:].replace("\n", " | ")
            quotes.append(f" {label}: {cut}{''.join(c if c.isprintable() else ' ' for c in end)}")
    return "".join(quotes)


def read_file(path: Path, kept_bytes: int) -> str:
    """Read a file that a program wrote, as if it had been printed."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        start = max(len(head), file.seek(0, os.SEEK_END) - kept_bytes)
        file.seek(start)
        return _decode(head, file.read(kept_bytes), is_cut=start > len(head))


def _decode(head: bytes, tail: bytes, *, is_cut: bool) -> str:
    # Windows PowerShell redirects to UTF-16.
    codec = "utf-16" if head.startswith(codecs.BOM_UTF16_LE) else "utf-8-sig"
    pieces = [head, tail] if is_cut else [head + tail]
    return TRUNCATED.join(piece.decode(codec, errors="replace") for piece in pieces)


def _start(args: Sequence[str], folder: Path) -> subprocess.Popen[bytes]:
    def start(argv: Sequence[str]) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            argv,
            cwd=folder,
            env={**os.environ, "PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )

    try:
        return start(args)
    except OSError as error:
        if error.errno == errno.ETXTBSY:
            # We have just written it, and another thread's child holds it open until it starts.
            time.sleep(guard.GRACE)
            return start(args)
        if error.errno == errno.ENOEXEC and _is_script_without_shebang(args[0]):
            return start([_SHELL, *args])
        raise


def _is_script_without_shebang(program: str) -> bool:
    """Whether it is a script with no #!, which a shell, and so NOMAD, hands to sh."""
    with open(program, "rb") as file:
        line = file.readline(_HEAD_BYTES)
    is_sh = not any(mark in line for mark in (b"#!", b"\0", b"\r"))
    return is_sh and os.path.exists(_SHELL)


def _wait(
    process: subprocess.Popen[bytes], timeout: float | None, interrupted: Callable[[], bool]
) -> int | None:
    deadline = time.monotonic() + (timeout or math.inf)
    while process.returncode is None and time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
        # Once the guard has a signal, even status 0 is suspect: the run may have been cut short.
        if interrupted() or (interrupt.is_set() and process.returncode != 0):
            raise KeyboardInterrupt
    status: int | None = process.returncode
    return status


class _PipeReader(threading.Thread):
    """Reads a pipe, so that the program never blocks on it, and keeps the start and the end."""

    def __init__(self, pipe: IO[bytes], kept_bytes: int) -> None:
        super().__init__(daemon=True)
        self._pipe, self._kept_bytes = pipe, kept_bytes
        self._head, self._tail = b"", bytearray()
        self.start()

    def run(self) -> None:
        with self._pipe:
            while chunk := self._pipe.read(2**16):
                room = _HEAD_BYTES - len(self._head)
                self._head += chunk[:room]
                self._tail += chunk[room:]
                del self._tail[: -self._kept_bytes]

    def text(self) -> str:
        self.join(guard.GRACE)  # A daemon that the program started may hold the pipe for good.
        return _decode(self._head, bytes(self._tail), is_cut=len(self._tail) >= self._kept_bytes)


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
        guard_process = None
        try:
            guard_process = subprocess.Popen(
                [sys.executable, "-I", "-S", guard.__file__, str(process.pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
            )
            pipe = guard_process.stdout
            assert pipe
            os.set_blocking(pipe.fileno(), False)
            yield lambda: pipe.read(1) == b""  # None for as long as the guard holds it open.
        finally:
            guard.end_session(process.pid)
            process.wait()
            if guard_process is not None:
                with guard_process:
                    guard_process.kill()
