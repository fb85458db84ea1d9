import argparse
import re
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import pytest

from skal import AugLagOptimizer
from skal.benchmark import PROBLEMS, _command_line
from skal.benchmark._measurements import ask_cost, speedup
from skal.benchmark._oracles import ProblemOracle
from skal.benchmark._problems.recipes import RECIPES
from skal.benchmark._records import Results, Trace
from skal.benchmark._report.paper import FIGURES, figure_tables
from skal.benchmark._report.targets import targets
from skal.benchmark._runner import Job, run_one
from skal.benchmark._solvers import SOLVERS, Solver
from skal.benchmark._stopping import track_advice

FOR_BOXES = [name for name, solver in SOLVERS.items() if solver.solve]


def benchmark(folder, *words):
    parser = argparse.ArgumentParser()
    _command_line.add_arguments(parser)
    return _command_line.run(parser.parse_args([*words, "-o", str(folder)]))


def spend(solver, name, budget, seed=0):
    for package in SOLVERS[solver].packages:
        try:
            version(package)
        except PackageNotFoundError:
            pytest.skip(f"{package} is not installed")
    oracle = ProblemOracle(replace(PROBLEMS[name], budget=budget), seed)
    SOLVERS[solver].solve(oracle)
    return oracle


def record(solver, problem, seed, objectives, violations=None, seconds=1.0):
    violations = [0.0] * len(objectives) if violations is None else violations
    return Trace(solver, problem, seed, [], objectives, violations, None, seconds, {})


@pytest.mark.parametrize("solver", FOR_BOXES)
def test_a_solver_spends_its_budget_in_bounds_and_follows_its_seed(solver):
    first, again, other = (spend(solver, "toy+known", 13, seed).points for seed in (1, 1, 2))
    assert np.shape(first) == (13, 2)
    assert 0 <= np.min(first) <= np.max(first) <= 1
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.filterwarnings("ignore:Very small noise values")  # GPyTorch's, which rounds them up.
@pytest.mark.parametrize("solver", FOR_BOXES)
def test_a_solver_carries_on_through_failures(solver):
    assert spend(solver, "toy+failing", 14).remaining == 0


@pytest.mark.parametrize("solver", ["cobyqa", "cobyla", "nomad", "mads", "mads-al", "model-al"])
def test_a_local_solver_closes_in_on_an_easy_optimum(solver):
    oracle = spend(solver, "hartmann6", 150, seed=3)
    start, *later = map(oracle.problem.objective, oracle.points)
    assert min(later) < min(start - 1, -2)


def test_random_candidates_improve_on_the_best_valid_point():
    run = run_one(Job("random-oic", "toy", 0))
    assert (run.objectives[1:] < run.best_so_far()[:-1]).all()


@pytest.mark.parametrize("name", ["gsbp", "vessel-stepped", "toy-noisy", "spring+known", "bnh"])
def test_skal_answers_with_a_point_that_it_ran(name):
    oracle = spend("skal", name, 14)
    assert any(np.array_equal(oracle.answer, x) for x in oracle.points)


@pytest.mark.parametrize("solver", ["skal", "cobyla"])
def test_every_solver_is_held_to_the_steps(solver):
    thicknesses = np.array(spend(solver, "vessel-stepped", 12).points)[:, :2]
    assert (thicknesses % 0.0625 == 0).all()


def test_noise_is_on_the_constraints_alone():
    oracle = ProblemOracle(PROBLEMS["toy-noisy"], 0)
    readings = [oracle.measure(np.full(2, 0.5)) for _ in range(500)]
    assert np.std(readings, axis=0) == pytest.approx([0, 0.05, 0.05], abs=0.005)
    assert len(oracle.points) == 100


def test_a_noisy_problem_has_a_tenth_of_each_interquartile_range_as_noise():
    oracle = ProblemOracle(PROBLEMS["toy+noisy"], 0)
    readings = [oracle.measure(np.full(2, 0.5)) for _ in range(500)]
    # The sum of two uniform numbers has its quartiles at 1 ± (1 - √½).
    assert np.std(readings, axis=0)[0] == pytest.approx(0.1 * (2 - np.sqrt(2)), rel=0.2)
    assert np.std(readings, axis=0).min() > 0.03
    assert np.array_equal(oracle.true_outputs, [PROBLEMS["toy"].outputs([0.5, 0.5])] * 60)


