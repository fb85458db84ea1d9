"""Transformations of test problems, with optima that follow from the originals'.

Many optima lie on a face of the box, which a rigid shift or rotation would cut off. So `shifted`
and `rotated` map the box smoothly onto itself.
"""

import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import iqr

from skal._utils.types import Floats
from skal.benchmark._problems.base import BenchmarkProblem

_RIPPLE = 1e-4


def known(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Give solvers the objective."""
    return replace(problem, known_objective=True)


def shifted(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Reflect some axes, and warp each so that its midpoint moves by up to 15% of its range."""
    rng, d = _generator(problem), len(problem.bounds)
    mirrored, slide = rng.random(d) < 0.5, rng.uniform(-0.6, 0.6, d)
    return _reparametrised(problem, lambda u: np.where(mirrored, 1 - u, u) + slide * u * (1 - u))


def rotated(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Rotate pairs of variables about the centre: by 45° there, decreasing to 0 at the faces."""
    d = len(problem.bounds)
    first, second = _generator(problem).permutation(d)[: d - d % 2].reshape(2, -1)

    def rotate(u: Floats) -> Floats:
        v = 2 * u - 1
        z = v[first] + 1j * v[second]
        z *= np.exp(1j * np.pi / 4 * np.maximum(1 - np.abs(z) ** 2, 0) ** 2)
        v[first], v[second] = z.real, z.imag
        return (v + 1) / 2

    return _reparametrised(problem, rotate)


def rescaled(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Change units: objective × 1e6 plus an offset, first constraint × 1e-6, first input × 1e9."""
    stretch = np.r_[1e9, np.ones(len(problem.bounds) - 1)]
    unit = 1e6 * _gap_unit(problem)
    offset = 100 * unit

    def simulator(x: Floats) -> Floats:
        f, first, *others = problem.outputs(x / stretch)
        return np.array([1e6 * f + offset, 1e-6 * first, *others])

    return replace(
        problem,
        bounds=[
            (low * by, high * by) for (low, high), by in zip(problem.bounds, stretch, strict=True)
        ],
        steps=problem.steps and tuple(problem.steps * stretch),
        simulator=simulator,
        best=1e6 * problem.optimum + offset,
        gap_unit=unit,
        weights=None,
    )


def rough(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Add a small high-frequency ripple to every output, and round to six digits.

    The ripple is never negative, so the old optimum stays a lower bound, up to the rounding.
    """
    lower, upper = np.transpose(problem.bounds)
    sizes = np.r_[_gap_unit(problem), _typical_sizes(sample_outputs(problem)[:, 1:])]
    waves = _generator(problem).normal(0, 300, (len(sizes), len(lower))) / (upper - lower)

    def simulator(x: Floats) -> list[float]:
        outputs = problem.outputs(x) + _RIPPLE * sizes * np.sin(waves @ x) ** 2
        return [float(f"{value:.6g}") for value in outputs]

    return replace(problem, simulator=simulator, weights=None)


def failing(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Fail in the half of the box that is farthest from valid, and at one other point in ten."""
    readings = sample_outputs(problem)[:, 1:]
    sizes = _typical_sizes(readings)
    limit = max(np.nanmedian((readings / sizes).max(axis=1)), 0.1)

    def simulator(x: Floats) -> Floats:
        outputs = problem.outputs(x)
        if (outputs[1:] / sizes).max() > limit or zlib.crc32(x.tobytes()) % 10 == 0:
            outputs[1:] = np.nan
        return outputs

    return replace(problem, simulator=simulator)


def passfail(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Report the first constraint only as 0 for a pass or 1 for a fail."""

    def simulator(x: Floats) -> Floats:
        outputs = problem.outputs(x)
        outputs[1] = np.heaviside(outputs[1], 0)
        return outputs

    return replace(problem, simulator=simulator)


def noisy(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Add noise of a tenth of its interquartile range to every output, and allow 60 runs."""
    spreads = iqr(sample_outputs(problem), axis=0, nan_policy="omit")
    return replace(problem, noise=tuple((0.1 * spreads).tolist()), budget=60)


def wild(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Make one noisy reading in twenty an outlier."""
    return replace(_with_noise(problem), outlier_rate=0.05)


def blocks(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Give each five noisy runs in a row an offset of their own."""
    return replace(_with_noise(problem), block_size=5)


def fblocks(problem: BenchmarkProblem) -> BenchmarkProblem:
    """Give such offsets to the objective alone."""
    return replace(blocks(problem), blocked_outputs=1)


def _with_noise(problem: BenchmarkProblem) -> BenchmarkProblem:
    if not problem.noise:
        raise KeyError(f"{problem.name} has no noise, so +noisy must come before +wild or +blocks.")
    return problem


def _reparametrised(
    problem: BenchmarkProblem, transform: Callable[[Floats], Floats]
) -> BenchmarkProblem:
    """Send each point through `transform`, a map of the unit cube onto itself, before it is run."""
    if problem.steps:
        raise KeyError(f"{problem.name} has steps, so it cannot be shifted or rotated.")
    lower, upper = np.transpose(problem.bounds)

    def simulator(x: Floats) -> Floats:
        return problem.outputs(lower + (upper - lower) * transform((x - lower) / (upper - lower)))

    return replace(problem, simulator=simulator, weights=None)


def sample_outputs(problem: BenchmarkProblem) -> Floats:
    """Return the outputs at random points, a row each."""
    lower, upper = np.transpose(problem.bounds)
    points = _generator(problem).uniform(lower, upper, (200, len(lower)))
    return np.array([problem.outputs(x) for x in points])


def _typical_sizes(readings: Floats) -> Floats:
    sizes = np.nanmedian(np.abs(readings), axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _gap_unit(problem: BenchmarkProblem) -> float:
    return problem.gap_unit or abs(problem.optimum) or 1.0


def _generator(problem: BenchmarkProblem) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(problem.name.encode()))


VARIANTS = {
    variant.__name__: variant
    for variant in (
        known,
        shifted,
        rotated,
        rescaled,
        rough,
        failing,
        passfail,
        noisy,
        wild,
        blocks,
        fblocks,
    )
}
