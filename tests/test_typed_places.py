"""Places that are typed to a few digits, and curves that touch."""

import dolfinx
import numpy as np
import pytest
from plates import UNIT_D, WORLD, box, loaded

import hhj_dolfinx as hhj

CONCRETE = hhj.Isotropic(33e9, 0.2, 0.2)
S, SLANTED = hhj.SimplySupported, [(0, 0), (6, 0), (6, 3), (0, 5)]
BASE = S([(0, 0), (6, 0)])


def slab(outline, *supports, **options):
    return loaded(hhj.Geometry(outline, **options), *supports, load=1e4, section=CONCRETE)


def test_columns_just_outside_are_moved_onto_the_edge():
    solution = hhj.solve(slab(SLANTED, BASE, hhj.Column([(1, 4.667), (4, 3.667)], name="c")), 2)
    x, y = solution.reactions["c"].points.T
    assert y == pytest.approx(5 - x / 3, abs=1e-12)
    assert x == pytest.approx([1, 4], abs=2e-4)
    assert "(1, 4.667) lies 0.00032 outside the plate, and was moved" in solution.notes[0]
    assert solution.at((1, 4.667)).w[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("meshed", [False, True])
def test_a_wall_that_runs_past_the_edge_is_cut_short(meshed):
    mesh = dolfinx.mesh.create_rectangle(WORLD, [(0, 0), (6, 4)], (4, 4))
    walls = [S([(x, 0), (x, y)], name=f"{x}") for x, y in ((0, 4), (3, 4.001), (6, 4))]
    plate = loaded(mesh if meshed else hhj.Geometry(box(6, 4)), *walls, section=CONCRETE)
    solution = hhj.solve(plate, 3)
    assert solution.reactions["3"].length == pytest.approx(4, rel=1e-12)
    assert any("was moved to (3, 4)" in note for note in solution.notes)


def test_further_out_than_a_tenth_of_the_thickness_is_refused():
    thin = hhj.Isotropic(210e9, 0.3, 0.002)
    with pytest.raises(hhj.InputError, match=r"lies outside the plate, by 0.00032"):
        loaded(hhj.Geometry(SLANTED), BASE, hhj.Column((1, 4.667)), section=thin)


def test_snap_closes_the_near_misses_inside():
    wall = S([(2, 4.333), (5, 3.333)], name="wall")
    exact = S([(2, 13 / 3), (5, 10 / 3)], name="wall")
    plates = slab(SLANTED, BASE, wall, snap=0.005), slab(SLANTED, BASE, exact)
    snapped, meant = (hhj.adapt(plate, 3, 1e-2, verbose=False).solution for plate in plates)
    assert snapped.notes == []
    assert plates[0].cells < 2 * plates[1].cells
    assert snapped.at((3, 2)).w == pytest.approx(meant.at((3, 2)).w, rel=1e-3)


def test_snap_joins_supports():
    walls = [S([(0, 2), (2.999, 2)]), S([(3, 0.002), (3, 4)])]
    column = hhj.Column((3.003, 1), name="c")
    solution = hhj.solve(slab(box(6, 4), S("outline"), *walls, column, snap=0.005), 2)
    assert solution.reactions["c"].points[0, 0] == pytest.approx(3, abs=1e-12)
    assert not any("misses" in note for note in solution.notes)


@pytest.mark.parametrize("snap", [-1, 2.0, "1"])
def test_a_bad_snap(snap):
    with pytest.raises(hhj.InputError, match="snap must be"):
        hhj.Geometry(SLANTED, snap=snap)


def test_a_load_on_the_corner_of_a_single_precision_mesh():
    mesh = dolfinx.mesh.create_rectangle(WORLD, [(0, 0), (3.3, 0.7)], (11, 7), dtype=np.float32)
    plate = hhj.Plate(mesh, UNIT_D, hhj.Clamped([(0, 0), (0, 0.7)]), hhj.PointLoad(1.0, (3.3, 0.7)))
    solution = hhj.solve(plate, 2)
    assert solution.reactions["Clamped 1"].moment[0] == pytest.approx(3.3, rel=1e-6)
    assert not any("moved" in note for note in solution.notes)


def circle(x, y, radius):
    return {"center": (x, y), "radius": radius}


TOUCHING = {
    "the edge": (box(6, 4), [], [circle(3, 0.5, 0.5)]),
    "two edges": (box(6, 4), [], [circle(0.5, 0.5, 0.5)]),
    "a hole": (box(6, 4), [circle(3, 2, 0.5)], [circle(3.6, 2.8, 0.5)]),
    "a round edge": (circle(0, 0, 3), [], [circle(1.5, 2, 0.5)]),
    "another patch": (box(6, 4), [], [circle(2, 2, 0.5), circle(3, 2, 0.5)]),
}


@pytest.mark.parametrize("name", TOUCHING)
def test_a_round_patch_may_touch(name):
    outline, holes, patches = TOUCHING[name]
    loads = [hhj.Pressure(1.0, patch) for patch in patches]
    plate = hhj.Plate(hhj.Geometry(outline, holes), UNIT_D, hhj.Foundation(1.0), loads)
    assert plate.cells < 5000
    total = hhj.solve(plate, 3).equilibrium.total_reaction
    assert total == pytest.approx(len(patches) * np.pi / 4, rel=1e-3)


@pytest.mark.slow
def test_westergaards_wheel_at_the_edge():
    loads = [hhj.Pressure(1e4 / (36 * np.pi), circle(0, y, 6), case=f"{y}") for y in (6, 400)]
    geometry, section = hhj.Geometry(box(800, 800, -400)), hhj.Isotropic(4e6, 0.15, 10)
    run = hhj.adapt(hhj.Plate(geometry, section, hhj.Foundation(100), loads), verbose=False)
    assert run.solution["400"].at((0, 400)).stress_x[0] == pytest.approx(142.0, rel=2e-3)
    assert run.solution["6"].at((0, 0)).stress_x[0] == pytest.approx(279, rel=1e-2)


@pytest.mark.parametrize(
    ("outline", "holes", "place"),
    [
        (box(6, 4), [circle(3, 0.5, 0.5)], r"the outline at \(3, 0\)"),
        (circle(0, 0, 3), [circle(1.5, 2, 0.5)], r"the outline at \(1.8, 2.4\)"),
        (box(6, 4), [circle(2, 2, 0.5), circle(2.6, 2.8, 0.5)], r"hole 1 at \(2.3, 2.4\)"),
    ],
)
def test_a_hole_that_touches_is_refused(outline, holes, place):
    with pytest.raises(hhj.InputError, match=place):
        hhj.Geometry(outline, holes)


@pytest.mark.parametrize(("count", "radius"), [(3, 2.97), (6, 2.97), (5, 2.9999)])
def test_columns_just_inside_an_arc(count, radius):
    z = radius * np.exp(2j * np.pi * np.arange(count) / count)
    plate = slab(circle(0, 0, 3), hhj.Column(np.column_stack([z.real, z.imag]), name="c"))
    forces = hhj.solve(plate, 3).reactions["c"].point_forces
    assert forces == pytest.approx(np.full(count, 9e4 * np.pi / count), rel=1e-2)


def test_snap_says_so_if_it_changes_a_load():
    def notes(size):
        patch = hhj.Pressure(1.0, box(size, size, 3, 0.004 if size > 0.005 else 0.0005), name="p")
        plate = hhj.Plate(hhj.Geometry(box(6, 4), snap=0.005), CONCRETE, S("outline"), patch)
        return hhj.solve(plate).notes

    assert notes(0.01) == ["Pressure 'p': snap changed its area from 0.0001 to 0.00014."]
    assert notes(1.0) == []
    with pytest.raises(hhj.InputError, match="'p' is so small that snap leaves nothing"):
        notes(0.004)
