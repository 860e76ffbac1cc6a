"""The solution of the discrete equations (2.8), as every solver returns it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hhj_dolfinx.backend import Array, multiply, parallel, reference
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.meshing.triangulation import Triangulation, determinant
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.elastic import ElasticPart
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import Forces

if TYPE_CHECKING:
    from hhj_dolfinx.method.problem import Problem

#: The fields of a `DiscreteSolution` that depend linearly on the loads.
ARRAYS = ("deflection_dofs", "slope_dofs", "moment_dofs", "nodal_reactions", "floating_dofs")


@dataclass(frozen=True, eq=False)
class DiscreteSolution:
    """The discrete solution of one load case or combination. Its methods are not collective.

    Attributes:
        problem: The problem.
        loading: What it was solved for.
        deflection_dofs: Cell values ``(dofs, cells)`` of the deflection less any floating motion.
        slope_dofs: Those of the slopes and joints; no rows unless the problem `needs_slopes`.
        moment_dofs: The same.
        nodal_reactions: The whole reaction at each deflection dof in ``problem.held``.
        floating_dofs: Cell values of the rigid motion on soft supports, which is kept apart so that
            it does not round the bending away. It has no rows if the plate does not float.
        compressions: The compression ``(points, items)`` of each elastic part.
        least_deflection: A deflection beside which the errors of a smaller one are round-off.
        round_off: The energy norm of the solver's last correction. What it has left out of balance
            is no larger.
    """

    problem: "Problem"
    loading: Loading
    deflection_dofs: Array
    slope_dofs: Array
    moment_dofs: Array
    nodal_reactions: Array
    floating_dofs: Array
    compressions: Mapping[ElasticPart, Array]
    least_deflection: float
    round_off: float

    def scaled(self, factor: float) -> "DiscreteSolution":
        """The same mode with another amplitude. Its loading is left as it is."""
        arrays = {name: factor * getattr(self, name) for name in ARRAYS}
        compressions = {key: factor * part for key, part in self.compressions.items()}
        return replace(
            self, **arrays, compressions=compressions, round_off=abs(factor) * self.round_off
        )

    def _field(self, dofs: Array) -> Piecewise:
        element, first = elements.deflection(self.problem.r).basix_element, dofs[:1]
        u = Piecewise.from_dofs(self.problem.grid, element, dofs - first)  # no rounded curvature
        u.coefficients[:1] += first / reference.basis(0, reference.CENTROID)
        return u

    @cached_property
    def u(self) -> Piecewise:
        """The deflection u_h less any floating motion, as a polynomial on each cell."""
        return self._field(self.deflection_dofs)

    def afloat(self, u: Piecewise) -> Piecewise:
        """A deflection such as `u`, with the floating motion added."""
        return u + self._field(self.floating_dofs) if len(self.floating_dofs) else u

    @property
    def whole_dofs(self) -> Array:
        """Cell values of u_h, with the floating motion."""
        dofs = self.deflection_dofs
        return dofs + self.floating_dofs if len(self.floating_dofs) else dofs

    @cached_property
    def sigma(self) -> Piecewise:
        """σ_h. HHJ's J σ̂ Jᵀ / det J² is rational on curved cells; it is projected on P_(r+2)."""
        grid, r = self.problem.grid, self.problem.r
        if self.problem.nodal:
            element = elements.deflection(r).basix_element
            return Piecewise.from_dofs(grid, element, np.array(np.split(self.moment_dofs, 3)))
        table = elements.moment(r).basix_element.coefficient_matrix
        values = (
            table.reshape(len(table), 4, -1)[:, [0, 3, 1]].transpose(1, 2, 0) @ self.moment_dofs
        )
        rule = reference.cell_rule(2 * r + 4)

        def mapped(part: Triangulation, cells: Any) -> Array:
            jacobian, own = part.jacobian(rule.points), values[..., cells]
            (a, b), (c, d) = jacobian / determinant(jacobian)
            rows = [
                [a * a, b * b, 2 * a * b],
                [c * c, d * d, 2 * c * d],
                [a * c, b * d, a * d + b * c],
            ]
            if part.order == 1:
                return multiply(np.array(rows), own)
            at_points = reference.basis(r - 1, rule.points) @ own
            return reference.projector(r + 2, rule) @ multiply(np.array(rows), at_points)

        return Piecewise(grid, r - 1 if grid.order == 1 else r + 2, grid.by_shape(mapped))

    @cached_property
    def typical_deflection(self) -> float:
        """The largest of `u`, or `least_deflection` if that is more. Collective."""
        largest = parallel.largest(self.problem.grid.comm, np.abs(self.deflection_dofs))
        return max(largest, self.least_deflection)

    def strain(self, hessian: Array, sites: Sites) -> Array:
        """The elastic curvature (xx, yy, 2 xy) at some sites, from the Hessian of a deflection."""
        strain = hessian * np.array([1.0, 1.0, 2.0])[:, None, None]
        if curvature := self.loading.curvature:
            strain = strain + curvature.at(sites) * _TRACE
        return strain

    def excess(self, v: Piecewise, cells: Array | slice = slice(None)) -> Array:
        """σ_h less the moments of a deflection, at the kernels' sites in some cells."""
        problem, points, part = self.problem, self.problem.kernels.rule.points, v.grid.part(cells)
        hessian = v.on(part, cells).gradient().symmetric_gradient().at(Sites(part, points))
        sites, D = Sites(v.grid, points, cells), problem.rigidity
        return self.sigma.at(sites) - multiply(
            D[..., cells] if D.shape[3] > 1 else D, self.strain(hessian, sites)
        )

    @property
    def terms(self) -> list[Any]:
        """The terms that act in it."""
        return self.problem.terms_in(self.loading)

    def forces(self) -> Forces:
        """The loads and elastic reactions of all terms. Collective."""
        return sum((term.forces(self) for term in self.terms), Forces())


_TRACE = np.array([1.0, 1.0, 0.0])[:, None, None]
