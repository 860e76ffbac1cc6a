"""The gap e = σ_h - 𝕄(∇²v + κI) to a C¹ deflection v that meets the supports. All is collective.

Any such v gives a true bound, and a better one only sharpens it. So v starts from the mean of the
dofs of u_h*, and a few steps of conjugate gradients make the gap smaller.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhj_dolfinx.backend import Array, chunks, multiply, parallel, weighted_sum
from hhj_dolfinx.bounds.descent import descend
from hhj_dolfinx.bounds.metric import Metric
from hhj_dolfinx.bounds.space import SmoothSpace
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method import DiscreteSolution, Problem
from hhj_dolfinx.method.records import Tie

#: Beyond this contrast of a spring, or this `Metric.distortion`, the descent needs a factorisation.
_STIFF, _DISTORTED = 30.0, 150.0
#: A stiffer spring is given this contrast, and its target is moved until it is met.
_RIGID, _PASSES = 1e5, 4
#: The weight of a curved cell, which only keeps the matrix regular.
_CURVED = 1e-9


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


class _Spring:
    """A `Tie` on the reference dofs, with its items in the order of their cells."""

    def __init__(self, tie: Tie, space: SmoothSpace) -> None:
        self.tie, self.order = tie, np.argsort(tie.sites.cells, kind="stable")
        self.cells, sites = tie.sites.cells[self.order], tie.sites
        self.roots = np.sqrt(tie.weights * np.where(space.grid.curved, _CURVED, 1)[sites.cells])
        points = sites.points[:, None] if sites.points.ndim == 2 else sites.points[:, self.order]
        table, jet = space.element.tabulate(points, len(tie.jet)), tie.jet
        if len(jet) > 1:
            jet, G = jet[..., self.order], space.grid.affine_inverse[..., self.cells]
            parts = [jet[0], *np.einsum("ijc,jpc->ipc", G, jet[1:3])]
            if len(jet) > 3:
                H = np.array([[jet[3], jet[4] / 2], [jet[4] / 2, jet[5]]])
                H = np.einsum("ijc,jkpc,lkc->ilpc", G, H, G)
                parts += [H[0, 0], 2 * H[0, 1], H[1, 1]]
            jet = np.array(parts)
        self.shapes = (jet[..., None] * table).sum(axis=0).swapaxes(0, 1)
        alone = np.count_nonzero(self.shapes.any(axis=1), axis=1) < 2  # one dof can be as stiff
        self.contrast = np.where(alone, 0.0, tie.contrast[self.order])
        self.eased = np.minimum(_RIGID / np.maximum(self.contrast, 1), 1)

    def within(self, run: slice) -> tuple[slice, Array, Array]:
        """Its items in a run of cells, their cells in it, and their shapes."""
        items = slice(*np.searchsorted(self.cells, [run.start, run.stop]))
        shapes = self.shapes if len(self.shapes) == 1 else self.shapes[items]
        return items, self.cells[items] - run.start, shapes


class Gaps:
    """Finds the gaps of a problem's solutions.

    Attributes:
        ties: The elastic supports.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.grid = problem, problem.grid
        self.space, self.metric = SmoothSpace(problem), Metric(problem)
        self.element = self.space.element
        self.ties = [tie for term in problem.terms for tie in term.ties(self.element.degree)]
        self._springs = [_Spring(tie, self.space) for tie in self.ties]
        self._weights = np.where(self.grid.curved, _CURVED, 1.0)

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
        curvatures = np.array([self.metric.curvature(solution) for solution in solutions])
        targets = [
            np.array([s.tie.read(solution)[0][:, s.order] for solution in solutions]).T
            for s in self._springs
        ]
        contrast = max([0, *(parallel.largest(comm, s.contrast) for s in self._springs)])
        direct = contrast > _STIFF or parallel.count(comm, self.metric.distortion > _DISTORTED) > 0
        aims = targets
        for _ in range(_PASSES if contrast > _RIGID else 1):
            inner = self._improve(x, curvatures, aims, direct)
            dofs, bending, misses = self._evaluate(x, inner, curvatures, targets)
            aims = [
                aim + (1 - s.eased[:, None, None]) * miss
                for s, aim, miss in zip(self._springs, aims, misses, strict=True)
            ]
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
        self, x: Array, inner: Array | None, curvatures: Array, targets: list[Array], run: slice
    ) -> tuple[Array, Array, list[Array]]:
        """On some cells: the reference dofs, the gap in bending, and what each spring misses."""
        space, element, own = self.space, self.element, x[self.space.dofs[run]]
        dofs = np.zeros((len(own), element.dim, x.shape[1]))
        dofs[:, : element.outer] = space.to_cells(space.levelled(own), run)
        if inner is not None:
            dofs[:, element.outer :] = inner[run]
        misses = []
        for spring, target in zip(self._springs, targets, strict=True):
            items, cells, shapes = spring.within(run)
            whole = dofs[cells]
            whole[:, : element.outer] = space.to_cells(own[cells], cells + run.start)
            misses.append(target[items] - shapes @ whole)
        dofs = np.ascontiguousarray(dofs.T)
        hessians = (element.hessians @ dofs[:, None]).swapaxes(0, 1)
        bending = multiply(self.metric.from_hessian[:, :, None, None, run], hessians).swapaxes(0, 1)
        return dofs, element.embedding @ curvatures[..., run] - bending, misses

    def _evaluate(
        self, x: Array, inner: Array, curvatures: Array, targets: list[Array]
    ) -> tuple[Array, Array, list[Array]]:
        """`_local` on all cells."""
        columns, size = x.shape[1], self.grid.size
        dofs = np.empty((columns, self.element.dim, size))
        bending, misses = (
            np.empty((columns, *self.element.hessians.shape[:2], size)),
            [t.copy() for t in targets],
        )
        for run in self._runs(columns):
            dofs[..., run], bending[..., run], parts = self._local(
                x, inner, curvatures, targets, run
            )
            for spring, miss, part in zip(self._springs, misses, parts, strict=True):
                miss[spring.within(run)[0]] = part
        return dofs, bending, misses

    def _improve(self, x: Array, curvatures: Array, targets: list[Array], direct: bool) -> Array:
        """Make the gap smaller by changing ``x``, and return the inner dofs that go with it."""
        space, element, (size, outer) = self.space, self.element, self.space.dofs.shape
        columns, dim, W = x.shape[1], element.dim, self.metric.from_hessian
        matrices, loads = np.empty((size, outer, outer)), np.empty((size, outer, columns))
        inner, squares = np.empty((size, dim - outer, outer + columns)), np.zeros(columns)
        for run in self._runs(columns):
            _, bending, misses = self._local(x, None, curvatures, targets, run)
            weighted = W[..., run] * self._weights[run]
            K = np.einsum("kac,kbc->cab", weighted, W[..., run]).reshape(-1, 9) @ self._tables
            K = K.reshape(-1, dim, dim)
            squares += np.einsum("kisc,kisc->kc", bending, bending) @ self._weights[run]
            pulled = multiply(weighted.swapaxes(0, 1)[:, :, None, None], bending.swapaxes(0, 1))
            f = (element.hessians.swapaxes(1, 2)[:, None] @ pulled).sum(axis=0).T.copy()
            for spring, miss in zip(self._springs, misses, strict=True):
                items, cells, shapes = spring.within(run)
                k = (spring.roots[:, spring.order[items]] ** 2 * spring.eased[items]).T[..., None]
                np.add.at(K, cells, shapes.swapaxes(1, 2) @ (k * shapes))
                np.add.at(f, cells, shapes.swapaxes(1, 2) @ (k * miss))
                squares += (k * miss**2).sum(axis=(0, 1))

            T = space.to_cells(np.broadcast_to(np.eye(outer), (len(K), outer, outer)), run)
            both = np.concatenate([K[:, :, :outer] @ T, f], axis=2)
            inner[run] = np.linalg.solve(K[:, outer:, outer:], both[:, outer:])
            squares -= np.einsum("cik,cik->k", f[:, outer:], inner[run, :, outer:])
            both = T.swapaxes(1, 2) @ (both[:, :outer] - K[:, :outer, outer:] @ inner[run])
            matrices[run], loads[run] = both[..., :outer], both[..., outer:]
        squares = parallel.total(self.grid.comm, squares)
        x += (change := descend(space, matrices, space.scatter(loads), squares, direct))
        return inner[..., outer:] - inner[..., :outer] @ change[space.dofs]
