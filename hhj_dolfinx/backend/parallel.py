"""MPI plumbing. Everything here is collective, and works on a rank that owns nothing."""

import gc
import hashlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap

from hhj_dolfinx.backend.arrays import Array, fold_at
from hhj_dolfinx.errors import InputError, SolverError

#: Set on any rank, this makes all raise KeyboardInterrupt together at their next `count`.
interrupt = threading.Event()


def total(comm: MPI.Comm, value: Any, op: MPI.Op = MPI.SUM) -> Any:
    """Reduce a number, or an array entry by entry, over the ranks."""
    result = np.array(value, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, op=op)
    return result if result.ndim else float(result)


def largest(comm: MPI.Comm, values: Array, axis: Any = None) -> Any:
    """The maximum of distributed values; -inf if there are none."""
    return total(comm, np.max(values, axis=axis, initial=-np.inf), MPI.MAX)


def smallest(comm: MPI.Comm, values: Array, axis: Any = None) -> Any:
    """The minimum of distributed values; inf if there are none."""
    return total(comm, np.min(values, axis=axis, initial=np.inf), MPI.MIN)


def count(comm: MPI.Comm, mask: Any) -> int:
    """The number of true entries on all ranks. It is also where ranks agree on an `interrupt`."""
    number, stop = total(comm, [np.count_nonzero(mask), interrupt.is_set()])
    if stop and comm.size == MPI.COMM_WORLD.size:
        raise KeyboardInterrupt
    return int(number)


def offset(comm: MPI.Comm, size: int) -> int:
    """The sum of ``size`` over the lower ranks."""
    return sum(comm.allgather(size)[: comm.rank])


def everywhere(comm: MPI.Comm, rows: Array) -> Array:
    """All ranks' rows, on every rank. For short lists only."""
    return np.concatenate(comm.allgather(rows) if comm.size > 1 else [rows])


def gather(comm: MPI.Comm, rows: Array) -> Array:
    """All ranks' rows on rank 0, and no rows elsewhere. For output only."""
    sent = np.zeros(comm.size, dtype=np.int64)
    sent[0] = len(rows)
    return _exchange(comm, rows, sent, np.array(comm.alltoall(sent.tolist())))


def point_text(x: Any, noise: float = 0.0) -> str:
    """A point as messages show it; coordinates below ``noise`` are zero."""
    x = np.where(np.abs(x) <= noise, 0.0, x)
    return f"({x[0]:.10g}, {x[1]:.10g})"


def place_decimals(size: float) -> int:
    """The decimals that give a place to four digits of the plate's size."""
    return 3 - int(np.floor(np.log10(size)))


def rough_place(at: Any, size: float) -> str:
    """A point, rounded to its `place_decimals`."""
    return point_text(np.round(at, place_decimals(size)) + 0.0)


def refuse_where(comm: MPI.Comm, bad: Array, x: Array, message: str) -> None:
    """Raise InputError on every rank if ``bad`` holds anywhere.

    The first such position in ``x``, of shape ``(2, *bad.shape)``, replaces the message's last
    ``{}``.
    """
    if count(comm, bad):
        mine = x[:, bad]
        first = everywhere(comm, mine[:, np.lexsort(mine[::-1])[:1]].T)
        head, _, tail = message.rpartition("{}")
        raise InputError(head + point_text(min(first.tolist())) + tail)


@contextmanager
def shared_failure(comm: MPI.Comm) -> Iterator[None]:
    """Run a block without collective calls; if it raises on one rank, raise on all."""
    failure: BaseException | None = None
    try:
        yield
    except Exception as error:
        failure = error
    if count(comm, failure is not None):
        try:
            MPI.pickle.loads(MPI.pickle.dumps(failure))
            sendable = failure
        except Exception:
            sendable = RuntimeError(f"{type(failure).__name__}: {failure}")
        first = next(f for f in comm.allgather(sendable) if f is not None)
        raise failure if failure is not None and repr(failure) == repr(first) else first


def require_communicators(comm: MPI.Comm, number: int) -> None:
    """Raise SolverError unless MPI can make this many more; libraries abort when it cannot."""

    def short() -> bool:
        made = []
        with suppress(MPI.Exception):
            for _ in range(number):
                made.append(MPI.COMM_SELF.Dup())
        for each in made:
            each.Free()
        return count(comm, len(made) < number) > 0

    if short():
        gc.collect()
        if short():
            raise SolverError(
                "MPI is running out of communicators: MPICH has about 2,000. Each DOLFINx mesh "
                "that is kept holds five or more, and a plate or a solution keeps its mesh. In a "
                "sweep, use one mesh, or keep the numbers that you need and not the solutions."
            )


