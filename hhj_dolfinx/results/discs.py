"""The discs round singular points, outside which peaks are sought. All is collective."""

from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.backend.arrays import add_rows
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.meshing import to_complex, to_points
from hhj_dolfinx.model import Layout

#: A disc's radius is the thickness, but at most this part of the root of the plate's area.
_LARGEST = 0.05
_RIM = np.exp(2j * np.pi * np.arange(120) / 120)


def radii(layout: Layout, centres: Array, radius: float | None = None) -> Array:
    """The radius of each disc: the given one, or else the local thickness."""
    if radius is not None or not len(centres):
        return np.full(len(centres), radius or 0.0)
    return np.fmin(layout.thickness_at(centres), _LARGEST * layout.grid.area**0.5)


def _under_footprints(layout: Layout) -> Array:
    """The cells under columns and loads with a size; none, if that would be all."""
    cells = np.zeros(layout.grid.size, dtype=bool)
    for placed in (*layout.supports, *layout.loads):
        if placed.footprints is not None:
            cells |= placed.footprints > 0
    return cells & (parallel.count(layout.grid.comm, ~cells) > 0)


class Discs:
    """Discs on a mesh. If those of the default radius would cover the plate, they shrink.

    Args:
        layout: The plate.
        centres: The singular points.
        points: Reference points at which cells are sampled.
        radius: The user's radius, if any.
        footprints: Whether the cells under columns and under loads with a size count as covered.

    Attributes:
        empty: Whether nothing is left out.
        covered: Which cells lie within a disc.
        reached: Which cells a disc covers or cuts.
        rim: Sites all along the circles, and where those cross the cells' sides.
    """

    def __init__(
        self, layout: Layout, centres: Array, points: Array, radius: float | None, footprints: bool
    ) -> None:
        self.grid, self.centres = layout.grid, to_complex(centres.T)
        self.radii = radii(layout, centres, radius)
        self._hidden = _under_footprints(layout) & footprints
        self.empty = not (len(centres) or parallel.count(self.grid.comm, self._hidden))
        while not parallel.count(self.grid.comm, self._find_cells(points)):
            if radius is not None:
                raise InputError(
                    f"radius = {radius:g} leaves nothing of the plate outside its discs."
                )
            self.radii = self.radii / 2

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(to_points(self.centres))

    def free_in(self, cells: Array) -> Array:
        """Which samples ``(points, cells)`` of some cells that are not covered lie outside."""
        return self._free[:, self._slots[cells]]

    def _pairs(self, z: Array, reach: Array | float) -> tuple[Array, Array]:
        """The indices of some points, and of the discs that may come within reach of them."""
        tree, found = self._tree, [np.zeros((2, 0), dtype=int)]
        reach = np.broadcast_to(reach + self.radii.max(initial=0), z.shape)
        counts = tree.query_ball_point(to_points(z), reach, return_length=True)
        for count in np.unique(counts[counts > 0]).tolist():
            own = np.flatnonzero(counts == count)
            found.append(
                np.array([own.repeat(count), tree.query(to_points(z[own]), count)[1].ravel()])
            )
        points, discs = np.hstack(found)
        return points, discs

    def outside(self, sites: Sites) -> Array:
        """Which sites are in no disc; the rim counts as outside. Not collective."""
        inside = self.hold(sites.x.reshape(2, -1).T)
        return ~inside.reshape(sites.shape) & ~self._hidden[sites.cells]

    def hold(self, x: Array, margin: float = 1e-3) -> Array:
        """Which points ``(points, 2)`` are inside a disc, by some part of its radius. Local."""
        z = to_complex(x.T)
        points, discs = self._pairs(z, 0.0)
        inside = np.abs(z[points] - self.centres[discs]) < self.radii[discs] * (1 - margin)
        return np.bincount(points[inside], minlength=len(z)) > 0

    @cached_property
    def clear(self) -> Sites:
        """The centroids that are in no disc."""
        sites = Sites(self.grid, reference.CENTROID)
        return sites.subset(self.outside(sites)[0])

    def near_centre(self, at: tuple[float, float], part: float) -> bool:
        """Whether a point lies within this part of a disc's radius. Not collective."""
        return bool((np.abs(complex(*at) - self.centres) <= part * self.radii).any())

    def _find_cells(self, points: Array) -> Array:
        """Set the attributes, and return a mask that is all false if all cells are covered."""
        grid, corners = self.grid, to_complex(self.grid.corners)
        cells, discs = self._pairs(corners.mean(axis=0), 0.7 * grid.side_lengths.max(axis=0))
        spokes = (corners[:, cells] - self.centres[discs]) / self.radii[discs]
        self.covered = np.bincount(cells, (np.abs(spokes) < 0.999).all(axis=0), grid.size) > 0
        self.covered |= self._hidden
        rest = ~self.covered[cells]
        cells, discs, spokes = cells[rest], discs[rest], spokes[:, rest]

        start, chord = (
            spokes[reference.SIDE_ENDS[:, 0]],
            np.diff(spokes[reference.SIDE_ENDS], axis=1)[:, 0],
        )
        middle = -start / chord
        with np.errstate(invalid="ignore"):
            half = np.sqrt(np.abs(chord) ** -2 - middle.imag**2)
        crossings = np.vstack([start + (middle.real + sign * half) * chord for sign in (-1, 1)])
        close = np.isfinite(half).any(axis=0) | (np.abs(spokes).min(axis=0) < 1) | _holds(spokes)
        cells, spokes, crossings = cells[close], spokes[:, close], crossings[:, close]
        partial, index = np.unique(cells, return_inverse=True)
        z, discs = to_complex(Sites(grid, points, cells).x), discs[close]
        inside, self._slots = np.zeros((len(partial) + 1, len(points))), np.full(grid.size, -1)
        limits = (1 - 1e-3) * self.radii[discs]
        add_rows(inside, index, (np.abs(z - self.centres[discs]) < limits).T)
        self._free, self._slots[partial] = inside.T == 0, np.arange(len(partial))
        self.reached = self.covered | (self._slots >= 0)

        z = np.vstack([crossings, np.tile(_RIM[:, None], len(cells))]) - spokes[0]
        a, b = spokes[1:] - spokes[0]
        local = np.stack([(z / b).imag / (a / b).imag, (z / a).imag / (b / a).imag], axis=-1)
        X, Y = np.moveaxis(local, -1, 0)
        within = (X > -1e-9) & (Y > -1e-9) & (X + Y < 1 + 1e-9)
        rim = Sites(grid, local[None, within], np.broadcast_to(cells, within.shape)[within])
        self.rim = rim.subset(self.outside(rim)[0])
        return ~self.covered & (np.bincount(cells, minlength=grid.size) == 0) | (
            self.rim.shape[1] > 0
        )


def _holds(corners: Array) -> Array:
    """Which triangles of complex corners ``(3, .)`` hold the origin."""
    turns = (corners * np.roll(corners, 1, axis=0).conj()).imag
    return (turns >= 0).all(axis=0) | (turns <= 0).all(axis=0)
