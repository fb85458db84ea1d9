"""The default search where one smooth model of the whole region is not enough."""

import numpy as np
import pytest

from skal import AugLagOptimizer
from skal._surrogates.quantised import Quantisation


def fitted(blackbox, bounds, max_evals, seed=0, **params):
    return AugLagOptimizer(bounds, max_evals=max_evals, random_state=seed, **params).fit(blackbox)


def test_readings_over_forty_decades():
    """Hock and Schittkowski's problem 34, whose optimum is −log log 10."""
    opt = fitted(
        lambda x: (-x[0], [np.exp(x[0]) - x[1], np.exp(x[1]) - x[2]]),
        [(0, 100), (0, 100), (0, 10)],
        80,
    )
    assert opt.result_.success
    assert opt.result_.fun == pytest.approx(-np.log(np.log(10)), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_part_of_the_valid_region(seed):
    """Their problem 23. The other parts have optima of 9.47."""

    def blackbox(x):
        a, b = x
        return a * a + b * b, [
            1 - a - b,
            1 - a * a - b * b,
            9 - 9 * a * a - b * b,
            b - a * a,
            a - b * b,
        ]

    assert fitted(blackbox, [(-50, 50)] * 2, 35, seed).result_.fun == pytest.approx(2, abs=1e-3)


def test_a_narrow_corner_that_is_rough_at_every_scale():
    def blackbox(x):
        t = x - [0.31, 0.62, 0.47]
        a, b, c = t * np.exp(0.05 * np.sin(9 * np.log(np.abs(t) + 1e-300)))
        return a + b + c + 3 * a * a, [a - 1.2 * b, b - 1.2 * c, c - 1.2 * a]

    result = fitted(blackbox, [(0, 1)] * 3, 80).result_
    assert result.success
    assert result.fun < 1e-6


def test_an_output_that_is_linear_only_at_first():
    """The first runs fit a plane exactly, and the limit then turns out to have a second face."""
    first = np.random.default_rng(0).uniform(0.5, 1, (8, 2))
    opt = AugLagOptimizer([(0, 1)] * 2, max_evals=45, random_state=0)
    opt.fit(lambda x: (2 * x[0] + x[1], [max(0.5 - x[0] - x[1], 0.4 - 2 * x[0])]), first)
    assert opt.result_.fun == pytest.approx(0.7, abs=2e-3)


@pytest.mark.parametrize(("sign", "limit"), [(1, "c <= 0"), (-1, "c >= 0")])
def test_a_limit_that_moves_in_steps(sign, limit):
    def blackbox(x):
        return {"f": x.sum(), "c": sign * np.ceil(20 * (0.25 - x[0] * x[1])) / 20}

    opt = fitted(blackbox, [(0, 1)] * 2, 45, objective="f", constraints=[limit])
    assert opt.result_.fun == pytest.approx(1, abs=2e-3)


def test_what_counts_as_a_staircase():
    counts = np.array([1.0, 2, 2, 3, 5, 5, 8])
    assert Quantisation.detect(counts, 3.0) == (1.0, 3.5)
    assert Quantisation.detect(counts, 3.9) == (1.0, 3.5)
    assert Quantisation.detect(counts, 1.0) is None  # Clipped at its limit.
    assert Quantisation.detect(np.sqrt(counts), 2.0) is None


def test_many_limits_that_each_concern_few_variables():
    """By symmetry and convexity, the optimum has every variable at ½."""

    def blackbox(x):
        return np.sum(x + 0.1 * x**3), 1 / (0.5 + x) + 1 / (0.5 + np.roll(x, 1)) - 2

    result = fitted(blackbox, [(0, 1)] * 17, 65).result_
    assert result.success
    assert result.fun == pytest.approx(17 * 0.5125, rel=1e-3)
