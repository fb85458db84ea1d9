"""From a folder of results to Markdown tables and plots, written into the same folder."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from skal.benchmark._records import Results
from skal.benchmark._report.calibration import calibration_tables
from skal.benchmark._report.markdown import table
from skal.benchmark._report.metrics import EXACT
from skal.benchmark._report.paper import FIGURES, figure_tables
from skal.benchmark._report.plots import plot_figure, plot_gaps
from skal.benchmark._report.stopping import advice_tables
from skal.benchmark._report.suite import cells_of, suite_tables
from skal.benchmark._report.targets import targets_table
from skal.benchmark._suites import Experiment


def report_runs(
    name: str, experiments: Sequence[Experiment], results: Results, tables: Path | None
) -> str:
    """Write the tables of a suite and return them. Plot it too, if matplotlib is there."""
    problems = list(
        dict.fromkeys(problem for experiment in experiments for problem in experiment.problems)
    )
    listed = dict.fromkeys(solver for experiment in experiments for solver in experiment.seeds)
    solvers = [solver for solver in listed if any(results.has(solver, p) for p in problems)]
    if not solvers:
        return f"## {name}\n\nNo runs yet.\n"
    picture = results.folder / f"{name}.png"
    can_plot = find_spec("matplotlib") is not None
    if name in FIGURES:
        if can_plot:
            plot_figure(FIGURES[name], results, picture)
        return _save(name, figure_tables(FIGURES[name], results), results)
    with_gaps = [each for each in problems if EXACT.keys() <= cells_of(each, tables).keys()]
    if can_plot and with_gaps:
        plot_gaps(results, solvers, with_gaps, picture)
    return _save(name, suite_tables(results, solvers, problems, tables), results)


def report_scaling(results: Results) -> str:
    """Write and return the table of an ask's cost."""
    header = ["stored runs", "first step, s", "mean of later steps, s", "peak memory, MB"]
    rows = [
        [n, f"{cost['first']:.3f}", f"{cost['mean']:.4f}", f"{cost['bytes'] / 1e6:.0f}"]
        for n, cost in results.measurement("scaling").items()
    ]
    return _save("scaling", table(header, rows), results)


def report_page(results: Results) -> str:
    """Write and return the table of the web page's times."""
    measured = results.measurement("page")
    header = [f"{int(n):,} runs: {kind}, s" for n in measured for kind in ("clock", "processor")]
    rows = [
        [request, *(f"{time:.3f}" for times in measured.values() for time in times[request])]
        for request in next(iter(measured.values()), ())
    ]
    return _save("page", table(["request", *header], rows), results)


def report_workers(results: Results) -> str:
    """Write and return the table of speed-ups."""
    rows = [[seed, f"{value:.2f}"] for seed, value in results.measurement("workers").items()]
    return _save("workers", table(["seed", "speed-up"], rows), results)


def report_advice(results: Results) -> str:
    """Write and return the table of the advice to stop."""
    return _save("advice", advice_tables(results), results)


def report_calibration(results: Results) -> str:
    """Write and return the tables of the forecasts' calibration."""
    return _save("calibration", calibration_tables(results), results)


def report_targets(results: Results) -> str:
    """Write and return the table of targets."""
    return _save("targets", targets_table(results), results)


def _save(name: str, body: str, results: Results) -> str:
    text = f"## {name}\n\n{body}\n"
    results.folder.mkdir(parents=True, exist_ok=True)
    (results.folder / f"{name}.md").write_text(text, encoding="utf-8")
    return text
