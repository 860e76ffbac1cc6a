"""The lines and arcs of a DXF entity, in the coordinates of its block; see `Figure.points`."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.meshing.shapes import Segment

CURVES = ("LINE", "ARC", "CIRCLE", "LWPOLYLINE", "POLYLINE", "ELLIPSE", "SPLINE")
FILLS = ("HATCH", "SOLID", "TRACE")
#: The arcs that stand for a whole ellipse, and for one span of a spline.
_PER_TURN, _PER_SPAN = 64, 8


def _lines(points: Any) -> Array:
    x = np.reshape([tuple(point) for point in points], (-1, 3))
    return np.stack([x[:-1], np.full_like(x[1:], np.nan), x[1:]], axis=1)


def _arcs(points: Any) -> Array:
    x = np.reshape([tuple(point) for point in points], (-1, 3))
    return np.stack([x[:-2:2], x[1::2], x[2::2]], axis=1)


def _flat(entity: Any, segments: list[Segment], height: float, stretched: bool) -> Array:
    """Segments in an entity's own plane. Arcs that will be ``stretched`` become short ones."""
    if stretched:
        segments = [part for x in segments for part in x.pieces(2 * np.pi / _PER_TURN)]
    z = np.reshape([(x.start, x.at(0.5) if x.bulge else np.nan, x.end) for x in segments], (-1, 3))
    ocs = entity.ocs()
    axes = np.array([tuple(ocs.to_wcs(axis)) for axis in np.eye(3).tolist()])
    return np.stack([z.real, z.imag, np.full(z.shape, height)], axis=-1) @ axes


def _polyline(entity: Any, stretched: bool) -> Array:
    if entity.dxftype() == "LWPOLYLINE":
        corners, height = entity.get_points("xyb"), entity.dxf.elevation
    else:  # vertices with the flag 16 are only the frame of a spline
        vertices = [vertex.dxf for vertex in entity.vertices if not vertex.dxf.flags & 16]
        if entity.is_3d_polyline:
            return _lines([x.location for x in vertices + vertices[: entity.is_closed]])
        corners = [(x.location.x, x.location.y, x.bulge) for x in vertices]
        height = entity.dxf.elevation.z
    pairs = pairwise([*corners, *corners[: entity.is_closed]])
    segments = (
        Segment(complex(*a[:2]), complex(*b[:2]), a[2] * (abs(a[2]) > 1e-7)) for a, b in pairs
    )
    return _flat(entity, [x for x in segments if x.start != x.end], height, stretched)


def _arc(entity: Any, stretched: bool) -> Array:
    dxf, whole = entity.dxf, entity.dxftype() == "CIRCLE"
    start, end = (0, 360) if whole else (dxf.start_angle, dxf.end_angle)
    if start == end or not dxf.radius:  # it has no length; 0° to 360° is a circle
        return np.zeros((0, 3, 3))
    sweep = (end - start) % 360 or 360
    angles = np.radians(start + np.linspace(0, sweep, 3 if sweep > 181 else 2))
    z = complex(dxf.center.x, dxf.center.y) + abs(dxf.radius) * np.exp(1j * angles).round(15)
    bulge = np.tan((angles[1] - angles[0]) / 4)
    return _flat(entity, [Segment(a, b, bulge) for a, b in pairwise(z)], dxf.center.z, stretched)


def _spline(entity: Any) -> Array:
    from ezdxf.math import closed_uniform_bspline
    from scipy.interpolate import CubicSpline

    def steps(knots: Array) -> Array:
        places = np.linspace(0, len(knots) - 1, 2 * _PER_SPAN * (len(knots) - 1) + 1)
        return np.interp(places, np.arange(len(knots)), knots)

    if entity.closed and not len(entity.control_points):  # ezdxf would leave it open
        x = np.array([tuple(point) for point in (*entity.fit_points, entity.fit_points[0])])
        x = x[np.append(True, np.diff(x, axis=0).any(axis=1))]
        knots = np.append(0, np.cumsum(np.linalg.norm(np.diff(x, axis=0), axis=1)))
        return _arcs(CubicSpline(knots, x, bc_type="periodic")(steps(knots)))

    def sampled(spline: Any) -> Array:
        knots = np.unique(spline.knots()[spline.degree : len(spline.knots()) - spline.degree])
        return _arcs(spline.points(steps(knots)))

    arcs = sampled(entity.construction_tool())
    if (
        entity.closed
        and np.abs(arcs[0, 0] - arcs[-1, 2]).max() > 1e-6 * np.ptp(arcs, axis=(0, 1)).max()
    ):
        return sampled(closed_uniform_bspline(entity.control_points, entity.dxf.degree + 1))
    return arcs


def _donut(entity: Any, stretched: bool) -> Array:
    """The rim of a circle that is drawn so wide that it is filled; nothing for other entities."""
    if entity.dxftype() == "LWPOLYLINE" and entity.closed and len(entity) == 2:
        (x, y, width, _, bulge), (a, b, _, _, other) = entity.get_points()
        middle, radius = complex(x + a, y + b) / 2, abs(complex(x - a, y - b)) / 2
        if (
            abs(bulge) == abs(other) == 1
            and (width := entity.dxf.const_width or width) > radius / 2
        ):
            ends = middle + radius + width / 2, middle - radius - width / 2
            return _flat(
                entity,
                [Segment(*ends, 1), Segment(*ends[::-1], 1)],
                entity.dxf.elevation,
                stretched,
            )
    return np.zeros((0, 3, 3))


def curves_of(entity: Any, stretched: bool) -> Iterator[Array]:
    """The curve of one of the `CURVES`, or the edges of one of the `FILLS`."""
    from ezdxf import path

    match entity.dxftype():
        case "LINE":
            yield _lines([entity.dxf.start, entity.dxf.end])
        case "LWPOLYLINE" | "POLYLINE":
            yield donut if len(donut := _donut(entity, stretched)) else _polyline(entity, stretched)
        case "ARC" | "CIRCLE":
            yield _arc(entity, stretched)
        case "ELLIPSE":
            yield _arcs(entity.vertices(entity.params(2 * _PER_TURN + 1)))
        case "SPLINE":
            yield _spline(entity)
        case kind:
            for edge in path.from_hatch(entity) if kind == "HATCH" else [path.make_path(entity)]:
                if len(edge):
                    size = np.ptp([tuple(point) for point in edge.control_vertices()], axis=0).max()
                    yield _lines([*edge.flattening(size or 1, segments=8), edge.start])
