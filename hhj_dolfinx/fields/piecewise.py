"""Fields that are a polynomial on each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hhj_dolfinx.backend import Array, reference, weighted_sum
from hhj_dolfinx.fields.sites import SideSites, Sites
from hhj_dolfinx.meshing import Lineage
from hhj_dolfinx.meshing.triangulation import Triangulation, inverse


@dataclass(frozen=True, eq=False)
class Piecewise:
    """An array-valued polynomial of the reference coordinates on each owned cell.

    A symmetric tensor has the components xx, yy, xy. Only `refined` is collective.

    Attributes:
        grid: The triangulation.
        degree: The polynomial degree.
        coefficients: ``(..., dimension, cells)`` in the orthonormal basis. That basis is ordered
            by degree, so that to truncate is to project.
    """

    grid: Triangulation
    degree: int
    coefficients: Array

    @classmethod
    def project(cls, grid: Triangulation, degree: int, rule: reference.Rule, values: Array) -> Self:
        """The L² projection, on the reference cell, of values at the rule's points."""
        return cls(grid, degree, reference.projector(degree, rule) @ values)

    @classmethod
    def constant(cls, grid: Triangulation, value: float) -> Self:
        """One value all over."""
        return cls(grid, 0, np.full((1, grid.size), value) / reference.basis(0, reference.CENTROID))

    @classmethod
    def from_dofs(cls, grid: Triangulation, element: Any, dofs: Array) -> Self:
        """From the dofs ``(..., dofs, cells)`` of a scalar Basix element."""
        return cls(grid, element.embedded_superdegree, element.coefficient_matrix.T @ dofs)

    def dofs(self, element: Any) -> Array:
        """The dofs ``(..., dofs, cells)`` of the interpolant in a scalar Basix element."""
        matrix = element.interpolation_matrix @ reference.basis(self.degree, element.points)
        return matrix @ self.coefficients

    def at(self, sites: Sites) -> Array:
        """Values ``(..., points, cells)``."""
        return sites.evaluate(self.degree, self.coefficients)

    def __getitem__(self, index: Any) -> "Piecewise":
        return Piecewise(self.grid, self.degree, self.coefficients[index])

    def __neg__(self) -> "Piecewise":
        return Piecewise(self.grid, self.degree, -self.coefficients)

    def __add__(self, other: "Piecewise") -> "Piecewise":
        low, high = sorted((self, other), key=lambda field: field.degree)
        coefficients = high.coefficients.copy()
        coefficients[..., : reference.dimension(low.degree), :] += low.coefficients
        return Piecewise(self.grid, high.degree, coefficients)

    def __sub__(self, other: "Piecewise") -> "Piecewise":
        return self + -other

    @staticmethod
    def combine(fields: Sequence["Piecewise"], factors: Array) -> "Piecewise":
        """A linear combination of fields of one degree."""
        coefficients = weighted_sum([field.coefficients for field in fields], factors)
        return Piecewise(fields[0].grid, fields[0].degree, coefficients)

    def refined(self, lineage: Lineage, grid: Triangulation) -> "Piecewise":
        """The same field on the refined triangulation ``grid``. Collective."""
        rule = reference.cell_rule(2 * self.degree)
        values = lineage.evaluate(self.degree, self.coefficients, rule.points)
        return Piecewise.project(grid, self.degree, rule, values)

    def gradient(self) -> "Piecewise":
        """The gradient, on a new last value axis.

        It is exact on straight cells. On curved cells it is projected on this field's degree,
        which leaves an error one order above the field's own.
        """
        lower, rule = max(self.degree - 1, 0), reference.cell_rule(2 * self.degree + 1)
        slopes = reference.differentiator(self.degree) @ self.coefficients[..., None, :, :]

        def pulled(part: Triangulation, cells: Any) -> Array:
            if part.order == 1:
                return _pull(part.affine_inverse[:, :, None], slopes)
            sites = Sites(part, rule.points)
            values = _pull(inverse(sites.jacobian), sites.evaluate(lower, slopes[..., cells]))
            return reference.projector(self.degree, rule) @ values

        degree = lower if self.grid.order == 1 else self.degree
        return Piecewise(self.grid, degree, self.grid.by_shape(pulled))

    def on(self, part: Triangulation, cells: Any) -> "Piecewise":
        """The field on a `Triangulation.part`, which has these cells."""
        return Piecewise(part, self.degree, self.coefficients[..., cells])

    def symmetric_gradient(self) -> "Piecewise":
        """The symmetric gradient of a vector field; of a gradient, the Hessian."""
        full = self.gradient()
        (xx, xy), (yx, yy) = np.moveaxis(full.coefficients, (-4, -3), (0, 1))
        return Piecewise(self.grid, full.degree, np.stack([xx, yy, (xy + yx) / 2], axis=-3))

    @cached_property
    def shear(self) -> "Piecewise":
        """Div τ, the shear forces if this is a field of moments τ. It is computed only once."""
        return self.divergence()

    def shear_at(self, sites: Sites) -> Array:
        """`shear` at some sites, without finding it on the other cells."""
        if isinstance(sites.cells, slice):
            return self.shear.at(sites)
        part = self.grid.part(sites.cells)
        return self.on(part, sites.cells).divergence().at(Sites(part, sites.points))

    def divergence(self) -> "Piecewise":
        """The divergence of a vector field or of a symmetric tensor field."""
        full = self.gradient()
        parts = np.moveaxis(full.coefficients, (-4, -3), (0, 1))
        if len(parts) == 2:
            return Piecewise(self.grid, full.degree, parts[0, 0] + parts[1, 1])
        rows = [parts[0, 0] + parts[2, 1], parts[2, 0] + parts[1, 1]]
        return Piecewise(self.grid, full.degree, np.stack(rows, axis=-3))


def kirchhoff_shear(tensor: Piecewise, sites: SideSites, rule: reference.Rule) -> Array:
    """Kirchhoff's shear K(τ) = Div τ·n + ∂τ_nt/∂s, equation (2.2), at Gauss points on sides."""
    twist = contract(tensor.at(sites), sites.normal, sites.tangent / sites.speed)
    shear = (tensor.shear_at(sites) * sites.normal).sum(axis=0)
    return shear + reference.side_differentiator(rule) @ twist / sites.speed


def _pull(inverse_jacobian: Array, slopes: Array) -> Array:
    out = inverse_jacobian[0] * slopes[..., :1, :, :]
    out += inverse_jacobian[1] * slopes[..., 1:, :, :]
    return out


def contract(tensor: Array, a: Array, b: Array) -> Array:
    """a·τ·b for a symmetric tensor with the components xx, yy, xy on its first axis."""
    xx, yy, xy = tensor
    return xx * (a[0] * b[0]) + yy * (a[1] * b[1]) + xy * (a[0] * b[1] + a[1] * b[0])


def squared(tensor: Array) -> Array:
    """τ:τ for a symmetric tensor with the components xx, yy, xy on its first axis."""
    return tensor[0] ** 2 + tensor[1] ** 2 + 2 * tensor[2] ** 2
