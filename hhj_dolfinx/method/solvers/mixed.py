"""The reference solver: the plain saddle-point system, assembled by DOLFINx and solved by LU."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from hhj_dolfinx.backend import Array, dolfinx_calls, linear
from hhj_dolfinx.backend.linear import owned
from hhj_dolfinx.method import elements, forms, kernels
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.records import CellTensors
from hhj_dolfinx.method.solvers.patches import Change, Patches
from hhj_dolfinx.method.solvers.springs import Springs
from hhj_dolfinx.method.solvers.system import Deformation, System
from hhj_dolfinx.method.spaces import Space, on_sides

OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for the pivots that the zero block delays
}


def saddle_point_form(problem: Problem, trial: Any, test: Any) -> ufl.Form:
    """a(σ, τ) + b_h(τ, u) + b_h(σ, v), for ``trial`` = (σ, u) and ``test`` = (τ, v).

    With edge slopes as a third part of each, their terms are added.
    """
    grid, rule = problem.grid, problem.kernels.rule
    C = fem.Function(fem.functionspace(grid.mesh, kernels.coefficient_element(rule, (3, 3))))
    values = kernels.pack(problem.compliance, rule, np.arange(grid.size))
    C.x.array.reshape(-1, 9)[C.function_space.dofmap.list[: grid.size].ravel()] = values.reshape(
        -1, 9
    )
    sides = np.indices((grid.size, 3), dtype=np.int32).transpose(1, 2, 0).ravel()
    dx = ufl.dx(domain=grid.mesh, degree=rule.degree)
    ds = ufl.ds(
        1, domain=grid.mesh, subdomain_data=[(1, sides)], degree=problem.kernels.side_degree
    )
    n = ufl.FacetNormal(grid.mesh)
    (sigma, u, *theta), (tau, v, *phi) = trial, test
    form = (
        forms.compliance(C, sigma, tau, dx)
        + forms.coupling(tau, u, n, dx, ds)
        + forms.coupling(sigma, v, n, dx, ds)
    )
    if theta:
        form += forms.continuity(tau, theta[0], n, ds) + forms.continuity(sigma, phi[0], n, ds)
    return form


def _scales(problem: Problem, space: Space, split: int) -> Array:
    """Factors that make the matrix entries of order one, in any units and on any grading."""
    size = np.sqrt(problem.grid.areas / problem.mean_rigidity)
    values = np.tile(size, (len(space.dofs), 1))
    values[:split] = (1.0 if problem.nodal else problem.grid.areas) / size
    return space.mean((values * space.signs)[None])[:, 0]


def mixed_system(problem: Problem, petsc_options: Mapping[str, Any]) -> System:
    """Factorise the saddle-point system of HHJ, equations (2.8). Collective.

    Where supports or loads act on the edge slopes, those stay unknowns and the moments are broken.
    """
    grid, r, slopes = problem.grid, problem.r, problem.needs_slopes
    parts = [elements.moment(r, slopes), elements.deflection(r), elements.slope(r)]
    joints = [elements.deflection(1)] * 2 * bool(problem.joints)
    space, held = (
        Space(grid, basix.ufl.mixed_element(parts[: 2 + slopes] + joints)),
        problem.restraints,
    )
    hinged = on_sides(parts[0], grid.on_boundary & ~held.slope)
    hinged |= on_sides(elements.moment(r), held.hinged)
    fixed = space.marked(np.vstack([hinged, problem.held])[: len(space.dofs)])
    form = saddle_point_form(
        problem, ufl.TrialFunctions(space.space), ufl.TestFunctions(space.space)
    )
    return MixedSystem(problem, space, form, fixed, petsc_options)


class MixedSystem(System):
    """A saddle-point system on a mixed space of the moments and then the motion.

    Args:
        problem: The problem.
        space: The space.
        form: The `saddle_point_form`.
        fixed: Which dofs are prescribed; those of the moments are zero.
        petsc_options: Options on top of the defaults.
        frames: A change of the moment dofs, after which ``fixed`` applies. The system frees it.
    """

    def __init__(
        self,
        problem: Problem,
        space: Space,
        form: ufl.Form,
        fixed: Array,
        petsc_options: Mapping[str, Any],
        frames: PETSc.Mat | None = None,
    ) -> None:
        self.problem, self.space, self._frames = problem, space, frames
        self.first, size = problem.kernels.moment_element.dim, space.halo.owned
        self.free = space.halo.forward(
            np.append(~fixed[:size], np.ones(space.halo.size - size, bool))
        )
        self._unknown = np.flatnonzero(self.free[:size])
        self._scales = (scales := _scales(problem, space, self.first))[self._unknown, None]
        parts = [part for term in problem.terms for part in term.stiffness()]
        self.springs = Springs(problem, space, self.first, self.free, floats=not parts)
        with ExitStack() as stack:
            whole = dolfinx.fem.petsc.assemble_matrix(dolfinx_calls.compile_form(-form))
            self._add(whole := owned(stack, whole), parts)
            if frames is not None:
                whole = owned(stack, whole.ptap(owned(stack, frames)))
            self._whole = whole
            # The saddle point squares no matrix, so only the beams, which are condensed, need them.
            ground = self.springs.ground() if problem.joints else np.full(space.halo.size, np.inf)
            self._patches = Patches(problem, space, self.first, ground)
            sprung = owned(stack, whole.copy()) if problem.elastic else whole
            self._add(sprung, [*self.springs.matrices(False), *self.springs.matrices(True)])
            self._add(sprung, [self._patches.anchor_springs()])
            indices: Any = space.halo.global_indices()[self._unknown].astype(PETSc.IntType)
            unknowns = owned(stack, PETSc.IS().createGeneral(indices, comm=whole.comm))
            matrix = sprung.createSubMatrix(unknowns, unknowns)
            scaling = owned(stack, PETSc.Vec().createWithArray(self._scales[:, 0], comm=whole.comm))
            matrix.diagonalScale(scaling, scaling)
            if border := self._border():
                border = border._replace(columns=sparse.diags_array(scales) @ border.columns)
                matrix = linear.bordered(matrix, space.halo, self._unknown, border)
            options = {**OPTIONS, **petsc_options}
            solver = linear.LinearSolver(problem.grid.comm, matrix, options, border=border)
            self._solver = stack.enter_context(solver)
            self._stack = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _on_cells(self, parts: Sequence[CellTensors]) -> tuple[Array, Array, Array]:
        """The cells that some matrices on the motion touch, their dofs, and the oriented sums."""
        cells, blocks = self.problem.cell_matrices(parts)
        dofs, signs = (a[self.first :, cells].T for a in (self.space.dofs, self.space.signs))
        blocks = blocks[:, : dofs.shape[1], : dofs.shape[1]] * signs[:, :, None] * signs[:, None]
        return cells, dofs, blocks

    def _add(self, matrix: PETSc.Mat, parts: Sequence[CellTensors]) -> None:
        """Add cell matrices on the motion."""
        _, dofs, blocks = self._on_cells(parts)
        linear.add_blocks(matrix, self.space.halo.global_indices()[dofs], blocks)
        matrix.assemble()

    def _border(self) -> linear.Border | None:
        """The further rows of wide columns and of `Patches`."""
        patches = self._patches
        border = self.springs.border()
        if not patches.count:
            return border
        translations = patches.translations
        forces = self._product(self._whole.mult, translations.toarray())
        forces[self.space.halo.owned :] = 0.0
        columns = sparse.csr_array(forces)
        couplings = [linear.Border(columns, translations.T @ columns)]
        for grounded in (False, True):
            parts = self._on_cells(self.springs.matrices(grounded))
            couplings.append(patches.coupling(*parts, grounded))
        return patches.bordered(border, couplings)

    def _product(self, multiply: Any, columns: Array) -> Array:
        """A PETSc matrix's ``mult`` or ``multTranspose`` on each of some vectors."""
        columns, out = np.asfortranarray(columns), np.empty(columns.shape, order="F")
        size, comm = self.space.halo.owned, self._whole.comm
        for pair in zip(columns[:size].T, out[:size].T, strict=True):
            with ExitStack() as stack:
                multiply(*(owned(stack, PETSc.Vec().createWithArray(a, comm=comm)) for a in pair))
        return self.space.halo.forward(out)

    def _begin(self, loadings: Sequence[Loading]) -> tuple[Array, Array]:
        sides = [np.vstack([-heat, forces]) for heat, forces in map(self.problem.work, loadings)]
        load = self.space.scatter(np.array(sides)[:, : len(self.space.dofs)])
        if self._frames is not None:
            load = self._product(self._frames.multTranspose, load)
        return load, np.zeros((0, len(loadings)))

    def _correction(self, residual: Array) -> Change:
        return self._patches.solve(self._solver, self._unknown, residual, self._scales)

    def _unbalanced(self, load: Array, state: Deformation, change: Change, before: Array) -> Array:
        parts = (part for part in change if part is not None)
        return before - sum(self._product(self._whole.mult, part) for part in parts)

    def _moments(self, state: Deformation) -> Array:
        x = state.x if self._frames is None else self._product(self._frames.mult, state.x)
        return self.space.gather(x, rows=slice(self.first))
