"""A numpy view of the cells that this rank owns.

Arrays keep the cell on their last axis. A *side* is an edge as one cell sees it and a *corner* is
a vertex as one cell sees it; both are indexed ``(3, cells)``. Neighbours talk only through sums
over edges and vertices, so nothing here needs ghost cells.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from hhj_dolfinx.backend import (
    EPSILON,
    SIDE_ENDS,
    Array,
    dolfinx_calls,
    parallel,
    reference,
    sum_by,
)
from hhj_dolfinx.errors import InputError


class Triangulation:
    """The owned cells of a flat triangle mesh. Construction and most properties are collective.

    Attributes:
        mesh: The DOLFINx mesh.
        moved: Whether the mesh was found moved, and has been replaced by `current_mesh`.
        size: The number of owned cells.
        global_size: The number of cells on all ranks.
        vertices: The local vertex of each corner.
        edges: The local edge of each side.
        flipped: Which sides run against their edge's global direction.
        on_boundary: Which sides have no neighbour.
        corners: Coordinates ``(2, 3, cells)``.
        order: The polynomial degree of the cells' maps.
        length: The diagonal of the bounding box.
        resolution: The rounding error of a coordinate.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.moved = mesh, False
        self.comm = mesh.comm
        topology = mesh.topology
        topology.create_entities(1)
        topology.create_entity_permutations()
        self.size: int = topology.index_map(2).size_local
        self.global_size: int = topology.index_map(2).size_global
        self.vertex_halo = parallel.Halo(self.comm, topology.index_map(0))
        self.edge_halo = parallel.Halo(self.comm, topology.index_map(1))
        self.vertices, self.edges = (
            topology.connectivity(2, dim).array.reshape(-1, 3)[: self.size].T.copy()
            for dim in (0, 1)
        )
        reflections = topology.get_cell_permutation_info()[: self.size]
        self.flipped = (reflections >> np.arange(3, dtype=np.uint32)[:, None]) & 1 == 1
        self.on_boundary = self.edge_sum(np.ones((3, self.size))) == 1

        self.element, nodes = dolfinx_calls.geometry_of(mesh)
        self.order: int = self.element.degree
        self.nodes = mesh.geometry.x[:, :2].T.take(nodes[: self.size].T, axis=1)
        self.corners = self.nodes[:, :3]
        self.accept_mesh()
        self.low = parallel.smallest(self.comm, self.nodes, axis=(1, 2))
        self.high = parallel.largest(self.comm, self.nodes, axis=(1, 2))
        self.length = float(np.hypot(*(self.high - self.low)))
        self.resolution = EPSILON * float(np.abs([self.low, self.high]).max())

    def accept_mesh(self) -> None:
        """Take the mesh's coordinates as they are now to be its own."""
        self._x = self.mesh.geometry.x[:, :2].copy()

    def current_mesh(self) -> Mesh:
        """The mesh for DOLFINx to work on. If its owner has moved it, a copy as it was before."""
        if parallel.count(self.comm, not np.array_equal(self.mesh.geometry.x[:, :2], self._x)):
            index_map, nodes = self.mesh.geometry.index_map(), self.mesh.geometry.dofmaps[0]
            self.mesh = dolfinx_calls.with_geometry(
                self.mesh, self.element, index_map, nodes, self._x
            )
            self.moved = True
        return self.mesh

    def part(self, cells: Array | slice, straight: bool = False) -> "Triangulation":
        """Some cells, for their geometry alone; maybe as straight ones. Nothing is collective."""
        other = self.with_nodes(self.element, self.nodes[..., cells])
        other.size, other.on_boundary = other.nodes.shape[2], self.on_boundary[:, cells]
        if straight:
            other.order, other.element, other.nodes = (
                1,
                dolfinx_calls.geometry_element(1),
                other.corners,
            )
        return other

    def with_nodes(self, element: Any, nodes: Array) -> "Triangulation":
        """The same topology with other geometry nodes, which the DOLFINx mesh does not get."""
        other = copy.copy(self)
        for name in [name for name in vars(other) if hasattr(Triangulation, name)]:
            delattr(other, name)
        other.element, other.order, other.nodes, other.corners = (
            element,
            element.degree,
            nodes,
            nodes[:, :3],
        )
        return other

    @cached_property
    def _parts(self) -> tuple["Triangulation", Array, "Triangulation"]:
        curved = np.flatnonzero(self.curved)
        return self.part(slice(None), straight=True), curved, self.part(curved)

    def by_shape(self, compute: Callable[["Triangulation", Any], Array]) -> Array:
        """Values ``(..., cells)`` for which only the curved cells pay for their curvature.

        Args:
            compute: Gives the values on a `part`, from that and its cells. What it gives for
                straight cells may lack rows on the last axis but one; those are zero.
        """
        if self.order == 1:
            return compute(self, slice(None))
        straight, curved, part = self._parts
        first, own = compute(straight, slice(None)), compute(part, curved)
        out = np.zeros((*own.shape[:-1], self.size))
        out[..., : first.shape[-2], :] = first
        out[..., curved] = own
        return out

    @cached_property
    def boxes(self) -> Array:
        """The low and the high corner ``(2, 2, cells)`` of a box round each cell."""
        bulge = 0.1 * self.side_lengths.max(axis=0) * self.curved
        return np.array([self.nodes.min(axis=1) - bulge, self.nodes.max(axis=1) + bulge])

    @cached_property
    def measures(self) -> Array:
        """The area of each cell, with its curved sides."""
        rule = reference.cell_rule(2 * self.order - 2)
        return self.by_shape(
            lambda part, _: (
                rule.weights[:, None] * np.abs(determinant(part.jacobian(rule.points)))
            ).sum(0)[None]
        )[0]

    @property
    def global_cells(self) -> Array:
        """The number of each cell over all ranks."""
        return np.arange(*self.mesh.topology.index_map(2).local_range)

    @cached_property
    def shape(self) -> Array:
        """Each cell's map less its first corner, in the orthonormal basis: ``(2, ., cells)``."""
        to_basis = self.element.basix_element.coefficient_matrix.T
        return to_basis @ (self.nodes - self.nodes[:, :1])

    @cached_property
    def affine_jacobian(self) -> Array:
        """The Jacobian ``(2, 2, cells)`` of the straight triangle between each cell's corners."""
        return self.corners[:, 1:] - self.corners[:, :1]

    @cached_property
    def affine_inverse(self) -> Array:
        """The inverse of `affine_jacobian`."""
        return inverse(self.affine_jacobian)

    @cached_property
    def areas(self) -> Array:
        """The area of each straight triangle."""
        return np.abs(determinant(self.affine_jacobian)) / 2

    @cached_property
    def chords(self) -> Array:
        """The vector ``(2, 3, cells)`` from the start of each side to its end."""
        return self.corners.take(SIDE_ENDS[:, 1], 1) - self.corners.take(SIDE_ENDS[:, 0], 1)

    @cached_property
    def side_lengths(self) -> Array:
        """The length of each chord."""
        return np.sqrt(self.chords[0] ** 2 + self.chords[1] ** 2)

    @cached_property
    def heights(self) -> Array:
        """The smallest altitude of each cell."""
        return 2 * self.areas / self.side_lengths.max(axis=0)

    @cached_property
    def centroids(self) -> Array:
        """The mean of each cell's corners."""
        return self.corners.mean(axis=1)

    @property
    def midpoints(self) -> Array:
        """The middle ``(2, 3, cells)`` of each chord."""
        return (self.corners.take(SIDE_ENDS[:, 0], 1) + self.corners.take(SIDE_ENDS[:, 1], 1)) / 2

    @property
    def side_shares(self) -> Array:
        """Each side's share of its edge: 1 on the boundary and ½ inside."""
        return np.where(self.on_boundary, 1.0, 0.5)

    @cached_property
    def bent(self) -> Array:
        """Which sides are curved by more than round-off."""
        bent, cells = np.zeros_like(self.on_boundary), np.flatnonzero(self.curved)
        points = reference.side_points(reference.side_rule(self.order).points)
        offsets = reference.basis(self.order, points) @ self.shape[:, None, :, cells]
        offsets -= points @ self.affine_jacobian[:, None, :, cells]
        bent[:, cells] = np.abs(offsets).max(axis=(0, 2)) > 64 * self.resolution
        return bent

    @cached_property
    def curved(self) -> Array:
        """Which cells' maps are not affine."""
        if self.order == 1:
            return np.zeros(self.size, dtype=bool)
        return np.abs(self.shape[:, 3:]).max(axis=(0, 1), initial=0) > 16 * self.resolution

    def jacobian(self, points: Array, cells: Any = slice(None)) -> Array:
        """The cells' Jacobians ``(2, 2, points, cells)``; straight cells have one point.

        Args:
            points: Reference points, ``(points, 2)`` or ``(points, cells, 2)``.
            cells: Indices or a slice.
        """
        if self.order == 1:
            return self.affine_jacobian[:, :, None, cells]
        slopes = reference.basis(self.order, points, 1)[1:]
        shape = self.shape[..., cells]
        if slopes.ndim == 3:
            return slopes @ shape[:, None]
        return np.einsum("jpcd,idc->ijpc", slopes, shape)

    @cached_property
    def area(self) -> float:
        """The area of all cells on all ranks."""
        return parallel.total(self.comm, self.measures.sum())

    def place_of(self, values: Array) -> tuple[float, float]:
        """The centroid of the cell with the largest of some values, on every rank."""
        first = np.argsort(-values)[:1]
        rows = np.column_stack([values[first], self.centroids[:, first].T])
        _, x, y = max(parallel.everywhere(self.comm, rows).tolist())
        return x, y

    def edge_sum(self, values: Array) -> Array:
        """For each side, the sum of ``values`` ``(..., 3, cells)`` over the sides of its edge."""
        return _share(self.edge_halo, self.edges, values)

    def vertex_sum(self, values: Array) -> Array:
        """For each corner, the sum of ``values`` ``(..., 3, cells)`` around its vertex."""
        return _share(self.vertex_halo, self.vertices, values)

    def vertices_on(self, sides: Array) -> Array:
        """Which local vertices are an end of a side in the mask, on any rank."""
        mask = np.zeros(self.vertex_halo.size, dtype=bool)
        mask[self.vertices[sides[SIDE_ENDS].any(axis=1)]] = True
        return self.vertex_halo.reduce(mask, np.logical_or)

    def trace_sum(self, values: Array) -> Array:
        """Like `edge_sum`, for values ``(points, 3, cells)`` at symmetric points on sides."""
        summed = self.edge_sum(np.where(self.flipped, values[::-1], values))
        return np.where(self.flipped, summed[::-1], summed)


