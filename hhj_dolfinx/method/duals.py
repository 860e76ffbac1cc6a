"""The loadings of dual problems, whose solutions say how a load changes one result."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.prescribed import Prescribed
from hhj_dolfinx.method.problem import Problem
from hhj_dolfinx.method.terms import terms_of
from hhj_dolfinx.model import Placed
from hhj_dolfinx.model.loads import PointLoad


def unit_forces(problem: Problem, points: Array) -> list[Loading]:
    """For the deflection at each point: a unit force there. Collective."""
    loads = [
        Placed.create(PointLoad(1.0, x, case=str(i)), "The probe", problem.grid, 0, x[None])
        for i, x in enumerate(points)
    ]
    alone = replace(problem.snapshot, loads=loads, supports=(), masses=(), beams=(), membrane=None)
    vars(alone)["restraints"] = problem.restraints
    terms = terms_of(alone, problem.kernels)
    return [terms[0].loading(load.item.case) for load in loads]


def unit_settlement(problem: Problem, members: Collection[int]) -> Loading | None:
    """For the force in some supports: they settle by 1. Collective.

    Returns:
        None if a rigid one of them touches another rigid support, since that would tear the plate.
    """
    grid, held, rule = problem.grid, problem.restraints, reference.side_rule(problem.r + 6)
    walls, (corners, cells, columns) = held.walls, held.columns
    lines = [(i, s.place) for i, s in enumerate(held.supports) if s.dim and s.item.holds_deflection]
    marks = []
    for own in (True, False):
        sides = [np.zeros_like(held.deflection), *(x for i, x in lines if (i in members) == own)]
        marks.append(grid.vertices_on(np.any(sides, axis=0)))
        marks[-1][grid.vertices[corners, cells][np.isin(columns, list(members)) == own]] = True
        grid.vertex_halo.reduce(marks[-1], np.logical_or)
    if parallel.count(grid.comm, marks[0] & marks[1]):
        return None
    sites, turned = (SideSites.where(grid, rule.points, x) for x in (held.deflection, held.slope))
    raised = np.broadcast_to(np.isin(walls[held.deflection], list(members)) * 1.0, sites.shape)
    motion = (marks[0][grid.vertices] * 1.0, raised, np.zeros(turned.shape))
    prescribed = Prescribed(problem.r, rule, sites, turned, *motion)
    return Loading(prescribed=prescribed, raised=frozenset(members))
