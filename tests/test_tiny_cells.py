"""The points of a floor that need tiny cells, and what happens if a solve fails all the same."""

import re

import numpy as np
import pytest
from plates import THIN, box, problem2, square
from test_case_files import CASE
from test_command_line import solve

import hhj_dolfinx as hhj
from hhj_dolfinx import cli
from hhj_dolfinx.adaptivity import duals
from hhj_dolfinx.method.solvers.iteration import RoundOff
from hhj_dolfinx.method.solvers.system import System
from hhj_dolfinx.model import layout_of

FLAT = hhj.Isotropic(12e6, 0.0, 0.01, density=100.0)
CONCRETE = hhj.Isotropic(30e6, 0.2, 0.22, 2.5)


def graded(plate, point, halvings):
    for _ in range(halvings):
        grid = layout_of(plate).grid
        touching = (np.abs(grid.corners[0] + 1j * grid.corners[1] - point) < 1e-12).any(axis=0)
        plate = hhj.refine(plate, np.flatnonzero(touching))
    return plate


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
@pytest.mark.parametrize("EI", [1.0, 1e3])
def test_a_cantilever_with_tiny_cells_at_the_tip_of_its_beam(EI, solver):
    beam = hhj.Beam([(0, 0.5), (1, 0.5)], EI, EI / 2, mass=EI, name="b")
    plate = hhj.Plate(
        square(2), FLAT, hhj.Clamped([(0, 0), (0, 1)]), hhj.SelfWeight(1.0), beams=[beam]
    )
    plate = graded(plate, 1 + 0.5j, 21)
    solution = hhj.solve(plate, 4, solver=solver)
    assert solution.at((1, 0.5)).w[0] == pytest.approx(1 / 8, rel=1e-8)
    assert solution.beams["b"].at((0, 0.5)).moment[0] == pytest.approx(-EI / 2, rel=1e-8)


def test_heat_balances_on_tiny_cells_at_a_clamp():
    beam = hhj.Beam([(0, 0.5), (1, 0.5)], 30.0, 10.0, name="b")
    heat = hhj.ThermalGradient(2.0, 0.01)
    plate = hhj.Plate(square(2), THIN, hhj.Clamped("boundary"), heat, beams=[beam])
    solution = hhj.solve(graded(plate, 0.5j, 23), 4)
    assert solution.beams["b"].at((0.3, 0.5)).moment[0] == pytest.approx(-60)
    assert solution.equilibrium.total_reaction == pytest.approx(0, abs=1e-9)


CORNERS = [(0, 0), (5, 0), (5, 4), (0, 4)]
FLOORS = {
    "ends on a column": [CORNERS[:2]],
    "meet on columns": [[*CORNERS, CORNERS[0]]],
    "junction and free end": [CORNERS[:2], [(2, 0), (2, 2.5)]],
    "kink": [[(0, 0), (2.5, 1), (5, 0)]],
}


@pytest.mark.parametrize("name", FLOORS)
def test_a_floor_with_beams_is_proved_to_the_default_tolerance(name):
    columns = hhj.Column(CORNERS, size=0.4, height=3.0, name="c")
    beams = [hhj.Beam(line, width=0.3, depth=0.6) for line in FLOORS[name]]
    geometry = hhj.Geometry(box(5.4, 4.4, -0.2, -0.2))
    plate = hhj.Plate(geometry, CONCRETE, columns, hhj.Pressure(10.0), beams=beams)
    run = hhj.adapt(plate, 4, 1e-3, estimator="bound", verbose=False)
    assert run.converged
    assert run.estimate.guaranteed
    assert run.solution.reactions["c"].force == pytest.approx(10 * 5.4 * 4.4)


