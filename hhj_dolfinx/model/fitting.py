"""Fit places that are typed to a few digits onto the plate. Points are complex numbers.

What lies just outside is moved onto the edge, with a note. A geometry's ``snap`` also closes the
near misses inside. All is collective.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from dolfinx import fem

from hhj_dolfinx.backend import Array, is_number, parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import locate
from hhj_dolfinx.meshing import Path, Triangulation, as_path, to_complex, to_points
from hhj_dolfinx.meshing.contacts import without_cusps
from hhj_dolfinx.meshing.geometry import TOLERANCE, Geometry, boundary_of
from hhj_dolfinx.meshing.shapes import Segment, is_shape
from hhj_dolfinx.model.footprints import outlines, refuse_overlaps
from hhj_dolfinx.model.members import Beam, Hinge
from hhj_dolfinx.model.named import leaves
from hhj_dolfinx.model.places import Resolved
from hhj_dolfinx.model.supports import Support

#: The lines that other places snap to.
_STRUCTURE = Support | Beam | Hinge


@dataclass(eq=False)
class Drawn:
    """The coordinates in one item's place, which fitting changes.

    Attributes:
        item: The item.
        label: Its name in messages.
        dim: 0 for points, 1 for lines, 2 for regions.
        points: Its points.
        paths: Its lines or outlines.
        others: The parts of its place that are no coordinates, such as names.
    """

    item: Any
    label: str
    dim: int
    points: Array
    paths: list[Path]
    others: list[Any]

    @property
    def place(self) -> Any:
        """The place, as ``at=``, ``along=`` or ``over=`` takes it."""
        return [*self.paths, *self.others] if self.dim else to_points(self.points)

    @property
    def corners(self) -> Array:
        """Its points, and the corners of its paths."""
        return np.concatenate([self.points, *(path.corners for path in self.paths)])

    def move(self, corners: Array) -> None:
        """Put its `corners` elsewhere. A segment that shrinks to nothing is dropped."""
        if np.array_equal(corners, self.corners):
            return
        sizes = [len(self.points), *(len(path.segments) + 1 for path in self.paths)]
        self.points, *parts = np.split(corners, np.cumsum(sizes)[:-1])
        for i, (path, z) in enumerate(zip(self.paths, parts, strict=True)):
            ends = zip(z.tolist(), z[1:].tolist(), path.segments, strict=False)
            segments = tuple(Segment(a, b, old.bulge) for a, b, old in ends if a != b)
            if len(segments) < (1 if self.dim == 1 else 2 if path.curved else 3):
                raise InputError(f"{self.label} is so small that snap leaves nothing of it.")
            self.paths[i] = Path(segments)


def drawn_places(items: Iterable[tuple[Any, str]]) -> list[Drawn]:
    """The labelled items that are placed by coordinates. Not collective."""
    drawn = []
    for item, label in items:
        if hasattr(item, "at") and not isinstance(item.at, str | Integral | Resolved):
            points = to_complex(locate.as_points(item.at, f"{label}: at").T)
            drawn += [Drawn(item, label, 0, points, [], [])] * bool(len(points))
        for dim, word in ((1, "along"), (2, "over")):
            parts = leaves(getattr(item, word, None))
            if paths := [as_path(x, dim == 2, f"{label}: {word}") for x in parts if is_shape(x)]:
                others = [leaf for leaf in parts if not is_shape(leaf)]
                drawn.append(Drawn(item, label, dim, np.zeros(0, dtype=complex), paths, others))
    return drawn


def drawn_footprints(drawn: Sequence[Drawn], length: float) -> list[Drawn]:
    """The footprints of the wide columns and loads among some places, as regions. Not collective.

    Raises:
        InputError: If two overlap that must not.
    """
    regions = []
    of_supports = []
    for x in (x for x in drawn if getattr(x.item, "footprint", None)):
        paths = outlines(x.item, x.points, x.label, length)
        regions.append(Drawn((x.item, "footprints"), x.label, 2, x.points[:0], paths, []))
        labelled = [(x.label, path) for path in paths]
        if isinstance(x.item, Support):
            of_supports += labelled
        else:  # a load may stand on a column or on another load
            refuse_overlaps(labelled)
    refuse_overlaps(of_supports)
    return regions


def reach_of(length: float, thicknesses: Iterable[Any]) -> float:
    """How far outside a place may be: a tenth of the thickness, and 1e-3 of the plate's size."""
    known = (float(t) for t in thicknesses if is_number(t) or isinstance(t, fem.Constant))
    return max(min([1e-3 * length, *(0.1 * t for t in known)]), TOLERANCE * length)


