"""Problems with conditional variables, loaded from SBArchOpt."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from skal import Categorical, Integer, Real
from skal._utils.imports import require
from skal._utils.types import Floats
from skal.benchmark._problems.base import BenchmarkProblem

# The conditions by variable's index, and the best of SLSQP in each combination of discrete values.
HIERARCHICAL: dict[str, tuple[dict[int, str], float]] = {
    "hier-goldstein": (
        {2: "x9 in (1, 3)", 3: "x9 in (2, 3)", 4: "x10 == 1", 5: "x9 in (0, 2)", 6: "x9 in (0, 1)"},
        16.360921,
    ),
    "hier-rosenbrock": (
        dict.fromkeys([2, 3], "x11 == 0 or x12 == 0")
        | dict.fromkeys([4, 5, 10], "x12 == 1")
        | dict.fromkeys([6, 7], "x11 == 1 or x12 == 1"),
        -69.925042,
    ),
    "hier-beam": (
        {
            2: "x0 == 0 or x0 == 1 and x1 == 0",
            3: "x0 == 0 and (x1 == 0 and x2 == 2 or x1 != 0 and x2 == 0)",
            4: "x0 == 0 and x1 == 0 and x2 == 0",
        },
        92.686724,
    ),
}
_PLAIN_BEAM_OPTIMUM = 92.77


@dataclass(frozen=True)
class HierarchicalProblem(BenchmarkProblem):
    """A problem whose `bounds` and `steps` restate its `variables`, without their conditions."""

    variables: tuple[Real | Integer | Categorical, ...] = ()


@cache
def hierarchical(name: str) -> HierarchicalProblem:
    """Load a problem, with a budget of 3 d + 40. Its gaps are plain differences."""
    (conditions, optimum), source = HIERARCHICAL[name], load(name)

    def simulator(x: Floats) -> Floats:
        x = np.where(source.is_discrete_mask, np.rint(x), x)
        return np.hstack(source.evaluate(x, return_values_of=["F", "G"]))

    return HierarchicalProblem(
        name,
        list(zip(source.xl.tolist(), source.xu.tolist(), strict=True)),
        3 * source.n_var + 40,
        simulator,
        optimum,
        steps=tuple(map(float, source.is_discrete_mask)),
        gap_unit=1.0,
        variables=tuple(_variable(source, i, conditions.get(i)) for i in range(source.n_var)),
    )


def load(name: str) -> Any:
    """Make SBArchOpt's own problem."""
    problems = require("sb_arch_opt.problems.hierarchical", "suites")
    if name == "hier-goldstein":
        return problems.HierarchicalGoldstein()
    if name == "hier-rosenbrock":
        return problems.HierarchicalRosenbrock()
    # This is HierCantileveredBeam, but for the plain beam's optimum, about which it scales the
    # objective. That class estimates it by an unseeded search, and so differs between machines.
    beam = require("sb_arch_opt.problems.constrained", "suites").ArchCantileveredBeam()
    beam.pareto_front = lambda: np.array([[_PLAIN_BEAM_OPTIMUM]])
    return problems.TunableHierarchicalMetaProblem(
        lambda _: beam, imp_ratio=6.0, n_subproblem=20, diversity_range=0.5
    )


def _variable(source: Any, i: int, when: str | None) -> Real | Integer | Categorical:
    low, high = float(source.xl[i]), float(source.xu[i])
    if source.is_cat_mask[i]:
        return Categorical(range(int(high) + 1), ordered=False, when=when)
    if source.is_int_mask[i]:
        return Integer(int(low), int(high), when=when)
    return Real(low, high, when=when)
