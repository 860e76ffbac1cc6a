"""The recovered deflection u_h* = u_h + w_h, one degree higher than u_h."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, chunks, linear, multiply, parallel
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method import DiscreteSolution, elements
from hhj_dolfinx.method.metric import reference_hessian
from hhj_dolfinx.method.spaces import Space, on_sides

#: The matrix of W_h is spectrally equivalent to its diagonal, so Jacobi is an optimal choice.
_OPTIONS = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10, "ksp_atol": 1e-300}
#: That holds for well-shaped cells only. After this many iterations, CG gets a Cholesky factor.
_PATIENCE = 300
_STRETCHED = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "ksp_rtol": 1e-8}


def recover(
    solutions: Sequence[DiscreteSolution], rough: bool = False
) -> tuple[list[Piecewise], int]:
    """Solve equation (3.1), (𝕄∇²w_h, ∇²v) = (σ_h - 𝕄(∇²u_h + κI), ∇²v) on W_h. Collective.

    Args:
        solutions: The discrete solutions.
        rough: Stop at four digits of w_h, which is enough to size an error.

    Returns:
        u_h* of each solution, and how many CG iterations that took.
    """
    problem = solutions[0].problem
    grid, kernels = problem.grid, problem.kernels
    element = elements.bubble(problem.r)
    space = Space(grid, element)
    free = ~space.marked(on_sides(element, problem.restraints.resting))
    unknown = space.unknowns(free)

    metric, others = problem.metric, problem.metric.others
    hessians = reference_hessian(problem.r + 1) @ element.basix_element.coefficient_matrix.T
    tables = np.einsum("asi,bsj->abij", hessians, hessians).reshape(9, -1)
    matrices = np.einsum("kac,kbc->cab", metric.from_hessian, metric.from_hessian).reshape(-1, 9)
    if general := parallel.count(grid.comm, ~metric.plain):
        bending, work = kernels.bubble_bending(), kernels.bubble_work()
    starts, load = [], np.empty((len(solutions), *space.dofs.shape))
    for discrete, values in zip(solutions, load, strict=True):
        u = discrete.u
        if prescribed := discrete.loading.prescribed:
            u = u + prescribed.bubbles(u)
        starts.append(u)
        pulled = multiply(
            metric.from_hessian.swapaxes(0, 1)[:, :, None], metric.excess(discrete, u)
        )
        values[:] = np.tensordot(hessians, pulled, ([0, 1], [0, 1]))
        if general:
            values[:, others] = work(others, discrete.excess(u, others), whole=False).T

    def stiffness(cells: slice) -> Array:
        blocks = (matrices[cells] @ tables).reshape(-1, element.dim, element.dim)
        if (own := ~metric.plain[cells]).any():
            blocks[own] = bending(np.flatnonzero(own) + cells.start, problem.rigidity)
        return space.oriented(blocks, cells)

    vector = space.scatter(load)

    def solve(options: dict[str, Any]) -> tuple[Array, int]:
        blocks = ((cells, stiffness(cells)) for cells in chunks(grid.size, element.dim**2))
        matrix = linear.assemble(space.halo, space.dofs.T, unknown, blocks)
        with linear.LinearSolver(grid.comm, matrix, _OPTIONS | options) as solver:
            return solver.solve(vector[unknown]), solver.iterations

    w = np.zeros_like(vector)
    try:
        w[unknown], iterations = solve(
            {"ksp_max_it": _PATIENCE, **({"ksp_rtol": 1e-4} if rough else {})}
        )
    except SolverError:
        w[unknown], iterations = solve(_STRETCHED)
    bubbles = Piecewise.from_dofs(grid, element.basix_element, space.gather(space.halo.forward(w)))
    return [u + bubbles[i] for i, u in enumerate(starts)], iterations
