"""The reference solver: the plain saddle-point system, assembled by DOLFINx and solved by LU."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from hhj_dolfinx.backend import dolfinx_calls, linear
from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.method import elements, forms, kernels
from hhj_dolfinx.method.iteration import Correction, correction, refine_iteratively
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.response import Response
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
    size = np.sqrt(problem.grid.areas / problem.stiffness)
    values = np.tile(size, (len(space.dofs), 1))
    values[:split] = (1.0 if problem.nodal else problem.grid.areas) / size
    return space.mean((values * space.signs)[None])[:, 0]


def solve_mixed(problem: Problem, petsc_options: Mapping[str, Any]) -> list[Response]:
    """Solve the saddle-point system. Collective.

    Where supports or loads act on the edge slopes, those stay unknowns and the moments are broken.
    """
    grid, r, slopes = problem.grid, problem.r, problem.needs_slopes
    parts = [elements.moment(r, slopes), elements.deflection(r), elements.slope(r)]
    space = Space(grid, basix.ufl.mixed_element(parts[: 2 + slopes]))
    hinged = on_sides(parts[0], grid.on_boundary & ~problem.restraints.slope)
    fixed = space.marked(np.vstack([hinged, problem.held])[: len(space.dofs)])
    form = saddle_point_form(
        problem, ufl.TrialFunctions(space.space), ufl.TestFunctions(space.space)
    )
    return solve_saddle_point(problem, space, form, fixed, petsc_options)


def _assemble(problem: Problem, space: Space, form: ufl.Form, first: int) -> PETSc.Mat:
    """The form's matrix less the springs', for a space whose motion starts at the dof ``first``."""
    cells, springs = problem.springs()
    matrix = dolfinx.fem.petsc.assemble_matrix(dolfinx_calls.compile_form(form))
    size, signs = len(space.dofs) - first, space.signs[first:, cells].T
    blocks = springs[:, :size, :size] * signs[:, :, None] * signs[:, None]
    linear.add_blocks(matrix, space.halo.global_indices()[space.dofs[first:, cells].T], -blocks)
    matrix.assemble()
    return matrix


def solve_saddle_point(
    problem: Problem,
    space: Space,
    form: ufl.Form,
    fixed: Array,
    petsc_options: Mapping[str, Any],
    frames: PETSc.Mat | None = None,
) -> list[Response]:
    """Solve all load cases on a mixed space of the moments and then the motion. Collective.

    Args:
        problem: The problem.
        space: The space.
        form: The `saddle_point_form`.
        fixed: Which dofs are prescribed; those of the moments are zero.
        petsc_options: Options on top of the defaults.
        frames: A change of the moment dofs, after which ``fixed`` applies.
    """
    grid, owned, size = problem.grid, slice(space.halo.owned), len(space.dofs)
    first = problem.kernels.moment_element.dim
    free = ~fixed[owned]
    moving = space.marked(np.broadcast_to(np.arange(size)[:, None] >= first, space.dofs.shape))
    moving = moving[owned]
    sides = [np.vstack([problem.heat(case), -problem.forces(case)]) for case in problem.cases]
    rhs = space.scatter(np.array(sides)[:, :size])[owned]
    scales = _scales(problem, space, first)[owned][free, None]
    x = np.zeros((space.halo.size, len(problem.cases)))
    if problem.prescribed:
        motions = np.array([problem.prescribed.dofs(case) for case in problem.cases])
        values = np.pad(motions, ((0, 0), (first, 0), (0, 0)))[:, :size]
        x[owned] = space.mean(values)[owned] * ~free[:, None]

    with ExitStack() as stack:

        def own(item: Any) -> Any:
            stack.callback(item.destroy)
            return item

        def product(multiply: Any, columns: Array) -> Array:
            out = np.empty_like(columns)
            for i, column in enumerate(columns.T):
                vector.array[:] = column
                multiply(vector, image)
                out[:, i] = image.array_r
            return out

        whole = own(_assemble(problem, space, form, first))
        vector, image = map(own, whole.createVecs())
        if frames is not None:
            whole, rhs = own(whole.ptap(frames)), product(frames.multTranspose, rhs)
        indices: Any = space.halo.global_indices()[owned][free].astype(PETSc.IntType)
        unknowns = own(PETSc.IS().createGeneral(indices, comm=whole.comm))
        matrix = whole.createSubMatrix(unknowns, unknowns)
        scaling = own(PETSc.Vec().createWithArray(scales[:, 0], comm=whole.comm))
        matrix.diagonalScale(scaling, scaling)
        solver = stack.enter_context(
            linear.LinearSolver(grid.comm, matrix, {**OPTIONS, **petsc_options})
        )
        residual = rhs - product(whole.mult, x[owned])

        def correct() -> Correction:
            change = np.zeros_like(rhs)
            change[free] = scales * solver.solve(scales * residual[free])
            x[owned] += change
            residual[:] -= product(whole.mult, change)
            return correction(
                problem, *(v[moving] for v in (change, x[owned], rhs, residual, free))
            )

        refine_iteratively(grid, correct)
        if frames is not None:
            x[owned] = product(frames.mult, x[owned])
    reactions = np.zeros_like(x)
    reactions[owned] = -residual
    last = first + problem.split
    held = space.dofs[first:last][problem.held[: problem.split]]
    return [
        Response(problem, case, values[first:last], values[last:], values[:first], reaction)
        for case, values, reaction in zip(
            problem.cases,
            space.gather(space.halo.forward(x)),
            space.halo.forward(reactions)[held].T,
            strict=True,
        )
    ]
