"""Evaluation of skal's forecasts against true values, and against the unseen rows of screens."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import skal
from skal._utils.types import Floats
from skal.benchmark._correlated import OUTPUT_VARIABLES, score_correlated
from skal.benchmark._measurements import in_new_process, measure_missing, noisy_history_cost
from skal.benchmark._oracles import ProblemOracle, ScreenOracle
from skal.benchmark._problems import PROBLEMS, BenchmarkProblem
from skal.benchmark._records import Results
from skal.benchmark._screens import BATCH, load_screen
from skal.benchmark._solvers import ours

#: The scores of one problem or table and one seed, by the runs that the models had seen.
Scores = dict[str, dict[str, float]]

LONG_HISTORY = 5_000
#: The probability of being valid from which a setting counts as sure.
SURE = 0.95
_CHECKPOINTS = (15, 40)
_N_SCORED = 300
_DRAWS_OF_OUTPUTS = 3  # For each seed. Which three outputs are drawn matters much.
_HUDDLE_RADIUS = 0.05  # Of each variable's range.


def measure_calibration(
    results: Results,
    problems: Sequence[str],
    screens: Sequence[str],
    seeds: range,
    n_jobs: int,
    tables: Path | None,
) -> None:
    """Score each problem and screen with each seed, and time a long history."""
    scorers = dict.fromkeys(problems, score_problem)
    scorers |= dict.fromkeys(screens, partial(score_screen, tables=tables))
    tasks: dict[str, Callable[[], Scores]] = {
        f"{name} {seed}": partial(score, name, seed)
        for seed in seeds
        for name, score in scorers.items()
    }
    tasks |= {
        f"correlated {name} {seed}": partial(score_correlated, name, seed, tables)
        for name in OUTPUT_VARIABLES
        if name in screens
        for seed in range(seeds[0], seeds[0] + _DRAWS_OF_OUTPUTS * len(seeds))
    }
    measure_missing(results, "calibration", tasks, n_jobs)
    timing = partial(in_new_process, noisy_history_cost, LONG_HISTORY, seeds[0])
    measure_missing(results, "calibration", {"long history": timing}, n_jobs=1)


def score_problem(name: str, seed: int) -> Scores:
    """Score forecasts at random settings, after huddled runs and during a campaign."""
    exact, noisy = (_score_designs(PROBLEMS[each], seed) for each in (name, f"{name}+noisy"))
    return exact | {f"{seen}, noisy": scores for seen, scores in noisy.items()}


def score_screen(name: str, seed: int, tables: Path | None) -> Scores:
    """Score forecasts of one reading at settings not yet run, after random or chosen rows."""
    screen, scores = load_screen(name, tables), {}
    for design in ("random rows", "of a campaign"):
        oracle = ScreenOracle(screen, seed)
        with threadpool_limits(1):
            for optimizer in _fitted_to_screen(oracle, at_random=design == "random rows"):
                unseen = np.setdiff1d(range(len(screen.settings)), oracle.rows)
                rows = oracle.rng.permutation(unseen)[:_N_SCORED]
                readings = np.array([oracle.rng.choice(screen.readings[row]) for row in rows])
                settings = [screen.settings[row] for row in rows]
                mean, std = optimizer.predict(settings, return_std=True, noise=True)
                scores[f"{len(oracle.rows)} {design}"] = _interval_scores(mean, std, readings)
    return scores


def _score_designs(problem: BenchmarkProblem, seed: int) -> Scores:
    oracle = ProblemOracle(replace(problem, budget=_CHECKPOINTS[-1], known_objective=False), seed)
    X = oracle.rng.uniform(oracle.lower, oracle.upper, (_N_SCORED, oracle.n_dims))
    truth = np.array([problem.outputs(x) for x in X])
    scores: Scores = {}

    def score(seen: str, optimizer: skal.AugLagOptimizer) -> None:
        mean, std = optimizer.predict(X, return_std=True)
        scores[seen] = _interval_scores(mean, std, truth)
        scores[seen] |= _feasibility_scores(optimizer.predict_feasibility(X), truth[:, 1:])

    def score_at_checkpoints(optimizer: skal.AugLagOptimizer) -> None:
        if (n := len(optimizer.history_)) in _CHECKPOINTS:
            score(f"{n} of a campaign", optimizer)

    huddled, campaign = (skal.AugLagOptimizer(**ours.problem_arguments(oracle)) for _ in range(2))
    with threadpool_limits(1):
        settings = _huddle(oracle)
        huddled.tell_many(settings, [ours.reading(oracle, x) for x in settings])
        score("huddled", huddled)
        campaign.fit(partial(ours.reading, oracle), callback=score_at_checkpoints)
    return scores


def _huddle(oracle: ProblemOracle) -> list[Floats]:
    """Draw d + 4 settings near a random valid one."""
    centre = oracle.random_start()
    while not oracle.problem.is_valid(oracle.point(centre)):
        centre = oracle.random_start()
    offsets = oracle.rng.uniform(-1, 1, (oracle.n_dims + 4, oracle.n_dims))
    return [oracle.point(u) for u in centre + _HUDDLE_RADIUS * offsets]


def _fitted_to_screen(oracle: ScreenOracle, at_random: bool) -> Iterator[skal.AugLagOptimizer]:
    optimizer = skal.AugLagOptimizer(**ours.screen_arguments(oracle), noisy=True)
    settings = oracle.screen.settings
    shuffled = [settings[row] for row in oracle.rng.permutation(len(settings))]
    for n in range(BATCH, _CHECKPOINTS[-1] + 1, BATCH):
        batch = shuffled[n - BATCH : n] if at_random else optimizer.ask(BATCH)
        optimizer.tell_many(batch, oracle.run(batch))
        if n in _CHECKPOINTS:
            yield optimizer


def _interval_scores(mean: Floats, std: Floats, truth: Floats) -> dict[str, float]:
    """Give the coverage, and the median standard deviation as a share of the output's own."""
    spread = truth.std(axis=0)
    # A linear output is forecast to within rounding.
    covered = np.abs(truth - mean) <= 2 * std + 1e-9 * spread
    return {"covered": float(covered.mean()), "width": float(np.median(std / spread))}


def _feasibility_scores(chances: Floats, constraints: Floats) -> dict[str, float]:
    valid, sure = (constraints <= 0).all(axis=1), chances >= SURE
    return {
        "sure": int(sure.sum()),
        "sure yet invalid": int((sure & ~valid).sum()),
        "Brier": float(np.mean((chances - valid) ** 2)),
    }
