"""Holding back Ctrl-C while a result is on its way into the record."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_is_holding = False


@contextmanager
def uninterrupted(on_interrupt: Callable[[], None] | None = None) -> Iterator[None]:
    """Put off the first Ctrl-C until the block ends. A second one gets through at once.

    Nothing is done inside another such block, off the main thread, which never sees Ctrl-C, or
    where the program has a handler of its own.
    """
    global _is_holding
    if (
        _is_holding
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    process, interrupted = os.getpid(), False

    def hold(*_: object) -> None:
        nonlocal interrupted
        # A worker forked during the block inherits this handler, and must stop at once.
        if interrupted or os.getpid() != process:
            raise KeyboardInterrupt
        interrupted = True
        if on_interrupt is not None:
            on_interrupt()

    try:
        _is_holding = True
        signal.signal(signal.SIGINT, hold)
        yield
    finally:
        _is_holding = False
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted:
        raise KeyboardInterrupt
