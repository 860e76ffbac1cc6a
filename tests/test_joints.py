"""How beams act where they meet columns, walls, springs, hinges, heat and zones."""

from pathlib import Path

import numpy as np
import pytest
from frames import check_frame
from plates import THIN, box, from_arrays, square

import hhj_dolfinx as hhj

#: With ν = 0 and D = 1, a strip between two beams bends as one beam.
FLAT = hhj.Isotropic(12e6, 0.0, 0.01, density=100.0)
SIDES = [[(0, 0), (1, 0)], [(0, 1), (1, 1)]]
ENDS = [[(0, 0), (0, 1)], [(1, 0), (1, 1)]]
Q = hhj.Pressure(1.0)


@pytest.mark.parametrize("seed", range(3))
def test_beams_on_a_slab_of_no_stiffness_are_a_frame(seed):
    check_frame(seed)


def fixed_beam(reach=0.0, solver=None, **column):
    """A span of 5 between the faces of columns that cannot turn, under a load of 12."""
    line = [(-reach, 0), (5.4 + reach, 0)]
    plate = hhj.Plate(
        hhj.Geometry(box(7.4, 2, -1, -1)),
        FLAT,
        [hhj.Column([(0, 0), (5.4, 0)], size=0.4, rotation=1e13, name="c", **column)],
        [hhj.LineLoad(12.0, [(0.2, 0), (5.2, 0)])],
        beams=[hhj.Beam(line, 1e6, 1e5, name="b")],
    )
    return hhj.solve(plate, 3, solver=solver)


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
@pytest.mark.parametrize("reach", [-0.2, -0.1, 0.0, 0.2, 0.7])
def test_a_beam_that_reaches_a_footprint_is_framed_into_its_column(reach, solver):
    solution = fixed_beam(reach, solver)
    beam = solution.beams["b"]
    assert beam.at([(0.2, 0), (2.7, 0)]).moment == pytest.approx([-25, 12.5], rel=1e-4)
    assert beam.extremes().min.value == pytest.approx(-25, rel=1e-4)
    assert solution.at((2.7, 0)).w[0] == pytest.approx(12 * 5**4 / 384e6, rel=1e-4)
    moments = solution.reactions["c"].point_moments[:, 0]
    assert np.abs(moments) == pytest.approx(25 + 30 * 0.2, rel=1e-4)


@pytest.mark.parametrize("half_width", [0.6, 1.0])
def test_a_cut_along_a_columns_face_has_the_forces_of_the_span(half_width):
    cut = fixed_beam().cut([(0.2, -half_width), (0.2, half_width)])
    assert cut.shear == pytest.approx(30, rel=1e-3)


def test_inside_a_footprint_a_beam_has_the_forces_of_the_nearest_face():
    found = fixed_beam().beams["b"].at([(0, 0), (5.3, 0)])
    assert found.moment == pytest.approx([-25, -25], rel=1e-4)
    assert found.shear == pytest.approx([30, -30], rel=1e-4)


def test_a_framed_beam_is_saved_and_proved(folder):
    solution = fixed_beam()
    solution.save(folder / "a.npz")
    back = hhj.load(folder / "a.npz")
    assert back.beams["b"].at((0.2, 0)).moment[0] == pytest.approx(-25, rel=1e-4)
    proof = hhj.prove(back)
    assert proof.guaranteed
    force = proof.reaction("c")
    assert force.lower <= 60 <= force.upper


