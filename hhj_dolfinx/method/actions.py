"""How loads and elastic supports act on one mesh.

There is one class for each `Kind`. It knows where it acts, the motion that it works on, and how
much of it the discrete equations cannot see, which is its share of the error indicators.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, chunks
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.meshing.sites import SideSites, Sites
from hhj_dolfinx.method import elements, forms
from hhj_dolfinx.method.action import Action
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.model.placed import Placed, locate_items
from hhj_dolfinx.model.statement import Statement
from hhj_dolfinx.model.values import Kind


class AreaForce(Action):
    """Pressure and soil. The moment interpolant keeps cell moments to degree r-3."""

    kind = Kind.PRESSURE

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        self.cells, self.rule = np.arange(self.grid.size), self.kernels.load_rule

    def chosen(self, placed: Placed[Any]) -> Array:
        """See `Action.chosen`."""
        return placed.place

    def _rule(self, degree: int, splits: int) -> reference.Rule:
        return reference.cell_rule(degree, splits)

    def _basis(self, degree: int, rule: reference.Rule) -> Array:
        return reference.basis(max(degree, 0), rule.points)[:, : reference.dimension(degree)]

    def _sites(self, rule: reference.Rule, items: slice) -> Sites:
        return Sites(self.grid, rule.points, items)

    def _kernel(self, bilinear: bool) -> Any:
        return self.kernels.over_cells(elements.deflection(self.r), forms.deflection, bilinear)

    def _integrate(self, values: Array, bilinear: bool) -> Iterator[tuple[Any, Array]]:
        kernel = self._kernel(bilinear)
        runs = chunks(self.grid.size, len(values) * (len(values) if bilinear else 3))
        return ((cells, kernel(cells, values)) for cells in runs)

    @cached_property
    def _unit_work(self) -> Array:
        out = np.empty((reference.dimension(self.r), self.grid.size))
        for cells, vectors in self._integrate(self._basis(0, self.rule), bilinear=False):
            out[:, cells] = vectors.T
        return out

    def add_work(self, loading: Loading, out: Array) -> None:
        """See `Action.add_work`. Pressures that are constant on cells share one integration."""
        if (
            (load := self.projection(loading)).degree
            or self.cushions
            or self.unknown != "deflection"
        ):
            super().add_work(loading, out)
        else:
            out += self._unit_work * load.coefficients

    def field(self, loading: Loading) -> Piecewise:
        """A combination's load."""
        load = self.projection(loading)
        return Piecewise(self.grid, load.degree, load.coefficients)

    @property
    def seen_degree(self) -> int:
        """See `Action.seen_degree`."""
        return self.r - 3

    def reach(self) -> Array:
        """See `Action.reach`."""
        return self.grid.areas**2


class Curvature(AreaForce):
    """Thermal curvature κ, with σ = 𝕄(∇²u + κI). It works on the moments."""

    kind = Kind.CURVATURE
    unknown = "moment"

    def loading(self, loads: Sequence[Placed[Any]]) -> Loading:
        """See `Action.loading`."""
        curvature = self.field(loading := super().loading(loads))
        size = parallel.total(self.grid.comm, np.abs(curvature.coefficients[0]) @ self.grid.areas)
        return replace(loading, curvature=curvature, thermal_deflection=0.01 * size)

    def _kernel(self, bilinear: bool) -> Any:
        return self.kernels.over_cells(self.kernels.moment_element, forms.moment_sum, bilinear)


