"""Make beams meet what they miss only by the digits to which they were typed.

On a turned plan or an arc, no typed point lies exactly on a line. A beam with a hair's gap at its
end would pass no moment there. Points are complex numbers, and nothing is collective.
"""

from collections.abc import Sequence

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.meshing import Path, to_points
from hhj_dolfinx.meshing.geometry import TOLERANCE
from hhj_dolfinx.meshing.shapes import Segment
from hhj_dolfinx.model.fitting import Drawn, attracted
from hhj_dolfinx.model.members import Beam
from hhj_dolfinx.model.supports import Column, Support


def _note(label: str, other: str, before: Array, after: Array, length: float) -> list[str]:
    """The note on the first of some points that were moved by more than round-off."""
    gaps = np.abs(after - before)
    moved = np.flatnonzero(gaps > TOLERANCE * length)
    if not len(moved):
        return []
    where = parallel.point_text(to_points(before[moved[0]]), 1e-12 * length)
    return [f"{label} missed {other} by {gaps[moved[0]]:.2g} at {where}, and was moved to meet it."]


def _onto(segment: Segment, end: complex, target: Path, reach: float) -> complex:
    """Where the end of a segment meets a line within reach: straight ahead, if that is near too."""
    foot = complex(attracted(np.array([end]), [target.corners, target], reach)[0])
    if foot == end or segment.bulge or foot in target.corners:
        return foot
    # Then the segment keeps its line, and so do the beams that end on it.
    ahead = 3 * reach * segment.direction(0)
    behind, beyond = np.array([end - ahead]), np.array([end + ahead])
    crossings = (complex(x.at(t)) for x in target.segments for t in x.meet(behind, beyond)[2])
    return min(crossings, key=lambda z: abs(z - end), default=foot)


def _join(
    beam: Drawn, targets: Sequence[tuple[str, Path]], reach: float, length: float
) -> list[str]:
    """Move the corners of a beam's lines onto the first of some labelled lines within reach."""
    corners, notes = beam.corners, []
    segments = [s for path in beam.paths for s in (path.segments[0], *path.segments)]
    owners = np.repeat(beam.paths, [len(path.segments) + 1 for path in beam.paths])
    settled = np.zeros(len(corners), dtype=bool)
    for label, target in targets:
        before = corners.copy()
        for i in np.flatnonzero(target.near(corners, reach) & ~settled & (owners != target)):
            # Corners that were typed alike stay together.
            alike = before == before[i]
            if not settled[i] and segments[i].length > 6 * reach:
                corners[alike] = _onto(segments[i], complex(before[i]), target, reach)
                settled |= alike
        notes += _note(beam.label, label, before, corners, length)
    beam.move(corners)
    return notes[:1]


def _junctions(paths: Sequence[Path]) -> Array:
    """The corners of some lines, and the points at which a straight piece crosses another piece."""
    segments = [segment for path in paths for segment in path.segments]
    starts, ends = np.reshape([(s.start, s.end) for s in segments if not s.bulge], (-1, 2)).T
    crossings = [segment.at(segment.meet(starts, ends)[2]) for segment in segments]
    return np.concatenate([*(path.corners for path in paths), *crossings])


def join_beams(
    drawn: Sequence[Drawn], footprints: Sequence[Drawn], edge: Path, reach: float, length: float
) -> list[str]:
    """Move beams' ends onto what they just miss, and point columns under their beams.

    Args:
        drawn: The places that are given by coordinates. They are changed.
        footprints: The footprints of the wide columns.
        edge: The plate's edge.
        reach: The largest gap to close.
        length: The plate's size.

    Returns:
        A note for each item that was moved.
    """
    beams = [x for x in drawn if isinstance(x.item, Beam)]
    if not beams:
        return []
    walls = [x for x in drawn if isinstance(x.item, Support) and x.dim == 1]
    notes = []
    for beam in beams:
        targets = [(x.label, path) for x in walls for path in x.paths]
        targets.append(("the plate's edge", edge))
        targets += [(x.label, path) for x in (*beams, *footprints) for path in x.paths]
        notes += _join(beam, targets, reach, length)

    lines = [path for beam in beams for path in beam.paths]
    junctions = _junctions(lines)
    for columns in (x for x in drawn if isinstance(x.item, Column) and not x.item.footprint):
        before = columns.points
        columns.move(attracted(before, [junctions, *lines], reach))
        notes += _note(columns.label, "a beam", before, columns.points, length)
    return notes
