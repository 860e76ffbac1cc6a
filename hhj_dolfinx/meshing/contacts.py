"""Where curves touch without crossing. Points are complex numbers; nothing is collective.

No triangle fits the cusp between two such curves, and a mesher that tries never ends.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hhj_dolfinx.meshing.shapes import Path, Segment, to_points

#: Curves this close, relative to the smaller radius, touch.
_TOUCHING = 5e-5
#: A cusp is opened over three times this angle of the arc.
_OPENING = 0.08


def _approaches(a: Segment, b: Segment) -> list[complex]:
    """The points of ``a`` at which it may be parallel to ``b``. One of them is an arc."""
    if not a.bulge:
        return [complex(a.nearest(np.array(b.center)))]
    across = b.center - a.center if b.bulge else 1j * (b.end - b.start)
    if abs(across) < 1e-9 * a.radius:
        return []
    return a.nearest(a.center + np.array([1, -1]) * a.radius * across / abs(across)).tolist()


def contacts(
    first: Sequence[Segment], second: Sequence[Segment], gap: float
) -> Iterator[tuple[int, int, complex]]:
    """The indices and the place of each pair that is tangent, to within a gap or a few digits."""
    import shapely

    if not any(segment.bulge for segment in (*first, *second)):
        return
    lines = [
        [shapely.LineString(to_points(Path((s,)).flattened())) for s in segments]
        for segments in (first, second)
    ]
    reach = gap + 3 * _TOUCHING * max(s.radius for s in (*first, *second) if s.bulge)
    for i, j in sorted(shapely.STRtree(lines[1]).query(lines[0], "dwithin", reach).T.tolist()):
        a, b = first[i], second[j]
        for z in _approaches(a, b) if a.bulge or b.bulge else ():
            close = max(gap, _TOUCHING * min(s.radius for s in (a, b) if s.bulge))
            turn = a.direction(a.fraction(np.array(z))) / b.direction(b.fraction(np.array(z)))
            if b.distance(np.array(z)) <= close and abs(turn.imag) < 1e-2:
                yield i, j, z


def _part(segment: Segment, start: float, end: float) -> Segment:
    """The stretch between two fractions of a segment's length."""
    ends = [segment.end if t == 1 else complex(segment.at(t)) for t in (start, end)]
    return Segment(ends[0], ends[1], float(np.tan(segment.sweep * (end - start) / 4)))


def _reversed(segments: Sequence[Segment]) -> list[Segment]:
    return [Segment(s.end, s.start, -s.bulge) for s in reversed(segments)]


def _opened(segment: Segment, other: Segment, gap: float) -> list[Segment]:
    """A segment that starts tangent to another, with a slight zigzag that leaves at an angle.

    The zigzag keeps the area on either side, and moves 1e-4 of a circle's by a tenth of its radius.
    """
    radius = min(s.radius for s in (segment, other) if s.bulge)
    t = min(_OPENING * radius / segment.length, 0.15)
    first, second, third = (_part(segment, i * t, (i + 1) * t) for i in range(3))
    away = first.end - complex(other.nearest(np.array(first.end)))
    if not gap < abs(away) < first.length / 4:  # it runs along the other, or that ends here
        return [segment]
    tip = complex(other.nearest(np.array(segment.start)))

    def zigzag(back: float) -> list[Segment]:
        out, over = first.end + 1.4 * away, second.end - back * away
        return [
            Segment(tip, out, first.bulge),
            Segment(out, over, second.bulge),
            replace(third, start=over),
        ]

    def gain(back: float) -> float:
        there, here = Segment(segment.start, tip), _reversed([first, second, third])
        return Path((there, *zigzag(back), *here)).area

    back = 1.4
    for _ in range(3):
        back -= gain(back) / (gain(back + 1) - gain(back))
    return [*zigzag(back), _part(segment, 3 * t, 1)]


def without_cusps(path: Path, others: Sequence[Segment], gap: float) -> Path:
    """A path that leaves at a small angle wherever it touched one of some other segments."""
    touches: dict[int, list[tuple[float, Segment]]] = {}
    for i, j, z in contacts(path.segments, others, gap):
        t = float(np.clip(path.segments[i].fraction(np.array(z)), 0, 1))
        touches.setdefault(i, []).append((round(t) if abs(t - round(t)) < 1e-3 else t, others[j]))
    segments: list[Segment] = []
    for i, segment in enumerate(path.segments):
        found = touches.get(i, [])
        cuts = sorted({0.0, 1.0, *(round(t, 9) for t, _ in found)})
        for start, end in pairwise(cuts):
            pieces = [_part(segment, start, end) if found else segment]
            for at in (start, end):  # the second time, the pieces are reversed
                for other in (other for t, other in found if round(t, 9) == at):
                    if len(opened := _opened(pieces[0], other, gap)) > 1:
                        pieces[:1] = opened
                        break
                pieces = _reversed(pieces)
            segments += pieces
    return Path(tuple(segments)) if touches else path
