"""Published problems that show whether a gain on the main ones generalises.

Those named g.. are from the CEC 2006 suite (Liang et al. 2006).
"""

import numpy as np
from numpy import cos, pi, sin, sqrt

from skal._utils.types import Floats
from skal.benchmark._problems.base import BenchmarkProblem


def g01(x: Floats) -> list[float]:
    """A concave quadratic under nine linear constraints: many corners are local optima."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
    return [
        5 * np.sum(x[:4] - x[:4] ** 2) - x[4:].sum(),
        2 * x1 + 2 * x2 + x10 + x11 - 10,
        2 * x1 + 2 * x3 + x10 + x12 - 10,
        2 * x2 + 2 * x3 + x11 + x12 - 10,
        -8 * x1 + x10,
        -8 * x2 + x11,
        -8 * x3 + x12,
        -2 * x4 - x5 + x10,
        -2 * x6 - x7 + x11,
        -2 * x8 - x9 + x12,
    ]


def g04(x: Floats) -> list[float]:
    """Himmelblau's problem: three outputs, each held in a range."""
    x1, x2, x3, x4, x5 = x
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    cost = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return [cost, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def g06(x: Floats) -> list[float]:
    """A cubic on a thin crescent."""
    x1, x2 = x
    return [
        (x1 - 10) ** 3 + (x2 - 20) ** 3,
        100 - (x1 - 5) ** 2 - (x2 - 5) ** 2,
        (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81,
    ]


def g08(x: Floats) -> list[float]:
    """A multimodal function whose peaks differ greatly in height."""
    x1, x2 = x
    waves = sin(2 * pi * x1) ** 3 * sin(2 * pi * x2) / (x1**3 * (x1 + x2))
    return [-waves, x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2]


def g09(x: Floats) -> list[float]:
    """A polynomial that spans four orders of magnitude."""
    x1, x2, x3, x4, x5, x6, x7 = x
    separable = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    return [
        separable + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7,
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]


def g24(x: Floats) -> list[float]:
    """A linear objective on a disconnected feasible region."""
    x1, x2 = x
    return [
        -x1 - x2,
        -2 * x1**4 + 8 * x1**3 - 8 * x1**2 + x2 - 2,
        -4 * x1**4 + 32 * x1**3 - 88 * x1**2 + 96 * x1 + x2 - 36,
    ]


def truss(x: Floats) -> list[float]:
    """The volume of a three-bar truss."""
    outer, middle = x
    stiffness = sqrt(2) * outer**2 + 2 * outer * middle
    return [
        100 * (2 * sqrt(2) * outer + middle),
        2 * (sqrt(2) * outer + middle) / stiffness - 2,
        2 * middle / stiffness - 2,
        2 / (outer + sqrt(2) * middle) - 2,
    ]


def townsend(x: Floats) -> list[float]:
    """Townsend's function, on a heart-shaped feasible region."""
    x1, x2 = x
    t = np.arctan2(x1, x2)
    outline = 2 * cos(t) - cos(2 * t) / 2 - cos(3 * t) / 4 - cos(4 * t) / 8
    return [
        -(cos((x1 - 0.1) * x2) ** 2) - x1 * sin(3 * x1 + x2),
        x1**2 + x2**2 - outline**2 - (2 * sin(t)) ** 2,
    ]


_G01_BOUNDS = [(0.0, 1.0)] * 9 + [(0.0, 100.0)] * 3 + [(0.0, 1.0)]

# The published boxes of g08 and the truss start at 0, where both divide by zero.
HELD_OUT = [
    BenchmarkProblem("g01", _G01_BOUNDS, 150, g01, -15.0),
    BenchmarkProblem("g04", [(78, 102), (33, 45), *[(27, 45)] * 3], 100, g04, -30665.53867),
    BenchmarkProblem("g06", [(13, 100), (0, 100)], 50, g06, -6961.813876),
    BenchmarkProblem("g08", [(0.001, 10)] * 2, 100, g08, -0.0958250414),
    BenchmarkProblem("g09", [(-10, 10)] * 7, 150, g09, 680.6300574),
    BenchmarkProblem("g24", [(0, 3), (0, 4)], 50, g24, -5.508013272),
    BenchmarkProblem("truss", [(0.001, 1)] * 2, 50, truss, 263.8958434),
    BenchmarkProblem("townsend", [(-2.25, 2.25), (-2.5, 1.75)], 100, townsend, -2.0239884),
]
