"""Peers that search locally. Each starts again from a random point until the budget is spent."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from skal._utils.imports import require
from skal._utils.types import Floats
from skal.benchmark._oracles import ProblemOracle

# Radii of the trust region in the unit cube. SciPy advises starting at about a tenth of the
# largest change expected in a variable, and ending at the accuracy wanted.
_FIRST_RADIUS = 0.1
_LAST_RADIUS = 1e-6
# SciPy's solvers approach a constraint from outside, and stop within 1e-8 of it. With the
# constraints tightened by this margin, they end on a valid point.
_MARGIN = 1e-6


def cobyqa(oracle: ProblemOracle) -> None:
    """SciPy's COBYQA."""
    while oracle.remaining:
        radii = {"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": _LAST_RADIUS}
        _scipy(oracle, "COBYQA", maxfev=oracle.remaining, **radii)


def cobyla(oracle: ProblemOracle) -> None:
    """SciPy's COBYLA."""
    while oracle.remaining:
        allowed = max(oracle.remaining, oracle.n_dims + 2)  # The least that it accepts.
        _scipy(oracle, "COBYLA", maxiter=allowed, rhobeg=_FIRST_RADIUS, tol=_LAST_RADIUS)


def _scipy(oracle: ProblemOracle, method: str, **options: float) -> None:
    minimize(
        lambda u: oracle.cached(u)[0],
        oracle.random_start(),
        method=method,
        bounds=Bounds(np.zeros(oracle.n_dims), np.ones(oracle.n_dims)),
        constraints=NonlinearConstraint(lambda u: oracle.cached(u)[1], -np.inf, -_MARGIN),
        options=options,
    )


def nomad(oracle: ProblemOracle, settings: Sequence[str] = ()) -> None:
    """NOMAD with the progressive barrier, and its defaults but for `settings`."""
    outputs = "BB_OUTPUT_TYPE OBJ" + " PB" * oracle.n_constraints
    while oracle.remaining:
        start = oracle.random_start()
        run_nomad(oracle, lambda u: np.hstack(oracle(u)), start, [outputs, *settings])


def run_nomad(
    oracle: ProblemOracle,
    outputs: Callable[[Floats], Floats],
    start: Floats,
    settings: Sequence[str],
) -> None:
    """Run NOMAD once on `outputs`, a function on the unit cube, within the remaining budget."""
    d = oracle.n_dims

    def evaluate(point: Any) -> int:
        values = outputs(np.array([point.get_coord(i) for i in range(d)]))
        if not np.isfinite(values).all():
            return 0
        point.setBBO(" ".join(map(repr, values.tolist())).encode())
        return 1

    seed = oracle.rng.integers(1, 10_000)
    common = [f"MAX_BB_EVAL {oracle.remaining}", f"SEED {seed}", "DISPLAY_DEGREE 0"]
    library = require("PyNomad", "peers")
    library.setSeed(0)  # NOMAD ignores a SEED that is the same as the last one in this process.
    library.optimize(evaluate, start.tolist(), [0.0] * d, [1.0] * d, [*common, *settings])
