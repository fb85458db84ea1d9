"""Peers that search locally. Each starts again from a random point until the budget is spent."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from skal._utils.extras import require
from skal._utils.types import Floats
from skal.benchmark._blackbox import Blackbox

# Radii of the trust region in the unit cube. SciPy advises starting at about a tenth of the
# largest change expected in a variable, and ending at the accuracy wanted.
_FIRST_RADIUS = 0.1
_LAST_RADIUS = 1e-6
# SciPy's solvers near a limit from outside, and stop within 1e-8 of it. Aimed this far inside, they
# end on a valid point.
_MARGIN = 1e-6


def cobyqa(blackbox: Blackbox) -> None:
    """SciPy's COBYQA."""
    while blackbox.remaining:
        radii = {"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": _LAST_RADIUS}
        _scipy(blackbox, "COBYQA", maxfev=blackbox.remaining, **radii)


def cobyla(blackbox: Blackbox) -> None:
    """SciPy's COBYLA."""
    while blackbox.remaining:
        allowed = max(blackbox.remaining, blackbox.n_dims + 2)  # The least that it accepts.
        _scipy(blackbox, "COBYLA", maxiter=allowed, rhobeg=_FIRST_RADIUS, tol=_LAST_RADIUS)


def _scipy(blackbox: Blackbox, method: str, **options: float) -> None:
    minimize(
        lambda u: blackbox.recall(u)[0],
        blackbox.random_start(),
        method=method,
        bounds=Bounds(np.zeros(blackbox.n_dims), np.ones(blackbox.n_dims)),
        constraints=NonlinearConstraint(lambda u: blackbox.recall(u)[1], -np.inf, -_MARGIN),
        options=options,
    )


def nomad(blackbox: Blackbox, settings: Sequence[str] = ()) -> None:
    """NOMAD with the progressive barrier, and its defaults but for `settings`."""
    outputs = "BB_OUTPUT_TYPE OBJ" + " PB" * blackbox.n_constraints
    while blackbox.remaining:
        start = blackbox.random_start()
        run_nomad(blackbox, lambda u: np.hstack(blackbox(u)), start, [outputs, *settings])


def run_nomad(
    blackbox: Blackbox, outputs: Callable[[Floats], Floats], start: Floats, settings: Sequence[str]
) -> None:
    """Run NOMAD once on `outputs`, a function on the unit cube, within what is left to spend."""
    d = blackbox.n_dims

    def evaluate(point: Any) -> int:
        values = outputs(np.array([point.get_coord(i) for i in range(d)]))
        if not np.isfinite(values).all():
            return 0
        point.setBBO(" ".join(map(repr, values.tolist())).encode())
        return 1

    seed = blackbox.rng.integers(1, 10_000)
    common = [f"MAX_BB_EVAL {blackbox.remaining}", f"SEED {seed}", "DISPLAY_DEGREE 0"]
    library = require("PyNomad", "peers")
    library.setSeed(0)  # NOMAD ignores a SEED that is the same as the last one in this process.
    library.optimize(evaluate, start.tolist(), [0.0] * d, [1.0] * d, [*common, *settings])
