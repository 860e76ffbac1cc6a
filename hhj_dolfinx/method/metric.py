"""Coordinates in which the energy of each cell is a plain sum of squares. Nothing is collective."""

from functools import cached_property

import numpy as np

from hhj_dolfinx.backend import Array, multiply, reference
from hhj_dolfinx.backend.arrays import cholesky
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method import DiscreteSolution, Problem


def _inverse(matrices: Array) -> Array:
    """The inverses of matrices ``(3, 3, cells)``."""
    rows = np.cross(np.roll(matrices, -1, 1), np.roll(matrices, -2, 1), axis=0)
    return rows.swapaxes(0, 1) / (rows[:, 0] * matrices[:, 0]).sum(axis=0)


class Metric:
    """With 𝕄 = L Lᵀ, a curvature κ becomes √|det J|·Lᵀκ, and a moment τ becomes √|det J|·L⁻¹τ.

    A curved cell counts as straight, and a varying section as its mean.

    Attributes:
        from_curvature: The matrices ``(3, 3, cells)`` for curvatures (xx, yy, 2 xy).
        from_hessian: Those for second derivatives by the reference coordinates.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, grid = problem, problem.grid
        self._determinant = 2 * grid.areas
        lower = cholesky(problem.rigidity.mean(axis=2))[0]
        self.from_curvature = lower.swapaxes(0, 1) * np.sqrt(self._determinant)
        (a, b), (c, d) = grid.affine_inverse
        chain = [
            [a * a, c * c, a * c],
            [b * b, d * d, b * d],
            [2 * a * b, 2 * c * d, a * d + b * c],
        ]
        self.from_hessian = np.einsum("ikc,kjc->ijc", self.from_curvature, np.array(chain))
        self.stiffness = (self.from_curvature**2).sum(axis=(0, 1)) / self._determinant

    @cached_property
    def to_moments(self) -> Array:
        """The matrices back to moments (xx, yy, xy)."""
        return self.from_curvature.swapaxes(0, 1) / self._determinant

    @cached_property
    def compliance(self) -> Array:
        """The matrices that give the energy of J τ̂ Jᵀ from the integrals of the products of τ̂."""
        inverse = _inverse(self.from_hessian) * self._determinant
        return np.einsum("ikc,jkc->ijc", inverse, inverse)

    @cached_property
    def softest(self) -> Array:
        """A number with ‖∇²z‖² ≤ number·(𝕄∇²z, ∇²z) on each cell: a row sum of the compliance."""
        scale = np.array([1, 1, 0.5**0.5])[:, None, None]
        C = self.problem.compliance * scale[:, None] * scale
        return np.abs(C).sum(axis=1).max(axis=(0, 1))

    @property
    def distortion(self) -> Array:
        """About the square of each cell's aspect ratio, as its material sees it."""
        sizes = np.trace(self.compliance) * (self.from_hessian**2).sum(axis=(0, 1))
        return np.sqrt(sizes) / (3 * self._determinant)

    def _weighted(self, field: Piecewise) -> Array:
        size, values = reference.dimension(self.problem.r), field.coefficients
        values = np.pad(values[:, :size], ((0, 0), (0, max(size - values.shape[1], 0)), (0, 0)))
        return multiply(self.from_curvature[:, :, None], values)

    def moments(self, solution: DiscreteSolution) -> Array:
        """σ_h in these coordinates, as coefficients ``(3, dimension of P_r, cells)``."""
        problem, sigma, C = self.problem, solution.sigma, self.problem.compliance
        if C.shape[2] == 1:
            return self._weighted(
                Piecewise(sigma.grid, sigma.degree, multiply(C, sigma.coefficients))
            )
        strain = multiply(C, sigma.at(problem.kernels.sites))
        return self._weighted(
            Piecewise.project(sigma.grid, problem.r, problem.kernels.rule, strain)
        )

    def curvature(self, solution: DiscreteSolution) -> Array:
        """The same less the thermal curvature: what ∇²v should be."""
        if not (heat := solution.loading.curvature):
            return self.moments(solution)
        both = np.array([1.0, 1.0, 0.0])[:, None, None] * heat.coefficients
        return self.moments(solution) - self._weighted(Piecewise(heat.grid, heat.degree, both))
