"""The deflections and slopes that the rigid supports prescribe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference, sum_by, weighted_sum
from hhj_dolfinx.fields import Piecewise, SideSites
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.spaces import edge_slope_dofs
from hhj_dolfinx.model.restraints import Restraints


@dataclass(frozen=True, eq=False)
class Prescribed:
    """The motion of the rigid supports in one loading.

    Attributes:
        r: The degree.
        rule: The rule on a side at whose points the motions are known.
        held: The sites on the sides whose deflection is held.
        turned: The sites on the sides whose slope is held.
        corners: The deflection at the cells' corners, where it is held.
        settlements: The deflection at ``held``.
        slopes: The slope out of the cell at ``turned``.
    """

    r: int
    rule: reference.Rule
    held: SideSites
    turned: SideSites
    corners: Array
    settlements: Array
    slopes: Array

    @staticmethod
    def of_cases(restraints: Restraints, cases: Sequence[str], r: int) -> list["Prescribed"]:
        """The motion in each load case. Collective."""
        rule, masks = reference.side_rule(r + 6), (restraints.deflection, restraints.slope)
        held, turned = (SideSites.where(restraints.grid, rule.points, mask) for mask in masks)
        motions = zip(
            restraints.corner_settlements(cases),
            restraints.side_settlements(cases, rule.points),
            restraints.side_slopes(cases, rule.points),
            strict=True,
        )
        return [Prescribed(r, rule, held, turned, *motion) for motion in motions]

    @staticmethod
    def combine(parts: Sequence["Prescribed"], factors: Array) -> "Prescribed":
        """The motion in several loadings at once, each times its factor."""
        names = ("corners", "settlements", "slopes")
        sums: Any = {key: weighted_sum([getattr(p, key) for p in parts], factors) for key in names}
        return replace(parts[0], **sums)

    def _edge_moments(self, values: Array, degree: int) -> Array:
        return (reference.legendre(degree, self.rule.points).T * self.rule.weights) @ values

    def dofs(self) -> Array:
        """Cell values of deflection and slope, right at the held dofs.

        The deflection is the moment interpolant I_h of the settlement, as the method requires.
        """
        element, held = elements.hierarchical(self.r), self.held
        values = np.zeros((element.dim, self.held.grid.size))
        values[:3] = self.corners
        moments = self._edge_moments(self.settlements, self.r - 2)
        values[elements.side_dofs(element)[held.sides].T, held.cells] = moments
        field = Piecewise.from_dofs(self.held.grid, element, values)
        slopes = edge_slope_dofs(self.r, self.turned, self.rule, self.slopes)
        return np.vstack([field.dofs(elements.deflection(self.r).basix_element), slopes])

    def gradients(self) -> tuple[Array, Array, Array]:
        """At each vertex, the gradient that fits best what the supports prescribe. Collective.

        Returns:
            The gradients; and the sums of the squared slopes that they miss, and that are asked.
        """
        halo, points = self.held.grid.vertex_halo, self.rule.points
        ends = np.array([0.0, 1.0])
        extend = reference.legendre(len(points) - 1, ends) @ self._edge_moments(
            np.eye(len(points)), len(points) - 1
        )
        rising = reference.side_differentiator(self.rule) @ self.settlements
        held, turned = (
            SideSites(self.held.grid, ends, s.sides, s.cells) for s in (self.held, self.turned)
        )
        conditions = [
            (held, held.tangent / held.speed, extend @ rising / held.speed),
            (turned, turned.normal, extend @ self.slopes),
        ]
        sums = np.zeros((halo.size, 3, 3))
        for sites, direction, slope in conditions:
            rows = np.array(np.broadcast_arrays(*direction, slope))
            sums += sum_by(sites.ends, rows[:, None] * rows, halo.size)
        sums = halo.reduce(sums)
        touched, gradients = sums[:, 2, 2] > 0, np.zeros((halo.size, 2))
        A, b = sums[touched, :2, :2], sums[touched, :2, 2:]
        gradients[touched] = (np.linalg.pinv(A, 1e-8) @ b)[..., 0]
        return gradients, sums[:, 2, 2] - (gradients * sums[:, :2, 2]).sum(axis=1), sums[:, 2, 2]

    def torn(self) -> Array:
        """The vertices at which no gradient fits all that the supports prescribe. Collective."""
        (_, misfit, size), grid = self.gradients(), self.held.grid
        level = parallel.largest(grid.comm, np.abs(self.settlements))
        return misfit > 1e-4 * max(
            parallel.largest(grid.comm, size), (max(level, 0) / grid.length) ** 2
        )

    def bubbles(self, u: Piecewise) -> Piecewise:
        """The function in W_h that lifts u_h to the settlement's interpolant of degree r+1."""
        element, held = elements.bubble(self.r), self.held
        gap = self.settlements - u.at(held)
        values = np.zeros((element.dim, self.held.grid.size))
        top = self._edge_moments(gap, self.r - 1)[-1]
        values[elements.side_dofs(element)[held.sides, 0], held.cells] = top
        return Piecewise.from_dofs(self.held.grid, element.basix_element, values)
