"""PETSc matrices and solvers that free their communicators and report failure on every rank."""

import ctypes
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple, Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.arrays import Array, add_rows, chunks
from hhj_dolfinx.errors import InputError, SolverError

_prefixes = itertools.count()
#: The values of MUMPS's INFOG(1) that more workspace cures. Lack of memory, -13, is not one.
_SHORT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)


@cache
def block_setter() -> Any:
    """PETSc's ``MatMumpsSetBlk``, which petsc4py does not wrap; None in an older PETSc."""
    return getattr(ctypes.CDLL(PETSc.__file__), "MatMumpsSetBlk", None)


def owned(stack: ExitStack, item: Any) -> Any:
    """A PETSc or SLEPc object, which is destroyed when the stack closes."""
    stack.callback(item.destroy)
    return item


@contextmanager
def options_for(solver: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """Give a PETSc or SLEPc object options that no other sees, for as long as it sets itself up."""
    prefix = f"hhj_dolfinx_{next(_prefixes)}_"
    solver.setOptionsPrefix(prefix)
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
    try:
        solver.setFromOptions()
        yield
    finally:
        for key in options:
            del database[key]


def add_blocks(matrix: PETSc.Mat, rows: Array, blocks: Array) -> None:
    """Add square ``blocks`` at the global ``rows``; negative rows are left out."""
    if len(rows):
        rows = np.ascontiguousarray(rows, dtype=PETSc.IntType)
        values: Any = blocks.reshape(len(rows), -1)
        matrix.setValuesRCV(rows, rows, values, PETSc.InsertMode.ADD_VALUES)


class Border(NamedTuple):
    """A few further rows and columns of a symmetric matrix, which reach over many cells and ranks.

    Attributes:
        columns: This rank's part ``(local dofs, further)`` of the columns, as a sparse array.
        corner: The sparse block on the diagonal, the same on every rank.
        negative: How many negative eigenvalues it adds to the matrix.
    """

    columns: Any
    corner: Any
    negative: int = 0

    @staticmethod
    def of_squares(size: int, dofs: Array, values: Array, groups: Array, signs: Array) -> "Border":
        """What stands for a sum Σ ±b bᵀ, which would fill the matrix if it were added.

        Each b becomes a column, with ∓1 on the diagonal. If the rest is positive definite, the
        whole is quasi-definite and needs no pivoting.

        Args:
            size: The number of local dofs.
            dofs: The local dofs ``(items, dofs)`` of some cells.
            values: Their parts ``(items, few, dofs)`` of the few vectors b of their group.
            groups: The group of each item.
            signs: The sign ``(groups, few)`` of each term, the same on every rank.
        """
        from scipy import sparse

        items, vectors, entries = np.nonzero(values)
        places = dofs[items, entries], groups[items] * signs.shape[1] + vectors
        columns = sparse.csr_array((values[items, vectors, entries], places), (size, signs.size))
        return Border(columns, sparse.diags_array(-signs.ravel()), int((signs > 0).sum()))

    @staticmethod
    def joined(parts: Sequence["Border"]) -> "Border | None":
        """Some borders one after the other."""
        from scipy import sparse

        if not parts:
            return None
        columns = sparse.hstack([part.columns for part in parts], format="csr")
        corner = sparse.block_diag([part.corner for part in parts], format="csr")
        return Border(columns, corner, sum(part.negative for part in parts))

    @property
    def size(self) -> int:
        """The number of its rows."""
        return int(self.corner.shape[0])


def _numbers(halo: parallel.Halo, unknown: Array) -> Array:
    """The matrix's row of each local dof; -1 if it is no unknown."""
    numbers = np.full(halo.size, -1, dtype=PETSc.IntType)
    numbers[unknown] = parallel.offset(halo.comm, len(unknown)) + np.arange(len(unknown))
    return halo.forward(numbers)


def _add_entries(matrix: PETSc.Mat, block: Any, rows: Array, first: int) -> None:
    """Add a sparse block at some global ``rows``, and at the columns from the ``first`` on."""
    entries = block.tocoo()
    if entries.nnz:
        i = rows[entries.row, None].astype(PETSc.IntType)
        j = (entries.col[:, None] + first).astype(PETSc.IntType)
        values: Any = entries.data[:, None]
        matrix.setValuesRCV(i, j, values, PETSc.InsertMode.ADD_VALUES)


def _row_counts(block: Any) -> Array:
    """The number of entries in each row of a sparse block."""
    return np.bincount(block.tocoo().row, minlength=block.shape[0])


def bordered(matrix: PETSc.Mat, halo: parallel.Halo, unknown: Array, border: Border) -> PETSc.Mat:
    """A matrix on the ``unknown`` dofs with a border. The old one is destroyed. Collective."""
    comm = halo.comm
    count = border.size
    own, size = (count * (comm.rank == comm.size - 1), count), (len(unknown), None)
    with ExitStack() as stack:
        columns, corner = (
            owned(stack, PETSc.Mat().createAIJ((rows, own), nnz=(3, 3), comm=comm))  # type: ignore[arg-type]
            for rows in (size, own)
        )
        for part in (columns, corner):
            part.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        _add_entries(columns, border.columns, _numbers(halo, unknown), 0)
        if own[0]:
            _add_entries(corner, border.corner, np.arange(count), 0)
        columns.assemble()
        corner.assemble()
        rows = owned(stack, columns.transpose(PETSc.Mat()))
        blocks = [[owned(stack, matrix), columns], [rows, corner]]
        return owned(stack, PETSc.Mat().createNest(blocks, comm=comm)).convert("aij", PETSc.Mat())  # type: ignore[arg-type]


def assemble(
    halo: parallel.Halo,
    dofs: Array,
    unknown: Array,
    blocks: Iterable[tuple[Any, Array]],
    upper: bool = False,
    border: Border | None = None,
) -> PETSc.Mat:
    """Assemble symmetric cell matrices on the free dofs alone. Collective.

    Args:
        halo: The layout of the dofs.
        dofs: Each cell's local dofs.
        unknown: The owned dofs that are unknowns, in the order of the matrix's rows.
        blocks: Pairs of cells and their matrices.
        upper: The matrix is positive definite: store only the upper triangle, for Cholesky.
        border: A further part. Its rows come last, on the last rank.
    """
    if border and not upper:
        return bordered(assemble(halo, dofs, unknown, blocks), halo, unknown, border)
    comm, size, numbers = halo.comm, len(unknown), _numbers(halo, unknown)
    rows, last = numbers[dofs], halo.comm.rank == halo.comm.size - 1
    owners = halo.forward(np.full(halo.size, comm.rank, dtype=np.int32))
    entries = np.zeros((halo.size, 2))
    for run in chunks(len(dofs), dofs.shape[1]):
        mine, owner = rows[run], owners[dofs[run]]
        counts = np.zeros((*mine.shape, 2))  # of a row's entries: all, and far
        if upper:
            np.put_along_axis(
                counts[..., 0], mine.argsort(axis=1), np.arange(mine.shape[1], 0, -1)[None], 1
            )
        else:
            counts[..., 0] = (mine >= 0).sum(axis=1, keepdims=True)
        if (shared := (owner != owner[:, :1]).any(axis=1)).any():
            mine, owner = mine[shared], owner[shared]
            stored = mine[:, None] >= (mine[..., None] if upper else 0)
            counts[shared, :, 1] = (stored & (owner[:, None] != owner[..., None])).sum(axis=2)
        add_rows(entries, dofs[run], counts)
    entries[:, 0] -= entries[:, 1]
    if border:
        entries += _row_counts(border.columns)[:, None]
    entries, first = halo.reduce(entries)[unknown], int(parallel.total(comm, size))
    if border and last:
        entries = np.vstack([entries, np.outer(_row_counts(border.corner), [1, 0])])
        size = len(entries)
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
    if border:
        _add_entries(matrix, border.columns, numbers, first)
    if border and last:
        _add_entries(matrix, border.corner, first + np.arange(border.size), first)
    matrix.assemble()
    if upper:
        matrix.setOption(PETSc.Mat.Option.SPD, True)  # so MUMPS searches for no pivots
    return matrix


class LinearSolver:
    """A KSP that owns its matrix. Use it in a ``with`` block; all calls are collective.

    Args:
        comm: The communicator.
        matrix: The matrix, which is destroyed with the solver.
        options: PETSc options, without a prefix.
        blocks: The sizes of runs of this rank's rows that MUMPS may order as one.
        border: The matrix's border, which the vectors of `solve` leave out.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        matrix: PETSc.Mat,
        options: Mapping[str, Any],
        blocks: Array | None = None,
        border: Border | None = None,
    ) -> None:
        self._extra = border.size if border and comm.rank == comm.size - 1 else 0
        self._negative = border.negative if border else 0
        blocks = None if blocks is None else np.append(blocks, np.ones(self._extra, dtype=int))
        self._blocks = None if blocks is None else parallel.gather(comm, blocks)
        self.comm = comm
        self.iterations = 0
        self._matrix = matrix
        self._empty = matrix.getSize()[0] == 0
        self._set_up(options)
        # In parallel MUMPS now and then underrates its workspace, most of all for small matrices.
        for percent in (400, 4000):
            if parallel.count(comm, self._mumps_status() in _SHORT_OF_WORKSPACE):
                self.ksp.destroy()
                self._set_up({**options, "mat_mumps_icntl_14": percent})

    def _mumps_status(self, entry: int = 1) -> int:
        """An entry of MUMPS's INFOG; 0 with another solver."""
        pc = self.ksp.getPC()
        if self._empty or pc.getFactorSolverType() != "mumps":
            return 0
        with ExitStack() as stack:
            return int(owned(stack, pc.getFactorMatrix()).getMumpsInfog(entry))

    def _set_up(self, options: Mapping[str, Any]) -> None:
        self.ksp = PETSc.KSP().create(self.comm)  # type: ignore[arg-type]
        self.ksp.setOperators(self._matrix)
        try:
            with options_for(self.ksp, options):
                if not self._empty:
                    self._declare_blocks()
                    self.ksp.setUp()
        except PETSc.Error as error:
            self.close()
            mumps = options.get("pc_factor_mat_solver_type") == "mumps"
            if mumps and not PETSc.Sys.hasExternalPackage("mumps"):
                raise InputError(
                    "This PETSc was built without MUMPS, which the solver needs. Install one with "
                    "it; in Spack, that is py-fenics-dolfinx+petsc4py+slepc4py ^petsc+mumps."
                ) from error
            raise InputError(f"PETSc refused the options {dict(options)}: {error}") from error

    def _declare_blocks(self) -> None:
        pc = self.ksp.getPC()
        if self._blocks is not None and pc.getFactorSolverType() == "mumps":
            pc.setFactorSetUpSolverType()
            factor = pc.getFactorMatrix()
            starts = np.cumsum([1, *self._blocks], dtype=PETSc.IntType)
            count = np.ctypeslib.as_ctypes_type(PETSc.IntType)(len(self._blocks))
            if not block_setter()(ctypes.c_void_p(factor.handle), count, None, starts.ctypes):
                factor.setMumpsIcntl(15, 1)
            factor.destroy()

    def solve(self, rhs: Array) -> Array:
        """Solve for each column of the owned rows ``rhs``."""
        return self.solve_bordered(rhs, rhs[:0])[0]

    def solve_bordered(self, rhs: Array, ending: Array) -> tuple[Array, Array]:
        """Like `solve`, with the right-hand sides of the border's last rows; the others have none.

        Returns:
            The owned rows of the solution; and those last rows, which are the same on every rank.
        """
        whole = np.pad(rhs, ((0, self._extra), (0, 0))) if self._extra else rhs
        last = slice(len(whole) - len(ending), None)
        if self._extra:
            whole[last] = ending
        out = self._solve(whole)
        if len(ending):
            ending = self.comm.bcast(out[last] if self._extra else None, root=self.comm.size - 1)
        return out[: len(rhs)], ending

    def _solve(self, rhs: Array) -> Array:
        if self._empty:
            return np.zeros(rhs.shape)
        out = np.zeros(rhs.shape, order="F")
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

    def negative_pivots(self) -> int:
        """How many negative eigenvalues the matrix has, if MUMPS has factorised it as symmetric."""
        return max(self._mumps_status(12) - self._negative, 0)

    def close(self) -> None:
        """Free the solver and the matrix."""
        self.ksp.destroy()
        self._matrix.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
