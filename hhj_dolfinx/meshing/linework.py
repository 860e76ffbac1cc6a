"""Join the lines and arcs of a drawing into chains and loops. Nothing is collective.

Points are complex numbers. After `welded`, ends that meet are equal.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.meshing.connectivity import components
from hhj_dolfinx.meshing.shapes import Path, Segment, to_points


class Stroke(NamedTuple):
    """A line or an arc, with its layer and whether its line type is broken."""

    segment: Segment
    layer: str = ""
    dashed: bool = False

    @property
    def ends(self) -> tuple[complex, complex]:
        """Its start and its end."""
        return self.segment.start, self.segment.end

    def between(self, start: complex, end: complex) -> "Stroke":
        """The same with its ends moved a little."""
        return self._replace(segment=Segment(start, end, self.segment.bulge))

    def reversed(self) -> "Stroke":
        """The same from its end to its start."""
        return self._replace(segment=Segment(*self.ends[::-1], -self.segment.bulge))


type Chain = list[Stroke]


def path_of(chain: Iterable[Stroke]) -> Path:
    """The path of strokes that follow each other."""
    return Path(tuple(stroke.segment for stroke in chain))


def polygon_of(chain: Chain) -> Any:
    """The valid Shapely area inside a loop."""
    import shapely

    corners = to_points(path_of(chain).flattened())
    return shapely.make_valid(shapely.Polygon(corners)) if len(corners) > 3 else shapely.Polygon()


def clustered(z: Array, noise: float) -> Array:
    """For each point, the first of those that lie within ``noise`` of each other."""
    from scipy.spatial import KDTree

    distinct, index = np.unique(z, return_inverse=True)
    pairs = KDTree(to_points(distinct)).query_pairs(noise, output_type="ndarray")
    labels = components(len(distinct), *pairs.T)[1][index.ravel()]
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return z.ravel()[first[which]].reshape(z.shape)


def welded(strokes: Sequence[Stroke], noise: float, once: bool = True) -> Chain:
    """The strokes with near ends made one. With ``once``, one that is drawn twice counts once."""
    if not strokes:
        return []
    ends = clustered(np.array([stroke.ends for stroke in strokes]), noise).tolist()
    middles = clustered(np.array([x.segment.at(0.5) for x in strokes]), 2 * noise).tolist()
    kept: dict[Any, Stroke] = {}
    for i, (stroke, (a, b), middle) in enumerate(zip(strokes, ends, middles, strict=True)):
        key = (frozenset((a, b)), middle) if once else i
        if a != b and (key not in kept or kept[key].dashed):
            kept[key] = stroke.between(a, b)
    return list(kept.values())


def _near(strokes: Sequence[Stroke], z: Array, reach: float) -> Iterable[tuple[int, int]]:
    """The pairs of a point and a stroke within reach of each other."""
    import shapely

    room = np.array([abs(x.segment.bulge) * x.segment.length + reach for x in strokes])
    chords = shapely.linestrings(to_points(np.reshape([x.ends for x in strokes], (-1, 2))))
    pairs = shapely.STRtree(shapely.points(to_points(z))).query(chords, "dwithin", room)
    return ((i, j) for j, i in pairs.T.tolist() if strokes[j].segment.distance(z[i]) <= reach)


def split(strokes: Sequence[Stroke], noise: float, more: Sequence[complex] = ()) -> Chain:
    """The strokes, cut where an end of another, or one of ``more`` points, lies on them."""
    z = np.unique(np.array([*(end for stroke in strokes for end in stroke.ends), *more], complex))
    stops = defaultdict(list)
    for i, j in _near(strokes, z, noise) if strokes else ():
        if np.abs(z[i] - strokes[j].ends).min() > noise:
            stops[j].append((float(strokes[j].segment.fraction(z[i])), complex(z[i])))
    return [
        stroke._replace(segment=Segment(a, b, float(np.tan(stroke.segment.sweep * (t - s) / 4))))
        for j, stroke in enumerate(strokes)
        for (s, a), (t, b) in pairwise(
            [(0.0, stroke.ends[0]), *sorted(stops[j], key=lambda x: x[0]), (1.0, stroke.ends[1])]
        )
    ]


def _corner(own: Segment, end: complex, other: Segment, gap: float) -> complex:
    """Where an open end should go: along its own line to the other's, if that is near."""
    foot = complex(other.nearest(np.array(end)))
    turn = (own.direction(0) / other.direction(0)).imag
    if own.bulge or other.bulge or abs(turn) < 0.1:
        tip = min((other.start, other.end), key=lambda z: abs(z - end))
        return tip if abs(tip - end) <= gap else foot
    return complex(end - other.offset(np.array(end)) / turn * own.direction(0))


