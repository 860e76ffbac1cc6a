"""The hybridised solver: a sparse Cholesky factorisation, and refinement. All is collective."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.method.discrete import DiscreteSolution
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.solvers.condensed import Condensed
from hhj_dolfinx.method.solvers.iteration import Correction, correction, refine_iteratively
from hhj_dolfinx.method.solvers.system import System


class Deformation(NamedTuple):
    """The unknowns of the hybridised system, with a last axis for the right-hand sides.

    Attributes:
        x: The motion's dofs: deflections and edge slopes.
        strains: Each cell's y of `Condensed`, from which its moments follow.
        residual: What the internal forces leave of the load; at a held dof, the reaction.
    """

    x: Array
    strains: Array
    residual: Array


class HybridSystem(System):
    """The positive definite system for the motion, once the moments are condensed.

    Args:
        problem: The problem.
        petsc_options: Options on top of the defaults.
        added: Cell matrices on the deflection to add, such as the shift of an eigenproblem.
    """

    def __init__(
        self, problem: Problem, petsc_options: Mapping[str, Any], added: Array | None = None
    ) -> None:
        self.problem, self.cells = problem, Condensed(problem, added)
        self.solver = self.cells.factorise(petsc_options)

    def __exit__(self, *_: object) -> None:
        self.solver.close()

    def solve(self, loadings: Sequence[Loading]) -> list[DiscreteSolution]:
        """See `System.solve`."""
        problem, cells, space = self.problem, self.cells, self.cells.space
        load = np.zeros((space.halo.size, len(loadings)))
        x, strains, residual = start = self._at_rest(load)
        for i, loading in enumerate(loadings):
            heat, forces = problem.work(loading)
            residual[:, i] = load[:, i] = space.scatter(forces[None])[:, 0]
            if loading.curvature:
                cells.add_heat(heat[:, None], strains[..., i : i + 1])
        if any(loading.prescribed for loading in loadings):
            x += space.mean(problem.motions(loadings)) * ~cells.free[:, None]
            cells.add_strains(x, strains)
        if any(loading.prescribed or loading.curvature for loading in loadings):
            residual -= cells.forces(strains, x)
        return self.solutions(self.equilibrate(load, start, loadings), loadings)

    def _at_rest(self, load: Array) -> Deformation:
        return Deformation(np.zeros_like(load), self.cells.no_strains(load.shape[1]), load.copy())

    def equilibrate(
        self, load: Array, start: Deformation | None = None, loadings: Sequence[Loading] = ()
    ) -> Deformation:
        """Solve for load vectors, and correct the answer until only round-off is left."""
        x, strains, residual = state = start or self._at_rest(load)
        cells, halo = self.cells, self.cells.space.halo

        def correct() -> Correction:
            # The residual goes through the moments: the assembled matrix has lost too many digits.
            change = np.zeros_like(x)
            change[cells.unknown] = self.solver.solve(residual[cells.unknown])
            x[:] += halo.forward(change)
            cells.add_strains(change, strains)
            np.subtract(load, cells.forces(strains, x), out=residual)
            owned = (v[: halo.owned] for v in (load, residual, cells.free))
            return correction(self.problem, loadings, change, x, *owned)

        refine_iteratively(self.problem.grid, correct)
        return state

    def solutions(self, state: Deformation, loadings: Sequence[Loading]) -> list[DiscreteSolution]:
        """The solution that each column stands for."""
        problem, space, split = self.problem, self.cells.space, self.problem.split
        motions = space.gather(state.x, rows=slice(None if problem.needs_slopes else split))
        reactions = state.residual[space.dofs[:split][problem.held[:split]]].T
        columns = zip(loadings, motions, self.cells.moments(state.strains), reactions, strict=True)
        return [
            DiscreteSolution(problem, loading, motion[:split], motion[split:], moments, reaction)
            for loading, motion, moments, reaction in columns
        ]