def test_a_beam_that_version_0_3_saved_keeps_its_numbers_and_gets_a_note(folder):
    # A plate of 5 × 1 under a load of 1, on two wide columns. The moment is what 0.3 printed.
    old = hhj.load(Path(__file__).parent / "data" / "solution-format-1-beams.npz")
    assert old.reactions["c"].point_forces == pytest.approx([2.5, 2.5])
    assert old.beams["b"].at((2.5, 0.5)).moment[0] == pytest.approx(1.13726604)
    assert any("version 0.3" in note for note in old.notes)
    assert not hhj.prove(old).guaranteed

    old.save(folder / "again.npz")
    again = hhj.load(folder / "again.npz")
    assert again.beams["b"].diagram().moment == pytest.approx(old.beams["b"].diagram().moment)
    assert again.notes == old.notes
    solved = hhj.solve(again.plate)
    assert hhj.prove(solved).guaranteed
    assert not any("version 0.3" in note for note in solved.notes)


def test_a_column_on_a_line_of_symmetry_is_half_a_column():
    def deflection(outline, share, *supports):
        column = hhj.Column(
            [(0, 0), (4, 0)], size=0.5, stiffness=share * 50, rotation=share * 20, name="c"
        )
        beam = hhj.Beam([(0, 0), (4, 0)], share * 30, share * 10)
        plate = hhj.Plate(hhj.Geometry(outline), THIN, [column, *supports], Q, beams=[beam])
        return hhj.adapt(plate, 4, 3e-3, verbose=False).solution.at([(2, 0), (2, 1)]).w

    half = deflection(box(6, 1, -1, 0), 0.5, hhj.Symmetry([(-1, 0), (5, 0)]))
    assert half == pytest.approx(deflection(box(6, 2, -1, -1), 1.0), rel=1e-3)


def ribbed(*supports):
    """Plate and beams have EI = 7 and weigh 7, and bend as one."""
    beams = [hhj.Beam(side, 3.0, mass=3.0, name="ribs") for side in SIDES]
    return hhj.solve(hhj.Plate(square(4), FLAT, supports, hhj.SelfWeight(1.0), beams=beams), 4)


@pytest.mark.parametrize("k", [0.5, 14.0, 1e9])
@pytest.mark.parametrize("vertical", [None, 1e12])
def test_a_rotational_spring_holds_a_beam_as_it_holds_the_slab(k, vertical):
    if vertical:
        solution = ribbed(hhj.Spring(ENDS, vertical, rotation=k))
    else:
        solution = ribbed(hhj.SimplySupported(ENDS), hhj.Spring(ENDS, rotation=k))
    hogging = -7 / 12 / (1 + 2 * 7 / k)
    assert solution.beams["ribs"].at((0, 0)).moment[0] == pytest.approx(3 / 7 * hogging, rel=1e-6)
    assert solution.at((0, 0.5)).Mx[0] == pytest.approx(hogging / 7, rel=1e-6)
    assert solution.cut(ENDS[0]).integral("Mn") == pytest.approx(hogging, rel=1e-6)
    proof = hhj.prove(solution)
    sag = proof.deflection((0.5, 0.5))
    assert proof.guaranteed
    assert sag.lower[0] - 1e-10 <= 5 / 384 + hogging / 56 <= sag.upper[0] + 1e-10


def test_a_spring_holds_a_beam_alike_however_it_is_typed():
    def hogging(*springs):
        beam = hhj.Beam([(0, 0.25), (1, 0.25)], 5.0, 1.0, name="b")
        supports = [hhj.SimplySupported(ENDS), *springs]
        solution = hhj.solve(hhj.Plate(square(8), THIN, supports, Q, beams=[beam]), 4)
        return solution.beams["b"].at((0, 0.25)).moment[0]

    def spring(start, end, rotation=20.0):
        return hhj.Spring([(0, start), (0, end)], rotation=rotation)

    whole = hogging(spring(0, 1))
    assert whole < -0.01
    assert hogging(spring(0, 0.25), spring(0.25, 0.375), spring(0.375, 1)) == pytest.approx(whole)
    assert hogging(spring(0, 1, 5.0), spring(0, 1, 15.0)) == pytest.approx(whole)
    elsewhere = spring(0, 1, lambda x: 1e3 * np.maximum(x[1] - 0.5, 0))
    assert hogging(elsewhere) == pytest.approx(0, abs=1e-10)


