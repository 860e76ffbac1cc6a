"""How loads and elastic supports act on one mesh.

There is one class for each `Kind`. It knows where it acts, the motion that it works on, and how
much of it the discrete equations cannot see, which is its share of the error indicators.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, chunks, combination
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.meshing.sites import SideSites, Sites
from hhj_dolfinx.meshing.triangulation import Triangulation
from hhj_dolfinx.method import elements, forms
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.model.placed import Placed, locate_items
from hhj_dolfinx.model.statement import Statement
from hhj_dolfinx.model.values import Kind


def sampling(grid: Triangulation, r: int) -> tuple[int, int]:
    """The degree and the splits of the rule for a varying load.

    Coarse cells are split, into 4,000 or more in all, so as not to miss a narrow load.
    """
    return 2 * r + 4, min(math.ceil((4000 / grid.global_size) ** 0.5), 8)


@dataclass(frozen=True, eq=False)
class Cushion:
    """One elastic support's part in an action.

    Attributes:
        index: Its place in the plate's supports.
        chosen: Which of the action's items it acts on.
        stiffness: At the action's sites there.
        settlement: The same, for each load case.
    """

    index: int
    chosen: Array
    stiffness: Array
    settlement: Array


class Action:
    """All loads and springs of one kind. Construction, `add_work` and `matrices` are collective.

    It lives on *items*: cells, sides, or pairs of point and cell.

    Attributes:
        cells: The cell of each item.
        rule: The rule for its work, on an item.
        load: Each case's load, projected on polynomials: ``(cases, dimension, items)``.
        remainder: The root mean square of what that projection leaves out.
        cushions: The elastic supports.
    """

    kind: ClassVar[Kind]
    #: The unknown that it works on: "deflection", "slope" or "moment".
    unknown: ClassVar[str] = "deflection"
    cells: Array
    rule: reference.Rule

    def __init__(self, stated: Statement, kernels: Kernels) -> None:
        self.grid, self.r, self.kernels, self.stated = kernels.grid, kernels.r, kernels, stated
        loads = stated.loads_of(self.kind)
        springs = stated.springs_of(self.kind)
        self._select([*loads, *(stated.supports[i] for i in springs)])
        with parallel.shared_failure(self.grid.comm):
            self._sample(loads)
            self.cushions = [self._cushion(index) for index in springs]

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        """Set `cells` and `rule`."""
        raise NotImplementedError

    def chosen(self, placed: Placed[Any]) -> Array:
        """The mask of the items that a load or a support acts on."""
        raise NotImplementedError

    def _rule(self, degree: int, splits: int) -> reference.Rule:
        raise NotImplementedError

    def _basis(self, degree: int, rule: reference.Rule) -> Array:
        """The orthonormal polynomials at the rule's points."""
        raise NotImplementedError

    def _sites(self, rule: reference.Rule, items: slice) -> Any:
        raise NotImplementedError

    def _integrate(self, values: Array, bilinear: bool) -> Iterator[tuple[Any, Array]]:
        """Distinct cells, and the vectors or matrices there of values at the `sites`."""
        raise NotImplementedError

    @property
    def seen_degree(self) -> int:
        """The degree up to which the discrete equations balance a load exactly."""
        raise NotImplementedError

    def reach(self) -> Array:
        """For each item, the power of its size that turns an unseen load² into moment² × area."""
        raise NotImplementedError

    def _sample(self, loads: Sequence[Placed[Any]]) -> None:
        stated, size = self.stated, len(self.cells)
        self.degree, rule = 0, self._rule(1, 1)
        if not stated.uniform(self.kind):
            self.degree = self.r + 1  # this does the same work on P_r as the load itself
            rule = self._rule(*sampling(self.grid, self.r))
        table = self._basis(self.degree, rule)
        self.load = np.zeros((len(stated.cases), table.shape[1], size))
        self.remainder = np.zeros((len(stated.cases), size))
        for case, name in enumerate(stated.cases):
            mine = [(load, self.chosen(load)) for load in loads if load.item.case == name]
            for items in chunks(size * bool(mine), len(rule.weights)):
                sites = self._sites(rule, items)
                values = np.zeros(sites.shape)
                for load, mask in mine:
                    if (chosen := mask[items]).all():
                        values += stated.intensity(load, sites)
                    elif chosen.any():
                        values[:, chosen] += stated.intensity(load, sites.subset(chosen))
                self.load[case, :, items] = projected = (table.T * rule.weights) @ values
                if self.degree:
                    left = (values - table @ projected) ** 2
                    self.remainder[case, items] = np.sqrt(rule.weights @ left / rule.weights.sum())

    def _cushion(self, index: int) -> Cushion:
        support = self.stated.supports[index]
        chosen = self.chosen(support)
        sites = self.sites.subset(chosen)
        moved = support.item.moves and self.unknown == "deflection"
        in_case = np.array([moved and case == support.item.case for case in self.stated.cases])
        settlement = in_case[:, None, None] * support.read("settlement", sites)
        return Cushion(
            index, chosen, support.read(support.item.springs[self.kind], sites), settlement
        )

    def restate(self, values: Array) -> None:
        """Take other load cases ``(cases, *sites.shape)``, in which no support settles."""
        self.degree = self.r
        self.load = (self._basis(self.r, self.rule).T * self.rule.weights) @ values
        self.remainder, still = np.zeros(values.shape[::2]), np.zeros((len(values), 1, 1))
        self.cushions = [replace(cushion, settlement=still) for cushion in self.cushions]

    @cached_property
    def sites(self) -> Any:
        """The points of `rule` on all items."""
        return self._sites(self.rule, slice(None))

    def measure(self) -> Array:
        """Weights that integrate values at the `sites`; what two cells share counts once."""
        return self.sites.measure(self.rule)

    def applied(self, factors: Array, rule: reference.Rule | None = None) -> Array:
        """A combination's load at the `sites`, or at the points of another rule."""
        return self._basis(self.degree, rule or self.rule) @ combination(self.load, factors)

    def stiffness(self) -> Array:
        """The springs' stiffness at the `sites`."""
        out = np.zeros(self.sites.shape)
        for cushion in self.cushions:
            out[:, cushion.chosen] += cushion.stiffness
        return out

    def push(self, cushion: Cushion, factors: Array, motion: Array) -> Array:
        """One support's reaction at its sites, from the motion at all `sites`."""
        ground = combination(cushion.settlement, factors)
        return cushion.stiffness * (motion[:, cushion.chosen] - ground)

    def net(self, factors: Array, motion: Array | None = None) -> Array:
        """The load less the springs' reaction to a motion (by default none), at the `sites`."""
        values = self.applied(factors)
        for cushion in self.cushions:
            moved = np.zeros(values.shape) if motion is None else motion
            values[:, cushion.chosen] -= self.push(cushion, factors, moved)
        return values

    def motion(self, u: Piecewise) -> Array:
        """What the action works on, for a deflection, at the `sites`."""
        return u.at(self.sites)

    def add_work(self, factors: Array, out: Array) -> None:
        """Add a combination's load vectors to ``out`` ``(dofs, cells)``."""
        for cells, vectors in self._integrate(self.net(factors), bilinear=False):
            out[:, cells] += vectors.T

    def matrices(self, density: Array | None = None) -> Iterator[tuple[Any, Array]]:
        """Distinct cells, and the matrices there of the springs, or of a density at the `sites`."""
        return self._integrate(self.stiffness() if density is None else density, bilinear=True)

    def unseen(self, factors: Array, motion: Array | None) -> Array:
        """On each item, the squared norm of the net load's part above `seen_degree`."""
        values = self.net(factors, motion)
        table = self._basis(self.seen_degree, self.rule)
        values -= table @ ((table.T * self.rule.weights) @ values)
        left = combination(self.remainder, np.abs(factors))
        return ((values**2 + left**2) * self.measure()).sum(axis=0)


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

    def add_work(self, factors: Array, out: Array) -> None:
        """See `Action.add_work`. Pressures that are constant on cells share one integration."""
        if self.degree or self.cushions or self.unknown != "deflection":
            super().add_work(factors, out)
        else:
            out += self._unit_work * combination(self.load, factors)

    def field(self, factors: Array) -> Piecewise:
        """A combination's load."""
        return Piecewise(self.grid, self.degree, combination(self.load, factors))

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
