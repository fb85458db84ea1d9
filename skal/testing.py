"""A contract check for your own model, acquisition or sampler."""

import pickle
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from sklearn.base import clone

from skal import Acquisition, AugLagOptimizer, CandidateSampler, Categorical, Integer, Real
from skal._utils.types import Floats

__all__ = ["check_strategy"]

Make = Callable[..., AugLagOptimizer]

_SQUARE = [(0.0, 1.0), (0.0, 1.0)]
_BUDGET = 9


def check_strategy(strategy: Any) -> None:
    """Run a strategy through the situations that the optimizer will put it in.

    These are: cloning; no, one and several constraints; a known objective; no valid run; batches
    on mixed variables with noise and failures; and a campaign resumed from storage. It takes a
    second or so with a quick strategy, and suits a unit test.

    Parameters
    ----------
    strategy : ConstraintModel, scikit-learn regressor, Acquisition or CandidateSampler
        An instance.

    Raises
    ------
    AssertionError
        Naming the first check that failed, with the cause chained to it.

    Examples
    --------
    >>> from skal.sampling import UniformSampler
    >>> check_strategy(UniformSampler())
    """
    families = {"acquisition": Acquisition, "sampler": CandidateSampler}
    name = next((name for name, base in families.items() if isinstance(strategy, base)), "model")

    def make(bounds: Any = _SQUARE, **params: Any) -> AugLagOptimizer:
        # Without local steps, every step past the first design goes through the strategy.
        usual = {"refine": False, "n_initial": 5, "n_candidates": 64, "max_evals": _BUDGET}
        return AugLagOptimizer(bounds, random_state=0, **{**usual, name: strategy, **params})

    for description, check in _CHECKS.items():
        try:
            check(make)
        except Exception as error:
            raise AssertionError(
                f"{type(strategy).__name__} fails the check that it {description}: {error}"
            ) from error


def _two_constraints(x: Floats) -> tuple[float, list[float]]:
    return x[0] + x[1], [0.2 - x[0] * x[1], x[0] - 0.9]


def _points(optimizer: AugLagOptimizer) -> list[Any]:
    return [trial.setting for trial in optimizer.history_]


def _require(condition: bool, remedy: str) -> None:
    if not condition:
        raise ValueError(remedy)


def _check_cloning(make: Make) -> None:
    clone(make())


def _check_any_constraints(make: Make) -> None:
    make().fit(lambda x: x[0] ** 2 + x[1])
    make().fit(lambda x: (x[0], [1.0]))
    make(objective=np.sum).fit(lambda x: [0.2 - x[0] * x[1]])
    make(refine=True).fit(_two_constraints)


def _check_repeating(make: Make) -> None:
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = (_points(make().fit(_two_constraints)) for _ in range(2))
    untouched = pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    _require(
        first == second and untouched,
        "draw random numbers from subproblem.rng, or from a random_state parameter.",
    )


def _check_lab(make: Make) -> None:
    optimizer = make(
        {"a": Real(0, 1, step=0.1), "n": Integer(1, 5), "kind": Categorical(["p", "q"])},
        objective="gain",
        maximize=True,
        constraints=["level == 0.5 +- 0.2"],
        known_constraints=["a + n <= 5"],
        noisy=True,
    )
    noise = np.random.default_rng(0)
    for _ in range(3):
        failing, *others = optimizer.ask(4)
        optimizer.tell(failing, None)
        for x in others:
            optimizer.tell(x, {"gain": x["n"] + noise.normal(0, 0.1), "level": x["a"]})
    optimizer.predict_feasibility([optimizer.result_.x])


def _check_resuming(make: Make) -> None:
    with TemporaryDirectory() as folder:
        for _ in range(_BUDGET):
            optimizer = make(storage=Path(folder, "campaign.db"))
            x = optimizer.ask()
            optimizer.tell(x, _two_constraints(x))
        same = _points(optimizer) == _points(make().fit(_two_constraints))
    _require(same, "keep no state from one step to the next, as storage does not hold it.")


_CHECKS: dict[str, Callable[[Make], None]] = {
    "can be cloned": _check_cloning,
    "works with any number of constraints": _check_any_constraints,
    "gives the same points for the same seed": _check_repeating,
    "works with batches, noise, failures and discrete variables": _check_lab,
    "resumes from storage with the same points": _check_resuming,
}
