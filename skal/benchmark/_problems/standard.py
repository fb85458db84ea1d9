"""The problems that the default search is developed on.

Each function returns the objective, then the constraints.
"""

from math import hypot

import numpy as np
from numpy import cos, pi, sin, sqrt

from skal._utils.types import Floats
from skal.benchmark._problems.base import BenchmarkProblem


def toy(x: Floats) -> list[float]:
    """The example of Gramacy et al. (2016), Section 1."""
    x1, x2 = x
    return [x1 + x2, 1.5 - x1 - 2 * x2 - 0.5 * sin(2 * pi * (x1**2 - 2 * x2)), x1**2 + x2**2 - 1.5]


def gardner(x: Floats) -> list[float]:
    """Two small, disjoint feasible regions (Gardner et al. 2014)."""
    x1, x2 = x
    return [sin(x1) + x2, sin(x1) * sin(x2) + 0.95]


def spring(x: Floats) -> list[float]:
    """The weight of a tension spring."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def vessel(x: Floats) -> list[float]:
    """The cost of a pressure vessel."""
    shell, head, radius, length = x
    return [
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius,
        0.0193 * radius - shell,
        0.00954 * radius - head,
        1296000 - pi * radius**2 * length - 4 * pi * radius**3 / 3,
        length - 240,
    ]


def beam(x: Floats) -> list[float]:
    """The cost of a welded beam."""
    weld, length, height, width = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    radius = sqrt(length**2 / 4 + (weld + height) ** 2 / 4)
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (sqrt(2) * weld * length)
    torsional = load * (span + length / 2) * radius / inertia
    slenderness = 1 - height / (2 * span) * sqrt(young / (4 * rigidity))
    return [
        1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length),
        sqrt(direct**2 + direct * torsional * length / radius + torsional**2) - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - 4.013 * young * (height * width**3 / 6) / span**2 * slenderness,
    ]


_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann6(x: Floats) -> list[float]:
    """The six-dimensional Hartmann function, inside the unit ball."""
    wells = np.exp(-np.sum(_HARTMANN_RATES * (x - _HARTMANN_CENTRES) ** 2, axis=1))
    return [-_HARTMANN_DEPTHS @ wells, hypot(*x) - 1]


def reducer(x: Floats) -> list[float]:
    """The weight of Golinski's speed reducer."""
    x1, x2, x3, x4, x5, x6, x7 = x
    weight = (
        0.7854 * x1 * x2**2 * (3.3333 * x3**2 + 14.9334 * x3 - 43.0934)
        - 1.508 * x1 * (x6**2 + x7**2)
        + 7.4777 * (x6**3 + x7**3)
        + 0.7854 * (x4 * x6**2 + x5 * x7**2)
    )
    ratios = [
        27 / (x1 * x2**2 * x3),
        397.5 / (x1 * x2**2 * x3**2),
        1.93 * x4**3 / (x2 * x3 * x6**4),
        1.93 * x5**3 / (x2 * x3 * x7**4),
        sqrt((745 * x4 / (x2 * x3)) ** 2 + 16.9e6) / (110 * x6**3),
        sqrt((745 * x5 / (x2 * x3)) ** 2 + 157.5e6) / (85 * x7**3),
        x2 * x3 / 40,
        5 * x2 / x1,
        x1 / (12 * x2),
        (1.5 * x6 + 1.9) / x4,
        (1.1 * x7 + 1.9) / x5,
    ]
    return [weight, *(ratio - 1 for ratio in ratios)]


def g07(x: Floats) -> list[float]:
    """A quadratic under eight constraints, six of them active (CEC 2006)."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    squares = np.dot([1, 4, 1, 2, 5, 7, 2, 1], (x[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2)
    return [
        x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + squares + 45,
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]


def gsbp(x: Floats) -> list[float]:
    """One inequality and two equalities (Picheny, Gramacy, Wild and Le Digabel 2016)."""
    (a, b), (p, q), (u, v) = 4 * x - 2, 2 * x - 1, 15 * x - [5, 0]
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2)
    branin = (v - 5 * u**2 / (4 * pi**2) + 5 * u / pi - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(u)
    camel = (4 - 2.1 * p**2 + p**4 / 3) * p**2 + p * q + (4 * q**2 - 4) * q**2
    return [
        (np.log(first * second) - 8.6928) / 2.4269,
        toy(x)[1],
        (15 - branin) / 100,
        (4 - camel - 3 * sin(6 * (1 - p)) - 3 * sin(6 * (1 - q))) / 10,
    ]


def ackley(x: Floats) -> list[float]:
    """Ackley's function, valid in half of a small ball."""
    funnel = 20 - 20 * np.exp(-0.2 * sqrt(np.mean(x**2)))
    return [funnel + np.e - np.exp(np.mean(cos(2 * pi * x))), x.sum(), hypot(*x) - 5]


def keane(x: Floats) -> list[float]:
    """Keane's bump."""
    height = abs(np.sum(cos(x) ** 4) - 2 * np.prod(cos(x) ** 2))
    distance = sqrt(np.arange(1, len(x) + 1) @ x**2)
    return [-height / distance if distance else 0.0, 0.75 - x.prod(), x.sum() - 7.5 * len(x)]


_REDUCER_BOUNDS = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]

MAIN = [
    BenchmarkProblem("toy", [(0, 1)] * 2, 100, toy, 0.59978805, weights=(1, 1)),
    BenchmarkProblem("gardner", [(0, 6)] * 2, 50, gardner, 0.25323590),
    BenchmarkProblem("spring", [(0.05, 2), (0.25, 1.3), (2, 15)], 100, spring, 0.01266523),
    BenchmarkProblem("vessel", [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2, 100, vessel, 5885.3328),
    BenchmarkProblem("beam", [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 100, beam, 1.7248523),
    BenchmarkProblem("hartmann6", [(0, 1)] * 6, 100, hartmann6, -3.32236801),
    BenchmarkProblem("reducer", _REDUCER_BOUNDS, 100, reducer, 2994.4710),
    BenchmarkProblem("g07", [(-10, 10)] * 10, 100, g07, 24.30620907),
]

HARD = [
    # With exact equalities the optimum is -0.527012. The tolerance of 1e-3 allows a little less.
    BenchmarkProblem("gsbp", [(0, 1)] * 2, 100, gsbp, -0.53438963, n_equalities=2),
    BenchmarkProblem("ackley10", [(-5, 10)] * 10, 200, ackley, 0.0),
    BenchmarkProblem("keane30", [(0, 10)] * 30, 500, keane, -0.82),  # The best known, roughly.
]
