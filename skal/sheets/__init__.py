"""Run sheets: a campaign's runs as CSV or xlsx files, for people to fill in.

These functions do what ``skal ask``, ``skal tell`` and ``skal export`` do.
"""

from skal._internal.tables import Receipt
from skal.sheets._exchange import ask, export, tell

__all__ = ["Receipt", "ask", "export", "tell"]
