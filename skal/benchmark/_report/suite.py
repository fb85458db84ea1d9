"""The tables of a suite: a row for each problem, and a column for each solver."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results, Trace
from skal.benchmark._report.markdown import Cell, table
from skal.benchmark._report.metrics import EXACT, FRONTS, NOISY, screen_cells
from skal.benchmark._screens import TASKS


def cells_of(problem: str, tables: Path | None) -> dict[str, Cell]:
    """Return what is shown of runs on this kind of problem, by title."""
    if problem in TASKS:
        return screen_cells(problem, tables)
    if PROBLEMS[problem].n_objectives > 1:
        return FRONTS
    return EXACT | NOISY if PROBLEMS[problem].noise else EXACT


def suite_tables(
    results: Results, solvers: Sequence[str], problems: Sequence[str], tables: Path | None
) -> str:
    """Return a table for each measure, with a last row for all of its problems together."""
    runs = {name: [results.runs(solver, name) for solver in solvers] for name in problems}
    measures: dict[str, Cell] = {}
    rows: dict[str, dict[str, list[list[Trace]]]] = defaultdict(dict)
    for name in problems:
        for title, cell in cells_of(name, tables).items():
            measures[title], rows[title][name] = cell, runs[name]
    sections = []
    for title, cell in measures.items():
        body = [
            [name, *(cell(each) if each else "" for each in row)]
            for name, row in _with_total(rows[title]).items()
        ]
        sections.append(f"### {title}\n\n{table(['problem', *solvers], body)}")
    return "\n\n".join(sections)


def _with_total(rows: dict[str, list[list[Trace]]]) -> dict[str, list[list[Trace]]]:
    """A solver gets no total unless it has run every problem."""
    if len(rows) == 1:
        return rows
    columns = zip(*rows.values(), strict=True)
    total = [[run for runs in column for run in runs] if all(column) else [] for column in columns]
    return rows | {"all": total}
