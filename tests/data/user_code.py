"""The user's own code that the released pickles refer to. Its names must stay."""

import json
import math

from skal import Acquisition, AugLagOptimizer

PROBES = [[0.1, 0.9], [0.45, 0.5], [0.8, 0.3]]
_TRIAL = ("id", "status", "setting", "outputs", "fun", "valid", "note", "step", "multipliers")


class Labelled(AugLagOptimizer):
    """A subclass that lists the release's parameters, as scikit-learn asks, and adds one."""

    def __init__(
        self, bounds, *, label="", objective=None, maximize=False, constraints=None,
        known_constraints=None, noisy=False, model=None, acquisition=None, sampler=None,
        outer_loop=None, refine=True, max_evals=100, n_initial=None, n_candidates=None,
        n_jobs=None, storage=None, warm_start=False, verbose=False, random_state=None,
    ):  # fmt: skip
        given = {k: v for k, v in locals().items() if k not in ("self", "label", "__class__")}
        super().__init__(**given)
        self.label = label


class Greedy(Acquisition):
    def score(self, prediction, subproblem):
        return -subproblem.lagrangian.value(prediction.f_mean, prediction.c_mean)


def total(x):
    return x[0] + x[1]


def in_disc(x):
    return x[0] ** 2 + x[1] ** 2 - 1.5


def hyperbola(x):
    return x[0] + x[1], [0.25 - x[0] * x[1]]


def experiment(x):
    recovery = x["Temp (°C)"] / 150 - 0.02 * x["washes"]
    return recovery, 1 - recovery / 12, 7 + 0.3 * math.log10(x["catalyst"])


BLACKBOXES = {
    **dict.fromkeys(["plain", "noisy", "paper", "subclass", "unsaved", "unused"], hyperbola),
    **dict.fromkeys(["named", "stored"], experiment),
    "code": lambda x: [0.25 - x[0] * x[1], x[0]],
    "formulas": lambda x: [x["b"] * x["c"] + 0.1 * x["n"], x["a"] - 0.2],
}


def facts(history):
    """What a history says of its runs, as text, in which NaN equals NaN."""

    def of(trial):
        return [*(getattr(trial, name) for name in _TRIAL), [of(old) for old in trial.corrections]]

    return [json.dumps(of(trial)) for trial in (*history, *history.pending, *history.withdrawn)]
