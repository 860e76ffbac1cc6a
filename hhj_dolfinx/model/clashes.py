"""Notes on supports that overlap, and on supports and beams that just miss. All is collective."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, parallel, sum_by
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.meshing import Triangulation, to_complex, to_points
from hhj_dolfinx.meshing.geometry import TOLERANCE
from hhj_dolfinx.model.layout import Layout
from hhj_dolfinx.model.values import Kind

#: The owner of the plate's edge, beside the indices of the supports and then of the beams.
_EDGE = -1
#: A line has a corner where its unit tangents differ by more than this: about 30°.
_KINK = 0.5


def _chords(grid: Triangulation, lines: dict[int, Array]) -> tuple[Array, Array]:
    """The owner of each side on some lines, and points along it, on every rank."""
    t, rows = np.linspace(0, 1, 2 if grid.order == 1 else 9), []
    for owner, mask in lines.items():
        z = to_complex((sites := SideSites.where(grid, t, mask)).x).T
        z[:, [0, -1]] = to_complex(grid.corners[:, SIDE_ENDS[sites.sides], sites.cells[:, None]])
        z = np.where(np.argsort(z[:, [0, -1]])[:, :1] > 0, z[:, ::-1], z)
        rows.append(np.column_stack([np.full(len(z), owner), z]))
    whole = parallel.everywhere(grid.comm, np.vstack(rows))
    ends = whole[:, [0, 1, -1]]
    whole = whole[np.unique(np.hstack([ends.real, ends.imag]), axis=0, return_index=True)[1]]
    return whole[:, 0].real.astype(int), whole[:, 1:]


def _key_points(owners: Array, z: Array) -> tuple[Array, Array, Array]:
    """The owner and the place of each line's ends and corners, and which are ends."""
    ends, outward = z[:, [0, -1]].ravel(), (z[:, [1, -2]] - z[:, [0, -1]]).ravel()
    rows = np.column_stack([owners.repeat(2), to_points(ends)])
    rows, index, rays = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    turn = sum_by(index.ravel(), to_points(outward / np.abs(outward)).T, len(rows))
    key = (rays != 2) | (np.hypot(*turn.T) > _KINK)
    return rows[key, 0].astype(int), to_complex(rows[key, 1:].T), rays[key] == 1


def clashes(layout: Layout) -> Iterator[str]:
    """A note for each pair of supports that overlap, and of supports or beams that nearly meet."""
    import shapely

    grid = layout.grid
    items = [*layout.supports, *layout.beams]
    yield from _soil_overlaps(layout)
    yield from _walls_on_footprints(layout)
    yield from _beams_short_of_footprints(layout)
    lines = {i: placed.place for i, placed in enumerate(items) if placed.dim == 1}
    columns = [(i, complex(*x)) for i, s in enumerate(items) if _is_point(s) for x in s.place]
    if not lines and not columns:
        return
    owners, z = _chords(grid, {_EDGE: grid.on_boundary, **lines})
    owner, at, is_end = _key_points(owners, z)
    owner = np.append(owner, [i for i, _ in columns]).astype(int)
    at, is_end = np.append(at, [x for _, x in columns]), np.append(is_end, [True] * len(columns))
    same = TOLERANCE * grid.length * (1 if grid.order == 1 else 30)
    reach = _reach(layout, at)

    # Each key point against every side, as a whole line, and against every other key point.
    points = shapely.points(to_points(at))
    targets = np.append(shapely.linestrings(to_points(z)), points)
    i, j = shapely.STRtree(targets).query(points, "dwithin", reach)
    gaps, whose = shapely.distance(points[i], targets[j]), np.append(owners, owner)[j]
    order = np.lexsort([gaps, whose == _EDGE, at[i].imag, at[i].real])
    nearest: dict[tuple[int, int, int], float] = {}
    for point, target, other, gap in zip(
        *(a[order].tolist() for a in (i, j, whose, gaps)), strict=True
    ):
        if target < len(z):
            nearest.setdefault((point, other, -1), gap)
        elif target - len(z) != point and (is_end[point] or is_end[target - len(z)]):
            nearest[point, other, target] = gap

    def label(index: int) -> str:
        return "the plate's edge" if index == _EDGE else items[index].label

    def column(index: int) -> bool:
        return index != _EDGE and items[index].dim == 0

    said: set[Any] = set()
    for (point, other, target), gap in nearest.items():
        pair = (max(owner[point], other), min(owner[point], other))
        where = parallel.point_text(to_points(at[point]), 1e-12 * grid.length)
        twice = (point, round(gap / same)) in said  # a wall on the edge, and the edge itself
        if gap > same and pair[0] != _EDGE:
            said.add((point, round(gap / same)))
        if pair[0] == _EDGE or (pair, gap > same) in said or twice:
            continue
        if gap > same:
            second = "another part of itself" if pair[0] == pair[1] else label(pair[1])
            second = "a corner of the plate" if pair[1] == _EDGE and target >= 0 else second
            text = _missed(label(pair[0]), second, gap, where, pair[0] >= len(layout.supports))
        elif (
            column(owner[point])
            and other != _EDGE
            and (column(other) or getattr(items[other].item, "holds_deflection", False))
        ):
            text = (
                f"{label(owner[point])} overlaps {label(other)} at {where}. Their sum is right, "
                "but the share of each is not determined."
            )
        else:
            continue
        said.add((pair, gap > same))
        yield text
    of_supports = owners < len(layout.supports)
    if layout.supports:
        yield from _line_overlaps(layout, owners[of_supports], z[of_supports])


