"""Beams against beam theory, their limits, and what is refused."""

import numpy as np
import pytest
from plates import THIN, box, on, square

import hhj_dolfinx as hhj

S, Q = hhj.SimplySupported, hhj.Pressure(1.0)
#: With ν = 0 and D = 1, a strip between two beams bends as one beam.
FLAT = hhj.Isotropic(12e6, 0.0, 0.01, density=100.0)
SIDES = [[(0, 0), (1, 0)], [(0, 1), (1, 1)]]


@pytest.mark.parametrize("n", [2, 4, 6])
@pytest.mark.parametrize("root", [0, 1])
def test_the_end_moment_of_a_beam_goes_to_the_clamp_that_holds_it(n, root):
    # The plate bends as one beam: each clamp takes half of it, and its own beam of weight k.
    beams = [hhj.Beam(side, k, mass=k) for side, k in zip(SIDES, (2.0, 5.0), strict=True)]
    clamps = [hhj.Clamped([(root, y), (root, 0.5)], name=str(y)) for y in (0, 1)]
    found = hhj.solve(hhj.Plate(square(n), FLAT, clamps, hhj.SelfWeight(1.0), beams=beams), 3)
    moments = [found.reactions[name].moment[0] * (-1) ** root for name in "01"]
    assert moments == pytest.approx([(0.5 + 2) / 2, (0.5 + 5) / 2], rel=1e-8)


