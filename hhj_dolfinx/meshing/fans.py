"""How some lines part the cells round each vertex into fans. Collective."""

from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, parallel
from hhj_dolfinx.meshing.shapes import to_complex
from hhj_dolfinx.meshing.triangulation import Triangulation


class Fans(NamedTuple):
    """The rays of the lines at each vertex, anticlockwise; on the boundary, from the plate's edge.

    Attributes:
        normals: The complex normals ``(rays, vertices)``; 0 where a vertex has fewer rays.
        past: Which rays ``(rays, 3, cells)`` come before each corner.
        inner: Which vertices are not on the boundary, so that their last fan is their first.
        numbers: The fan of each corner.
    """

    normals: Array
    past: Array
    inner: Array
    numbers: Array


def rays_of(grid: Triangulation) -> Array:
    """The complex unit vectors ``(2, 3, cells)`` along each side, away from each of its ends."""
    return to_complex(grid.chords) / grid.side_lengths * np.array([1, -1])[:, None, None]


def fans_of(grid: Triangulation, lines: Array) -> Fans:
    """The fans between some inner sides."""
    halo, ends, rays = grid.vertex_halo, grid.vertices[SIDE_ENDS.T], rays_of(grid)
    inward, start = to_complex(grid.centroids[:, None] - grid.corners), np.full(halo.size, -np.inf)
    begins = grid.on_boundary & ((inward[SIDE_ENDS.T] / rays).imag > 0)
    fold_at(np.maximum, start, ends[begins], np.angle(rays[begins]))
    inner = np.isinf(halo.reduce(start, np.maximum))
    zero = np.exp(1j * np.where(inner, 0.7, start))
    left, vertices, turns = np.angle(rays / zero[ends])[:, lines] % (2 * np.pi), ends[:, lines], []
    while parallel.count(grid.comm, np.isfinite(left)):
        turns.append(np.full(halo.size, np.inf))
        fold_at(np.minimum, turns[-1], vertices, left)
        left = np.where(left <= halo.reduce(turns[-1], np.minimum)[vertices] + 1e-9, np.inf, left)
    angles = np.reshape(turns, (len(turns), halo.size))
    normals = np.isfinite(angles) * 1j * zero * np.exp(1j * np.nan_to_num(angles, posinf=0))
    past = angles[:, grid.vertices] < np.angle(inward / zero[grid.vertices]) % (2 * np.pi)
    count = np.maximum(np.isfinite(angles).sum(axis=0) + ~inner, 1)
    return Fans(normals, past, inner, past.sum(axis=0) % count[grid.vertices])
