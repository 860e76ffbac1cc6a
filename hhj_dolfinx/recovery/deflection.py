"""The recovered deflection u_h* = u_h + w_h, one degree higher than u_h."""

from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import linear
from hhj_dolfinx.backend.arrays import Array, chunks
from hhj_dolfinx.meshing.piecewise import Piecewise
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.problem import Response
from hhj_dolfinx.method.spaces import Space, on_sides

#: The matrix of W_h is spectrally equivalent to its diagonal, so Jacobi is an optimal choice.
_OPTIONS = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10, "ksp_atol": 1e-300}


@dataclass(frozen=True, eq=False)
class RecoveredDeflection:
    """u_h*, and how many CG iterations it took."""

    u: Piecewise
    iterations: int


def multiply(matrices: Array, vectors: Array) -> Array:
    """Products of matrices ``(3, 3, ...)`` and vectors ``(3, ...)``, which broadcast."""
    return matrices[:, 0] * vectors[0] + matrices[:, 1] * vectors[1] + matrices[:, 2] * vectors[2]


def recover(response: Response) -> RecoveredDeflection:
    """Solve (𝕄∇²w_h, ∇²v) = (σ_h - 𝕄∇²u_h, ∇²v) for all v in W_h. Collective."""
    problem = response.problem
    grid, kernels = problem.grid, problem.kernels
    element = elements.bubble(problem.r)
    space = Space(grid, element)
    free = ~space.marked(on_sides(element, problem.plate._restraints.deflection))
    unknown = np.flatnonzero(free[: space.halo.owned])

    excess = response.sigma.at(kernels.sites)
    if problem.r > 1 or grid.order > 1:
        curvature = response.u.gradient().symmetric_gradient().at(kernels.sites)
        curvature[2] *= 2
        excess -= multiply(problem.rigidity, curvature)
    bending, work = kernels.bubble_bending(), kernels.bubble_work()
    runs = list(chunks(grid.size, element.dim**2))
    load = np.empty((1, *space.dofs.shape))
    for cells in runs:
        load[0, :, cells] = work(cells, excess).T
    vector = space.scatter(load)

    blocks = ((cells, space.oriented(bending(cells, problem.rigidity), cells)) for cells in runs)
    matrix = linear.assemble(space.halo, space.dofs.T, free, blocks)
    w = np.zeros_like(vector)
    with linear.LinearSolver(grid.comm, matrix, _OPTIONS) as solver:
        w[unknown] = solver.solve(vector[unknown])
    dofs = space.gather(space.halo.forward(w))[0]
    bubbles = Piecewise.from_dofs(grid, element.basix_element, dofs)
    return RecoveredDeflection(response.u + bubbles, solver.iterations)
