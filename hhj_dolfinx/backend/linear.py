"""PETSc matrices and solvers that free their communicators and report failure on every rank."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.arrays import Array, chunks
from hhj_dolfinx.errors import InputError, SolverError

_prefixes = itertools.count()


def add_blocks(matrix: PETSc.Mat, rows: Array, blocks: Array) -> None:
    """Add square ``blocks`` at the global ``rows``; negative rows are left out."""
    if len(rows):
        rows = np.ascontiguousarray(rows, dtype=PETSc.IntType)
        values: Any = blocks.reshape(len(rows), -1)
        matrix.setValuesRCV(rows, rows, values, PETSc.InsertMode.ADD_VALUES)


def assemble(
    halo: parallel.Halo,
    dofs: Array,
    free: Array,
    blocks: Iterable[tuple[Any, Array]],
    upper: bool = False,
) -> PETSc.Mat:
    """Assemble symmetric cell matrices on the free dofs alone. Collective.

    Args:
        halo: The layout of the dofs.
        dofs: Each cell's local dofs.
        free: Which local dofs are unknowns.
        blocks: Pairs of cells and their matrices.
        upper: Store only the upper triangle, which is all that Cholesky reads.
    """
    comm = halo.comm
    numbers, size = halo.number(free)
    owners = halo.forward(np.full(halo.size, comm.rank, dtype=np.int32))
    rows = numbers.astype(PETSc.IntType)[dofs]
    entries = np.zeros((halo.size, 2))
    for run in chunks(len(dofs), dofs.shape[1]):
        mine, owner = rows[run].T.copy(), owners[dofs[run].T]
        stored = mine[None] >= (mine[:, None] if upper else 0)
        far = stored & (owner[None] != owner[:, None])
        for column, mask in enumerate((stored & ~far, far)):
            counts = np.broadcast_to(mask.sum(axis=1), mine.shape)
            entries[:, column] += np.bincount(dofs[run].T.ravel(), counts.ravel(), halo.size)
    entries = halo.reduce(entries)[: halo.owned][free[: halo.owned]]
    entries = np.minimum(entries, [size, parallel.total(comm, size) - size])

    matrix = PETSc.Mat().create(comm)  # type: ignore[arg-type]
    matrix.setSizes(((size, None), (size, None)), 1)  # type: ignore[arg-type]
    matrix.setType("sbaij" if upper else "aij")
    if size == 0:
        entries = np.zeros((1, 2))  # petsc4py takes one count for all rows, but not none
    matrix.setPreallocationNNZ(tuple(np.ascontiguousarray(entries.T, dtype=PETSc.IntType)))
    if upper:
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    for cells, values in blocks:
        add_blocks(matrix, rows[cells], values)
    matrix.assemble()
    return matrix


class LinearSolver:
    """A KSP that owns its matrix. Use it in a ``with`` block; all calls are collective.

    Args:
        comm: The communicator.
        matrix: The matrix, which is destroyed with the solver.
        options: PETSc options, without a prefix.
    """

    def __init__(self, comm: MPI.Comm, matrix: PETSc.Mat, options: Mapping[str, Any]) -> None:
        self.comm = comm
        self.iterations = 0
        self._matrix = matrix
        self._empty = matrix.getSize()[0] == 0
        self._set_up(options)
        # In parallel MUMPS now and then underrates its workspace, most of all for small matrices.
        for percent in (400, 4000):
            short = self.ksp.getPC().getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY
            if parallel.count(comm, short):
                self.ksp.destroy()
                self._set_up({**options, "mat_mumps_icntl_14": percent})

    def _set_up(self, options: Mapping[str, Any]) -> None:
        self.ksp = PETSc.KSP().create(self.comm)  # type: ignore[arg-type]
        self.ksp.setOperators(self._matrix)
        prefix = f"hhj_dolfinx_{next(_prefixes)}_"
        self.ksp.setOptionsPrefix(prefix)
        database = PETSc.Options(prefix)
        for key, value in options.items():
            database[key] = value
        try:
            self.ksp.setFromOptions()
            if not self._empty:
                self.ksp.setUp()
        except PETSc.Error as error:
            self.close()
            raise InputError(f"PETSc refused the options {dict(options)}: {error}") from error
        finally:
            for key in options:
                del database[key]

    def solve(self, rhs: Array) -> Array:
        """Solve for each column of the owned rows ``rhs``."""
        out = np.zeros(rhs.shape, order="F")
        if self._empty:
            return out
        rhs = np.asfortranarray(rhs)
        comm = self.ksp.comm
        if rhs.shape[1] > 1 and self.ksp.getType() == "preonly":  # one pass through the factors
            size: Any = ((len(rhs), None), (None, rhs.shape[1]))
            dense = (PETSc.Mat().createDense(size, array=a, comm=comm) for a in (rhs, out))
            self._run(self.ksp.matSolve, *dense)
        else:
            for column in range(rhs.shape[1]):
                vectors = (PETSc.Vec().createWithArray(a[:, column], comm=comm) for a in (rhs, out))
                self._run(self.ksp.solve, *vectors)
        if parallel.count(self.comm, not np.isfinite(out).all()):
            raise SolverError("The linear solver returned values that are not finite.")
        return out

    def _run(self, solve: Any, b: Any, x: Any) -> None:
        try:
            solve(b, x)
        except PETSc.Error as error:
            raise SolverError(f"The linear solver failed: {error}") from error
        finally:
            b.destroy()
            x.destroy()
        self.iterations = max(self.iterations, self.ksp.getIterationNumber())
        reason = int(parallel.total(self.comm, self.ksp.getConvergedReason(), MPI.MIN))
        if reason < 0:
            name = next(k for k, v in vars(PETSc.KSP.ConvergedReason).items() if v == reason)
            hint = ""
            if reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
                hint = " The matrix is singular to round-off, or memory ran out."
            raise SolverError(f"The linear solver failed with PETSc's reason {name}.{hint}")

    def close(self) -> None:
        """Free the solver and the matrix."""
        self.ksp.destroy()
        self._matrix.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
