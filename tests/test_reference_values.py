"""Series, Ritz and closed-form values, at D = 1, ν = 0.3 and unit load."""

import dolfinx
import numpy as np
import pytest
import ufl
from exact_plates import PLY
from plates import UNIT_D, WORLD, disc, from_arrays, loaded, on, square

import hhj_dolfinx as hhj

S, C = hhj.SimplySupported, hhj.Clamped
MID = (0.5, 0.5)
RECTANGLES = {
    "SSSS": (1, [S("boundary")], [("w", MID, 0.004062352661), ("Mx", MID, 0.04788637963)]),
    "SSSS 1x2": (
        2,
        [S("boundary")],
        [
            ("w", (0.5, 1), 0.01012866306),
            ("Mx", (0.5, 1), 0.1016830853),
            ("My", (0.5, 1), 0.04635029652),
        ],
    ),
    "CCCC": (
        1,
        [C("boundary")],
        [("w", MID, 0.001265319087), ("Mx", MID, 0.02290509078), ("Mx", (0, 0.5), -0.05133376474)],
    ),
    "SFSF": (
        1,
        [S(on(0, 0, 1))],
        [("w", MID, 0.01309368130), ("Mx", MID, 0.1225453976), ("w", (0.5, 0), 0.01501125698)],
    ),
    "SCSF": (
        1,
        [S(on(0, 0, 1)), C(on(1, 0))],
        [
            ("w", MID, 0.005667195213),
            ("w", (0.5, 1), 0.0112359395),
            ("My", (0.5, 0), -0.1184066686),
        ],
    ),
    "CFFF": (
        1,
        [C([(0, 0), (0, 1)])],
        [("w", MID, 0.04584575), ("w", (1, 0.5), 0.12907463), ("Mx", (0, 0.5), -0.5311601)],
    ),
}


@pytest.mark.parametrize("name", RECTANGLES)
@pytest.mark.slow
def test_rectangles(name):
    height, supports, values = RECTANGLES[name]
    mesh = dolfinx.mesh.create_rectangle(WORLD, [(0, 0), (1, height)], (4, 4 * height))
    run = hhj.adapt(loaded(mesh, *supports), degree=4, tolerance=1e-5)
    assert run.converged
    for field, point, expected in values:
        found = getattr(run.solution.at(point), field)[0]
        assert found == pytest.approx(expected, rel=1e-6 if field == "w" else 1e-4)


CORNERS, PATCH = [(0, 0), (0, 1), (1, 0), (1, 1)], [(0.4, 0.4), (0.6, 0.4), (0.6, 0.6), (0.4, 0.6)]
HINGED, Q, HEAT = S("boundary"), hhj.Pressure(1.0), hhj.ThermalGradient(2.0, 0.5)
READ = {
    "w": (1e-5, lambda s: s.at(MID).w[0]),
    "Mx": (1e-3, lambda s: s.at(MID).Mx[0]),
    "My": (1e-3, lambda s: s.at(MID).My[0]),
    "edge_w": (1e-5, lambda s: s.at((0, 0.5)).w[0]),
    "edge_M": (1e-3, lambda s: s.at((0, 0.5)).Mx[0]),
    "edge_Q": (1e-2, lambda s: s.at((0, 0.5)).Qx[0]),
    "edge_R": (1e-2, lambda s: s.reactions["SimplySupported 1"].at((0, 0.5))[0]),
    "corners": (1e-3, lambda s: [corner.force for corner in s.corner_forces]),
    "columns": (1e-3, lambda s: s.reactions["Column 1"].point_forces),
    "soil": (1e-5, lambda s: s.reactions["Foundation 2"].at(MID)[0]),
}
# The squares' side in cells; the section, the supports and the load; and the values.
SQUARES = {
    "hinged": (
        (4, UNIT_D, [HINGED], Q),
        {"corners": [-0.06496470272] * 4, "edge_Q": 0.3376572417, "edge_R": 0.4204708541},
    ),
    "hinged, point load": (
        (4, UNIT_D, [HINGED], hhj.PointLoad(1.0, MID)),
        {"w": 0.01160083977, "corners": [-0.1219053438] * 4},
    ),
    "hinged, patch": (
        (5, UNIT_D, [HINGED], hhj.Pressure(25, PATCH)),
        {"w": 0.01086405802, "Mx": 0.2124111184},
    ),
    "clamped, point load": (
        (4, UNIT_D, [C("boundary")], hhj.PointLoad(1.0, MID)),
        {"w": 0.005612024020, "edge_M": -0.1257705423},
    ),
    "corner columns": (
        (4, UNIT_D, [hhj.Column(CORNERS)], Q),
        {"w": 0.02550650135, "Mx": 0.111710844, "edge_w": 0.01774740617, "columns": [0.25] * 4},
    ),
    "inner panel": (
        (4, UNIT_D, [hhj.Column(CORNERS), hhj.Symmetry("boundary")], Q),
        {"w": 0.005800419886, "Mx": 0.03585328503, "columns": [0.25] * 4},
    ),
    "foundation": (
        (4, UNIT_D, [HINGED, hhj.Foundation(625.0)], Q),
        {"w": 0.001505960306, "Mx": 0.01540736243, "soil": 625 * 0.001505960306},
    ),
    "orthotropic": (
        (4, PLY, [HINGED], Q),
        {"w": 0.006497305275, "Mx": 0.1311149057, "My": 0.004076046710},
    ),
    "hinged, heat": ((4, UNIT_D, [HINGED], HEAT), {"w": 0.09577275927, "Mx": -0.455}),
    "clamped, heat": ((4, UNIT_D, [C("boundary")], HEAT), {"w": 0, "Mx": -1.3, "My": -1.3}),
}


