"""Concentrated forces."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, fold_at, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticSupport
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors, Features, Forces, Spread, SupportForce
from hhj_dolfinx.method.terms.sampled import SampledTerm
from hhj_dolfinx.model import Kind
from hhj_dolfinx.model.placed import Placed, locate_items

#: A column this many times as stiff as its cell is rigid to eight digits.
_RIGID = 1e7


class PointTerm(SampledTerm):
    """Point loads, elastic columns and point masses. I_h keeps the values at the vertices.

    Attributes:
        found: Its items: each point with each cell that holds it.
        points: The point of each item, as it was stated.
    """

    kind, dim, power = Kind.POINT_FORCE, 0, 2
    exact_degree, flexibility, rule = -1, 1 / np.pi**3, reference.side_rule(1)

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        self._numbers = {id(item): number for number, item in enumerate(placed)}
        self.found, self._owners = locate_items(self.grid, placed)
        self.points = np.vstack([item.place for item in placed])[self.found.index]
        self.cells = self.found.sites.cells

    def chosen(self, placed: Placed[Any]) -> Array:
        """The items of a load's or a column's points."""
        return self._owners == self._numbers[id(placed)]

    def rule_for(self, degree: int, splits: int) -> reference.Rule:
        """See `SampledTerm.rule_for`."""
        return self.rule

    def basis(self, degree: int, points: Array) -> Array:
        """See `SampledTerm.basis`."""
        return np.ones((1, int(degree >= 0)))

    def sites_of(self, points: Array, items: Any) -> Any:
        """See `SampledTerm.sites_of`."""
        return self.found.sites.subset(items)

    def measure(self, rule: reference.Rule | None = None) -> Array:
        """The cells that hold a point take equal shares of it."""
        return self.found.shares[None]

    def _shapes(self, sites: Sites) -> Array:
        table = elements.deflection(self.r).basix_element.coefficient_matrix.T
        shapes = reference.basis(self.r, sites.points[0]) @ table
        # A force on a support must leave the plate at rest, not bend it by round-off.
        noise = 8 * self.r**2 * self.grid.resolution / self.grid.heights[sites.cells, None]
        shapes[np.abs(shapes) < noise] = 0.0
        return (shapes / shapes.sum(axis=1, keepdims=True))[:, None]

    def _limited(self, stiffness: Array, bending: Array, sites: Sites) -> Array:
        """A column between the nodes ties several dofs, and must not drown the cell's own terms."""
        between = np.count_nonzero(self._shapes(sites), axis=(1, 2)) > 1
        return np.where(between, np.minimum(stiffness, _RIGID * bending), stiffness)

    def _ground(self, placed: Placed[Any], sites: Sites) -> Array:
        return np.broadcast_to(placed.read("settlement", sites), sites.shape).T

    def _integrate(self, values: Array, bilinear: bool) -> Iterator[CellTensors]:
        shapes = self._shapes(self.sites)[:, 0]
        tensors = shapes * (values * self.measure()).T
        if bilinear:
            tensors = tensors[:, :, None] * shapes[:, None]
        cells, index = np.unique(self.cells, return_inverse=True)
        sums = np.zeros((len(cells), *tensors.shape[1:]))
        fold_at(np.add, sums, index, tensors)
        yield CellTensors(self.unknown, cells, sums)

    def _carried(
        self, support: ElasticSupport, solution: DiscreteSolution, parts: Array
    ) -> SupportForce:
        rows = np.column_stack(
            [self.points[support.chosen], parts[0], np.zeros((parts.shape[1], 2))]
        )
        return SupportForce(support.index, columns=rows)

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`."""
        net = self.net(solution) * self.measure()
        return self.totals(solution) + Forces(point_forces=(Spread(self.sites, net),))

    def features(self, loading: Loading) -> Features:
        """The moments are unbounded under each load and over each column."""
        acts = (self.applied(loading) != 0)[0] | (self.springs() > 0)[0]
        return Features(points=(self.sites.subset(acts),))

    def mesh_weight(self) -> Array:
        """The squared distance to a vertex or a wall, or the area per node if that is less."""
        grid, cells = self.grid, self.cells
        corners = grid.corners[..., cells] - grid.corners[:, :1, cells]
        to_corners = np.hypot(*(corners - self.sites.offsets))
        to_sides = np.abs(self.sites.barycentric) * 2 * grid.areas[cells]
        to_sides /= grid.side_lengths[:, cells]
        to_sides[~self.snapshot.restraints.resting[:, cells]] = np.inf
        nearest = np.minimum(to_corners, to_sides).min(axis=0)
        nearest[nearest < 8 * grid.resolution] = 0.0
        return np.minimum(nearest**2, grid.areas[cells] / self.r**2)
