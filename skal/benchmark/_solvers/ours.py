"""skal itself, used as a user would: in the problem's units, with nothing set for the problem."""

from dataclasses import replace
from typing import Any

import numpy as np

import skal
from skal._utils.types import Floats
from skal.benchmark._oracles import ProblemOracle, ScreenOracle
from skal.benchmark._problems import BenchmarkProblem
from skal.benchmark._problems.hierarchical import HierarchicalProblem
from skal.benchmark._problems.recipes import RECIPES


def default(oracle: ProblemOracle) -> None:
    """The default search."""
    optimizer = skal.AugLagOptimizer(**problem_arguments(oracle))
    optimizer.fit(lambda x: reading(oracle, x))
    oracle.answer = optimizer.result_.x


def in_batches(oracle: ProblemOracle, size: int) -> None:
    """The default search, in synchronous batches of `size`."""
    optimizer = skal.AugLagOptimizer(**problem_arguments(oracle))
    while oracle.remaining:
        for x in optimizer.ask(min(size, oracle.remaining)):
            optimizer.tell(x, reading(oracle, x))
    oracle.answer = optimizer.result_.x


def from_paper(oracle: ProblemOracle, variant: str) -> None:
    """The paper's method. Its λ and ρ are in the outputs' units, so those are scaled first."""
    scales = oracle.problem.scales
    optimizer = skal.AugLagOptimizer.from_paper(
        variant=variant, **problem_arguments(oracle, scales[0])
    )
    optimizer.fit(lambda x: reading(oracle, x, scales))
    oracle.answer = optimizer.result_.x


def by_formulas(oracle: ProblemOracle) -> None:
    """The default search, given a composite problem's measured outputs and its formulas."""
    if (recipe := RECIPES.get(oracle.problem.name)) is None:
        default(oracle)
        return

    def measured(x: Floats) -> dict[str, float]:
        oracle.measure(x)
        return recipe.measure(x)

    optimizer = skal.AugLagOptimizer(**problem_arguments(oracle) | recipe.statement).fit(measured)
    oracle.answer = optimizer.result_.x


def with_structure(oracle: ProblemOracle, conditions: bool) -> None:
    """The default search, told the kinds of the variables, and perhaps their conditions."""
    if not isinstance(problem := oracle.problem, HierarchicalProblem):
        default(oracle)
        return

    def filled(x: Any) -> Floats:
        return np.array(np.where([value is None for value in x], oracle.lower, x), dtype=float)

    bounds = [v if conditions else replace(v, when=None) for v in problem.variables]
    optimizer = skal.AugLagOptimizer(**problem_arguments(oracle)).set_params(bounds=bounds)
    oracle.answer = filled(optimizer.fit(lambda x: reading(oracle, filled(x))).result_.x)


def on_screen(oracle: ScreenOracle, noisy: bool = False) -> None:
    """The default search, with the table's rows as its candidates."""
    optimizer = skal.AugLagOptimizer(**screen_arguments(oracle), noisy=noisy)
    optimizer.tell_many(*oracle.earlier_runs())
    while size := oracle.next_batch:
        batch = optimizer.ask(size, fixed=oracle.screen.task.held or None)
        optimizer.tell_many(batch, oracle.run(batch))
    if oracle.screen.task.replicated:
        oracle.answer = optimizer.result_.x


def screen_arguments(oracle: ScreenOracle) -> dict[str, Any]:
    """Return the constructor's arguments that state a screen."""
    screen, task = oracle.screen, oracle.screen.task
    names = [f"`{name}`" for name in task.senses]
    maximize = [sense < 0 for sense in task.senses.values()]
    return {
        "bounds": {
            name: skal.Categorical(choices, descriptors=screen.descriptors.get(name))
            for name, choices in screen.choices.items()
        },
        "candidates": screen.settings,
        "objective": names if len(names) > 1 else names[0],
        "maximize": maximize if len(names) > 1 else maximize[0],
        "constraints": [" ".join(map(str, task.limit))] if task.limit else None,
        "max_evals": task.n_earlier + task.budget,
        "random_state": oracle.seed,
    }


def problem_arguments(oracle: ProblemOracle, objective_scale: float = 1.0) -> dict[str, Any]:
    """Return the constructor's arguments that state the problem."""
    problem = oracle.problem
    steps = problem.steps or (0,) * oracle.n_dims
    n_inequalities = oracle.n_constraints - 2 * problem.n_equalities
    limits = ["<= 0"] * n_inequalities + [f"== 0 +- {problem.tolerance}"] * problem.n_equalities
    return {
        "bounds": [
            skal.Real(low, high, step=step or None)
            for (low, high), step in zip(problem.bounds, steps, strict=True)
        ],
        "objective": _objective(problem, objective_scale),
        "constraints": [f"c{j} {limit}" for j, limit in enumerate(limits)],
        "noisy": bool(problem.noise),
        "max_evals": problem.budget,
        "random_state": oracle.seed,
    } | ({"blocks": "batch"} if problem.block_size else {})


def _objective(problem: BenchmarkProblem, scale: float) -> Any:
    if problem.n_objectives > 1:
        return [f"f{i}" for i in range(problem.n_objectives)]
    if not problem.known_objective:
        return "f" if problem.block_size else None
    if problem.weights is None:
        return lambda x: problem.objective(x) / scale
    return " + ".join(f"{weight / scale} * x{i}" for i, weight in enumerate(problem.weights))


def reading(oracle: ProblemOracle, x: Floats, scales: tuple[float, float] = (1.0, 1.0)) -> Any:
    """Run `x`, and return what the optimizer is to be told."""
    outputs = oracle.measure(x)
    if np.isnan(outputs).any():
        return None
    f, c = np.split(outputs, [oracle.problem.n_objectives])
    f, c = f / scales[0], c / scales[1]
    if oracle.problem.block_size:
        return {"f": f[0], "batch": oracle.block} | {f"c{j}": value for j, value in enumerate(c)}
    return c if oracle.problem.known_objective else np.r_[f, c]
