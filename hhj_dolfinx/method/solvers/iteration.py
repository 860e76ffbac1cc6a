"""Iterative refinement, which also decides whether an answer can be trusted.

The condensed matrix has a condition number of order h⁻⁴. Its rounding errors act on each cell as a
false spring, which `Patches` keep weak. A soft one costs digits, which refinement restores. A stiff
one carries load like a column, and then the corrections are small although the answer is wrong. So
the corrections must contract, and the forces must balance too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.backend.parallel import rough_place
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.meshing import Triangulation

_MAX_STEPS = 40
_CONTRACTION = 0.7
_GOAL = 1e-13
#: Corrections and forces that stall below this are round-off in the residual itself.
_ACCEPTABLE = 1e-9


class RoundOff(SolverError):
    """Round-off has ruined a solve.

    Attributes:
        place: Where the forces are furthest out of balance.
    """

    place: tuple[float, float]

    @classmethod
    def near(cls, grid: Triangulation, unbalanced: Array, symptom: str) -> "RoundOff":
        """The error, for the force that is left over on each cell. Collective."""
        place = grid.place_of(unbalanced)
        thinnest = parallel.smallest(grid.comm, grid.heights) / grid.length
        error = cls(
            f"Round-off has ruined the solve near {rough_place(place, grid.length)}: {symptom}. "
            f"The thinnest cell is {thinnest:.1e} of the plate's size. Use larger cells there, "
            "close any tiny gap with snap, and keep a beam that deflects under about 1e8 times "
            "as stiff as the plate."
        )
        error.place = place
        return error


@dataclass(frozen=True)
class Correction:
    """The outcome of one solve.

    Attributes:
        size: The largest change of deflection, relative to the largest deflection.
        imbalance: The largest nodal force left over, relative to all forces on the plate.
        resultant: The sum of those forces, in the same measure. Many small ones can add up.
    """

    size: float
    imbalance: float
    resultant: float


def ratio(part: float, whole: float) -> float:
    """``part / whole``, where nothing of nothing is zero."""
    return part / whole if whole > 0 else (np.inf if part > 0 else 0.0)


def refine_iteratively(correct: Callable[[], Correction]) -> Correction | None:
    """Call ``correct`` until only round-off is left. Collective.

    Returns:
        None; or, if that point is not reached, the step at which the corrections stall.
    """
    last = correct()
    if last.size == 0 and last.imbalance == 0:
        return None
    for _ in range(_MAX_STEPS):
        step = correct()
        rate = ratio(step.size, last.size)
        balanced = step.imbalance <= 10 * _GOAL and step.resultant <= _GOAL
        if step.size * min(rate, 1) <= _GOAL and balanced:
            return None
        gains = rate < _CONTRACTION
        # On tiny cells the forces can still be falling when the deflection has all its digits.
        gains |= _ACCEPTABLE < step.imbalance < _CONTRACTION * last.imbalance
        last = step
        if not gains:
            break
    return None if last.size <= _ACCEPTABLE and last.imbalance <= _ACCEPTABLE else last
