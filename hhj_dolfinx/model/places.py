"""Resolve ``at=``, ``along=`` and ``over=`` on a mesh. All functions are collective."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mpi4py import MPI

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import SideSites, Sites, locate
from hhj_dolfinx.meshing import Domain, Triangulation, connectivity
from hhj_dolfinx.meshing.shapes import Path, as_path, is_shape, to_complex, to_points

BOUNDARY_WORDS = ("boundary", "outline", "holes")
_ELSEWHERE = " If a second XDMF file has them, name it with tags= beside the mesh's file."
_REMEDY = "Make a mesh with edges along it, or give the plate as a Geometry."
#: So many points of a line are tried, to tell where it is off the plate.
_SAMPLES = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Resolved:
    """A place as a saved solution has it: a line's or a region's mask, or `Placed.footprints`."""

    mask: Array
    points: Array | None = None
    paths: tuple[Path, ...] = ()


def resolve_points(domain: Domain, at: Any, label: str, on_vertices: bool = False) -> Array:
    """The points ``(points, 2)`` of a place, the same on every rank."""
    grid = domain.grid
    if isinstance(at, str | Integral):
        corners = _tagged(domain, 0, at, label, np.zeros_like(grid.on_boundary))
        points = np.unique(parallel.everywhere(grid.comm, grid.corners[:, corners].T), axis=0)
    else:
        points = locate.as_points(at, f"{label}: at")
    if not len(points):
        raise InputError(f"{label}: at={_text(at)} selects no point.")
    found = locate.locate_inside(grid, points, label)
    if not on_vertices:
        return points
    cells = found.sites.cells
    nearest = grid.corners[:, found.sites.barycentric.argmax(axis=0), cells]
    close = np.hypot(*(nearest - points[found.index].T)) <= _tolerance(grid)[:, cells].min(axis=0)
    vertices = np.full(points.shape, -np.inf)
    vertices[found.index[close]] = nearest[:, close].T
    vertices = parallel.total(grid.comm, vertices, MPI.MAX)
    if len(astray := points[np.isinf(vertices[:, 0])]):
        raise InputError(
            f"{label} at {parallel.point_text(astray[0])} is rigid, so it must stand on a vertex "
            "of the mesh. Make a mesh with a vertex there, give the plate as a Geometry, or give "
            "the column its stiffness."
        )
    return vertices


def resolve_line(domain: Domain, along: Any, label: str) -> Array:
    """Which sides lie ``along`` a place."""
    grid = domain.grid
    if isinstance(along, Resolved):
        return along.mask
    if callable(along):
        sides = _marked_sides(grid, along, label)
    elif is_shape(along):
        sides = _sides_along(grid, as_path(along, False, f"{label}: along"), label)
    elif isinstance(along, list | tuple) and along:
        sides = np.any([resolve_line(domain, part, label) for part in along], axis=0)
    elif (word := str(along).lower()) in BOUNDARY_WORDS and not _has_group(domain, 1, along):
        sides = grid.on_boundary
        if word != "boundary":
            holes = connectivity.hole_sides(grid)
            sides = holes if word == "holes" else sides & ~holes
    else:
        sides = _tagged(domain, 1, along, label, np.zeros_like(grid.on_boundary))
    if not parallel.count(grid.comm, sides):
        raise InputError(f"{label}: along={_text(along)} selects no edge of the mesh.")
    return sides


def resolve_region(domain: Domain, over: Any, label: str) -> Array:
    """Which cells lie in the place ``over``."""
    grid = domain.grid
    if over is None:
        return np.ones(grid.size, dtype=bool)
    if isinstance(over, Resolved):
        return over.mask
    if callable(over):
        cells = _marked_cells(grid, over, label)
    elif is_shape(over):
        cells = _cells_inside(grid, as_path(over, True, f"{label}: over"), label)
    elif isinstance(over, list | tuple) and over:
        cells = np.any([resolve_region(domain, part, label) for part in over], axis=0)
    else:
        cells = _tagged(domain, 2, over, label, np.zeros(grid.size, dtype=bool))
    if not parallel.count(grid.comm, cells):
        raise InputError(f"{label}: over={_text(over)} selects no cell; it is off the plate.")
    return cells


def _text(place: Any) -> str:
    if isinstance(place, list) and len(place) == 1:
        return _text(place[0])
    if isinstance(place, Path):
        place = to_points(place.corners).tolist()
    return "(the marker function)" if callable(place) else f"{place!r:.120}"


def _has_group(domain: Domain, dim: int, key: str) -> bool:
    return dim in domain.tags and domain.tags[dim].spelled(key) in domain.tags[dim].groups


def _tagged(domain: Domain, dim: int, key: Any, label: str, nothing: Array) -> Array:
    word, noun = (("at", "point"), ("along", "edge"), ("over", "cell"))[dim]
    if not isinstance(key, str | Integral) or isinstance(key, bool):
        raise InputError(
            f"{label}: {word}= must be a name, a tag, a shape or a marker function, "
            f"not {key!r:.80}."
        )
    key = key if isinstance(key, str) else int(key)
    tags = domain.tags.get(dim)
    chosen = tags.select(key) if tags else nothing
    if not parallel.count(domain.grid.comm, chosen):
        known = tags.known(domain.grid) if tags else []
        if key not in known:
            listed = ", ".join(map(repr, [*known, *(BOUNDARY_WORDS if dim == 1 else ())]))
            raise InputError(
                f"{label}: unknown {noun} tag {key!r}. "
                + (f"Known: {listed}." if listed else f"The mesh has no {noun} tags.")
                + _ELSEWHERE * (not known and isinstance(key, int))
            )
    return chosen


def _call_marker(grid: Triangulation, marker: Any, x: Array, label: str) -> Array:
    points = np.pad(x.reshape(2, -1), ((0, 1), (0, 0)))
    with parallel.shared_failure(grid.comm):
        try:
            marks = np.asarray(marker(points)) if grid.size else np.zeros(0, dtype=bool)
        except Exception as error:
            raise InputError(f"{label}: the marker function failed: {error!r}.") from error
        if marks.dtype != bool or marks.shape not in ((), points.shape[1:]):
            raise InputError(f"{label}: a marker function must return one boolean a point.")
    return np.broadcast_to(marks, points.shape[1:]).reshape(x.shape[1:])


def _side_middles(grid: Triangulation) -> Array:
    return Sites(grid, reference.side_points(np.array([0.5]))[:, 0]).x


def _marked_sides(grid: Triangulation, marker: Any, label: str) -> Array:
    """Sides with both ends marked.

    An inner edge must also be marked in its middle and not beside it. So a marker for two edges
    does not take the diagonal across their corner, and one for an area takes only its boundary.
    A boundary edge with an unmarked middle is a chord of a marked curve, unless it merely bridges
    two marked lines, as across a strip one cell wide.
    """
    x = np.concatenate([grid.corners, grid.midpoints, grid.centroids[:, None]], axis=1)
    corners, middles, centroids = np.split(_call_marker(grid, marker, x, label), [3, 6])
    beside = grid.edge_sum(np.broadcast_to(centroids, middles.shape).astype(float)) > 0
    ends = corners[reference.SIDE_ENDS].all(axis=1)
    whole = ends & middles & (grid.on_boundary | ~beside)
    touched = grid.vertex_sum(whole[reference.SIDE_ENDS].any(axis=1).astype(float)) > 0
    return whole | (ends & grid.on_boundary & ~touched[reference.SIDE_ENDS].all(axis=1))


def _inset(grid: Triangulation) -> Array:
    """Each cell's centre, and points just inside its corners."""
    points = 0.99 * reference.CORNERS + 0.01 * reference.CENTROID
    return Sites(grid, np.vstack([reference.CENTROID, points])).x