def test_cobyqa_ends_inside_the_limits():
    oracle = spend("cobyqa", "g07", 100)
    assert min(oracle.problem.gap(f) for f, *c in oracle.true_outputs if max(c) <= 0) < 1e-3


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipes_formulas_state_the_same_problem_as_its_values(name):
    recipe = RECIPES[name]
    X = np.random.default_rng(0).uniform(*np.transpose(recipe.bounds), (40, len(recipe.bounds)))
    optimizer = AugLagOptimizer(recipe.bounds, **recipe.statement)
    optimizer.tell_many(X, [recipe.measure(x) for x in X])
    assert [trial.fun for trial in optimizer.history_] == pytest.approx([*map(recipe.objective, X)])
    assert [trial.valid for trial in optimizer.history_] == [*map(recipe.is_valid, X)]


def test_a_run_with_no_objective_is_not_valid(monkeypatch):
    monkeypatch.setitem(PROBLEMS, "void", replace(PROBLEMS["g24"], simulator=lambda _: [1e20, -1]))
    monkeypatch.setitem(SOLVERS, "once", Solver(lambda oracle: oracle([0.5, 0.5])))
    assert run_one(Job("once", "void", 0)).best() == np.inf


def test_a_noisy_run_is_judged_on_its_answer(tmp_path, capsys):
    for seed, answer in enumerate([[0.5, 0.5], [0.0, 0.0]]):
        Results(tmp_path).add(replace(record("skal", "toy+noisy", seed, [0.6]), answer=answer))
    benchmark(tmp_path, "--problems", "toy+noisy", "--report-only")
    truly_valid, way = capsys.readouterr().out.split("###")[-2:]
    assert "1 of 2" in truly_valid
    toy, grid = PROBLEMS["toy"], (np.mgrid[:100, :100].reshape(2, -1).T + 0.5) / 100
    median = np.median([x.sum() for x in grid if toy.is_valid(x)])
    # The answers' objectives are 1 and 0, on either side of the optimum.
    assert float(re.search(r"([\d.]+) ±", way)[1]) == pytest.approx(
        0.5 / (median - toy.optimum), rel=0.03
    )


def errors_of(variant, n):
    """Return the errors that a variant adds to toy+noisy, in standard deviations of its noise."""
    plain, varied = (
        ProblemOracle(replace(PROBLEMS[f"toy+noisy{suffix}"], budget=n), 0)
        for suffix in ("", variant)
    )
    x = np.full(2, 0.5)
    return np.array([varied.measure(x) - plain.measure(x) for _ in range(n)]) / plain.problem.noise


def test_one_wild_reading_in_twenty_is_off_by_one_to_three_interquartile_ranges():
    errors = errors_of("+wild", 1000)
    wild = errors[errors != 0]
    assert len(wild) / errors.size == pytest.approx(0.05, abs=0.01)
    assert np.quantile(np.abs(wild), [0, 1]) == pytest.approx([10, 30], abs=1)
    assert np.mean(wild > 0) == pytest.approx(0.5, abs=0.1)


def test_each_five_runs_share_an_offset_for_each_output():
    errors = errors_of("+blocks", 1000).reshape(200, 5, 3)
    assert np.ptp(errors, axis=1).max() < 1e-9
    assert np.cov(errors[:, 0].T) == pytest.approx(9 * np.eye(3), abs=2)
    of_objective = errors_of("+fblocks", 1000).reshape(200, 5, 3)
    assert of_objective == pytest.approx(errors * [1, 0, 0])


def test_a_front_counts_only_its_valid_points(tmp_path, capsys):
    Results(tmp_path).add(record("skal", "tnk", 0, [[1, 2], [2, 1], [0, 0]], [0, -1, 1e-9]))
    benchmark(tmp_path, "--problems", "tnk", "--report-only")
    assert f"{3 / 8.0589:.2%}" in capsys.readouterr().out


