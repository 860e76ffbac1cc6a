"""Vertex patches that depend on neither the partition nor the numbering.

A patch is a row of global cell numbers, padded with -1. Whatever a patch needs of other ranks'
cells is fetched by those numbers. Everything here is collective.
"""

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.meshing import Triangulation

#: How often a patch may grow, by the cells across its edges or by all that touch it.
GROWTHS = {"edge": 4, "vertex": 2}


def distinct(rows: Array) -> Array:
    """The distinct entries of each row in falling order, padded with -1."""
    rows = -np.sort(-rows.reshape(len(rows), int(np.prod(rows.shape[1:]))), axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = -1
    return trimmed(-np.sort(-rows, axis=1))


def trimmed(rows: Array) -> Array:
    """Padded rows without the columns that are all padding."""
    return rows[:, : max(np.count_nonzero((rows >= 0).any(axis=0)), 1)]


class Patches:
    """The topology of a mesh that is cut along its seams, by global numbers.

    A *node* is a vertex; or, on a seam, each of the fans of cells that the seams leave around it.

    Args:
        grid: The triangulation.
        growth: One of `GROWTHS`.
        seams: The inner sides that no patch reaches across.

    Attributes:
        stars: The cells around each owned node.
        interior: Which owned nodes are on neither the boundary nor a seam.
        x: The coordinates of the owned nodes.
        neighbours: The cell across each side of each owned cell, or -1.
        vertices: The node at each corner of each owned cell.
    """

    def __init__(self, grid: Triangulation, growth: str, seams: Array) -> None:
        self.grid, self.growth = grid, growth
        comm, halo = grid.comm, grid.vertex_halo
        cells = np.tile(grid.global_cells, (3, 1))
        across = np.where(seams, -1, grid.edge_sum(cells + 1) - cells - 2)
        self.neighbours = np.ascontiguousarray(across.T, np.int64)
        self.vertices = halo.global_indices()[grid.vertices.T]

        owners = halo.forward(np.full(halo.size, comm.rank))[grid.vertices.T]
        pairs = np.column_stack([self.vertices.ravel(), cells.T.ravel()])
        vertex, cell = parallel.send_rows(comm, pairs, owners.ravel()).T
        order = np.argsort(vertex, kind="stable")
        vertex = vertex[order] - parallel.offset(comm, halo.owned)
        counts = np.bincount(vertex, minlength=halo.owned)
        self.stars = np.full((halo.owned, int(parallel.largest(comm, counts * 1.0))), -1)
        self.stars[vertex, np.arange(len(vertex)) - (np.cumsum(counts) - counts)[vertex]] = cell[
            order
        ]

        self.interior = ~grid.vertices_on(grid.on_boundary | seams)[: halo.owned]
        x = np.full((halo.size, 2), -np.inf)
        x[grid.vertices.T] = grid.corners.T
        self.x = halo.reduce(x, np.maximum)[: halo.owned]
        if parallel.count(comm, seams):
            self._split(grid.vertices_on(seams), cells.T)

    def _split(self, on_seam: Array, own_cells: Array) -> None:
        """Make a node of each fan around the vertices ``on_seam``."""
        grid, cut = self.grid, np.flatnonzero(on_seam[: len(self.stars)])
        stars = self.stars[cut]
        across = self.read(self.neighbours, stars)
        joined = (across[..., None] == stars[:, None, None]).any(axis=2) & (stars >= 0)[:, None]
        slots = np.arange(stars.shape[1])
        fans = np.tile(slots, (len(cut), 1))  # each cell's fan is named by its first slot
        for _ in slots:
            fans = np.minimum(fans, np.where(joined, fans[:, None], len(slots)).min(axis=2))
        leads = (fans == slots) & (stars >= 0)

        counts = np.ones(len(self.stars), dtype=int)
        counts[cut] = leads.sum(axis=1)
        first = np.cumsum(counts) - counts
        nodes = np.tile(first[:, None], (1, len(slots)))
        nodes[cut] += np.take_along_axis(np.cumsum(leads, axis=1) - 1, fans, axis=1)
        numbers = nodes + parallel.offset(grid.comm, int(counts.sum()))
        corners = on_seam[grid.vertices.T]
        slot = self.read(self.stars, self.vertices[corners]) == own_cells[corners, None]
        on_seams = self.read(numbers, self.vertices[corners])[slot]
        self.vertices = self.read(numbers[:, 0], self.vertices)
        self.vertices[corners] = on_seams

        split = np.full((counts.sum(), len(slots)), -1)
        split[nodes, slots] = self.stars
        self.stars = -np.sort(-split, axis=1)
        self.interior, self.x = self.interior.repeat(counts), self.x.repeat(counts, axis=0)

    def read(self, table: Array, numbers: Array, padding: int = -1) -> Array:
        """The rows of a table over the owned cells or vertices, by padded global numbers."""
        rows = parallel.Fetch(self.grid.comm, len(table), np.maximum(numbers, 0))(table)
        rows[numbers < 0] = padding
        return rows

    def around(self, patches: Array) -> Array:
        """The patches with all cells that touch them."""
        return distinct(self.read(self.stars, distinct(self.read(self.vertices, patches))))

    def grown(self, patches: Array) -> Array:
        """The patches with one more layer."""
        if self.growth == "vertex":
            return self.around(patches)
        return distinct(np.dstack([patches, self.read(self.neighbours, patches)]))

    def _nearest_interior(self, x: Array, patches: Array) -> Array:
        """The interior vertices of each patch that are nearest to x: several if they tie."""
        vertices = distinct(self.read(self.vertices, patches))
        distance = np.linalg.norm(self.read(self.x, vertices) - x[:, None], axis=-1)
        inside = self.read(self.interior, vertices, padding=0)
        least = np.where(inside, distance, np.inf).min(axis=1, keepdims=True)
        nearest = inside & (distance <= least * (1 + 1e-8) + 8 * self.grid.resolution)
        return distinct(np.where(nearest, vertices, -1))

    def on_boundary(self, layers: Array, with_star: bool) -> Array:
        """The patches of the owned boundary vertices.

        Each takes the patch of its nearest interior neighbour. Without one it takes its own cells,
        and the patch of the nearest interior vertex two edges away, if there is any.

        Args:
            layers: How often the patch of each owned vertex has grown.
            with_star: Whether every patch includes the vertex's own cells.
        """
        x, stars = self.x[~self.interior], self.stars[~self.interior]
        donors = self._nearest_interior(x, stars)
        alone = (donors < 0).all(axis=1, keepdims=True)
        further = self._nearest_interior(x, self.around(np.where(alone, stars, -1)))
        donors = distinct(np.hstack([donors, further]))
        owed = self.read(layers, donors)
        patches = np.where(alone | with_star, stars, -1)
        for layer in range(GROWTHS[self.growth] + 1):
            if parallel.count(self.grid.comm, owed == layer):
                part = distinct(self.read(self.stars, np.where(owed == layer, donors, -1)))
                for _ in range(layer):
                    part = self.grown(part)
                patches = distinct(np.hstack([patches, part]))
        return patches
