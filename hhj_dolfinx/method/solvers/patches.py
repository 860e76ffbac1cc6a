"""Unknowns that keep tiny cells from ruining the factorisation. All is collective.

Rounding gives a cell's matrix a spring to the ground, of ε times its own stiffness: D/h² for the
plate and EI/h³ for a beam. At a singular point that spring can be stiffer than the whole plate.

So each patch of very stiff cells gets one more unknown: its translation. Its deflection dofs then
stand for the motion relative to that. A translation strains no cell inside the patch, so its row
of the matrix leaves those cells out, and their false springs see only the relative motion, which
is as small as they are. Rotations need no such care: their false springs are ε·D and ε·EI/h.

The relative motion is made unique by a spring on one vertex of the patch, its *anchor*. That
spring carries nothing, as the translation takes the whole force. Within a patch, much stiffer cells
form patches again, which move relative to it. A cluster of cells needs no translation, and gets
none, if a support, a very stiff spring or the anchor of an outer patch already pins it.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hhj_dolfinx.backend import Array, fold_at, parallel
from hhj_dolfinx.backend.linear import Border, LinearSolver
from hhj_dolfinx.meshing import connectivity
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.records import CellTensors
from hhj_dolfinx.method.spaces import Space

#: The outermost patches hold the cells that are this many times as stiff as the whole plate. The
#: false springs of all other cells then cost about six of the sixteen digits.
_OUTERMOST = 1e10
#: Each further level of patches is this many times stiffer.
_LEVEL = 1e3


class Change(NamedTuple):
    """A correction of the dofs, to twice the precision of one vector.

    Attributes:
        rounded: The correction.
        remainder: What its rounding has lost of the relative motion in patches, if there are any.
    """

    rounded: Array
    remainder: Array | None = None


class _Level(NamedTuple):
    """Some patches that do not overlap.

    Attributes:
        of_dofs: The patch of each local dof, or -1.
        cells: Which cells are that stiff, and so lie wholly in a patch.
    """

    of_dofs: Array
    cells: Array


def cell_stiffness(problem: Problem) -> Array:
    """About the force per deflection that holds a corner of each cell, with its beams."""
    grid = problem.grid
    stiffness = problem.r**4 * problem.mean_rigidity * grid.areas / grid.heights**4
    for member in problem.elastic:
        if not member.grounded and not member.means:
            weights = (member.stiffness * member.measure).T[..., None]
            corners = (weights * member.shapes[..., :3] ** 2).sum(axis=1)
            fold_at(np.add, stiffness, member.cells, corners.max(axis=1, initial=0))
    return stiffness


class Patches:
    """The patches of a problem, on a solver's space.

    Args:
        problem: The problem.
        space: The space.
        first: The cell dof at which the motion starts.
        ground: For each local dof, the stiffness of its springs; infinite if it is held.

    Attributes:
        count: The number of patches on all ranks.
    """

    def __init__(self, problem: Problem, space: Space, first: int, ground: Array) -> None:
        self.problem = problem
        self.space = space
        self._deflections = space.dofs[first : first + problem.split]
        self._stiffness = cell_stiffness(problem)
        self._anchors = np.zeros(space.halo.size, dtype=bool)
        self._levels: list[_Level] = []
        self.count = 0

        threshold = _OUTERMOST * problem.stiffness_scale
        stiffest = parallel.largest(problem.grid.comm, self._stiffness)
        while threshold < stiffest:
            self._add_level(self._stiffness > threshold, self._anchors | (ground > threshold))
            threshold *= _LEVEL

    def _add_level(self, cells: Array, fixed: Array) -> None:
        """Make a patch of each cluster of some cells, unless it has a dof that is ``fixed``."""
        grid = self.problem.grid
        halo = self.space.halo
        count, of_vertices = connectivity.clusters(grid, cells)
        dofs = self._deflections[:, cells]
        clusters = of_vertices[grid.vertices[0, cells]]

        def greatest(values: Array) -> Array:
            """For each cluster, the greatest of some values of its cells."""
            found = np.full((1, count), -np.inf)
            fold_at(np.maximum, found[0], clusters, values)
            return parallel.largest(grid.comm, found, axis=0)

        moving = greatest(fixed[dofs].any(axis=0) * 1.0) == 0
        if not moving.any():
            return
        # The anchor is the first corner of the stiffest cell.
        stiffness = self._stiffness[cells]
        candidates = np.where(
            stiffness == greatest(stiffness)[clusters], grid.global_cells[cells], -1
        )
        anchoring = (candidates == greatest(candidates)[clusters]) & moving[clusters]
        self._anchors[dofs[0, anchoring]] = True
        halo.reduce(self._anchors, np.logical_or)

        numbers = np.where(moving, self.count + np.cumsum(moving) - 1, -1)
        of_dofs = np.full(halo.size, -1)
        of_dofs[dofs] = numbers[clusters]
        self._levels.append(_Level(halo.reduce(of_dofs, np.maximum), cells))
        self.count += int(moving.sum())

    def anchor_springs(self) -> CellTensors:
        """The springs on the anchors, as stiff as the cells there."""
        at_anchor = self._anchors[self._deflections].T
        cells = np.flatnonzero(at_anchor.any(axis=1))
        diagonals = at_anchor[cells] * self._stiffness[cells, None]
        return CellTensors("deflection", cells, diagonals[..., None] * np.eye(self.problem.split))

    @cached_property
    def translations(self) -> sparse.csr_array:
        """The unit translation of each patch, as ``(local dofs, patches)``. Not collective."""
        return sum(self._indicator(level.of_dofs) for level in self._levels)

    def _indicator(self, patches: Array) -> sparse.csr_array:
        """The matrix with a 1 in each row's patch."""
        rows = np.flatnonzero(patches >= 0)
        entries = np.ones(len(rows)), (rows, patches[rows])
        return sparse.csr_array(entries, shape=(len(patches), self.count))

    def strained(self) -> Array:
        """The cells that the translation of some patch strains: those on its rim."""
        rims = [
            (level.of_dofs[self._deflections] >= 0).any(axis=0) & ~level.cells
            for level in self._levels
        ]
        return np.flatnonzero(np.any(rims, axis=0))

    def coupling(self, cells: Array, dofs: Array, matrices: Array, grounded: bool) -> Border:
        """This rank's part of what some cell matrices add to the translations' rows and columns.

        Args:
            cells: The cells.
            dofs: Their local dofs ``(cells, dofs)``.
            matrices: Their matrices, in the global orientation.
            grounded: Whether those resist a translation, as soil and mass do.
        """
        moved = sparse.csr_array((dofs.size, self.count))
        for level in self._levels:
            patches = level.of_dofs[dofs]
            if not grounded:
                patches[level.cells[cells]] = -1
            moved += self._indicator(patches.ravel())
        each = np.arange(len(cells) + 1)
        blocks = sparse.bsr_array((matrices, each[:-1], each), shape=(dofs.size, dofs.size))
        forces = (blocks @ moved).tocoo()
        entries = forces.data, (dofs.ravel()[forces.row], forces.col)
        columns = sparse.csr_array(entries, shape=(self.space.halo.size, self.count))
        return Border(columns, moved.T @ forces)

    def bordered(self, border: Border | None, couplings: Sequence[Border]) -> Border:
        """A matrix's border with the translations at its end, from this rank's `coupling`s."""
        comm = self.space.halo.comm
        columns = sum(part.columns for part in couplings)
        corner = sum(comm.allgather(sum(part.corner for part in couplings)))
        if border is None:
            return Border(columns, corner)
        between = sum(comm.allgather(border.columns.T @ self.translations))
        corner = sparse.bmat([[border.corner, between], [between.T, corner]])
        return Border(sparse.hstack([border.columns, columns]), corner, border.negative)

    def solve(
        self, solver: LinearSolver, unknown: Array, residual: Array, scales: Array | float = 1.0
    ) -> Change:
        """The correction for a residual, with the factors of the `bordered` matrix.

        Args:
            solver: The factors.
            unknown: The local dof of each of the matrix's own rows.
            residual: Vectors with ghosts.
            scales: The factors by which those rows and columns were scaled.
        """
        halo = self.space.halo
        resultants = np.zeros((0, residual.shape[1]))
        if self.count:
            owned = self.translations[: halo.owned]
            resultants = parallel.total(halo.comm, owned.T @ residual[: halo.owned])
        relative, translations = solver.solve_bordered(scales * residual[unknown], resultants)
        change = np.zeros(residual.shape)
        change[unknown] = scales * relative
        halo.forward(change)
        if not self.count:
            return Change(change)

        remainder = np.zeros(change.shape)
        for dofs, shift in self._shifts(translations):
            total = change[dofs] + shift
            # Knuth's two-sum gives exactly what that addition has rounded away.
            added = total - change[dofs]
            remainder[dofs] += (change[dofs] - (total - added)) + (shift - added)
            change[dofs] = total
        return Change(change, remainder)

    def _shifts(self, translations: Array) -> Iterator[tuple[Array, Array]]:
        """For each level, the dofs in its patches and their translations."""
        for level in self._levels:
            dofs = np.flatnonzero(level.of_dofs >= 0)
            yield dofs, translations[level.of_dofs[dofs]]
