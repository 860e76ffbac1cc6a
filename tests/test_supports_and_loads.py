"""Each section, support and load against beam theory, which is exact for a strip with ν = 0."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from exact_plates import nadai, true_error
from plates import UNIT_D, distance, everything, from_arrays, loaded, on, random_arrays, square

import hhj_dolfinx as hhj
from hhj_dolfinx import Clamped as C
from hhj_dolfinx import SimplySupported as S

BEAM = hhj.Isotropic(12, 0.0, 1, density=2.0)
LEFT, MIDDLE, RIGHT, Q = on(0, 0), on(0, 0.5), on(0, 1), hhj.Pressure(1.0)
THICK_END = hhj.Zone(lambda x: x[0] < 0.5, thickness=2.0)
# supports, loads, zones; w at x = 1; Mx at x = 0; the first support's force
BEAMS = {
    "line load": ([C(LEFT)], [hhj.LineLoad(3.0, RIGHT)], [], 1, -3, 3),
    "inner line load": ([C(LEFT)], [hhj.LineLoad(48.0, MIDDLE)], [], 5, -24, 48),
    "edge moment": ([C(LEFT)], [hhj.EdgeMoment(2.0, RIGHT)], [], -1, 2, 0),
    "self weight": ([C(LEFT)], [hhj.SelfWeight(4.0)], [], 1, -4, 8),
    "heat": (
        [C(LEFT), S(RIGHT), hhj.Symmetry(on(1, 0, 1))],
        [hhj.ThermalGradient(4.0, 0.5)],
        [],
        0,
        -3,
        3,
    ),
    "spring": ([C(LEFT), hhj.Spring(RIGHT, 3.0)], [Q], [], 1 / 16, -5 / 16, 13 / 16),
    "settling spring": ([C(LEFT), hhj.Spring(RIGHT, 3.0, settlement=2)], [], [], 1, -3, 3),
    "rotational spring": ([S(LEFT), hhj.Spring(LEFT, rotation=4.0)], [Q], [], 1 / 4, -1 / 2, 1),
    "inner rotational spring": (
        [C(LEFT), hhj.Spring(MIDDLE, rotation=2.0)],
        [hhj.EdgeMoment(-8.0, RIGHT)],
        [],
        2.5,
        -4,
        0,
    ),
    "symmetry": ([C(LEFT), hhj.Symmetry(RIGHT)], [Q], [], 1 / 24, -1 / 3, 1),
    "inner symmetry": ([C(LEFT), hhj.Symmetry(MIDDLE)], [Q], [], 1 / 64, -5 / 24, 1),
    "inner clamp": ([C(MIDDLE)], [Q], [], 1 / 128, 0, 1),
    "settlement": ([C(LEFT), S(RIGHT, settlement=2.0)], [], [], 2, -6, 6),
    "slope": ([C(LEFT, slope=-1.0), S(RIGHT)], [], [], 0, 3, -3),
    "inner slope": ([C(MIDDLE, slope=(2.0, 0.0), settlement=1.0)], [], [], 2, 0, 0),
    "zone": ([C(LEFT)], [hhj.LineLoad(192.0, RIGHT)], [THICK_END], 15, -192, 192),
    "weight of a zone": ([C(LEFT)], [hhj.SelfWeight(512.0)], [THICK_END], 76 / 3, -640, 1536),
    "raft": ([hhj.Foundation(4.0, settlement=1.0)], [Q], [], 1.25, 0, 1),
}


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
@pytest.mark.parametrize("name", BEAMS)
def test_beams(name, solver):
    supports, loads, zones, w, moment, force = BEAMS[name]
    plate = hhj.Plate(square(2), BEAM, supports, loads, zones=zones)
    solution = hhj.solve(hhj.refine(plate), degree=4, solver=solver)
    probe, first = solution.at([(1, 0.3), (0, 0.3)]), next(iter(solution.reactions.values()))
    found = [probe.w[0], probe.Mx[1], first.force]
    assert found == pytest.approx([w, moment, force], rel=1e-9, abs=1e-9)
    assert solution.equilibrium.imbalance < 1e-9
    for estimator in ("energy", "eta_bar"):  # the solution is exact, and the estimators know it
        assert hhj.estimate(solution, estimator).relative_error < 1e-7


@pytest.mark.parametrize("r", [1, 2, 3, 4])
def test_solvers_agree_on_a_plate_with_everything(r):
    plate = everything()
    plate = hhj.refine(plate, hhj.mark(hhj.estimate(hhj.solve(plate, r), "energy")))
    hybrid, mixed = (hhj.solve(plate, r, solver=solver) for solver in ("hybrid", "mixed"))
    for case in hybrid.cases:
        a, b = hybrid[case], mixed[case]
        for name in ("u", "sigma"):
            x, y = getattr(a, name).x.array, getattr(b, name).x.array
            assert x == pytest.approx(y, abs=1e-9 * plate.comm.allreduce(np.abs(y).sum()))
        forces = [[reaction.force for reaction in s.reactions.values()] for s in (a, b)]
        assert forces[0] == pytest.approx(forces[1], rel=1e-7, abs=1e-9)
        assert max(a.equilibrium.imbalance, b.equilibrium.imbalance) < 1e-9
    assert hybrid["dead"].equilibrium.total_load == pytest.approx(2 * (1 + 0.25 * 0.2), rel=1e-12)
    assert hybrid["live"].equilibrium.total_load == pytest.approx(1 + 0.375 + 0.25, rel=1e-12)


@pytest.mark.parametrize("r", [1, 2, 3])
@pytest.mark.slow
def test_adaptivity_keeps_its_rate_with_everything(r):
    run = hhj.adapt(everything(), r, 0, max_cells=(6000, 3000, 2000)[r - 1], verbose=False)
    cells, errors = np.array([(s.cells, s.relative_error) for s in run.history[-4:]]).T
    assert -0.75 * r < np.polyfit(np.log(cells), np.log(errors), 1)[0] < -0.43 * r


def test_varying_settlement_and_slope_converge_at_the_full_order():
    def u(x):
        return ufl.exp(x[0]) * ufl.sin(x[1])  # harmonic, so it needs no load

    slope = (u, lambda x: u(x).dx(1))
    errors = []
    for n in (4, 8):
        plate = hhj.Plate(square(n), UNIT_D, [C("boundary", settlement=u, slope=slope)])
        solution = hhj.solve(plate, 3)
        errors.append(hhj.true_errors(solution, u))
        assert 0.8 < hhj.estimate(solution, "energy").total / errors[-1].energy < 2
    assert errors[0].energy / errors[1].energy == pytest.approx(8, rel=0.1)
    assert errors[0].u_star_h1 / errors[1].u_star_h1 == pytest.approx(16, rel=0.15)


@pytest.mark.parametrize("at", [(0.37, 0.56), (0.5, 0.4), (0.5, 0.5)])
def test_point_load_in_a_cell_on_an_edge_or_at_a_vertex(at):
    plate = hhj.Plate(square(4), UNIT_D, [S("boundary")], [hhj.PointLoad(1.0, at)])
    solution = hhj.adapt(plate, 3, 3e-3, verbose=False).solution
    assert true_error(solution, nadai(at)) < 3e-3 / 0.8
    assert solution.equilibrium.total_reaction == pytest.approx(1, rel=1e-9)
    peak = solution.extremes("Mx").max
    assert peak.singular
    assert peak.at == pytest.approx(at, abs=5e-3)
    assert solution.at([at, (0.25, 0.25)]).singular.tolist() == [True, False]


def test_elastic_column_off_the_vertices():
    # The plate's flexibility and the column's act in series.
    column = hhj.Column((0.5, 0.5), stiffness=200.0, settlement=0.001)
    plate = loaded(from_arrays(*random_arrays(3)), S("boundary"), column)
    reaction = hhj.adapt(plate, 4, 1e-3, verbose=False).solution.reactions["Column 2"]
    force = (0.004062352661 - 0.001) / (0.01160083977 + 1 / 200)
    assert reaction.force == pytest.approx(force, rel=1e-5)
    assert reaction.points.tolist() == [[0.5, 0.5]]


def test_very_stiff_springs_cost_no_more_than_a_clamp():
    soft = hhj.adapt(loaded(square(4), hhj.Spring("boundary", 1e13, 1e10)), 3, 2e-3, verbose=False)
    rigid = hhj.adapt(loaded(square(4)), 3, 2e-3, verbose=False)
    assert soft.converged
    assert soft.plate.cells < 2 * rigid.plate.cells
    assert soft.solution.at((0.5, 0.5)).w[0] == pytest.approx(0.001265319087, rel=1e-4)


def test_rigidities_and_moduli_state_the_same_section():
    moduli = hhj.Orthotropic(E1=25, E2=1, G12=0.5, nu12=0.25, thickness=1, angle=30)
    D = np.array([25 / 0.9975, 1 / 0.9975, 0.25 / 0.9975, 0.5]) / 12
    mesh = square(3)
    a, b = (
        hhj.solve(loaded(mesh, section=section), 2)
        for section in (moduli, hhj.Orthotropic.from_rigidities(*D, angle=30))
    )
    assert distance(a.u, b.u) < 1e-12
    with pytest.raises(hhj.InputError, match="no thickness"):
        b.extremes("von_mises")


def test_a_solution_keeps_the_values_that_it_was_solved_with():
    mesh = square(2)
    thickness, load = fem.Constant(mesh, 2.0), fem.Constant(mesh, 1.0)
    solution = hhj.solve(
        loaded(mesh, C(LEFT), load=load, section=hhj.Isotropic(1, 0, thickness)), 4
    )
    thickness.value, load.value = 1.0, 5.0
    assert solution.at((0, 0.3)).stress_x[0] == pytest.approx(-0.75)
    assert solution.equilibrium.total_load == pytest.approx(1)


def test_herrmann_miyoshi_takes_what_needs_no_edge_slopes():
    supports = [C(LEFT, settlement=1.0), hhj.Spring(RIGHT, 3.0, settlement=1.0)]
    plate = hhj.Plate(square(2), BEAM, supports, [Q, hhj.ThermalGradient(1.0, 1.0)])
    solution = hhj.solve(plate, 4, method="herrmann-miyoshi")
    assert solution.at((1, 0.3)).w[0] == pytest.approx(1 + 1 / 16 - 1 / 4, rel=0.02)
    assert solution.equilibrium.imbalance < 1e-9
    with pytest.raises(hhj.InputError, match="cannot take zones"):
        hhj.solve(everything(), 4, method="herrmann-miyoshi")
