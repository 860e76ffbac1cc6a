"""The gap e = σ_h - 𝕄(∇²v + κI) to a C¹ deflection v that meets the supports. All is collective.

Any such v gives a true bound, and a better one only sharpens it. So v starts from the mean of the
dofs of u_h*, and a few steps of conjugate gradients make the gap smaller.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, chunks, multiply, parallel, weighted_sum
from hhj_dolfinx.backend.arrays import add_rows
from hhj_dolfinx.backend.linear import Border
from hhj_dolfinx.bounds.descent import Descent
from hhj_dolfinx.bounds.space import SmoothSpace
from hhj_dolfinx.bounds.springs import CURVED, RIGID, Spring
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method import DiscreteSolution, Problem

#: Beyond this contrast of a spring, or this `Metric.distortion`, the descent needs a factorisation.
_STIFF, _DISTORTED = 30.0, 150.0
#: How often the targets of springs beyond `RIGID` may be moved, and the part of the gap to leave.
_PASSES, _MET = 4, 1e-3
#: In the descent, the cells under wide columns rest on this many D/area, to stay definite.
_BEDDING = 1e-3


@dataclass(frozen=True, eq=False)
class Gap:
    """A deflection v and its gap, in the coordinates of `Metric`. It is linear in the loads.

    Attributes:
        levels: The deflection at each cell's first corner, less any floating motion.
        dofs: The reference dofs ``(dofs, cells)`` of v less that level.
        bending: The gap in the moments, ``(3, split, cells)``.
        springs: For each `Tie`, the gap in its reaction.
        admissible: Whether v takes the supports' motion exactly.
    """

    levels: Array
    dofs: Array
    bending: Array
    springs: Sequence[Array]
    admissible: bool

    @staticmethod
    def combine(parts: Sequence["Gap"], factors: Array) -> "Gap":
        """A linear combination."""
        keys = ("levels", "dofs", "bending")
        levels, dofs, bending = (
            weighted_sum([getattr(x, k) for x in parts], factors) for k in keys
        )
        springs = [weighted_sum(x, factors) for x in zip(*(x.springs for x in parts), strict=True)]
        return Gap(levels, dofs, bending, springs, all(part.admissible for part in parts))


class Gaps:
    """Finds the gaps of a problem's solutions.

    Attributes:
        ties: The elastic supports.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.grid = problem, problem.grid
        self.space, self.metric = SmoothSpace(problem), problem.metric
        self.element = self.space.element
        self.ties = [tie for term in problem.terms for tie in term.ties(self.element.degree)]
        self._springs = [Spring(tie, self.space) for tie in self.ties]
        self._weights = np.where(self.grid.curved, CURVED, 1.0)

    def on_cells(self, values: Sequence[Array]) -> Array:
        """The sums on each cell of values at the ties' sites."""
        pairs = zip(self.ties, values, strict=True)
        sums = (np.bincount(tie.sites.cells, x.sum(axis=0), self.grid.size) for tie, x in pairs)
        return sum(sums, np.zeros(self.grid.size))

    def products(self, a: Gap, b: Gap) -> Array:
        """The energy product of two gaps, on each cell."""
        springs = self.on_cells([x * y for x, y in zip(a.springs, b.springs, strict=True)])
        return np.einsum("isc,isc->c", a.bending, b.bending) + springs

    def reactions(self, solution: DiscreteSolution) -> list[Array]:
        """A solution's elastic reactions, in the coordinates of `Gap.springs`."""
        return [spring.roots * spring.tie.read(solution)[1] for spring in self._springs]

    @cached_property
    def _tables(self) -> Array:
        """The products ``(9, dofs·dofs)`` of the components of the basis' Hessians."""
        H = self.element.hessians
        return np.einsum("asi,bsj->abij", H, H, optimize=True).reshape(9, -1)

    def of(
        self, solutions: Sequence[DiscreteSolution], recovered: Sequence[Piecewise]
    ) -> list[Gap]:
        """The gap of each solution, from its recovered deflection u_h*."""
        space, grid, comm = self.space, self.grid, self.grid.comm
        x = space.mean(list(recovered), self.metric.stiffness * self._weights / grid.heights**2)
        admissible = [True] * len(solutions)
        for i, solution in enumerate(solutions):
            if given := solution.loading.prescribed:
                held, admissible[i] = space.held_values(given)
                x[:, i] += held
        curvatures = np.array(
            [self.metric.curvature(solution, self.problem.r) for solution in solutions]
        )
        targets = [
            np.array([s.tie.read(solution)[0][:, s.order] for solution in solutions]).T
            for s in self._springs
        ]
        contrast = max([0, *(parallel.largest(comm, s.contrast) for s in self._springs)])
        direct = contrast > _STIFF or parallel.count(comm, self.metric.distortion > _DISTORTED) > 0
        direct |= bool(space.kinks) or any(s.groups for s in self._springs)
        aims, descent = targets, None
        with ExitStack() as stack:
            for _ in range(_PASSES if contrast > RIGID else 1):
                matrices, border, residual, squares, inner = self._condensed(x, curvatures, aims)
                descent = descent or stack.enter_context(Descent(space, matrices, border, direct))
                x += (change := descent.run(residual, squares))
                inner = (
                    inner[..., space.dofs.shape[1] :]
                    - inner[..., : space.dofs.shape[1]] @ change[space.dofs]
                )
                dofs, bending, motions = self._evaluate(x, inner, curvatures)
                misses = [target - motion for target, motion in zip(targets, motions, strict=True)]
                rows = list(zip(self._springs, aims, misses, strict=True))
                aims = [aim + (1 - s.eased) * miss for s, aim, miss in rows]
                unmet = sum(
                    (s.weights * (1 - s.eased) * miss**2).sum(axis=(0, 1)) for s, _, miss in rows
                )
                whole = np.einsum("kisc,kisc->k", bending, bending)
                if (parallel.total(comm, unmet - _MET * whole) <= 0).all():
                    break
        bending[..., grid.curved] = 0.0
        levels, found = x[space.dofs[:, 0]], []
        for i, fits in enumerate(admissible):
            springs = [
                s.roots * miss[np.argsort(s.order), :, i].T
                for s, miss in zip(self._springs, misses, strict=True)
            ]
            found.append(Gap(levels[:, i], dofs[i], bending[i], springs, fits))
        return found

    def _runs(self, columns: int) -> list[slice]:
        return list(chunks(self.grid.size, self.element.dim * (2 * self.element.dim + 6 * columns)))

    def _local(
        self, x: Array, inner: Array | None, curvatures: Array, run: slice
    ) -> tuple[Array, Array, list[Array]]:
        """On some cells: the reference dofs, the gap in bending, and each spring's motion."""
        space, element, own = self.space, self.element, x[self.space.dofs[run]]
        dofs = np.zeros((len(own), element.dim, x.shape[1]))
        dofs[:, : element.outer] = space.to_cells(space.levelled(own), run)
        if inner is not None:
            dofs[:, element.outer :] = inner[run]
        motions = []
        for spring in self._springs:
            _, cells, shapes = spring.within(run)
            whole = dofs[cells]
            if len(spring.tie.jet) == 1:  # no derivative feels the level
                whole[:, : element.outer] = space.to_cells(own[cells], cells + run.start)
            motions.append(shapes @ whole)
        dofs = np.ascontiguousarray(dofs.T)
        hessians = (element.hessians @ dofs[:, None]).swapaxes(0, 1)
        bending = multiply(self.metric.from_hessian[:, :, None, None, run], hessians).swapaxes(0, 1)
        return dofs, element.embedding @ curvatures[..., run] - bending, motions

    def _evaluate(
        self, x: Array, inner: Array, curvatures: Array
    ) -> tuple[Array, Array, list[Array]]:
        """`_local` on all cells."""
        columns, size = x.shape[1], self.grid.size
        dofs = np.empty((columns, self.element.dim, size))
        bending = np.empty((columns, *self.element.hessians.shape[:2], size))
        motions = [np.empty((*s.weights.shape[:2], columns)) for s in self._springs]
        for run in self._runs(columns):
            dofs[..., run], bending[..., run], parts = self._local(x, inner, curvatures, run)
            for spring, motion, part in zip(self._springs, motions, parts, strict=True):
                motion[spring.within(run)[0]] = part
        return (
            dofs,
            bending,
            [s.whole(parts) for s, parts in zip(self._springs, motions, strict=True)],
        )

    def _condensed(self, x: Array, curvatures: Array, targets: list[Array]) -> tuple[Any, ...]:
        """The squared gap near ``x``, once the inner dofs are eliminated.

        Returns:
            Its cell matrices, its border, half of minus its gradient, and its value. Last, for each
            cell, minus the inner dofs for each unit outer one, and then those for each column.
        """
        space, element, (size, width) = self.space, self.element, self.space.dofs.shape
        columns, dim, outer, W = x.shape[1], element.dim, element.outer, self.metric.from_hessian
        matrices, loads = np.empty((size, width, width)), np.empty((size, width, columns))
        inner, squares = np.empty((size, dim - outer, width + columns)), np.zeros(columns)
        wide = {
            s: np.empty((*s.weights.shape[:2], width + columns)) for s in self._springs if s.groups
        }
        for run in self._runs(columns):
            _, bending, motions = self._local(x, None, curvatures, run)
            weighted = W[..., run] * self._weights[run]
            K = np.einsum("kac,kbc->cab", weighted, W[..., run]).reshape(-1, 9) @ self._tables
            K = K.reshape(-1, dim, dim)
            squares += np.einsum("kisc,kisc->kc", bending, bending) @ self._weights[run]
            pulled = multiply(weighted.swapaxes(0, 1)[:, :, None, None], bending.swapaxes(0, 1))
            f = (element.hessians.swapaxes(1, 2)[:, None] @ pulled).sum(axis=0).T.copy()
            for spring, target, motion in zip(self._springs, targets, motions, strict=True):
                items, cells, shapes = spring.within(run)
                if len(cells) and not spring.groups:
                    k, miss = spring.weights[items] * spring.eased[items], target[items] - motion
                    add_rows(K.reshape(len(K), -1), cells, shapes.swapaxes(1, 2) @ (k * shapes))
                    add_rows(f.reshape(len(f), -1), cells, shapes.swapaxes(1, 2) @ (k * miss))
                    squares += (k * miss**2).sum(axis=(0, 1))
            T = space.to_cells(np.broadcast_to(np.eye(width), (len(K), width, width)), run)
            both = np.concatenate([K[:, :, :outer] @ T, f], axis=2)
            inner[run] = np.linalg.solve(K[:, outer:, outer:], both[:, outer:])
            squares -= np.einsum("cik,cik->k", f[:, outer:], inner[run, :, width:])
            both = T.swapaxes(1, 2) @ (both[:, :outer] - K[:, :outer, outer:] @ inner[run])
            matrices[run], loads[run] = both[..., :width], both[..., width:]
            for spring, motion in zip(self._springs, motions, strict=True):
                if spring.groups:  # the inner dofs do not heed it
                    items, cells, shapes = spring.within(run)
                    own = shapes[..., outer:] @ inner[run][cells]
                    rows = shapes[..., :outer] @ T[cells] - own[..., :width]
                    wide[spring][items] = np.concatenate([rows, motion + own[..., width:]], axis=2)
        borders = []
        for spring, target in zip(self._springs, targets, strict=True):
            if groups := spring.groups:
                rows, k = wide[spring][..., :width], spring.weights * spring.eased
                miss, whole = target - spring.whole(wide[spring][..., width:]), spring.whole(k)
                loads[spring.cells] += rows.swapaxes(1, 2) @ (whole * miss)
                squares += (k * miss**2).sum(axis=(0, 1))
                vectors = 3 * groups.owners[:, None] + np.arange(3)
                borders.append(
                    Border(
                        space.dofs[spring.cells],
                        np.sqrt(whole) * rows,
                        vectors,
                        np.ones(3 * groups.size),
                    )
                )
                bedding = _BEDDING * self.metric.stiffness[spring.cells] / self.grid.area
                matrices[spring.cells[:, None], [0, 3, 6], [0, 3, 6]] += bedding[:, None]
        squares = parallel.total(self.grid.comm, squares)
        return matrices, Border.joined(borders), space.scatter(loads), squares, inner
