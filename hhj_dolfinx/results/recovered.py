"""The recovered fields of a solution, as DOLFINx functions."""

from dolfinx import fem

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.spaces import lagrange_function, tensor_function
from hhj_dolfinx.model import check_choice
from hhj_dolfinx.recovery.moments import edge_recovery
from hhj_dolfinx.recovery.patches import GROWTHS
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.solution import Solution, combination_of


def _of_hhj(solution: Solution) -> Combination:
    if (combination := combination_of(solution)).problem.nodal:
        raise InputError(
            "Recovery is defined for HHJ solutions. With Herrmann–Miyoshi, use solution.u and "
            "solution.sigma, which are continuous already."
        )
    return combination


def recover_deflection(solution: Solution) -> fem.Function:
    """The recovered deflection u_h* = u_h + w_h, in Lagrange P_(r+1). Collective.

    It converges one order faster than u_h in H¹, and its moment interpolant I_h u_h* is u_h.

    Examples:
        >>> hhj.recover_deflection(hhj.solve(plate, degree=2)).ufl_element().degree
        3
    """
    combination = _of_hhj(solution)
    return lagrange_function(combination.discrete.afloat(combination.recovered), "u_star")


def recover_moments(
    solution: Solution, scheme: str = "patch", *, growth: str = "edge"
) -> fem.Function:
    """Smooth moments, as a 2×2 function with the sign of ``solution.sigma``. Collective.

    Recovery stops at inner supports, line loads and steps of section or heat, where the true
    moments jump or kink. If the plate has any, the function is in a DG space of the same degree.

    Args:
        solution: The solution.
        scheme: "patch" is R_h σ_h in Lagrange P_r, from least-squares fits on vertex patches.
            "edge" is K_h σ_h in the Crouzeix–Raviart space, from means on edges, for degree 1.
        growth: How a patch grows if it cannot fix a fit: by the cells across its "edge"s, or by
            all that share a "vertex" with it, which gives the paper's numbers.

    Examples:
        >>> hhj.recover_moments(hhj.solve(plate), "edge").ufl_shape
        (2, 2)
    """
    combination = _of_hhj(solution)
    check_choice(scheme, ["patch", "edge"], "scheme")
    check_choice(growth, GROWTHS, "growth")
    seams = combination.cases.seams
    broken = parallel.count(solution.plate.comm, seams) > 0
    if scheme == "patch":
        element = (elements.broken if broken else elements.deflection)(solution.degree)
        return tensor_function(combination.smooth(growth), element, "R_h_sigma")
    if solution.degree > 1:
        raise InputError(
            "scheme='edge' is for degree 1: its result is linear on each cell, and would lose "
            "accuracy at a higher degree. Use scheme='patch'."
        )
    element = elements.broken(1) if broken else elements.crouzeix_raviart()
    return tensor_function(edge_recovery(combination.discrete.sigma, seams), element, "K_h_sigma")
