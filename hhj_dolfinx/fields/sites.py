"""Points in cells, and the geometry there."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.meshing.triangulation import Triangulation, determinant, inverse

ALL = slice(None)


class Sites:
    """Reference points in some owned cells. Values there are arrays ``(..., points, cells)``.

    Nothing here is collective.

    Args:
        grid: The triangulation.
        points: ``(points, 2)``, the same in every cell, or ``(points, cells, 2)``.
        cells: Indices or a slice.
    """

    def __init__(self, grid: Triangulation, points: Array, cells: Any = ALL) -> None:
        self.grid = grid
        self.points = points
        self.cells = cells
        size = len(range(grid.size)[cells]) if isinstance(cells, slice) else len(cells)
        self.shape = (len(points), size)
        self._tables: dict[int, Array] = {}

    @property
    def indices(self) -> Array:
        """The cells, as an array."""
        if isinstance(self.cells, slice):
            return np.arange(*self.cells.indices(self.grid.size))
        return self.cells

    @property
    def barycentric(self) -> Array:
        """The barycentric coordinates ``(3, cells)``, if each cell has one point of its own."""
        return reference.barycentric(self.points[0]).T

    def subset(self, chosen: Array) -> "Sites":
        """The sites in the cells that the mask ``chosen`` picks from these."""
        points = self.points if self.points.ndim == 2 else self.points[:, chosen]
        return Sites(self.grid, points, self.indices[chosen])

    def evaluate(self, degree: int, coefficients: Array) -> Array:
        """The values of polynomials ``(..., dimension, all owned cells)``."""
        if (table := self._tables.get(degree)) is None:
            table = self._tables[degree] = reference.basis(degree, self.points)
        if isinstance(self.cells, slice) or not coefficients.flags.c_contiguous:
            coefficients = coefficients[..., self.cells]
        else:  # unlike indexing, this leaves the cells side by side, as the table has them
            coefficients = coefficients.take(self.cells, axis=-1)
        if table.ndim == 2:
            return table @ coefficients
        return np.einsum("pcd,...dc->...pc", table, coefficients)

    @cached_property
    def offsets(self) -> Array:
        """Positions ``(2, points, cells)`` relative to each cell's first corner."""
        return self.evaluate(self.grid.order, self.grid.shape)

    @cached_property
    def x(self) -> Array:
        """Positions ``(2, points, cells)``."""
        return self.offsets + self.grid.corners[:, :1, self.cells]

    @cached_property
    def jacobian(self) -> Array:
        """``(2, 2, points, cells)``; straight cells have one point."""
        return self.grid.jacobian(self.points, self.cells)

    def measure(self, rule: reference.Rule) -> Array:
        """Weights that integrate over the cells, if these are the rule's points."""
        return rule.weights[:, None] * np.abs(determinant(self.jacobian))


class StatedSites(Sites):
    """One site a cell, for points that were given by their coordinates.

    Its `x` is exactly what was given. A user's value may jump at just that coordinate.

    Args:
        grid: The triangulation.
        points: The reference points ``(1, cells, 2)``.
        cells: The cells.
        x: The coordinates ``(2, 1, cells)``.
    """

    def __init__(self, grid: Triangulation, points: Array, cells: Array, x: Array) -> None:
        super().__init__(grid, points, cells)
        self.x = x

    def subset(self, chosen: Any) -> "StatedSites":
        """See `Sites.subset`."""
        x = self.x[..., chosen]
        return StatedSites(self.grid, self.points[:, chosen], self.cells[chosen], x)


class SideSites(Sites):
    """Points at the parameters ``t`` along one side of each cell.

    Args:
        grid: The triangulation.
        t: Parameters in [0, 1]; or, with a side a cell, ``(points, cells)`` of them.
        sides: One side for all cells, or a side a cell.
        cells: The cells; they may repeat.
    """

    def __init__(self, grid: Triangulation, t: Array, sides: Any, cells: Any = ALL) -> None:
        starts, steps = (
            reference.CORNERS[reference.SIDE_ENDS[sides, 0]],
            reference.SIDE_TANGENTS[sides],
        )
        along = t[:, None] if np.ndim(sides) and t.ndim == 1 else t
        super().__init__(grid, starts + along[..., None] * steps, cells)
        self.t, self.sides = t, sides

    @classmethod
    def where(cls, grid: Triangulation, t: Array, mask: Array) -> Self:
        """The sites on the sides that ``mask`` picks, in the order of ``array[mask]``."""
        return cls(grid, t, *np.nonzero(mask))

    def subset(self, chosen: Array) -> "SideSites":
        """See `Sites.subset`."""
        sides = self.sides[chosen] if np.ndim(self.sides) else self.sides
        return SideSites(
            self.grid, self.t[:, chosen] if self.t.ndim > 1 else self.t, sides, self.indices[chosen]
        )

    def _per_side(self, vectors: Array) -> Array:
        return vectors[self.sides].T.reshape(2, 1, -1)

    @cached_property
    def tangent(self) -> Array:
        """The tangent dx/dt, which is as long as the side."""
        return (self.jacobian * self._per_side(reference.SIDE_TANGENTS)).sum(axis=1)

    @cached_property
    def speed(self) -> Array:
        """The length of the side per unit of its parameter, ds/dt."""
        return np.sqrt((self.tangent**2).sum(axis=0))

    @cached_property
    def normal(self) -> Array:
        """The unit normal out of the cell."""
        normal = (inverse(self.jacobian) * self._per_side(reference.SIDE_NORMALS)[:, None]).sum(
            axis=0
        )
        return normal / np.sqrt((normal**2).sum(axis=0))

    @property
    def ends(self) -> Array:
        """The local vertices ``(2, sides)`` at t = 0 and t = 1, if there is a side a cell."""
        return self.grid.vertices[reference.SIDE_ENDS[self.sides].T, self.cells]

    @property
    def shares(self) -> Array:
        """Each side's share of its edge: 1 on the boundary and ½ inside."""
        return np.where(self.grid.on_boundary[self.sides, self.cells], 1.0, 0.5)

    def measure(self, rule: reference.Rule) -> Array:
        """Weights that integrate along the sides, if these are the rule's points."""
        return rule.weights[:, None] * self.speed


def polylines(grid: Triangulation, sides: Array, count: int) -> Array:
    """This rank's sides in a mask, as points ``(sides, points, 2)`` with exact ends.

    On a curved mesh each has ``count`` points.
    """
    sites = SideSites.where(grid, np.linspace(0, 1, 2 if grid.order == 1 else count), sides)
    x = sites.x.T.copy()
    x[:, [0, -1]] = grid.corners[:, reference.SIDE_ENDS[sites.sides].T, sites.cells].T
    return x
