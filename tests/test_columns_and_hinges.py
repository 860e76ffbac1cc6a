"""Wide columns and hinges: statics that fix the answer, and what is refused."""

import numpy as np
import pytest
from plates import THIN, box, on, square

import hhj_dolfinx as hhj

S, Q = hhj.SimplySupported, hhj.Pressure(1.0)
FLAT = hhj.Isotropic(12e6, 0.0, 0.01, density=100.0)
ACROSS = hhj.Hinge([(0.5, 0), (0.5, 1)], name="joint")


@pytest.mark.parametrize(
    ("solver", "stiffness"), [("hybrid", None), ("mixed", 1e-3), ("hybrid", 1e-9), ("hybrid", 1e25)]
)
def test_one_column_carries_a_table(solver, stiffness):
    turning = min(stiffness or 1, 1e3)
    column = hhj.Column((0.4, 0.3), stiffness, (0.2, 0.1), 30, (turning, 2 * turning), name="leg")
    solution = hhj.solve(hhj.Plate(hhj.Geometry(box(1, 1)), THIN, column, Q), 2, solver=solver)
    leg = solution.reactions["leg"]
    assert [*leg.point_forces, *leg.point_moments[0], *leg.moment] == pytest.approx(
        [1, 0.1, 0.2, 0.1, 0.2]
    )


def test_the_stiffnesses_from_the_height():
    concrete = hhj.Isotropic(30e9, 0.2, 0.25)
    column = hhj.Column((0, 0), size=(0.5, 0.3), height=3).resolved(concrete)
    assert (column.stiffness, *column.rotation) == pytest.approx((1.5e9, 1.25e8, 4.5e7))
    column = hhj.Column((0, 0), diameter=0.4, height=4, E=1e9).resolved(concrete)
    assert (column.stiffness, column.rotation) == pytest.approx((np.pi * 1e7, np.pi * 4e5))
    assert np.prod(column.footprint) == pytest.approx(np.pi * 0.04)


def test_punching_at_an_edge_and_a_corner():
    columns = [
        hhj.Column([(0.1, 0.1), (2, 0.1)], size=0.2, name="square"),
        hhj.Column((2, 2), diameter=0.2, name="round"),
    ]
    solution = hhj.solve(
        hhj.Plate(hhj.Geometry(box(4, 3)), THIN, [*columns, S([(0, 3), (4, 3)])], Q), 3
    )
    found, a, d = solution.punching(0.3), 0.2, 0.3
    inside = np.array(
        [a * a + 2 * a * d + np.pi * d * d / 4, a * a + 3 * a * d + np.pi * d * d / 2]
    )
    assert found["square"].lengths == pytest.approx([2 * a + np.pi * d / 2, 3 * a + np.pi * d])
    assert found["square"].forces == pytest.approx(
        solution.reactions["square"].point_forces - inside
    )
    assert found["round"].forces == pytest.approx(solution.reactions["round"].force - np.pi * 0.16)
    assert found["round"].peaks > found["round"].per_length
    assert solution.punching(10)["round"].lengths == 0


def test_a_wide_column_in_modes_and_buckling():
    # At the centre it leaves the antisymmetric modes of the simply supported square alone.
    plate = hhj.Plate(square(8), THIN, [S("boundary"), hhj.Column((0.5, 0.5), size=0.25)])
    assert hhj.modes(plate, 2, 4).eigenvalues == pytest.approx([25 * np.pi**4] * 2, rel=1e-5)
    found = hhj.buckling(plate, Nx=-(np.pi**2), Ny=0.1 * np.pi**2, degree=4)
    assert found.factors == pytest.approx([25 / 3.9], rel=1e-5)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            lambda: [hhj.Column([(0.5, 0.5), (0.625, 0.5)], size=0.25, name="a")],
            "Two footprints of Column 'a' overlap",
        ),
        (
            lambda: [hhj.Column((0.5, 0.5), size=s, name=n) for n, s in (("a", 0.25), ("b", 0.5))],
            "'a' and Column 'b' overlap",
        ),
        (lambda: [hhj.Column((0.5, 0.5), size=0.3, name="a")], "'a': the mesh does not follow"),
        (lambda: [hhj.Column((0.53, 0.51), size=0.01, name="a")], "'a': the mesh does not follow"),
        (lambda: [hhj.Column((0.5, 0.5), size=(0.25, -1))], "size must be"),
        (lambda: [hhj.Column((0.5, 0.5), size=0.25, rotation=-1)], "rotation must be"),
        (lambda: [hhj.Column((0.5, 0.5), rotation=1)], "needs a size"),
        (lambda: [hhj.Column((0.5, 0.5), size=0.25, diameter=0.25)], "not both"),
        (
            lambda: [hhj.Column((0.5, 0.5), size=0.25, height=3, tension=False)],
            "cannot hold a moment",
        ),
        (lambda: [hhj.Column((0.5, 0.5), size=0.25)], "rigid body"),
    ],
)
def test_bad_columns(columns, message):
    with pytest.raises(hhj.InputError, match=message):
        hhj.solve(hhj.Plate(square(8), THIN, columns(), Q))


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
def test_a_gerber_strip(solver):
    supports = [hhj.Clamped(on(0, 0), name="root"), S(on(0, 1), name="end")]
    loads = [Q, hhj.ThermalGradient(1.0, 0.01, case="heat")]
    solution = hhj.solve(
        hhj.Plate(square(2), FLAT, supports, loads, hinges=[ACROSS]), 4, solver=solver
    )["default"]
    assert solution.reactions["end"].force == pytest.approx(0.25)
    assert solution.at((0.5, 0.3)).w == pytest.approx(1 / 128 + 1 / 96, rel=1e-9)
    proof = hhj.prove(solution)
    assert proof.guaranteed and proof.relative_error < 1e-8


