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
from hhj_dolfinx.model.values import POSITIVE, check_choice, check_type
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


def _eta(solution: Solution, length: float) -> Array:
    response, gradient = solution._response, solution._recovered.u.gradient()
    curvature = terms.mismatch(response, gradient)
    curvature += terms.slope_jumps(response, gradient).sum(axis=0)
    return response.problem.stiffness**2 * curvature + terms.load_residual(response)


def _eta_bar(solution: Solution, length: float) -> Array:
    return _eta(solution, length) + terms.shear_jumps(solution._response).sum(axis=0)


def _zeta(solution: Solution, length: float) -> Array:
    response = solution._response
    slopes = terms.norm((solution._recovered.u - response.u).gradient())
    weight = (response.problem.stiffness / length) ** 2
    return terms.norm(solution._smooth() - response.sigma) + weight * slopes


#: For each method, the functions that give the squared indicators.
_ESTIMATORS: dict[str, dict[str, Callable[[Solution, float], Array]]] = {
    "hhj": {"eta": _eta, "eta_bar": _eta_bar, "zeta": _zeta},
    "herrmann-miyoshi": {"eta": _eta, "eta_hat": _eta},
}


def check_estimator(method: str, estimator: str) -> None:
    """Raise InputError unless the method has this estimator."""
    check_choice(method, _ESTIMATORS, "method")
    check_choice(estimator, _ESTIMATORS[method], f"estimator for the method {method!r}:")


def reference_length(plate: Plate, length: float | None) -> float:
    """The length that weighs slopes against moments; by default the root of the area."""
    return plate.area**0.5 if length is None else POSITIVE.check(length, "length")


def estimate(
    solution: Solution, estimator: str = "eta", *, length: float | None = None
) -> Estimate:
    """Estimate a solution's error, cell by cell. Collective.

    Args:
        solution: The solution.
        estimator: "eta" bounds ‖σ - σ_h‖ + ‖u - u_h*‖_{2,h} up to a constant. "eta_bar" adds the
            jumps of Kirchhoff's shear force; at degree 1 the two are equal. "zeta" compares σ_h
            and u_h with their recoveries, and is close to the true ``e_h`` on fine meshes. For
            Herrmann–Miyoshi, "eta" or "eta_hat" is η̂.
        length: The length L by which "zeta" divides its slope term. By default it is the root of
            the plate's area; 1 gives the paper's.
    """
    check_type(solution, Solution, "solution")
    check_estimator(solution.method, estimator)
    comm, length = solution.plate.comm, reference_length(solution.plate, length)
    norm = parallel.total(comm, terms.norm(solution._response.sigma).sum()) ** 0.5
    # On a mesh too coarse to deflect there is nothing to recover, and only η sees the load.
    squares = (_ESTIMATORS[solution.method][estimator] if norm > 0 else _eta)(solution, length)
    total = parallel.total(comm, squares.sum()) ** 0.5
    return Estimate(solution.plate, estimator, np.sqrt(squares), total, ratio(total, norm))
