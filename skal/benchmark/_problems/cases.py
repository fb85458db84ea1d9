"""Lockwood, and main problems with discrete variables, noise or hidden constraints."""

from dataclasses import replace

import numpy as np

from skal._utils.types import Floats
from skal.benchmark._lockwood import simulator, site
from skal.benchmark._problems.base import BenchmarkProblem
from skal.benchmark._problems.standard import MAIN, toy


def _failing_toy(x: Floats) -> list[float]:
    return toy(x) if x.sum() >= 0.55 else [x.sum(), np.nan, np.nan]


def _lockwood_optimum() -> float:
    return float(simulator.best_rates().sum())


LOCKWOOD = BenchmarkProblem(
    "lockwood",
    [(0, site.MAX_RATE)] * len(site.WELLS),
    500,
    simulator.simulate,
    _lockwood_optimum,
    known_objective=True,
    weights=(1,) * len(site.WELLS),
    scales=(1e4, 1e3),  # As in runlock.R, the wrapper through which laGP runs the original.
)

_MAIN = {problem.name: problem for problem in MAIN}

CASES = [
    replace(_MAIN["vessel"], name="vessel-stepped", steps=(0.0625, 0.0625, 0, 0), best=6059.714335),
    replace(_MAIN["toy"], name="toy-noisy", noise=0.05),
    replace(_MAIN["toy"], name="toy-failing", simulator=_failing_toy, known_objective=True),
]