def moved_note(label: str, before: Array, after: Array, length: float) -> list[str]:
    """The note on points that were moved onto the edge, if that was by more than round-off."""
    far = np.flatnonzero(np.abs(after - before) > TOLERANCE * length)
    far = far[np.unique(before[far], return_index=True)[1]]
    if not len(far):
        return []
    i, more = far[0], f" In all, {len(far)} of its points were moved." * (len(far) > 1)
    was, now = (parallel.point_text(to_points(z[i]), 1e-12 * length) for z in (before, after))
    gap = abs(after[i] - before[i])
    return [f"{label}: {was} lies {gap:.2g} outside the plate, and was moved to {now}.{more}"]


def _pull_in(drawn: Sequence[Drawn], onto: Callable[[Array], Array], length: float) -> list[str]:
    """Move the points and the lines' corners, and say so. A region may reach beyond the plate."""
    own, notes = [x for x in drawn if x.dim < 2], []
    before = [x.corners for x in own]
    after = onto(np.concatenate([np.zeros(0, dtype=complex), *before])) if own else np.zeros(0)
    for x, old, new in zip(
        own, before, np.split(after, np.cumsum([*map(len, before)], dtype=int)), strict=False
    ):
        x.move(new)
        notes += moved_note(x.label, old, new, length)
    return notes


def fit_to_mesh(drawn: Sequence[Drawn], grid: Triangulation, reach: float) -> list[str]:
    """Fit places to a mesh, and return the notes."""
    stated = {x: (x.corners, x.paths.copy()) for x in drawn if x.dim == 1}

    def onto(z: Array) -> Array:
        feet = to_complex(locate.onto_plate(grid, to_points(z), reach).T)
        # A line that runs on past the edge is cut short there, so that it stays on the mesh.
        for segment in (s for _, paths in stated.values() for path in paths for s in path.segments):
            for end in (segment.start, segment.end) if (feet != z).any() else ():
                if (at := (z == end) & (feet != z)).any():
                    t = parallel.everywhere(
                        grid.comm, segment.meet(*locate.boundary_chords(grid))[2]
                    )
                    crossings = segment.at(np.sort(t))
                    feet[at] = next(iter(crossings[np.abs(crossings - end) <= 3 * reach]), feet[at])
        return feet

    return _pull_in(drawn, onto, grid.length)


def attracted(z: Array, magnets: Sequence[Array | Path], reach: float) -> Array:
    """Each point on the first of some sets of corners or paths that is within reach."""
    out, free = z.copy(), np.ones(len(z), dtype=bool)
    for magnet in magnets:
        if isinstance(magnet, Path):
            feet = magnet.nearest(z)
        elif len(magnet):
            feet = magnet[np.abs(z[:, None] - magnet).argmin(axis=1)]
        else:
            continue
        close = free & (np.abs(feet - z) <= reach)
        out = np.where(close & (np.abs(feet - z) > 1e-14 * np.abs(z)), feet, out)
        free &= ~close
    return out


def followed(segment: Segment, edge: Path, reach: float, corners: Array) -> list[Segment]:
    """A segment through the corners within reach of it, and on an arc of the edge that it means."""
    t = segment.fraction(corners) * segment.length
    near = (segment.distance(corners) <= reach) & (t > reach) & (t < segment.length - reach)
    stops = np.unique(corners[near])
    stops = stops[np.argsort(segment.fraction(stops))]
    pieces, fractions = [], [0, *segment.fraction(stops).tolist(), 1]
    for (a, b), (s, e) in zip(
        pairwise([segment.start, *stops.tolist(), segment.end]), pairwise(fractions), strict=True
    ):
        piece = Segment(
            a, b, float(np.tan(segment.sweep * (e - s) / 4)) if len(stops) else segment.bulge
        )
        z = piece.at(np.linspace(0, 1, 5))
        gaps = np.abs((feet := edge.nearest(z)) - z) if piece.bulge else np.full(5, np.inf)
        if gaps[[0, -1]].max() < 1e-9 * piece.length < gaps.max() <= reach:
            piece = Segment.through(a, complex(feet[2]), b)
        pieces.append(piece)
    return pieces


