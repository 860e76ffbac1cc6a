"""This package's side. Usage: ours.py TASK NUMBERS…, for the tasks at the end of the file."""

import json
import sys
import time
import tomllib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import floors
import numpy as np
import shared
import ufl

import hhj_dolfinx as hhj
from hhj_dolfinx.backend import SIDE_ENDS, multiply
from hhj_dolfinx.backend.reference import cell_rule
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.meshing.triangulation import determinant
from hhj_dolfinx.model import layout_of
from hhj_dolfinx.results import combination_of

sys.path.insert(0, str(Path(__file__).parents[2] / "demos"))
import paper
from lshape import corner_solution

WORLD = MPI.COMM_WORLD
SECTION = hhj.Isotropic(12 * (1 - shared.NU**2), shared.NU, 1.0, density=1.0)


def mesh_of(x: np.ndarray, cells: np.ndarray) -> dolfinx.mesh.Mesh:
    """The mesh, spread over the ranks."""
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    mine = slice(0 if WORLD.rank else None)
    return dolfinx.mesh.create_mesh(WORLD, cells[mine], domain, np.ascontiguousarray(x[mine]))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds until all ranks are done, and the result."""
    WORLD.barrier()
    start = time.perf_counter()
    result = work()
    WORLD.barrier()
    return time.perf_counter() - start, result


def answer(memory: float = 0.0, **values: Any) -> None:
    """Report, with the sum of the ranks' memory."""
    memory = WORLD.allreduce(memory)
    if WORLD.rank == 0:
        shared.answer(memory=memory, **values)


def solve(mesh: dolfinx.mesh.Mesh, r: int, cases: int = 1, **options: Any) -> hhj.Solution:
    """From a mesh to u_h and σ_h as DOLFINx functions, for each load case."""
    loads: list[Any] = [hhj.Pressure(1.0)]
    for i in range(1, cases):
        kinds = (hhj.Pressure(i, lambda x: x[0] < 0.5), hhj.PointLoad(1.0, (0.1 * i, 0.3)))
        loads.append(replace(kinds[i % 2], case=f"case {i}"))
    solution = hhj.solve(hhj.Plate(mesh, SECTION, hhj.Clamped("boundary"), loads), r, **options)
    for case in solution.cases.values():
        case.u, case.sigma  # noqa: B018
    return solution


def on_square(n: int, r: int, cases: int = 1, shaken: int = 0) -> None:
    """Time one solve."""
    solve(mesh_of(*shared.square(4)), r, cases)
    mesh = mesh_of(*(shared.shaken if shaken else shared.square)(n))
    seconds, solution = timed(lambda: solve(mesh, r, cases))
    answer(
        shared.peak_memory(),
        seconds=seconds,
        w=solution["default"].at(shared.POINTS, raw=True).w.tolist(),
    )


def round_off(n: int, r: int) -> None:
    """The largest differences from the mixed solve, relative to the largest values."""
    mesh = mesh_of(*shared.square(n))
    a, b = (solve(mesh, r, solver=name)["default"] for name in ("hybrid", "mixed"))
    pairs = ((a.u.x.array, b.u.x.array), (a.sigma.x.array, b.sigma.x.array))
    gaps = [np.abs(x - y).max() / np.abs(y).max() for x, y in pairs]
    answer(u=gaps[0], sigma=gaps[1], w=b.at(shared.POINTS, raw=True).w.tolist())


def step(n: int) -> None:
    """Time the solve, and the rest of a step of the loop."""

    def rest(solution: hhj.Solution) -> hhj.Plate:
        return hhj.refine(solution.plate, hhj.mark(hhj.estimate(solution, "energy")))

    rest(solve(mesh_of(*shared.square(4)), 1))
    mesh = mesh_of(*shared.square(n))
    seconds, solution = timed(lambda: solve(mesh, 1))
    answer(seconds=seconds, rest=timed(lambda: rest(solution))[0])


def proving(n: int, r: int) -> None:
    """Time the solve, and the proof with the recovery that it needs."""
    hhj.prove(solve(mesh_of(*shared.square(4)), r))
    mesh = mesh_of(*shared.shaken(n))
    seconds, solution = timed(lambda: solve(mesh, r))
    answer(seconds=seconds, proof=timed(lambda: hhj.prove(solution))[0])


def vibration(n: int) -> None:
    """Time a static solve, and ten modes."""

    def modes(mesh: dolfinx.mesh.Mesh) -> hhj.Modes:
        return hhj.modes(hhj.Plate(mesh, SECTION, hhj.Clamped("boundary")), 10, degree=1)

    small = mesh_of(*shared.square(16))
    solve(small, 1), modes(small)
    first, second = (mesh_of(*shared.square(n)) for _ in range(2))
    answer(seconds=timed(lambda: solve(first, 1))[0], modes=timed(lambda: modes(second))[0])


