"""Make a distributed mesh of arrays that rank 0 holds."""

from dataclasses import dataclass, field

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from hhj_dolfinx.backend import SIDE_ENDS, Array, dolfinx_calls, parallel
from hhj_dolfinx.meshing.domain import Domain
from hhj_dolfinx.meshing.tags import Tags
from hhj_dolfinx.meshing.triangulation import Triangulation, checked_triangulation

type Groups = dict[str | int, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class FlatMesh:
    """Triangles in the plane. Arrays have a row a cell.

    Attributes:
        x: The nodes ``(nodes, 2)``.
        cells: Three or six nodes, in Basix's order.
        tags: For each dimension: the tag of each corner, side or cell; which have one; the groups.
        arcs: The circle ``(cells, sides, 3)`` of each side; see `Domain`.
    """

    x: Array
    cells: Array
    tags: dict[int, tuple[Array, Array, Groups]] = field(default_factory=dict)
    arcs: Array | None = None


def edge_keys(ends: Array) -> Array:
    """One number for each pair of nodes ``(..., 2)``, whatever their order."""
    ends = ends.astype(np.int64)
    return ends.min(axis=-1) << 32 | ends.max(axis=-1)


def side_keys(cells: Array) -> Array:
    """The `edge_keys` of each cell's three sides."""
    return edge_keys(cells[:, SIDE_ENDS])


def spread(grid: Triangulation, rows: Array | None) -> Array:
    """Rank 0's rows, one for each cell as it was given, with the owned cells on the last axis."""
    comm = grid.comm
    shape, dtype = comm.bcast(None if rows is None else (rows.shape[1:], rows.dtype))
    rows = np.zeros((0, *shape), dtype) if rows is None else rows
    fetch = parallel.Fetch(comm, len(rows), grid.mesh.topology.original_cell_index[: grid.size])
    return np.ascontiguousarray(fetch(rows).T)


def distribute(comm: MPI.Comm, flat: FlatMesh | None) -> Domain:
    """Partition and check rank 0's mesh. Collective."""
    width, groups, curved = comm.bcast(
        flat
        and (flat.cells.shape[1], {d: t[2] for d, t in flat.tags.items()}, flat.arcs is not None)
    )
    x, cells = (flat.x, flat.cells) if flat else (np.zeros((0, 2)), np.zeros((0, width)))
    domain = ufl.Mesh(dolfinx_calls.geometry_element(width // 3))
    x, cells = np.ascontiguousarray(x, np.float64), np.ascontiguousarray(cells, np.int64)
    grid = checked_triangulation(dolfinx.mesh.create_mesh(comm, cells, domain, x))
    tags = {}
    for dim, names in groups.items():
        values, present = flat.tags[dim][:2] if flat else (None, None)
        tags[dim] = Tags(dim, spread(grid, values), spread(grid, present), names)
    return Domain(grid, tags, spread(grid, flat.arcs if flat else None) if curved else None)
