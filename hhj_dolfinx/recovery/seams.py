"""The inner edges where the true moments jump or kink, so that recovery must not smooth them."""

import numpy as np

from hhj_dolfinx.backend import Array
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.steps import JUST_INSIDE, STEP, steps
from hhj_dolfinx.method import Problem


def seams(problem: Problem) -> Array:
    """The sides on inner lines of any kind, and on steps of section or heat. Collective."""
    grid, snapshot = problem.grid, problem.snapshot
    mask = problem.restraints.hinged.copy()
    for line in [s.place for s in snapshot.supports if s.dim == 1]:
        mask |= line
    sites = Sites(grid, JUST_INSIDE)
    if len(snapshot.sections.parts) > 1 or not snapshot.sections.uniform:
        rigidity = np.concatenate(snapshot.sections.rigidity(sites))
        borders = steps(grid, snapshot.sections.owner[None, None], 0.0)
        mask |= steps(grid, rigidity, np.where(borders, 1e-4, STEP))
    for loading in problem.loadings.values():
        mask |= problem.features(loading).seams
    return mask & ~grid.on_boundary
