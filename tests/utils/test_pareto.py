import numpy as np
import pytest

from skal._utils.pareto import chebyshev_compromise, hypervolume, non_dominated


@pytest.mark.parametrize("q", [1, 2, 3, 4])
def test_dominance_follows_its_definition_amid_ties(q):
    F = np.random.default_rng(q).integers(4, size=(60, q)).astype(float)
    beaten = [any((other <= row).all() and (other < row).any() for other in F) for row in F]
    assert non_dominated(F).tolist() == [not each for each in beaten]


def test_rows_with_a_gap_neither_beat_nor_belong():
    F = np.array([[np.nan, 0.0], [1.0, 1.0], [-np.inf, 0.0]])
    assert non_dominated(F).tolist() == [False, True, False]
    assert hypervolume(F, np.array([3.0, 3.0])) == 4
    assert chebyshev_compromise(F) == 1
    assert non_dominated(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("q", [2, 3, 4])
def test_hypervolume_counts_the_dominated_cells(q):
    F = np.random.default_rng(q).integers(7, size=(12, q)).astype(float)
    cells = np.indices([5] * q).reshape(q, -1).T
    assert hypervolume(F, np.full(q, 5.0)) == (cells[:, None] >= F).all(axis=2).any(axis=1).sum()
    assert hypervolume(F, np.zeros(q)) == 0


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 7e6), (0.1, 3)])
def test_the_balanced_row_is_the_same_in_any_units(units):
    # The last row is beaten, and must not stretch the scale.
    F = np.array([[0, 10], [1, 5], [4, 4], [6, 1], [10, 0], [1000, 11]])
    assert chebyshev_compromise(F * units + np.multiply(units, 273.15)) == 2
    assert chebyshev_compromise(F[[0, 4]] * units) == 0
    assert chebyshev_compromise(F[[0, 4]][::-1] * units) == 0


def test_a_tie_in_the_largest_shortfall_goes_to_the_least_sum():
    assert chebyshev_compromise(np.array([[0, 10], [4, 3], [1, 4], [10, 0], [3.9, 3.9]])) == 4
    assert chebyshev_compromise(np.array([[0, 10], [4, 3], [1, 4], [10, 0]])) == 2
