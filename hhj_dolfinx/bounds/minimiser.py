"""The squared gap as a quadratic function of the C¹ dofs, and its descent. All is collective."""

from collections.abc import Sequence

import numpy as np

from hhj_dolfinx.backend import Array, chunks, fold_at, parallel
from hhj_dolfinx.backend.arrays import add_rows
from hhj_dolfinx.backend.linear import Border
from hhj_dolfinx.bounds.descent import Descent, times
from hhj_dolfinx.bounds.space import SmoothSpace
from hhj_dolfinx.bounds.springs import CURVED, Spring

#: Beyond this contrast of a spring, or this `Metric.distortion`, the descent needs a factorisation.
_STIFF, _DISTORTED = 30.0, 150.0
#: In the descent, the cells under wide columns rest on this many D/area, to stay definite.
_BEDDING = 1e-3
#: From this many cells on, Jacobi's descent keeps its matrices in single precision. It sees only
#: the small change from u_h*, and the gap that it leaves is evaluated in double precision.
LARGE = 3000


class Minimiser:
    """The cell matrices of the squared gap, with the inner dofs eliminated. `close` frees them.

    Attributes:
        weights: Each cell's weight; next to nothing for a curved one.
        contrast: The largest contrast of a spring.
    """

    def __init__(self, space: SmoothSpace, springs: Sequence[Spring]) -> None:
        self.space, self._springs, grid, metric = space, springs, space.grid, space.problem.metric
        self.weights = np.where(grid.curved, CURVED, 1.0)
        self.contrast = max([0, *(parallel.largest(grid.comm, s.contrast) for s in springs)])
        direct = (
            self.contrast > _STIFF or parallel.count(grid.comm, metric.distortion > _DISTORTED) > 0
        )
        direct |= space.may_kink or any(s.groups for s in springs)
        single = not direct and grid.global_size > LARGE and 1e-6 < grid.length < 1e7
        self._unit = 2.0 ** np.rint(np.log2(space.problem.stiffness_scale))
        self._matrices = self._condense(np.float32 if single else np.float64)
        self._wide = {s: s.shapes @ self._to_cells[s.cells] for s in springs if s.groups}
        borders = []
        for spring, rows in self._wide.items():  # the inner dofs do not heed a wide column
            assert spring.groups
            roots = np.sqrt(spring.whole(self._stiffness(spring)))
            dofs = space.dofs[spring.cells]
            signs = np.ones((spring.groups.size, 3))
            borders.append(
                Border.of_squares(space.halo.size, dofs, roots * rows, spring.groups.owners, signs)
            )
            bedding = _BEDDING * metric.stiffness[spring.cells] / grid.area / self._unit
            self._matrices[spring.cells[:, None], [0, 3, 6], [0, 3, 6]] += bedding[:, None]
        self._descent = Descent(space, self._matrices, Border.joined(borders), direct)
        self.close = self._descent.close

    def _stiffness(self, spring: Spring) -> Array:
        return spring.weights * spring.eased / self._unit

    def _condense(self, kind: type) -> Array:
        """The matrices on the outer dofs. It also keeps how the inner ones follow those."""
        space, element, (size, width) = self.space, self.space.element, self.space.dofs.shape
        dim, outer, W, H = (
            element.dim,
            element.outer,
            space.problem.metric.from_hessian,
            element.hessians,
        )
        tables = np.einsum("asi,bsj->abij", H, H, optimize=True).reshape(9, -1).astype(kind)
        metrics = (
            np.einsum("kac,kbc,c->cab", W, W, self.weights / self._unit).reshape(-1, 9).astype(kind)
        )
        matrices: Array = np.empty((size, width, width), kind)
        self._to_cells: Array = np.empty((size, dim, width), kind)
        self._inverses: Array = np.empty((size, dim - outer, dim - outer), kind)
        for run in chunks(size, dim * dim):
            K = (metrics[run] @ tables).reshape(-1, dim, dim)
            for spring in (spring for spring in self._springs if not spring.groups):
                items, cells, shapes = spring.within(run)
                blocks = (
                    shapes.swapaxes(1, 2) @ (self._stiffness(spring)[items] * shapes)
                    if len(cells)
                    else K[:0]
                )
                add_rows(K.reshape(len(K), -1), cells, blocks)
            Z, identity = self._to_cells[run], np.eye(width, dtype=K.dtype)
            Z[:, :outer] = space.to_cells(np.broadcast_to(identity, (len(K), width, width)), run)
            self._inverses[run] = np.linalg.inv(K[:, outer:, outer:])
            Z[:, outer:] = -self._inverses[run] @ (K[:, outer:, :outer] @ Z[:, :outer])
            matrices[run] = Z[:, :outer].swapaxes(1, 2) @ (K[:, :outer] @ Z)
        return matrices

    def lower(
        self, offsets: Array, excess: Array, misses: Sequence[Array], rough: bool
    ) -> tuple[Array, Array]:
        """Find a change of some dofs that makes their gap smaller.

        Args:
            offsets: Their cell values, less those of a deflection nearby that need not be C¹.
            excess: That deflection's gap in bending, in P_r: ``(columns, 3, ., cells)``.
            misses: What it misses of each spring's target.
            rough: See `Descent.run`.

        Returns:
            The change; and the inner dofs ``(cells, ., columns)``, less those of that deflection.
        """
        space, element, outer = self.space, self.space.element, self.space.element.outer
        weights, W = self.weights / self._unit, space.problem.metric.from_hessian
        pulled = np.einsum("ijc,kisc->kjsc", W * weights, excess)
        f = np.tensordot(pulled, element.embedding.T @ element.hessians, ([1, 2], [0, 1]))
        f, squares = (
            np.ascontiguousarray(f.transpose(1, 2, 0)),
            np.einsum("kisc,kisc->kc", excess, excess) @ weights,
        )
        for spring, miss in zip(self._springs, misses, strict=True):
            if len(miss) and not spring.groups:
                k = self._stiffness(spring)
                add_rows(
                    f.reshape(len(f), -1), spring.cells, spring.shapes.swapaxes(1, 2) @ (k * miss)
                )
                squares += (k * miss**2).sum(axis=(0, 1))
        inner = times(self._inverses, f[:, outer:])
        loads = times(self._to_cells.swapaxes(1, 2), f)
        left = loads - times(self._matrices, offsets)
        squares -= np.einsum("cik,cik->k", f[:, outer:], inner) + np.einsum(
            "cik,cik->k", offsets, loads + left
        )
        for spring, miss in zip(self._springs, misses, strict=True):
            if spring.groups:
                rows, k, cells = self._wide[spring], self._stiffness(spring), spring.cells
                miss = miss - spring.whole(
                    rows @ offsets[cells] + spring.shapes[..., outer:] @ inner[cells]
                )
                fold_at(np.add, left, cells, rows.swapaxes(1, 2) @ (spring.whole(k) * miss))
                squares += (k * miss**2).sum(axis=(0, 1))
        squares = parallel.total(space.grid.comm, squares)
        change = self._descent.run(space.scatter(left), squares, rough)
        return change, inner + times(self._to_cells[:, outer:], offsets + change[space.dofs])
