"""Synthetic laboratory problems with composite objectives or limits: formulas of outputs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from skal._utils.types import Floats
from skal.benchmark._problems.base import BenchmarkProblem


@dataclass(frozen=True, kw_only=True)
class Recipe(BenchmarkProblem):
    """A problem that can also be stated by formulas. `simulator` gives those formulas' values."""

    measure: Callable[[Floats], dict[str, float]]
    #: The optimizer's `outputs`, `objective` and `constraints`.
    statement: dict[str, Any]


def _quantum_dots(x: Floats) -> dict[str, float]:
    """Crystals that grow with heat and time. Their colour reddens and widens as they do."""
    celsius, minutes, ligand = x
    growth = minutes * np.exp((celsius - 220) / 35) / (1 + 2 * ligand)
    return {
        "peak": 460 + 170 * np.tanh(0.22 * growth ** (1 / 3)),
        "width": 22 + 0.4 * minutes + 30 * (ligand - 0.7) ** 2 + ((celsius - 250) / 30) ** 2,
    }


def _reactor(x: Floats) -> dict[str, float]:
    """A feed becomes the product, which goes on to become waste."""
    celsius, hours, catalyst, feed = x
    making = 0.5 * catalyst / (0.5 + catalyst) * np.exp((celsius - 70) / 25) / (1 + feed / 8)
    spoiling = 0.012 * (1 + catalyst**2) * np.exp((celsius - 70) / 14)
    left = np.exp(-making * hours)
    made = making * hours * left * exprel((making - spoiling) * hours)
    return {"made": 100 * feed * made, "waste": 100 * feed * (1 - left - made)}


def _colour(x: Floats) -> list[float]:
    read = _quantum_dots(x)
    return [abs(read["peak"] - 532), read["width"] - 27]


def _selectivity(x: Floats) -> list[float]:
    read = _reactor(x)
    return [-read["made"], read["waste"] / read["made"] - 0.05]


def _unit_cost(x: Floats) -> list[float]:
    read = _reactor(x)
    return [(40 + 6 * x[1] + 50 * x[2] + 20 * x[3]) / read["made"], read["waste"] - 20]


_REACTOR = [(30.0, 110.0), (0.5, 12), (0.1, 2), (0.5, 4)]

_RECIPES = [
    Recipe(
        "colour",
        [(180, 300), (1, 30), (0, 1)],
        60,
        _colour,
        0.0,
        gap_unit=100.0,
        measure=_quantum_dots,
        statement={
            "outputs": ["peak", "width"],
            "objective": "abs(peak - 532)",
            "constraints": ["width <= 27"],
        },
    ),
    Recipe(
        "selectivity",
        _REACTOR,
        60,
        _selectivity,
        -282.160953,
        measure=_reactor,
        statement={
            "outputs": ["made", "waste"],
            "objective": "-made",
            "constraints": ["waste / made <= 0.05"],
        },
    ),
    Recipe(
        "unit-cost",
        _REACTOR,
        60,
        _unit_cost,
        0.694971601,
        measure=_reactor,
        statement={
            "outputs": ["made", "waste"],
            "objective": "(40 + 6 * x1 + 50 * x2 + 20 * x3) / made",
            "constraints": ["waste <= 20"],
        },
    ),
]
RECIPES = {recipe.name: recipe for recipe in _RECIPES}
