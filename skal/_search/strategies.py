"""The built-in strategies by name, and the paper's settings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from skal._search.outer_loop import OuterLoop
from skal._utils.checks import check_choice
from skal.acquisition import (
    Acquisition,
    ClosedFormImprovement,
    ExpectedImprovement,
    ExpectedLagrangian,
    LowerBound,
    SingleSurrogate,
    SlackImprovement,
)
from skal.models import GaussianProcess
from skal.sampling import CandidateSampler, ImprovingSampler, MixtureSampler, UniformSampler


@dataclass(frozen=True)
class Strategies:
    """The optimizer's parameters that the search reads."""

    acquisition: Acquisition
    sampler: CandidateSampler
    outer_loop: OuterLoop
    refine: bool
    n_candidates: int

    @property
    def may_defer(self) -> bool:
        """Whether a global turn may pass on. Other strategies may have aims that no gain shows."""
        return self.acquisition._may_defer and self.sampler._may_defer


# In each family, the first is the default.
_NAMED: dict[str, dict[str, Callable[[], Any]]] = {
    "model": {"gp": GaussianProcess},
    "acquisition": {
        "slack-ei": SlackImprovement,
        "ei": ExpectedImprovement,
        "ey": ExpectedLagrangian,
        "ei-nomax": partial(ExpectedImprovement, form="nomax-binding"),
        "ey-nomax": partial(ExpectedLagrangian, form="nomax-binding"),
        "closed-form-ei": ClosedFormImprovement,
        "single-surrogate": SingleSurrogate,
        "lower-bound": LowerBound,
    },
    "sampler": {"mixture": MixtureSampler, "uniform": UniformSampler, "oic": ImprovingSampler},
    "outer_loop": {"default": OuterLoop},
}
_BASES: dict[str, type] = {
    "acquisition": Acquisition,
    "sampler": CandidateSampler,
    "outer_loop": OuterLoop,
}

BUILT_IN: dict[str, type] = {
    type(make()).__name__: type(make()) for family in _NAMED.values() for make in family.values()
}


def resolve(name: str, value: Any) -> Any:
    """Turn the parameter `name` into a strategy. An instance comes back as it is."""
    family = _NAMED[name]
    if value is None:
        return next(iter(family.values()))()
    if isinstance(value, str):
        check_choice(name, value, family)
        return family[value]()
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance; got the class. Write {value.__name__}().")
    if name == "model":
        fits = all(hasattr(value, method) for method in ("fit", "predict", "get_params"))
        expected = "a ConstraintModel or a scikit-learn regressor"
    else:
        fits, expected = isinstance(value, _BASES[name]), f"an instance of {_BASES[name].__name__}"
    if not fits:
        names = ", ".join(map(repr, family))
        raise TypeError(f"{name} must be {expected}, or one of {names}; got {value!r}.")
    return value


def paper_settings(variant: str) -> dict[str, Any]:
    """Give the optimizer's arguments for one of the four variants of §4.1."""
    check_choice("variant", variant, ["ei", "ey", "ei-nomax", "ey-nomax"])
    return {
        "model": GaussianProcess(
            kernel="squared-exponential",
            isotropic=True,
            nugget=1e-6,
            trend=False,
            warp=False,
            censored=False,
        ),
        "acquisition": variant,
        "sampler": "oic",
        "outer_loop": OuterLoop(penalty=0.5, patience=10, spacing=0.06, scale=False),
        "refine": False,
        "n_initial": 10,
        "n_candidates": 1000,
    }
