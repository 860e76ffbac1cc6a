"""Iterative refinement, which also decides whether an answer can be trusted.

The condensed matrix has a condition number of order h⁻⁴. Its rounding errors act on a tiny cell as
a spring to the ground, of stiffness ε·D/h². A soft one costs digits, which refinement restores. A
stiff one carries load like a column, and then the corrections are small although the answer is
wrong. So the corrections must contract, and the forces must balance too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.errors import SolverError
from hhj_dolfinx.meshing import Triangulation

_MAX_STEPS = 40
_CONTRACTION = 0.7
_GOAL = 1e-13
#: Corrections and forces that stall below this are round-off in the residual itself.
_ACCEPTABLE = 1e-9


@dataclass(frozen=True)
class Correction:
    """The outcome of one solve.

    Attributes:
        size: The largest change of deflection, relative to the largest deflection.
        imbalance: The largest nodal force left over, relative to all forces on the plate.
    """

    size: float
    imbalance: float


def ratio(part: float, whole: float) -> float:
    """``part / whole``, where nothing of nothing is zero."""
    return part / whole if whole > 0 else (np.inf if part > 0 else 0.0)


def refine_iteratively(grid: Triangulation, correct: Callable[[], Correction]) -> None:
    """Call ``correct`` until only round-off is left. Collective.

    Raises:
        SolverError: If that point is not reached.
    """
    last = correct()
    if last.size == 0 and last.imbalance == 0:
        return
    for _ in range(_MAX_STEPS):
        step = correct()
        rate = ratio(step.size, last.size)
        if step.size * min(rate, 1) <= _GOAL and step.imbalance <= 10 * _GOAL:
            return
        last = step
        if not rate < _CONTRACTION:
            break
    if not (last.size <= _ACCEPTABLE and last.imbalance <= _ACCEPTABLE):
        thinnest = parallel.smallest(grid.comm, grid.heights) / grid.length
        raise SolverError(
            f"Round-off has ruined the solve: corrections stall at {last.size:.1e} and forces are "
            f"out of balance by {last.imbalance:.1e}. The thinnest cell is {thinnest:.1e} of the "
            "plate's size. Away from supports, double precision needs about 1e-7 or more, and a "
            "beam that deflects must be under about 1e8 times as stiff as the plate."
        )
