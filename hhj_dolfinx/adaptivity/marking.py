"""Choose cells, and refine them."""

from typing import Any

from mpi4py import MPI

import numpy as np

from hhj_dolfinx.adaptivity.estimators import Estimate
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.model import Plate, layout_of, with_layout
from hhj_dolfinx.model.values import Range, check_type

THETA = Range("a number above 0 and at most 1", low=0, high=np.nextafter(1, 2))
#: Squared indicators that differ by less than this fraction count as equal.
_TIE = 1e-7
_TRIALS = 128


def bulk(comm: MPI.Comm, squares: Array, theta: float) -> Array:
    """The mask of the fewest cells that hold ``theta`` of the sum, and of their ties. Collective.

    The threshold is found by a search over the bit patterns of positive doubles, which are ordered
    like the numbers. Each round costs one small reduction, and the last gives the exact value.
    """
    ordered = np.sort(squares)
    tails = np.append(np.cumsum(ordered[::-1])[::-1], 0.0)
    goal = theta * parallel.total(comm, tails[0]) * (1 - 1e-12)
    if not goal > 0 or theta == 1:
        return squares > 0
    low, high = 0, int(np.array(np.inf).view(np.int64))
    while high - low > 1:
        trials = np.array([low + (high - low) * i // _TRIALS for i in range(_TRIALS + 1)])
        sums = parallel.total(comm, tails[np.searchsorted(ordered, trials.view(np.float64))])
        enough = np.count_nonzero(sums >= goal)
        low, high = trials[enough - 1 : enough + 1].tolist()
    return squares >= np.array(low).view(np.float64) * (1 - _TIE)


def mark(estimate: Estimate, theta: float = 0.6) -> Array:
    """Dörfler's minimal set: the fewest cells whose squared indicators sum to ``theta``·total².

    The set is global over the ranks, and cells tied to round-off are marked together. Collective.

    Returns:
        The local indices of this rank's marked cells.

    Examples:
        >>> marked = hhj.mark(hhj.estimate(hhj.solve(plate)), theta=0.3)
        >>> plate.cells < hhj.refine(plate, marked).cells < 4 * plate.cells
        True
    """
    check_type(estimate, Estimate, "estimate")
    chosen = bulk(estimate.plate.comm, estimate.indicators**2, THETA.check(theta, "theta"))
    return np.flatnonzero(chosen).astype(np.int32)


def refine(plate: Plate, cells: Any = None) -> Plate:
    """A new plate on a finer mesh, with the same supports, loads and tags. Collective.

    Args:
        plate: The plate.
        cells: This rank's cells to bisect, as local indices or as a mask. Neighbours are bisected
            as needed. By default every edge is, which makes four cells of each.

    Examples:
        >>> plate.cells, hhj.refine(plate).cells
        (128, 512)
    """
    grid = (layout := layout_of(plate)).grid
    if cells is None:
        return with_layout(plate, layout.refined(None))
    local = grid.size + grid.mesh.topology.index_map(2).num_ghosts
    marked = np.zeros(local, dtype=bool)
    with parallel.shared_failure(plate.comm):
        cells = np.asarray(cells)
        if cells.dtype == bool and cells.shape in ((grid.size,), (local,)):
            marked[: len(cells)] = cells
        elif cells.size:
            if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= local:
                raise InputError(
                    "cells must be local cell indices of this plate's mesh, or a mask over them."
                )
            marked[cells] = True
    halo = parallel.Halo(plate.comm, grid.mesh.topology.index_map(2))
    return with_layout(plate, layout.refined(halo.reduce(marked, np.logical_or)[: grid.size]))
