"""Deferring Ctrl-C while a result is being stored."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_is_deferring = False


@contextmanager
def uninterrupted(on_interrupt: Callable[[], None] | None = None) -> Iterator[None]:
    """Defer the first Ctrl-C until the block ends. A second one is raised at once.

    Nothing is done inside another such block, off the main thread, which never sees Ctrl-C, or
    where the program has a handler of its own.
    """
    global _is_deferring
    if (
        _is_deferring
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    process, interrupted = os.getpid(), False

    def defer(*_: object) -> None:
        nonlocal interrupted
        # A worker forked during the block inherits this handler, and must stop at once.
        if interrupted or os.getpid() != process:
            raise KeyboardInterrupt
        interrupted = True
        if on_interrupt is not None:
            on_interrupt()

    try:
        _is_deferring = True
        signal.signal(signal.SIGINT, defer)
        yield
    finally:
        _is_deferring = False
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted:
        raise KeyboardInterrupt
