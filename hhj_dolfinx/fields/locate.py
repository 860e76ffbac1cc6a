"""Find the cells that hold given points."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from hhj_dolfinx.backend import Array, chunks, fold_at, parallel, reference, sum_by
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields.sites import SideSites, Sites, StatedSites
from hhj_dolfinx.meshing import to_complex, to_points
from hhj_dolfinx.meshing.triangulation import Triangulation, inverse

#: How far outside a point may lie and still count as on the plate, relative to the plate's size.
TOLERANCE = 1e-9
#: The same on curved meshes, relative to a cell: their edges only approximate the true curve.
_CURVED_TOLERANCE = 5e-3
#: Up to this many pairs of point and cell, comparing boxes beats building a tree.
_FEW_PAIRS = 1_000_000


@dataclass(frozen=True, eq=False)
class Located:
    """The owned cells that hold some points. A point on an edge or a vertex is in several.

    Attributes:
        sites: One site for each pair of point and cell.
        index: The point of each pair.
        counts: For each point, how many cells on all ranks hold it.
    """

    sites: Sites
    index: Array
    counts: Array

    @property
    def shares(self) -> Array:
        """Weights that count each point once."""
        return 1 / self.counts[self.index]

    @property
    def slack(self) -> float:
        """The barycentric coordinate below which a point lies on a side."""
        return _CURVED_TOLERANCE if self.sites.grid.order > 1 else 1e-6

    def mean(self, values: Array) -> Array:
        """Average values ``(..., 1, pairs)`` into ``(..., points)``, on every rank. Collective."""
        sums = sum_by(self.index, values[..., 0, :] * self.shares, len(self.counts))
        return np.moveaxis(parallel.total(self.sites.grid.comm, sums), 0, -1)


def as_points(points: Any, what: str) -> Array:
    """One point or a list of points as an array ``(points, 2)``."""
    try:
        array = np.array(points, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        array = np.zeros(())
    if array.size == 0:
        return np.zeros((0, 2))
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(f"{what} must be given as (x, y), not {points!r:.80}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} has a coordinate that is NaN or infinite.")
    return array[:, :2]


def locate(grid: Triangulation, points: Array) -> Located:
    """Locate points ``(points, 2)``, the same on every rank. Those outside get a count of 0."""
    slack = TOLERANCE * grid.length + 8 * grid.resolution
    grid.current_mesh()
    index, cells = _candidates(grid, points, slack)
    target = points[index].T - grid.corners[:, 0, cells]
    local = np.einsum("ijc,jc->ci", grid.affine_inverse[..., cells], target)
    allowed = np.full(len(cells), slack)
    missed = np.zeros(len(cells))
    if grid.order > 1 and (curved := grid.curved[cells]).any():
        for _ in range(10):  # Newton's method, kept near the cell where the map is invertible
            sites = Sites(grid, np.clip(local[curved], -0.1, 1.1)[None], cells[curved])
            error = target[:, curved] - sites.offsets[:, 0]
            step = np.einsum("ijc,jc->ci", inverse(sites.jacobian)[:, :, 0], error)
            local[curved] = sites.points[0] + step
        missed[curved] = np.where(np.abs(step).max(axis=1) < 1e-5, 0.0, np.inf)
        allowed += _CURVED_TOLERANCE * grid.heights[cells] * curved
    altitudes = 2 * grid.areas[cells] / grid.side_lengths[:, cells]
    outside = np.maximum((-reference.barycentric(local).T * altitudes).max(axis=0), missed)
    outside[outside > allowed] = np.inf
    best = np.full(len(points), np.inf)
    fold_at(np.minimum, best, index, outside)
    best = parallel.total(grid.comm, best, MPI.MIN)
    tie = 1e-10 * grid.heights[cells] + 8 * grid.resolution
    keep = np.isfinite(outside) & (outside <= best[index] + tie)
    counts = parallel.total(grid.comm, np.bincount(index[keep], minlength=len(points)))
    sites = StatedSites(grid, local[None], cells, points[index].T[:, None]).subset(keep)
    return Located(sites, index[keep], counts)


def locate_inside(grid: Triangulation, points: Array, what: str, reach: float = 0.0) -> Located:
    """Like `locate`, but raise InputError for a point further than ``reach`` outside the plate."""
    parallel.require_same(grid.comm, points, what)
    found = locate(grid, points)
    if reach and not found.counts.all():
        found = locate(grid, onto_plate(grid, points, reach))
    if not found.counts.all():
        first = parallel.point_text(points[np.argmin(found.counts)])
        raise InputError(f"{what} at {first} lies outside the plate.")
    return found


def _candidates(grid: Triangulation, points: Array, slack: float) -> tuple[Array, Array]:
    """Pairs of point and cell whose bounding box holds the point."""
    low, high = grid.boxes
    first, last = (
        points.min(axis=0, initial=np.inf) - slack,
        points.max(axis=0, initial=-np.inf) + slack,
    )
    near = np.flatnonzero(
        (low[0] <= last[0]) & (high[0] >= first[0]) & (low[1] <= last[1]) & (high[1] >= first[1])
    )

    treed = (
        near[~grid.curved[near]]
        if len(points) * len(near) > _FEW_PAIRS and len(points) > 16
        else near[:0]
    )
    rest, found = np.setdiff1d(near, treed, assume_unique=True), [np.zeros((2, 0), dtype=int)]
    least, most = low.take(rest, axis=1)[:, None] - slack, high.take(rest, axis=1)[:, None] + slack
    for run in chunks(len(points), len(rest) + 1):
        x = points[run].T[:, :, None]
        index, own = np.nonzero(((least <= x) & (x <= most)).all(axis=0))
        found.append(np.array([index + run.start, rest[own]]))
    if len(treed):
        tree = dolfinx.geometry.bb_tree(
            grid.mesh, 2, padding=slack, entities=treed.astype(np.int32)
        )
        hits = dolfinx.geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 1))))
        found.append(
            np.array([np.repeat(np.arange(len(points)), np.diff(hits.offsets)), hits.array])
        )
    index, cells = np.hstack(found)
    return index, cells


def boundary_chords(grid: Triangulation) -> Array:
    """The ends ``(2, chords)`` of this rank's boundary sides; curved ones in short chords."""
    t = np.linspace(0, 1, 2 if grid.order == 1 else 17)
    z = to_complex(SideSites.where(grid, t, grid.on_boundary).x)
    return np.array([z[:-1].ravel(), z[1:].ravel()])


