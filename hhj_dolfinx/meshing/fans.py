"""How some lines part the cells round each vertex into fans. Collective."""

from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, parallel
from hhj_dolfinx.meshing.shapes import to_complex
from hhj_dolfinx.meshing.triangulation import Triangulation


class Fans(NamedTuple):
    """The runs of cells round each vertex that no line and no edge of the plate parts.

    Most vertices have one. A vertex on a line has two, and so has one at which two parts of the
    plate touch.

    Attributes:
        numbers: The fan of each corner, ``(3, cells)``. It does not depend on the partition.
        counts: How many fans each local vertex has.
        most: The largest of those counts on any rank.
    """

    numbers: Array
    counts: Array
    most: int


def fans_of(grid: Triangulation, lines: Array) -> Fans:
    """The fans between the inner sides in the mask ``lines``."""
    halo = grid.vertex_halo
    sides, cells = np.nonzero(lines | grid.on_boundary)
    corners = SIDE_ENDS[sides].T
    vertices = grid.vertices[corners, cells]
    rays = to_complex(grid.chords[:, sides, cells]) * np.array([[1], [-1]])
    inward = to_complex(grid.centroids[:, None, cells] - grid.corners[:, corners, cells])

    # Going anticlockwise, a fan begins at each such side that has its cell on the left.
    begins = (inward / rays).imag > 0
    counts = halo.reduce(np.bincount(vertices[begins], minlength=halo.size))
    counts = np.maximum(counts, 1)
    most = int(parallel.largest(grid.comm, counts * 1.0))

    numbers = np.zeros(grid.vertices.shape, dtype=int)
    if most == 1:
        return Fans(numbers, counts, most)
    bearings = np.angle(to_complex(grid.centroids[:, None] - grid.corners))
    vertices = vertices[begins]
    starts = np.angle(rays[begins])
    for _ in range(most):  # count the beginnings before each corner, in the order of their angles
        first = np.full(halo.size, np.inf)
        fold_at(np.minimum, first, vertices, starts)
        halo.reduce(first, np.minimum)
        numbers += first[grid.vertices] < bearings
        starts = np.where(starts == first[vertices], np.inf, starts)
    return Fans(numbers % counts[grid.vertices], counts, most)
