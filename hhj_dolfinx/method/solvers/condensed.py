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
from hhj_dolfinx.method.solvers.blocks import in_blocks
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
    if grid.order > 1 or C.shape[2] > 1:
        return np.arange(grid.size), np.arange(grid.size)
    rows = [*grid.affine_jacobian.reshape(4, grid.size), (1, 2, 4) @ grid.flipped]
    rows += [(1, 2, 4) @ problem.restraints.hinged] * bool(problem.snapshot.hinges)
    return alike(np.array([*rows, *(C[np.triu_indices(3)][:, 0] if C.shape[3] > 1 else ())]))


class Condensed:
    """The factors L and G of the cells. Construction and `forces` are collective.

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
        if problem.grid.comm.size > 1 and problem.grid.global_size > _FEW and linear.block_setter():
            self.unknown, self._blocks = in_blocks(self.space, self.unknown, problem.r)
        self._problem, self._split = problem, problem.split
        self._added = self._summed(added)

        examples, self._kind = _kinds(problem)
        moments = elements.moment(problem.r).dim
        self._triangle = np.tril_indices(moments)
        self._L = np.empty((len(self._triangle[0]), len(examples)))
        self._bending = np.ascontiguousarray(self.dofs[:, : (width := problem.rows["slope"].stop)])
        self._G = np.empty((len(examples), moments, width))  # globally oriented
        self._released = on_sides(elements.moment(problem.r), problem.restraints.hinged)
        compliance, coupling = problem.kernels.compliance(), problem.kernels.coupling()
        failed = False
        for run in chunks(len(examples), moments * self.dofs.shape[1]):
            cells = examples[run]
            A = np.moveaxis(compliance(cells, problem.compliance), 0, -1).copy()
            B = np.moveaxis(coupling(cells), 0, -1) * self.space.signs[:width, cells]
            if (released := self._released[:, cells]).any():  # σ_nn is zero on a hinge
                A *= ~(released[:, None] | released) | np.eye(moments, dtype=bool)[..., None]
                B *= ~released[:, None]
            lower, definite = cholesky(A)
            failed |= not definite.all()
            self._L[:, run] = lower[self._triangle]
            self._G[run] = np.moveaxis(solve_lower(lower, np.ascontiguousarray(B)), -1, 0)
        if parallel.count(problem.grid.comm, failed):
            raise SolverError("A cell is too thin for double precision: its matrix is singular.")

    def _runs(self, columns: int) -> Iterator[slice]:
        _, moments, unknowns = self._G.shape
        return chunks(len(self.dofs), 2 * (moments + columns) * unknowns)

    def _lower(self, cells: slice) -> Array:
        packed = self._L.take(self._kind[cells], axis=1)
        lower = np.zeros((self._G.shape[1], self._G.shape[1], packed.shape[1]))
        lower[self._triangle] = packed
        return lower

    def _summed(self, parts: Sequence[CellTensors]) -> tuple[Array, Array]:
        cells, matrices = self._problem.cell_matrices(parts)
        return cells, self.space.oriented(matrices, cells)

    def _stiffness(self, springs: Sequence[CellTensors]) -> Iterator[tuple[slice, Array]]:
        """The stiffness matrices, in the global orientation, for runs of cells."""
        further = (self._added, self._summed(springs))
        for cells in self._runs(0):
            G = self._G.take(self._kind[cells], axis=0)
            matrices = G.swapaxes(1, 2).copy() @ G
            if joints := self.dofs.shape[1] - G.shape[2]:
                matrices = np.pad(matrices, ((0, 0), (0, joints), (0, joints)))
            for touched, blocks in further:
                here = slice(*np.searchsorted(touched, [cells.start, cells.stop]))
                matrices[touched[here] - cells.start] += blocks[here]
            yield cells, matrices

    def factorise(self, petsc_options: Mapping[str, Any], springs: Springs) -> linear.LinearSolver:
        """Assemble the matrix on the unknowns, with springs, and set up its solver. Collective."""
        options, border = {**OPTIONS, **petsc_options}, springs.border()
        halo, upper = self.space.halo, options["pc_type"] == "cholesky"
        blocks = self._stiffness(springs.matrices())
        matrix = linear.assemble(halo, self.dofs, self.unknown, blocks, upper, border)
        return linear.LinearSolver(halo.comm, matrix, options, self._blocks, border)

    def no_strains(self, columns: int) -> Array:
        """Strains that are zero."""
        return np.zeros((len(self.dofs), self._G.shape[1], columns))

    def add_strains(self, vector: Array, strains: Array) -> None:
        """Add to each cell's strains y those of a motion x, which are G x."""
        for cells in self._runs(vector.shape[1]):
            x = vector.take(self._bending[cells], axis=0)
            x[:, : self._split] -= x[:, :1].copy()  # a translation should add no round-off
            strains[cells] += self._G.take(self._kind[cells], axis=0) @ x

    def add_heat(self, heat: Array, strains: Array) -> None:
        """Add -L⁻¹g, for g of shape ``(dofs, columns, cells)``."""
        heat = heat * ~self._released[:, None]
        for cells in self._runs(heat.shape[1]):
            strains[cells] -= solve_lower(self._lower(cells), heat[..., cells]).transpose(2, 0, 1)

    def forces(self, strains: Array, vector: Array) -> Array:
        """The internal forces Gᵀy, with those of the added matrices at the motion ``vector``."""
        out = np.zeros(vector.shape)
        for cells in self._runs(vector.shape[1]):
            G = self._G.take(self._kind[cells], axis=0)
            add_rows(out, self._bending[cells], G.swapaxes(1, 2) @ strains[cells])
        dofs = self.dofs[self._added[0]]
        add_rows(out, dofs, self._added[1] @ vector[dofs])
        return self.space.halo.reduce(out)

    def moments(self, strains: Array) -> Array:
        """The moments' cell values ``(columns, dofs, cells)``."""
        out = np.empty(strains.shape[::-1])
        for cells in self._runs(strains.shape[2]):
            y = strains[cells].transpose(1, 2, 0).copy()
            out[..., cells] = -solve_upper(self._lower(cells), y).swapaxes(0, 1)
        return out
