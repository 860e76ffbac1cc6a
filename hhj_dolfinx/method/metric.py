"""Coordinates in which the energy of each cell is a plain sum of squares. Nothing is collective."""

from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from hhj_dolfinx.backend import Array, multiply, reference
from hhj_dolfinx.backend.arrays import cholesky
from hhj_dolfinx.fields import Piecewise, Sites
from hhj_dolfinx.method import laws

if TYPE_CHECKING:
    from hhj_dolfinx.method import DiscreteSolution, Problem


@cache
def reference_hessian(degree: int) -> Array:
    """Matrices ``(3, ., .)`` from a polynomial's coefficients to those of (XX, YY, 2 XY)."""
    (X, Y), (x, y) = reference.differentiator(max(degree - 1, 0)), reference.differentiator(degree)
    return np.array([X @ x, Y @ y, 2 * X @ y])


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
        plain: The cells on which that is exact: they are straight, with a constant law.
        others: The indices of the rest, which need quadrature.
    """

    def __init__(self, problem: "Problem") -> None:
        self.problem, grid = problem, problem.grid
        self._determinant = 2 * grid.areas
        self.plain = ~grid.curved & problem.snapshot.uniform_law
        self.others = np.flatnonzero(~self.plain)
        lower = cholesky(problem.rigidity.mean(axis=2))[0]
        self.from_curvature = lower.swapaxes(0, 1) * np.sqrt(self._determinant)
        (a, b), (c, d) = grid.affine_inverse
        chain = [
            [a * a, c * c, a * c],
            [b * b, d * d, b * d],
            [2 * a * b, 2 * c * d, a * d + b * c],
        ]
        self.from_hessian = np.einsum("ikc,kjc->ijc", self.from_curvature, np.array(chain))

    @cached_property
    def stiffness(self) -> Array:
        """The trace of each cell's rigidity."""
        return (self.from_curvature**2).sum(axis=(0, 1)) / self._determinant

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

    def _weighted(self, coefficients: Array, degree: int) -> Array:
        """Curvatures in these coordinates, as polynomials of a degree."""
        size = reference.dimension(degree)
        out = np.zeros((3, size, coefficients.shape[2]))
        out[:, : coefficients.shape[1]] = multiply(
            self.from_curvature[:, :, None], coefficients[:, :size]
        )
        return out

    def moments(self, solution: "DiscreteSolution", degree: int) -> Array:
        """σ_h in these coordinates, as coefficients ``(3, dimension, cells)`` up to a degree."""
        problem, sigma, C = self.problem, solution.sigma, self.problem.compliance
        if C.shape[2] == 1:
            return self._weighted(
                multiply(C, sigma.coefficients[:, : reference.dimension(degree)]), degree
            )
        strain = multiply(C, sigma.at(problem.kernels.sites))
        return self._weighted(reference.projector(degree, problem.kernels.rule) @ strain, degree)

    def curvature(self, solution: "DiscreteSolution", degree: int) -> Array:
        """The same less the thermal curvature: what ∇²v should be."""
        if not (heat := solution.loading.curvature):
            return self.moments(solution, degree)
        both = np.array([1.0, 1.0, 0.0])[:, None, None] * heat.coefficients
        return self.moments(solution, degree) - self._weighted(both, degree)

    def energy(self, moments: Array, cells: Array | slice = slice(None)) -> Array:
        """(𝕄⁻¹τ, τ) on some cells, for values of τ at the kernels' sites."""
        rule, C = self.problem.kernels.rule, self.problem.compliance
        density = laws.energy_density(C[..., cells] if C.shape[3] > 1 else C, moments, moments)
        return (density * Sites(self.problem.grid, rule.points, cells).measure(rule)).sum(axis=0)

    def energies(self, plain: Array, others: Array) -> Array:
        """The same on all cells, from coefficients on the `plain` ones and values on the others."""
        squares = np.einsum("isc,isc->c", plain, plain)
        squares[self.others] = self.energy(others, self.others)
        return squares

    def excess(self, solution: "DiscreteSolution", v: Piecewise) -> Array:
        """On the `plain` cells, σ_h less the moments of a deflection of degree r + 1 at most."""
        out = self.curvature(solution, self.problem.r - 1)
        hessian = reference_hessian(v.degree) @ v.coefficients
        out[:, : hessian.shape[1]] -= multiply(self.from_hessian[:, :, None], hessian)
        return out * self.plain if len(self.others) else out
