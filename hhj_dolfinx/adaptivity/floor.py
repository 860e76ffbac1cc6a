"""The cells that double precision does not allow to be refined."""

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.results import Family

#: The thinnest cell to bisect, relative to the plate.
_THINNEST = 1e-10


def thinnest_cells(cases: Family) -> Array:
    """For each cell, the height below which it must not be bisected."""
    grid = cases.problem.grid
    return np.full(grid.size, max(_THINNEST * grid.length, 1e4 * grid.resolution))
