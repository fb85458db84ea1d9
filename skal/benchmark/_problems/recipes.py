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
    """A composite problem: `measure` gives the outputs, and `simulator` the formulas of them."""

    measure: Callable[[Floats], dict[str, float]]
    #: The optimizer's `outputs`, `objective` and `constraints`.
    statement: dict[str, Any]


def _quantum_dots(x: Floats) -> dict[str, float]:
    """The emission peak and width, in nm, of nanocrystals that grow with heat and time."""
    celsius, minutes, ligand = x
    growth = minutes * np.exp((celsius - 220) / 35) / (1 + 2 * ligand)
    return {
        "peak": 460 + 170 * np.tanh(0.22 * growth ** (1 / 3)),
        "width": 22 + 0.4 * minutes + 30 * (ligand - 0.7) ** 2 + ((celsius - 250) / 30) ** 2,
    }


def _reactor(x: Floats) -> dict[str, float]:
    """Consecutive first-order reactions: feed to product, and product to waste."""
    celsius, hours, catalyst, feed = x
    k_product = 0.5 * catalyst / (0.5 + catalyst) * np.exp((celsius - 70) / 25) / (1 + feed / 8)
    k_waste = 0.012 * (1 + catalyst**2) * np.exp((celsius - 70) / 14)
    unreacted = np.exp(-k_product * hours)
    made = k_product * hours * unreacted * exprel((k_product - k_waste) * hours)
    return {"made": 100 * feed * made, "waste": 100 * feed * (1 - unreacted - made)}


def _colour(x: Floats) -> list[float]:
    outputs = _quantum_dots(x)
    return [abs(outputs["peak"] - 532), outputs["width"] - 27]


def _selectivity(x: Floats) -> list[float]:
    outputs = _reactor(x)
    return [-outputs["made"], outputs["waste"] / outputs["made"] - 0.05]


def _unit_cost(x: Floats) -> list[float]:
    outputs = _reactor(x)
    return [(40 + 6 * x[1] + 50 * x[2] + 20 * x[3]) / outputs["made"], outputs["waste"] - 20]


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
