"""The beams' own unknowns: their rotation φ at each vertex. All is collective."""

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.method.prescribed import Prescribed
from hhj_dolfinx.model.vertices import Vertices


class Joints:
    """Two dofs at each vertex, along the axes of `Vertices.rotations`.

    The rigid supports hold them directly, since the plate alone would do so only logarithmically.
    A dof is the rotation times the length of the beams' sides there, so that it is a length as the
    other dofs of the motion are.

    Attributes:
        vertices: What meets at each vertex.
        axes: The rotation that each dof stands for, as complex numbers ``(2, vertices)``.
        held: Cell values ``(6, cells)``: which dofs are no unknowns, being held or not stiffened.
    """

    def __init__(self, vertices: Vertices) -> None:
        self.vertices = vertices
        grid = vertices.grid
        rays = vertices.rays(vertices.beams)
        lengths = np.broadcast_to(grid.side_lengths[vertices.beams], rays.vertices.shape)
        count = vertices.total(rays, np.ones(lengths.shape))
        sizes = np.where(count > 0, vertices.total(rays, lengths) / np.maximum(count, 1), 1.0)

        rotations = vertices.rotations
        self.axes = rotations.axes / sizes
        self.held = self._on_cells(rotations.held | ~rotations.stiff)

    @staticmethod
    def rows(axis: int, corners: Array) -> Array:
        """The rows of an axis at some corners, counted from the end of a cell's motion."""
        return 3 * axis + corners - 6

    def _on_cells(self, values: Array) -> Array:
        """Cell values, from values ``(2, vertices)``."""
        grid = self.vertices.grid
        return values[:, grid.vertices].reshape(6, grid.size)

    def dofs(self, rotations: Array) -> Array:
        """Cell values, from the complex rotation at each vertex."""
        return self._on_cells((rotations / self.axes).real * self.vertices.rotations.stiff)

    def prescribed(self, given: Prescribed) -> Array:
        """Cell values that are right where a support holds the rotation."""
        return self.dofs(given.fit(self.vertices).rotations)
