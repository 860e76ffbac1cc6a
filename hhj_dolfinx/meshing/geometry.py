"""A plate's shape, as an outline with holes."""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np

from hhj_dolfinx.backend import is_number
from hhj_dolfinx.backend.parallel import point_text
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.contacts import contacts
from hhj_dolfinx.meshing.layers import Layers
from hhj_dolfinx.meshing.shapes import MAX_CORNERS, Path, as_path, to_points

#: The most cells of a first mesh, whether it is made or read.
MAX_CELLS = 4_000_000
#: Features closer than this part of the plate's size are one.
TOLERANCE = 1e-6


class Geometry:
    """An outline with holes. `Plate` meshes it with Gmsh, and builds its places into the mesh.

    A *shape* is a list of corners in either order, or a circle ``{"center": (x, y), "radius": r}``.
    A corner ``(x, y, bulge)`` starts an arc, as in DXF: the bulge is tan(sweep/4), and positive
    anticlockwise. Arcs stay curved under refinement.

    Args:
        outline: A shape.
        holes: Shapes inside it, which touch neither it nor each other.
        mesh_size: The longest edge of the first mesh; by default a fifth of the root of the area.
        snap: Points and corners of supports, loads and zones that lie within this distance of the
            plate's edge or of a support are moved onto it.
        comm: The communicator of the mesh.

    Attributes:
        area: The area.

    Raises:
        InputError: With the coordinates of the fault.

    Examples:
        >>> hole = {"center": (2, 1), "radius": 0.5}
        >>> round(hhj.Geometry([(0, 0), (4, 0), (4, 2), (0, 2)], [hole]).area, 4)
        7.2146
    """

    def __init__(
        self,
        outline: Any,
        holes: Iterable[Any] = (),
        mesh_size: float | None = None,
        *,
        snap: float = 0.0,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        if isinstance(holes, Mapping | str) or not isinstance(holes, Iterable):
            raise InputError(f"holes must be a list of shapes, not {holes!r:.80}.")
        self.outline, self.holes, self.comm = outline, tuple(holes), comm
        names = ["The outline", *(f"Hole {i}" for i in range(1, len(self.holes) + 1))]
        self._loops: list[Path] = []
        corners = 0
        for shape, name in zip([outline, *self.holes], names, strict=True):
            self._loops.append(as_path(shape, True, name))
            if (corners := corners + len(self._loops[-1].segments)) > MAX_CORNERS:
                raise InputError(f"The outline and its holes have over {MAX_CORNERS:,} corners.")
        points = to_points(self._loops[0].flattened())
        self._origin = complex(*points.min(axis=0))
        self._length = float(np.hypot(*np.ptp(points, axis=0)))
        if not 1e-30 < self._length < 1e30:
            raise InputError(f"The outline is {self._length:.3g} across; check its units.")
        self._check(names)
        areas = [abs(loop.area) for loop in self._loops]
        self.area: float = areas[0] - sum(areas[1:])

        if not (is_number(snap) and 0 <= snap <= 0.05 * self._length):
            raise InputError(
                f"snap must be a distance from 0 to 5 % of the plate's size, not {snap!r:.80}."
            )
        self.snap = float(snap)
        if mesh_size is not None and not (is_number(mesh_size) and 0 < mesh_size < np.inf):
            raise InputError(f"mesh_size must be a positive, finite number, not {mesh_size!r:.80}.")
        self.mesh_size = float(mesh_size or self.area**0.5 / 5)
        if self.mesh_size < (self.area / 0.43 / MAX_CELLS) ** 0.5:
            raise InputError(
                f"mesh_size = {self.mesh_size:g} on an area of {self.area:g} would pass the limit "
                f"of {MAX_CELLS:,} cells. Refinement is automatic, so start coarse."
            )

    def _check(self, names: list[str]) -> None:
        import shapely

        def place(x: Any) -> str:
            return point_text(np.add(x, to_points(self._origin)), 1e-9 * self._length)

        def nearest(a: Any, b: Any) -> str:
            return place(shapely.shortest_line(a, b).coords[0])

        rings = [shapely.LinearRing(to_points(p.flattened() - self._origin)) for p in self._loops]
        areas, gap = shapely.polygons(rings), TOLERANCE * self._length
        for name, loop, area in zip(names, self._loops, areas, strict=True):
            if fault := re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(area)):
                where = place([float(fault[1]), float(fault[2])])
                raise InputError(f"{name} crosses or touches itself at {where}.")
            if segment := next((s for s in loop.segments if s.length < 2 * gap), None):
                raise InputError(
                    f"{name} has two corners at {point_text(to_points(segment.start))} that are "
                    f"only {segment.length:.2g} apart. Make them one."
                )
        # Chords can miss an arc that only touches.
        segments = [segment for loop in self._loops for segment in loop.segments]
        owners = [
            name for name, loop in zip(names, self._loops, strict=True) for _ in loop.segments
        ]
        for i, j, z in contacts(segments, segments, gap):
            joints = {segments[i].start, segments[i].end} & {segments[j].start, segments[j].end}
            if i > j and not (owners[i] == owners[j] and joints):
                other = "itself" if owners[i] == owners[j] else owners[j].lower()
                where = point_text(to_points(z), 1e-9 * self._length)
                raise InputError(
                    f"{owners[i]} crosses or touches {other} at {where}. Leave a gap, or draw "
                    "the two as one shape."
                )
        for name, ring in zip(names[1:], rings[1:], strict=True):
            if ring.distance(rings[0]) <= gap:
                raise InputError(
                    f"{name} crosses or touches the outline at {nearest(ring, rings[0])}. "
                    "Draw a notch as part of the outline."
                )
            if not areas[0].contains(ring):
                raise InputError(f"{name}, at {place(ring.coords[0])}, lies outside the outline.")
        for i, j in shapely.STRtree(areas[1:]).query(areas[1:], "dwithin", gap).T + 1:
            if i < j:
                raise InputError(f"Holes {i} and {j} overlap at {nearest(areas[i], areas[j])}.")

    def __repr__(self) -> str:
        corners = len(self._loops[0].segments)
        return f"<Geometry: {corners} corners, {len(self.holes)} holes, area {self.area:.6g}>"


class Plan(Geometry):
    """A geometry from a drawing, whose layers can be named as places."""

    def __init__(self, layers: Layers, *shapes: Any, **options: Any) -> None:
        super().__init__(*shapes, **options)
        self._layers = layers


def layers_of(geometry: Any) -> Layers | None:
    """The layers behind a geometry, if it has any."""
    return geometry._layers if isinstance(geometry, Plan) else None


def with_loops(geometry: Geometry, loops: list[Path]) -> Geometry:
    """A geometry with some of its corners moved by a trifle."""
    other = copy.copy(geometry)
    other._loops = loops
    return other


def boundary_of(geometry: Geometry) -> tuple[list[Path], complex, float]:
    """A geometry's loops, and the lower left corner and the diagonal of the box around them."""
    return geometry._loops, geometry._origin, geometry._length