@pytest.mark.slow
def test_the_shear_at_trimmers_is_flagged_and_its_regular_value_settles(folder):
    beams = [
        hhj.Beam([[(x, 0), (x, 5)] for x in (2, 4)], width=0.3, depth=0.6),
        hhj.Beam([[(2, y), (4, y)] for y in (1.5, 3)], width=0.2, depth=0.45, name="trimmer"),
    ]
    geometry = hhj.Geometry(box(7, 5), [box(2, 1.5, 2, 1.5)])
    walls = hhj.SimplySupported("outline")
    plate = hhj.Plate(geometry, CONCRETE, walls, hhj.Pressure(10.0), beams=beams)
    peaks = []
    for tolerance in (1e-3, 1e-4):
        run = hhj.adapt(plate, 4, tolerance, verbose=False)
        found = run.solution.beams["trimmer"].extremes("shear").max, run.solution.extremes("Q").max
        peaks.append([peak.regular.value for peak in found])
    assert [peak.singular for peak in found] == [True, True]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.05)
    results = hhj.write_results(run, folder, vtu="none")
    written = results["cases"]["default"]["beams"]["trimmer"]
    assert written["shear"]["max_singular"]
    assert not written["moment"]["max_singular"]


@pytest.mark.parametrize("skew", [0.6, 1.0])
def test_the_contact_of_a_skew_deck_on_girders_settles(skew):
    def sheared(points):
        return [(x + skew * y, y) for x, y in points]

    girders = [sheared([(0, y), (14, y)]) for y in (1, 3.5, 6)]
    bearings = hhj.Column(np.reshape(girders, (-1, 2)), tension=False, name="bearings")
    wheel = hhj.PointLoad(200.0, sheared([(6, 1.6)]))
    beam = hhj.Beam(girders, width=0.4, depth=1.2)
    plate = hhj.Plate(hhj.Geometry(sheared(box(14, 7))), CONCRETE, bearings, wheel, beams=[beam])
    run = hhj.adapt(plate, 4, 1e-2, verbose=False)
    found = run.solution.reactions["bearings"]
    assert run.converged
    assert found.point_forces.min() == pytest.approx(0, abs=1e-6)
    assert found.point_forces.sum() == pytest.approx(200)
    assert found.point_forces @ found.points / 200 == pytest.approx(sheared([(6, 1.6)])[0])
    assert run.solution.at(found.points).w.max() < 1e-9


def fail_below(monkeypatch, height):
    """Let each solve fail that has a cell below a height."""
    balance = System._check_balance

    def failing(system, *args):
        grid = system.problem.grid
        if grid.comm.allreduce((grid.heights < height).sum()):
            raise RoundOff.near(grid, -grid.heights, "as the test wants")
        balance(system, *args)

    monkeypatch.setattr(System, "_check_balance", failing)


def test_after_a_failed_solve_the_loop_finishes_the_rest_of_the_plate(monkeypatch, capsys):
    fail_below(monkeypatch, 1e-3)
    run = hhj.adapt(problem2(), 3, 1e-4)
    grid = layout_of(run.plate).grid
    assert run.reason == "round-off"
    place = re.search(r"at \((\S+), (\S+)\)", run.message).groups()
    assert np.array(place, dtype=float) == pytest.approx(0, abs=0.02)
    at_corner = (np.abs(grid.centroids).max(axis=0) < 0.1) * run.estimate.indicators**2
    assert grid.comm.allreduce(at_corner.sum()) > 0.9 * run.estimate.total**2
    if grid.comm.rank == 0:
        assert "going back" in capsys.readouterr().out


def test_results_stand_if_their_dual_problems_fail(monkeypatch):
    solution = hhj.solve(problem2(), 2)

    def fail(*_, **__):
        raise hhj.SolverError("No dual.")

    monkeypatch.setattr(duals, "HybridSystem", fail)
    found = hhj.prove(solution).deflection((-0.5, 0.5))
    assert (found.lower[0], found.upper[0]) == (-np.inf, np.inf)
    assert any("No dual." in note for note in solution.notes)


def test_the_last_good_numbers_are_written_whatever_fails_later(folder, monkeypatch):
    def fail(*_, **__):
        raise hhj.SolverError("No report.")

    monkeypatch.setattr(cli.hhj, "write_results", fail)
    results = solve(folder, CASE, status=3)
    assert results["cases"]["ULS"]["probes"]["tip"]["w"] == pytest.approx(3)
    assert any("No report." in note for note in results["notes"])
