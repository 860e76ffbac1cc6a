"""The hybridised solver: a sparse Cholesky factorisation, and refinement. All is collective."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.backend.linear import LinearSolver
from hhj_dolfinx.method.condensed import Condensed
from hhj_dolfinx.method.iteration import Correction, correction, refine_iteratively
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.response import Response
from hhj_dolfinx.model.values import Kind


def equilibrate(
    problem: Problem,
    cells: Condensed,
    solver: LinearSolver,
    load: Array,
    x: Array,
    strains: Array,
    residual: Array,
) -> None:
    """Correct the motion, its strains and its residual in place, until only round-off is left."""
    halo, owned = cells.space.halo, slice(cells.space.halo.owned)

    def correct() -> Correction:
        # The residual goes through the moments: the assembled matrix has lost too many digits.
        change = np.zeros_like(x)
        change[cells.unknown] = solver.solve(residual[cells.unknown])
        x[:] += halo.forward(change)
        cells.add_strains(change, strains)
        np.subtract(load, cells.forces(strains, x), out=residual)
        return correction(problem, change, x, load[owned], residual[owned], cells.free[owned])

    refine_iteratively(problem.grid, correct)


def responses(
    problem: Problem, cells: Condensed, x: Array, strains: Array, residual: Array
) -> list[Response]:
    """A response for each column."""
    space, split = cells.space, problem.split
    motions = space.gather(x, rows=slice(None if problem.needs_slopes else split))
    reactions = residual[space.dofs[:split][problem.held[:split]]].T
    return [
        Response(problem, case, motion[:split], motion[split:], moments, reaction)
        for case, motion, moments, reaction in zip(
            np.eye(len(motions)), motions, cells.moments(strains), reactions, strict=True
        )
    ]


def solve_hybrid(problem: Problem, petsc_options: Mapping[str, Any]) -> list[Response]:
    """Solve the hybridised system for all load cases, with one factorisation."""
    cells = Condensed(problem)
    space = cells.space
    load = np.hstack([space.scatter(problem.forces(case)[None]) for case in problem.cases])
    x, strains, residual = np.zeros_like(load), cells.no_strains(len(problem.cases)), load.copy()
    if problem.prescribed:
        motions = np.array([problem.prescribed.dofs(case) for case in problem.cases])
        x += space.mean(motions) * ~cells.free[:, None]
        cells.add_strains(x, strains)
    if Kind.CURVATURE in problem.actions:
        cells.add_heat(np.stack([problem.heat(case) for case in problem.cases], axis=1), strains)
    if problem.prescribed or Kind.CURVATURE in problem.actions:
        residual -= cells.forces(strains, x)
    with cells.factorise(petsc_options) as solver:
        equilibrate(problem, cells, solver, load, x, strains, residual)
    return responses(problem, cells, x, strains, residual)
