"""Places that nearly meet: beams that just miss, typed digits, curved beams and openings."""

import numpy as np
import pytest
from plates import THIN, box, square

import hhj_dolfinx as hhj

Q = hhj.Pressure(1.0)
SLAB = hhj.Isotropic(1500.0, 0.0, 0.2)
WALLS = hhj.Clamped([[(0, 0), (0, 3)], [(5, 0), (5, 3)]])


def with_beam(line, supports=WALLS, **geometry):
    beam = hhj.Beam(line, 40.0, 10.0, name="b")
    return hhj.Plate(hhj.Geometry(box(5, 3), **geometry), SLAB, supports, Q, beams=[beam])


def test_a_beam_that_just_misses_a_wall_gets_a_note():
    notes = hhj.solve(with_beam([(0.012, 1), (5, 1)]), 2).notes
    assert any("'b'" in note and "0.012" in note for note in notes)
    assert not any("miss" in note for note in hhj.solve(with_beam([(0, 1), (5, 1)]), 2).notes)


def test_a_beam_that_just_misses_a_footprint_gets_a_note():
    supports = [WALLS, hhj.Column((2.5, 1.5), size=0.4, name="post")]
    notes = hhj.solve(with_beam([(0, 1.5), (2.29, 1.5)], supports), 2).notes
    assert any("'b'" in note and "'post'" in note for note in notes)


def test_snap_closes_the_gap_at_a_beams_end():
    def hogging(plate):
        return hhj.adapt(plate, 4, 1e-2, verbose=False).solution.beams["b"].extremes().min.value

    snapped = hogging(with_beam([(0.012, 1), (4.988, 1)], snap=0.02))
    assert snapped == pytest.approx(hogging(with_beam([(0, 1), (5, 1)])), rel=1e-3)


@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.parametrize("size", [None, 0.3])
def test_columns_typed_to_the_millimetre_stand_under_a_ring_beam(count, size):
    centres = 3.7 * np.exp(1j * (0.3 + 2 * np.pi * np.arange(count) / count))
    typed = np.column_stack([centres.real, centres.imag]).round(3)
    columns = [
        hhj.Column(at, size=size, angle=np.degrees(np.angle(z)) if size else 0.0, name="c")
        for at, z in zip(typed, centres, strict=True)
    ]
    ring = hhj.Beam({"center": (0, 0), "radius": 3.7}, 30.0, 20.0)
    disc = hhj.Geometry({"center": (0, 0), "radius": 4.5})
    forces = hhj.solve(hhj.Plate(disc, THIN, columns, Q, beams=[ring]), 4).reactions["c"]
    assert forces.point_forces == pytest.approx(np.pi * 4.5**2 / count, rel=3e-3)


@pytest.mark.parametrize("degrees", [17, 30, 118])
def test_a_beam_typed_to_a_slanted_wall_ends_on_it(degrees):
    def hogging(angle, digits):
        def typed(points):
            z = np.array(points) @ [1, 1j] * np.exp(1j * np.radians(angle))
            return np.stack([z.real, z.imag], axis=-1).round(digits).tolist()

        walls = hhj.Clamped(typed([[(0, 0), (0, 3)], [(5, 0), (5, 3)]]))
        beam = hhj.Beam(typed([(0, 1.1), (5, 1.1)]), 40.0, 10.0, name="b")
        strip = hhj.Pressure(3.0, typed(box(2, 1.1, 1, 0)))  # its edge lies on the beam
        plate = hhj.Plate(hhj.Geometry(typed(box(5, 3))), THIN, walls, [Q, strip], beams=[beam])
        return hhj.adapt(plate, 4, 1e-2, verbose=False).solution.beams["b"].extremes().min.value

    assert hogging(degrees, 3) == pytest.approx(hogging(0, 14), rel=5e-3)


@pytest.mark.parametrize("degrees", [8, 31, 52])
@pytest.mark.parametrize("notch", [False, True])
@pytest.mark.parametrize("wall", [False, True])
def test_a_typed_line_runs_along_an_opening_and_on_past_its_corners(degrees, notch, wall):
    def plate(angle):
        def typed(points):
            z = np.array(points) @ [1, 1j] * np.exp(1j * np.radians(angle))
            return np.stack([z.real, z.imag], axis=-1).round(3).tolist()

        geometry = hhj.Geometry(typed(box(5, 3)), [typed(box(1.3, 1, 2, 1.1))])
        if notch:
            geometry = hhj.Geometry(typed([(0, 0), (5, 0), (5, 1.1), (2, 1.1), (2, 3), (0, 3)]))
        line = typed([(0, 1.1), (5, 1.1)])
        supports = [hhj.Clamped(typed([(0, 0), (0, 3)])), *[hhj.SimplySupported(line)] * wall]
        return hhj.Plate(geometry, SLAB, supports, Q, beams=[hhj.Beam(line, 40.0)] * (not wall))

    turned, square_on = plate(degrees), plate(0)
    assert turned.cells < 2 * square_on.cells
    found, expected = (hhj.solve(x, 4).extremes("w").max.value for x in (turned, square_on))
    assert found == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("hole", [box(1, 1, 2, 1), {"center": (2.5, 1.5), "radius": 0.5}])
def test_a_beam_across_an_opening_is_refused_with_its_place(hole):
    with pytest.raises(hhj.InputError, match=r"'b'.*opening") as refusal:
        with_beam([(0, 1.5), (5, 1.5)], holes=[hole])
    assert "1.5)" in str(refusal.value)
    assert "Geometry" not in str(refusal.value)


@pytest.mark.parametrize("outline", [1, -1])
@pytest.mark.parametrize("hole", [1, -1])
def test_lines_are_meshed_whichever_way_the_loops_run(outline, hole):
    geometry = hhj.Geometry(box(5, 3)[::outline], [box(1, 1, 2, 1)[::hole]])
    load = hhj.LineLoad(2.0, [(1, 0.4), (4, 0.4)])
    solution = hhj.solve(hhj.Plate(geometry, THIN, WALLS, load), 2)
    assert solution.equilibrium.total_reaction == pytest.approx(6)


def test_a_beam_beside_the_edges_of_a_mesh_is_refused():
    with pytest.raises(hhj.InputError, match="edges"):
        hhj.Plate(
            square(2), THIN, hhj.Clamped("boundary"), beams=[hhj.Beam([(0, 0.3), (1, 0.3)], 1)]
        )