def test_hinges_that_meet_are_proved_sharply():
    hinges = [hhj.Hinge([(0.5, 0.5), end]) for end in ((0, 0), (1, 0.5), (0.5, 1))]
    plate = hhj.Plate(square(4), THIN, S("boundary"), Q, hinges=hinges)
    run = hhj.adapt(plate, 3, 5e-3, verbose=False)
    assert 0.5 < hhj.prove(run.solution).relative_error / run.estimate.relative_error < 1.3


def test_a_mechanism_is_refused_unless_a_beam_bridges_it():
    walls = S(on(0, 0, 1))
    plate = hhj.Plate(square(4), FLAT, walls, Q, hinges=[ACROSS])
    for analyse in (hhj.solve, hhj.modes):
        with pytest.raises(hhj.InputError, match=r"mechanism.*Hinge 'joint'"):
            analyse(plate)
    with pytest.raises(hhj.InputError, match="mechanism"):
        hhj.solve(
            hhj.Plate(
                square(4),
                FLAT,
                walls,
                Q,
                hinges=[ACROSS],
                beams=[hhj.Beam([(0, 0.5), (0.5, 0.5)], 1)],
            )
        )
    beam = hhj.Beam([(0, 0.5), (1, 0.5)], 2.0, name="b")
    solution = hhj.solve(hhj.Plate(square(4), FLAT, walls, Q, hinges=[ACROSS], beams=[beam]), 3)
    assert solution.beams["b"].at((0.5, 0.5)).moment == pytest.approx(1 / 8)


def test_soft_soil_carries_a_folding_plate():
    load = hhj.Pressure(lambda x: abs(x[0] - 0.5))
    plate = hhj.Plate(square(4), FLAT, hhj.Foundation(1e-9), load, hinges=[ACROSS])
    assert hhj.solve(plate, 2).at([(0, 0), (0.75, 1)]).w == pytest.approx([5e8, 2.5e8], rel=1e-7)


@pytest.mark.parametrize(
    ("line", "more", "message"),
    [
        ([(0, 0), (1, 0)], {}, "must lie inside"),
        ([(0.5, 0), (0.5, 1)], {"supports": hhj.Clamped([(0.5, 0), (0.5, 1)])}, "resists turning"),
        ([(0.5, 0), (0.5, 1)], {"beams": hhj.Beam([(0.5, 0), (0.5, 1)], 1, 1)}, "GJ = 0"),
    ],
)
def test_bad_hinges(line, more, message):
    with pytest.raises(hhj.InputError, match=f"Hinge 'h'.*{message}"):
        hhj.Plate(square(2), THIN, hinges=[hhj.Hinge(line, name="h")], **more)


MEETINGS = {
    "along one and across another": ([], [[(0, 0.5), (1, 0.5)]], [[(0, 0.5), (1, 0.5)]]),
    "beyond the end of a wall": ([S([(0, 0.5), (0.5, 0.5)])], [[(0.5, 0.5), (1, 0.5)]], []),
    "two from one side": ([], [[(0, 0), (0.5, 0.5), (0, 0.5)]], []),
}


@pytest.mark.parametrize("name", MEETINGS)
def test_the_proof_where_beams_meet_a_hinge(name):
    walls, lines, more = MEETINGS[name]
    beams, hinges = [hhj.Beam(lines, 3.0, name="b")], [ACROSS, *map(hhj.Hinge, more)]
    plate = hhj.Plate(square(4), THIN, [S("boundary"), *walls], Q, beams=beams, hinges=hinges)
    coarse = hhj.solve(hhj.refine(plate), 3)
    fine, proof = hhj.adapt(plate, 4, 3e-3, verbose=False).solution, hhj.prove(coarse)
    w = proof.deflection((0.75, 0.25))
    assert proof.guaranteed and w.lower < fine.at((0.75, 0.25)).w < w.upper
    assert hhj.prove(fine).relative_error < 3 * hhj.estimate(fine, "energy").relative_error
    if walls:  # the wall is beyond the hinge, so it does not clamp the beam
        assert fine.beams["b"].at((0.5, 0.5)).moment == pytest.approx(0, abs=1e-9)
