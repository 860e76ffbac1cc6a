"""Bisection with `dolfinx.mesh.refine`, and the lineage that carries data to the new cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
from dolfinx.mesh import GhostMode, Mesh

from hhj_dolfinx.backend import Array, dolfinx_calls, fold_at, parallel, reference
from hhj_dolfinx.meshing.triangulation import Triangulation

#: Edges are measured on a plane with this slope. DOLFINx would otherwise break ties between
#: equally long edges by round-off or by vertex number, which depend on units and on the partition.
_TILT = np.array([0.0087, 0.0023])
#: Cells are redistributed when a rank holds more than this times the mean.
_IMBALANCE = 1.15


@dataclass(frozen=True, eq=False)
class Lineage:
    """Where each cell of a refined mesh came from. All methods are collective.

    Attributes:
        old: The triangulation before.
        straight: The triangulation after, with straight cells inside the parents' straight cells.
        parents: Reads each new cell's parent row.
        parent_sides: The parent's side that each new side is part of, or -1.
    """

    old: Triangulation
    straight: Triangulation
    parents: parallel.Fetch
    parent_sides: Array

    def cells(self, values: Array) -> Array:
        """Each new cell's copy of its parent's values ``(..., cells)``."""
        rows = self.parents(np.moveaxis(values, -1, 0))
        return np.ascontiguousarray(np.moveaxis(rows, 0, -1))

    def sides(self, values: Array) -> Array:
        """Carry values on sides. Sides inside a parent get zero."""
        index = np.maximum(self.parent_sides, 0)[(None,) * (values.ndim - 2)]
        return np.take_along_axis(self.cells(values), index, -2) * (self.parent_sides >= 0)

    def corners(self, values: Array) -> Array:
        """Carry values on corners. New vertices get zero."""
        X, Y = np.moveaxis(self._corners_in_parent, -1, 0)
        inherited = np.take_along_axis(self.cells(values), (X == 1) + 2 * (Y == 1), 0)
        return inherited * ((X != 0.5) & (Y != 0.5))

    @cached_property
    def _corners_in_parent(self) -> Array:
        offsets = self.straight.corners - self.cells(self.old.corners[:, :1])
        inverse = self.cells(self.old.affine_inverse)[:, :, None]
        local = inverse[:, 0] * offsets[0] + inverse[:, 1] * offsets[1]
        return np.moveaxis(np.rint(2 * local) / 2, 0, -1)

    def evaluate(self, degree: int, coefficients: Array, points: Array) -> Array:
        """The parents' polynomials at the new cells' reference ``points``."""
        corners = self._corners_in_parent
        code = np.einsum("kci,ki->c", 2 * corners, 3.0 ** np.arange(6).reshape(3, 2))
        inherited = self.cells(coefficients)
        out = np.empty((*inherited.shape[:-2], len(points), len(code)))
        for pattern, example in zip(*np.unique(code, return_index=True), strict=True):
            table = reference.basis(degree, reference.barycentric(points) @ corners[:, example])
            out[..., code == pattern] = table @ inherited[..., code == pattern]
        return out

    def nodes(self) -> Array:
        """The new cells' geometry nodes ``(2, nodes, cells)`` on their curved parents."""
        old, corners = self.old, self.straight.corners
        points, curved = old.element.basix_element.points, self.cells(old.curved)
        nodes = corners[:, :1] + points @ self.straight.affine_jacobian
        local = np.einsum(
            "pk,kci->pci", reference.barycentric(points), self._corners_in_parent[:, curved]
        )
        shapes = self.cells(old.shape)[..., curved]
        nodes[..., curved] = np.einsum("pcd,idc->ipc", reference.basis(old.order, local), shapes)
        nodes[..., curved] += self.cells(old.corners[:, :1])[..., curved]
        moved = ~self.corners(np.ones((3, old.size), dtype=bool)) & curved  # old ones stay exact
        nodes[:, :3] = np.where(moved, nodes[:, :3], corners)
        return nodes