def test_a_total_needs_runs_on_every_problem(tmp_path, capsys):
    for solver, problem in [("skal", "toy"), ("skal", "g24"), ("cobyla", "toy")]:
        Results(tmp_path).add(record(solver, problem, 0, [9.0, PROBLEMS["toy"].optimum]))
    benchmark(tmp_path, "--problems", "toy", "g24", "--solvers", "skal", "cobyla", "--report-only")
    assert re.search(r"\| all +\| 1 of 2 +\| +\|", capsys.readouterr().out)


def test_only_strictly_valid_points_count():
    run = record("a", "toy", 0, [0.1, 0.9, 0.2, 0.3, 0.8], [1.0, 0.0, np.nan, 1e-12, -1.0])
    assert run.best_so_far().tolist() == [np.inf, 0.9, 0.9, 0.9, 0.8]
    assert run.best(allowance=1e-3) == 0.3


def test_the_command_resumes_and_reports(tmp_path, capsys):
    words = ["--problems", "gardner", "--solvers", "annealing", "random-oic", "--seeds"]
    assert benchmark(tmp_path, *words, "1") == 0
    results = Results(tmp_path)
    results.add(record("annealing", "gardner", 0, [2 * PROBLEMS["gardner"].optimum] * 50))
    assert benchmark(tmp_path, *words, "1") == 0
    assert "| gardner | 1.0e+00 " in (tmp_path / "custom.md").read_text()
    assert benchmark(tmp_path, *words, "3") == 0
    assert [run.seed for run in results.runs("random-oic", "gardner")] == [0, 1, 2]
    assert "0 of 3" in capsys.readouterr().out


def test_runs_in_parallel_are_the_same_runs(tmp_path):
    benchmark(tmp_path, "figure2", "--solvers", "annealing", "--seeds", "2", "-j", "2")
    stored = Results(tmp_path).runs("annealing", "toy+known")[1]
    assert stored.points == run_one(Job("annealing", "toy+known", 1)).points


def test_rerun_discards_skals_runs_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(SOLVERS, "skal", SOLVERS["annealing"])
    results = Results(tmp_path)
    for solver in ("skal", "cobyla"):
        results.add(record(solver, "toy", 0, [7.0] * 100))
    words = ["--problems", "toy", "--solvers", "skal", "cobyla", "--seeds", "1"]
    benchmark(tmp_path, *words, "--rerun")
    assert results.runs("skal", "toy")[0].best() < 2
    assert results.runs("cobyla", "toy")[0].best() == 7


def test_a_crash_is_reported_and_costs_no_other_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(SOLVERS, "broken", Solver(lambda oracle: 1 / 0))
    words = ["--problems", "toy", "--solvers", "broken", "annealing", "--seeds", "1"]
    assert benchmark(tmp_path, *words) == 1
    assert "broken crashed on toy with seed 0" in capsys.readouterr().err
    assert Results(tmp_path).has("annealing", "toy")


def test_a_missing_peer_is_skipped_unless_asked_for_by_name(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(SOLVERS, "absent", Solver(lambda oracle: None, ("not-a-package",)))
    assert benchmark(tmp_path, "--problems", "toy", "--solvers", "abs*") == 0
    assert "Not installed: absent" in capsys.readouterr().err
    with pytest.raises(ImportError, match=r'pip install "\.\[peers\]"'):
        benchmark(tmp_path, "--problems", "toy", "--solvers", "absent")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--problems", "tyo"], "--problems: problem must be one of .*got 'tyo'"),
        (["--solvers", "nomda"], "--solvers must be among .*got 'nomda'"),
        (["large", "--solvers", "mads"], "--solvers must name one of skal; got mads"),
        (["--problems", "bnh", "--solvers", "cobyla"], "cobyla does not take problems like bnh"),
        (["--problems", "toy", "--solvers", "baybe"], "baybe does not take problems like toy"),
        (["--problems", "bnh+rough"], "bnh has several objectives"),
        (["--problems", "toy+wild"], "toy has no noise"),
        (["screens"], "name the folder of its table with --tables"),
    ],
)
def test_mistaken_names_are_refused(tmp_path, words, message):
    with pytest.raises(ValueError, match=message):
        benchmark(tmp_path, *words)


def test_a_damaged_record_is_named(tmp_path):
    results = Results(tmp_path)
    results.add(record("skal", "toy", 0, [1.0]))
    results.path("skal", "toy", 0).write_text("{")
    with pytest.raises(ValueError, match=r"0\.json is not a record"):
        results.runs("skal", "toy")


