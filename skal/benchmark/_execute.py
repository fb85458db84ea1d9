"""From the arguments of ``skal benchmark`` to runs, measurements and reports."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence
from fnmatch import filter as matching
from importlib.metadata import distributions
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

from skal.benchmark import _calibration, _measurements, _report, _stopping, _web_page
from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results
from skal.benchmark._runner import Job, run_all
from skal.benchmark._screens import TASKS, load_screen
from skal.benchmark._solvers import OURS, SOLVERS
from skal.benchmark._suites import (
    ADVICE_SEEDS,
    FIRST_TEST_SEED,
    FORECAST_PROBLEMS,
    FORECAST_SCREENS,
    FORECAST_SEEDS,
    MEASUREMENTS,
    STOPPING_RULE_PROBLEMS,
    SUITES,
    WORKER_SEEDS,
    Experiment,
)

_CUSTOM_SEEDS = 10
_INSTALL = 'In the skal source folder, run: pip install ".[{}]"'


def execute(arguments: Namespace) -> int:
    """Run what is missing, and report. Return 1 if any run crashed."""
    results = Results(arguments.output)
    names = arguments.suites or ([] if arguments.problems else ["main"])
    solvers = _matching_solvers(arguments.solvers or ["*"])
    suites = {name: SUITES[name] for name in names if name in SUITES}
    if arguments.problems:
        chosen = solvers if arguments.solvers else ["skal"]
        suites["custom"] = [
            Experiment(
                dict.fromkeys(chosen, _CUSTOM_SEEDS), tuple(dict.fromkeys(arguments.problems))
            )
        ]
    experiments = [experiment for suite in suites.values() for experiment in suite]
    for problem in dict.fromkeys(
        problem for experiment in experiments for problem in experiment.problems
    ):
        _load(problem, arguments.tables)
    crashes = {}
    if not arguments.report_only:
        results.folder.mkdir(parents=True, exist_ok=True)  # Fail now, and not after the first run.
        crashes = _run(_jobs(experiments, solvers, arguments), results, arguments)
        _measure([name for name in names if name in MEASUREMENTS], results, arguments)
    _print_reports(names, suites, results, arguments.tables)
    for job, crash in crashes.items():
        _warn(f"{job.solver} crashed on {job.problem} with seed {job.seed}:\n{crash}")
    return 1 if crashes else 0


def _matching_solvers(patterns: Sequence[str]) -> list[str]:
    for pattern in patterns:
        if not matching(SOLVERS, pattern):
            raise ValueError(f"--solvers must be among {', '.join(SOLVERS)}; got {pattern!r}.")
    return list(dict.fromkeys(name for pattern in patterns for name in matching(SOLVERS, pattern)))


def _load(problem: str, tables: Path | None) -> object:
    """Fetch a problem, so that a wrong name or a missing table or package shows before any run."""
    try:
        return load_screen(problem, tables) if problem in TASKS else PROBLEMS[problem]
    except KeyError as error:
        raise ValueError(f"--problems: {error.args[0]}") from None


def _jobs(
    experiments: Sequence[Experiment], solvers: Sequence[str], arguments: Namespace
) -> list[Job]:
    """List the runs by seed, so that a benchmark stopped early has some of everything."""
    jobs = [
        Job(solver, problem, seed)
        for experiment in experiments
        for solver, n_seeds in experiment.seeds.items()
        if solver in solvers
        for problem in experiment.problems
        for seed in _seeds(experiment.first_seed, n_seeds, arguments)
    ]
    if experiments and not jobs:
        offered = ", ".join(
            dict.fromkeys(solver for experiment in experiments for solver in experiment.seeds)
        )
        raise ValueError(f"--solvers must name one of {offered}; got {', '.join(solvers)}.")
    for job in jobs:
        if not job.is_possible:
            raise ValueError(f"--solvers: {job.solver} does not take problems like {job.problem}.")
    return sorted(dict.fromkeys(jobs), key=lambda job: job.seed)


def _seeds(first: int, count: int, arguments: Namespace) -> range:
    """Return the seeds that the arguments ask for, or else `count` of them from `first`."""
    if arguments.first_seed is not None:
        first = arguments.first_seed
    return range(first, first + (arguments.seeds or count))


def _run(jobs: Sequence[Job], results: Results, arguments: Namespace) -> dict[Job, str]:
    absent = _not_installed({job.solver for job in jobs if not results.path(*job).exists()})
    if absent:
        message = f"Not installed: {', '.join(absent)}. {_INSTALL.format('peers')}"
        if set(absent) & set(arguments.solvers or ()):
            raise ImportError(message)
        _warn(message)
    for job in jobs:
        if arguments.rerun and job.solver in OURS:
            results.path(*job).unlink(missing_ok=True)
    ready = [job for job in jobs if job.solver not in absent]
    return run_all(ready, results, arguments.jobs, arguments.tables)


def _not_installed(solvers: Iterable[str]) -> list[str]:
    installed = {package.name.lower() for package in distributions()}
    return sorted(
        name for name in solvers if not installed.issuperset(map(str.lower, SOLVERS[name].packages))
    )


def _measure(names: Sequence[str], results: Results, arguments: Namespace) -> None:
    for name in names:
        if arguments.rerun:
            results.store_measurement(name, {})
        if name == "scaling":
            _measurements.measure_scaling(results)
        elif name == "page":
            _web_page.measure_page(results)
        elif name == "advice":
            _measure_advice(results, arguments)
        elif name == "calibration":
            _measure_calibration(results, arguments)
        else:
            _measurements.measure_workers(
                results, _seeds(0, WORKER_SEEDS, arguments), arguments.jobs
            )


def _measure_advice(results: Results, arguments: Namespace) -> None:
    if arguments.tables is None:
        _warn("The advice is not measured on screens: they need --tables FOLDER.")
    names = [
        name
        for name in chain(*STOPPING_RULE_PROBLEMS.values())
        if arguments.tables or name not in TASKS
    ]
    seeds = _seeds(FIRST_TEST_SEED, ADVICE_SEEDS, arguments)
    _stopping.measure_advice(results, names, seeds, arguments.jobs, arguments.tables)


def _measure_calibration(results: Results, arguments: Namespace) -> None:
    if arguments.tables is None:
        _warn("Forecasts are not scored on screens: they need --tables FOLDER.")
    screens = FORECAST_SCREENS if arguments.tables else ()
    for name in screens:
        _load(name, arguments.tables)
    seeds = _seeds(FIRST_TEST_SEED, FORECAST_SEEDS, arguments)
    _calibration.measure_calibration(
        results, FORECAST_PROBLEMS, screens, seeds, arguments.jobs, arguments.tables
    )


def _print_reports(
    names: Sequence[str], suites: dict[str, list[Experiment]], results: Results, tables: Path | None
) -> None:
    for name, experiments in suites.items():
        print(_report.report_runs(name, experiments, results, tables))
    for name, report in (
        ("scaling", _report.report_scaling),
        ("page", _report.report_page),
        ("workers", _report.report_workers),
        ("advice", _report.report_advice),
        ("calibration", _report.report_calibration),
        ("targets", _report.report_targets),
    ):
        if name in names:
            print(report(results))
    if suites and find_spec("matplotlib") is None:
        _warn(f"Plots need matplotlib. {_INSTALL.format('plot')}")


def _warn(message: str) -> None:
    print(message, file=sys.stderr)
