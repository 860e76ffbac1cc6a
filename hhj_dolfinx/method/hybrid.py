"""The hybridised solver: condensed moments, a sparse Cholesky factorisation, and refinement."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hhj_dolfinx.method.condensed import Condensed
from hhj_dolfinx.method.iteration import Correction, correction, refine_iteratively
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.response import Response
from hhj_dolfinx.model.values import Kind


def solve_hybrid(problem: Problem, petsc_options: Mapping[str, Any]) -> list[Response]:
    """Solve the hybridised system for all load cases, with one factorisation. Collective."""
    cells = Condensed(problem)
    space, split = cells.space, problem.split
    owned, unknown = slice(space.halo.owned), cells.unknown
    load = np.hstack([space.scatter(problem.forces(case)[None]) for case in problem.cases])

    x = np.zeros_like(load)
    strains = cells.no_strains(len(problem.cases))
    residual = load.copy()
    if problem.prescribed:
        motions = np.array([problem.prescribed.dofs(case) for case in problem.cases])
        x += space.mean(motions) * ~cells.free[:, None]
        cells.add_strains(x, strains)
    if Kind.CURVATURE in problem.actions:
        heat = np.stack([problem.heat(case) for case in problem.cases], axis=1)
        cells.add_heat(heat, strains)
    if problem.prescribed or Kind.CURVATURE in problem.actions:
        residual -= cells.forces(strains, x)

    def correct() -> Correction:
        # The residual goes through the moments: the assembled matrix has lost too many digits.
        change = np.zeros_like(x)
        change[unknown] = solver.solve(residual[unknown])
        x[:] += space.halo.forward(change)
        cells.add_strains(change, strains)
        np.subtract(load, cells.forces(strains, x), out=residual)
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
