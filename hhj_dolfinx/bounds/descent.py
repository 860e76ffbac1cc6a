"""Conjugate gradients on the squared gap. They stop once it hardly falls. All is collective."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

import numpy as np
from scipy.sparse import csr_array

from hhj_dolfinx.backend import Array, linear, parallel
from hhj_dolfinx.backend.arrays import add_rows, chunks
from hhj_dolfinx.bounds.space import SmoothSpace
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.method.solvers.condensed import OPTIONS

#: A column is done when a step takes less than this part off its squared gap.
_GAIN, _STEPS = 2e-3, 80
#: The same on large meshes, whose steps are dear; but not up to degree 2, where v is needed smooth.
_HASTY = 1e-2
#: The same for a gap that need not be sharp.
_ROUGH = 6e-2


def times(matrices: Array, vectors: Array, index: Array | None = None) -> Array:
    """The products of cell matrices and cell values, or the rows ``index`` of a vector.

    The matrices may be in single precision. A power of two keeps the values within its range.
    """
    if matrices.dtype == vectors.dtype:
        return matrices @ (vectors if index is None else vectors.take(index, axis=0))
    scale = 2.0 ** np.frexp(np.abs(vectors).max(initial=0))[1]
    single = (vectors / scale).astype(matrices.dtype)
    return np.multiply(
        matrices @ (single if index is None else single.take(index, axis=0)), scale, dtype=float
    )


def _block_jacobi(space: SmoothSpace, matrices: Array) -> Callable[[Array], Array]:
    """The inverse of the blocks of the vertices and of the edges, on their free dofs."""
    first, parts = 0, []
    for rows, (halo, index) in zip(space.blocks, space.entities, strict=True):
        width = rows.shape[1]
        sums = np.zeros((halo.size, width * width))
        for own in index:
            add_rows(sums, own, matrices[:, first : first + width, first : first + width])
            first += width
        free = space.free[rows][:, :, None] & space.free[rows][:, None]
        blocks = np.where(free, halo.reduce(sums).reshape(free.shape), np.eye(width))
        places = (np.broadcast_to(x, free.shape)[free] for x in (rows[..., None], rows[:, None]))
        parts.append((np.linalg.inv(blocks)[free], *places))
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((values, (i, j)), (space.halo.size,) * 2).dot


def _factorised(
    space: SmoothSpace, matrices: Array, border: linear.Border | None, stack: ExitStack
) -> Callable[[Array], Array]:
    """The inverse of the whole matrix, stiffened a little so that round-off leaves it definite."""
    halo, lift = space.halo, 1 + 1e-12 * np.eye(matrices.shape[1])
    unknown = np.flatnonzero(space.free[: halo.owned])
    blocks = ((run, matrices[run] * lift) for run in chunks(len(matrices), lift.size))
    matrix = linear.assemble(halo, space.dofs, unknown, blocks, True, border)
    solver = stack.enter_context(linear.LinearSolver(halo.comm, matrix, OPTIONS, border=border))

    def apply(residual: Array) -> Array:
        out = np.zeros(residual.shape)
        out[unknown] = solver.solve(residual[unknown])
        return halo.forward(out)

    return apply


class Descent(ExitStack):
    """Lowers a quadratic function of the dofs. Use it in a ``with`` block.

    Args:
        space: The space.
        matrices: The cell matrices of the squared gap.
        border: What wide columns add to them.
        direct: Whether to precondition with a factorisation, and not by Jacobi's method.
    """

    def __init__(
        self, space: SmoothSpace, matrices: Array, border: linear.Border | None, direct: bool
    ) -> None:
        super().__init__()
        self.space, self.matrices, self.border, precondition = space, matrices, border, None
        if direct:
            with suppress(SolverError):  # the bound is then true, but less sharp
                (factors := _factorised(space, matrices, border, self))(
                    np.zeros((space.halo.size, 1))
                )
                precondition = factors
        self._precondition = precondition or _block_jacobi(space, matrices)

    def _dot(self, a: Array, b: Array) -> Array:
        owned = slice(self.space.halo.owned)
        return parallel.total(self.space.halo.comm, np.einsum("ik,ik->k", a[owned], b[owned]))

    def _image(self, x: Array) -> Array:
        space, border = self.space, self.border
        image = space.scatter(times(self.matrices, x, space.dofs))
        if border:
            motions = parallel.total(space.halo.comm, border.columns.T @ x)
            image += space.halo.reduce(border.columns @ motions)
        return image

    def run(self, residual: Array, squares: Array, rough: bool) -> Array:
        """The change of the dofs that lowers each column.

        Args:
            residual: Half of minus the function's gradient.
            squares: Its present value.
            rough: Stop early.
        """
        change, direction = np.zeros(residual.shape), self._precondition(residual)
        product, going = self._dot(residual, direction), np.ones(len(squares), dtype=bool)
        gain = _HASTY if self.matrices.dtype == np.float32 and self.space.problem.r > 2 else _GAIN
        gain = _ROUGH if rough else gain
        for _ in range(_STEPS):
            image = self._image(direction)
            curvature = self._dot(direction, image)
            going &= (curvature > 0) & (product > 0)
            step = going * product / np.where(going, curvature, 1)
            change += step * direction
            squares = squares - step * product
            going &= step * product > gain * np.abs(squares)
            if not going.any():
                break
            residual = residual - step * image
            steepest, before = self._precondition(residual), np.where(going, product, 1)
            product = self._dot(residual, steepest)
            direction = steepest + going * product / before * direction
        return change
