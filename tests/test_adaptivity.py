"""Marking, refinement and the loop."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from plates import WORLD, graded, integral, loaded, on, problem2, rate, square, three_kinds

import hhj_dolfinx as hhj


@pytest.mark.parametrize(("r", "cells"), [(1, 30_000), (2, 18_000), (3, 4000)])
@pytest.mark.slow
def test_problem_2_converges_at_the_optimal_rate(r, cells):
    run = hhj.adapt(problem2(), degree=r, tolerance=0, max_cells=cells)
    assert run.reason == "max_cells" and not run.converged and run.plate.cells <= cells
    late = [step for step in run.history if step.cells > cells / 12]
    observed = rate([s.cells for s in late], [s.estimate for s in late])
    assert observed == pytest.approx(-r / 2, rel=0.1)
    w = run.solution.at([(0, 0), (-0.5, 0.5)]).w
    assert w == pytest.approx([0.7819116, 0.3375608], abs=3e-4 if r == 1 else 2e-6)


@pytest.mark.parametrize("theta", [1e-6, 0.3, 0.6, 1.0])
def test_marking_is_minimal_over_all_ranks(theta):
    error = hhj.estimate(hhj.solve(loaded(square(7))))
    indicators = np.random.default_rng(WORLD.rank).lognormal(0, 2, len(error.indicators))
    marked = hhj.mark(replace(error, indicators=indicators), theta)
    everything = np.sort(np.concatenate(WORLD.allgather(indicators)))[::-1]
    sums = np.cumsum(everything**2)
    expected = everything[: np.searchsorted(sums, theta * sums[-1]) + 1]
    assert sorted(np.concatenate(WORLD.allgather(indicators[marked]))) == sorted(expected)


def test_tied_cells_are_marked_together():
    mesh = square(4, diagonal=dolfinx.mesh.DiagonalType.crossed)  # eightfold symmetry
    marked = hhj.mark(hhj.estimate(hhj.solve(loaded(mesh), 2)), theta=1e-3)
    assert WORLD.allreduce(len(marked)) in (4, 8)


@pytest.mark.parametrize("estimator", ["eta", "eta_bar", "zeta"])
def test_a_change_of_units_marks_the_same_cells(estimator):
    runs = []
    for unit in (1.0, 1000.0):
        mesh = square(3)
        mesh.geometry.x[:, 0] += mesh.geometry.x[:, 1] / 2  # isosceles: two longest edges
        mesh.geometry.x[:] *= 4 * unit
        section = hhj.Isotropic(30e9 / unit**2, 0.2, 0.25 * unit)
        plate = loaded(mesh, hhj.Clamped(on(1, 0)), load=5e3 / unit**2, section=section)
        run = hhj.adapt(plate, degree=2, tolerance=0, estimator=estimator, max_steps=8)
        assert run.reason == "max_steps"
        runs.append(np.array([(s.cells, s.relative_error) for s in run.history]))
    assert runs[0] == pytest.approx(runs[1], rel=1e-8)


@pytest.mark.parametrize("mode", ["none", "shared_facet"])
@pytest.mark.slow
def test_tags_supports_and_balance_survive_20_steps(mode):
    mesh = square(4, ghost_mode=getattr(dolfinx.mesh.GhostMode, mode))
    lines = [dolfinx.mesh.locate_entities(mesh, 1, on(0, x)) for x in (0, 0.5)]
    facets, order = np.unique(np.concatenate(lines), return_index=True)
    numbers = np.repeat([7, 9], [len(line) for line in lines])[order].astype(np.int32)
    low = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[1] < 0.26)
    plate = hhj.Plate(
        mesh,
        hhj.Isotropic(12, 0.3, 1),
        [hhj.Clamped(7)],
        [hhj.Pressure(1.0, over=3)],
        facet_tags=dolfinx.mesh.meshtags(mesh, 1, facets, numbers),
        cell_tags=dolfinx.mesh.meshtags(mesh, 2, low, 3),
    )
    run = hhj.adapt(plate, degree=3, tolerance=0, max_steps=21, theta=0.4)
    fine = run.plate
    owned = WORLD.allgather(fine.mesh.topology.index_map(2).size_local)
    assert len(run.history) == 21 and max(owned) <= 1.3 * np.mean(owned)

    for tag, x in ((7, 0), (9, 0.5)):
        expected = dolfinx.mesh.locate_entities(fine.mesh, 1, on(0, x))
        assert sorted(fine.facet_tags.find(tag)) == sorted(expected)
    y = ufl.SpatialCoordinate(fine.mesh)[1]
    assert integral(y * ufl.dx(3, subdomain_data=fine.cell_tags)) == pytest.approx(1 / 32)
    restated = hhj.Plate(
        fine.mesh,
        plate.section,
        [hhj.Clamped(on(0, 0))],
        [hhj.Pressure(1.0, over=lambda x: x[1] < 0.25)],
    )
    assert hhj.solve(restated, 3).at((1, 1)).w == pytest.approx(
        run.solution.at((1, 1)).w, rel=1e-10
    )


def test_refinement_returns_a_new_plate():
    plate = three_kinds(square(2))
    assert (hhj.refine(plate).cells, hhj.refine(plate, []).cells, plate.cells) == (32, 8, 8)
    assert hhj.refine(plate, [0] if WORLD.rank == 0 else []).cells == 10


@pytest.mark.slow
def test_cells_at_the_floor_are_left_alone_while_the_rest_is_refined():
    def smallest(plate):
        cells = np.arange(plate.mesh.topology.index_map(2).size_local, dtype=np.int32)
        return min(WORLD.allgather(plate.mesh.h(2, cells).min(initial=np.inf)))

    plate = graded(problem2(), (0, 0), 2e-8)  # at the floor for degree 5
    run = hhj.adapt(plate, degree=5, tolerance=1e-9)
    assert smallest(run.plate) == smallest(plate)
    assert run.reason == "round-off" and "round-off floor" in run.message
    squares = np.sort(np.concatenate(WORLD.allgather(run.estimate.indicators))) ** 2
    assert squares[-200:].sum() > 0.98 * squares.sum()  # only the corner's error is left
    assert run.solution.at((0, 0)).w[0] == pytest.approx(0.7819116, abs=1e-7)


def test_a_failed_step_keeps_the_last_good_solution():
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 100}
    run = hhj.adapt(loaded(square(2)), degree=1, tolerance=1e-3, petsc_options=options)
    assert run.reason == "solver" and "DIVERGED" in run.message
    assert run.history[-1].cells == run.plate.cells > 8


def test_progress_history_and_callback(capsys):
    seen = []
    run = hhj.adapt(loaded(square(2)), 2, 0.1, callback=lambda now: seen.append(now.plate.cells))
    assert run.converged and seen == [step.cells for step in run.history]
    assert run.history[-1].relative_error <= 0.1 < run.history[-2].relative_error
    spaces = run.solution.u.function_space, run.solution.sigma.function_space
    assert run.history[-1].dofs == sum(V.dofmap.index_map.size_global for V in spaces)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == (len(run.history) + 2 if WORLD.rank == 0 else 0)


def test_a_callback_that_fails_on_one_rank_fails_on_all():
    def callback(run):
        if WORLD.rank == WORLD.size - 1:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        hhj.adapt(loaded(square(2)), 1, callback=callback)


@pytest.mark.parametrize("estimator", ["eta", "zeta"])
def test_a_mesh_too_coarse_to_deflect_is_not_converged(estimator):
    run = hhj.adapt(loaded(square(1)), 1, 0.1, estimator=estimator)
    assert run.converged and run.history[0].relative_error == np.inf
    assert run.solution.at((0.5, 0.5)).w[0] == pytest.approx(0.001265319087, rel=0.05)


def test_everything_works_when_a_rank_owns_no_cell(folder):
    results = []
    for comm in (WORLD, MPI.COMM_SELF):
        mesh = square(1, comm)
        load = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
        load.interpolate(lambda x: 1 + x[0])
        plate = three_kinds(mesh, load=load)
        solution = hhj.solve(plate, 3)
        smooth = hhj.recover_moments(solution)
        solution.plot("Mx", path=folder / f"{WORLD.rank}.png")
        others = [
            hhj.solve(plate, 3, solver="mixed"),
            hhj.solve(plate, 3, method="herrmann-miyoshi"),
            hhj.solve(hhj.refine(plate), 3),
        ]
        results.append(
            [
                integral(ufl.inner(smooth, smooth) * ufl.dx),
                hhj.estimate(solution, "zeta").total,
                hhj.true_errors(solution, lambda x: x[0] ** 2).E_h,
                *(other.at((0.5, 1)).w[0] for other in others),
            ]
        )
    assert results[0] == pytest.approx(results[1], rel=1e-10)