def many_cases(count: int) -> None:
    """Time a moving load: the solve, and a probe and a reaction for each place of it."""

    def sweep(count: int) -> None:
        places = np.linspace((0.1, 0.2), (0.9, 0.7), count)
        loads = [hhj.PointLoad(1.0, at, case=f"at {i}") for i, at in enumerate(places)]
        plate = hhj.Plate(mesh_of(*shared.square(16)), SECTION, hhj.Clamped("boundary"), loads)
        solution = hhj.solve(plate, 3)
        hhj.estimate(solution, "energy")
        for name in plate.cases:
            solution[name].at((0.5, 0.5)), solution[name].reactions

    sweep(2)
    answer(seconds=timed(lambda: sweep(count))[0])


def on_corner(tolerance: float) -> None:
    """Time Problem 1 to a tolerance, and then measure the true error."""
    plate = paper.clamped(mesh_of(*shared.lshape()), corner_solution)
    hhj.adapt(plate, 2, 0, max_steps=2, verbose=False)
    seconds, run = timed(lambda: hhj.adapt(plate, 2, tolerance))
    sigma, memory = run.solution.sigma, shared.peak_memory()
    norm = dolfinx.fem.assemble_scalar(dolfinx.fem.form(ufl.inner(sigma, sigma) * ufl.dx)) ** 0.5
    error = hhj.true_errors(run.solution, corner_solution).sigma / norm
    answer(
        memory,
        seconds=seconds,
        steps=len(run.history),
        cells=run.plate.cells,
        error=error,
        estimate=run.estimate.relative_error,
    )


def floor_plate(mesh: Any = None, size: float | None = None) -> hhj.Plate:
    """The floor of 35 columns, on a mesh or from its geometry."""
    floor = floors.Floor()
    mesh = mesh or hhj.Geometry(floors.rectangle(0, 0, *floor.size), floor.openings, size)
    loads = [hhj.Pressure(floors.DEAD, case="dead")]
    loads += [
        hhj.Pressure(floors.LIVE, floor.strips[i::2], case=x) for i, x in enumerate(("odd", "even"))
    ]
    combinations = tomllib.loads(floor.case_file())["combinations"]
    section = hhj.Isotropic(floors.E, floors.NU, floors.THICKNESS)
    supports = [hhj.SimplySupported(floor.walls), hhj.Column(floor.columns)]
    return hhj.Plate(mesh, section, supports, loads, combinations=combinations)


def on_floor(r: int) -> None:
    """Time the loop from the geometry."""
    hhj.estimate(solve(mesh_of(*shared.square(4)), r), "energy")
    seconds, run = timed(lambda: hhj.adapt(floor_plate(), r, floors.TOLERANCE))
    w = run.solution["dead"].at((11.0, 3.2), raw=True).w.tolist()
    answer(shared.peak_memory(), seconds=seconds, cells=run.plate.cells, w=w)


def first_mesh(path: str, size: float) -> None:
    """Save the floor's first mesh for the peer."""
    layout = layout_of(floor_plate(size=size))
    grid, x = layout.grid, np.zeros((layout.grid.vertex_halo.size, 2))
    x[grid.vertices] = grid.corners.transpose(1, 2, 0)
    cells = np.where(determinant(grid.affine_jacobian) > 0, grid.vertices, grid.vertices[::-1]).T
    walls = grid.vertices[SIDE_ENDS.T][:, layout.restraints.deflection].T
    np.savez(path, x=x, cells=cells, walls=np.unique(np.sort(walls), axis=0))
    answer()


def true_error(path: str, r: int) -> None:
    """The error on the peer's mesh, where both sides have the same σ_h, in the worst case.

    It is the distance from the solution of one degree more and a fifth of the tolerance.
    """
    arrays = np.load(path)
    coarse = hhj.solve(floor_plate(mesh_of(arrays["x"], arrays["cells"])), r)
    fine = hhj.adapt(coarse.plate, r + 1, floors.TOLERANCE / 5, verbose=False).solution
    grid, rule = layout_of(fine.plate).grid, cell_rule(2 * r)
    sites, around = Sites(grid, rule.points), layout_of(coarse.plate).grid
    found, errors = locate(around, sites.x.reshape(2, -1).T), []
    for name in fine.plate.cases:
        best, own = (combination_of(x[name]) for x in (fine, coarse))
        exact = best.discrete.sigma.at(sites)
        error = exact - found.mean(own.discrete.sigma.at(found.sites)).reshape(exact.shape)
        squares = [
            (multiply(best.problem.compliance, x) * x * sites.measure(rule)).sum()
            for x in (error, exact)
        ]
        errors.append((squares[0] / squares[1]) ** 0.5)
    answer(error=max(errors))


if __name__ == "__main__":
    tasks: dict[str, Any] = {
        "square": on_square,
        "round-off": round_off,
        "step": step,
        "prove": proving,
        "modes": vibration,
        "many": many_cases,
        "corner": on_corner,
        "floor": on_floor,
        "first-mesh": first_mesh,
        "true-error": true_error,
    }
    tasks[sys.argv[1]](*(x if x.endswith(".npz") else json.loads(x) for x in sys.argv[2:]))
