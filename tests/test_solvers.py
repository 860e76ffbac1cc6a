"""The two solvers, round-off, and what a solve leaves behind."""

import contextlib
import gc
import resource
import sys

from mpi4py import MPI

import basix
import dolfinx
import ffcx.codegeneration.jit
import numpy as np
import pytest
import ufl
from dolfinx import fem
from plates import (
    WORLD,
    distance,
    from_arrays,
    graded,
    loaded,
    on,
    problem2,
    random_arrays,
    square,
    three_kinds,
)

import hhj_dolfinx as hhj

POINTS = [(0.5, 0.5), (0.31, 0.77), (0.5, 1.0)]


def values(solution, points=POINTS):
    probe = solution.at(points)
    return np.array([probe.w, probe.Mx, probe.My, probe.Mxy])


def assert_solvers_agree(plate, degree, tolerance):
    hybrid, mixed = (hhj.solve(plate, degree, solver=name) for name in ("hybrid", "mixed"))
    assert hybrid.sigma.ufl_element().basix_element.family == basix.ElementFamily.HHJ
    assert distance(hybrid.u, mixed.u) < tolerance
    assert distance(hybrid.sigma, mixed.sigma) < tolerance


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
def test_hybrid_equals_mixed(degree):
    assert_solvers_agree(three_kinds(square(24 // degree)), degree, 1e-10)
    steel = hhj.Isotropic(210e9, 0.3, 0.2)
    shuffled = three_kinds(from_arrays(*random_arrays(degree)), section=steel)
    assert_solvers_agree(shuffled, degree, 1e-10)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_hybrid_equals_mixed_on_a_graded_mesh(degree):
    assert_solvers_agree(graded(problem2(), (0, 0), 1e-5), degree, 1e-8)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.slow
def test_past_the_floor_a_solve_is_right_or_refused(degree):
    plate = graded(problem2(), (0, 0), 1e-5)
    sound = hhj.solve(plate, degree).at((0, 0)).w[0]
    refused = []
    for size in (1e-6, 1e-7, 4e-8, 1e-8, 5e-9, 1e-9, 1e-10, 1e-12):
        plate = graded(plate, (0, 0), size)
        for solver in ("hybrid", "mixed"):
            try:
                found = hhj.solve(plate, degree, solver=solver).at((0, 0)).w[0]
            except hhj.SolverError:
                refused.append((size, solver))
            else:
                assert found == pytest.approx(sound, rel=1e-5)
    assert all(solver == "mixed" for _, solver in refused)
    assert all(size < 1e-6 * degree**2 for size, _ in refused)  # the floor rises with the degree


@pytest.mark.parametrize("solver", ["hybrid", "mixed"])
def test_a_linear_solver_that_fails_raises(solver):
    options = {"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 2}
    with pytest.raises(hhj.SolverError, match="DIVERGED"):
        hhj.solve(loaded(square(6)), solver=solver, petsc_options=options)


def test_petsc_options_choose_the_solver():
    plate = three_kinds(square(4))
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-8}
    iterative = hhj.solve(plate, petsc_options=options)
    assert values(iterative) == pytest.approx(values(hhj.solve(plate)), abs=1e-11)
    with pytest.raises(hhj.InputError, match="PETSc refused"):
        hhj.solve(plate, petsc_options={"pc_type": "none-such"})


@pytest.mark.parametrize("n", [1, 6])  # two cells leave a rank empty
@pytest.mark.parametrize("mode", ["none", "shared_facet"])
@pytest.mark.parametrize("degree", [1, 3])
def test_all_ranks_agree_with_one(n, mode, degree):
    results = []
    for comm, ghosts in ((WORLD, mode), (MPI.COMM_SELF, "none")):
        mesh = square(n, comm, ghost_mode=getattr(dolfinx.mesh.GhostMode, ghosts))
        plate = three_kinds(mesh, load=lambda x: 1 + x[0] * x[1])
        row = []
        for _ in range(4):
            solution = hhj.solve(plate, degree)
            error = hhj.estimate(solution, "eta_bar")
            row += [*values(solution).ravel(), error.total, plate.cells]
            plate = hhj.refine(plate, hhj.mark(error))
        results.append(row)
    assert results[0] == pytest.approx(results[1], rel=1e-10, abs=1e-14)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_results_follow_a_rigid_motion_and_a_renumbering(seed):
    rng = np.random.default_rng(seed)
    x, cells = random_arrays(seed)
    turn, shift = np.linalg.qr(rng.normal(size=(2, 2)))[0], rng.uniform(-50, 50, 2)
    results = []
    for move, topology in (
        (np.array, cells),
        (lambda p: np.array(p) @ turn + shift, rng.permuted(cells[::-1], axis=1)),
    ):
        plate = loaded(from_arrays(move(x), topology), hhj.Clamped(move([(0, 0), (0, 1)])))
        solution = hhj.solve(plate, 3)
        w, Mx, My, _ = values(solution, move(POINTS))
        results.append([*w, *(Mx + My), hhj.estimate(solution, "eta_bar").total])
    assert results[0] == pytest.approx(results[1], rel=1e-9)


def test_a_zero_load_gives_zero_and_stops():
    for loads in ([], [hhj.Pressure(0.0)]):
        plate = hhj.Plate(square(3), hhj.Isotropic(1, 0.3, 1), [hhj.Clamped("boundary")], loads)
        run = hhj.adapt(plate, degree=2, tolerance=1e-6)
        assert run.converged and len(run.history) == 1
        assert not values(run.solution).any()


def test_every_kind_of_value_gives_the_same_load():
    mesh = square(3)
    f = fem.Function(fem.functionspace(mesh, ("Lagrange", 2)))
    f.interpolate(lambda x: 2 + 3 * x[0] * x[1])
    c, X = fem.Constant(mesh, 3.0), ufl.SpatialCoordinate(mesh)
    kinds = [lambda x: 2 + 3 * x[0] * x[1], f, 2 + c * X[0] * X[1], lambda x: (f + c) - 3]
    found = [values(hhj.solve(hhj.refine(three_kinds(mesh, load=k)), 2)) for k in kinds]
    for other in found[1:]:
        assert other == pytest.approx(found[0], abs=1e-13)

    plate = three_kinds(mesh, load=c)
    first = hhj.solve(plate, 2)
    c.value = 6.0
    assert values(hhj.solve(plate, 2)) == pytest.approx(2 * values(first), abs=1e-13)


def test_new_meshes_materials_and_loads_compile_nothing(monkeypatch):
    def work(n, E, q):
        section = hhj.Isotropic(E, 0.1 * n, 0.5 * n)
        plate = loaded(square(n), section=section, load=lambda x: q * ufl.sin(x[0]))
        for solver in ("hybrid", "mixed"):
            hhj.estimate(hhj.solve(hhj.refine(plate), 2, solver=solver))

    seen = []
    original = ffcx.codegeneration.jit.get_cached_module
    monkeypatch.setattr(
        ffcx.codegeneration.jit,
        "get_cached_module",
        lambda name, *rest: seen.append(name) or original(name, *rest),
    )
    work(2, 3.0, 1.5)
    first = set(seen)
    work(3, 7e9, 2.75)
    assert first and set(seen) == first


def communicators_left():
    """How many more MPI will make. Their handles show nothing: any freed one may be reused."""
    made = []
    with contextlib.suppress(MPI.Exception):
        while len(made) < 70_000:
            made.append(MPI.COMM_SELF.Dup())
    for comm in made:
        comm.Free()
    return len(made)


def test_a_communicator_that_is_kept_shows():
    gc.collect()
    left, kept = communicators_left(), [WORLD.Dup() for _ in range(5)]
    missing = left - communicators_left()
    for comm in kept:
        comm.Free()
    assert missing == 5


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from /proc")
@pytest.mark.slow
def test_200_solves_leak_neither_memory_nor_communicators():
    def work(times):
        for i in range(times):
            plate = hhj.refine(loaded(square(8), hhj.Clamped(on(0, 0))))
            solution = hhj.solve(plate, 2, solver="mixed" if i % 10 == 0 else "hybrid")
            hhj.estimate(solution)
            assert solution.sigma.x.array.size
        gc.collect()
        with open("/proc/self/statm") as status:
            return communicators_left(), int(
                status.read().split()[1]
            ) * resource.getpagesize() / 2**20

    left, megabytes = work(20)
    later_left, later_megabytes = work(200)
    assert left - later_left < 20
    assert later_megabytes - megabytes < 15