def test_a_stiff_spring_holds_a_beam_against_twist_as_a_wall_does():
    def torque(support):
        beam = hhj.Beam([(0, 0.25), (1, 0.25)], 2.0, 5.0, name="b")
        load = hhj.LineLoad(1.0, SIDES[1])
        solution = hhj.solve(hhj.Plate(square(8), THIN, support, load, beams=[beam]), 4)
        return solution.beams["b"].at((0, 0.25)).torque[0]

    walled = torque(hhj.SimplySupported(ENDS))
    assert abs(walled) > 0.01
    assert torque(hhj.Spring(ENDS, 1e14)) == pytest.approx(walled, rel=1e-4)


@pytest.mark.parametrize("wall", [hhj.SimplySupported, hhj.Clamped])
def test_a_beam_under_a_hinge_is_an_edge_beam_to_each_side(wall):
    kite = [(0, 0), (2, -1), (3, 0), (2, 1)]
    spine = [(0, 0), (3, 0)]

    def middle(outline, walls, EI, hinges):
        beam = hhj.Beam(spine, EI, name="b")
        plate = hhj.Plate(hhj.Geometry(outline), THIN, wall(walls), Q, beams=[beam], hinges=hinges)
        solution = hhj.adapt(plate, 4, 3e-3, verbose=False).solution
        return hhj.prove(solution).deflection((1.7, 0))

    whole = middle(kite, "boundary", 8.0, [hhj.Hinge(spine)])
    half = middle(kite[:3], kite[:3], 4.0, [])
    assert whole.lower[0] <= half.upper[0]
    assert half.lower[0] <= whole.upper[0]
    assert whole.upper[0] == pytest.approx(half.lower[0], rel=1e-3)


@pytest.mark.parametrize("degree", [2, 4])
def test_parts_that_touch_at_a_point_are_pinned(degree):
    # On very soft soil, the triangle turns about the pin at its corner as a plane. The soil's
    # pressure 8/3·(x + y) balances the moments about the pin, and carries 8/9 of the load.
    x = [(0, 0), (-1, 0), (0, -1), (1, 0), (0, 1)]
    floating = [(0, 0), (1, 0), (0, 1)]
    supports = [
        hhj.Clamped([(-1, 0), (0, -1)], name="clamp"),
        hhj.Foundation(1e-4, floating, name="soil"),
    ]
    mesh = from_arrays(x, [(0, 1, 2), (0, 3, 4)])
    plate = hhj.refine(hhj.Plate(mesh, THIN, supports, hhj.Pressure(2.0, floating)))
    reactions = hhj.solve(plate, degree).reactions
    assert [reactions["soil"].force, reactions["clamp"].force] == pytest.approx(
        [8 / 9, 1 / 9], rel=1e-4
    )


@pytest.mark.parametrize("line", [[(0, 0.5), (1, 0.5)], [(0, 0), (1, 1)], [(0.25, 0), (0.25, 0.5)]])
def test_heat_curls_a_plate_with_beams_freely(line):
    posts = hhj.Column([(0, 0), (1, 0), (0, 1)])
    beam = hhj.Beam(line, 50.0, 20.0, name="b")
    heat = hhj.ThermalGradient(2.0, 0.01)  # a curvature of 2
    solution = hhj.solve(hhj.Plate(square(4), THIN, posts, heat, beams=[beam]), 3)
    assert solution.at((0.5, 0.25)).w[0] == pytest.approx(0.5 * 0.5 + 0.25 * 0.75)
    assert solution.beams["b"].diagram().moment == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("inset", [0.0, 0.15, 0.2])
