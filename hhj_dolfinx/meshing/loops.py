"""The closed loops among the curves of a drawing. Nothing is collective."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend.parallel import point_text
from hhj_dolfinx.meshing import linework
from hhj_dolfinx.meshing.linework import Chain, Stroke, path_of
from hhj_dolfinx.meshing.notes import counted, note
from hhj_dolfinx.meshing.shapes import to_points

#: As parts of a drawing's size: ends this near are one, open ends this near are joined, and
#: lines that are this near to closing were meant to.
_NOISE, _GAP, _MEANT = 1e-5, 2e-4, 0.02


class Tolerances(NamedTuple):
    """The size of what is drawn. Ends within ``noise`` are one; open ones within ``gap`` join."""

    size: float
    noise: float
    gap: float

    @classmethod
    def of(cls, size: float, snap: float) -> "Tolerances":
        """Those for a size, and the user's ``snap``."""
        return cls(size, _NOISE * size, max(_GAP * size, snap))

    def place(self, z: complex) -> str:
        """A point for a message."""
        return point_text(to_points(z), 1e-9 * self.size)


def layer_names(strokes: Sequence[Stroke]) -> str:
    """Such as "the layers 'A', 'B'"."""
    names = list(dict.fromkeys(stroke.layer for stroke in strokes))
    return f"the layer{'s' * (len(names) > 1)} {', '.join(map(repr, names[:8]))}"


def note_left_out(strokes: Sequence[Stroke], why: str, near: Tolerances) -> None:
    """Say that some strokes are not used, if there are any."""
    if strokes:
        note(
            f"Left out on {layer_names(strokes)}: {counted(len(strokes), 'line')} {why}, "
            f"as at {near.place(strokes[0].segment.at(0.5))}."
        )


def note_gaps(gaps: dict[complex, float], strokes: Sequence[Stroke], near: Tolerances) -> None:
    """Say which of some closed gaps lie on the strokes, if any."""
    if used := {end: gaps[end] for stroke in strokes for end in stroke.ends if end in gaps}:
        place = max(used, key=lambda end: used[end])
        note(
            f"Closed on {layer_names(strokes)}: {counted(len(used), 'gap')}, the widest "
            f"{used[place]:.2g} at {near.place(place)}."
        )


def closed_loops(curves: Sequence[Chain], near: Tolerances) -> tuple[list[Chain], Chain]:
    """The loops that some curves make, and the strokes that are in none.

    What closes by itself is a loop, whatever crosses or touches it. The rest is joined end to end,
    and only then where lines overlap or leave a gap. Lines that cross are never joined.
    """
    loops, rest = [], []
    for curve in curves:
        shut = abs(curve[0].ends[0] - curve[-1].ends[1]) <= near.noise
        if shut and abs(path_of(curve).area) > near.noise * path_of(curve).length:
            if len(loop := linework.welded(curve, near.noise, False)) > 1:
                loops.append(loop)
        else:
            rest += curve
    looped, rest = linework.without_bridges(linework.welded(rest, near.noise))
    for piece in linework.pieces(looped):
        if len(rim := linework.rim(piece)) == len(piece):
            loops.append(rim)
        else:
            rest += piece
    rest, gaps = linework.bridged(rest, near.gap, near.noise)
    looped, strays = linework.without_bridges(rest)
    note_gaps(gaps, looped, near)
    for piece in linework.pieces(looped):
        loops.append(rim := linework.rim(piece))
        outer = {*rim, *(stroke.reversed() for stroke in rim)}
        strays += [stroke for stroke in piece if stroke not in outer]
    return distinct(loops, near), strays


def distinct(loops: list[Chain], near: Tolerances) -> list[Chain]:
    """The loops from the largest to the smallest, anticlockwise. One drawn twice counts once."""
    import shapely

    loops = [x if path_of(x).area > 0 else [s.reversed() for s in x[::-1]] for x in loops]
    loops.sort(key=lambda loop: (-float(f"{path_of(loop).area:.9g}"), loop[0].dashed))
    areas = np.array([linework.polygon_of(loop) for loop in loops], dtype=object)
    i, j = shapely.STRtree(areas).query(areas)
    sizes, lengths = shapely.area(areas), shapely.length(areas)
    curved = np.array([path_of(loop).curved for loop in loops], dtype=bool)
    room = near.gap / 10 * lengths + 2e-4 * sizes * curved
    alike = (i < j) & (sizes[i] - sizes[j] <= room[i])
    i, j = i[alike], j[alike]
    twice = set(
        j[shapely.area(shapely.symmetric_difference(areas[i], areas[j])) <= room[i]].tolist()
    )
    note_left_out([x for k in sorted(twice) for x in loops[k]], "drawn twice", near)
    return [loop for k, loop in enumerate(loops) if k not in twice and sizes[k] > 0]


def unclosed(strays: Chain, near: Tolerances) -> list[tuple[Chain, complex]]:
    """The loops that some strays only just fail to make, each with the place of a gap."""
    joined, gaps = linework.bridged(strays, _MEANT * near.size, near.noise)
    found = []
    for piece in linework.pieces(linework.without_bridges(joined)[0]):
        loop = linework.rim(piece)
        places = [end for stroke in loop for end in stroke.ends[:1] if end in gaps]
        if places and sum(gaps[end] for end in places) < 0.1 * abs(path_of(loop).area) ** 0.5:
            found.append((loop, max(places, key=lambda end: gaps[end])))
    return found


def open_end(layer: str, place: complex, near: Tolerances) -> str:
    """The message on a loop that does not close."""
    return (
        f"A line on the layer {layer!r} ends open at {near.place(place)}. Join it to the next, "
        "or give a snap that is wider than the gap or the overshoot."
    )
