"""The lines, regions and columns on the layers of a plan. Nothing is collective."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import linework
from hhj_dolfinx.meshing.drawing import Drawing, Figure
from hhj_dolfinx.meshing.linework import Chain, Stroke, path_of, polygon_of
from hhj_dolfinx.meshing.loops import (
    Tolerances,
    closed_loops,
    layer_names,
    note_gaps,
    note_left_out,
    open_end,
    unclosed,
)
from hhj_dolfinx.meshing.notes import counted, note
from hhj_dolfinx.meshing.shapes import Path, Segment, to_complex, to_points

#: Two lines are the faces of one wall or beam if they are closer than this part of the plate's
#: size, and than that part of their length.
_THIN, _SLENDER = 0.025, 0.4
#: The largest column, as a part of the plate's size.
_COLUMN = 0.25


class Post(NamedTuple):
    """A column as it is drawn: its centre, and the arguments of `Column` that give its shape."""

    centre: complex
    shape: dict[str, Any]


def _rectangle(area: Any) -> tuple[complex, complex]:
    """The sides of the smallest rectangle round an area, the longer first."""
    import shapely

    middle = np.array(area.centroid.coords[0])
    local = shapely.transform(area, lambda x: x - middle)
    z = to_complex(shapely.get_coordinates(shapely.oriented_envelope(local)).T)
    first, second = sorted(np.diff(z[:3]).tolist(), key=lambda side: -abs(side))
    return first, second


def _tidy(value: float) -> float:
    """Without the round-off that would make alike columns differ."""
    return float(f"{value:.7g}")


class Layers:
    """The places that the layers of a drawing give on the plate with these ``loops``.

    Attributes:
        drawing: The drawing.
        notes: What was skipped, joined or guessed in finding the loops.
    """

    def __init__(
        self, drawing: Drawing, loops: list[Chain], snap: float, notes: Sequence[str]
    ) -> None:
        self.drawing, self.notes, self._loops = drawing, tuple(notes), [*map(path_of, loops)]
        self._edge = path_of(stroke for loop in loops for stroke in loop)
        size = np.hypot(*np.ptp(to_points(self._loops[0].flattened()), axis=0))
        self._near = Tolerances.of(float(size), snap)

    def _on_plate(self, z: Array, reach: Any) -> Array:
        inside = np.sum([loop.contains(z) for loop in self._loops], axis=0) == 1
        return inside | self._edge.near(z, reach)

    def _onto_edge(self, strokes: Chain) -> tuple[Chain, dict[complex, float]]:
        """With the ends that just miss the plate's corners or its edge moved there."""
        z, moves = np.unique([stroke.ends for stroke in strokes]), dict[complex, complex]()
        ends = np.reshape([x.ends for x in strokes if not x.segment.bulge], (-1, 2))
        for side in (side for side in self._edge.segments if not side.bulge):
            # A line that runs along a side may reach far beyond it.
            t = side.fraction(ends)
            along = (np.abs(side.offset(ends)) <= self._near.gap).all(axis=1)
            along &= np.ptp(t.clip(0, 1), axis=1) * side.length > 10 * self._near.gap
            moves |= zip(
                ends[along].ravel().tolist(), side.at(t[along]).ravel().tolist(), strict=True
            )
        for end in z[self._edge.near(z, self._near.gap)].tolist():
            corner = min(self._edge.corners.tolist(), key=lambda corner: abs(corner - end))
            close = abs(corner - end) <= self._near.gap
            moves[end] = corner if close else complex(self._edge.nearest(np.array([end]))[0])
        moved = [x.between(*(moves.get(end, end) for end in x.ends)) for x in strokes]
        gaps = {to: abs(to - end) for end, to in moves.items() if abs(to - end) > self._near.noise}
        return [x for x in moved if x.ends[0] != x.ends[1]], gaps

    def _clipped(self, strokes: Chain) -> Chain:
        """The parts of strokes that lie on the plate."""
        a, b = np.reshape([x.ends for x in strokes if not x.segment.bulge], (-1, 2)).T
        crossings = [side.at(side.meet(a, b)[2]) for side in self._edge.segments]
        for loop in self._loops:
            z = loop.flattened()
            arcs = (x.segment for x in strokes if x.segment.bulge)
            near = (
                arc
                for arc in arcs
                if not loop.near(arc.at(np.linspace(0, 1, 5)), self._near.gap).all()
            )
            crossings += [arc.at(arc.meet(z[:-1], z[1:])[2]) for arc in near]
        # A line along the edge crosses it anywhere, by round-off.
        samples = np.array([x.segment.at(np.linspace(0, 1, 9)) for x in strokes])
        along = self._edge.near(samples, 1e-3 * self._near.size).all(axis=1)
        stops = np.concatenate([self._edge.corners, *crossings]).tolist()
        others = linework.split(list(compress(strokes, ~along)), self._near.noise, stops)
        middles = np.array([x.segment.at(0.5) for x in others], dtype=complex)
        on = self._on_plate(middles, self._near.noise)
        note_left_out(list(compress(others, ~on)), "off the plate", self._near)
        return [*compress(strokes, along), *compress(others, on)]

    def _centre_line(self, curve: Chain) -> Chain:
        """That of a thin rectangle, which is a wall or a beam seen from above; else nothing."""
        if (
            abs(curve[0].ends[0] - curve[-1].ends[1]) <= self._near.noise
            and (area := polygon_of(curve)).area
        ):
            (long, short), middle = _rectangle(area), complex(*area.centroid.coords[0])
            slim = abs(short) < min(_THIN * self._near.size, _SLENDER * abs(long))
            if slim and area.area > 0.98 * abs(long * short):
                return [Stroke(Segment(middle - long / 2, middle + long / 2), curve[0].layer)]
            if abs(short) < 2 * _THIN * self._near.size and not curve[0].segment.bulge:
                note(f"A small closed shape on {layer_names(curve)} counts by its whole rim.")
        return []

    def _strokes(self, figures: Sequence[Figure]) -> Chain:
        """The strokes of some curves, with thin rectangles and hatches by their centre lines."""
        curves, fills = self.drawing.chains(figures), self.drawing.chains(figures, "fill")
        centres = [self._centre_line(chain) for chain in (*curves, *fills)]
        strokes = [x for curve, own in zip(curves, centres, strict=False) if not own for x in curve]
        if thin := linework.welded([x for own in centres for x in own], self._near.noise):
            note(
                f"Taken by the centre line: {counted(len(thin), 'thin rectangle')} "
                f"on {layer_names(thin)}."
            )
        bare = zip(fills, centres[len(curves) :], strict=True)
        note_left_out(
            [x for fill, own in bare if not own for x in fill], "round hatches", self._near
        )
        return strokes + thin

    def _note_faces(self, strokes: Chain) -> None:
        import shapely

        ends = np.reshape([x.ends for x in strokes if not x.segment.bulge], (-1, 2))
        lines = shapely.linestrings(to_points(ends))
        i, j = shapely.STRtree(lines).query(lines, "dwithin", _THIN * self._near.size)
        local = (ends[j] - ends[i, :1]) / np.diff(ends[i])
        apart, overlap = np.abs(local.imag), np.ptp(local.real.clip(0, 1), axis=1)
        faces = (np.ptp(local.imag, axis=1) < 1e-3 * overlap) & (apart[:, 0] < _SLENDER * overlap)
        if len(found := i[faces & (apart[:, 0] > 1e-6)]):
            note(
                f"Two lines on {layer_names(strokes)} run side by side at "
                f"{self._near.place(ends[found[0]].mean())}, and both count. If they are the faces "
                "of one wall or beam, draw its centre line."
            )

    def lines(self, layer: str) -> list[Path]:
        """A layer's lines, each once, as far as they lie on the plate."""
        near = self._near
        strokes = self._strokes(self.drawing.on([layer]))
        if strokes:
            strokes, moved = self._onto_edge(strokes)
            strokes, gaps = linework.bridged(
                linework.welded(strokes, near.noise), near.gap, near.noise
            )
            note_gaps(moved | gaps, strokes, near)
            strokes = self._clipped(strokes)
        if not strokes:
            raise InputError(f"The layer {layer!r} has no line on the plate.")
        self._note_faces(strokes)
        return [path_of(chain) for chain in linework.chains(strokes)]

    def _shapes(
        self, figures: Sequence[Figure], solid: bool = False
    ) -> tuple[list[Chain], list[Chain], Chain]:
        """The outermost loops and hatches; the loops inside those; and the other strokes.

        With ``solid``, a dashed shape round another, such as a drop panel, is left out.
        """
        import shapely

        loops, strays = closed_loops(self.drawing.chains(figures), self._near)
        for loop, place in unclosed(strays, self._near):
            if self._on_plate(np.array([place]), self._near.gap)[0]:
                raise InputError(open_end(loop[0].layer, place, self._near))
        shapes = loops + [x for x in self.drawing.chains(figures, "fill") if polygon_of(x).area]
        areas = np.array([polygon_of(shape) for shape in shapes], dtype=object)
        sizes = shapely.area(areas)
        i, j = shapely.STRtree(areas).query(shapely.buffer(areas, 0.01 * sizes**0.5), "covers")
        smaller = sizes[j] < 0.95 * sizes[i]
        dashed = np.array([shape[0].dashed and solid for shape in shapes], dtype=bool)
        around = np.unique(i[smaller & dashed[i] & ~dashed[j]])
        note_left_out([x for k in around for x in shapes[k]], "dashed round a column", self._near)
        i, j, smaller = (x[~np.isin(i, around)] for x in (i, j, smaller))
        covered, inner = set(j[smaller | (i < j)].tolist()), sorted(set(j[smaller].tolist()))
        return (
            [x for k, x in enumerate(shapes) if k not in covered and k not in around],
            [shapes[k] for k in inner],
            strays,
        )

    def regions(self, layer: str) -> list[Path]:
        """A layer's closed shapes and hatched areas."""
        shapes, inner, strays = self._shapes(self.drawing.on([layer]))
        if not shapes:
            raise InputError(f"The layer {layer!r} has no closed shape.")
        note_left_out(strays, "in no loop", self._near)
        why = "in loops inside another, all of whose area counts"
        note_left_out([x for loop in inner for x in loop], why, self._near)
        fitted = [self._onto_edge(shape) for shape in shapes]
        for loop, gaps in fitted:
            note_gaps(gaps, loop, self._near)
        return [path_of(loop) for loop, _ in fitted if len(loop) > 1]

    def _post(self, shape: Chain) -> Post:
        import shapely

        area, size = polygon_of(shape), abs(path_of(shape).area)
        centre, (long, short) = complex(*area.centroid.coords[0]), _rectangle(area)
        if size > 0.97 * np.pi * shapely.minimum_bounding_radius(area) ** 2:
            return Post(centre, {"diameter": _tidy((4 * size / np.pi) ** 0.5)})
        if (filled := size / abs(long * short)) < 0.98:
            note(
                f"A column on {layer_names(shape)} that is neither round nor a rectangle counts as "
                "a rectangle with the same centre and area."
            )
        first, second = max((long, short), (short, long), key=lambda x: abs(x[0].real / abs(x[0])))
        angle = round(float(np.degrees(np.arctan(first.imag / first.real))), 5) + 0.0
        sides = tuple(_tidy(abs(side) * filled**0.5) for side in (first, second))
        return Post(centre, {"size": sides, "angle": angle})

    def posts(self, layer: str) -> list[Post]:
        """A layer's closed shapes, its points, and its blocks that have neither; by rows."""
        import shapely

        figures, near = self.drawing.on([layer], blocks=True), self._near
        # What a column's block has on other layers is its tag, if it has anything on this one.
        own = [x.layer.casefold() == layer.casefold() for x in figures]
        whole = {x.block for x in compress(figures, own) if x.kind in ("curve", "fill", "point")}
        figures = [x for x, on in zip(figures, own, strict=True) if on or x.block not in whole]
        shapes, inner, strays = self._shapes(figures, solid=True)
        note_left_out([x for loop in inner for x in loop], "in loops inside a column", near)
        areas = shapely.STRtree([polygon_of(shape) for shape in shapes])
        for shape, area in zip(shapes, areas.geometries, strict=True):
            if abs(_rectangle(area)[0]) > _COLUMN * near.size:
                raise InputError(
                    f"The shape at {near.place(shape[0].ends[0])} on the layer {layer!r} is too "
                    "large for a column or a point."
                )

        def outside(z: Any, reach: float = near.gap) -> Array:
            found = areas.query(shapely.points(to_points(np.array(z, complex))), "dwithin", reach)[
                0
            ]
            return ~np.isin(np.arange(len(z)), found)

        # A block stands for a column by its insertion point, unless it holds a point or a shape.
        drawn = [x for x in figures if x.kind in ("curve", "fill")]
        shaped = ~outside([self.drawing.corners(x)[0, 0] for x in drawn])
        filled = {x.block for x, held in zip(drawn, shaped, strict=True) if held}
        marks = [x for x in figures if x.kind == "point"]
        filled |= {x.block for x in marks}
        empty = {x.block for x in drawn} - filled
        marks += [x for x in figures if x.kind == "block" and x.block in empty]
        z = np.array([self.drawing.corners(x)[0, 0] for x in marks], dtype=complex)
        z = np.unique(linework.clustered(z, near.gap)) if len(z) else z
        posts = [*map(self._post, shapes), *(Post(x, {}) for x in z[outside(z)].tolist())]
        if bare := [
            x for own in self.drawing.chains([x for x in drawn if x.block[0] < 0]) for x in own
        ]:
            middles = np.array([x.segment.at(0.5) for x in strays], dtype=complex)
            loose = outside(middles) & path_of(bare).near(middles, near.gap)
            note_left_out(list(compress(strays, loose)), "in no loop", near)

        reach = [max(np.ravel(x.shape.get("size", x.shape.get("diameter", 0)))) / 2 for x in posts]
        centres = np.array([post.centre for post in posts], dtype=complex)
        on = self._on_plate(centres, np.maximum(reach, 1e-3 * near.size))
        if not on.any():
            raise InputError(
                f"The layer {layer!r} has no point, closed shape or block on the plate. If its "
                "shapes were taken as holes, name the layers of the outline and the openings."
            )
        if not on.all():
            note(
                f"Left out on the layer {layer!r}: {counted(int((~on).sum()), 'column')} off the "
                f"plate, as at {near.place(centres[~on][0])}."
            )
        order = np.lexsort(np.round(to_points(centres).T / near.gap))
        # Without the round-off of their centroids, the columns of one row line up.
        centres = centres.round(9 - int(np.log10(near.size)))
        return [posts[i]._replace(centre=complex(centres[i])) for i in order if on[i]]
