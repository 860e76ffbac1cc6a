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

from hhj_dolfinx.backend import EPSILON, Array, fold_at, parallel
from hhj_dolfinx.backend.arrays import add_rows
from hhj_dolfinx.backend.linear import Border
from hhj_dolfinx.method.elastic import ElasticPart, ElasticSupport
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.records import CellTensors
from hhj_dolfinx.method.solvers.patches import Change
from hhj_dolfinx.method.spaces import Space
from hhj_dolfinx.model.rigid import free_motions

#: A support is soft below this many times `_floor`, which is a fraction of the bending stiffness.
_SOFT = 300
#: The allowance for rounding in the work of a load, relative to the sum of its sizes.
_ROUNDING = 200 * EPSILON


def _floor(problem: Problem) -> float:
    """D·A/L⁴, a force per deflection that is some 500 times below that of the first mode."""
    return problem.stiffness_scale * (problem.grid.area / problem.grid.length**2) ** 2


def floating_motions(problem: Problem) -> tuple[list[ElasticSupport], Array]:
    """The soft supports, and cell values of the rigid motions that nothing else resists."""
    grid = problem.grid
    supports = problem.supports
    sums = [
        (x.stiffness * x.measure / np.where(x.vertical, 1, grid.length**2)).sum() for x in supports
    ]
    totals = parallel.total(grid.comm, sums)
    # Parts that stand for one support are soft together, or not at all.
    together = [[x.holds == other.holds for other in supports] @ totals for x in supports]
    soft = [x for x, k in zip(supports, together, strict=True) if k < _SOFT * _floor(problem)]
    ignored = {hold for support in soft for hold in support.holds}
    planes = free_motions(problem.snapshot, ignored) if soft else np.zeros(0)
    return soft, problem.rigid_motions(planes)


