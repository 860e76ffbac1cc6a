"""The deflections and slopes that the rigid supports prescribe."""

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, combination, sum_by
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.meshing.sites import SideSites
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.spaces import edge_slope_dofs
from hhj_dolfinx.model.statement import Statement


class Prescribed:
    """The motion of supports that settle or turn. Only the construction is collective.

    Attributes:
        rule: The rule on a side at whose points the motions are known.
        held: The sites on the sides whose deflection is held.
        settlements: The deflection there, for each case.
        turned: The sites on the sides whose slope is held.
        slopes: The slope out of the cell there, for each case.
    """

    def __init__(self, stated: Statement, r: int) -> None:
        restraints = stated.restraints
        self.grid, self.r = restraints.grid, r
        self.rule = reference.side_rule(r + 6)
        self.held = SideSites.where(self.grid, self.rule.points, restraints.deflection)
        self.turned = SideSites.where(self.grid, self.rule.points, restraints.slope)
        self._corners = restraints.corner_settlements(stated.cases)
        self.settlements = restraints.side_settlements(stated.cases, self.rule.points)
        self.slopes = restraints.side_slopes(stated.cases, self.rule.points)

    def _edge_moments(self, values: Array, degree: int) -> Array:
        return (reference.legendre(degree, self.rule.points).T * self.rule.weights) @ values

    def dofs(self, factors: Array) -> Array:
        """Cell values of deflection and slope, right at the held dofs.

        The deflection is the moment interpolant I_h of the settlement, as the method requires.
        """
        element, held = elements.hierarchical(self.r), self.held
        values = np.zeros((element.dim, self.grid.size))
        values[:3] = combination(self._corners, factors)
        moments = self._edge_moments(combination(self.settlements, factors), self.r - 2)
        values[elements.side_dofs(element)[held.sides].T, held.cells] = moments
        field = Piecewise.from_dofs(self.grid, element, values)
        slopes = edge_slope_dofs(self.r, self.turned, self.rule, combination(self.slopes, factors))
        return np.vstack([field.dofs(elements.deflection(self.r).basix_element), slopes])

    def torn(self, factors: Array) -> Array:
        """The vertices at which no gradient fits all that the supports prescribe. Collective."""
        halo, points = self.grid.vertex_halo, self.rule.points
        ends = np.array([0.0, 1.0])
        extend = reference.legendre(len(points) - 1, ends) @ self._edge_moments(
            np.eye(len(points)), len(points) - 1
        )
        rising = reference.side_differentiator(self.rule) @ combination(self.settlements, factors)
        held, turned = (
            SideSites(self.grid, ends, s.sides, s.cells) for s in (self.held, self.turned)
        )
        conditions = [
            (held, held.tangent / held.speed, extend @ rising / held.speed),
            (turned, turned.normal, extend @ combination(self.slopes, factors)),
        ]
        sums = np.zeros((halo.size, 3, 3))
        for sites, direction, slope in conditions:
            rows = np.array(np.broadcast_arrays(*direction, slope))
            sums += sum_by(sites.ends, rows[:, None] * rows, halo.size)
        sums = halo.reduce(sums)
        touched = sums[:, 2, 2] > 0
        A, b, size = sums[touched, :2, :2], sums[touched, :2, 2:], sums[touched, 2, 2]
        misfit = size - (b.swapaxes(1, 2) @ np.linalg.pinv(A, 1e-8) @ b)[:, 0, 0]
        level = parallel.largest(self.grid.comm, np.abs(combination(self.settlements, factors)))
        steepest = max(parallel.largest(self.grid.comm, size), (level / self.grid.length) ** 2)
        touched[touched] = misfit > 1e-4 * steepest
        return touched

    def bubbles(self, factors: Array, u: Piecewise) -> Piecewise:
        """The function in W_h that lifts u_h to the settlement's interpolant of degree r+1."""
        element, held = elements.bubble(self.r), self.held
        gap = combination(self.settlements, factors) - u.at(held)
        values = np.zeros((element.dim, self.grid.size))
        top = self._edge_moments(gap, self.r - 1)[-1]
        values[elements.side_dofs(element)[held.sides, 0], held.cells] = top
        return Piecewise.from_dofs(self.grid, element.basix_element, values)
