"""The Herrmann–Miyoshi method: the same weak form, with continuous P_r moments."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import numpy as np
import ufl
from petsc4py import PETSc

from hhj_dolfinx.backend import Array, parallel, reference, sum_by
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.solvers.mixed import MixedSystem, saddle_point_form
from hhj_dolfinx.method.solvers.system import System
from hhj_dolfinx.method.spaces import Space
from hhj_dolfinx.model import Layout


def check_applicable(layout: Layout, r: int) -> None:
    """Refuse what the method does not converge for. Collective."""
    grid = layout.grid
    if r < 2:
        raise InputError(
            "The Herrmann–Miyoshi method needs degree 2 or more: its error is of order h^(r-1), "
            "so at degree 1 it does not converge."
        )
    if items := [*layout.beams, *layout.hinges, *layout.unilateral]:
        raise InputError(
            f"The Herrmann–Miyoshi method cannot take {items[0].label}: it has no beams, hinges or "
            "lift-off, since its moments are continuous. Use method='hhj'."
        )
    hinged = grid.on_boundary & ~layout.restraints.slope
    sites = SideSites.where(grid, reference.side_rule(2).points, hinged)
    bent = np.abs(sites.normal - sites.normal[:, :1]).max(axis=(0, 1)) > 1e-7
    parallel.refuse_where(
        grid.comm,
        bent,
        sites.x[:, 0],
        "The Herrmann–Miyoshi method cannot take the curved, unclamped edge at {}: its normal "
        "jumps from cell to cell, and σ_nn = 0 for both normals holds a continuous moment too "
        "tightly. Use method='hhj'.",
    )


def _node_frames(problem: Problem, space: Space) -> tuple[PETSc.Mat, Array]:
    """Turn each node's three moment dofs so that σ_nn = 0 fixes some of them.

    Returns:
        The orthogonal matrix from turned dofs to plain ones, and which owned dofs are fixed: one
        of a node on a simply supported or free edge, and two at a corner between such edges.
    """
    grid, halo = problem.grid, space.halo
    element = elements.deflection(problem.r)
    hinged = grid.on_boundary & ~problem.restraints.slope
    sites = SideSites.where(grid, np.array([0.5]), hinged)
    nx, ny = sites.normal[:, 0]
    row = np.array([nx * nx, ny * ny, 2 * nx * ny])
    nodes = space.dofs[elements.side_dofs(element, closure=True)[sites.sides].T, sites.cells]
    products = np.broadcast_to((row[:, None] * row)[:, :, None], (3, 3, *nodes.shape))
    gram = halo.reduce(sum_by(nodes, products, halo.size))

    triples = np.zeros((halo.size, 3), dtype=int)  # listed at the node's first dof
    cells = space.space.dofmap.list[:, : 3 * element.dim].reshape(-1, 3, element.dim)
    triples[cells[:, 0]] = cells.swapaxes(1, 2)
    first = np.flatnonzero(gram[: halo.owned].any(axis=(1, 2)))
    strength, frames = np.linalg.eigh(gram[first])
    fixed = np.zeros(halo.owned, dtype=bool)
    fixed[triples[first]] = strength > 1e-10 * strength[:, 2:]

    columns = np.column_stack([np.arange(halo.owned), np.full((halo.owned, 2), -1)])
    values = np.tile([1.0, 0.0, 0.0], (halo.owned, 1))
    columns[triples[first]], values[triples[first]] = triples[first, None], frames
    used = columns >= 0
    starts = np.append(0, np.cumsum(used.sum(axis=1))).astype(PETSc.IntType)
    csr = (starts, halo.global_indices()[columns[used]].astype(PETSc.IntType), values[used])
    size = (halo.owned, None)
    return PETSc.Mat().createAIJ((size, size), csr=csr, comm=grid.comm), fixed


def herrmann_miyoshi_system(problem: Problem, petsc_options: Mapping[str, Any]) -> System:
    """Factorise the saddle-point system (3.28). Collective."""
    grid, element = problem.grid, elements.deflection(problem.r)
    if problem.needs_slopes or len(problem.snapshot.sections.parts) > 1:
        raise InputError(
            "The Herrmann–Miyoshi method has continuous moments and no edge slopes, so it cannot "
            "take zones, edge moments, rotational springs, prescribed slopes or inner clamps. "
            "Use method='hhj'."
        )
    space = Space(grid, basix.ufl.mixed_element([element] * 4))

    def tensor_and_deflection(parts: Any) -> tuple[Any, Any]:
        xx, yy, xy, u = parts
        return ufl.as_matrix([[xx, xy], [xy, yy]]), u

    form = saddle_point_form(
        problem,
        tensor_and_deflection(ufl.TrialFunctions(space.space)),
        tensor_and_deflection(ufl.TestFunctions(space.space)),
    )
    held = problem.held[: problem.split]
    fixed = space.marked(np.pad(held, ((3 * element.dim, 0), (0, 0))))[: space.halo.owned]
    frames, hinged = _node_frames(problem, space)
    return MixedSystem(problem, space, form, fixed | hinged, petsc_options, frames)