def _reach(layout: Layout, at: Array) -> Array:
    """The largest gap that is worth a note, at each of some complex points."""
    reach = 0.1 * layout.thickness_at(to_points(at))
    length = layout.grid.length
    return np.where(np.isfinite(reach), np.minimum(reach, 0.01 * length), 1e-3 * length)


def _missed(first: str, second: str, gap: float, where: str, beam: bool) -> str:
    effect = "which can cause very large forces there"
    if beam:
        effect = "with the slab alone to bridge the gap"
    return (
        f"{first} misses {second} by {gap:.2g} at {where}. It is solved as given, {effect}. If "
        "they should meet, mend the coordinates or set snap."
    )


def _beams_short_of_footprints(layout: Layout) -> Iterator[str]:
    """A beam that passes or ends just outside a footprint is not framed into that column."""
    import shapely

    grid = layout.grid
    footprints = [(x.label, path) for x in layout.supports if not x.dim for path in x.paths]
    if not (footprints and layout.beams):
        return
    areas = np.array([shapely.Polygon(to_points(path.corners)) for _, path in footprints])
    owners, z = _chords(grid, dict(enumerate(beam.place for beam in layout.beams)))
    for i, beam in enumerate(layout.beams):
        line = shapely.multilinestrings(shapely.linestrings(to_points(z[owners == i])))
        gaps = shapely.distance(line, areas)
        nearest = shapely.get_coordinates(shapely.shortest_line(line, areas))[::2]
        short = (gaps > TOLERANCE * grid.length) & (gaps <= _reach(layout, to_complex(nearest.T)))
        for k in np.flatnonzero(short)[:1]:
            where = parallel.point_text(nearest[k].round(12), 1e-12 * grid.length)
            yield _missed(beam.label, footprints[k][0], gaps[k], where, beam=True)


def _line_overlaps(layout: Layout, owners: Array, z: Array) -> Iterator[str]:
    """Lines that share an edge and both resist its deflection. A spring may add a rotation."""
    items = [support.item for support in layout.supports]
    pushes = np.array([x.holds_deflection or bool(x.stiffness_key(Kind.LINE_FORCE)) for x in items])
    chosen = (owners != _EDGE) & pushes[owners]
    owners, ends = owners[chosen], z[chosen][:, [0, -1]]
    order = np.lexsort([owners, *ends.imag.T, *ends.real.T])
    owners, ends = owners[order], ends[order]
    twice = np.flatnonzero((ends[1:] == ends[:-1]).all(axis=1))
    pairs, first = np.unique(
        np.column_stack([owners[twice], owners[twice + 1]]), axis=0, return_index=True
    )
    for (a, b), middle in zip(pairs.tolist(), ends[twice[first]].mean(axis=1), strict=True):
        rigid = items[a].holds_deflection or items[b].holds_deflection
        effect = (
            "One of them takes the whole force there." if rigid else "Their stiffnesses add up."
        )
        where = parallel.point_text(to_points(middle), 1e-12 * layout.grid.length)
        yield f"{layout.supports[b].label} overlaps {layout.supports[a].label} at {where}. {effect}"


def _is_point(support: Any) -> bool:
    return support.dim == 0 and support.footprints is None


def _walls_on_footprints(layout: Layout) -> Iterator[str]:
    """A wide column that is held beside a rigid wall makes a lever with it."""
    grid = layout.grid
    for column in (support for support in layout.supports if support.footprints is not None):
        rows = grid.midpoints[
            :, layout.restraints.deflection & np.array(column.footprints, dtype=bool)
        ].T
        rows = parallel.everywhere(grid.comm, rows[np.lexsort(rows.T[::-1])[:1]])
        if len(rows):
            where = parallel.point_text(min(rows.round(9).tolist()))
            yield (
                f"{column.label} overlaps a wall at {where}. Their sum is right, but the "
                "two act as a lever, and each can take a large force."
            )


def _soil_overlaps(layout: Layout) -> Iterator[str]:
    grid, first = layout.grid, np.full(layout.grid.size, -1)
    soils = [(i, support) for i, support in enumerate(layout.supports) if support.dim == 2]
    for index, soil in soils * (len(soils) > 1):
        both = soil.place & (first >= 0)
        rows = np.column_stack([first, grid.centroids.T])[both]
        rows = parallel.everywhere(grid.comm, rows[np.lexsort(rows.T[::-1])[:1]])
        if len(rows):
            other, *at = min(rows.tolist())
            yield (
                f"{soil.label} overlaps {layout.supports[int(other)].label} at "
                f"{parallel.point_text(at)}. Their stiffnesses add up."
            )
        first[soil.place & (first < 0)] = index
