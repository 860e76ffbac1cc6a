"""The moments condensed cell by cell, which leaves a positive definite system for the motion.

On a cell, A σ + B x = g, where x holds the deflection and the edge slopes and g is the heat. With
A = L Lᵀ and G = L⁻¹B, the cell's stiffness matrix is GᵀG, and σ = -L⁻ᵀ y for y = G x - L⁻¹g.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import linear, parallel
from hhj_dolfinx.backend.arrays import (
    Array,
    add_rows,
    alike,
    cholesky,
    chunks,
    solve_lower,
    solve_upper,
)
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.records import CellTensors
from hhj_dolfinx.method.solvers.affine import AffineCells
from hhj_dolfinx.method.solvers.blocks import in_blocks
from hhj_dolfinx.method.solvers.patches import Change, Patches
from hhj_dolfinx.method.solvers.springs import Springs
from hhj_dolfinx.method.spaces import Space, on_sides

OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 2,  # AMF: on plates it beats nested dissection
    "mat_mumps_icntl_13": 1,  # ScaLAPACK would refuse a pivot that round-off has made negative
}
#: Up to this many cells, the ordering takes no time worth saving.
_FEW = 2000


def _kinds(problem: Problem) -> tuple[Array, Array]:
    """One cell of each kind, and the kind of each cell.

    Cells of a kind are translates with one section. Regular and bisected meshes have few kinds.
    """
    grid, C = problem.grid, problem.compliance
    if grid.order > 1 or not problem.snapshot.uniform_law:
        return np.arange(grid.size), np.arange(grid.size)
    rows = [*grid.affine_jacobian.reshape(4, grid.size), (1, 2, 4) @ grid.flipped]
    rows += [(1, 2, 4) @ problem.restraints.hinged] * bool(problem.snapshot.hinges)
    kinds = alike(np.array([*rows, *(C[np.triu_indices(3)][:, 0] if C.shape[3] > 1 else ())]))
    return kinds if 2 * len(kinds[0]) < grid.size else (np.arange(grid.size),) * 2


class Condensed:
    """The factors L and G of the cells. Construction and `deform` are collective.

    Vectors have a column for each right-hand side, and strains y are ``(cells, ., columns)``.

    Args:
        problem: The problem.
        added: Matrices that terms add to those of bending.

    Attributes:
        space: The space of the motion.
        dofs: Each cell's dofs in it.
        free: Which of its local dofs no support holds.
        unknown: The owned ones among them, in the order of the matrix.
    """

    def __init__(self, problem: Problem, added: Sequence[CellTensors]) -> None:
        self.space = Space(problem.grid, elements.hybrid(problem.r, bool(problem.joints)))
        self.dofs = np.ascontiguousarray(self.space.dofs.T)
        self.free = ~self.space.marked(problem.held)
        self.unknown = self.space.unknowns(self.free)
        self._blocks = None
        pays = problem.grid.comm.size > 1 or problem.r > 2
        if pays and problem.grid.global_size > _FEW and linear.block_setter():
            self.unknown, self._blocks = in_blocks(self.space, self.unknown, problem.r)
        self._problem, self._split = problem, problem.split
        self._added = self._summed(added)

        examples, self._kind = _kinds(problem)
        moments = elements.moment(problem.r).dim
        self._triangle = np.tril_indices(moments)
        self._bending = np.ascontiguousarray(self.dofs[:, : (width := problem.rows["slope"].stop)])
        self._G = np.empty((len(examples), moments, width))  # globally oriented
        self._released = on_sides(elements.moment(problem.r), problem.restraints.hinged)
        self._affine, signs = AffineCells(problem), self.space.signs[:width]
        for run in chunks(len(examples), moments * width):
            np.multiply(
                self._affine.G(examples[run]), signs[:, examples[run]].T[:, None], self._G[run]
            )
        general = (~problem.metric.plain | self._released.any(axis=0))[examples]
        self._slots, kinds = np.where(general, np.cumsum(general) - 1, -1), np.flatnonzero(general)
        self._L, failed = np.empty((len(self._triangle[0]), len(kinds))), False
        if parallel.count(problem.grid.comm, general):
            compliance, coupling = problem.kernels.compliance(), problem.kernels.coupling()
        for run in chunks(len(kinds), moments * width):
            cells = examples[kinds[run]]
            A = np.moveaxis(compliance(cells, problem.compliance), 0, -1).copy()
            B = np.moveaxis(coupling(cells), 0, -1) * signs[:, cells]
            if (released := self._released[:, cells]).any():  # σ_nn is zero on a hinge
                A *= ~(released[:, None] | released) | np.eye(moments, dtype=bool)[..., None]
                B *= ~released[:, None]
            lower, definite = cholesky(A)
            failed |= not definite.all()
            self._L[:, run] = lower[self._triangle]
            self._G[kinds[run]] = np.moveaxis(solve_lower(lower, np.ascontiguousarray(B)), -1, 0)
        if parallel.count(problem.grid.comm, failed):
            raise SolverError("A cell is too thin for double precision: its matrix is singular.")

    def _runs(self, columns: int) -> Iterator[slice]:
        _, moments, unknowns = self._G.shape
        return chunks(len(self.dofs), 2 * (moments + columns) * unknowns)

    def _factors(self, cells: slice) -> Array:
        """G on a run of cells."""
        shared = len(self._G) < len(self.dofs)
        return self._G.take(self._kind[cells], axis=0) if shared else self._G[cells]

    def _lower(self, cells: slice) -> tuple[Array, Array]:
        """Which of a run of cells are not `AffineCells`, and their L."""
        slots = self._slots[self._kind[cells]]
        packed = self._L.take(slots[slots >= 0], axis=1)
        lower = np.zeros((self._G.shape[1], self._G.shape[1], packed.shape[1]))
        lower[self._triangle] = packed
        return slots >= 0, lower

    def _summed(self, parts: Sequence[CellTensors]) -> tuple[Array, Array]:
        cells, matrices = self._problem.cell_matrices(parts)
        return cells, self.space.oriented(matrices, cells)

    def _stiffness(self, further: Sequence[tuple[Array, Array]]) -> Iterator[tuple[slice, Array]]:
        """The stiffness matrices with some `_summed` ones, for runs of cells."""
        for cells in self._runs(0):
            G = self._factors(cells)
            matrices = G.swapaxes(1, 2).copy() @ G
            if joints := self.dofs.shape[1] - G.shape[2]:
                matrices = np.pad(matrices, ((0, 0), (0, joints), (0, joints)))
            for touched, blocks in further:
                here = slice(*np.searchsorted(touched, [cells.start, cells.stop]))
                matrices[touched[here] - cells.start] += blocks[here]
            yield cells, matrices

    def factorise(
        self, petsc_options: Mapping[str, Any], springs: Springs, patches: Patches
    ) -> linear.LinearSolver:
        """Assemble the matrix on the unknowns, with springs, and set up its solver. Collective."""
        members = self._summed(springs.matrices(grounded=False))
        supports = self._summed(springs.matrices(grounded=True))
        further = [self._added, members, supports]
        border = springs.border()
        if patches.count:
            rim = patches.strained()
            G = self._G[self._kind[rim]]
            couplings = [patches.coupling(rim, self._bending[rim], G.swapaxes(1, 2) @ G, False)]
            for (cells, matrices), grounded in zip(further, (True, False, True), strict=True):
                couplings.append(patches.coupling(cells, self.dofs[cells], matrices, grounded))
            border = patches.bordered(border, couplings)
            further.append(self._summed([patches.anchor_springs()]))

        options = {**OPTIONS, **petsc_options}
        halo, upper = self.space.halo, options["pc_type"] == "cholesky"
        blocks = self._stiffness(further)
        matrix = linear.assemble(halo, self.dofs, self.unknown, blocks, upper, border)
        return linear.LinearSolver(halo.comm, matrix, options, self._blocks, border)

    def no_strains(self, columns: int) -> Array:
        """Strains that are zero."""
        return np.zeros((len(self.dofs), self._G.shape[1], columns))

    def deform(self, change: Change, strains: Array, vector: Array) -> Array:
        """Add to each cell's strains y those of a change of the motion, which are G x. Collective.

        Returns:
            The internal forces Gᵀy, with those of the added matrices at the motion ``vector``.
        """
        out = np.zeros(vector.shape)
        for cells in self._runs(vector.shape[1]):
            G = self._factors(cells)
            x = change.rounded.take(self._bending[cells], axis=0)
            x[:, : self._split] -= x[:, :1].copy()  # a translation should add no round-off
            if change.remainder is not None:
                x += change.remainder.take(self._bending[cells], axis=0)
            strains[cells] += G @ x
            forces = G.swapaxes(1, 2) @ strains[cells]
            # A cell's forces are differences of M/h. Their rounding must not load the plate.
            forces[:, 0] -= forces[:, : self._split].sum(axis=1)
            add_rows(out, self._bending[cells], forces)
        dofs = self.dofs[self._added[0]]
        add_rows(out, dofs, self._added[1] @ vector[dofs])
        return self.space.halo.reduce(out)

    def add_heat(self, heat: Array, strains: Array) -> None:
        """Add -L⁻¹g, for g of shape ``(dofs, columns, cells)``."""
        heat = heat * ~self._released[:, None]
        for cells in self._runs(heat.shape[1]):
            y, (general, lower) = (
                self._affine.solve_lower(cells, heat[..., cells].transpose(2, 0, 1)),
                self._lower(cells),
            )
            y[general] = solve_lower(lower, heat[..., cells][..., general]).transpose(2, 0, 1)
            strains[cells] -= y

    def moments(self, strains: Array) -> Array:
        """The moments' cell values ``(columns, dofs, cells)``."""
        out = np.empty(strains.shape[::-1])
        for cells in self._runs(strains.shape[2]):
            own, (general, lower) = (
                self._affine.solve_upper(cells, strains[cells]),
                self._lower(cells),
            )
            if general.any():
                y = strains[cells][general].transpose(1, 2, 0).copy()
                own[..., general] = solve_upper(lower, y).swapaxes(0, 1)
            out[..., cells] = -own
        return out
