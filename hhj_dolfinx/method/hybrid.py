"""The hybridised solver: moments condensed cell by cell, and a sparse Cholesky factorisation.

On a cell, A σ + B x = 0, where x holds the deflection and the edge slopes. With A = L Lᵀ and
G = L⁻¹B, the cell's stiffness matrix is GᵀG, and σ = -L⁻ᵀ G x.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hhj_dolfinx.backend import linear, parallel
from hhj_dolfinx.backend.arrays import Array, cholesky, chunks, solve_lower, solve_upper
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.iteration import Correction, ratio, refine_iteratively
from hhj_dolfinx.method.problem import Problem, Response
from hhj_dolfinx.method.spaces import Space, on_sides

OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 2,  # AMF: on plates it beats nested dissection
}


class Condensed:
    """The factors L and G of every cell. Construction and `forces` are collective."""

    def __init__(self, problem: Problem) -> None:
        grid, r = problem.grid, problem.r
        self.space = Space(grid, elements.hybrid(r))
        self.split = elements.deflection(r).dim
        moments, unknowns = elements.moment(r).dim, self.space.element.dim
        self.runs = list(chunks(grid.size, moments * unknowns))
        self.L = np.empty((moments, moments, grid.size))
        self.G = np.empty((moments, unknowns, grid.size))
        compliance, coupling = problem.kernels.compliance(), problem.kernels.coupling()
        failed = False
        for cells in self.runs:
            A = np.moveaxis(compliance(cells, problem.compliance), 0, -1).copy()
            lower, definite = cholesky(A)
            failed |= not definite.all()
            self.L[..., cells] = lower
            self.G[..., cells] = solve_lower(lower, np.moveaxis(coupling(cells), 0, -1).copy())
        if parallel.count(grid.comm, failed):
            raise SolverError("A cell is too thin for double precision: its matrix is singular.")

    def stiffness(self) -> Iterator[tuple[slice, Array]]:
        """The matrices GᵀG, in the global orientation, for runs of cells."""
        for cells in self.runs:
            G = np.moveaxis(self.G[..., cells] * self.space.signs[:, cells], -1, 0).copy()
            yield cells, G.swapaxes(1, 2) @ G

    def strains(self, vector: Array) -> Array:
        """G x on each cell."""
        x = self.space.gather(vector)[0]
        x[: self.split] -= x[0].copy()  # a translation has no strain, and should add no round-off
        return np.einsum("ijc,jc->ic", self.G, x)

    def forces(self, strains: Array) -> Array:
        """The vector of internal forces Gᵀy."""
        return self.space.scatter(np.einsum("ijc,ic->jc", self.G, strains)[None])


def solve_hybrid(problem: Problem, petsc_options: Mapping[str, Any]) -> Response:
    """Solve the hybridised system. Collective."""
    comm, held = problem.grid.comm, problem.plate._restraints
    cells = Condensed(problem)
    space = cells.space
    fixed = np.vstack(
        [
            on_sides(elements.deflection(problem.r), held.deflection, closure=True),
            on_sides(elements.slope(problem.r), held.slope),
        ]
    )
    free = ~space.marked(fixed)
    owned = slice(space.halo.owned)
    unknown = np.flatnonzero(free[owned])
    load = problem.load_vector(space, 0)

    x = np.zeros_like(load)
    strains = np.zeros(cells.G.shape[::2])
    residual = load.copy()

    def correct() -> Correction:
        # The residual goes through the moments: the assembled matrix has lost too many digits.
        change = np.zeros_like(x)
        change[unknown] = solver.solve(residual[unknown])
        x[:] += space.halo.forward(change)
        strains[:] += cells.strains(change)
        residual[:] = load - cells.forces(strains)
        size = ratio(*(parallel.largest(comm, np.abs(v)) for v in (change, x)))
        forces = np.abs(load[owned]) + np.abs(residual[owned]) * ~free[owned, None]
        return Correction(size, problem.imbalance(residual[unknown], forces))

    options = {**OPTIONS, **petsc_options}
    matrix = linear.assemble(
        space.halo, space.dofs.T, free, cells.stiffness(), upper=options["pc_type"] == "cholesky"
    )
    with linear.LinearSolver(comm, matrix, options) as solver:
        refine_iteratively(problem.grid, correct)
    moments = -solve_upper(cells.L, strains[:, None])[:, 0]
    return Response(problem, space.gather(x)[0, : cells.split].copy(), moments)
