"""The inner edges where the true moments jump or kink, so that recovery must not smooth them."""

import numpy as np

from hhj_dolfinx.backend import reference
from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.meshing.sites import Sites
from hhj_dolfinx.meshing.triangulation import Triangulation
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.model.values import Kind

#: Within one section or load, a smaller step is taken for the staircase of a smooth function.
_STEP = 0.05
_JUST_INSIDE = (1 - 1e-6) * reference.side_points(np.array([0.5]))[:, 0] + 1e-6 * reference.CENTROID


def seams(problem: Problem) -> Array:
    """The sides on inner supports and line loads, and on steps of section or heat. Collective."""
    grid, stated = problem.grid, problem.stated
    mask = np.zeros_like(grid.on_boundary)
    for line in [s.place for s in stated.supports if s.dim == 1]:
        mask |= line
    if loads := problem.actions.get(Kind.LINE_FORCE):
        mask |= loads.mask
    sites = Sites(grid, _JUST_INSIDE)
    if len(stated.sections.parts) > 1 or not stated.sections.uniform:
        rigidity = np.concatenate(stated.sections.rigidity(sites))
        borders = _steps(grid, stated.sections.owner[None, None], 0.0)
        mask |= _steps(grid, rigidity, np.where(borders, 1e-4, _STEP))
    if heat := problem.actions.get(Kind.CURVATURE):
        for load in stated.loads_of(Kind.CURVATURE):
            mask |= _steps(grid, load.place[None, None], 0.0)
        for case in problem.loadings.values():
            values = heat.field(case).at(sites)[None]
            mask |= _steps(grid, values, _STEP, np.abs(heat.field(case).coefficients).sum(axis=0))
    return mask & ~grid.on_boundary


def _steps(grid: Triangulation, values: Array, step: Array | float, size: Array | int = 0) -> Array:
    """Where values ``(components, 3, cells)`` differ across an edge by over ``step`` of theirs."""
    values = np.broadcast_to(values, (len(values), 3, grid.size)).astype(float)
    gap = np.abs(grid.edge_sum(values) - 2 * values).max(axis=0)
    return grid.edge_sum(gap) > step * grid.edge_sum(np.abs(values).max(axis=0) + size)
