"""skal itself, used as a user would: in the problem's units, with nothing set for the problem."""

from typing import Any

import numpy as np

import skal
from skal._utils.types import Floats
from skal.benchmark._blackbox import Blackbox
from skal.benchmark._problems import BenchmarkProblem


def default(blackbox: Blackbox) -> None:
    """The default search."""
    optimizer = skal.AugLagOptimizer(**_statement(blackbox))
    optimizer.fit(lambda x: _reading(blackbox, x))
    blackbox.answer = optimizer.result_.x


def in_batches(blackbox: Blackbox, size: int) -> None:
    """The default search, told nothing until `size` points have been asked for."""
    optimizer = skal.AugLagOptimizer(**_statement(blackbox))
    while blackbox.remaining:
        for x in optimizer.ask(min(size, blackbox.remaining)):
            optimizer.tell(x, _reading(blackbox, x))
    blackbox.answer = optimizer.result_.x


def from_paper(blackbox: Blackbox, variant: str) -> None:
    """The paper's method. Its λ and ρ are in the outputs' units, so those are scaled first."""
    scales = blackbox.problem.scales
    optimizer = skal.AugLagOptimizer.from_paper(variant=variant, **_statement(blackbox, scales[0]))
    optimizer.fit(lambda x: _reading(blackbox, x, scales))
    blackbox.answer = optimizer.result_.x


def _statement(blackbox: Blackbox, objective_scale: float = 1.0) -> dict[str, Any]:
    """Return the constructor's arguments that state the problem."""
    problem = blackbox.problem
    steps = problem.steps or (0,) * blackbox.n_dims
    n_inequalities = blackbox.n_constraints - 2 * problem.n_equalities
    limits = ["<= 0"] * n_inequalities + [f"== 0 +- {problem.tolerance}"] * problem.n_equalities
    return {
        "bounds": [
            skal.Real(low, high, step=step or None)
            for (low, high), step in zip(problem.bounds, steps, strict=True)
        ],
        "objective": _objective(problem, objective_scale),
        "constraints": [f"c{j} {limit}" for j, limit in enumerate(limits)],
        "noisy": problem.noise > 0,
        "max_evals": problem.budget,
        "random_state": blackbox.seed,
    }


def _objective(problem: BenchmarkProblem, scale: float) -> Any:
    if not problem.known_objective:
        return None
    if problem.weights is None:
        return lambda x: problem.objective(x) / scale
    return " + ".join(f"{weight / scale} * x{i}" for i, weight in enumerate(problem.weights))


def _reading(blackbox: Blackbox, x: Floats, scales: tuple[float, float] = (1.0, 1.0)) -> Any:
    outputs = blackbox.measure(x)
    if np.isnan(outputs).any():
        return None
    f, c = outputs[0] / scales[0], outputs[1:] / scales[1]
    return c if blackbox.problem.known_objective else (f, c)
