"""The edges across which a field jumps."""

import numpy as np

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.meshing import Triangulation

#: Within one section or load, a smaller step is taken for the staircase of a smooth function.
STEP = 0.05
#: The middle of each side, just inside the cell.
JUST_INSIDE = (1 - 1e-6) * reference.side_points(np.array([0.5]))[:, 0] + 1e-6 * reference.CENTROID


def steps(grid: Triangulation, values: Array, step: Array | float, size: Array | int = 0) -> Array:
    """The sides across which values ``(components, 3, cells)`` differ. Collective.

    They must differ by more than ``step`` times their magnitude, to which ``size`` is added.
    """
    values = np.broadcast_to(values, (len(values), 3, grid.size)).astype(float)
    gap = np.abs(grid.edge_sum(values) - 2 * values).max(axis=0)
    return grid.edge_sum(gap) > step * grid.edge_sum(np.abs(values).max(axis=0) + size)