def turned_moments(supports, beams, loads, degrees):
    """The supports' moments on a square that is turned with all its lines, in its own axes."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    mesh, turn = square(4), np.array([[c, s], [-s, c]])
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ turn
    supports = [kind(np.array(line) @ turn, name=name) for name, (kind, line) in supports]
    beams = [hhj.Beam(np.array(line) @ turn, 2.0, 1.0, mass=2.0) for line in beams]
    found = hhj.solve(hhj.Plate(mesh, FLAT, supports, loads, beams=beams), 3).reactions
    return {name: turn @ x.moment for name, x in found.items()}


ROOT, TIP = [(0, 0), (0, 1)], [(1, 0), (1, 1)]
AXIS = {"axis": (hhj.Symmetry, SIDES[0])}


@pytest.mark.parametrize("degrees", [0, 30])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("supports", "beam", "expected"),
    [  # Plate and beam weigh 3, and bend as one. A span of 2 has the moment 3·2²/8 in its middle.
        (AXIS | {"root": (hhj.Clamped, ROOT)}, SIDES[0], {"root": 1.5}),
        (AXIS | {"wall": (S, ROOT), "middle": (hhj.Symmetry, TIP)}, SIDES[0], {"middle": 1.5}),
        (
            {"a": (hhj.Clamped, [(0, 0), (0, 0.5)]), "b": (hhj.Clamped, [(0, 0.5), (0, 1)])},
            [(0, 0.5), (1, 0.5)],
            {"a": 0.75, "b": 0.75},
        ),
    ],
)
def test_only_what_holds_its_slope_takes_a_beams_moment(supports, beam, expected, order, degrees):
    found = turned_moments([*supports.items()][::order], [beam], hhj.SelfWeight(1.0), degrees)
    for name, moment in found.items():
        assert moment == pytest.approx([expected.get(name, 0), 0], abs=1e-8)


def test_a_clamp_beyond_a_hinge_takes_none_of_a_beams_moment():
    clamps = [hhj.Clamped([(0, y), (0, 0.5)], name=str(y)) for y in (0, 1)]
    beam, hinge = hhj.Beam([(0, 0.5), (1, 0.5)], 2.0, 1.0), hhj.Hinge([(0, 0.5), (0.5, 1)])
    solution = hhj.solve(hhj.Plate(square(4), FLAT, clamps, Q, beams=[beam], hinges=[hinge]), 2)
    # At degree 2 the plate's moment is linear on each of that clamp's two sides.
    own = -0.25 * solution.at([(0, 0.625), (0, 0.875)], raw=True).Mx.sum()
    found = [solution.reactions[name].moment[0] for name in "10"]
    assert found == pytest.approx([own, 0.5 - own], abs=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_a_wall_takes_no_torque_of_the_beam_that_lies_on_it(order):
    walls = [("under", (S, SIDES[0])), ("across", (S, ROOT))][::order]
    found = turned_moments(walls, SIDES[:1], Q, 30)
    assert found["under"][1] == pytest.approx(0, abs=1e-9)
    assert found["across"][0] == pytest.approx(0, abs=1e-9)
    assert found["across"][1] > 0.01


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
def test_a_cantilever_shares_its_load_with_its_beams(solver):
    # Each beam has twice the plate's stiffness and twice its weight, so all bend alike.
    beams = [
        hhj.Beam(SIDES[0], 2.0, 1.0, mass=2.0, name="a"),
        hhj.Beam(SIDES[1][::-1], 2.0, mass=2.0),
    ]
    plate = hhj.Plate(
        square(2), FLAT, hhj.Clamped(on(0, 0), name="root"), hhj.SelfWeight(1.0), beams=beams
    )
    solution = hhj.solve(plate, 4, solver=solver)
    assert solution.at((1, 0.3)).w == pytest.approx(1 / 8, rel=1e-9)
    found = solution.beams["a"].at([(0, 0), (0.3, 0)])
    assert found.moment == pytest.approx([-1, -0.49], rel=1e-8)
    assert found.shear == pytest.approx([2, 1.4], rel=1e-7)
    assert np.abs(found.torque).max() < 1e-8
    assert solution.beams["Beam 2"].at((0.3, 1)).shear == pytest.approx(-1.4, rel=1e-7)
    root = solution.reactions["root"]
    assert (root.force, *root.moment) == pytest.approx((5, 2.5, 0), abs=1e-8)
    for line, force, moment in (
        ([(0.3, -1), (0.3, 2)], 3.5, -1.225),
        ([(0, 0), (0, 1)], 5, -2.5),
        ([(0.3, -1), (0.3, 0.4)], 1.68, -0.588),
    ):
        cut = solution.cut(line)
        assert (cut.shear, cut.integral("Mn")) == pytest.approx((force, moment), rel=1e-6)
    peak = solution.beams["a"].extremes("moment").min
    assert (peak.value, *peak.at) == pytest.approx((-1, 0, 0), abs=1e-8)


@pytest.mark.parametrize("degree", [3, 1, 2, 5])
def test_a_ring_beam_restrains_a_disc(degree):
    disc = hhj.Geometry({"center": (0, 0), "radius": 1})
    plate = hhj.Plate(
        disc, THIN, S("boundary"), Q, beams=[hhj.Beam("boundary", 2.0, degree % 2, name="ring")]
    )
    tolerance = (5e-2, 3e-3, 1e-4)[min(degree, 3) - 1]
    solution, slope = hhj.adapt(plate, degree, tolerance, verbose=False).solution, 1 / (8 * 3.3)
    assert solution.at((0, 0)).w == pytest.approx(1 / 64 + slope / 2, rel=tolerance / 5)
    assert solution.beams["ring"].diagram(7).moment == pytest.approx([2 * slope] * 7, rel=tolerance)


def test_a_beam_that_kinks_carries_torque_round_the_corner():
    # The plate is too weak to matter: a force on the end of an L gives 2/(3 EI) + 1/GJ.
    beam = hhj.Beam([(0, 0), (1, 0), (1, 1)], 3e5, 2e5, name="L")
    plate = hhj.Plate(
        square(4), THIN, hhj.Clamped(on(0, 0)), hhj.PointLoad(1.0, (1, 1)), beams=[beam]
    )
    solution = hhj.solve(plate, 2)
    assert solution.at((1, 1)).w == pytest.approx(2 / 9e5 + 1 / 2e5, rel=1e-4)
    found = solution.beams["L"].at([(0.4, 0), (1, 0.3)])
    assert [*found.moment, *found.shear, *found.torque] == pytest.approx(
        [-0.6, -0.7, 1, 1, -1, 0], abs=1e-4
    )


def test_a_beam_follows_a_wall_that_tilts():
    def plane(x):
        return 0.01 * x[0] + 0.02 * x[1]

    beams = [hhj.Beam([(0, 0), (1, 1)], 5.0, 3.0, name="a"), hhj.Beam("boundary", 1.0, 1.0)]
    plate = hhj.Plate(
        square(3), THIN, hhj.Clamped(on(0, 0), settlement=plane, slope=(0.01, 0.02)), beams=beams
    )
    solution = hhj.solve(plate, 2)
    assert solution.at((1, 1)).w == pytest.approx(0.03, rel=1e-9)
    assert np.abs(solution.beams["a"].diagram().moment).max() < 1e-9


def test_a_rectangle_takes_the_material_of_the_plate():
    concrete = hhj.Isotropic(30e9, 0.25, 0.2, 2500)
    beam = hhj.Beam("boundary", width=0.3, depth=0.6).resolved(concrete)
    assert (beam.EI, beam.mass, beam.area) == pytest.approx((1.62e8, 450, 0.18))
    assert pytest.approx(12e9 * 0.2287 * 0.6 * 0.3**3, rel=1e-4) == beam.GJ  # Timoshenko's table
    assert hhj.Beam("boundary", GJ=0, width=0.3, depth=0.6).resolved(concrete).GJ == 0


def test_a_column_under_a_beam_is_not_singular_but_a_free_end_is():
    supports = [S("boundary"), hhj.Column((0.25, 0.5))]
    plate = hhj.Plate(square(4), THIN, supports, Q, beams=[hhj.Beam([(0, 0.5), (0.75, 0.5)], 1.0)])
    found = hhj.solve(plate, 3).at([(0.25, 0.5), (0.75, 0.5)])
    assert found.singular.tolist() == [False, True] and found.singular_shear.all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hhj.Beam(SIDES[0], -1.0, name="b"), "Beam 'b': EI must be"),
        (lambda: hhj.Beam(SIDES[0], width=0.3), "give EI, or both"),
        (
            lambda: hhj.Beam([(0, 0), (0, 2)], 1.0, name="b"),
            "Beam 'b': only 1 of the line's length 2",
        ),
        (lambda: hhj.Beam([(3, 0), (3, 1)], 1.0, name="b"), "Beam 'b'"),
    ],
)
def test_bad_beams(make, message):
    with pytest.raises(hhj.InputError, match=message):
        hhj.Plate(hhj.Geometry(box(1, 1)), THIN, S("boundary"), Q, beams=[make()])


def test_what_beams_refuse():
    plate = hhj.Plate(
        square(2), THIN, S("boundary"), Q, beams=[hhj.Beam([(0, 0.5), (1, 0.5)], 1.0)]
    )
    with pytest.raises(hhj.InputError, match="cannot take Beam"):
        hhj.solve(plate, 2, method="herrmann-miyoshi")
    with pytest.raises(hhj.InputError, match="not on the beam 'Beam 1'"):
        hhj.solve(plate).beams["Beam 1"].at((0.5, 0.7))


def test_a_slight_kink_without_torsion_gets_a_note_and_a_clean_stop():
    line, geometry = [(0, 0.1), (0.5, 0.23), (1, 0.37)], hhj.Geometry(box(1, 1))
    pinned, whole = (
        hhj.Plate(geometry, THIN, S("boundary"), Q, beams=[hhj.Beam(line, 5, GJ)]) for GJ in (0, 1)
    )
    run = hhj.adapt(pinned, 3, 1e-4, verbose=False)
    assert run.reason == "round-off" and "kink of 1.1° at (0.5, 0.23)" in run.solution.notes[0]
    assert not hhj.solve(whole).notes
