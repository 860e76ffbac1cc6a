"""Mesh a geometry."""

import json
import sys
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.distribute import FlatMesh, distribute, edge_keys, side_keys
from hhj_dolfinx.meshing.domain import Domain
from hhj_dolfinx.meshing.geometry import TOLERANCE, Geometry, boundary_of
from hhj_dolfinx.meshing.gmsh_calls import run_gmsh
from hhj_dolfinx.meshing.shapes import Path, Segment, to_complex, to_points

#: Cells along a full circle; more are tried if curved cells fold over in a narrow gap.
_PER_CIRCLE = (16, 48, 144)
#: The order of curved cells until a solve asks for another.
_FIRST_ORDER = 3
#: The last few meshes are kept, if they have fewer cells than this.
_REMEMBERED = 50_000


def mesh_geometry(geometry: Geometry, points: Array, paths: Sequence[Path]) -> Domain:
    """A mesh that has vertices at the points and edges along the paths. Collective."""
    for per_circle in _PER_CIRCLE:
        flat = parallel.on_root(geometry.comm, partial(_mesh, geometry, points, paths, per_circle))
        try:
            return distribute(geometry.comm, flat).with_order(_FIRST_ORDER)
        except InputError as error:
            failure = error
    raise InputError(f"The geometry cannot be meshed. {failure} Does a line touch an arc there?")


@lru_cache(maxsize=32)
def _remembered(job: str, cells: float, path: tuple[str, ...]) -> dict[str, Array]:
    """The arrays of the Gmsh on a search ``path``, kept so that a sweep starts it only once."""
    return run_gmsh(json.loads(job), "The geometry cannot be meshed", cells)


def _mesh(geometry: Geometry, points: Array, paths: Sequence[Path], per_circle: int) -> FlatMesh:
    loops, origin, length = boundary_of(geometry)

    def scaled(z: Any) -> Any:
        return to_points((np.asarray(z, dtype=complex) - origin) / length).tolist()

    def curves(segments: Sequence[Segment]) -> list[Any]:
        parts = [part for segment in segments for part in segment.pieces(2.1)]
        return [scaled([s.start, s.at(0.5), s.end] if s.bulge else [s.start, s.end]) for s in parts]

    def like_the_outline(loop: Path) -> list[Any]:
        """A loop's curves. With a hole that runs the other way, Gmsh would ignore all lines."""
        pieces = curves(loop.segments)
        return pieces if loop.area * loops[0].area > 0 else [piece[::-1] for piece in pieces[::-1]]

    # Of a line on the boundary, only the ends are new.
    segments = list(dict.fromkeys(segment for path in paths for segment in path.segments))
    samples = np.array([s.at(np.linspace(0, 1, 9)) for s in segments], dtype=complex).reshape(-1, 9)
    boundary = Path(tuple(segment for loop in loops for segment in loop.segments))
    on_boundary = boundary.near(samples, TOLERANCE * length).all(axis=1)
    stated = np.unique(np.append(to_complex(points.T), samples[on_boundary][:, [0, -1]]))
    inner = np.append(stated, samples[:, [0, -1]])
    arcs = [segment for segment in (*boundary.segments, *segments) if segment.bulge]
    stated = np.unique(np.concatenate([stated, *_feet(arcs, inner, TOLERANCE * length)]))
    job: dict[str, Any] = {
        "task": "mesh",
        "loops": [like_the_outline(loop) for loop in loops],
        "curves": curves([s for s, on in zip(segments, on_boundary, strict=True) if not on]),
        "points": scaled(stated),
        "size": geometry.mesh_size / length,
        "per_circle": per_circle,
        "tolerance": TOLERANCE / 2,
    }
    expected = geometry.area / 0.43 / geometry.mesh_size**2 + 100 * (
        len(job["curves"]) + len(stated) + len(boundary.segments)
    )
    make = _remembered if expected < _REMEMBERED else _remembered.__wrapped__
    made = make(json.dumps(job), expected, tuple(sys.path))
    if not len(made["cells"]):
        raise InputError("The geometry cannot be meshed: Gmsh made no cells.")

    corners = [z for s in (*boundary.segments, *segments) for z in (s.start, s.end)]
    z = origin + length * to_complex(made["x"].T)
    z = _restored(z, np.append(stated, corners), 1e-12 * length + 1e-15 * abs(origin))
    on_arcs = None
    if len(made["edges"]):
        circles = _circles(to_complex(made["through"].reshape(-1, 3, 3).T)) * length
        circles[0] += origin
        keys, sides = edge_keys(made["edges"]), side_keys(made["cells"])
        order = np.argsort(keys)
        rows = order[np.minimum(np.searchsorted(keys, sides, sorter=order), len(keys) - 1)]
        table = np.column_stack([to_points(circles[0]), circles[1].real])
        on_arcs = table[rows] * (keys[rows] == sides)[..., None]
    used, cells = np.unique(made["cells"], return_inverse=True)
    return FlatMesh(to_points(z[used]), cells.reshape(-1, 3), arcs=on_arcs)


def _feet(arcs: Sequence[Segment], z: Array, gap: float) -> Iterator[Array]:
    """Nodes on the arcs beside points so near them that a chord could pass on their other side."""
    for arc in arcs:
        distance = arc.distance(z)
        near = z[(distance > gap) & (distance < 0.04 * arc.length / abs(arc.sweep))]
        along = arc.fraction(near)
        room = np.minimum(along, 1 - along) * arc.length
        yield arc.at(along[room > arc.distance(near)])


def _restored(z: Array, stated: Array, noise: float) -> Array:
    """Give back to nodes the stated coordinates that scaling has rounded."""
    parts = []
    for values, exact in ((z.real, np.unique(stated.real)), (z.imag, np.unique(stated.imag))):
        nearest = exact[np.searchsorted((exact[1:] + exact[:-1]) / 2, values)]
        parts.append(np.where(np.abs(values - nearest) <= noise, nearest, values))
    return parts[0] + 1j * parts[1]


def _circles(z: Array) -> Array:
    """The centres and radii of the circles through points ``(3, circles)``."""
    a, b = z[0] - z[1], z[2] - z[1]
    centre = 1j * (np.abs(b) ** 2 * a - np.abs(a) ** 2 * b) / (2 * (a.conj() * b).imag)
    return np.array([z[1] + centre, np.abs(centre)])
