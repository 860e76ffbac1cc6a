"""The cell matrices of HHJ on straight cells with a constant law, from a few reference ones.

There the coupling b_h is linear in seven numbers of a cell's shape. So its UFL form is run once, on
a dozen triangles, and that linear law is fitted to them. The compliance is a 3×3 matrix times the
identity in the orthonormal basis, so that `Metric` has its factor.
"""

from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from hhj_dolfinx.backend import Array, dolfinx_calls, parallel, reference
from hhj_dolfinx.meshing.triangulation import Triangulation, determinant
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.kernels import Kernels
from hhj_dolfinx.method.problem import Problem

_SAMPLES = 12
_fitted: dict[int, Array] = {}


def _shapes(grid: Triangulation, cells: Array | slice) -> Array:
    """The seven numbers ``(cells, 7)``: 1, and for each side its skew and its share of a flux."""
    G, det = grid.affine_inverse[..., cells], determinant(grid.affine_jacobian[..., cells])
    along, across = (
        np.einsum("si,ijc->sjc", x, G) for x in (reference.SIDE_TANGENTS, reference.SIDE_NORMALS)
    )
    heights = det / grid.side_lengths[:, cells] ** 2
    return np.vstack([np.ones(len(det)), (along * across).sum(axis=1) * det * heights, heights]).T


@cache
def _to_basis(r: int) -> Array:
    """The inverse of the coefficients (xx, yy, xy) of the moments' basis."""
    table = elements.moment(r).basix_element.coefficient_matrix
    return np.linalg.inv(table.reshape(len(table), 4, -1)[:, [0, 3, 1]].reshape(len(table), -1))


def _fit(r: int) -> Array:
    """The reference Hessians ``(7, moments·dofs)`` that go with those numbers."""
    x = reference.CORNERS + np.random.default_rng(0).uniform(-0.25, 0.25, (_SAMPLES, 3, 2))
    x[::2, :, 0] *= -1
    cells, domain = (
        np.arange(3 * _SAMPLES).reshape(-1, 3),
        ufl.Mesh(dolfinx_calls.geometry_element(1)),
    )
    grid = Triangulation(dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, domain, x.reshape(-1, 2)))
    coupling = Kernels(grid, r, False, True).coupling()(np.arange(_SAMPLES))
    hessians = (_to_basis(r) @ coupling).reshape(_SAMPLES, -1) * 2 * grid.areas[:, None]
    tables = np.linalg.lstsq(_shapes(grid, slice(None)), hessians)[0]
    return tables * (np.abs(tables) > 1e-13 * np.abs(tables).max())


class AffineCells:
    """The factors L and G of `Condensed`, right on the `Metric.plain` cells without a hinge.

    Construction is collective.
    """

    def __init__(self, problem: Problem) -> None:
        self.grid, self.r, comm = problem.grid, problem.r, problem.grid.comm
        if parallel.count(comm, self.r not in _fitted):
            _fitted[self.r] = comm.bcast(parallel.on_root(comm, lambda: _fit(self.r)))
        self._W = problem.metric.from_hessian.transpose(2, 0, 1)

    def G(self, cells: Array) -> Array:
        """The matrices ``(cells, moments, dofs)`` in the reference orientation."""
        hessians = (_shapes(self.grid, cells) @ _fitted[self.r]).reshape(len(cells), 3, -1)
        return (self._W[cells] @ hessians).reshape(
            len(cells), 3 * reference.dimension(self.r - 1), -1
        )

    def _scaled(self, cells: slice) -> Array:
        return self._W[cells] * 2 * self.grid.areas[cells, None, None]

    def solve_lower(self, cells: slice, g: Array) -> Array:
        """L⁻¹g, for arrays ``(cells, moments, columns)``."""
        return (self._scaled(cells) @ (_to_basis(self.r) @ g).reshape(len(g), 3, -1)).reshape(
            g.shape
        )

    def solve_upper(self, cells: slice, y: Array) -> Array:
        """L⁻ᵀy, from ``(cells, moments, columns)`` to ``(columns, moments, cells)``."""
        pulled = (self._scaled(cells).swapaxes(1, 2) @ y.reshape(len(y), 3, -1)).reshape(y.shape)
        return _to_basis(self.r).T @ np.ascontiguousarray(pulled.T)
