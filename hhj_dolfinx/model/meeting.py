"""Make places meet that miss each other only by the digits to which they were typed.

No typed point lies exactly on a slanted or a curved line. Left as it is, a hair's gap frees a
beam's end or bridges a hinge, and a load's edge beside a beam makes a sliver that cannot be meshed.
A gap to a line along x or y could have been typed away, so only a beam is moved across that.

Points are complex numbers, and nothing is collective.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.meshing import Path, to_points
from hhj_dolfinx.meshing.geometry import TOLERANCE
from hhj_dolfinx.meshing.shapes import Segment
from hhj_dolfinx.model.fitting import Drawn, attracted, followed
from hhj_dolfinx.model.members import Beam, Hinge
from hhj_dolfinx.model.supports import Column, Support

#: Two points that are rounded to a step can be this many steps off the line that both should be on.
_STEPS = 1.5
#: Typing is not taken to miss by more than this part of the plate's size.
_COARSEST = 3e-4
#: The step is the coarsest one that this part of the coordinates keeps to. The rest is computed.
_MOST = 0.9


class _Move(NamedTuple):
    """A point of an item that was moved by ``gap``, to meet ``other``."""

    gap: float
    label: str
    other: str
    start: complex


def typing_error(drawn: Sequence[Drawn], length: float) -> float:
    """How far from a line a point may be that has as many decimals as those of a plate."""
    points = np.concatenate([x.corners for x in drawn])
    coordinates = to_points(np.unique(points)).ravel()
    for step in 10.0 ** -np.arange(10):
        if np.mean(np.abs(coordinates / step - np.rint(coordinates / step)) < 1e-4) >= _MOST:
            return min(_STEPS * step, _COARSEST * length)
    return 0.0


def _slanted(path: Path) -> Path:
    """The pieces of a path that run along neither axis."""
    chords = (segment.end - segment.start for segment in path.segments)
    pairs = zip(path.segments, chords, strict=True)
    return Path(tuple(s for s, z in pairs if s.bulge or abs(np.sin(2 * np.angle(z))) > 1e-9))


def _ends(path: Path) -> Array:
    """Both ends of each piece of a path, which need not be joined."""
    return np.array([z for segment in path.segments for z in (segment.start, segment.end)])


def _junctions(paths: Sequence[Path]) -> Array:
    """The corners of some lines, and the points at which a straight piece crosses another piece."""
    segments = [segment for path in paths for segment in path.segments]
    starts, ends = np.reshape([(s.start, s.end) for s in segments if not s.bulge], (-1, 2)).T
    crossings = [segment.at(segment.meet(starts, ends)[2]) for segment in segments]
    return np.concatenate([np.zeros(0, dtype=complex), *map(_ends, paths), *crossings])


def _onto(segment: Segment, end: complex, targets: Sequence[Path], reach: float) -> complex:
    """Where the end of a segment meets some lines in reach: at a junction, or on the first."""
    junctions = _junctions(targets)
    target = targets[0]
    foot = complex(attracted(np.array([end]), [junctions, *targets], reach)[0])
    if foot == end or segment.bulge or foot in junctions:
        return foot
    # Then the segment keeps its line, and what ends on it stays on it.
    ahead = 3 * reach * segment.direction(0)
    behind = np.array([end - ahead])
    beyond = np.array([end + ahead])
    crossings = (complex(x.at(t)) for x in target.segments for t in x.meet(behind, beyond)[2])
    return min(crossings, key=lambda z: abs(z - end), default=foot)


class _Plan:
    """The places of a plate while they are made to meet; see `make_meet`."""

    def __init__(self, places: Sequence[Drawn], edge: Drawn, snap: float, length: float) -> None:
        import shapely

        self.length = length
        self.snap = snap
        self.moves: list[_Move] = []
        self._paths = [(x, i) for x in (*places, edge) for i in range(len(x.paths))]
        self._tree = shapely.STRtree([self._shape(x.paths[i]) for x, i in self._paths])

    @staticmethod
    def _shape(path: Path) -> object:
        import shapely

        return shapely.multilinestrings(
            [shapely.LineString(to_points(Path((s,)).flattened())) for s in path.segments]
        )

    def near(self, place: Drawn, others: Sequence[Drawn], exact: bool) -> list[tuple[Drawn, Path]]:
        """The lines of some ``others`` that come near a place, in their order.

        Unless lines along the axes are to be met ``exact``ly, only the slanted pieces are given.
        """
        import shapely

        own = [*map(self._shape, place.paths), *shapely.points(to_points(place.points))]
        found = np.unique(self._tree.query(own, "dwithin", 0.01 * self.length)[1])
        ranks = {other: rank for rank, other in enumerate(others)}
        pairs = [self._paths[k] for k in found if self._paths[k][0] in ranks]
        pairs.sort(key=lambda pair: ranks[pair[0]])
        lines = [(x, x.paths[i] if exact or self.snap else _slanted(x.paths[i])) for x, i in pairs]
        return [(x, path) for x, path in lines if path.segments]

    def _record(self, place: Drawn, other: str, before: Array, after: Array) -> None:
        for i in np.flatnonzero(np.abs(after - before) > TOLERANCE * self.length):
            self.moves.append(_Move(abs(after[i] - before[i]), place.label, other, before[i]))

    def join(
        self, line: Drawn, others: Sequence[Drawn], movable: Sequence[Drawn], reach: float
    ) -> None:
        """Move the corners of a line onto some ``others`` within reach.

        The corners of ``movable`` lines that are at the same point go with them.
        """
        targets = self.near(line, others, exact=isinstance(line.item, Beam))
        if not targets:
            return
        sides = [s for path in line.paths for s in (path.segments[0], *path.segments)]
        corners = line.corners
        close = np.array([path.near(corners, reach) for _, path in targets])
        for i in np.flatnonzero(close.any(axis=0)):
            end = corners[i]
            found = [
                (other, path)
                for (other, path), near in zip(targets, close[:, i], strict=True)
                if near and not (other in movable and end in _ends(path))
            ]
            if not found or sides[i].length < 6 * reach:
                continue
            meeting = _onto(sides[i], end, [path for _, path in found], reach)
            self._record(line, found[0][0].label, np.array([end]), np.array([meeting]))
            for other in dict.fromkeys([line, *(x for x, _ in targets if x in movable)]):
                other.move(np.where(other.corners == end, meeting, other.corners))

    def drape(self, place: Drawn, lines: Sequence[Path], points: Array, reach: float) -> None:
        """Put a place's corners on the points and lines nearby, and bend its sides to them."""
        points = np.append(points, _junctions(lines))
        close = np.abs(points[:, None] - place.corners).min(axis=1) <= reach
        for path in place.paths:
            close |= path.near(points, reach)
        points = points[close]
        # Of points that are within reach of each other, the one on the most lines stands for all.
        meeting = np.sum([line.near(points, TOLERANCE * self.length) for line in lines], axis=0)
        points = points[np.argsort(-np.broadcast_to(meeting, points.shape), kind="stable")]
        repeated = np.tril(np.abs(points[:, None] - points) <= reach, -1)
        points = points[~repeated.any(axis=1)]
        before = place.corners
        after = attracted(before, [points, *lines], reach)
        if len(np.unique(after)) < len(np.unique(before)):  # it is itself that small
            return
        self._record(place, "a line", before, after)
        place.move(after)
        curves = Path(tuple(segment for line in lines for segment in line.segments))
        for i, path in enumerate(place.paths):
            pieces = (followed(segment, curves, reach, points) for segment in path.segments)
            place.paths[i] = Path(tuple(piece for part in pieces for piece in part))

    def notes(self, typing: float) -> Iterator[str]:
        """A note for each item that has moved further than typing explains, and one on the rest."""

        def missed(move: _Move) -> str:
            where = parallel.point_text(to_points(move.start), 1e-12 * self.length)
            subject = move.label[0].upper() + move.label[1:]
            return f"{subject} missed {move.other} by {move.gap:.2g} at {where}"

        further = {x.label: x for x in sorted(self.moves, key=lambda x: x.gap) if x.gap > typing}
        for x in further.values():
            yield f"{missed(x)}, and was moved to meet it."
        if slight := [x for x in self.moves if x.gap <= typing and not self.snap]:
            x = max(slight, key=lambda x: x.gap)
            more = f" So were {len(slight) - 1} other points, by less." if slight[1:] else ""
            yield f"{missed(x)}, as typed digits do, and was moved to meet it.{more}"


