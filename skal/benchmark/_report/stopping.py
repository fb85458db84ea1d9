"""The table of the stopping rule's regret and savings."""

from collections.abc import Sequence

import numpy as np

from skal.benchmark._records import Results
from skal.benchmark._report.markdown import count_text, table
from skal.benchmark._suites import ADVISED

#: The share of the objective's interquartile range that is not worth going on for.
_NEGLIGIBLE = 0.01


def advice_table(results: Results) -> str:
    """Return a row for each kind of problem."""
    measured = results.measurement("advice")
    header = [
        "problems",
        "runs that said stop",
        "of those, the rest gained under 1%",
        "solved runs that said stop",
        "median budget saved",
    ]
    groups = {
        kind: [run for name in names for run in measured.get(name, {}).values()]
        for kind, names in ADVISED.items()
    }
    return table(header, [[kind, *_cells(runs)] for kind, runs in groups.items() if runs])


def _cells(runs: Sequence[dict[str, float]]) -> list[str]:
    stopped = [run for run in runs if "at stop" in run]
    return [
        count_text(["at stop" in run for run in runs]),
        count_text([run["at stop"] < run["at end"] + _NEGLIGIBLE for run in stopped]),
        count_text(["at stop" in run for run in runs if run["at end"] < _NEGLIGIBLE]),
        f"{np.median([run['saved'] for run in stopped]):.0%}" if stopped else "",
    ]
