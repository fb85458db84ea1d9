"""Problems with several objectives. Each function returns the objectives, then the constraints."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import cos, pi, sqrt

from skal._utils.types import Floats
from skal.benchmark._problems.base import BenchmarkProblem, Simulator


@dataclass(frozen=True)
class TradeOff(BenchmarkProblem):
    """A problem whose `best` is the hypervolume of its front, up to the point `reference`."""

    reference: tuple[float, ...] = ()

    @property
    def n_objectives(self) -> int:
        """How many of the outputs are objectives."""
        return len(self.reference)


def bnh(x: Floats) -> list[float]:
    """Binh and Korn's problem."""
    a, b = x
    return [
        4 * (a**2 + b**2),
        (a - 5) ** 2 + (b - 5) ** 2,
        ((a - 5) ** 2 + b**2) / 25 - 1,
        1 - ((a - 8) ** 2 + (b + 3) ** 2) / 7.7,
    ]


def srn(x: Floats) -> list[float]:
    """Srinivas and Deb's problem."""
    a, b = x
    return [
        2 + (a - 2) ** 2 + (b - 1) ** 2,
        9 * a - (b - 1) ** 2,
        a**2 + b**2 - 225,
        a - 3 * b + 10,
    ]


def tnk(x: Floats) -> list[float]:
    """Tanaka's problem, whose front is disconnected, along a sinusoidal constraint."""
    a, b = x
    wave = 0.1 * cos(16 * np.arctan2(a, b))
    return [a, b, 1 + wave - a**2 - b**2, 2 * ((a - 0.5) ** 2 + (b - 0.5) ** 2) - 1]


def osy(x: Floats) -> list[float]:
    """Osyczka and Kundu's problem, whose front has five parts with different active sets."""
    a, b, c, d, e, f = x
    return [
        -25 * (a - 2) ** 2 - (b - 2) ** 2 - (c - 1) ** 2 - (d - 4) ** 2 - (e - 1) ** 2,
        np.sum(x**2),
        1 - (a + b) / 2,
        (a + b) / 6 - 1,
        (b - a) / 2 - 1,
        (a - 3 * b) / 2 - 1,
        ((c - 3) ** 2 + d) / 4 - 1,
        1 - ((e - 3) ** 2 + f) / 4,
    ]


def welded_beam(x: Floats) -> list[float]:
    """The cost of a welded beam against its deflection."""
    weld, length, height, width = x
    load, span = 6000, 14
    radius = np.hypot(length, weld + height) / 2
    inertia = sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (sqrt(2) * weld * length)
    twisting = load * (span + length / 2) * radius / inertia
    shear = sqrt(direct**2 + twisting**2 + direct * twisting * length / radius)
    buckling = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    return [
        1.10471 * weld**2 * length + 0.04811 * height * width * (span + length),
        2.1952 / (width * height**3),
        shear / 13600 - 1,
        6 * load * span / (width * height**2) / 30000 - 1,
        (weld - width) / 4.875,
        1 - buckling / load,
    ]


def carside(x: Floats) -> list[float]:
    """A car's weight against the force on a passenger and the speeds of its side in a crash."""
    a, b, c, d, e, f, g = x
    pillar, floor = 0.345, 0.192  # The two materials, which this statement holds fixed.
    abdomen = 1.16 - 0.3717 * b * d - 0.0092928 * c
    upper = 0.261 - 0.0159 * a * b - 0.188 * a * pillar - 0.019 * b * g + 0.0144 * c * e
    upper += 0.08045 * f * floor
    middle = 0.214 + 0.00817 * e - 0.00364 * e * f + b * (0.03099 * f - 0.018 * (g + b))
    middle += (0.0208 * c - 0.131 * a) * pillar + (0.121 * c - 0.0704 * a) * floor
    lower = 0.74 - 0.61 * b - 0.031296 * c - 0.166 * g * floor + 0.227 * b**2
    ribs = [
        28.98 + 3.818 * c - 4.2 * a * b + 6.63 * f * floor - 7.77 * g * pillar,
        33.86 + 2.95 * c - 5.057 * a * b + (22 * floor - 11 * b - 9.98 * g) * pillar,
        46.36 - 9.9 * b - 12.9 * a * pillar,
    ]
    force = 4.72 - 0.5 * d - 0.19 * b * c
    speeds = [10.58 - 0.674 * a * b - 1.95 * b * pillar, 16.45 - 0.489 * c * g - 0.843 * e * f]
    weight = 1.98 + 4.9 * a + 6.67 * b + 6.98 * c + 4.01 * d + 1.78 * e + 1e-5 * f + 2.73 * g
    readings = np.array([abdomen, upper, middle, lower, *ribs, force, *speeds])
    limits = [1, 0.32, 0.32, 0.32, 32, 32, 32, 4, 9.9, 15.7]
    return [weight, force, sum(speeds) / 2, *(readings / limits - 1)]


def trade_off(
    name: str,
    simulator: Simulator,
    bounds: list[tuple[float, float]],
    reference: tuple[float, ...],
    hypervolume: float,
) -> TradeOff:
    """Make a problem with a budget of 20 evaluations a variable."""
    return TradeOff(name, bounds, 20 * len(bounds), simulator, hypervolume, reference=reference)


_OSY = [(0.0, 10.0), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)]
_BEAM = [(0.125, 5.0), (0.1, 10), (0.1, 10), (0.125, 5)]
_CAR = [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)]

TRADE_OFFS = {
    problem.name: problem
    for problem in [
        # The hypervolume of two NSGA-II runs of 30,000 evaluations together. It can be exceeded.
        trade_off("bnh", bnh, [(0, 5), (0, 3)], (140, 50), 5274.6),
        trade_off("srn", srn, [(-20, 20)] * 2, (301, 72), 62630),
        trade_off("tnk", tnk, [(0, pi)] * 2, (3, 3), 8.0589),
        trade_off("osy", osy, _OSY, (0, 386), 100457),
        trade_off("welded_beam", welded_beam, _BEAM, (40, 0.015), 0.51194),
        trade_off("carside", carside, _CAR, (42, 4.5, 13), 26.657),
    ]
}
TRADE_OFFS |= {
    f"{name}-long": replace(problem, name=f"{name}-long", budget=2 * problem.budget)
    for name, problem in TRADE_OFFS.items()
}
