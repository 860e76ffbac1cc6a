"""The recovered deflection u_h* = u_h + w_h, one degree higher than u_h."""

from collections.abc import Sequence

import numpy as np

from hhj_dolfinx.backend import chunks, linear
from hhj_dolfinx.fields import Piecewise
from hhj_dolfinx.method import DiscreteSolution, elements
from hhj_dolfinx.method.spaces import Space, on_sides

#: The matrix of W_h is spectrally equivalent to its diagonal, so Jacobi is an optimal choice.
_OPTIONS = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10, "ksp_atol": 1e-300}


def recover(solutions: Sequence[DiscreteSolution]) -> tuple[list[Piecewise], int]:
    """Solve equation (3.1), (𝕄∇²w_h, ∇²v) = (σ_h - 𝕄(∇²u_h + κI), ∇²v) on W_h. Collective.

    Returns:
        u_h* of each solution, and how many CG iterations that took.
    """
    problem = solutions[0].problem
    grid, kernels = problem.grid, problem.kernels
    element = elements.bubble(problem.r)
    space = Space(grid, element)
    free = ~space.marked(on_sides(element, problem.restraints.deflection))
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

    blocks = ((cells, space.oriented(bending(cells, problem.rigidity), cells)) for cells in runs)
    matrix = linear.assemble(space.halo, space.dofs.T, unknown, blocks)
    w = np.zeros_like(vector)
    with linear.LinearSolver(grid.comm, matrix, _OPTIONS) as solver:
        w[unknown] = solver.solve(vector[unknown])
    bubbles = Piecewise.from_dofs(grid, element.basix_element, space.gather(space.halo.forward(w)))
    return [u + bubbles[i] for i, u in enumerate(starts)], solver.iterations