def require_same(comm: MPI.Comm, value: Any, what: str) -> None:
    """Raise InputError unless all ranks have the same array, or value with the same ``repr``."""
    if comm.size > 1:
        data = (value + 0.0).tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
        if len(set(comm.allgather(hashlib.sha1(data).digest()))) > 1:
            raise InputError(
                f"{what} differs between the MPI ranks. Every rank must make the same call; to "
                "give each rank its own work, make its mesh on MPI.COMM_SELF."
            )


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Run ``work`` on rank 0 and return its result there. Its failure is raised on all ranks."""
    with shared_failure(comm):
        result = work() if comm.rank == 0 else None
    return result


def _exchange(comm: MPI.Comm, rows: Array, sent: Array, received: Array) -> Array:
    rows = np.ascontiguousarray(rows)
    out = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
    row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
    comm.Alltoallv([rows, sent, row], [out, received, row])
    row.Free()
    return out


def send_rows(comm: MPI.Comm, rows: Array, ranks: Array) -> Array:
    """Send each row to its rank, and return the rows that arrive."""
    if comm.size == 1:
        return rows
    sent = np.bincount(ranks, minlength=comm.size)
    received = np.empty_like(sent)
    comm.Alltoall(sent, received)
    return _exchange(comm, rows[np.argsort(ranks, kind="stable")], sent, received)


class Fetch:
    """A plan for reading ``rows[indices]`` when the rows are spread over the ranks in order.

    Args:
        comm: The communicator.
        size: How many rows this rank owns.
        indices: Global row numbers, of any shape.
    """

    def __init__(self, comm: MPI.Comm, size: int, indices: Array) -> None:
        self.comm = comm
        self._local = indices
        if comm.size == 1:
            return
        starts = np.concatenate([[0], np.cumsum(comm.allgather(size))])
        local = indices - starts[comm.rank]
        self._remote = (local < 0) | (local >= size)
        self._local = np.where(self._remote, 0, local)
        wanted, self._order = np.unique(indices[self._remote], return_inverse=True)
        self._asked = np.diff(np.searchsorted(wanted, starts))
        self._served = np.empty_like(self._asked)
        comm.Alltoall(self._asked, self._served)
        wanted = wanted.astype(np.int64)
        self._rows = _exchange(comm, wanted, self._asked, self._served) - starts[comm.rank]

    def __call__(self, rows: Array) -> Array:
        """Read from this rank's ``rows`` and those of the others."""
        if self.comm.size == 1:
            return rows.take(self._local, axis=0)
        received = _exchange(self.comm, rows[self._rows], self._served, self._asked)
        if len(rows) == 0:
            rows = np.zeros((1, *rows.shape[1:]), dtype=rows.dtype)
        out = rows.take(self._local, axis=0)
        out[self._remote] = received[self._order]
        return out

    def reduce(self, values: Array, rows: Array, op: np.ufunc) -> None:
        """Fold values for distinct, remote indices into their owners' ``rows``."""
        ordered = np.empty_like(values)
        ordered[self._order] = values
        fold_at(op, rows, self._rows, _exchange(self.comm, ordered, self._asked, self._served))


class Halo:
    """Ghost updates for arrays whose rows follow a DOLFINx index map. Creates no communicator."""

    def __init__(self, comm: MPI.Comm, index_map: IndexMap) -> None:
        self.comm = comm
        self.owned: int = index_map.size_local
        self.size: int = self.owned + index_map.num_ghosts
        self.global_size: int = index_map.size_global
        self._start: int = index_map.local_range[0]
        self._ghosts = np.array(index_map.ghosts)
        self._fetch = Fetch(comm, self.owned, self._ghosts)

    @classmethod
    def joined(cls, parts: Sequence[tuple["Halo", int]]) -> tuple["Halo", list[Array]]:
        """One halo with so many rows for each row of some others, and the numbers of those rows."""
        comm, owned = parts[0][0].comm, sum(halo.owned * width for halo, width in parts)
        start, first, later, rows, ghosts = offset(comm, owned), 0, owned, [], []
        for halo, width in parts:
            local = np.arange(halo.size * width).reshape(halo.size, width) + first
            ghosts.append(halo.forward(local + start)[halo.owned :].ravel())
            first += halo.owned * width
            local[halo.owned :] += later - first
            later += len(ghosts[-1])
            rows.append(local)
        layout = SimpleNamespace(
            size_local=owned,
            num_ghosts=later - owned,
            size_global=int(total(comm, owned)),
            local_range=(start, start + owned),
            ghosts=np.concatenate(ghosts),
        )
        return cls(comm, layout), rows

    def global_indices(self) -> Array:
        """The global number of each local row. Not collective."""
        return np.concatenate([self._start + np.arange(self.owned), self._ghosts])

    def forward(self, rows: Array) -> Array:
        """Copy the owners' rows to the ghosts, in place."""
        if self.comm.size > 1:
            rows[self.owned :] = self._fetch(rows[: self.owned])
        return rows

    def reduce(self, rows: Array, op: np.ufunc = np.add) -> Array:
        """Combine all ranks' copies of each row, in place, and give every copy the result."""
        if self.comm.size > 1:
            self._fetch.reduce(rows[self.owned :], rows, op)
        return self.forward(rows)
