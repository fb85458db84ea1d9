"""The project's targets, each beside what was measured."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, SupportsFloat

import numpy as np

from skal.benchmark._problems import PROBLEMS
from skal.benchmark._records import Results, Trace
from skal.benchmark._report.markdown import table
from skal.benchmark._report.metrics import SOLVED, gaps, mean_seconds, median_gap
from skal.benchmark._report.paper import FIGURES, standard_error
from skal.benchmark._solvers import PAPER_VARIANTS, PEERS
from skal.benchmark._suites import MAIN, WORKER_SEEDS


class Target(NamedTuple):
    """A figure with an upper `limit`, or a lower one if `is_lower_bound`."""

    what: str
    limit: float
    style: str
    measured: float | None = None
    #: Whether all the runs that the target calls for are there.
    complete: bool = True
    is_lower_bound: bool = False

    @property
    def verdict(self) -> str:
        """Met or missed, unless runs are lacking."""
        if self.measured is None:
            return "not run"
        met = self.measured >= self.limit if self.is_lower_bound else self.measured <= self.limit
        return ("met" if met else "**missed**") + ("" if self.complete else ", on too few runs")


class _Sample(NamedTuple):
    """The runs that a target is judged on, and how many it calls for."""

    runs: list[Trace]
    wanted: int

    def evaluate(
        self, target: Target, measure: Callable[[Sequence[Trace]], SupportsFloat]
    ) -> Target:
        if not self.runs:
            return target
        complete = len(self.runs) >= self.wanted
        return target._replace(measured=float(measure(self.runs)), complete=complete)


def targets(results: Results) -> list[Target]:
    """Judge every target on the runs in `results`."""
    groups = (_accuracy, _against_peers, _speed, _paper, _toy, _lockwood, _large, _cases, _scaling)
    return [target for group in groups for target in group(results)]


def targets_table(results: Results) -> str:
    """Return the table of targets."""
    rows = [
        [
            target.what,
            f"{'≥' if target.is_lower_bound else '≤'} {target.limit:{target.style}}",
            "" if target.measured is None else f"{target.measured:{target.style}}",
            target.verdict,
        ]
        for target in targets(results)
    ]
    return table(["what", "target", "measured", "verdict"], rows)


def _sample(results: Results, problem: str, wanted: int, solver: str = "skal") -> _Sample:
    return _Sample(results.runs(solver, problem)[:wanted], wanted)


def _accuracy(results: Results) -> Iterator[Target]:
    samples = {name: _sample(results, name, 20) for name in MAIN}
    for name, sample in samples.items():
        halfway = Target(f"{name}: median gap at half the budget", 1e-3, ".1e")
        yield sample.evaluate(halfway, lambda runs: median_gap(runs, 0.5))
        yield sample.evaluate(Target(f"{name}: median gap at the end", 1e-5, ".1e"), median_gap)
    pooled = _Sample([run for sample in samples.values() for run in sample.runs], 20 * len(MAIN))
    solved = Target("main problems: runs that end within 1e-3", 0.97, ".1%", is_lower_bound=True)
    yield pooled.evaluate(solved, lambda runs: np.mean(gaps(runs) <= SOLVED))


def _against_peers(results: Results) -> Iterator[Target]:
    for name in MAIN:
        peers = {peer: median_gap(runs) for peer in PEERS if (runs := results.runs(peer, name))}
        if peers:
            leader = min(peers, key=peers.__getitem__)
            # Two gaps under 1e-6 count as a tie.
            what = f"{name}: median gap, against {leader}'s or 1e-6"
            target = _sample(results, name, 20).evaluate(
                Target(what, max(peers[leader], 1e-6), ".1e"), median_gap
            )
            yield target._replace(complete=target.complete and len(peers) == len(PEERS))


def _speed(results: Results) -> Iterator[Target]:
    ratios = []
    for name in MAIN:
        ours, *peers = (results.runs(solver, name) for solver in ("skal", "botorch", "optuna"))
        if ours and all(peers):
            ratios.append(min(map(mean_seconds, peers)) / mean_seconds(ours))
    what = "times less processor time than BoTorch and Optuna"
    mean, least = (np.exp(np.mean(np.log(ratios))), min(ratios)) if ratios else (None, None)
    complete = len(ratios) == len(MAIN)
    yield Target(f"{what}: geometric mean", 40, ".1f", mean, complete, is_lower_bound=True)
    yield Target(f"{what}: least", 15, ".1f", least, complete, is_lower_bound=True)


def _paper(results: Results) -> Iterator[Target]:
    """Allow two standard errors, and the half unit that the paper's last digit may hide."""
    figure = FIGURES["figure2"]
    for solver in PAPER_VARIANTS:
        runs = _sample(results, figure.problem, 100, solver).runs
        for i, published in enumerate(figure.published_values(solver)):
            what = f"{solver}: mean at n = {figure.checkpoints[i]}, against Figure 2's {published}"
            if len(runs) < 2:
                yield Target(what, published, ".4f")
                continue
            values = figure.values(runs)
            limit = published + 0.0005 + 2 * standard_error(values)[i]
            yield Target(what, limit, ".4f", values[:, i].mean(), len(runs) == 100)