@pytest.mark.parametrize("name", SQUARES)
@pytest.mark.slow
def test_squares(name):
    (n, *stated), values = SQUARES[name]
    run = hhj.adapt(hhj.Plate(square(n), *stated), degree=4, tolerance=2e-5, verbose=False)
    assert run.converged
    assert run.solution.equilibrium.imbalance < 1e-9
    for key, expected in values.items():
        tolerance, read = READ[key]
        assert read(run.solution) == pytest.approx(expected, rel=tolerance), key


def test_shear_and_twist_of_the_simply_supported_square():
    probe = hhj.solve(loaded(square(16), S("boundary")), degree=5).at([(0, 0.5), (0.5, 1), (0, 0)])
    assert [probe.Qx[0], probe.Qy[1]] == pytest.approx([0.3376572417, -0.3376572417], rel=1e-3)
    assert 2 * probe.Mxy[2] == pytest.approx(-0.06496470272, rel=1e-3)


def test_morley_plate_stops_at_the_floor_with_a_good_centre():
    mesh = square(4, diagonal=dolfinx.mesh.DiagonalType.left)
    skew = np.array([[1, 0], [np.cos(np.pi / 6), 0.5]])
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ skew
    run = hhj.adapt(loaded(mesh, S("boundary")), degree=3, tolerance=1e-3)
    assert (run.converged, run.reason) == (False, "round-off")
    p = run.solution.at(np.array(MID) @ skew)
    principal = np.linalg.eigvalsh([[p.Mx[0], p.Mxy[0]], [p.Mxy[0], p.My[0]]])
    assert p.w[0] == pytest.approx(4.07844983e-4, rel=1e-3)
    assert principal == pytest.approx([0.01085732637, 0.01906203314], rel=3e-3)


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
def test_degree_5_is_exact_on_one_equilateral_cell(solver):
    corners = np.array([(0, 0), (1, 0), (0.5, np.sqrt(0.75))])
    plate = loaded(from_arrays(corners, [(0, 1, 2)]), S("boundary"))
    solution = hhj.solve(plate, degree=5, solver=solver)
    probe = solution.at(corners.mean(axis=0))
    assert probe.w[0] == pytest.approx(1 / 1728, rel=1e-11)
    assert probe.Mx[0] == pytest.approx(1.3 / 72, rel=1e-10)
    assert hhj.estimate(solution, "eta_bar").relative_error < 1e-9


def test_patch_load():
    plate = hhj.Plate(square(5), UNIT_D, [S("boundary")], [hhj.Pressure(25, over=PATCH)])
    probe = hhj.adapt(plate, degree=4, tolerance=2e-4, estimator="eta").solution.at(MID)
    assert probe.w[0] == pytest.approx(0.01086405802, rel=1e-6)
    assert probe.Mx[0] == pytest.approx(0.2124111184, rel=1e-4)


def test_plate_is_continuous_over_an_inner_wall():
    # With ν = 0 this is a beam on three supports, with spans of ½.
    plate = loaded(square(4), S(on(0, 0, 0.5, 1)), section=hhj.Isotropic(12, 0.0, 1))
    assert hhj.solve(plate, degree=4).at((0.5, 0.3)).Mx[0] == pytest.approx(-1 / 32, rel=1e-10)


def test_varying_thickness():
    # A cantilever with ν = 0 and D = exp(-x): w(1) = ∫ (1-x)³ exp(x) / 2 = 3e - 8.
    section = hhj.Isotropic(12, 0.0, lambda x: ufl.exp(-x[0] / 3))
    solution = hhj.solve(loaded(square(8), C(on(0, 0)), section=section), degree=3)
    assert solution.at((1, 0.4)).w[0] == pytest.approx(3 * np.e - 8, rel=1e-6)


def test_quadratic_cells_stay_curved_under_refinement():
    plate = loaded(disc())
    # Each side is a parabola, whose segment has 2/3 of the area of its box.
    area = 6 * np.sin(np.pi / 6) + 16 * np.sin(np.pi / 12) * (1 - np.cos(np.pi / 12))
    run = hhj.adapt(plate, degree=3, tolerance=1e-2)
    assert run.plate.cells > plate.cells
    assert run.plate.area == pytest.approx(area, rel=1e-12)
    assert run.solution.at((0, 0)).w[0] == pytest.approx(1 / 64, rel=1e-3)
