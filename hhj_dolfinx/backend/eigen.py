"""The largest eigenvalues of an operator, by SLEPc. Everything here is collective."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.backend.linear import options_for, owned
from hhj_dolfinx.errors import InputError, SolverError

_TOLERANCE, _ROUGH = 1e-10, 1e-3
RESTARTS = 100


class NotConverged(SolverError):
    """The Krylov iteration ran out of restarts, as it does if eigenvalues lie close together."""


class _Shell:
    """A PETSc matrix that calls a function. Its error is kept, since PETSc would garble it."""

    def __init__(self, apply: Callable[[Array], Array]) -> None:
        self.apply = apply
        self.failure: BaseException | None = None

    def mult(self, _: Any, x: Any, y: Any) -> None:
        try:
            y.array[:] = 0.0 if self.failure else self.apply(x.array_r[:, None])[:, 0]
        except BaseException as error:
            self.failure, y.array[:] = error, 0.0


def _krylov(
    comm: MPI.Comm,
    shell: _Shell,
    known: Array,
    count: int,
    tolerance: float,
    options: Mapping[str, Any],
) -> tuple[Array, Array]:
    """The largest eigenvalues outside the span of ``known``, and Schur vectors for them."""
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"Vibration and buckling need slepc4py, which is missing ({error})."
        ) from None

    with ExitStack() as stack:

        def vector(column: Array) -> Any:
            return owned(stack, PETSc.Vec().createWithArray(column.copy(), comm=matrix.comm))

        size = (len(known), None)
        matrix = owned(stack, PETSc.Mat().createPython((size, size), shell, comm))
        matrix.setUp()
        solver = owned(stack, SLEPc.EPS().create(comm))
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(count, 2 * count + 8)
        solver.setTolerances(tolerance, RESTARTS)
        if known.shape[1]:
            solver.setDeflationSpace([vector(column) for column in known.T])
        # A new start each time: the last one lies in the span of what it has found.
        start = np.random.default_rng([comm.rank, known.shape[1], count]).random((len(known), 1))
        solver.setInitialSpace([vector(shell.apply(start - 0.5)[:, 0])])
        try:
            with options_for(solver, options):
                solver.solve()
        except PETSc.Error as error:
            raise shell.failure or SolverError(f"The eigensolver failed: {error}") from None
        if shell.failure:
            raise shell.failure
        if (found := solver.getConverged()) < count:
            raise NotConverged(
                f"The eigensolver did not converge: it found {found} of {count} eigenvalues in "
                f"{solver.getIterationNumber()} restarts."
            )
        vectors = np.column_stack([owned(stack, v).array_r for v in solver.getInvariantSubspace()])
        return np.array([solver.getEigenvalue(i).real for i in range(found)]), vectors


def rough_largest(comm: MPI.Comm, size: int, apply: Callable[[Array], Array]) -> float:
    """The largest eigenvalue of an operator to about 1 %, which is quick even in a cluster."""
    return float(_krylov(comm, _Shell(apply), np.zeros((size, 0)), 1, 1e-2, {})[0][0])


def dominant_subspace(
    comm: MPI.Comm,
    size: int,
    apply: Callable[[Array], Array],
    count: int,
    options: Mapping[str, Any],
) -> tuple[Array, Array]:
    """At least the ``count`` largest eigenvalues of an operator with a real spectrum.

    A Krylov space holds only one vector of a repeated eigenvalue, but for round-off. So the search
    is repeated outside of what it has found, until that brings nothing as large.

    Args:
        comm: The communicator.
        size: This rank's rows.
        apply: The operator, on columns.
        count: How many eigenvalues are wanted.
        options: SLEPc options, without a prefix.

    Returns:
        The eigenvalues, and columns that span their eigenvectors.
    """
    shell = _Shell(apply)
    values, vectors = _krylov(comm, shell, np.zeros((size, 0)), count, _TOLERANCE, options)
    while True:
        least = np.sort(values)[-count]
        if _krylov(comm, shell, vectors, 1, _ROUGH, options)[0][0] < least * (1 - 2 * _ROUGH):
            return values, vectors
        more, columns = _krylov(comm, shell, vectors, 1, _TOLERANCE, options)
        if more[0] < least * (1 - 1e-8):
            return values, vectors
        values, vectors = np.append(values, more), np.hstack([vectors, columns])
