"""The plane that fits the deflection on the footprint of each wide column. All is collective."""

from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.method.records import Means
from hhj_dolfinx.model import Placed


class Footprints:
    """The footprints of one support, and the least-squares plane on each.

    A plane's three *motions* are its deflection at the centroid, and its slopes along the column's
    axes. Arrays run over the cells under the footprints.

    Args:
        placed: The support.
        rule: A rule that integrates the products of planes.
        mirrors: The sides on lines of symmetry. A column that stands on one is the half of a whole
            column, and so its plane has no slope across that line.
        reach: How far its centre may be from that line.

    Attributes:
        cells: Those cells.
        index: The column over each.
        axes: The rows are the column's two axes.
        centroids: Each column's centroid, from its stated centre and along its axes.
        gram: For each column, the integrals of the products of its three motions.
        shares: Each cell's part of its footprint's area.
    """

    def __init__(
        self, placed: Placed[Any], rule: reference.Rule, mirrors: Array, reach: float
    ) -> None:
        assert placed.footprints is not None
        self.placed = placed
        self.cells = np.flatnonzero(placed.footprints)
        self.index = placed.footprints[self.cells] - 1
        angle = np.radians(placed.item.angle)
        self.axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

        sites = self.sites(rule)
        measure = sites.measure(rule)
        self.centroids = np.zeros((len(placed.place), 2))
        sums = self.total((self._planes(sites) * measure).sum(axis=1).T, self.index)
        self.centroids = sums[:, 1:] / sums[:, :1]
        self.shares = measure.sum(axis=0) / sums[self.index, 0]

        planes = self._planes(sites)
        gram = self.total(np.einsum("ipc,jpc,pc->cij", planes, planes, measure), self.index)
        gram[:, 0, 1:] = gram[:, 1:, 0] = 0.0
        allowed = self._allowed(mirrors, reach)
        self.gram = allowed @ gram @ allowed
        filler = (np.eye(3) - allowed) * gram[:, 1:2, 1:2]  # it only makes the matrix regular
        self._inverse = allowed @ np.linalg.inv(self.gram + filler) @ allowed

    def total(self, values: Array, columns: Array) -> Array:
        """For each column, the sum on all ranks of the values ``(items, ...)`` that name it."""
        placed = self.placed
        return Means(np.zeros(0), columns, len(placed.place), placed.grid.comm).total(values)

    def _allowed(self, mirrors: Array, reach: float) -> Array:
        """For each column, the projection on the motions that no line of symmetry forbids."""
        placed = self.placed
        grid = self.placed.grid
        assert placed.footprints is not None
        sides = SideSites.where(grid, np.array([0.5]), mirrors & (placed.footprints > 0))
        columns = placed.footprints[sides.cells] - 1
        normals = sides.normal[:, 0].T
        distances = ((sides.x[:, 0].T - placed.place[columns]) * normals).sum(axis=1)
        normals = normals @ self.axes.T * (np.abs(distances) <= reach)[:, None]
        across = self.total(normals[:, :, None] * normals[:, None], columns)
        allowed = np.tile(np.eye(3), (len(across), 1, 1))
        allowed[:, 1:, 1:] -= across @ np.linalg.pinv(across, 1e-6, hermitian=True)
        return allowed

    def sites(self, rule: reference.Rule) -> Sites:
        """The points of a rule on the cells."""
        return Sites(self.placed.grid, rule.points, self.cells)

    def _planes(self, sites: Sites) -> Array:
        """The deflections ``(3, points, cells)`` of the three unit motions."""
        first = self.placed.grid.corners[:, 0, self.cells] - self.placed.place[self.index].T
        x = np.tensordot(self.axes, sites.offsets + first[:, None], 1)
        return np.stack([np.ones(sites.shape), *(x - self.centroids[self.index].T[:, None])])

    def pressures(self, rule: reference.Rule) -> Array:
        """The pressures ``(3, points, cells)`` of a unit force, and of unit moments."""
        return np.einsum("cij,jpc->ipc", self._inverse[self.index], self._planes(self.sites(rule)))

    def means(self, rule: reference.Rule) -> Means:
        """What gives the three motions from a deflection at the rule's points."""
        weights = self.pressures(rule) * self.sites(rule).measure(rule)
        return Means(weights, self.index, len(self.gram), self.placed.grid.comm)