def test_heat_curls_a_frame_freely_if_its_columns_can_turn(inset):
    centres = box(5.6, 3.6, 0.2, 0.2)
    ring = box(6 - 2 * inset, 4 - 2 * inset, inset, inset)
    columns = hhj.Column(centres, size=0.4)
    beam = hhj.Beam([*ring, ring[0]], 50.0, 20.0, name="b")
    heat = hhj.ThermalGradient(2.0, 0.01)
    solution = hhj.solve(hhj.Plate(hhj.Geometry(box(6, 4)), THIN, columns, heat, beams=[beam]), 3)
    # The bowl is zero in the mean over each footprint.
    sag = 2.8**2 + 1.8**2 + 2 * 0.4**2 / 12
    assert solution.beams["b"].diagram().moment == pytest.approx(0, abs=1e-6)
    found = hhj.prove(solution).deflection((3, 2))
    assert [found.lower[0], found.upper[0]] == pytest.approx([sag, sag])


def test_a_clamped_beam_resists_heat():
    beam = hhj.Beam([(0, 0.5), (1, 0.5)], 50.0, name="b")
    plate = hhj.Plate(
        square(4), THIN, hhj.Clamped("boundary"), hhj.ThermalGradient(2.0, 0.01), beams=[beam]
    )
    assert hhj.solve(plate, 3).beams["b"].diagram().moment == pytest.approx(-50 * 2)


def test_a_beam_takes_the_material_of_its_zone():
    def cantilever(section, zones):
        beam = hhj.Beam([(0, 0.5), (1, 0.5)], width=0.02, depth=0.05)
        supports, weight = hhj.Clamped(ENDS[0]), hhj.SelfWeight(1.0)
        plate = hhj.Plate(square(4), section, supports, weight, zones=zones, beams=[beam])
        solution = hhj.solve(plate, 3)
        return solution.at((1, 0.5)).w[0], solution.equilibrium.total_reaction

    zoned = cantilever(THIN, [hhj.Zone(box(1, 1), E=3e6, density=40.0)])
    assert zoned == pytest.approx(cantilever(hhj.Isotropic(3e6, 0.3, 0.01, 40.0), []))
    assert zoned[1] == pytest.approx(40 * (0.01 + 0.02 * 0.05))


def slit_square():
    """The unit square, slit from its centre to the middle of its top."""
    x = [(0, 0), (1, 0), (1, 1), (0.5, 1), (0.5, 1), (0, 1), (0.5, 0.5)]
    return from_arrays(x, [(6, 0, 1), (6, 1, 2), (6, 2, 3), (6, 4, 5), (6, 5, 0)])


SLIT = [(0.5, 0.5), (0.5, 1)]


@pytest.mark.filterwarnings("ignore:.*(slit|same place|coincide)")
def test_what_lies_along_a_slit_counts_once():
    plate = hhj.Plate(slit_square(), FLAT, hhj.Clamped(SIDES[0]), hhj.LineLoad(4.0, SLIT))
    assert hhj.solve(plate, 3).equilibrium.total_reaction == pytest.approx(2)

    stiff = hhj.Isotropic(12e14, 0.0, 0.01)
    supports = [hhj.Spring(SLIT, 6.0, name="spring"), hhj.Symmetry(SIDES[0]), hhj.Symmetry(ENDS[0])]
    sunk = hhj.solve(hhj.Plate(slit_square(), stiff, supports, Q), 3).at((0.2, 0.2)).w[0]
    assert sunk == pytest.approx(1 / 3, rel=1e-6)

    with pytest.raises(hhj.InputError, match="slit"):
        hhj.Plate(slit_square(), FLAT, hhj.Clamped(SIDES[0]), beams=[hhj.Beam(SLIT, 1.0)])


@pytest.mark.filterwarnings("ignore:.*(slit|same place|coincide)")
def test_a_mass_along_a_slit_counts_once():
    # The plate's own mass is 1, and the slit is half a unit long.
    plate = hhj.Plate(slit_square(), FLAT, hhj.Clamped(SIDES[0]), masses=[hhj.LineMass(4.0, SLIT)])
    assert hhj.modes(plate, 1, 3).mass == pytest.approx(1 + 2)
