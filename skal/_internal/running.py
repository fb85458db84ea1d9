"""Control of the outside programs that are running. It is apart, as only ``skal run`` loads it."""

from skal._running.command import interrupt

__all__ = ["interrupt"]
