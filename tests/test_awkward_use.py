"""Sweeps, odd meshes and calls that differ between the ranks."""

import gc

from mpi4py import MPI

import dolfinx
import pytest
import ufl
from plates import UNIT_D, WORLD, box, loaded, square

import hhj_dolfinx as hhj

HINGED, MID, NAVIER = hhj.SimplySupported("boundary"), (0.5, 0.5), 0.004062352661


@pytest.mark.parametrize(("rows", "r"), [(400, 2), (100, 3)])
def test_stretched_cells(rows, r):
    plate = loaded(dolfinx.mesh.create_unit_square(WORLD, 2, rows), HINGED)
    assert hhj.solve(plate, r).at(MID).w == pytest.approx([NAVIER], rel=(5e-3, 5e-4)[r - 2])


@pytest.mark.parametrize("thickness", [1e-3, 1e-2])
def test_a_zone_that_is_nearly_a_hole(thickness):
    load, void = hhj.LineLoad(1.0, [(0.2, 0.2), (0.8, 0.2)]), box(0.2, 0.2, 0.4, 0.4)
    zones = [hhj.Zone(void, thickness=thickness)]
    plate = hhj.Plate(hhj.Geometry(box(1, 1)), UNIT_D, HINGED, load, zones=zones)
    run = hhj.adapt(plate, tolerance=1e-2, verbose=False)
    assert run.converged
    assert run.solution.at((0.5, 0.2)).w == pytest.approx([0.0032199], rel=2e-4)


def test_a_plate_and_its_solutions_keep_their_coordinates():
    mesh = square(8)
    plate = loaded(mesh, HINGED)
    earlier = hhj.solve(plate, 3)
    mesh.geometry.x[:] *= 2
    assert earlier.at(MID).w == pytest.approx([NAVIER], rel=1e-4)
    with pytest.warns(UserWarning, match="has been moved"):
        later = hhj.solve(plate, 3)
    assert later.equilibrium.total_reaction == pytest.approx(1)
    assert hhj.solve(hhj.refine(plate), 3).at(MID).w == pytest.approx([NAVIER], rel=1e-5)
    assert hhj.solve(loaded(mesh, HINGED), 3).at((1, 1)).w == pytest.approx([16 * NAVIER], rel=1e-4)


def test_calls_that_differ_between_the_ranks_are_refused():
    mesh, mine = square(2), 0.1 + 0.1 * WORLD.rank
    solution = hhj.solve(plate := loaded(mesh, HINGED), 2)
    calls = [
        lambda: solution.at((mine, 0.5)),
        lambda: solution.at([MID] * (1 + WORLD.rank)),
        lambda: solution.cut([(mine, 0), (mine, 1)]),
        lambda: solution.extremes(("w", "Mx")[WORLD.rank % 2]),
        lambda: solution.reactions["SimplySupported 1"].at((mine, 0)),
        lambda: loaded(mesh, HINGED, load=mine),
        lambda: hhj.solve(plate, 1 + WORLD.rank),
        lambda: hhj.adapt(plate, 2, mine, verbose=False),
    ]
    for call in calls:
        if WORLD.size == 1:
            assert call() is not None
        else:
            with pytest.raises(hhj.InputError, match="differs between the MPI ranks"):
                call()


def test_solutions_on_one_mesh_share_their_spaces():
    mesh = square(2)
    a, b = (hhj.solve(loaded(mesh, HINGED, load=load), 2) for load in (1.0, 2.0))
    assert a.u.function_space is b.u.function_space


def test_running_out_of_communicators_is_named():
    plate, taken = loaded(square(2), HINGED), []
    gc.collect()
    try:
        with pytest.raises(MPI.Exception):
            for _ in range(70_000):
                taken.append(MPI.COMM_SELF.Dup())
        with pytest.raises(hhj.SolverError, match="running out of communicators"):
            hhj.solve(plate)
    finally:
        for comm in taken:
            comm.Free()
    assert hhj.solve(plate, 3).at(MID).w == pytest.approx([NAVIER], rel=1e-2)


def test_a_thousand_cases():
    loads = [hhj.Pressure(float(i), case=str(i)) for i in range(1000)]
    solution = hhj.solve(hhj.Plate(square(2), UNIT_D, HINGED, loads), 1)
    assert solution["999"].equilibrium.total_reaction == pytest.approx(999)


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(hhj.InputError, match="'no-such-compiler' is not on the PATH"):
        loaded(square(2), load=lambda x: ufl.erf(ufl.cosh(x[0] * x[1]) / ufl.tanh(2 + x[1])))
