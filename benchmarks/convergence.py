"""Orders of convergence and the gain of the recovered moments, as docs/verification.md has them."""

import sys
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

import hhj_dolfinx as hhj

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
import paper
from exact_plates import bump as smooth
from lshape import corner_solution, lshape, outer_edges


def on_squares(r: int, sizes: tuple[int, ...], **method: str) -> tuple[list, list]:
    """The solutions and true errors on uniform meshes."""
    meshes = (dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, n) for n in sizes)
    solutions = [hhj.solve(paper.clamped(mesh, smooth), r, **method) for mesh in meshes]
    return solutions, [hhj.true_errors(solution, smooth) for solution in solutions]


def adaptive_order(plate: hhj.Plate, r: int, error: Any) -> float:
    """The order in N of ``error(run)``, between 1,000 and 12,000 cells."""
    found = []

    def measure(run: hhj.Run) -> None:
        if run.plate.cells > 1000:
            found.append((run.plate.cells, error(run)))

    hhj.adapt(plate, r, 0, estimator="eta", max_cells=12_000, callback=measure, verbose=False)
    return float(np.polyfit(*np.log(found).T, 1)[0])


for r in (1, 2, 3, 4):
    solutions, errors = on_squares(r, (8, 16, 32))
    norms = ("sigma", "u_star_2h", "u_star_h1", "sigma_star")
    orders = [f"{k} {np.log2(getattr(errors[1], k) / getattr(errors[2], k)):.2f}" for k in norms]
    gains = [f"{e.sigma / e.sigma_star:.1f}" for e in errors]
    excess = hhj.estimate(solutions[2]).total / errors[2].sigma
    steps = solutions[2].recovery_iterations
    paper.say(f"r={r}: orders {orders}, gain of R_h {gains}, eta/sigma {excess:.1f}, CG {steps}")

for r, sizes in ((2, (32, 64)), (3, (16, 32))):
    solutions, errors = on_squares(r, sizes, method="herrmann-miyoshi")
    true, estimated = [e.E_h for e in errors], [hhj.estimate(s).total for s in solutions]
    orders = [f"{np.log2(a / b):.2f}" for a, b in (true, estimated)]
    paper.say(f"Herrmann-Miyoshi r={r}: orders {orders}, ratio {estimated[1] / true[1]:.1f}")

problem1 = paper.clamped(lshape(), corner_solution)
problem2 = hhj.Plate(
    lshape(), paper.SECTION, [hhj.SimplySupported(outer_edges)], [hhj.Pressure(10)]
)
for r in (2, 3):
    one = adaptive_order(
        problem1, r, lambda run: hhj.true_errors(run.solution, corner_solution).E_h
    )
    two = adaptive_order(problem2, r, lambda run: run.estimate.total)
    paper.say(f"r={r}: Problem 1 E_h ∝ N^{one:.2f}, Problem 2 eta ∝ N^{two:.2f}")
