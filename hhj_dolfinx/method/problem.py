"""What both solvers start from, and what both return."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, invert_symmetric
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.meshing.triangulation import determinant
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.iteration import ratio
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.loading import sample_loads
from hhj_dolfinx.method.spaces import Space
from hhj_dolfinx.model.plate import Plate


class Problem:
    """A plate at degree r, with its values as they are now. Construction is collective.

    Attributes:
        nodal: Whether the moments are continuous P_r tensors, as Herrmann–Miyoshi has them.
        rigidity: 𝕄 at the points of ``kernels.rule``.
        compliance: 𝕄⁻¹ there.
    """

    def __init__(self, plate: Plate, r: int, nodal: bool = False) -> None:
        self.plate = plate
        self.grid = plate._grid
        self.r = r
        self.nodal = nodal
        self.kernels = Kernels(plate, r, r if nodal else r - 1)
        self.rigidity = plate._section.rigidity(self.kernels.sites)
        self.compliance = invert_symmetric(self.rigidity)
        self.loading = sample_loads(plate, r)

    @cached_property
    def stiffness(self) -> Array:
        """E·d³/12 on each cell: one over the mean of 𝕄⁻¹'s normal-normal part over directions."""
        C = self.compliance
        mean = (3 * C[0, 0] + 3 * C[1, 1] + 2 * C[0, 1] + C[2, 2]) / 8
        return np.broadcast_to(1 / mean.mean(axis=0), (self.grid.size,))

    def load_vector(self, space: Space, first: int) -> Array:
        """The load vector in a mixed space whose deflection dofs start at ``first``."""
        work = self.loading.work(self.kernels)
        values = np.zeros((1, *space.dofs.shape))
        values[0, first : first + len(work)] = work
        return space.scatter(values)

    def imbalance(self, residual: Array, forces: Array) -> float:
        """The largest of the owned ``residual`` relative to the sum of the owned ``forces``."""
        comm = self.grid.comm
        return ratio(
            max(parallel.largest(comm, np.abs(residual)), 0.0),
            parallel.total(comm, np.abs(forces).sum()),
        )


@dataclass(frozen=True, eq=False)
class Response:
    """The discrete solution, as cell values ``(dofs, cells)`` in the reference orientation."""

    problem: Problem
    deflection_dofs: Array
    moment_dofs: Array

    @cached_property
    def u(self) -> Piecewise:
        """u_h."""
        element = elements.deflection(self.problem.r).basix_element
        first = self.deflection_dofs[:1]  # taken out, so that it does not round the curvature
        u = Piecewise.from_dofs(self.problem.grid, element, self.deflection_dofs - first)
        u.coefficients[:1] += first / reference.basis(0, reference.CENTROID)
        return u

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
        if grid.order > 1:
            values = reference.basis(r - 1, rule.points) @ values
        jacobian = grid.jacobian(rule.points)
        (a, b), (c, d) = jacobian / determinant(jacobian)
        xx, yy, xy = values
        mapped = np.stack(
            [
                a * a * xx + b * b * yy + 2 * a * b * xy,
                c * c * xx + d * d * yy + 2 * c * d * xy,
                a * c * xx + b * d * yy + (a * d + b * c) * xy,
            ]
        )
        if grid.order > 1:
            return Piecewise.project(grid, r + 2, rule, mapped)
        return Piecewise(grid, r - 1, mapped)
