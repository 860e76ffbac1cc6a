"""Group the unknowns into blocks, so that MUMPS orders a graph that is many times smaller.

MUMPS finds its ordering on one rank while the others wait. On the whole graph that takes as long as
half the factorisation, and the ranks' separate numberings mislead its minimum-fill rule.
"""

import numpy as np

from hhj_dolfinx.backend import Array, fold_at, parallel
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method.spaces import Space

#: A patch has at most this many cells, over the square of the degree.
_CELLS = 32
#: The shifts and masks that spread 30 bits to every other place.
_SPREAD = [(1 << k, sum(1 << i for i in range(62) if not i >> k & 1)) for k in (4, 3, 2, 1, 0)]


def _patches(grid: Triangulation, most: int) -> Array:
    """Each cell's leaf in a tree of halved boxes, numbered over all ranks. Collective."""
    boxes = ((grid.centroids - grid.low[:, None]) / (grid.high - grid.low).max() * 2**30).astype(
        int
    )
    for shift, mask in _SPREAD:
        boxes = (boxes | boxes << shift) & mask
    order = np.argsort(codes := boxes[0] << 1 | boxes[1])
    codes = codes[order]
    # Two neighbours in this order are parted if the smallest box around both is too full.
    height = np.frexp(codes[1:] ^ codes[:-1])[1].astype(int)
    first = codes[1:] >> height << height
    parted = np.searchsorted(codes, first + (1 << height)) - np.searchsorted(codes, first) > most
    patches = np.zeros(grid.size, dtype=int)
    patches[order[1:]] = np.cumsum(parted)
    return patches + parallel.offset(grid.comm, int(parted.sum()) + 1)


def in_blocks(space: Space, unknown: Array, r: int) -> tuple[Array, Array]:
    """The unknowns in an order of blocks, and the blocks' sizes. Collective.

    A block is the inside of a patch, the border of two, or a vertex at which more meet.
    """
    patches = np.tile(_patches(space.grid, max(_CELLS // r**2, 4)), len(space.dofs))
    dofs, halo = space.dofs.ravel(), space.halo
    low, high = np.full(halo.size, np.iinfo(int).max), np.zeros(halo.size, dtype=int)
    for bound, op in ((low, np.minimum), (high, np.maximum)):
        fold_at(op, bound, dofs, patches)
        halo.reduce(bound, op)
    junction = space.marked(
        ((patches > low[dofs]) & (patches < high[dofs])).reshape(space.dofs.shape)
    )
    keys = (low << 32 | high << 1 | junction)[unknown]
    return unknown[np.argsort(keys, kind="stable")], np.unique(keys, return_counts=True)[1]
