"""The hybridised solver: moments condensed cell by cell, and a sparse Cholesky factorisation.

On a cell, A σ + B x = g, where x holds the deflection and the edge slopes and g is the heat. With
A = L Lᵀ and G = L⁻¹B, the cell's stiffness matrix is GᵀG, and σ = -L⁻ᵀ y for y = G x - L⁻¹g.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hhj_dolfinx.backend import linear, parallel
from hhj_dolfinx.backend.arrays import Array, cholesky, chunks, solve_lower, solve_upper
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.iteration import Correction, correction, refine_iteratively
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.response import Response
from hhj_dolfinx.method.spaces import Space
from hhj_dolfinx.model.values import Kind

OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 2,  # AMF: on plates it beats nested dissection
}


class Condensed:
    """The factors L and G of every cell, and the springs. Construction and `forces` are collective.

    Vectors have a column for each right-hand side, and strains y are ``(columns, ., cells)``.
    """

    def __init__(self, problem: Problem) -> None:
        grid, r = problem.grid, problem.r
        self.space = Space(grid, elements.hybrid(r))
        self.split = problem.split
        self.free = ~self.space.marked(problem.held)
        self.sprung, self.springs = problem.springs()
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
        """The stiffness matrices, in the global orientation, for runs of cells."""
        for cells in self.runs:
            G = np.moveaxis(self.G[..., cells] * self.space.signs[:, cells], -1, 0).copy()
            matrices = G.swapaxes(1, 2) @ G
            here = slice(*np.searchsorted(self.sprung, [cells.start, cells.stop]))
            sprung = self.sprung[here]
            matrices[sprung - cells.start] += self.space.oriented(self.springs[here], sprung)
            yield cells, matrices

    def factorise(self, petsc_options: Mapping[str, Any]) -> linear.LinearSolver:
        """Assemble the stiffness matrix on the free dofs, and set up its solver. Collective."""
        options = {**OPTIONS, **petsc_options}
        space, upper = self.space, options["pc_type"] == "cholesky"
        matrix = linear.assemble(space.halo, space.dofs.T, self.free, self.stiffness(), upper)
        return linear.LinearSolver(space.grid.comm, matrix, options)

    def strains(self, vector: Array) -> Array:
        """G x on each cell."""
        x = self.space.gather(vector)
        x[:, : self.split] -= x[:, :1].copy()  # a translation should add no round-off
        return np.einsum("ijc,kjc->kic", self.G, x)

    def forces(self, strains: Array, vector: Array) -> Array:
        """The vector of internal forces Gᵀy, with those of the springs at the motion ``vector``."""
        values = np.einsum("ijc,kic->kjc", self.G, strains)
        if len(self.sprung):
            x = self.space.gather(vector, self.sprung)
            values[..., self.sprung] += np.einsum("cij,kjc->kic", self.springs, x)
        return self.space.scatter(values)

    def moments(self, strains: Array) -> Array:
        """The moments' cell values ``(columns, dofs, cells)``."""
        return -solve_upper(self.L, strains.swapaxes(0, 1)).swapaxes(0, 1)


def solve_hybrid(problem: Problem, petsc_options: Mapping[str, Any]) -> list[Response]:
    """Solve the hybridised system for all load cases, with one factorisation. Collective."""
    cells = Condensed(problem)
    space, split = cells.space, problem.split
    owned = slice(space.halo.owned)
    unknown = np.flatnonzero(cells.free[owned])
    load = np.hstack([space.scatter(problem.forces(case)[None]) for case in problem.cases])

    x = np.zeros_like(load)
    strains = np.zeros((len(problem.cases), *cells.G.shape[::2]))
    residual = load.copy()
    if problem.prescribed:
        motions = np.array([problem.prescribed.dofs(case) for case in problem.cases])
        x += space.mean(motions) * ~cells.free[:, None]
        strains += cells.strains(x)
    if Kind.CURVATURE in problem.actions:
        heat = np.stack([problem.heat(case) for case in problem.cases], axis=1)
        strains -= solve_lower(cells.L, heat).swapaxes(0, 1)
    if problem.prescribed or Kind.CURVATURE in problem.actions:
        residual -= cells.forces(strains, x)

    def correct() -> Correction:
        # The residual goes through the moments: the assembled matrix has lost too many digits.
        change = np.zeros_like(x)
        change[unknown] = solver.solve(residual[unknown])
        x[:] += space.halo.forward(change)
        strains[:] += cells.strains(change)
        residual[:] = load - cells.forces(strains, x)
        return correction(problem, change, x, load[owned], residual[owned], cells.free[owned])

    with cells.factorise(petsc_options) as solver:
        refine_iteratively(problem.grid, correct)
    motions = space.gather(x, rows=slice(None if problem.needs_slopes else split))
    reactions = residual[space.dofs[:split][problem.held[:split]]].T
    return [
        Response(problem, case, motion[:split], motion[split:], moments, reaction)
        for case, motion, moments, reaction in zip(
            problem.cases, motions, cells.moments(strains), reactions, strict=True
        )
    ]
