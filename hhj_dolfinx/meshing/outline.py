"""The outline and the openings that the curves of a drawing make. Nothing is collective."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import linework
from hhj_dolfinx.meshing.linework import Chain, Stroke, path_of, polygon_of
from hhj_dolfinx.meshing.loops import (
    Tolerances,
    closed_loops,
    layer_names,
    note_left_out,
    open_end,
    unclosed,
)
from hhj_dolfinx.meshing.notes import counted, note
from hhj_dolfinx.meshing.shapes import to_points

#: A loop beside the plate with less than this part of its area is a symbol, and no second plate.
_SYMBOL = 0.05


def outline_and_holes(curves: Sequence[Chain], near: Tolerances, chosen: bool) -> list[Chain]:
    """The outline, and then the holes. ``chosen`` says that the user has named the layers."""
    loops, strays = closed_loops(curves, near)
    loops = _solid(loops, near, chosen)
    _refuse_open(loops, strays, near)
    note_left_out(strays, "in no loop", near)
    outline, *others = _merged(loops, near)
    plate, holes = polygon_of(outline), []
    for loop in others:
        if polygon_of(loop).intersects(plate):
            holes.append(loop)
        elif abs(path_of(loop).area) > _SYMBOL * plate.area:
            raise InputError(
                f"A second plate lies beside the first, at {near.place(loop[0].ends[0])} on "
                f"{layer_names(loop)}."
            )
    note_left_out(
        [x for loop in others if loop not in holes for x in loop], "beside the plate", near
    )
    if (depths := _depths(holes, near)).any():
        inner = holes[int(depths.argmax())]
        raise InputError(
            f"A loop on {layer_names(inner)} lies inside a hole, at "
            f"{near.place(inner[0].ends[0])}. "
            f"Is the outermost loop, on {layer_names(outline)}, a frame, or the hole countersunk?"
        )
    strokes = [stroke for hole in holes for stroke in hole]
    if not chosen and len({stroke.layer for stroke in (*outline, *strokes)}) > 1:
        note(
            f"The outline is the largest loop, on {layer_names(outline)}. Taken as holes: "
            f"{counted(len(holes), 'loop')} on {layer_names(strokes or outline)}. If that is "
            "wrong, as for a frame or for columns, name the layers of the outline and the openings."
        )
    return [outline, *holes]


def _solid(loops: list[Chain], near: Tolerances, chosen: bool) -> list[Chain]:
    """Without dashed loops, which lie above or below; unless a chosen layer has no others."""
    dashed = [all(stroke.dashed for stroke in loop) for loop in loops]
    solid = {
        x.layer for loop, broken in zip(loops, dashed, strict=True) if not broken for x in loop
    }
    hidden = [
        broken and i > 0 and (loop[0].layer in solid or not chosen) and bool(solid)
        for i, (loop, broken) in enumerate(zip(loops, dashed, strict=True))
    ]
    left = [x for loop, out in zip(loops, hidden, strict=True) if out for x in loop]
    note_left_out(left, "in dashed loops", near)
    return [loop for loop, out in zip(loops, hidden, strict=True) if not out]


def _refuse_open(loops: list[Chain], strays: Chain, near: Tolerances) -> None:
    """Raise InputError if some strays look like an outline or an opening that does not close."""
    import shapely

    largest = polygon_of(loops[0]) if loops else None
    for loop, place in unclosed(strays, near):
        if largest is None or polygon_of(loop).intersects(largest):
            raise InputError(open_end(loop[0].layer, place, near))
    for piece in sorted(linework.pieces(strays), key=lambda piece: -path_of(piece).length):
        points = to_points(np.concatenate([x.segment.at(np.linspace(0, 1, 9)) for x in piece]))
        hull = shapely.MultiPoint(points).convex_hull
        if largest is None or (len(piece) > 1 and hull.contains(largest)):
            degrees = Counter(end for stroke in piece for end in stroke.ends)
            raise InputError(open_end(piece[0].layer, min(degrees, key=degrees.__getitem__), near))
    if largest is None:
        raise InputError("The drawing has no closed loop.")


def _depths(loops: list[Chain], near: Tolerances) -> np.ndarray:
    """How many of the other loops each lies in."""
    import shapely

    areas = np.array([polygon_of(loop) for loop in loops], dtype=object)
    i, j = shapely.STRtree(areas).query(shapely.buffer(areas, near.gap), "covers")
    return np.bincount(j[shapely.area(areas[j]) < shapely.area(areas[i])], minlength=len(loops))


def _merged(loops: list[Chain], near: Tolerances) -> list[Chain]:
    """Without the sides that loops share: neighbours unite, and a hole on the edge is a notch."""
    odd = _depths(loops, near) % 2
    turned = (
        [x.reversed() for x in loop[::-1]] if hole else loop
        for loop, hole in zip(loops, odd, strict=True)
    )
    strokes = linework.welded([x for loop in turned for x in loop], near.noise, False)
    strokes = linework.welded(linework.split(strokes, near.noise), near.noise, False)
    middles = linework.clustered(np.array([x.segment.at(0.5) for x in strokes]), 2 * near.noise)
    keys = [(*x.ends, middle) for x, middle in zip(strokes, middles.tolist(), strict=True)]
    drawn = set(keys)
    shared = [(b, a, middle) in drawn for a, b, middle in keys]
    if not any(shared):
        return loops
    first = strokes[shared.index(True)]
    note(
        f"Loops with a common side, as at {near.place(first.segment.at(0.5))} on "
        f"{layer_names([first])}, were made one. A loop inside the edge is then a notch."
    )
    leaving: dict[complex, list[Stroke]] = defaultdict(list)
    for stroke in (x for x, common in zip(strokes, shared, strict=True) if not common):
        leaving[stroke.ends[0]].append(stroke)
    merged = []
    for start, fan in list(leaving.items()):
        while fan:
            loop = [fan.pop()]
            while loop[-1].ends[1] != start and leaving[loop[-1].ends[1]]:
                loop.append(leaving[loop[-1].ends[1]].pop())
            if loop[-1].ends[1] != start:
                raise InputError(f"Loops overlap at {near.place(start)} on {layer_names(loop)}.")
            merged.append(loop)
    if not merged:
        raise InputError("The openings leave nothing of the plate.")
    return sorted(merged, key=lambda loop: -abs(path_of(loop).area))
