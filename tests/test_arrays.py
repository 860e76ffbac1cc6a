"""The helpers for arrays, against plain loops."""

import numpy as np
import pytest

from hhj_dolfinx.backend import fold_at, weighted_sum


@pytest.mark.parametrize("op", [np.add, np.minimum, np.maximum])
@pytest.mark.parametrize("shape", [(), (5,), (1, 5), (3, 1), (3, 5)])
def test_folding_broadcasts_its_values(op, shape):
    rng = np.random.default_rng(0)
    index, values = rng.integers(0, 8, (3, 5)), rng.normal(size=shape)
    found, expected = np.zeros(8), np.zeros(8)
    for i, value in np.broadcast(index, values):
        expected[i] = op(expected[i], value)
    fold_at(op, found, index, values)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("size", [7, 40_001])
@pytest.mark.parametrize("factors", [(1, 0, 0), (0, 0, 0), (0, 2.5, 0), (1.35, -1, 0.3)])
def test_weighted_sums_of_small_large_and_strided_arrays(size, factors):
    parts = np.random.default_rng(0).normal(size=(3, 2, size))
    arrays = [parts[0].copy(), np.asfortranarray(parts[1]), parts[2].repeat(2, axis=1)[:, ::2]]
    found = weighted_sum(arrays, np.array(factors))
    assert np.abs(found - np.tensordot(factors, parts, 1)).max() < 1e-14
    assert np.array_equal(arrays, parts)
