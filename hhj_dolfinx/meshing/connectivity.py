"""Separate pieces of a mesh, and the loops of its boundary. All functions are collective."""

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, parallel
from hhj_dolfinx.meshing.triangulation import Triangulation, determinant


def components(size: int, a: Array, b: Array) -> tuple[int, Array]:
    """The number of components of the graph with the links a–b, and each node's. Local."""
    from scipy.sparse import coo_array, csgraph

    if size == 0:
        return 0, np.zeros(0, dtype=np.int32)
    graph = coo_array((np.ones(len(a), dtype=np.int8), (a, b)), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)


def shared_components(halo: parallel.Halo, a: Array, b: Array) -> tuple[int, Array]:
    """The components of a graph whose nodes are the rows of a halo, and whose links are a–b.

    Returns:
        The number of components, and that of each local row; -1 for a row without a link.
    """
    comm = halo.comm
    nodes, links = np.unique(np.append(a, b), return_inverse=True)
    found, own = components(len(nodes), *links.reshape(2, -1))
    own = own + parallel.offset(comm, found)
    labels = np.full(halo.size, -1)
    labels[nodes] = own
    halo.reduce(labels, np.maximum)
    # Only the labels that meet on the ranks' borders are exchanged.
    same = np.unique(np.column_stack([own, labels[nodes]]), axis=0)
    count, merged = components(int(parallel.total(comm, found)), *parallel.everywhere(comm, same).T)
    return count, np.append(merged, -1)[labels]


def clusters(grid: Triangulation, cells: Array) -> tuple[int, Array]:
    """The groups that the cells in a mask form by their vertices; see `shared_components`."""
    vertices = grid.vertices[:, cells]
    return shared_components(grid.vertex_halo, np.tile(vertices[0], 2), vertices[1:].ravel())


def pieces(grid: Triangulation, parted: Array | None = None) -> tuple[int, Array]:
    """The number of pieces that edges not ``parted`` connect, and the piece of each cell."""
    linked = ~grid.on_boundary if parted is None else ~grid.on_boundary & ~parted
    cells = np.broadcast_to(np.arange(grid.size), grid.edges.shape)
    some_cell = np.zeros(grid.edge_halo.size, dtype=np.int64)
    some_cell[grid.edges] = cells
    found, labels = components(grid.size, cells[linked], some_cell[grid.edges[linked]])
    if grid.comm.size == 1:
        return found, labels
    labels = labels + parallel.offset(grid.comm, found)
    across = (grid.edge_sum(labels[cells]) - labels).astype(np.int64)
    joined = linked & (across != labels)
    links = np.unique(np.column_stack([labels[cells[joined]], across[joined]]), axis=0)
    found, merged = components(
        int(parallel.total(grid.comm, found)), *parallel.everywhere(grid.comm, links).T
    )
    return found, merged[labels]


def hole_sides(grid: Triangulation) -> Array:
    """Which sides lie on a hole: a boundary loop that encloses no material."""
    sides, cells = np.nonzero(grid.on_boundary)
    ends = SIDE_ENDS[sides].T
    vertices = grid.vertex_halo.global_indices()[grid.vertices[ends, cells]]
    start = grid.corners[:, ends[0], cells] - grid.low[:, None]
    chord = grid.chords[:, sides, cells]
    anticlockwise = np.sign(determinant(grid.affine_jacobian[..., cells])) * (-1.0) ** sides
    swept = anticlockwise * (start[0] * chord[1] - start[1] * chord[0])

    ids, links = np.unique(parallel.everywhere(grid.comm, vertices.T), return_inverse=True)
    loops, loop_of = components(len(ids), *links.reshape(-1, 2).T)
    loop = loop_of[np.searchsorted(ids, vertices[0])]
    enclosed = parallel.total(grid.comm, np.bincount(loop, swept, loops))
    mask = np.zeros_like(grid.on_boundary)
    mask[sides, cells] = enclosed[loop] < 1e-10 * grid.length**2
    return mask
