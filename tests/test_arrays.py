"""The helpers for arrays, against plain loops."""

import numpy as np
import pytest

from hhj_dolfinx.backend import fold_at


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
