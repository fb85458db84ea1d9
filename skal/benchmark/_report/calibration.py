"""The tables of the forecasts' calibration."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from skal.benchmark._calibration import LONG_HISTORY, Scores
from skal.benchmark._correlated import OUTPUT_VARIABLES
from skal.benchmark._records import Results
from skal.benchmark._report.markdown import table
from skal.benchmark._suites import FORECAST_PROBLEMS, FORECAST_SCREENS


def calibration_tables(results: Results) -> str:
    """Return a table for each part that has been measured."""
    measured = results.measurement("calibration")
    sections = {}
    if runs := _runs(measured, FORECAST_PROBLEMS):
        sections["True values at random settings"] = _problems_table(runs)
    if _runs(measured, FORECAST_SCREENS):
        title = "Readings of screens within 2 sd, and the median sd as a share of the table's"
        sections[title] = _screens_table(measured)
    if _runs(measured, ["correlated"]):
        title = "Outputs that move together, and in brackets each output modelled alone"
        sections[title] = _correlated_table(measured)
    if cost := measured.get("long history"):
        sections[f"A first ask on {LONG_HISTORY:,} noisy records"] = table(
            ["processor seconds", "peak memory, MB", "error, as a share of the objective's sd"],
            [[f"{cost['first']:.1f}", f"{cost['bytes'] / 1e6:.0f}", f"{cost['error']:.2f}"]],
        )
    return (
        "\n\n".join(f"### {title}\n\n{body}" for title, body in sections.items()) or "No runs yet."
    )


def _runs(measured: dict[str, Any], names: Sequence[str]) -> list[Scores]:
    return [scores for key, scores in measured.items() if key.split()[0] in names]


def _designs(runs: Sequence[Scores]) -> list[str]:
    return list(dict.fromkeys(chain(*runs)))


def _values(runs: Sequence[Scores], seen: str, score: str) -> list[float]:
    """A campaign that converged early lacks its later scores."""
    return [run[seen][score] for run in runs if seen in run]


def _mean(runs: Sequence[Scores], seen: str, score: str) -> float:
    return float(np.mean(_values(runs, seen, score)))


def _problems_table(runs: Sequence[Scores]) -> str:
    header = ["runs seen", "within 2 sd", "median sd", "sure, yet invalid", "Brier score"]
    return table(header, [[seen, *_problem_cells(runs, seen)] for seen in _designs(runs)])


def _problem_cells(runs: Sequence[Scores], seen: str) -> list[str]:
    wrong, sure = (sum(_values(runs, seen, name)) for name in ("sure yet invalid", "sure"))
    return [
        f"{_mean(runs, seen, 'covered'):.1%}",
        f"{np.median(_values(runs, seen, 'width')):.2g}",
        f"{wrong / sure:.1%} of {sure}" if sure else "none sure",
        f"{_mean(runs, seen, 'Brier'):.3f}",
    ]


def _screens_table(measured: dict[str, Any]) -> str:
    groups = {name: _runs(measured, [name]) for name in FORECAST_SCREENS}
    groups["all"] = _runs(measured, FORECAST_SCREENS)
    designs = _designs(groups["all"])
    rows = [
        [name, *(_screen_cell(runs, seen) for seen in designs)]
        for name, runs in groups.items()
        if runs
    ]
    return table(["screen", *designs], rows)


def _correlated_table(measured: dict[str, Any]) -> str:
    groups = {
        name: runs
        for name in OUTPUT_VARIABLES
        if (runs := [run for key, run in measured.items() if key.startswith(f"correlated {name} ")])
    }
    rows = [
        [score, *(_correlated_cell(runs, score) for runs in groups.values())]
        for score in _runs(measured, ["correlated"])[0]["together"]
    ]
    return table(["score", *groups], rows)


def _correlated_cell(runs: Sequence[Scores], score: str) -> str:
    return f"{_mean(runs, 'together', score):.3f} ({_mean(runs, 'alone', score):.3f})"


def _screen_cell(runs: Sequence[Scores], seen: str) -> str:
    return f"{_mean(runs, seen, 'covered'):.0%}, {_mean(runs, seen, 'width'):.2f}"
