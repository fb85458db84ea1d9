"""Every solver, by name."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from skal.benchmark._oracles import ProblemOracle, ScreenOracle
from skal.benchmark._solvers import bayesian, classical, local, ours, screening, statistical


class Solver(NamedTuple):
    """A solver's functions for problems and for screens, and the further packages it needs."""

    solve: Callable[[ProblemOracle], None] | None = None
    packages: tuple[str, ...] = ()
    screen: Callable[[ScreenOracle], None] | None = None
    #: Whether `solve` takes several objectives.
    multi_objective: bool = False


PEERS = {
    "optuna": Solver(bayesian.optuna_gp, ("optuna", "torch", "greenlet"), multi_objective=True),
    "botorch": Solver(bayesian.botorch_loop, ("botorch", "torch"), multi_objective=True),
    "botorch-batch5": Solver(partial(bayesian.botorch_batches, size=5), ("botorch", "torch")),
    "cobyqa": Solver(local.cobyqa),
    "cobyla": Solver(local.cobyla),
    "nomad": Solver(local.nomad, ("PyNomadBBO",)),
}

SCREENING_PEERS = {
    "baybe": Solver(screen=screening.baybe_campaign, packages=("baybe", "botorch", "torch")),
    "random-rows": Solver(screen=screening.random_rows),
}

PAPER_VARIANTS = {
    f"skal-{variant}": Solver(partial(ours.from_paper, variant=variant))
    for variant in ("ei", "ei-nomax", "ey", "ey-nomax")
}

OURS = {
    "skal": Solver(ours.default, screen=ours.on_screen, multi_objective=True),
    "skal-noisy": Solver(screen=partial(ours.on_screen, noisy=True)),
    "skal-batch4": Solver(partial(ours.in_batches, size=4)),
    "skal-batch5": Solver(partial(ours.in_batches, size=5)),
    "skal-formulas": Solver(ours.by_formulas),
    "skal-when": Solver(partial(ours.with_structure, conditions=True)),
    "skal-flat": Solver(partial(ours.with_structure, conditions=False)),
    **PAPER_VARIANTS,
}

COMPARATORS = {
    "annealing": Solver(classical.annealing),
    "mads-al": Solver(classical.mads_al, ("PyNomadBBO",)),
    "entropy": Solver(statistical.asymmetric_entropy, ("scikit-learn",)),
    "mads": Solver(classical.mads, ("PyNomadBBO",)),
    "model-al": Solver(classical.model_al),
    "random-oic": Solver(statistical.random_oic),
}

SOLVERS = OURS | PEERS | SCREENING_PEERS | COMPARATORS
