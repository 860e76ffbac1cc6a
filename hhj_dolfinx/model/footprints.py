"""The footprints of wide columns: their outlines, and the cells under them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import Path, Triangulation, to_complex, to_points
from hhj_dolfinx.meshing.geometry import TOLERANCE
from hhj_dolfinx.meshing.shapes import Segment

_CORNERS = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j]) / 2
#: A footprint must be this part of the plate's size across, for the mesher to tell its corners.
_SMALLEST = 10 * TOLERANCE


def outlines(column: Any, centres: Array, label: str, length: float) -> list[Path]:
    """The footprint round each of some complex points, on a plate of this size."""
    a, b = column.footprint
    if min(a, b) < _SMALLEST * length:
        raise InputError(
            f"{label} is only {min(a, b):.2g} across. Check its units, or give no size."
        )
    turn = np.exp(1j * np.radians(column.angle))
    spokes = (a * _CORNERS.real + 1j * b * _CORNERS.imag) * turn.round(15)
    rings = (centres[:, None] + spokes).tolist()
    return [Path(tuple(Segment(*ends) for ends in pairwise(ring))) for ring in rings]


def _polygons(paths: Sequence[Path]) -> Array:
    import shapely

    return np.array([shapely.Polygon(to_points(path.corners)) for path in paths], dtype=object)


def refuse_overlaps(footprints: Sequence[tuple[str, Path]]) -> None:
    """Raise InputError if two labelled footprints overlap. They may touch."""
    import shapely

    if footprints:
        areas = _polygons([path for _, path in footprints])
        i, j = shapely.STRtree(areas).query(areas, "intersects")
        i, j = i[i < j], j[i < j]
        both = shapely.intersection(areas[i], areas[j])
        if len(wrong := np.flatnonzero(shapely.area(both) > 1e-6 * shapely.area(areas[i]))):
            k = wrong[0]
            first, second = footprints[i[k]][0], footprints[j[k]][0]
            where = parallel.point_text(np.round(both[k].centroid.coords[0], 9))
            whose = f"Two footprints of {first}" if first == second else f"{first} and {second}"
            raise InputError(f"{whose} overlap at {where}.")


def cells_under(grid: Triangulation, paths: Sequence[Path], label: str) -> Array:
    """For each cell, the number from 1 of the footprint that it lies in, or 0. Collective."""
    import shapely

    areas, numbers = _polygons(paths), np.zeros(grid.size, dtype=np.int32)
    cells, owners = shapely.STRtree(areas).query(shapely.points(grid.centroids.T), "within")
    numbers[cells] = owners + 1
    own = np.tile(numbers, (3, 1))
    border = (grid.edge_sum(own) != 2 * own) & (own > 0) & ~grid.on_boundary
    rings = shapely.get_exterior_ring(areas)[own[border] - 1]
    z, half = to_complex(grid.midpoints)[border], to_complex(grid.chords)[border] / 2
    gaps = shapely.distance(rings, shapely.points(to_points(np.array([z - half, z, z + half]))))
    astray = gaps.max(axis=0) > TOLERANCE * grid.length + 8 * grid.resolution
    missed = parallel.total(grid.comm, np.bincount(numbers, minlength=len(paths) + 1))[1:] == 0
    message = (
        f"{label}: the mesh does not follow the footprint near {{}}. Make a mesh with edges along "
        "it, or give the plate as a Geometry."
    )
    parallel.refuse_where(grid.comm, astray, to_points(z).T, message)
    centres = to_points([path.corners[:-1].mean() for path in paths]).round(12)
    parallel.refuse_where(grid.comm, missed, centres.T, message)
    return numbers
