"""DXF plans as people draw them. Most hold the slab 10 × 6."""

import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from plates import WORLD
from test_mesh_files import drawing, saved

import hhj_dolfinx as hhj
from hhj_dolfinx.model import layout_of

SECTION = hhj.Isotropic(3e7, 0.2, 0.2)
DEMOS = Path(__file__).parents[1] / "demos"


def corners(x, y, width, height):
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]


def box(space, *where, **attributes):
    return space.add_lwpolyline(corners(*where), close=True, dxfattribs=attributes)


def lines(space, *points, **attributes):
    for start, end in pairwise(points):
        space.add_line(start, end, dxfattribs=attributes)


def slab(*more):
    def draw(space):
        box(space, 0, 0, 10, 6)
        for each in more:
            each(space)

    return draw


def block(space, name, draw):
    draw(space.doc.blocks.new(name))
    return name


def disc(space, **attributes):
    return block(space, "disc", lambda x: x.add_circle((0, 0), 0.5, dxfattribs=attributes))


def on_a_layer_that_is(state, **own):
    def draw(space):
        getattr(space.doc.layers.add("X"), state)()
        space.add_blockref(disc(space, **own), (5, 3), dxfattribs={"layer": "X"})

    return slab(draw)


def external(space):
    space.doc.add_xref_def("other.dxf", "other")
    space.add_blockref("other", (0, 0))


def spline_fit(space):
    line = space.add_polyline2d(corners(0, 0, 10, 6), close=True)
    line.append_vertices(corners(-5, -5, 20, 20), dxfattribs={"flags": 16})


def crossed_opening(space):
    lines(space, *corners(2, 2, 2, 1), (2, 2), (4, 3))
    lines(space, (4, 2), (2, 3))


RIM, DISC = [*corners(0, 0, 10, 6), (0, 0)], np.pi / 4
# The drawing; its area; words of its note
READ = {
    "plain": (slab(), 60, None),
    "a gap at a corner": (lambda s: lines(s, *RIM[:-1], (0, 0.001)), 60, "1 gap"),
    "an overshoot": (lambda s: lines(s, (-0.001, 0), *RIM[1:-1], (0, -0.001)), 60, "1 gap"),
    "a gap in a side": (lambda s: lines(s, (3.001, 0), *RIM[1:], (3, 0)), 60, "1 gap"),
    "sides that overlap": (lambda s: lines(s, (2, 0), *RIM[1:], (7, 0)), 60, None),
    "a loop twice": (slab(lambda s: lines(s, *RIM[::-1])), 60, "drawn twice"),
    "a grid over a hole": (
        slab(
            lambda s: s.add_circle((5, 3), 0.5),
            lambda s: lines(s, (0, 3), (10, 3)),
            lambda s: lines(s, (5, -1), (5, 7)),
        ),
        60 - DISC,
        "2 lines in no loop",
    ),
    "a cross in an opening": (slab(crossed_opening), 58, "2 lines in no loop"),
    "a stray far away": (slab(lambda s: lines(s, (1e7, 0), (1e7, 1))), 60, "in no loop"),
    "a symbol beside it": (slab(lambda s: s.add_circle((12, 3), 0.3)), 60, "beside the plate"),
    "neighbours": (slab(lambda s: box(s, 10, 1, 2, 3)), 66, "common side"),
    "a notch": (slab(lambda s: box(s, 8, 4, 2, 2)), 56, "common side"),
    "openings side by side": (
        slab(lambda s: box(s, 1, 1, 2, 2), lambda s: box(s, 3, 1, 1, 1)),
        55,
        "common",
    ),
    "dashed": (slab(lambda s: box(s, 1, 1, 2, 2, linetype="HIDDEN")), 60, "dashed"),
    "invisible": (slab(lambda s: box(s, 1, 1, 2, 2, invisible=1)), 60, "hides"),
    "a frozen insert": (on_a_layer_that_is("freeze", layer="Y"), 60, "hides"),
    "an insert that is off": (on_a_layer_that_is("off"), 60, "hides"),
    "its own layer is on": (on_a_layer_that_is("off", layer="Y"), 60 - DISC, "'Y'"),
    "another layer": (slab(lambda s: box(s, 1, 1, 1, 1, layer="COLUMNS")), 59, "'COLUMNS'"),
    "a face": (slab(lambda s: s.add_3dface(corners(1, 1, 1, 1))), 60, "3DFACE"),
    "an external reference": (slab(external), 60, "external reference"),
    "a hatch": (
        slab(lambda s: s.add_hatch().paths.add_polyline_path(corners(1, 1, 1, 1))),
        60,
        "hatch",
    ),
    "a stretched block": (
        slab(lambda s: s.add_blockref(disc(s), (5, 3), dxfattribs={"xscale": 3, "rotation": 20})),
        60 - 3 * DISC,
        None,
    ),
    "the frame of a spline": (spline_fit, 60, None),
    "two heights": (slab(lambda s: box(s, 1, 1, 1, 1, elevation=3)), 59, "height"),
    "the yz plane": (lambda s: lines(s, *((4, x, y) for x, y in RIM)), 60, "yz plane"),
}


