"""The hybridised solver: a sparse Cholesky factorisation, and refinement. All is collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.records import CellTensors
from hhj_dolfinx.method.solvers.condensed import Condensed
from hhj_dolfinx.method.solvers.patches import Change, Patches
from hhj_dolfinx.method.solvers.springs import Springs
from hhj_dolfinx.method.solvers.system import Deformation, System


class HybridSystem(System):
    """The positive definite system for the motion, once the moments are condensed.

    Args:
        problem: The problem.
        petsc_options: Options on top of the defaults.
        added: Cell matrices on the deflection to add, such as the shift of an eigenproblem.
        floats: See `Springs`.
        like: A system whose problem differs only in its elastic supports, and whose cells serve.
    """

    cells: Condensed

    def __init__(
        self,
        problem: Problem,
        petsc_options: Mapping[str, Any],
        added: Array | None = None,
        floats: bool = True,
        like: "HybridSystem | None" = None,
    ) -> None:
        parts = [part for term in problem.terms for part in term.stiffness()]
        parts += [] if added is None else [CellTensors("deflection", slice(None), added)]
        self.problem = problem
        self.first = 0
        self.cells = like.cells if like else Condensed(problem, parts)
        self.space, self.free = self.cells.space, self.cells.free
        self.springs = Springs(problem, self.space, 0, self.free, floats=floats and not parts)
        self.patches = Patches(problem, self.space, 0, self.springs.ground())
        self.solver = self.cells.factorise(petsc_options, self.springs, self.patches)

    def __exit__(self, *_: object) -> None:
        self.solver.close()

    def _begin(self, loadings: Sequence[Loading]) -> tuple[Array, Array]:
        load = np.zeros((self.space.halo.size, len(loadings)))
        strains = self.cells.no_strains(len(loadings))
        for i, loading in enumerate(loadings):
            heat, forces = self.problem.work(loading)
            load[:, i] = self.space.scatter(forces[None])[:, 0]
            if loading.curvature:
                self.cells.add_heat(heat[:, None], strains[..., i : i + 1])
        return load, strains

    def _correction(self, residual: Array) -> Change:
        return self.patches.solve(self.solver, self.cells.unknown, residual)

    def _unbalanced(self, load: Array, state: Deformation, change: Change, before: Array) -> Array:
        # The forces go through the moments: the assembled matrix has lost too many digits.
        forces = self.cells.deform(change, state.strains, state.x)
        return np.subtract(load, forces, out=forces)

    def _moments(self, state: Deformation) -> Array:
        return self.cells.moments(state.strains)
