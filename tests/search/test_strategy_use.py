"""The search uses a strategy for what it does, whatever its class, and says when it has."""

from typing import ClassVar

import numpy as np
import pytest

from skal import AugLagOptimizer, Real, acquisition, sampling
from skal._search import BUILT_IN
from skal.models import GaussianProcess

pytestmark = pytest.mark.filterwarnings("ignore:Run .* where other runs have")

SQUARE, GRID = [(0, 1)] * 2, [Real(0, 1, step=0.1)] * 2
TWO = {"objective": ["f", "g"], "constraints": ["c <= 0", "d <= 0"]}
ONE = TWO | {"objective": "f"}
#: The arguments, and the size of a batch.
PROBLEMS = {
    "exact": (ONE | {"bounds": SQUARE}, 1),
    "noisy": (ONE | {"bounds": SQUARE, "noisy": True}, 1),
    "batch": (ONE | {"bounds": SQUARE}, 3),
    "screen": (ONE | {"bounds": GRID}, 1),
    "front": (TWO | {"bounds": SQUARE}, 1),
}
FAMILIES = {
    "model": GaussianProcess,
    "acquisition": acquisition.Acquisition,
    "sampler": sampling.CandidateSampler,
}
STRATEGIES = [
    pytest.param(family, kind, id=name)
    for family, base in FAMILIES.items()
    for name, kind in BUILT_IN.items()
    if issubclass(kind, base)
]


def measure(x, names):
    outputs = {
        "f": x[0] + x[1] + 0.2 * np.sin(9 * x).sum(),
        "g": np.exp(-2 * x[0]) + x[1],
        "c": 0.25 - x[0] * np.sin(2 * x[1]),
        "d": x[0] - 0.9,
    }
    return {name: outputs[name] for name in [*np.atleast_1d(names), "c", "d"]}


def points(problem, **strategy):
    arguments, size = PROBLEMS[problem]
    opt = AugLagOptimizer(**arguments, **strategy, n_initial=3, n_candidates=40, random_state=0)
    for _ in range(9 // size):
        for x in opt.ask(size):
            opt.tell(x, measure(x, opt.objective))
    return [trial.setting for trial in opt.history_]


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize(("family", "parent"), STRATEGIES)
def test_an_empty_subclass_gives_its_parents_points(family, parent, problem):
    child = type("Child", (parent,), {})
    assert points(problem, **{family: child()}) == points(problem, **{family: parent()})


class SpySampler(sampling.MixtureSampler):
    drawn: ClassVar = []  # On the class, since the optimizer works on a clone.

    def sample(self, n, subproblem):
        self.drawn.append(super().sample(n, subproblem))
        assert len(self.drawn[-1]) == n
        return self.drawn[-1]


class SpyAcquisition(acquisition.SlackImprovement):
    scored: ClassVar = []

    def score(self, prediction, subproblem):
        self.scored.append(prediction.X.copy())
        return super().score(prediction, subproblem)

    def fallback(self, scores):
        return None


@pytest.mark.parametrize(
    "arguments",
    [
        *(pytest.param(PROBLEMS[name][0], id=name) for name in ("exact", "noisy", "screen")),
        pytest.param(TWO | {"bounds": SQUARE}, id="front"),
        pytest.param(TWO | {"bounds": GRID}, id="front on a screen"),
        pytest.param(ONE | {"bounds": [Real(0, 1, step=0.1)] * 4}, id="large screen"),
        pytest.param(ONE | {"bounds": [(0, 1)] * 17}, id="many variables"),
    ],
)
def test_a_global_run_comes_from_the_sampler_and_the_acquisition(arguments):
    spies = {"sampler": SpySampler(), "acquisition": SpyAcquisition()}
    opt = AugLagOptimizer(**arguments, **spies, n_initial=3, random_state=0)
    for _ in range(20):
        SpySampler.drawn.clear()
        SpyAcquisition.scored.clear()
        x = opt.ask()
        opt.tell(x, measure(x, opt.objective))
        if opt.history_[-1].step == "global":
            assert SpySampler.drawn
            assert np.abs(np.vstack(SpyAcquisition.scored) - x).max(axis=1).min() < 1e-12
    assert "global" in {trial.step for trial in opt.history_}


class Diagonal(sampling.MixtureSampler):
    def sample(self, n, subproblem):
        return super().sample(n, subproblem)[:, [0, 0]]


def test_a_subclass_of_the_default_sampler_is_heard_on_a_screen():
    opt = AugLagOptimizer(GRID, **ONE, sampler=Diagonal(), max_evals=9, random_state=0)
    runs = [t for t in opt.fit(lambda x: measure(x, "f")).history_ if t.step == "global"]
    assert len(runs) >= 5
    assert all(run.x[0] == run.x[1] and "a sample of" in run.reason for run in runs)


def test_a_screen_scores_every_setting_once_though_it_takes_several_draws():
    opt = AugLagOptimizer(GRID, **ONE, n_candidates=50, max_evals=6, random_state=0)
    opt.fit(lambda x: measure(x, "f")).set_params(acquisition=SpyAcquisition())
    SpyAcquisition.scored.clear()
    opt.ask()
    (X,) = SpyAcquisition.scored
    assert len(X) == len(np.unique(X, axis=0)) == 11 * 11