def bisect(grid: Triangulation, marked: Array | None, sides: Array | None = None) -> Lineage:
    """Bisect the longest edge of the ``marked`` cells, or all edges, and rebalance. Collective.

    The ``sides`` in a mask are bisected too.
    """
    comm = grid.comm
    split = np.full(grid.edge_halo.size, marked is None)
    if marked is not None:
        chords = grid.chords[..., marked]
        lengths = (chords**2).sum(axis=0) + np.tensordot(_TILT, chords, 1) ** 2
        split[grid.edges[lengths.argmax(axis=0), marked]] = True
        if sides is not None:
            split[grid.edges[sides]] = True
        grid.edge_halo.reduce(split, np.logical_or)
    edges = np.flatnonzero(split).astype(np.int32)

    skeleton = _skeleton(grid)
    ghosted = parallel.count(comm, grid.mesh.topology.index_map(2).num_ghosts)
    option = dolfinx.mesh.RefinementOption.parent_cell_and_facet
    in_place: Any = dolfinx.mesh.IdentityPartitionerPlaceholder() if ghosted else None
    mesh, parents, facets = dolfinx.mesh.refine(skeleton, edges, in_place, option)
    sizes = np.array(comm.allgather(mesh.topology.index_map(2).size_local))
    if sizes.max() > _IMBALANCE * sizes.mean() and sizes.mean() >= 8:
        mode = GhostMode.shared_facet if ghosted else GhostMode.none
        partitioner = dolfinx.mesh.create_cell_partitioner(mode, 2)
        mesh, parents, facets = dolfinx.mesh.refine(skeleton, edges, partitioner, option)

    # DOLFINx lists the parents in the order of the new cells before it renumbers and moves them.
    straight = Triangulation(mesh)
    made = parallel.Fetch(comm, len(parents), mesh.topology.original_cell_index[: straight.size])
    parent = made(parents.astype(np.int64) + parallel.offset(comm, grid.size))
    return Lineage(
        grid, straight, parallel.Fetch(comm, grid.size, parent), made(facets.reshape(-1, 3)).T
    )


def _skeleton(grid: Triangulation) -> Mesh:
    """The straight, tilted mesh that is refined: `dolfinx.mesh.refine` cannot take curved cells."""
    topology = grid.current_mesh().topology
    vertices = topology.connectivity(2, 0).array.reshape(-1, 3)
    nodes = np.zeros(grid.vertex_halo.size, dtype=np.int32)
    nodes[vertices] = dolfinx_calls.geometry_of(grid.mesh)[1][:, :3]
    x = grid.mesh.geometry.x[nodes, :2]
    element = dolfinx_calls.geometry_element(1)
    skeleton = dolfinx_calls.with_geometry(grid.mesh, element, topology.index_map(0), vertices, x)
    skeleton.geometry.x[:, 2] = (x - grid.low) @ _TILT
    return skeleton


def curved_draft(straight: Triangulation, element: Any, nodes: Array) -> Triangulation:
    """Like `curved_copy`, but good only for refining further. Its straight mesh is moved."""
    x = np.full((straight.vertex_halo.size, 2), -np.inf)
    fold_at(np.maximum, x, straight.vertices, nodes[:, :3].transpose(1, 2, 0))
    x, mesh = straight.vertex_halo.reduce(x, np.maximum), straight.mesh
    vertices = mesh.topology.connectivity(2, 0).array.reshape(-1, 3)
    mesh.geometry.x[dolfinx_calls.geometry_of(mesh)[1], :2] = x[vertices]
    nodes[:, :3] = x[straight.vertices].transpose(2, 0, 1)
    draft = straight.with_nodes(element, nodes)
    draft.accept_mesh()
    return draft


def curved_copy(straight: Triangulation, element: Any, nodes: Array) -> Triangulation:
    """The cells of ``straight`` with the geometry ``nodes`` ``(2, nodes, cells)``. Collective."""
    mesh = dolfinx_calls.raise_order(straight.mesh, element)
    halo = parallel.Halo(mesh.comm, mesh.geometry.index_map())
    x = np.full((halo.size, 2), -np.inf)
    x[dolfinx_calls.geometry_of(mesh)[1][: straight.size]] = nodes.T
    mesh.geometry.x[:, :2] = halo.reduce(x, np.maximum)
    return Triangulation(mesh)