def _toy(results: Results) -> Iterator[Target]:
    sample = _sample(results, "toy+known", 100)
    for limit in (0.602, 0.6005):
        mean = Target("toy, objective known: mean at n = 25", limit, ".4f")
        yield sample.evaluate(mean, lambda runs: np.mean([run.best(25) for run in runs]))
    worst = Target("toy, objective known: worst gap at n = 50", 1e-3, ".1e")
    yield sample.evaluate(worst, lambda runs: gaps(runs, 50).max())


def _lockwood(results: Results) -> Iterator[Target]:
    median = Target("lockwood: median gap of ten seeds at n = 200", 0.06, ".2%")
    yield _sample(results, "lockwood", 10).evaluate(median, lambda runs: np.median(gaps(runs, 200)))
    runs = _sample(results, "lockwood", 30).runs
    for n, limit in ((100, 0.08), (200, 0.025), (500, 0.01)):
        mean = gaps(runs, n).mean() if runs else None
        yield Target(f"lockwood: mean gap at n = {n}", limit, ".2%", mean, len(runs) == 30)


def _large(results: Results) -> Iterator[Target]:
    ackley, keane = _sample(results, "ackley10", 10), _sample(results, "keane30", 5)
    valid = Target("ackley10: runs that find a valid point", 1, ".0%", is_lower_bound=True)
    yield ackley.evaluate(valid, lambda runs: np.isfinite(gaps(runs)).mean())
    yield ackley.evaluate(Target("ackley10: median", 0.1, ".3f"), _median_best)
    yield keane.evaluate(Target("keane30: median", -0.4, ".3f"), _median_best)


def _cases(results: Results) -> Iterator[Target]:
    # The global solution is near -0.53, and the best local one near 0.33.
    found = Target("gsbp: runs that find the global solution", 0.9, ".0%", is_lower_bound=True)
    yield _sample(results, "gsbp", 20).evaluate(found, lambda runs: np.mean(gaps(runs) <= 0.05))
    for name, solver in (
        ("vessel-stepped", "skal"),
        ("toy-failing", "skal"),
        ("beam", "skal-batch4"),
    ):
        median = Target(f"{name}, {solver}: median gap", 1e-3, ".1e")
        yield _sample(results, name, 20, solver).evaluate(median, median_gap)
    failed = Target("toy-failing: evaluations that fail", 1 / 3, ".1%")
    yield _sample(results, "toy-failing", 20).evaluate(failed, _failed_share)
    noisy = _sample(results, "toy-noisy", 20)
    valid = Target("toy-noisy: answers that are truly valid", 0.9, ".0%", is_lower_bound=True)
    yield noisy.evaluate(valid, lambda runs: _mean_of_answers(runs, PROBLEMS["toy"].is_valid))
    mean = Target("toy-noisy: mean true objective", 0.625, ".4f")
    yield noisy.evaluate(mean, lambda runs: _mean_of_answers(runs, PROBLEMS["toy"].objective))
    speedups = list(results.measurement("workers").values())
    least, complete = min(speedups, default=None), len(speedups) >= WORKER_SEEDS
    yield Target("8 workers: least speed-up over 1", 6, ".2f", least, complete, is_lower_bound=True)


def _scaling(results: Results) -> Iterator[Target]:
    costs = {int(n): cost for n, cost in results.measurement("scaling").items()}
    for few, many, limit in ((100, 1_000, 20), (1_000, 10_000, 3)):
        ratio = costs[many]["mean"] / costs[few]["mean"] if many in costs else None
        yield Target(f"an ask at {many:,} runs over one at {few:,}", limit, ".2f", ratio)
    peak = costs[10_000]["bytes"] / 1e9 if 10_000 in costs else None
    yield Target("peak memory at 10,000 runs, GB", 1, ".2f", peak)


def _median_best(runs: Sequence[Trace]) -> float:
    return float(np.median([run.best() for run in runs]))


def _failed_share(runs: Sequence[Trace]) -> float:
    return float(np.isnan(np.concatenate([run.violations for run in runs])).mean())


def _mean_of_answers(runs: Sequence[Trace], measure: Callable[[list[float]], float]) -> float:
    return float(np.mean([measure(run.answer) if run.answer else np.nan for run in runs]))
