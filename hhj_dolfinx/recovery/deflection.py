"""The recovered deflection u_h* = u_h + w_h, one degree higher than u_h."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, chunks, linear
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method import DiscreteSolution, elements
from hhj_dolfinx.method.spaces import Space, on_sides

#: The matrix of W_h is spectrally equivalent to its diagonal, so Jacobi is an optimal choice.
_OPTIONS = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10, "ksp_atol": 1e-300}
#: That holds for well-shaped cells only. After this many iterations, CG gets a Cholesky factor.
_PATIENCE = 300
_STRETCHED = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "ksp_rtol": 1e-8}


def recover(solutions: Sequence[DiscreteSolution]) -> tuple[list[Piecewise], int]:
    """Solve equation (3.1), (𝕄∇²w_h, ∇²v) = (σ_h - 𝕄(∇²u_h + κI), ∇²v) on W_h. Collective.

    Returns:
        u_h* of each solution, and how many CG iterations that took.
    """
    problem = solutions[0].problem
    grid, kernels = problem.grid, problem.kernels
    element = elements.bubble(problem.r)
    space = Space(grid, element)
    free = ~space.marked(on_sides(element, problem.restraints.resting))
    unknown = space.unknowns(free)

    bending, work = kernels.bubble_bending(), kernels.bubble_work()
    runs = list(chunks(grid.size, element.dim**2))
    starts, load = [], np.empty((len(solutions), *space.dofs.shape))
    for discrete, values in zip(solutions, load, strict=True):
        u = discrete.u
        if prescribed := discrete.loading.prescribed:
            u = u + prescribed.bubbles(u)
        starts.append(u)
        excess = discrete.excess(u.gradient())
        for cells in runs:
            values[:, cells] = work(cells, excess).T
    vector = space.scatter(load)

    def solve(options: dict[str, Any]) -> tuple[Array, int]:
        blocks = ((c, space.oriented(bending(c, problem.rigidity), c)) for c in runs)
        matrix = linear.assemble(space.halo, space.dofs.T, unknown, blocks)
        with linear.LinearSolver(grid.comm, matrix, _OPTIONS | options) as solver:
            return solver.solve(vector[unknown]), solver.iterations

    w = np.zeros_like(vector)
    try:
        w[unknown], iterations = solve({"ksp_max_it": _PATIENCE})
    except SolverError:
        w[unknown], iterations = solve(_STRETCHED)
    bubbles = Piecewise.from_dofs(grid, element.basix_element, space.gather(space.halo.forward(w)))
    return [u + bubbles[i] for i, u in enumerate(starts)], iterations