def _refuse_cut(grid: Triangulation, cut: Array, x: Array, label: str) -> None:
    message = f"{label}: the mesh does not follow the region's edge near {{}}. {_REMEDY}"
    parallel.refuse_where(grid.comm, cut, x, message)


def _marked_cells(grid: Triangulation, marker: Any, label: str) -> Array:
    marks = _call_marker(grid, marker, _inset(grid), label)
    _refuse_cut(grid, (marks != marks[0]).any(axis=0), grid.centroids, label)
    return marks[0]


def _tolerance(grid: Triangulation) -> Array:
    """How far each side may lie from a stated line: coordinates are typed to a few digits."""
    return np.minimum(1e-6 * grid.length, 1e-3 * grid.side_lengths) + 8 * grid.resolution


def sides_on(grid: Triangulation, path: Path) -> Array:
    """Which sides lie on a path. Not collective."""
    tolerance = _tolerance(grid)
    ends = to_complex(grid.corners)[reference.SIDE_ENDS]
    sides = path.near(ends, tolerance[:, None]).all(axis=1)
    if path.curved and grid.order > 1:
        tolerance = tolerance + 2e-3 * grid.side_lengths
    sides[sides] = path.near(to_complex(_side_middles(grid))[sides], tolerance[sides])
    return sides


def _sides_along(grid: Triangulation, path: Path, label: str) -> Array:
    sides = sides_on(grid, path)
    rule = reference.side_rule(grid.order + 1)
    lengths = SideSites.where(grid, rule.points, sides).measure(rule) * grid.side_shares[sides]
    covered = parallel.total(grid.comm, lengths.sum())
    slack = (1e-3 if path.curved else 1e-5) * path.length
    if covered < path.length - slack:
        raise InputError(
            f"{label}: only {covered:.6g} of the line's length {path.length:.6g} lies on edges "
            f"of the mesh. {_why_uncovered(grid, path)}"
        )
    return sides


def _why_uncovered(grid: Triangulation, path: Path) -> str:
    """Where a line leaves the plate; or else that the mesh does not follow it."""
    points = to_points(path.walk((np.arange(_SAMPLES) + 0.5) / _SAMPLES * path.length)[0])
    off = locate.locate(grid, points).counts == 0
    if not off.any():
        return f"The mesh does not follow the rest. {_REMEDY}"
    first = int(off.argmax())
    stretch = int(np.append(off[first:], False).argmin())
    where = parallel.rough_place(points[first + stretch // 2], grid.length)
    if first == 0 or first + stretch == _SAMPLES:
        return f"It is off the plate at {where}."
    return (
        f"It crosses an opening at {where}, and a beam, wall or load acts only where there is "
        "slab. End it at both sides of the opening. For a beam that spans it, put a thin Zone in "
        "place of the opening."
    )


def _cells_inside(grid: Triangulation, path: Path, label: str) -> Array:
    inside = path.contains(to_complex(_inset(grid)))
    cells = inside[0]
    _refuse_cut(grid, (inside != cells).any(axis=0), grid.centroids, label)
    between = grid.edge_sum(np.tile(cells, (3, 1)).astype(float)) == 1
    _refuse_cut(grid, between & ~grid.on_boundary & ~sides_on(grid, path), grid.midpoints, label)
    # The tests above miss a shape, or a corner of one, that lies within a single cell.
    t = np.linspace(0, 1, 16, endpoint=False)
    found = locate.locate(grid, to_points(np.concatenate([s.at(t) for s in path.segments])))
    cut = found.sites.barycentric.min(axis=0) > (5e-3 if grid.order > 1 else 1e-3)
    _refuse_cut(grid, cut, found.sites.x[:, 0], label)
    return cells