class LineForce(Action):
    """Line loads and springs. The moment interpolant keeps edge moments to degree r-2."""

    kind = Kind.LINE_FORCE

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        self.mask = np.zeros_like(self.grid.on_boundary)
        for line in placed:
            self.mask |= line.place
        self.sides, self.cells = np.nonzero(self.mask)
        self.rule = self.kernels.line_rule

    def chosen(self, placed: Placed[Any]) -> Array:
        """See `Action.chosen`."""
        return placed.place[self.sides, self.cells]

    def _rule(self, degree: int, splits: int) -> reference.Rule:
        return reference.side_rule(degree // 2 + 1, splits**2)

    def _basis(self, degree: int, rule: reference.Rule) -> Array:
        return reference.legendre(degree, rule.points)

    def _sites(self, rule: reference.Rule, items: slice) -> SideSites:
        return SideSites(self.grid, rule.points, self.sides[items], self.cells[items])

    def measure(self) -> Array:
        """See `Action.measure`."""
        return super().measure() * self.sites.shares

    def _kernel(self, bilinear: bool) -> Any:
        return self.kernels.along_sides(elements.deflection(self.r), forms.deflection, bilinear)

    def _integrate(self, values: Array, bilinear: bool) -> Iterator[tuple[Any, Array]]:
        kernel, values = self._kernel(bilinear), values * self.sites.shares
        for side in range(3):
            own = self.sides == side
            yield self.cells[own], kernel(side, self.cells[own], values[:, own])

    @property
    def seen_degree(self) -> int:
        """See `Action.seen_degree`."""
        return self.r - 2

    def reach(self) -> Array:
        """See `Action.reach`."""
        return (self.grid.side_lengths**3 * ~self.stated.restraints.deflection)[self.mask]


class LineMoment(LineForce):
    """Edge moments and rotational springs, which work on the edge slopes of degree r-1."""

    kind = Kind.LINE_MOMENT
    unknown = "slope"

    def _kernel(self, bilinear: bool) -> Any:
        return self.kernels.along_sides(elements.slope(self.r), forms.turning, bilinear)

    def motion(self, u: Piecewise) -> Array:
        """See `Action.motion`."""
        return -(u.gradient().at(self.sites) * self.sites.normal).sum(axis=0)

    @property
    def seen_degree(self) -> int:
        """See `Action.seen_degree`."""
        return self.r - 1

    def reach(self) -> Array:
        """See `Action.reach`."""
        return (self.grid.side_lengths * ~self.stated.restraints.slope)[self.mask]


class PointForce(Action):
    """Point loads and elastic columns. The moment interpolant keeps the values at vertices."""

    kind = Kind.POINT_FORCE

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        self._numbers = {id(item): number for number, item in enumerate(placed)}
        self.found, self._owners = locate_items(self.grid, placed)
        self.points = np.vstack([item.place for item in placed])[self.found.index]
        self.cells, self.rule = self.found.sites.cells, reference.side_rule(1)

    def chosen(self, placed: Placed[Any]) -> Array:
        """See `Action.chosen`."""
        return self._owners == self._numbers[id(placed)]

    def _rule(self, degree: int, splits: int) -> reference.Rule:
        return self.rule

    def _basis(self, degree: int, rule: reference.Rule) -> Array:
        return np.ones((1, int(degree >= 0)))

    def _sites(self, rule: reference.Rule, items: slice) -> Sites:
        return Sites(self.grid, self.found.sites.points[:, items], self.cells[items])

    def measure(self) -> Array:
        """See `Action.measure`."""
        return self.found.shares[None]

    def _integrate(self, values: Array, bilinear: bool) -> Iterator[tuple[Any, Array]]:
        table = elements.deflection(self.r).basix_element.coefficient_matrix.T
        shapes = reference.basis(self.r, self.sites.points[0]) @ table
        # A force on a support must leave the plate at rest, not bend it by round-off.
        noise = 8 * self.r**2 * self.grid.resolution / self.grid.heights[self.cells, None]
        shapes[np.abs(shapes) < noise] = 0.0
        shapes /= shapes.sum(axis=1, keepdims=True)
        tensors = shapes * (values * self.measure()).T
        if bilinear:
            tensors = tensors[:, :, None] * shapes[:, None]
        cells, index = np.unique(self.cells, return_inverse=True)
        sums = np.zeros((len(cells), *tensors.shape[1:]))
        np.add.at(sums, index, tensors)
        yield cells, sums

    @property
    def seen_degree(self) -> int:
        """See `Action.seen_degree`."""
        return -1

    def reach(self) -> Array:
        """The squared distance to a vertex or a wall, or the area per node if that is less."""
        grid, cells = self.grid, self.cells
        corners = grid.corners[..., cells] - grid.corners[:, :1, cells]
        to_corners = np.hypot(*(corners - self.sites.offsets))
        to_sides = np.abs(self.found.barycentric) * 2 * grid.areas[cells]
        to_sides /= grid.side_lengths[:, cells]
        to_sides[~self.stated.restraints.deflection[:, cells]] = np.inf
        nearest = np.minimum(to_corners, to_sides).min(axis=0)
        nearest[nearest < 8 * grid.resolution] = 0.0
        return np.minimum(nearest**2, grid.areas[cells] / self.r**2)


def actions_of(stated: Statement, kernels: Kernels) -> dict[Kind, Any]:
    """The actions that a plate has. Collective."""
    return {
        action.kind: action(stated, kernels)
        for action in (AreaForce, Curvature, LineForce, LineMoment, PointForce)
        if stated.loads_of(action.kind) or stated.springs_of(action.kind)
    }
