"""The deflections and slopes that the rigid supports prescribe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference, weighted_sum
from hhj_dolfinx.fields import Piecewise, SideSites
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.spaces import edge_slope_dofs
from hhj_dolfinx.model.restraints import Restraints
from hhj_dolfinx.model.vertices import Fit, Vertices

#: Slopes contradict each other if they miss by this part of the steepest.
_TORN = 1e-2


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

    def _end_slopes(self, walls: Array) -> tuple[Array, Array]:
        """At the ends of sides: the slopes along some walls, and those across all clamps."""
        held = self.held
        chosen = walls[held.sides, held.cells]
        ends = SideSites.where(held.grid, reference.ENDS.points, walls)
        rise = self.settlements[:, chosen] - self.settlements[:1, chosen]  # an even one gives 0
        to_ends = reference.to_side_ends(self.rule)
        along = to_ends @ reference.side_differentiator(self.rule) @ rise / ends.speed
        return along, to_ends @ self.slopes

    def fit(self, vertices: Vertices) -> Fit:
        """The slopes at the vertices that fit best what the supports prescribe. Collective."""
        return vertices.fit(*self._end_slopes(vertices.walls))

    def torn(self, vertices: Vertices) -> Array:
        """The vertices at which no slopes fit all that the supports prescribe. Collective."""
        grid = self.held.grid
        typical = [*self._end_slopes(vertices.walls), self.settlements / grid.length]
        steepest = max(parallel.largest(grid.comm, np.abs(slopes)) for slopes in typical)
        return self.fit(vertices).misfit > _TORN * max(steepest, 0)

    def bubbles(self, u: Piecewise) -> Piecewise:
        """The function in W_h that lifts u_h to the settlement's interpolant of degree r+1."""
        element, held = elements.bubble(self.r), self.held
        gap = self.settlements - u.at(held)
        values = np.zeros((element.dim, self.held.grid.size))
        top = self._edge_moments(gap, self.r - 1)[-1]
        values[elements.side_dofs(element)[held.sides, 0], held.cells] = top
        return Piecewise.from_dofs(self.held.grid, element.basix_element, values)