@dataclass(eq=False)
class SpringState:
    """What the iteration knows of the elastic supports.

    Attributes:
        compressions: Each support's, as ``(items, points, columns)``.
        amplitudes: Those of the floating motions, as ``(motions, columns)``.
    """

    compressions: dict[ElasticPart, Array]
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

    def _dofs(self, support: ElasticPart) -> tuple[Array, Array]:
        """The dofs ``(items, dofs)`` that a support works on, and their signs."""
        rows, cells = self.problem.rows[support.unknown], support.cells
        dofs, signs = (
            a[self._first :][rows][:, cells].T for a in (self.space.dofs, self.space.signs)
        )
        return dofs, signs[..., None]

    def _motion(self, support: ElasticPart, x: Array) -> Array:
        dofs, signs = self._dofs(support)
        return support.motion(x[dofs] * signs)

    def matrices(self, grounded: bool) -> list[CellTensors]:
        """What the matrix to factorise gets from the parts that are ``grounded``, or the others.

        Under floating motions the ground gives a little more.
        """
        grid = self.problem.grid
        parts = []
        for part in self.problem.elastic:
            if part.grounded == grounded and (blocks := part.blocks()) is not None:
                cells, index = np.unique(part.cells, return_inverse=True)
                size = part.shapes.shape[2]
                sums = np.zeros((len(cells), size, size))
                add_rows(sums.reshape(len(cells), size * size), index, blocks)
                parts.append(CellTensors(part.unknown, cells, sums))
        if grounded and self.floating.shape[1]:
            lumps = _floor(self.problem) * grid.areas / (3 * grid.area)
            corners = np.diag(np.arange(self.problem.split) < 3)
            parts.append(CellTensors("deflection", slice(None), lumps[:, None, None] * corners))
        return parts

    def ground(self) -> Array:
        """For each local dof, the force per deflection that holds it; infinite if it is held."""
        stiffness = np.zeros(self.space.halo.size)
        for part in self.problem.elastic:
            if part.grounded and part.unknown == "deflection" and not part.means:
                weights = (part.stiffness * part.measure).T[..., None]
                fold_at(np.add, stiffness, self._dofs(part)[0], (weights * part.shapes**2).sum(1))
        return np.where(self._free, self.space.halo.reduce(stiffness), np.inf)

    def border(self) -> Border | None:
        """What parts that reach over several cells add to the matrix."""
        size = self.space.halo.size
        borders = (part.border(self._dofs(part)[0], size) for part in self.problem.elastic)
        return Border.joined([border for border in borders if border])

    def start(self, loadings: Sequence[Loading], x: Array) -> SpringState:
        """Let the free dofs of ``x`` follow stiff supports that settle; compress the others."""
        grounds: dict[ElasticPart, tuple[Array, Array]] = {}
        for support in self.problem.supports:
            factors = np.array([each.settlements.get(support.index, 0.0) for each in loadings])
            raised = np.array([support.index in each.raised for each in loadings])
            if support.ground is not None and (factors.any() or raised.any()):
                on = np.broadcast_to(support.shapes.any(axis=1), support.ground.shape)
                grounds[support] = on, support.ground[..., None] * factors + on[..., None] * raised
        if grounds:
            followed = np.full(x.shape, -np.inf)
            for part, (on, wanted) in grounds.items():
                fold_at(np.maximum, followed, self._dofs(part)[0][on], wanted[on])
            follows = (
                np.isfinite(self.space.halo.reduce(followed, np.maximum)) & self._free[:, None]
            )
            x[follows] = followed[follows]
        compressions = {}
        for part in self.problem.elastic:
            if part in grounds:  # what differs by round-off alone must not become a force
                wanted = grounds[part][1]
                gap = x[self._dofs(part)[0]] - wanted
                size = parallel.largest(self._comm, np.abs(wanted), axis=(0, 1))
                compressions[part] = part.motion(gap * (np.abs(gap) > 1e-13 * size))
            else:
                compressions[part] = self._motion(part, x)
                for i, loading in enumerate(loadings):
                    compressions[part][..., i] -= part.far_end(loading).T
            for i, loading in enumerate(loadings):
                if part in loading.offsets:
                    compressions[part][..., i] -= loading.offsets[part].T
        return SpringState(compressions, np.zeros((self.floating.shape[1], len(loadings))))

    def advance(self, state: SpringState, change: Change) -> None:
        """Compress the parts by a correction of the motion."""
        for part, compression in state.compressions.items():
            motion = self._motion(part, change.rounded)
            if change.remainder is not None:
                motion += self._motion(part, change.remainder)
            compression += motion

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

    def drift(self, state: SpringState, load: Array) -> Array:
        """For each column, the energy norm of the floating motion that rounding may have caused.

        The plate's inner forces should do no work on a rigid motion. What they do by rounding is a
        false load, which moves the plate far if its springs are weak.
        """
        if not self.floating.shape[1]:
            return np.zeros(load.shape[1])
        floating = self.floating[: self.space.halo.owned]
        own = load[: self.space.halo.owned]
        unbalanced = floating.T @ own
        for support, lift in self._lifts.items():
            forces = support.forces(state.compressions[support])
            unbalanced -= np.tensordot(lift, forces, ([0, 1], [0, 1]))
        net, gross = parallel.total(self._comm, [unbalanced, np.abs(floating.T) @ np.abs(own)])
        false = np.abs(net) + _ROUNDING * gross
        return np.sqrt((false * (np.abs(np.linalg.inv(self._resistance)) @ false)).sum(axis=0))

    def carried(self, state: SpringState) -> Array:
        """For each column, the supports' vertical forces summed with and without their signs."""
        sums = np.zeros((2, state.amplitudes.shape[1]))
        for support, compression in state.compressions.items():
            forces = support.forces(compression) * np.reshape(support.vertical, (-1, 1))
            sums += forces.sum(axis=(0, 1)), np.abs(forces).sum(axis=(0, 1))
        return parallel.total(self._comm, sums) if state.compressions else sums