def fit_to_geometry(drawn: Sequence[Drawn], geometry: Geometry, reach: float) -> list[str]:
    """Fit places to a geometry before it is meshed, and return the notes.

    Raises:
        InputError: If a point lies further outside.
    """
    (loops, _, length), snap = boundary_of(geometry), geometry.snap
    edge = Path(tuple(segment for loop in loops for segment in loop.segments))
    corners = np.concatenate([loop.corners for loop in loops])

    def outside(z: Array) -> Array:
        found = np.sum([loop.contains(z) for loop in loops], axis=0) != 1
        found[found] = ~edge.near(z[found], 1e-9 * length + 1e-14 * np.abs(z[found]))
        return found

    def onto(z: Array) -> Array:
        out, astray = z.copy(), outside(z)
        out[astray] = attracted(z[astray], [corners, edge], reach)
        return out

    areas = {x: sum(abs(path.area) for path in x.paths) for x in drawn if x.dim == 2 and snap}
    for x in drawn if snap else ():
        x.move(attracted(x.corners, [corners, edge], snap))
    notes = _pull_in(drawn, onto, length)
    walls = [x for x in drawn if isinstance(x.item, _STRUCTURE) and x.dim == 1]
    columns = [x for x in drawn if isinstance(x.item, Support) and x.dim == 0]
    for x in [*walls, *columns, *(x for x in drawn if x not in walls and x not in columns)] * bool(
        snap
    ):
        # Walls draw each other together, columns go to walls, and the rest goes to both.
        lines = [path for wall in walls if wall is not x for path in wall.paths]
        posts = [c.points for c in columns if x not in walls and x not in columns]
        own = x.corners
        ends = np.concatenate([*(path.corners for path in lines), *posts, own[:0]])
        moved = attracted(own, [corners, ends, edge, *lines], snap)
        earlier = np.tril(np.abs(moved[:, None] - moved) <= snap).argmax(axis=1)
        x.move(moved[earlier] if x.dim == 1 else moved)
    for x in drawn:
        for i, path in enumerate(x.paths):
            if snap or (x.dim == 1 and path.curved and outside(path.flattened()).any()):
                stops = corners if snap else corners[:0]
                pieces = (followed(s, edge, snap or reach, stops) for s in path.segments)
                x.paths[i] = Path(tuple(piece for part in pieces for piece in part))
        if len(astray := x.points[outside(x.points)]):
            z, foot = astray[0], edge.nearest(astray[:1])[0]
            raise InputError(
                f"{x.label} at {parallel.point_text(to_points(z))} lies outside the plate, by "
                f"{abs(foot - z):.2g}. The nearest point of its edge is "
                f"({foot.real:.15g}, {foot.imag:.15g})."
            )
    for x, before in areas.items():
        if (after := sum(abs(path.area) for path in x.paths)) < 1e-3 * before:
            raise InputError(f"{x.label} is so small that snap leaves nothing of it.")
        if abs(after / before - 1) > 0.01:
            notes.append(f"{x.label}: snap changed its area from {before:.3g} to {after:.3g}.")
    _open_cusps(drawn, edge, TOLERANCE * length)
    return notes


def _open_cusps(drawn: Sequence[Drawn], edge: Path, gap: float) -> None:
    """Reshape the regions and line loads that touch the edge, a wall or each other."""
    walls = [x for x in drawn if isinstance(x.item, _STRUCTURE) and x.dim == 1]
    fixed = [*edge.segments, *(s for x in walls for path in x.paths for s in path.segments)]
    opened: dict[Path, Path] = {}
    for x in (x for x in drawn if x not in walls):
        for path in (path for path in x.paths if path not in opened):
            opened[path] = without_cusps(path, fixed, gap)
            fixed += opened[path].segments
        x.paths = [opened[path] for path in x.paths]
