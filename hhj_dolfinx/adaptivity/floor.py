"""The cells that double precision does not allow to be refined. All is collective."""

from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method.solvers.iteration import RoundOff
from hhj_dolfinx.results import Family

#: The thinnest cell to bisect, relative to the plate. Where the deflection is largest it is this
#: times r³: rounding that deflection there causes about 1e-5 of the moments' energy norm.
_MOVING = 5e-11
#: The same where the plate does not move.
_RESTING = 1e-10
#: The same on a beam, times r². The rounding of its rotation acts as a spring of ε·EI/h.
_ON_BEAMS = 2e-9
#: After a failed solve, cells stay at least this many times as large as those that it failed on.
_RETREAT = 4


def thinnest_cells(cases: Family) -> Array:
    """For each cell, the height below which it must not be bisected."""
    problem = cases.problem
    grid = problem.grid
    r = problem.r
    motion = np.array([np.abs(x.deflection_dofs).max(axis=0) for x in cases.solutions.values()])
    largest = np.maximum(parallel.largest(grid.comm, motion, axis=1), 1e-300)
    share = (motion / largest[:, None]).max(axis=0)
    thinnest = np.maximum(_MOVING * r**3 * share, _RESTING)
    if problem.joints:
        at_beams = grid.vertices_on(problem.snapshot.vertices.beams)[grid.vertices].any(axis=0)
        thinnest[at_beams] = np.maximum(thinnest[at_beams], _ON_BEAMS * r**2)
    return np.maximum(grid.length * thinnest, 1e4 * grid.resolution)


class Setback(NamedTuple):
    """A solve that failed on a refined mesh.

    Attributes:
        error: Why.
        place: Where; if the solver cannot tell, the thinnest cell.
        thinnest: The height below which no cell is bisected from now on.
    """

    error: SolverError
    place: tuple[float, float]
    thinnest: float

    @classmethod
    def of(
        cls, error: SolverError, good: Triangulation, failed: Triangulation, before: float
    ) -> "Setback":
        """Go half way back, by ratio, to the last ``good`` mesh, and past the limit ``before``."""
        place = error.place if isinstance(error, RoundOff) else failed.place_of(-failed.heights)
        coarse, fine = (
            parallel.smallest(grid.comm, grid.heights[locate(grid, np.array([place])).sites.cells])
            for grid in (good, failed)
        )
        halfway = np.sqrt(coarse * fine) if np.isfinite(coarse) else 0.0
        return cls(error, place, max(halfway, _RETREAT * fine, _RETREAT * before))
