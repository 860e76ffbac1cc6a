"""The points at which a plate bears on supports that do not pull. All is collective."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.contact import Contact
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.elastic import ElasticPart
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.spaces import Space, on_sides
from hhj_dolfinx.model.rigid import free_motions

#: A load that does less than this part of its work against a rigid motion does not resist it.
_NEUTRAL = 1e-9
_MAX_CUTS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class _Nodes(ElasticPart):
    """The nodes on rigid supports, which the search for contact puts on springs."""

    grounded = True


class Bearings:
    """The points of quadrature of such springs and soil, and the nodes on such rigid supports.

    Vectors run over this rank's points. Reactions and compressions are positive in contact.

    Args:
        problem: The problem in which all supports pull.

    Attributes:
        nodes: Cell values: the deflection dofs that may lift.
        springs: The elastic supports.
        supports: Those, and last a part that stands for the nodes.
        flexibility: One over the stiffness at each point.
        measure: What makes a force of each reaction.
        extent: See `ElasticSupport.extent`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.comm, stated = problem, problem.grid.comm, problem.snapshot.supports
        element, restraints = elements.deflection(problem.r), problem.restraints
        self._space, anchored = (
            Space(problem.grid, element),
            on_sides(element, restraints.anchored, True),
        )
        corners, cells, columns = restraints.columns
        pulls = np.array([not x.item.unilateral for x in stated])[columns]
        anchored[corners[pulls], cells[pulls]] = True
        held, dofs = problem.held[: problem.split], self._space.dofs
        self.nodes = held & ~self._space.marked(anchored)[dofs]
        sharing = self._space.halo.reduce(
            np.bincount(dofs[self.nodes], None, self._space.halo.size)
        )
        (nodes, cells), shares = np.nonzero(self.nodes), 1 / sharing[dofs[self.nodes]][None]
        shapes, rigid = np.eye(problem.split)[nodes, None], np.full(shares.shape, np.inf)
        self.springs = [x for x in problem.supports if stated[x.index].item.unilateral]
        on_nodes = _Nodes(
            unknown="deflection",
            cells=cells,
            shapes=shapes,
            measure=shares,
            stiffness=rigid,
            vertical=1.0,
        )
        self.supports = [*self.springs, on_nodes]
        self._acts = [x.stiffness > 0 for x in self.supports]
        self.flexibility = 1 / self.joined([x.stiffness for x in self.supports])
        self.measure = self.joined([x.measure for x in self.supports])
        self.extent = self.joined([x.extent for x in self.supports])

    def joined(self, parts: list[Array]) -> Array:
        """A vector, from values ``(points, items)`` for each support."""
        return np.concatenate([x[acts] for x, acts in zip(parts, self._acts, strict=True)])

    def parts(self, vector: Array) -> list[Array]:
        """The reverse of `joined`."""
        pieces = np.split(vector, np.cumsum([acts.sum() for acts in self._acts])[:-1])
        parts = [np.zeros(acts.shape, dtype=vector.dtype) for acts in self._acts]
        for part, acts, piece in zip(parts, self._acts, pieces, strict=True):
            part[acts] = piece
        return parts

    def total(self, values: Array) -> float:
        """The sum over all points, weighted by their measure."""
        return parallel.total(self.comm, values @ self.measure)

    def contact(self, touching: Array) -> Contact:
        """The contact at some of the points."""
        *elastic, nodal = self.parts(touching)
        lifted = self.nodes.copy()
        lifted[self.nodes] = ~nodal[0]
        lifted = self._space.marked(lifted)[self._space.dofs]
        return Contact(
            lifted, {x.index: part for x, part in zip(self.springs, elastic, strict=True)}
        )

    def levels(self, loading: Loading) -> Array:
        """The deflection of the rigid supports at their nodes."""
        return self.problem.motions([loading])[0, : self.problem.split][self.nodes]

    def state(self, solution: DiscreteSolution) -> tuple[Array, Array]:
        """The reactions and the compressions in a solution with any `Contact`."""
        problem = solution.problem
        own = {x.index: x for x in solution.problem.supports}
        elastic = [own[x.index] for x in self.springs]
        nodal = np.zeros(self.nodes.shape)
        nodal[problem.held[: problem.split]] = solution.nodal_reactions
        reactions = [x.stiffness * solution.compressions[x] for x in elastic]
        compressions = [solution.compressions[x] for x in elastic]
        reactions.append(nodal[self.nodes][None])
        compressions.append((solution.whole_dofs[self.nodes] - self.levels(solution.loading))[None])
        return problem.down * self.joined(reactions), problem.down * self.joined(compressions)

    def with_stiffness(self, stiffness: Array) -> list[ElasticPart]:
        """The supports with another stiffness at each point."""
        pairs = zip(self.supports, self.parts(stiffness), strict=True)
        return [replace(x, stiffness=k) for x, k in pairs]

    @cached_property
    def _planes(self) -> Array:
        """The rigid motions that only these supports resist."""
        snapshot = self.problem.snapshot
        ignored = {(i, False) for i, x in enumerate(snapshot.supports) if x.item.unilateral}
        return self.problem.down * free_motions(snapshot, ignored)

    @cached_property
    def _motions(self) -> Array:
        return self.problem.rigid_motions(self._planes)

    @cached_property
    def _sinking(self) -> Array:
        """How far each point sinks in each of those motions, as ``(points, motions)``."""
        dofs = self.problem.down * self._motions[:, : self.problem.split].T
        parts = [x.motion(dofs[x.cells]).swapaxes(0, 1) for x in self.supports]
        return self.joined(parts)

    def holds(self, touching: Array) -> bool:
        """Whether contact at some points leaves no rigid motion free."""
        rows = self._sinking[touching]
        strength = np.linalg.eigvalsh(parallel.total(self.comm, rows.T @ rows))
        return not len(strength) or strength[0] > 1e-13 * strength[-1]

    def _corners(self) -> Array:
        """Like `_sinking`, at the corners of springs and soil, which no point of quadrature has."""
        grid, rows = self.problem.grid, []
        for support in self.springs:
            placed = self.problem.snapshot.supports[support.index]
            if placed.dim:
                sites: Sites = Sites(grid, reference.CORNERS, support.cells)
                if placed.dim == 1:
                    sites = SideSites.where(grid, reference.ENDS.points, placed.place)
                planes = self._planes[:, :, None, sites.cells]
                values = planes[:, 0] + (planes[:, 1:] * sites.offsets).sum(axis=1)
                values = values[..., support.stiffness.all(axis=0)]
                rows.append(self.problem.down * values.reshape(len(values), -1).T)
        return np.vstack([self._sinking, *rows])

    def stands(self, loading: Loading, discrete: bool) -> bool:
        """Whether the loads resist every rigid motion that lifts the plate off these supports.

        That is a linear programme in the few motions. Its constraints are added as they are missed.

        Args:
            loading: The loads.
            discrete: Whether only the points count, or the whole of the supports.
        """
        from scipy.optimize import linprog

        if not len(self._planes):
            return True
        rows, work = (
            self._sinking if discrete else self._corners(),
            self.problem.work(loading)[1] * self._motions,
        )
        gain = parallel.total(self.comm, work.sum(axis=(1, 2)))
        gross = parallel.total(self.comm, np.abs(work).sum()) or 1.0
        mean = parallel.total(self.comm, rows.sum(axis=0)) / parallel.total(self.comm, len(rows))
        cuts = np.zeros((0, len(gain)))
        for _ in range(_MAX_CUTS):
            found = linprog(-gain / gross, cuts, np.zeros(len(cuts)), mean[None], [-1], (-1e6, 1e6))
            motion = self.comm.bcast(found.x if found.status == 0 else None)
            if motion is None or gain @ motion < -_NEUTRAL * gross:
                return True
            deepest = parallel.everywhere(self.comm, rows[np.argsort(rows @ motion)[-1:]])
            if (deepest @ motion).max() <= 1e-6:
                break
            cuts = np.vstack([cuts, deepest])
        return False
