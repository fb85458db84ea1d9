"""Long work, on a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from skal._utils.warnings import collecting
from skal._web.wording import USER_ERRORS, for_the_page

_T = TypeVar("_T")


class BackgroundTask(Generic[_T]):
    """Starts `work`, which may update the task's `stage`, and keeps its `result` or its `error`.

    The thread does not delay an exit: whatever it writes is one transaction.
    """

    def __init__(self, stage: str, work: Callable[["BackgroundTask[_T]"], _T]) -> None:
        self.stage, self.error, self.warnings = stage, "", list[str]()
        self.result: _T | None = None
        self._start, self._done = time.monotonic(), threading.Event()
        threading.Thread(target=self._run, args=[work], daemon=True).start()

    @property
    def is_done(self) -> bool:
        """Whether it has ended, one way or the other."""
        return self._done.is_set()

    @property
    def progress(self) -> str:
        """The stage, and the time so far."""
        return f"{self.stage}… {time.monotonic() - self._start:.0f} s"

    def wait(self, seconds: float) -> None:
        """Give it a moment, so that quick work needs no page of progress."""
        self._done.wait(seconds)

    def _run(self, work: Callable[["BackgroundTask[_T]"], _T]) -> None:
        try:
            with collecting() as warnings:
                self.result = work(self)
            self.warnings = [for_the_page(text) for text in dict.fromkeys(warnings)]
        except USER_ERRORS as error:
            self.error = for_the_page(error)
        except Exception as error:
            logging.getLogger(__name__).exception(self.stage)
            self.error = f"Something went wrong in skal itself: {error!r}. No result is lost."
        finally:
            self._done.set()