def test_a_figure_sets_our_numbers_beside_the_papers(tmp_path):
    results = Results(tmp_path)
    results.add(record("mads", "toy+known", 0, [0.7] * 100))
    results.add(record("mads", "toy+known", 1, [0.9] * 100, [1e-4] * 100))
    rows = figure_tables(FIGURES["figure2"], results).splitlines()
    strict, allowed = [row for row in rows if row.startswith("| mads")][:2]
    assert "1.3500 ± 0.6500" in strict  # The run with no valid point counts as 2.
    assert "0.8000 ± 0.1000 (0.793)" in allowed


def test_plots_are_written_even_if_nothing_was_valid(tmp_path):
    pytest.importorskip("matplotlib")
    for problem in ("toy", "toy+known"):
        Results(tmp_path).add(record("skal", problem, 0, [1.0] * 100, [1.0] * 100))
    benchmark(tmp_path, "figure2", "--problems", "toy", "--report-only")
    assert {path.name for path in tmp_path.glob("*.png")} == {"figure2.png", "custom.png"}


def test_targets_are_met_missed_or_short_of_runs(tmp_path):
    results, optimum = Results(tmp_path), PROBLEMS["toy"].optimum
    for seed in range(20):
        results.add(record("skal", "toy", seed, [1.01 * optimum] * 50 + [optimum] * 50))
    results.add(record("optuna", "toy", 0, [optimum] * 100, seconds=10))
    results.add(record("botorch", "toy", 0, [optimum] * 100, seconds=50))
    judged = {target.what: target for target in targets(results)}
    assert judged["toy: median gap at the end"].verdict == "met"
    assert judged["toy: median gap at half the budget"].verdict == "**missed**"
    assert judged["g07: median gap at the end"].verdict == "not run"
    speed = judged["times less processor time than BoTorch and Optuna: least"]
    assert (speed.measured, speed.verdict) == (10, "**missed**, on too few runs")


def test_the_advice_is_judged_by_what_came_after_it(tmp_path, capsys):
    runs = [
        {"at stop": 0.009, "saved": 0.5, "at end": 0.0},
        {"at stop": 0.5, "saved": 0.7, "at end": 0.4},
        {"at stop": np.inf, "saved": 0.1, "at end": np.inf},
        {"at end": 0.0},
    ]
    Results(tmp_path).store_measurement("advice", {"g24": dict(enumerate(runs))})
    benchmark(tmp_path, "advice", "--report-only")
    cells = capsys.readouterr().out.strip().splitlines()[-1].split("|")[1:-1]
    assert [cell.strip() for cell in cells] == [
        "smooth",
        "3 of 4",
        "1 of 3",
        "1 of 3",
        "1 of 2",
        "50%",
    ]


def test_a_campaign_is_followed_past_the_advice_to_stop():
    outcome = track_advice("g24", seed=0)
    assert 0 <= outcome["at end"] <= outcome["at stop"] < 0.01


def test_a_stored_noisy_campaign_is_replayed_and_judged_by_its_noise(monkeypatch):
    monkeypatch.setitem(PROBLEMS, "short", replace(PROBLEMS["g24+noisy"], budget=5))
    points = [[0.2 * i, 0.1 * i] for i in range(1, 6)]
    outcome = track_advice("short", 0, points=points)
    assert outcome["tolerance"] == pytest.approx(0.1, rel=0.25)
    assert outcome["at end"] > 1
    assert not outcome["ever an alarm"]


def test_the_measurements_run():
    assert min(ask_cost(n_stored=25, n_steps=1).values()) > 0
    assert 0 < speedup(seed=0, n_evals=10, delays=(0.01, 0.02)) <= 8


def test_declaring_the_arguments_imports_no_numpy():
    code = "import sys, skal.benchmark._command_line; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_problem_need_have_no_limits(tmp_path, capsys):
    pytest.importorskip("pymoo")
    benchmark(tmp_path, "--problems", "zdt3", "--solvers", "skal", "--seeds", "1")
    assert re.search(r"\| zdt3 +\| 9\d\.\d+% ", capsys.readouterr().out)
