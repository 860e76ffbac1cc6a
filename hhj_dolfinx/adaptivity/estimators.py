"""A posteriori error estimators.

All but "energy" and "bound" are in the units of the L² norm of a moment: curvature terms are
multiplied by the plate's E·d³/12. They are the paper's when that is 1, and a change of units scales
all terms alike.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hhj_dolfinx.adaptivity import energy, residuals
from hhj_dolfinx.adaptivity.bound import bound_of
from hhj_dolfinx.backend import Array, parallel
from hhj_dolfinx.method.solvers.iteration import ratio
from hhj_dolfinx.model import Plate
from hhj_dolfinx.model.values import POSITIVE, check_choice
from hhj_dolfinx.results import Combination, Solution, combination_of


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimated error of a solution.

    With several load cases, ``total`` and ``relative_error`` are those of the worst case or
    combination, and the indicators add up the relative errors of all.

    Attributes:
        plate: The plate that was solved.
        name: The estimator.
        indicators: One number for each cell that this rank owns. Their squares sum to total².
        total: The estimate, the same on every rank.
        relative_error: ``total`` over the norm of the moments: the energy norm for "energy" and
            "bound", and the L² norm for the others.
        cases: The estimate of each load case and combination, by name.
        guaranteed: Whether it is a proved upper bound, in all its cases; see `prove`.
    """

    plate: Plate
    name: str
    indicators: Array
    total: float
    relative_error: float
    cases: Mapping[str, "Estimate"] = field(default_factory=dict)
    _noise: Array | float = field(default=0.0, repr=False)
    guaranteed: bool = False


def _eta(combination: Combination, length: float) -> Array:
    """η(T)² of section 3.2: the mismatch with u_h*, its kinks, and the loads' residuals."""
    discrete, recovered, D = (
        combination.discrete,
        combination.recovered,
        combination.problem.mean_rigidity,
    )
    curvature = residuals.mismatch(discrete, recovered)
    curvature += residuals.slope_jumps(discrete, recovered).sum(axis=0)
    curvature += residuals.settlement_gaps(discrete, recovered)
    loads = sum(term.residual(discrete, recovered, D) for term in combination.problem.terms)
    return D**2 * curvature + residuals.load_residual(discrete) + loads


def _eta_bar(combination: Combination, length: float) -> Array:
    """η̄(T)² of section 3.2, which adds the jumps of Kirchhoff's shear."""
    return _eta(combination, length) + residuals.shear_jumps(combination.discrete).sum(axis=0)


def _zeta(combination: Combination, length: float) -> Array:
    """ζ(T)² = ‖σ_h - R_h σ_h‖² + ‖∇(u_h - u_h*)‖² of section 5."""
    discrete = combination.discrete
    slopes = residuals.norm((combination.recovered - discrete.u).gradient())
    weight = (discrete.problem.mean_rigidity / length) ** 2
    return residuals.norm(combination.smooth() - discrete.sigma) + weight * slopes


def _energy(combination: Combination, length: float) -> Array:
    return energy.squared_indicators(combination)


#: For each method, the functions that give the squared indicators. The first is `adapt`'s default.
_ESTIMATORS: dict[str, dict[str, Callable[[Combination, float], Array]]] = {
    "hhj": {"energy": _energy, "eta": _eta, "eta_bar": _eta_bar, "zeta": _zeta},
    "herrmann-miyoshi": {"eta": _eta, "eta_hat": _eta},
}

#: The estimators of the error in the energy norm.
IN_ENERGY = ("energy", "bound")


def check_estimator(method: str, estimator: str | None) -> str:
    """The estimator, or the method's default; InputError if the method does not have it."""
    check_choice(method, _ESTIMATORS, "method")
    if estimator is None:
        return next(iter(_ESTIMATORS[method]))
    check_choice(
        estimator, [*_ESTIMATORS[method], "bound"], f"estimator for the method {method!r}:"
    )
    return estimator


