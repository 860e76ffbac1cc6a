"""A posteriori error estimators.

All are in the units of the L² norm of a moment: curvature terms are multiplied by the plate's
E·d³/12. They are the paper's when that is 1, and a change of units scales all terms alike.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.adaptivity import terms
from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.method.iteration import ratio
from hhj_dolfinx.model.plate import Plate
from hhj_dolfinx.model.values import check_choice, check_type
from hhj_dolfinx.results.solution import Solution


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimated error of a solution.

    Attributes:
        plate: The plate that was solved.
        name: The estimator.
        indicators: One number for each cell that this rank owns. Their squares sum to total².
        total: The estimate, the same on every rank.
        relative_error: ``total`` over the L² norm of the moments.
    """

    plate: Plate
    name: str
    indicators: Array
    total: float
    relative_error: float


def _eta(solution: Solution) -> Array:
    response, gradient = solution._response, solution._recovered.u.gradient()
    curvature = terms.mismatch(response, gradient)
    curvature += terms.slope_jumps(response, gradient).sum(axis=0)
    return response.problem.stiffness**2 * curvature + terms.load_residual(response)


def _eta_bar(solution: Solution) -> Array:
    return _eta(solution) + terms.shear_jumps(solution._response).sum(axis=0)


#: Each gives the squared indicators.
ESTIMATORS: dict[str, Callable[[Solution], Array]] = {"eta": _eta, "eta_bar": _eta_bar}


def estimate(solution: Solution, estimator: str = "eta") -> Estimate:
    """Estimate a solution's error, cell by cell. Collective.

    Args:
        solution: The solution.
        estimator: "eta" bounds ‖σ - σ_h‖ + ‖u - u_h*‖_{2,h} up to a constant. "eta_bar" adds the
            jumps of Kirchhoff's shear force; at degree 1 the two are equal.
    """
    check_type(solution, Solution, "solution")
    check_choice(estimator, ESTIMATORS, "estimator")
    squares = ESTIMATORS[estimator](solution)
    sums = [squares.sum(), terms.moment_norm(solution._response).sum()]
    total, norm = np.sqrt(parallel.total(solution.plate.comm, sums)).tolist()
    return Estimate(solution.plate, estimator, np.sqrt(squares), total, ratio(total, norm))
