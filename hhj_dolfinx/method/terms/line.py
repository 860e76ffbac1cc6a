"""Forces and moments per length."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.fields import Piecewise, SideSites, Sites
from hhj_dolfinx.fields.piecewise import kirchhoff_shear
from hhj_dolfinx.method import elements, forms, laws
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticSupport
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import CellTensors, Features, Forces, Spread, SupportForce
from hhj_dolfinx.method.spaces import on_sides, slope_shapes
from hhj_dolfinx.method.terms.sampled import SampledTerm
from hhj_dolfinx.model import Kind, Placed


class LineForceTerm(SampledTerm):
    """Line loads and springs. I_h keeps the edge moments up to degree r-2.

    Attributes:
        mask: The sides that are its items.
        sides: Which side of its cell each item is.
    """

    kind, dim, power = Kind.LINE_FORCE, 1, 3

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        self.mask = np.any([line.place for line in placed], axis=0)
        self.sides, self.cells = np.nonzero(self.mask)
        self.rule = self.kernels.line_rule
        self.exact_degree, self.flexibility = self.r - 2, 1 / (np.pi * self.r) ** 3

    def chosen(self, placed: Placed[Any]) -> Array:
        """The sides of a line."""
        return placed.place[self.sides, self.cells]

    def rule_for(self, degree: int, splits: int) -> reference.Rule:
        """See `SampledTerm.rule_for`."""
        return reference.side_rule(degree // 2 + 1, splits**2)

    def basis(self, degree: int, points: Array) -> Array:
        """See `SampledTerm.basis`."""
        return reference.legendre(degree, points)

    def sites_of(self, points: Array, items: Any) -> Any:
        """See `SampledTerm.sites_of`."""
        return SideSites(self.grid, points, self.sides[items], self.cells[items])

    def measure(self, rule: reference.Rule | None = None) -> Array:
        """See `SampledTerm.measure`. The two sides of an inner edge each take half."""
        return super().measure(rule) * self.sites.shares

    def _shapes(self, sites: SideSites) -> Array:
        element = elements.deflection(self.r)
        tables = np.array([element.tabulate(0, x)[0] for x in reference.side_points(sites.t)])
        on_side = on_sides(element, np.eye(3, dtype=bool), closure=True)  # no round-off off it
        return (tables * on_side.T[:, None])[sites.sides]

    def _compression(self, support: ElasticSupport, solution: DiscreteSolution) -> Array:
        """Where springs act as a wall, Kirchhoff's shear gives their force best, as for a wall.

        Their own compression holds the concentrated forces at the corners, as waves.
        """
        sites, chosen = self.sites.subset(support.chosen), support.chosen
        wall = (support.contrast > 10) & ~self.snapshot.restraints.deflection[self.mask][chosen]
        wall &= support.stiffness.all(axis=0)
        force = kirchhoff_shear(solution.sigma, sites, self.rule) / sites.shares
        force += self.applied(solution.loading)[:, chosen]
        springs = np.where(wall, self.springs()[:, chosen], 1.0)
        return np.where(wall, force / springs, solution.compressions[support])

    def _find(self, support: ElasticSupport, sites: Sites) -> tuple[Array, Array]:
        numbers = np.full(self.mask.shape, -1)
        numbers[self.sides[support.chosen], support.cells] = np.arange(len(support.cells))
        own, weights, each = numbers[:, sites.cells], sites.barycentric, np.arange(sites.shape[1])
        sides = np.where(own < 0, np.inf, weights).argmin(axis=0)
        return own[sides, each], weights[None, reference.SIDE_ENDS[sides, 1], each]

    def _kernel(self, bilinear: bool) -> Any:
        return self.kernels.along_sides(elements.deflection(self.r), forms.deflection, bilinear)

    def _integrate(self, values: Array, bilinear: bool) -> Iterator[CellTensors]:
        kernel, values = self._kernel(bilinear), values * self.sites.shares
        for side in range(3):
            cells = self.cells[own := self.sides == side]
            yield CellTensors(self.unknown, cells, kernel(side, cells, values[:, own]))

    def _net_shares(self, solution: DiscreteSolution) -> tuple[Spread]:
        return (Spread(self.sites, self.net(solution) * self.sites.shares),)

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`."""
        return self.totals(solution) + Forces(line_forces=self._net_shares(solution))

    def features(self, loading: Loading) -> Features:
        """The shear force jumps across its lines, and is unbounded where they end."""
        values = self.applied(loading, reference.ENDS)
        acts = values.any(axis=0) | self.springs().any(axis=0)
        return Features(self.mask, (Spread(self.sites.subset(acts), values[:, acts]),))

    def mesh_weight(self) -> Array:
        """h³, where no wall takes the load directly."""
        return (self.grid.side_lengths**3 * ~self.snapshot.restraints.resting)[self.mask]


class LineMomentTerm(LineForceTerm):
    """Edge moments and rotational springs, which work on the edge slopes of degree r-1."""

    kind, power = Kind.LINE_MOMENT, 1
    unknown = "slope"

    def _select(self, placed: Sequence[Placed[Any]]) -> None:
        super()._select(placed)
        self.slope_sides = self.mask
        self.exact_degree, self.flexibility = self.r - 1, 1 / (np.pi * self.r)
        self._left_to_slab = {i: left for i, (_, left) in self.snapshot.shared_rotations.items()}

    def _read_stiffness(self, index: int, sites: SideSites) -> Array:
        """The beams that meet a spring have their share of it; see `against_turning`."""
        stated = super()._read_stiffness(index, sites)
        if index not in self._left_to_slab:
            return stated
        return stated * self._left_to_slab[index][sites.sides, sites.cells]

    def _kernel(self, bilinear: bool) -> Any:
        return self.kernels.along_sides(elements.slope(self.r), laws.turning, bilinear)

    def _shapes(self, sites: SideSites) -> Array:
        return laws.turning(slope_shapes(self.r, sites), sites.normal[:, None]).T

    def motion(self, u: Piecewise) -> Array:
        """The slope of a deflection into the cells."""
        return laws.turning(u.gradient().at(self.sites), self.sites.normal)

    def _jet(self, sites: SideSites) -> Array:
        return np.array([0 * sites.normal[0], *(laws.turning(e, sites.normal) for e in np.eye(2))])

    @property
    def proved_degree(self) -> int:
        """See `SampledTerm.proved_degree`."""
        return self.exact_degree

    def discrete_motion(self, solution: DiscreteSolution) -> Array:
        """The same of the edge slopes, which are unknowns of their own."""
        dofs = solution.slope_dofs[: 3 * self.r, self.cells]
        return np.einsum("ipd,di->pi", self._shapes(self.sites), dofs)

    def _carried(
        self, support: ElasticSupport, solution: DiscreteSolution, parts: Array
    ) -> SupportForce:
        normal = self.sites.normal[..., support.chosen]
        return SupportForce(support.index, moment=-(parts * normal).sum(axis=(1, 2)))

    def forces(self, solution: DiscreteSolution) -> Forces:
        """See `Term.forces`."""
        return self.totals(solution) + Forces(line_moments=self._net_shares(solution))

    def features(self, loading: Loading) -> Features:
        """The moments are unbounded where an edge moment jumps."""
        return Features(line_moments=(Spread(self.sites, self.applied(loading, reference.ENDS)),))

    def mesh_weight(self) -> Array:
        """h, where no clamp takes the moment directly."""
        return (self.grid.side_lengths * ~self.snapshot.restraints.slope)[self.mask]