def _share(halo: parallel.Halo, index: Array, values: Array) -> Array:
    sums = halo.reduce(sum_by(index, values, halo.size))
    return np.moveaxis(sums, 0, -1).take(index, axis=-1)


def determinant(jacobian: Array) -> Array:
    """The determinants of matrices ``(2, 2, ...)``."""
    return jacobian[0, 0] * jacobian[1, 1] - jacobian[0, 1] * jacobian[1, 0]


def inverse(jacobian: Array) -> Array:
    """The inverses of matrices ``(2, 2, ...)``."""
    (a, b), (c, d) = jacobian
    return np.array([[d, -b], [-c, a]]) / determinant(jacobian)


def checked_triangulation(mesh: Any) -> Triangulation:
    """Triangulate a user's mesh, or say what is wrong with it. Collective."""
    parallel.require_communicators(comm := mesh.comm, 24)
    if mesh.topology.cell_type != dolfinx.mesh.CellType.triangle:
        raise InputError(
            f"The mesh has {mesh.topology.cell_name()} cells, but the HHJ element needs triangles."
        )
    if mesh.topology.index_map(2).size_global == 0:
        raise InputError("The mesh has no cells.")
    x = mesh.geometry.x
    if parallel.count(comm, ~np.isfinite(x)):
        raise InputError("The mesh has coordinates that are NaN or infinite.")
    extent = parallel.largest(comm, x, axis=0) - parallel.smallest(comm, x, axis=0)
    if extent[2] > 1e-9 * extent.max():
        raise InputError(f"The mesh is not flat in the xy plane: z varies by {extent[2]:.3g}.")
    element, nodes = dolfinx_calls.geometry_of(mesh)
    if mesh.geometry.dim != 2 or x.dtype != np.float64:
        index_map = mesh.geometry.index_map()
        mesh = dolfinx_calls.with_geometry(mesh, element, index_map, nodes, x[:, :2])

    grid = Triangulation(mesh)
    longest = grid.side_lengths.max(axis=0)
    flat = 2 * grid.areas <= longest * np.maximum(1e-9 * longest, 4 * grid.resolution)
    parallel.refuse_where(
        comm, flat, grid.centroids, "The cell at {} is degenerate: it has no area."
    )
    # Seen along an edge's global direction, its two cells must lie on opposite hands.
    hand = np.sign(determinant(grid.affine_jacobian)) * np.array([[1], [-1], [1]])
    hands = np.abs(grid.edge_sum(np.where(grid.flipped, -hand, hand)))
    parallel.refuse_where(
        comm, hands != grid.on_boundary, grid.midpoints, "Cells overlap at the edge through {}."
    )
    refuse_folded(grid)
    return grid


def refuse_folded(grid: Triangulation) -> None:
    """Raise InputError if a curved cell folds over. Collective."""
    if grid.order > 1:
        part, folded = grid.part(grid.curved), grid.curved.copy()
        jacobian = part.jacobian(reference.lattice(2 * grid.order))
        folded[grid.curved] = (determinant(jacobian) * determinant(part.affine_jacobian) <= 0).any(
            0
        )
        parallel.refuse_where(
            grid.comm, folded, grid.centroids, "The curved cell at {} is degenerate: it folds over."
        )
