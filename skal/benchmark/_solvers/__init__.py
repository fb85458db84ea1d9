"""Every solver, by name."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from skal.benchmark._blackbox import Blackbox
from skal.benchmark._lab import Lab
from skal.benchmark._solvers import bayesian, classical, local, ours, screening, statistical


class Solver(NamedTuple):
    """How a solver spends a blackbox's budget, or a lab's, and the further packages it needs."""

    solve: Callable[[Blackbox], None] | None = None
    packages: tuple[str, ...] = ()
    screen: Callable[[Lab], None] | None = None
    #: Whether `solve` takes several objectives.
    trades_off: bool = False


PEERS = {
    "optuna": Solver(bayesian.optuna_gp, ("optuna", "torch", "greenlet"), trades_off=True),
    "botorch": Solver(bayesian.botorch_loop, ("botorch", "torch"), trades_off=True),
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
    "skal": Solver(ours.default, screen=ours.on_a_screen, trades_off=True),
    "skal-noisy": Solver(screen=partial(ours.on_a_screen, noisy=True)),
    "skal-batch4": Solver(partial(ours.in_batches, size=4)),
    "skal-batch5": Solver(partial(ours.in_batches, size=5)),
    "skal-formulas": Solver(ours.by_formulas),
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
