"""Conjugate gradients on the squared gap. They stop once it hardly falls. All is collective."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

import numpy as np

from hhj_dolfinx.backend import Array, linear, parallel
from hhj_dolfinx.backend.arrays import add_rows, chunks
from hhj_dolfinx.bounds.space import SmoothSpace
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.method.solvers.condensed import OPTIONS

#: A column is done when a step takes less than this part off its squared gap.
_GAIN, _STEPS = 2e-3, 80


def _block_jacobi(space: SmoothSpace, matrices: Array) -> Callable[[Array], Array]:
    """The inverse of the blocks of the vertices and of the edges, on their free dofs."""
    grid, first, inverses = space.grid, 0, []
    kinds = ((grid.vertex_halo, grid.vertices), (grid.edge_halo, grid.edges))
    for rows, (halo, index) in zip(space.blocks, kinds, strict=True):
        width = rows.shape[1]
        sums = np.zeros((halo.size, width * width))
        for own in index:
            add_rows(sums, own, matrices[:, first : first + width, first : first + width])
            first += width
        free = space.free[rows][:, :, None] & space.free[rows][:, None]
        blocks = np.where(free, halo.reduce(sums).reshape(free.shape), np.eye(width))
        inverses.append(np.linalg.inv(blocks) * free)

    def apply(residual: Array) -> Array:
        out = np.empty(residual.shape)
        for rows, inverse in zip(space.blocks, inverses, strict=True):
            out[rows] = inverse @ residual[rows]
        return out

    return apply


def _factorised(space: SmoothSpace, matrices: Array, stack: ExitStack) -> Callable[[Array], Array]:
    """The inverse of the whole matrix, stiffened a little so that round-off leaves it definite."""
    halo, lift = space.halo, 1 + 1e-12 * np.eye(matrices.shape[1])
    unknown = np.flatnonzero(space.free[: halo.owned])
    blocks = ((run, matrices[run] * lift) for run in chunks(len(matrices), lift.size))
    matrix = linear.assemble(halo, space.dofs, unknown, blocks, upper=True)
    solver = stack.enter_context(linear.LinearSolver(halo.comm, matrix, OPTIONS))

    def apply(residual: Array) -> Array:
        out = np.zeros(residual.shape)
        out[unknown] = solver.solve(residual[unknown])
        return halo.forward(out)

    return apply


def descend(
    space: SmoothSpace, matrices: Array, residual: Array, squares: Array, direct: bool
) -> Array:
    """The change of the dofs that lowers the squared gap of each column.

    Args:
        space: The space.
        matrices: The cell matrices of the squared gap.
        residual: Half of minus its gradient.
        squares: Its present value.
        direct: Whether to precondition with a factorisation, and not by Jacobi's method.
    """
    owned, change = slice(space.halo.owned), np.zeros(residual.shape)

    def dot(a: Array, b: Array) -> Array:
        return parallel.total(space.halo.comm, np.einsum("ik,ik->k", a[owned], b[owned]))

    with ExitStack() as stack:
        precondition = None
        if direct:
            with suppress(SolverError):  # the bound is then true, but less sharp
                (factors := _factorised(space, matrices, stack))(residual)
                precondition = factors
        precondition = precondition or _block_jacobi(space, matrices)
        direction = precondition(residual)
        product, going = dot(residual, direction), np.ones(len(squares), dtype=bool)
        for _ in range(_STEPS):
            image = space.scatter(matrices @ direction.take(space.dofs, axis=0))
            curvature = dot(direction, image)
            going &= (curvature > 0) & (product > 0)
            step = going * product / np.where(going, curvature, 1)
            change += step * direction
            squares = squares - step * product
            going &= step * product > _GAIN * np.abs(squares)
            if not going.any():
                break
            residual = residual - step * image
            steepest, before = precondition(residual), np.where(going, product, 1)
            product = dot(residual, steepest)
            direction = steepest + going * product / before * direction
    return change