@pytest.mark.parametrize("name", READ)
def test_outlines(name, folder):
    draw, area, words = READ[name]
    plate = hhj.Plate(hhj.read_mesh(drawing(folder / "a.dxf", draw), mesh_size=5), SECTION)
    assert plate.area == pytest.approx(area, rel=1e-6)
    notes = [note for note in layout_of(plate).notes if note.startswith("a.dxf")]
    assert any(words in note for note in notes) if words else not notes


REFUSED = {
    r"ends open at \(0, 0": lambda s: (lines(s, *RIM[:-1], (0, 0.1)), box(s, 1, 1, 1, 1)),
    r"ends open at \(0, [06]\)": lambda s: (lines(s, *RIM[:-1]), box(s, 1, 1, 1, 1)),
    r"ends open at \(2, 2": slab(lambda s: lines(s, *corners(2, 2, 2, 2), (2, 2.05))),
    r"(?s)inside a hole.*'FRAME': 1 closed shape; 30 × 20": slab(
        lambda s: box(s, -5, -5, 30, 20, layer="FRAME"), lambda s: box(s, 1, 1, 1, 1)
    ),
    "second plate": slab(lambda s: box(s, 20, 0, 8, 6)),
    "crosses or touches the outline": slab(lambda s: box(s, 9, 1, 2, 2)),
    "not flat": lambda s: lines(s, *((x, y, x + y) for x, y in RIM)),
    "nested more than": lambda s: s.add_blockref(
        block(s, "a", lambda x: x.add_blockref("a", (0, 0))), (0, 0)
    ),
    "over the limit": slab(lambda s: s.add_blockref(disc(s), (1, 1)).grid((30000, 30000), (1, 1))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_unclear_drawings(message, folder):
    with pytest.raises(hhj.InputError, match=message):
        hhj.read_mesh(drawing(folder / "a.dxf", REFUSED[message]))


def test_an_array_follows_the_block_that_it_is_in(folder):
    def inner(space):
        box(space, 0, 0, 10, 6)
        space.add_blockref(disc(space), (2, 1)).grid((2, 2), (3, 5))

    def draw(space):
        flipped = {"xscale": 2, "yscale": -2, "rotation": 90}
        space.add_blockref(block(space, "slab", inner), (100, 0), dxfattribs=flipped)

    holes = hhj.read_mesh(drawing(folder / "a.dxf", draw)).holes
    centres = sorted(np.mean(hole, axis=0)[:2].round(9).tolist() for hole in holes)
    assert centres == [[102, 4], [102, 14], [108, 4], [108, 14]]


def test_a_closed_spline_of_fit_points(folder):
    def draw(space):
        angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        space.add_spline(np.column_stack([np.cos(angles), np.sin(angles)]).tolist()).closed = True

    assert hhj.read_mesh(drawing(folder / "a.dxf", draw)).area == pytest.approx(np.pi, rel=1e-4)


def test_numbers_as_other_programs_write_them(folder):
    text = drawing(folder / "a.dxf", lambda s: box(s, 0, 0, 12.25, 4.5)).read_text()
    commas = saved(folder, "b.dxf", text.replace("12.25", "12,25").replace("\n4.5\n", "\n4,5\n"))
    assert hhj.read_mesh(commas).area == pytest.approx(55.125)
    with pytest.raises(hhj.InputError, match=r"finite number, not '1\.2\.25'"):
        hhj.read_mesh(saved(folder, "c.dxf", text.replace("12.25", "1.2.25")))


@pytest.mark.parametrize(
    ("code", "stated", "scale"), [(4, None, 1e-3), (1, None, 0.0254), (0, None, 1), (1, "cm", 0.01)]
)
def test_a_drawing_is_scaled_from_its_units(code, stated, scale, folder):
    path = drawing(folder / "a.dxf", slab(lambda s: setattr(s.doc, "units", code)))
    assert hhj.read_mesh(path, unit="m", file_unit=stated).area == pytest.approx(60 * scale**2)
    assert hhj.read_mesh(path).area == pytest.approx(60)


def structure(space):
    box(space, 0, 0, 10, 6, layer="Slab")
    box(space, 4, 4, 1, 1, layer="Slab")
    lines(space, (0.001, -1), (0.001, 7), layer="Far")
    lines(space, (-1, 4.5), (10, 4.5), layer="Walls")
    lines(space, (1, 4.5), (3, 4.5), layer="Walls")
    box(space, 6, 0.9, 3, 0.2, layer="Thin")
    lines(space, (6, 2), (9, 2), layer="Faces")
    lines(space, (6, 2.2), (9, 2.2), layer="Faces")
    box(space, 8, 5, 4, 4, layer="Loads")
    space.add_hatch(dxfattribs={"layer": "Loads"}).paths.add_polyline_path(corners(1, 1, 1, 2))
    column = block(space, "C", lambda x: box(x, -0.3, -0.1, 0.6, 0.2, layer="Inner"))
    cross = block(space, "X", lambda x: (lines(x, (-1, 0), (1, 0)), lines(x, (0, -1), (0, 1))))
    space.add_blockref(column, (3, 1), dxfattribs={"layer": "Columns", "rotation": 30})
    space.add_circle((5, 2), 0.2, dxfattribs={"layer": "Columns"})
    space.add_point((5, 2), dxfattribs={"layer": "Columns"})
    space.add_point((7, 3), dxfattribs={"layer": "Columns"})
    space.add_blockref(cross, (9, 3), dxfattribs={"layer": "Columns"})
    space.add_circle((15, 2), 0.2, dxfattribs={"layer": "Columns"})


def test_layers_are_places(folder):
    plan = hhj.read_mesh(drawing(folder / "a.dxf", structure), layers="slab", mesh_size=2)
    walls = [hhj.SimplySupported(x, name=x) for x in ("Far", "walls", "Thin", "Faces")]
    loads = [hhj.Pressure(1.0, "Loads", case="area"), hhj.PointLoad(1.0, "Columns", case="points")]
    supports, zones = (
        [hhj.Column("Columns"), *walls, hhj.Clamped([(10, 0), (10, 2)])],
        [hhj.Zone("Loads", thickness=0.3)],
    )
    plate = hhj.Plate(plan, SECTION, supports, loads, zones=zones)
    solution = hhj.solve(plate, 2)
    assert [solution[x].equilibrium.total_load for x in plate.cases] == pytest.approx([4, 4])
    assert [solution.reactions[x.name].length for x in walls] == pytest.approx([6, 9, 3, 6])
    assert [*solution.reactions] == ["Column 1", "Far", "walls", "Thin", "Faces", "Clamped 6"]
    assert solution.reactions["Column 1"].points == pytest.approx(
        np.array([(3, 1), (5, 2), (7, 3), (9, 3)])
    )
    shapes = {(x.size, x.angle, x.diameter) for x in plate.supports if isinstance(x, hhj.Column)}
    assert shapes == {((0.6, 0.2), 30, None), (None, 0, 0.4), (None, 0, None)}
    said = " ".join(solution.notes)
    assert all(
        x in said for x in ("centre line", "side by side", "1 column off", "lines off", "gap")
    ), said
    assert "misses" not in said
    for item, message in (
        (
            hhj.SimplySupported("Wals"),
            r"(?s)Did you mean 'Walls'.*'Loads': 1 closed shape, 1 filled",
        ),
        (hhj.Column("Columns", height=3), "a height needs a size"),
        (hhj.Column("Slab"), "too large for a column"),
        (hhj.Foundation(1, "Walls"), "no closed shape"),
    ):
        with pytest.raises(hhj.InputError, match=message):
            hhj.Plate(plan, SECTION, item)


def test_what_is_drawn_round_columns_and_walls(folder):
    def tagged(space):
        box(space, -0.2, -0.2, 0.4, 0.4)
        space.add_circle((0.7, 0.7), 0.2, dxfattribs={"layer": "Tags"})

    def draw(space):
        box(space, 0, 0, 10, 6)
        space.add_blockref(block(space, "C", tagged), (2, 2), dxfattribs={"layer": "C"})
        box(space, 1.3, 1.3, 1.4, 1.4, layer="C", linetype="DASHED")
        donut = {"layer": "C", "const_width": 0.25}
        space.add_lwpolyline([(4.875, 2, 1), (5.125, 2, 1)], "xyb", close=True, dxfattribs=donut)
        space.add_hatch(dxfattribs={"layer": "W"}).paths.add_polyline_path(corners(1, 5, 8, 0.2))
        box(space, 8, 1, 0.25, 0.75, layer="W")

    plan = hhj.read_mesh(drawing(folder / "a.dxf", draw), layers="0", mesh_size=3)
    plate = hhj.Plate(plan, SECTION, [hhj.Column("C"), hhj.SimplySupported("W", name="W")])
    shapes = [(x.at, x.size or x.diameter) for x in plate.supports[:-1]]
    assert shapes == [([[2, 2]], (0.4, 0.4)), ([[5, 2]], 0.5)]
    assert hhj.solve(plate, 1).reactions["W"].length == pytest.approx(8.75)


@pytest.mark.slow
def test_the_demo_matches_the_typed_plate():
    outline = [(0, 0), (18.4, 0), (18.4, 8), (15.4, 12.4), (0, 12.4)]
    squares = [(6.2, 0.2), (12.2, 0.2), (18.2, 0.2), (18.2, 6.2), (6.2, 12.2), (12.2, 12.2)]
    walls = [[(0, 0), (0, 12.4)], [(4.4, 4.5), (2, 4.5), (2, 7.5), (4.4, 7.5)]]
    typed = hhj.Plate(
        hhj.Geometry(outline, [corners(2, 4.5, 2.4, 3), corners(14, 2.5, 1.2, 1)]),
        hhj.Isotropic(33e6, 0.2, 0.26, 2.5),
        [
            hhj.SimplySupported(walls),
            hhj.Column(squares, size=0.4, height=3.2, name="column"),
            hhj.Column([(7.2, 6.2), (12.2, 6.2)], diameter=0.45, height=3.2, name="column"),
        ],
        [hhj.SelfWeight(9.81), hhj.Pressure(4.5), hhj.Pressure(4.5, corners(7, 7.5, 4, 3.5))],
        beams=[hhj.Beam([(0, 0.2), (18.4, 0.2)], width=0.4, depth=0.5)],
    )
    drawn, given = (
        hhj.adapt(plate, 4, 3e-3, verbose=False).solution
        for plate in (hhj.read_case(DEMOS / "plan.toml").plate, typed)
    )
    points = [(9, 3), (16, 10), (3, 10)]
    assert drawn.equilibrium.total_load == pytest.approx(given.equilibrium.total_load, rel=1e-10)
    assert drawn.at(points).w == pytest.approx(given.at(points).w, rel=1e-4)
    forces = (x.reactions["column"].point_forces for x in (drawn, given))
    assert next(forces) == pytest.approx(next(forces), rel=1e-4)


@pytest.mark.serial
def test_the_demo_is_what_its_script_draws(tmp_path):
    subprocess.run([sys.executable, DEMOS / "draw_plan.py", tmp_path / "a.dxf"], check=True)
    for path in (tmp_path / "a.dxf", DEMOS / "plan.dxf"):
        area = hhj.read_mesh(path, layers=["SLAB", "OPENINGS"], unit="m", comm=WORLD).area
        assert area == pytest.approx(18.4 * 12.4 - 3 * 4.4 / 2 - 7.2 - 1.2)
