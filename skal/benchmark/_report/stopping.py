"""The tables of the stopping rule's regret and savings, and of the test for drift."""

from collections.abc import Sequence

import numpy as np

from skal.benchmark._records import Results
from skal.benchmark._report.markdown import count_text, table
from skal.benchmark._suites import NEGLIGIBLE, STOPPING_RULE_PROBLEMS

_DRIFT_ROWS = {
    "ever an alarm": "with no drift, at some time in the campaign",
    "offsets found": "with an offset for each batch, and the batch in an extra column",
    "drift found": "with a steady drift, and no extra column",
}


def advice_tables(results: Results) -> str:
    """Return a row for each kind of problem, and then how often a drift was detected."""
    measured = results.measurement("advice")
    header = [
        "problems",
        "runs that said stop",
        "of those, the rest gained under the tolerance",
        "of those, already solved",
        "solved runs that said stop",
        "median budget saved",
    ]
    groups = {
        kind: [run for name in names for run in measured.get(name, {}).values()]
        for kind, names in STOPPING_RULE_PROBLEMS.items()
    }
    stops = table(header, [[kind, *_cells(runs)] for kind, runs in groups.items() if runs])
    tested = [run for run in groups["noisy"] if "share of alarms" in run]
    return f"{stops}\n\n{_drift_table(tested)}" if tested else stops


def _cells(runs: Sequence[dict[str, float]]) -> list[str]:
    runs = [{"tolerance": NEGLIGIBLE} | run for run in runs]
    stopped = [run for run in runs if "at stop" in run]
    return [
        count_text(["at stop" in run for run in runs]),
        count_text([run["at stop"] < run["at end"] + run["tolerance"] for run in stopped]),
        count_text([run["at stop"] < run["tolerance"] for run in stopped]),
        count_text(["at stop" in run for run in runs if run["at end"] < run["tolerance"]]),
        f"{np.median([run['saved'] for run in stopped]):.0%}" if stopped else "",
    ]


def _drift_table(runs: Sequence[dict[str, float]]) -> str:
    share = np.mean([run["share of alarms"] for run in runs])
    rows = [[row, count_text([bool(run[key]) for run in runs])] for key, row in _DRIFT_ROWS.items()]
    header = ["noisy campaigns", "a drift was detected"]
    return table(header, [["with no drift, of all calls", f"{share:.1%}"], *rows])
