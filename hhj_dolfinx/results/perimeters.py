"""The effective perimeter for punching round a loaded area, as in EN 1992-1-1, 6.4.2.

Points are complex numbers. Only the construction of a `Slab` is collective.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from hhj_dolfinx.backend import SIDE_ENDS, Array, parallel
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.meshing import Path, Triangulation, to_complex, to_points
from hhj_dolfinx.meshing.shapes import Segment
from hhj_dolfinx.model import Layout

#: Points within this part of the plate's size of its edge are on it.
_ON_EDGE = 1e-9
#: The points that stand for a curved side.
_CURVED = 17
#: A perimeter may run out towards so many of the nearest free edges.
_EDGES = 4
#: An edge does not count if the opposite one is less than this many times as far.
_MIDWAY = 1.5


class Perimeter(NamedTuple):
    """A control perimeter.

    Attributes:
        path: The whole closed line, anticlockwise. It may leave the plate.
        stretches: The distances ``(2, stretches)`` along it between which it is effective.
    """

    path: Path
    stretches: Array

    @property
    def length(self) -> float:
        """The effective length."""
        return float(np.diff(self.stretches, axis=0).sum())

    def holds(self, s: Array) -> Array:
        """Which of some distances along the path are on an effective stretch."""
        starts, ends = self.stretches[..., None]
        return ((starts <= s) & (s <= ends)).any(axis=0)

    def lines(self) -> list[Array]:
        """The effective stretches as polylines."""
        steps = np.linspace(self.stretches[0], self.stretches[1], 65).T
        return [to_points(self.path.walk(s)[0]) for s in steps]


def _complex(shape: Any) -> Array:
    return to_complex(shapely.get_coordinates(shape).T)


def _round(corners: Array, radius: float) -> Path:
    """The line at a distance round the convex hull of some points."""
    hull = shapely.MultiPoint(to_points(corners)).convex_hull.simplify(_ON_EDGE * radius)
    z = _complex(hull.normalize())[::-1]  # anticlockwise
    if len(z) == 1:
        return Path(tuple(Segment(z[0] + x, z[0] - x, 1.0) for x in (radius, -radius)))
    z = z if len(z) == 2 else z[:-1]  # a polygon repeats its first corner
    sides = np.roll(z, -1) - z
    after = -1j * sides / np.abs(sides)
    before = np.roll(after, 1)
    turns = np.abs(np.angle(after / before))
    points = np.column_stack([z + radius * before, z + radius * after]).ravel().tolist()
    bulges = np.column_stack([np.tan(turns / 4), np.zeros(len(z))]).ravel().tolist()
    ends = pairwise([*points, points[0]])
    return Path(tuple(Segment(a, b, bulge) for (a, b), bulge in zip(ends, bulges, strict=True)))


def _lines(grid: Triangulation, sides: Array) -> Any:
    """Some sides of the boundary as lines without needless corners, on every rank."""
    sites = SideSites.where(grid, np.linspace(0, 1, 2 if grid.order == 1 else _CURVED), sides)
    x = sites.x.T.copy()
    # Neighbours must share their ends to the last digit.
    x[:, [0, -1]] = np.moveaxis(
        grid.corners[:, SIDE_ENDS[sites.sides], sites.cells[:, None]], 0, -1
    )
    lines = shapely.multilinestrings(shapely.linestrings(parallel.everywhere(grid.comm, x)))
    return shapely.line_merge(lines).simplify(_ON_EDGE * grid.length)


def _chords(lines: Any) -> Array:
    """The ends ``(2, chords)`` of the straight pieces of some lines."""
    corners = map(_complex, shapely.get_parts(lines))
    return np.hstack([np.zeros((2, 0)), *([z[:-1], z[1:]] for z in corners)])


class Slab:
    """The plan of a plate: its area, its openings and its free edges."""

    def __init__(self, layout: Layout) -> None:
        grid = layout.grid
        self._size = grid.length
        self._area = shapely.build_area(shapely.node(_lines(grid, grid.on_boundary)))
        self._closed = self._area.buffer(_ON_EDGE * grid.length, join_style="mitre")
        shapely.prepare(self._closed)
        self._edges = _chords(self._area.boundary)
        held = layout.restraints.deflection | layout.restraints.slope
        self._free = _chords(_lines(grid, grid.on_boundary & ~held))
        rings = [ring for part in shapely.get_parts(self._area) for ring in part.interiors]
        self._openings = np.array(rings, dtype=object)

    def perimeters(
        self, corners: Array, radius: float, distance: float, reach: float
    ) -> tuple[Perimeter, Perimeter]:
        """The basic perimeter, and the shortest one, which may run out to free edges.

        Args:
            corners: The corners of the loaded area; for a round one, its centre.
            radius: The radius of a round one; else 0.
            distance: From its faces to the perimeter.
            reach: Openings within this distance of its faces shorten the perimeter.
        """
        core = shapely.MultiPoint(to_points(corners)).convex_hull
        on_plate = (core.buffer(radius) if radius else core) & self._closed
        eye = complex(_complex((core if on_plate.is_empty else on_plate).centroid)[0])
        openings = self._openings[shapely.dwithin(self._openings, core, radius + reach)]
        basic = self._effective(_round(corners, radius + distance), eye, openings)
        best = basic
        for swept in self._swept(corners, eye, radius + distance, basic.path.length):
            other = self._effective(_round(swept, radius + distance), eye, openings)
            if 0 < other.length < best.length - _ON_EDGE * self._size:
                best = other
        return basic, best

    def _swept(self, corners: Array, eye: complex, radius: float, most: float) -> Iterator[Array]:
        """The loaded area, drawn out at right angles past one or two of the free edges nearby.

        Args:
            corners: The corners of the loaded area.
            eye: Its centre.
            radius: The distance of the perimeter from those corners.
            most: The length of the basic perimeter. No edge beyond half of it can shorten it.
        """
        start, end = self._free
        extent = np.abs(corners - eye).max() + radius
        feet = (eye - start) / (end - start)
        gaps = np.abs(feet.imag * (end - start))
        # The foot on a curved edge may fall just between two of its chords.
        facing = (np.abs(feet.real - 0.5) <= 1) & (gaps < most / 2 + extent) & (feet.imag != 0)
        normals = -1j * np.sign(feet.imag) * (end - start) / np.abs(end - start)
        order = np.flatnonzero(facing)[np.argsort(gaps[facing])]
        order = order[np.sort(np.unique(normals[order].round(1), return_index=True)[1])]
        gaps = gaps[order]
        normals = normals[order]

        # A column about midway between two edges, as on a pad footing, is at neither of them.
        opposite = (normals[:, None] / normals).real < -0.9
        midway = (opposite & (gaps < _MIDWAY * gaps[:, None])).any(axis=1)
        steps = (normals * (gaps + 2 * extent))[~midway][:_EDGES]
        for step in steps:
            yield np.add.outer(corners, [0, step]).ravel()
        for first, second in combinations(steps, 2):
            yield np.add.outer(corners, [0, first, second, first + second]).ravel()

    def _effective(self, path: Path, eye: complex, openings: Sequence[Any]) -> Perimeter:
        """The parts of a line that ``eye`` sees across slab, and not towards an opening."""
        far = np.abs(path.corners - eye).max() + path.length
        near = self._edges[0][np.abs(self._edges[0] - eye) < far]
        sights = np.concatenate([near, *map(_complex, openings)]) - eye
        sights = sights[sights != 0]
        starts = np.append(self._edges[0], np.full(len(sights), eye))
        ends = np.append(self._edges[1], eye + far * sights / np.abs(sights))
        crossings = (
            mark + segment.length * segment.meet(starts, ends)[2]
            for mark, segment in zip(path.marks, path.segments, strict=False)
        )
        breaks = np.unique(np.concatenate([path.marks, *crossings]))
        middles = path.walk((breaks[:-1] + breaks[1:]) / 2)[0]

        def lines_to(z: Array) -> Array:
            return shapely.linestrings(to_points(np.column_stack([np.full(len(z), eye), z])))

        effective = shapely.covers(self._closed, lines_to(middles))
        beyond = eye + 2 * self._size * (middles - eye) / np.abs(middles - eye)
        for opening in openings:
            inside = shapely.Polygon(opening).buffer(-_ON_EDGE * self._size, join_style="mitre")
            effective &= ~shapely.intersects(inside, lines_to(beyond))
        switches = np.flatnonzero(np.diff(effective, prepend=False, append=False))
        return Perimeter(path, breaks[switches].reshape(-1, 2).T)

    def enclosure(self, path: Path, centre: complex) -> Path:
        """A closed line round just that piece of slab within a ``path`` which holds the centre."""
        within = shapely.Polygon(to_points(path.flattened()))
        pieces = [x for x in shapely.get_parts(within & self._area) if x.area]
        if len(pieces) < 2:
            return path
        point = shapely.Point(centre.real, centre.imag)
        own, *others = sorted(pieces, key=point.distance)
        gap = min(map(own.distance, others))
        region = within & own.buffer(gap / 2, join_style="mitre")
        ring = min(shapely.get_parts(region), key=point.distance).normalize().exterior
        corners = _complex(ring.simplify(_ON_EDGE * self._size))[::-1].tolist()
        return Path(tuple(Segment(*ends) for ends in pairwise(corners)))