def reference_length(plate: Plate, length: float | None) -> float:
    """The length that weighs slopes against moments; by default the root of the area."""
    return plate.area**0.5 if length is None else POSITIVE.check(length, "length")


def _root_sum(plate: Plate, squares: Array) -> float:
    return parallel.total(plate.comm, squares.sum()) ** 0.5


def _one(solution: Solution, name: str, length: float) -> Estimate:
    """The estimate of one load case or combination."""
    combination, plate = combination_of(solution), solution.plate
    D = None if name in IN_ENERGY else combination.problem.mean_rigidity
    noise = energy.noise(combination.discrete) * (1.0 if D is None else np.sqrt(D))
    if name == "bound":
        squares, total, relative, reason, allowance = bound_of(combination)
        noise = noise + 2 * allowance
        return Estimate(
            plate, name, np.sqrt(squares), total, relative, guaranteed=not reason, _noise=noise
        )
    norm = (
        combination.norm
        if name == "energy"
        else _root_sum(plate, residuals.norm(combination.discrete.sigma))
    )
    # On a mesh too coarse to deflect there is nothing to recover, and ζ does not see the load.
    estimator = _eta if name == "zeta" and norm == 0 else _ESTIMATORS[solution.method][name]
    squares = estimator(combination, length)
    total = _root_sum(plate, squares)
    norm = max(norm, energy.reference_norm(combination, norm, D, error=total))
    return Estimate(plate, name, np.sqrt(squares), total, ratio(total, norm), _noise=noise)


def worst_of(estimates: list[Estimate]) -> Estimate:
    """The worst estimate, with indicators that sum the squared relative errors of all."""
    worst = max(estimates, key=lambda e: e.relative_error)
    if len(estimates) == 1 or not 0 < worst.relative_error < np.inf:
        return worst
    shares = np.array([(e.relative_error / worst.relative_error) ** 2 for e in estimates])
    weights = shares / shares.sum() * [(worst.total / (e.total or 1)) ** 2 for e in estimates]
    indicators = np.sqrt(weights @ np.array([e.indicators for e in estimates]) ** 2)
    noise = np.sqrt(weights @ np.array([e._noise for e in estimates]) ** 2)
    return replace(worst, indicators=indicators, _noise=noise)


def estimate(
    solution: Solution, estimator: str = "eta", *, length: float | None = None
) -> Estimate:
    """Estimate a solution's error, cell by cell. Collective.

    Args:
        solution: The solution of a plate, for all its cases and combinations; or of one of them.
        estimator: "energy" is the error of the moments in the energy norm, to within a factor of
            about 2. "bound" is the proved bound on that error; see `prove`.
            "eta" bounds ‖σ - σ_h‖ + ‖u - u_h*‖_{2,h} up to a constant. "eta_bar" adds the
            jumps of Kirchhoff's shear force; at degree 1 the two are equal. "zeta" compares σ_h
            and u_h with their recoveries, and is close to the true ``e_h`` on fine meshes. For
            Herrmann–Miyoshi, "eta" or "eta_hat" is η̂.
        length: The length L by which "zeta" divides its slope term. By default it is the root of
            the plate's area; 1 gives the paper's.

    Examples:
        >>> coarse = hhj.estimate(hhj.solve(plate), "energy")
        >>> fine = hhj.estimate(hhj.solve(hhj.refine(plate)), "energy")
        >>> round(coarse.total / fine.total)  # at degree 1 the error is of order h
        2
    """
    several = combination_of(solution).family.together
    name = check_estimator(solution.method, estimator)
    length = reference_length(solution.plate, length)
    if solution.case is not None:
        return _one(solution, name, length)

    def one(part: Solution) -> Estimate:
        found = _one(part, name, length)
        combination_of(part).forget()
        return found

    cases = {case: one(part) for case, part in solution.cases.items()}
    together = [one(solution)] if several else []
    guaranteed = all(case.guaranteed for case in cases.values())
    return replace(worst_of([*cases.values(), *together]), cases=cases, guaranteed=guaranteed)
