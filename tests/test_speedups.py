"""What makes the solver fast must not change its answers."""

import os
import subprocess
import sys

from mpi4py import MPI

import numpy as np
import pytest
from exact_plates import PLATES, hinged, nadai, true_error
from plates import THIN, distance, loaded, square, three_kinds
from speed.floors import Floor

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.arrays import alike
from hhj_dolfinx.bounds.minimiser import LARGE


def test_alike_joins_round_off_and_nothing_more():
    columns = np.array([[1, 1 + 2e-16, 1 + 1e-12, -1, 1, 1], [0, -0.0, 0, 0, 1e-300, 0]])
    examples, groups = alike(columns)
    assert (groups == groups[0]).tolist() == [True, True, False, False, False, True]
    assert len(examples) == 4
    assert columns[:, examples[groups]] == pytest.approx(columns, rel=1e-14, abs=0)


@pytest.mark.parametrize("r", [1, 2])
def test_shared_kinds_and_blocks_give_the_mixed_solution(r):
    zones = [hhj.Zone(lambda x: x[0] < 0.5, thickness=1.1)]
    plate = three_kinds(square(34), zones=zones)
    hybrid, mixed = (hhj.solve(plate, r, solver=name) for name in ("hybrid", "mixed"))
    assert distance(hybrid.u, mixed.u) < 1e-10
    assert distance(hybrid.sigma, mixed.sigma) < 1e-10


@pytest.mark.parametrize("name", ["re-entrant corner", "point load in a cell"])
@pytest.mark.slow
def test_several_bisections_a_step_save_steps_and_waste_few_cells(name):
    plate, moments = PLATES[name]()
    run, steps = hhj.adapt(plate, 4, 5e-4, verbose=False), 1
    while (estimate := hhj.estimate(hhj.solve(plate, 4), "energy")).relative_error > 5e-4:
        plate, steps = hhj.refine(plate, hhj.mark(estimate)), steps + 1
    assert true_error(run.solution, moments) < 5e-4 / 0.8
    assert len(run.history) < steps
    assert run.plate.cells < 1.6 * plate.cells


@pytest.mark.slow
def test_a_floor_takes_one_large_mesh_and_does_not_overshoot(folder):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "floor.toml").write_text(Floor().case_file(combinations=12))
    MPI.COMM_WORLD.barrier()
    run = hhj.adapt(hhj.read_case(folder / "floor.toml").plate, 4, 1e-3, verbose=False)
    assert run.converged
    assert run.history[-2].cells < run.plate.cells / 2
    assert run.estimate.relative_error > 7e-4


@pytest.mark.parametrize("r", [1, 3])
def test_the_rough_duals_of_a_large_mesh_hold_the_series(r):
    # Navier's series at the centre and at (1/4, 1/2), for the pressure and for the column's force.
    m, n = np.ogrid[1:4000:2, 1:4000:2]
    signs = np.sin(m * np.pi / 2) * np.sin(n * np.pi / 2)
    shapes = [signs, np.sin(m * np.pi / 4) * np.sin(n * np.pi / 2)]
    terms = 4 / np.pi**4 / (m**2 + n**2) ** 2
    pressure = [(terms * 4 / (np.pi**2 * m * n) * x).sum() for x in shapes]
    unit = [(terms * signs * x).sum() for x in shapes]
    force = pressure[0] / unit[0]
    supports = [hhj.SimplySupported("boundary"), hhj.Column((0.5, 0.5), name="column")]
    solution = hhj.solve(hhj.Plate(square(40), THIN, supports, hhj.Pressure(1.0)), r)
    assert solution.plate.cells > LARGE
    proof = hhj.prove(solution)
    for found, exact in (
        (proof.reaction("column"), force),
        (proof.deflection((0.25, 0.5)), pressure[1] - force * unit[1]),
    ):
        assert found.guaranteed and found.lower < exact < found.upper
        assert found.upper - found.lower < 10 * proof.relative_error**2 * exact


def test_a_strong_corner_takes_few_steps():
    mesh = square(4)
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ [[1, 0], [-(0.75**0.5), 0.5]]
    run = hhj.adapt(loaded(mesh, hhj.SimplySupported("boundary")), 3, 1e-2, verbose=False)
    # At λ = 0.2 the error falls 30-fold in about 50 bisections.
    assert run.converged
    assert len(run.history) < 15


def test_the_steps_do_not_depend_on_the_ranks():
    loads = [hhj.PointLoad(1.0, (0.37, 0.56))]
    runs = [
        hhj.adapt(
            hhj.Plate(
                square(4, comm), hinged(*loads).section, hhj.SimplySupported("boundary"), loads
            ),
            2,
            0.01,
            verbose=False,
        )
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    ]
    assert [step.cells for step in runs[0].history] == [step.cells for step in runs[1].history]
    assert true_error(runs[0].solution, nadai((0.37, 0.56))) < 0.01


@pytest.mark.serial
def test_ranks_share_the_cores():
    code = (
        "import hhj_dolfinx, threadpoolctl;"
        "from mpi4py.MPI import COMM_WORLD as world;"
        "most = world.gather(max(pool['num_threads'] for pool in threadpoolctl.threadpool_info()));"
        "world.rank or print(*most)"  # what two ranks print may run together
    )
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    done = subprocess.run(
        ["mpirun", "-n", "2", sys.executable, "-c", code],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert max(map(int, done.stdout.split())) <= max(len(os.sched_getaffinity(0)) // 2, 1)


@pytest.mark.serial
def test_processes_share_a_cache_and_outlive_a_killed_compile(tmp_path):
    code = (
        "import hhj_dolfinx as h, dolfinx, mpi4py.MPI as M;"
        "m = dolfinx.mesh.create_unit_square(M.COMM_WORLD, 2, 2);"
        "h.solve(h.Plate(m, h.Isotropic(1, 0, 1), h.Clamped('boundary'), h.Pressure(1)))"
    )

    def start():
        return subprocess.Popen(
            [sys.executable, "-c", code], env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        )

    assert [process.wait(60) for process in [start(), start()]] == [0, 0]
    next(tmp_path.rglob("*.c.cached")).unlink()
    assert start().wait(60) == 0
