"""Elastic supports of any stiffness, in the iterative refinement of a solver.

Two things would be lost if their forces were computed from the deflection:

- A stiff support's compression is below the rounding of the deflection. So the compression is
  summed from the corrections, as the plate's own strains are.
- On very soft supports the bending is below the rounding of the rigid motion. So that motion is
  kept apart, and found from the balance of the whole plate.

Construction and all methods are collective. Vectors have a column for each loading.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import Array, fold_at, parallel
from hhj_dolfinx.backend.arrays import add_rows
from hhj_dolfinx.backend.linear import Border
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.records import CellTensors, ElasticSupport
from hhj_dolfinx.method.spaces import Space
from hhj_dolfinx.model.rigid import free_motions

#: A support is soft below this many times `_floor`, which is a fraction of the bending stiffness.
_SOFT = 300


def _floor(problem: Problem) -> float:
    """D·A/L⁴, a force per deflection that is some 500 times below that of the first mode."""
    return problem.stiffness_scale * (problem.grid.area / problem.grid.length**2) ** 2


def floating_motions(problem: Problem) -> tuple[list[ElasticSupport], Array]:
    """The soft supports, and cell values of the rigid motions that nothing else resists."""
    grid, soft, stated = problem.grid, [], [x for x in problem.elastic if x.index >= 0]
    if stated:
        sums = [
            (x.stiffness * x.measure / np.where(x.vertical, 1, grid.length**2)).sum()
            for x in stated
        ]
        soft = [
            stated[i]
            for i in np.flatnonzero(parallel.total(grid.comm, sums) < _SOFT * _floor(problem))
        ]
    ignored = {(x.index, not vertical) for x in soft for vertical in np.ravel(x.vertical).tolist()}
    planes = free_motions(problem.snapshot, ignored) if soft else np.zeros(0)
    return soft, problem.rigid_motions(planes)


@dataclass(eq=False)
class SpringState:
    """What the iteration knows of the elastic supports.

    Attributes:
        compressions: Each support's, as ``(items, points, columns)``.
        amplitudes: Those of the floating motions, as ``(motions, columns)``.
    """

    compressions: dict[ElasticSupport, Array]
    amplitudes: Array


class Springs:
    """The elastic supports of a problem, on a solver's space.

    Args:
        problem: The problem.
        space: The space.
        first: The cell dof at which the motion starts.
        free: Which local dofs are unknowns.
        floats: Whether rigid motions may be kept apart. Nothing but springs must resist them.

    Attributes:
        floating: The vectors of those motions.
    """

    def __init__(
        self, problem: Problem, space: Space, first: int, free: Array, floats: bool
    ) -> None:
        self.problem, self.space, self._first, self._free = problem, space, first, free
        self.floating, self._comm = np.zeros((space.halo.size, 0)), space.halo.comm
        soft, motions = floating_motions(problem) if floats else ([], np.zeros(0))
        if len(motions):
            values = np.pad(motions, ((0, 0), (first, 0), (0, 0)))[:, : len(space.dofs)]
            self.floating = space.mean(values) * free[:, None]
            self._lifts = {support: self._motion(support, self.floating) for support in soft}
            parts = (np.tensordot(z, s.forces(z), ([0, 1], [0, 1])) for s, z in self._lifts.items())
            self._resistance = parallel.total(self._comm, sum(parts))

    def _dofs(self, support: ElasticSupport) -> tuple[Array, Array]:
        """The dofs ``(items, dofs)`` that a support works on, and their signs."""
        rows, cells = self.problem.rows[support.unknown], support.cells
        dofs, signs = (
            a[self._first :][rows][:, cells].T for a in (self.space.dofs, self.space.signs)
        )
        return dofs, signs[..., None]

    def _motion(self, support: ElasticSupport, x: Array) -> Array:
        dofs, signs = self._dofs(support)
        return support.motion(x[dofs] * signs)

    def matrices(self) -> list[CellTensors]:
        """What the matrix to factorise gets. Under floating motions that is a little more."""
        grid, split, parts = self.problem.grid, self.problem.split, []
        for support in self.problem.elastic:
            cells, index = np.unique(support.cells, return_inverse=True)
            sums = np.zeros((len(cells), size := support.shapes.shape[2], size))
            add_rows(sums.reshape(len(cells), size * size), index, support.blocks())
            parts.append(CellTensors(support.unknown, cells, sums))
        if self.floating.shape[1]:
            lumps = _floor(self.problem) * grid.areas / (3 * grid.area)
            corners = np.diag(np.arange(split) < 3)
            parts.append(CellTensors("deflection", slice(None), lumps[:, None, None] * corners))
        return parts

    def border(self) -> Border | None:
        """What supports that reach over several cells add to the matrix."""
        parts = ((support, support.border()) for support in self.problem.elastic)
        return Border.joined([part._replace(dofs=self._dofs(x)[0]) for x, part in parts if part])

    def start(self, loadings: Sequence[Loading], x: Array) -> SpringState:
        """Let the free dofs of ``x`` follow stiff supports that settle; compress the others."""
        settled, grounds = {}, {}
        for support in self.problem.elastic:
            factors = np.array([each.settlements.get(support.index, 0.0) for each in loadings])
            raised = np.array([support.index in each.raised for each in loadings])
            lift = np.reshape(support.vertical, (-1, 1)) * raised
            settled[support] = support.settlement.T[..., None] * factors + lift
            if support.ground is not None and (factors.any() or raised.any()):
                on = np.broadcast_to(support.shapes.any(axis=1), support.ground.shape)
                grounds[support] = on, support.ground[..., None] * factors + on[..., None] * raised
        if grounds:
            followed = np.full(x.shape, -np.inf)
            for support, (on, wanted) in grounds.items():
                fold_at(np.maximum, followed, self._dofs(support)[0][on], wanted[on])
            follows = (
                np.isfinite(self.space.halo.reduce(followed, np.maximum)) & self._free[:, None]
            )
            x[follows] = followed[follows]
        compressions = {}
        for support, settlement in settled.items():
            if support in grounds:  # what differs by round-off alone must not become a force
                gap = x[self._dofs(support)[0]] - (wanted := grounds[support][1])
                size = parallel.largest(self._comm, np.abs(wanted), axis=(0, 1))
                compressions[support] = support.motion(gap * (np.abs(gap) > 1e-13 * size))
            else:
                compressions[support] = self._motion(support, x) - settlement
            for i, loading in enumerate(loadings):
                if support in loading.offsets:
                    compressions[support][..., i] -= loading.offsets[support].T
        return SpringState(compressions, np.zeros((self.floating.shape[1], len(loadings))))

    def advance(self, state: SpringState, change: Array) -> None:
        """Compress the supports by a correction of the motion."""
        for support, compression in state.compressions.items():
            compression += self._motion(support, change)

    def _forces(self, state: SpringState) -> Array:
        out = np.zeros((self.space.halo.size, state.amplitudes.shape[1]))
        for support, compression in state.compressions.items():
            dofs, signs = self._dofs(support)
            add_rows(out, dofs, support.work(compression) * signs)
        return self.space.halo.reduce(out)

    def residual(self, state: SpringState, unbalanced: Array) -> Array:
        """Take the supports' forces off a vector, once the floating motions have balanced it."""
        if not state.compressions:
            return unbalanced
        if self.floating.shape[1]:
            owned, left = slice(self.space.halo.owned), unbalanced - self._forces(state)
            push = parallel.total(self._comm, self.floating[owned].T @ left[owned])
            state.amplitudes += (step := np.linalg.solve(self._resistance, push))
            for support, lift in self._lifts.items():
                state.compressions[support] += lift @ step
        return unbalanced - self._forces(state)

    def carried(self, state: SpringState) -> Array:
        """For each column, the supports' vertical forces summed with and without their signs."""
        sums = np.zeros((2, state.amplitudes.shape[1]))
        for support, compression in state.compressions.items():
            forces = support.forces(compression) * np.reshape(support.vertical, (-1, 1))
            sums += forces.sum(axis=(0, 1)), np.abs(forces).sum(axis=(0, 1))
        return parallel.total(self._comm, sums) if state.compressions else sums