def onto_plate(grid: Triangulation, points: Array, reach: float) -> Array:
    """Move the points that lie outside, but within reach, onto the edge. Collective.

    A vertex within reach is preferred, so that a point typed for a corner gets there.
    """
    outside = np.flatnonzero(locate(grid, points).counts == 0)
    if not len(outside):
        return points
    moved, (start, end) = points.copy(), boundary_chords(grid)
    vertices = to_complex(SideSites.where(grid, reference.ENDS.points, grid.on_boundary).x).ravel()
    for run in chunks(len(outside), len(start) + 1):
        z = to_complex(points[outside[run]].T)[:, None]
        feet = start + np.clip(((z - start) / (end - start)).real, 0, 1) * (end - start)
        for found in (feet, np.broadcast_to(vertices, (len(z), len(vertices)))):
            found = np.hstack([found, np.full(z.shape, np.inf)])
            mine = np.take_along_axis(found, np.abs(found - z).argmin(axis=1)[:, None], 1)
            found = np.hstack(grid.comm.allgather(mine))
            best = np.take_along_axis(found, np.abs(found - z).argmin(axis=1)[:, None], 1)
            close = (np.abs(best - z) <= reach)[:, 0]
            moved[outside[run][close]] = to_points(best[close, 0])
    return moved
