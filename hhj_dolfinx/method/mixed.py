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

from hhj_dolfinx.backend import dolfinx_calls, linear, parallel
from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.method import elements, forms, kernels
from hhj_dolfinx.method.iteration import Correction, ratio, refine_iteratively
from hhj_dolfinx.method.problem import Problem, Response
from hhj_dolfinx.method.spaces import Space, on_sides

OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for the pivots that the zero block delays
}


def saddle_point_form(problem: Problem, trial: Any, test: Any) -> ufl.Form:
    """a(σ, τ) + b_h(τ, u) + b_h(σ, v), for ``trial`` = (σ, u) and ``test`` = (τ, v)."""
    grid, rule = problem.grid, problem.kernels.rule
    C = fem.Function(fem.functionspace(grid.mesh, kernels.coefficient_element(rule, (3, 3))))
    values = kernels.pack(problem.compliance, rule, slice(0, grid.size))
    C.x.array.reshape(-1, 9)[C.function_space.dofmap.list[: grid.size].ravel()] = values.reshape(
        -1, 9
    )
    sides = np.indices((grid.size, 3), dtype=np.int32).transpose(1, 2, 0).ravel()
    dx = ufl.dx(domain=grid.mesh, degree=rule.degree)
    ds = ufl.ds(
        1, domain=grid.mesh, subdomain_data=[(1, sides)], degree=problem.kernels.side_degree
    )
    n = ufl.FacetNormal(grid.mesh)
    (sigma, u), (tau, v) = trial, test
    return (
        forms.compliance(C, sigma, tau, dx)
        + forms.coupling(tau, u, n, dx, ds)
        + forms.coupling(sigma, v, n, dx, ds)
    )


def _scales(problem: Problem, space: Space, split: int) -> Array:
    """Factors that make the matrix entries of order one, in any units and on any grading."""
    size = np.sqrt(problem.grid.areas / problem.stiffness)
    values = np.tile(size, (len(space.dofs), 1))
    values[:split] = (1.0 if problem.nodal else problem.grid.areas) / size
    return space.mean((values * space.signs)[None])[:, 0]


def solve_mixed(problem: Problem, petsc_options: Mapping[str, Any]) -> Response:
    """Solve the saddle-point system. Collective."""
    grid, held = problem.grid, problem.plate._restraints
    moment, deflection = elements.moment(problem.r), elements.deflection(problem.r)
    space = Space(grid, basix.ufl.mixed_element([moment, deflection]))
    fixed = np.vstack(
        [
            on_sides(moment, grid.on_boundary & ~held.slope),
            on_sides(deflection, held.deflection, closure=True),
        ]
    )
    form = saddle_point_form(
        problem, ufl.TrialFunctions(space.space), ufl.TestFunctions(space.space)
    )
    return solve_saddle_point(problem, space, form, space.marked(fixed), petsc_options)


def solve_saddle_point(
    problem: Problem,
    space: Space,
    form: ufl.Form,
    fixed: Array,
    petsc_options: Mapping[str, Any],
    frames: PETSc.Mat | None = None,
) -> Response:
    """Solve on a mixed space of moments and then deflections. Collective.

    Args:
        problem: The problem.
        space: The space.
        form: The `saddle_point_form`.
        fixed: Which dofs are zero.
        petsc_options: Options on top of the defaults.
        frames: A change of the moment dofs, after which ``fixed`` applies.
    """
    grid, owned = problem.grid, slice(space.halo.owned)
    split = len(space.dofs) - elements.deflection(problem.r).dim
    free = ~fixed[owned]
    rows = np.arange(len(space.dofs))[:, None]
    is_deflection = space.marked(np.broadcast_to(rows >= split, space.dofs.shape))[owned]
    load = problem.load_vector(space, split)[owned, 0]
    scales = _scales(problem, space, split)[owned][free]

    with ExitStack() as stack:

        def own(item: Any) -> Any:
            stack.callback(item.destroy)
            return item

        whole = own(dolfinx.fem.petsc.assemble_matrix(dolfinx_calls.compile_form(form)))
        whole.assemble()
        if frames is not None:
            whole = own(whole.ptap(frames))
        indices: Any = space.halo.global_indices()[owned][free].astype(PETSc.IntType)
        unknowns = own(PETSc.IS().createGeneral(indices, comm=whole.comm))
        matrix = whole.createSubMatrix(unknowns, unknowns)
        scaling = own(PETSc.Vec().createWithArray(scales, comm=whole.comm))
        matrix.diagonalScale(scaling, scaling)
        solver = stack.enter_context(
            linear.LinearSolver(grid.comm, matrix, {**OPTIONS, **petsc_options})
        )
        step, image = map(own, whole.createVecs())
        x, residual = np.zeros((space.halo.size, 1)), -load

        def correct() -> Correction:
            change = np.zeros_like(load)
            change[free] = scales * solver.solve((scales * residual[free])[:, None])[:, 0]
            x[owned, 0] += change
            step.array[:] = change
            whole.mult(step, image)
            residual[:] -= image.array_r
            size = ratio(
                *(
                    parallel.largest(grid.comm, np.abs(v[is_deflection]))
                    for v in (change, x[owned, 0])
                )
            )
            forces = np.abs(load) + np.abs(residual) * (is_deflection & ~free)
            return Correction(size, problem.imbalance(residual[is_deflection & free], forces))

        refine_iteratively(grid, correct)
        if frames is not None:
            step.array[:] = x[owned, 0]
            frames.mult(step, image)
            x[owned, 0] = image.array_r
    values = space.gather(space.halo.forward(x))[0]
    return Response(problem, values[split:], values[:split])