def make_meet(
    drawn: Sequence[Drawn],
    footprints: Sequence[Drawn],
    edge: Drawn,
    *,
    typing: float,
    reach: float,
    snap: float,
    length: float,
) -> list[str]:
    """Close the gaps that typing leaves, and return the notes.

    Walls, hinges and beams stay straight: only their corners move. A corner of the plate that
    one of them passes, as a trimmer passes that of its opening, is moved onto it. Point columns
    then go under them. Loads, zones and soil come last, and bend to follow all that is before them.

    Args:
        drawn: The places that are given by coordinates. They are changed.
        footprints: The footprints of the wide columns. They are changed too.
        edge: The loops of the plate's edge. They are changed too.
        typing: The `typing_error`, from before any place was moved.
        reach: The largest gap to close at a beam.
        snap: The geometry's ``snap``.
        length: The plate's size.
    """
    typing = max(typing, snap, TOLERANCE * length)
    reach = max(reach, typing)
    plan = _Plan([*drawn, *footprints], edge, snap, length)
    beams = [x for x in drawn if isinstance(x.item, Beam)]
    walls = [x for x in drawn if isinstance(x.item, Support | Hinge) and x.dim == 1]
    columns = [x for x in drawn if isinstance(x.item, Column)]
    structure = [*walls, edge, *beams]
    nowhere = np.zeros(0, dtype=complex)

    def lines_near(place: Drawn, others: Sequence[Drawn], exact: bool = False) -> list[Path]:
        return [path for _, path in plan.near(place, others, exact)]

    for footprint in footprints:
        plan.drape(footprint, lines_near(footprint, [edge]), nowhere, typing)
    for _ in range(2):  # a line may move after another has ended on it
        plan.join(edge, [*walls, *beams], [*walls, *beams], typing)
        for wall in walls:
            plan.join(wall, [edge, *walls, *beams], [*walls, *beams], typing)
        for beam in beams:
            plan.join(beam, [*structure, *footprints], beams, reach)
    for footprint in footprints:
        plan.drape(footprint, lines_near(footprint, structure), nowhere, typing)
    for column in (x for x in columns if not x.item.footprint):
        plan.drape(column, lines_near(column, structure), nowhere, typing)
        plan.drape(column, lines_near(column, beams, exact=True), nowhere, reach)

    posts = np.concatenate([nowhere, *(x.points for x in columns if not x.item.footprint)])
    fixed = [*structure, *footprints]
    for place in (x for x in drawn if x not in fixed and x not in columns):
        lines = lines_near(place, fixed)
        if lines or any(_slanted(path).segments for path in place.paths):
            plan.drape(place, lines, posts, typing)
        fixed.append(place)
        posts = np.append(posts, place.points)
    return list(plan.notes(typing))