def bridged(strokes: Chain, gap: float, noise: float) -> tuple[Chain, dict[complex, float]]:
    """Move open ends onto the strokes within ``gap`` of them.

    Returns:
        The strokes, `split` and `welded`; and the width of the gap that was closed at each place.
    """
    strokes = welded(split(strokes, noise), noise)
    degrees = Counter(end for stroke in strokes for end in stroke.ends)
    loose = [(end, j) for j, x in enumerate(strokes) for end in x.ends if degrees[end] == 1]
    found: dict[int, list[int]] = defaultdict(list)
    for i, j in _near(strokes, np.array([end for end, _ in loose]), gap) if loose else ():
        found[i] += [j] * (not set(strokes[j].ends) & set(strokes[loose[i][1]].ends))
    moves: dict[complex, complex] = {}
    gaps = {}
    for i, others in sorted(item for item in found.items() if item[1]):
        end, own = loose[i]
        if end not in moves:
            other = min(
                (strokes[j].segment for j in others), key=lambda s: s.distance(np.array(end))
            )
            place = _corner(strokes[own].segment, end, other, gap)
            tip = min((other.start, other.end), key=lambda z: abs(z - place))
            if degrees[tip] == 1 and abs(tip - place) <= gap:
                place = moves.setdefault(tip, place)
            moves[end], gaps[place] = (
                place,
                max(abs(end - place), abs(tip - place) * (tip in moves)),
            )
    moved = [x.between(*(moves.get(end, end) for end in x.ends)) for x in strokes]
    return welded(split(welded(moved, noise), noise), noise), gaps


def pieces(strokes: Chain) -> list[Chain]:
    """The strokes, grouped by what hangs together."""
    nodes, ends = np.unique(np.array([x.ends for x in strokes], complex), return_inverse=True)
    ends, groups = ends.reshape(-1, 2), defaultdict(list)
    for stroke, label in zip(strokes, components(len(nodes), *ends.T)[1][ends[:, 0]], strict=True):
        groups[label].append(stroke)
    return list(groups.values())


def _faces(strokes: Chain) -> list[Chain]:
    """The walks that always turn left. They go clockwise round the outside of each piece."""
    leaving = defaultdict(list)
    for stroke in (*strokes, *(stroke.reversed() for stroke in strokes)):
        leaving[stroke.ends[0]].append(stroke)
    after: dict[Stroke, Stroke] = {}
    for start, fan in leaving.items():
        step = 1e-3 * min(x.segment.length for x in fan)
        fan.sort(key=lambda x: np.angle(x.segment.at(step / x.segment.length) - start))
        after |= {stroke.reversed(): fan[i - 1] for i, stroke in enumerate(fan)}
    faces = []
    while after:
        face = [*after.popitem()]
        while face[-1] in after:
            face.append(after.pop(face[-1]))
        faces.append(face[:-1])
    return faces


def without_bridges(strokes: Chain) -> tuple[Chain, Chain]:
    """The strokes that are part of a loop, and the others."""
    face = {stroke: i for i, walk in enumerate(_faces(strokes)) for stroke in walk}
    looped = [x for x in strokes if face[x] != face[x.reversed()]]
    return looped, [x for x in strokes if face[x] == face[x.reversed()]]


def rim(piece: Chain) -> Chain:
    """The loop round a piece without bridges."""
    return min(_faces(piece), key=lambda face: path_of(face).area)


def chains(strokes: Chain) -> list[Chain]:
    """The strokes end to end, broken where more than two meet."""
    leaving = defaultdict(list)
    for stroke in (*strokes, *(stroke.reversed() for stroke in strokes)):
        leaving[stroke.ends[0]].append(stroke)
    used: set[Stroke] = set()
    found = []
    for fan in sorted(leaving.values(), key=lambda fan: len(fan) == 2):
        for stroke in fan:
            chain = []
            while stroke not in used:
                used |= {stroke, stroke.reversed()}
                chain.append(stroke)
                if len(onward := leaving[stroke.ends[1]]) == 2:
                    stroke = onward[onward[0] in used]
            found += [chain] * bool(chain)
    return found
