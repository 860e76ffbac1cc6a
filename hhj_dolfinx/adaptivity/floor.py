"""The cells that double precision does not allow to be refined."""

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.results import Family

#: The thinnest cell to bisect, relative to the plate, where the deflection is largest: the first
#: number, or the second times r³. There each step of iterative refinement still gains a digit.
_MOVING = (3e-7, 5e-8)
#: The same where the plate does not move.
_RESTING = 1e-10


def thinnest_cells(cases: Family) -> Array:
    """For each cell, the height below which it must not be bisected. Collective.

    Rounding acts on a cell as a spring of stiffness ε·D/h², whose energy goes with the square of
    the deflection there. So cells may be far smaller beside a support than at a free corner.
    """
    grid, r = cases.problem.grid, cases.problem.r
    motion = np.array(
        [np.abs(case.deflection_dofs).max(axis=0) for case in cases.solutions.values()]
    )
    share = (motion.T / np.maximum(parallel.largest(grid.comm, motion, axis=1), 1e-300)).max(axis=1)
    problem = cases.problem
    share *= np.sqrt(1 + sum(term.stiffening() for term in problem.terms))
    thinnest = grid.length * np.maximum(max(_MOVING[0], _MOVING[1] * r**3) * share, _RESTING)
    return np.maximum(thinnest, 1e4 * grid.resolution)
