"""The gap e = σ_h - 𝕄(∇²v + κI) to a C¹ deflection v that meets the supports. All is collective.

Any such v gives a true bound, and a better one only sharpens it. So v starts from the mean of the
dofs of u_h*, and a few steps of conjugate gradients make the gap smaller.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import EPSILON, Array, chunks, parallel, weighted_sum
from hhj_dolfinx.bounds.minimiser import Minimiser
from hhj_dolfinx.bounds.space import SmoothSpace
from hhj_dolfinx.bounds.springs import RIGID, Spring
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method import DiscreteSolution, Problem
from hhj_dolfinx.method.metric import reference_hessian

#: How often the targets of springs beyond `RIGID` may be moved, and the part of the gap to leave.
_PASSES, _MET = 4, 1e-3
#: The allowance for rounding in the element's tables and in the evaluation of a gap.
_ROUNDING = 200 * EPSILON


@dataclass(frozen=True, eq=False)
class Gap:
    """A deflection v and its gap, in the coordinates of `Metric`. It is linear in the loads.

    Attributes:
        levels: The deflection at each cell's first corner, less any floating motion.
        dofs: The reference dofs ``(dofs, cells)`` of v less that level.
        bending: The gap in the moments, ``(3, split, cells)``.
        noise: On each cell, the allowance for rounding in that.
        springs: For each `Tie`, the gap in its reaction.
        admissible: Whether v takes the supports' motion exactly.
    """

    levels: Array
    dofs: Array
    bending: Array
    noise: Array
    springs: Sequence[Array]
    admissible: bool

    @staticmethod
    def combine(parts: Sequence["Gap"], factors: Array, cells: Array | slice, whole: bool) -> "Gap":
        """A linear combination on some cells. Unless it is ``whole``, v itself is left out."""

        def total(key: str, on: Array | slice, weights: Array = factors) -> Array:
            return weighted_sum([getattr(x, key)[..., on] for x in parts], weights)

        own = cells if whole else slice(0)
        springs = [weighted_sum(x, factors) for x in zip(*(x.springs for x in parts), strict=True)]
        arrays = (
            total("levels", own),
            total("dofs", own),
            total("bending", cells),
            total("noise", cells, np.abs(factors)),
        )
        return Gap(*arrays, springs, all(part.admissible for part in parts))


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
        self._kept: list[Minimiser] | None = None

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

    @contextmanager
    def together(self) -> Iterator[list[Minimiser]]:
        """Within this block, all gaps share the matrices that the first one sets up."""
        if self._kept is not None:
            yield self._kept
            return
        self._kept = []
        try:
            yield self._kept
        finally:
            for minimiser in self._kept:
                minimiser.close()
            self._kept = None

    def of(
        self,
        solutions: Sequence[DiscreteSolution],
        recovered: Sequence[Piecewise],
        rough: bool = False,
    ) -> list[Gap]:
        """The gap of each solution, from its u_h*. A ``rough`` one is as true, but a bit wider."""
        with self.together() as kept:
            kept[:] = kept or [Minimiser(self.space, self._springs)]
            return self._of(kept[0], solutions, recovered, rough)

    def _of(
        self,
        minimiser: Minimiser,
        solutions: Sequence[DiscreteSolution],
        recovered: Sequence[Piecewise],
        rough: bool,
    ) -> list[Gap]:
        space, element, metric, comm = self.space, self.element, self.metric, self.grid.comm
        own = np.stack([space.cell_dofs(u).T for u in recovered], axis=-1)
        x = space.mean(own, metric.stiffness * minimiser.weights / self.grid.heights**2)
        admissible = [True] * len(solutions)
        for i, solution in enumerate(solutions):
            if given := solution.loading.prescribed:
                held, admissible[i] = space.held_values(given)
                x[:, i] += held
        curvatures = np.array(
            [metric.curvature(solution, self.problem.r) for solution in solutions]
        )
        hessians = np.array([reference_hessian(u.degree) @ u.coefficients for u in recovered])
        excess, size = curvatures.copy(), hessians.shape[2]
        excess[:, :, :size] -= np.einsum("ijc,kjsc->kisc", metric.from_hessian, hessians)
        # The inner functions are orthonormal in H², and the outer ones are orthogonal to them.
        table = element.embedding[:, :size].T @ element.hessians[..., element.outer :]
        inner = np.tensordot(hessians, table, ([1, 2], [0, 1])).transpose(1, 2, 0)
        targets = [
            np.array([s.tie.read(x)[0][:, s.order] for x in solutions]).T for s in self._springs
        ]
        start = [self._motions(s, own[s.cells], inner[s.cells]) for s in self._springs]
        aims = targets
        # v is x + change. Their sum is never formed: its rounding would bend a beam's tiny cells.
        change = np.zeros(x.shape)
        for _ in range(_PASSES if minimiser.contrast > RIGID else 1):
            misses = [aim - motion for aim, motion in zip(aims, start, strict=True)]
            offsets = (x[space.dofs] - own) + change[space.dofs]
            step, found = minimiser.lower(offsets, excess, misses, rough)
            change += step
            dofs, bending = self._evaluate(x, change, inner + found, curvatures)
            bending[..., self.grid.curved] = 0.0  # v is not fitted there, and has no gap to weigh
            motions = (
                self._motions(s, x[space.dofs[s.cells]], inner[s.cells])
                + self._motions(s, change[space.dofs[s.cells]], found[s.cells])
                for s in self._springs
            )
            misses = [target - motion for target, motion in zip(targets, motions, strict=True)]
            rows = list(zip(self._springs, aims, misses, strict=True))
            aims = [aim + (1 - s.eased) * miss for s, aim, miss in rows]
            unmet = sum(
                (s.weights * (1 - s.eased) * miss**2).sum(axis=(0, 1)) for s, _, miss in rows
            )
            if (
                not rows
                or (
                    parallel.total(comm, unmet - _MET * np.einsum("kisc,kisc->k", bending, bending))
                    <= 0
                ).all()
            ):
                break
        scale = _ROUNDING * np.sqrt((metric.from_hessian**2).sum(axis=(0, 1)))
        levels, sizes, gaps = (
            (x + change)[space.dofs[:, 0]],
            np.sqrt((element.hessians**2).sum(axis=(0, 1))),
            [],
        )
        for i, fits in enumerate(admissible):
            springs = [
                s.roots * miss[np.argsort(s.order), :, i].T
                for s, miss in zip(self._springs, misses, strict=True)
            ]
            gaps.append(
                Gap(
                    levels[:, i],
                    dofs[i],
                    bending[i],
                    scale * (sizes @ np.abs(dofs[i])),
                    springs,
                    fits,
                )
            )
        return gaps

    def _motions(self, spring: Spring, outer: Array, inner: Array) -> Array:
        """A spring's motion, from the cell values on its cells."""
        if len(spring.tie.jet) > 1:  # no derivative feels the level
            outer = self.space.levelled(outer)
        dofs = np.concatenate([self.space.to_cells(outer, spring.cells), inner], axis=1)
        return spring.whole(spring.shapes @ dofs)

    def _evaluate(
        self, x: Array, change: Array, inner: Array, curvatures: Array
    ) -> tuple[Array, Array]:
        """The reference dofs of each column, and its gap in bending."""
        space, element, (size, _, columns) = self.space, self.element, inner.shape
        dofs, shape = np.empty((columns, element.dim, size)), element.hessians.shape[:2]
        bending, table = (
            np.empty((columns, *shape, size)),
            element.hessians.reshape(-1, element.dim),
        )
        for run in chunks(size, 2 * len(table) * columns):
            outer = space.levelled(x[space.dofs[run]]) + space.levelled(change[space.dofs[run]])
            dofs[:, : element.outer, run] = space.to_cells(outer, run).T
            dofs[:, element.outer :, run] = inner[run].T
            hessians = (table @ dofs[..., run]).reshape(columns, *shape, -1)
            moments = np.einsum("ijc,kjsc->kisc", self.metric.from_hessian[..., run], hessians)
            np.subtract(element.embedding @ curvatures[..., run], moments, out=bending[..., run])
        return dofs, bending
