"""Expensive blackbox optimisation under constraints, in the shape of scikit-learn."""

from typing import TYPE_CHECKING

from skal._estimator import old_pickles as _old_pickles
from skal._utils.imports import loader as _loader

if TYPE_CHECKING:
    from skal._campaign.history import History, Trial
    from skal._estimator.optimizer import AugLagOptimizer
    from skal._explanation.explanation import Explanation
    from skal._problem import Categorical, Integer, Real
    from skal._running.command import Command
    from skal._scipy import auglag
    from skal._search import OuterLoop
    from skal._study import read_history
    from skal._utils.errors import SpaceExhaustedError, StorageError
    from skal.acquisition import Acquisition
    from skal.models import ConstraintModel
    from skal.sampling import CandidateSampler

__version__ = "0.1.0"

__all__ = [
    "Acquisition",
    "AugLagOptimizer",
    "CandidateSampler",
    "Categorical",
    "Command",
    "ConstraintModel",
    "Explanation",
    "History",
    "Integer",
    "OuterLoop",
    "Real",
    "SpaceExhaustedError",
    "StorageError",
    "Trial",
    "auglag",
    "read_history",
]

# Names load on first use, so that `skal --help` and `skal status` do not wait for scikit-learn.
_HOMES = {
    "Acquisition": "acquisition",
    "AugLagOptimizer": "_estimator.optimizer",
    "CandidateSampler": "sampling",
    "Categorical": "_problem",
    "Command": "_running.command",
    "ConstraintModel": "models",
    "Explanation": "_explanation.explanation",
    "History": "_campaign.history",
    "Integer": "_problem",
    "OuterLoop": "_search",
    "Real": "_problem",
    "SpaceExhaustedError": "_utils.errors",
    "StorageError": "_utils.errors",
    "Trial": "_campaign.history",
    "auglag": "_scipy",
    "read_history": "_study",
}

_old_pickles.install()

if not TYPE_CHECKING:
    __getattr__ = _loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
