"""True errors, for users who know the exact deflection."""

from dataclasses import dataclass

import numpy as np
import ufl

from hhj_dolfinx.adaptivity import residuals
from hhj_dolfinx.adaptivity.estimators import reference_length
from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import chunks, invert_symmetric, multiply
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.formula import Formula, as_expression
from hhj_dolfinx.fields.piecewise import squared
from hhj_dolfinx.method import laws
from hhj_dolfinx.model.values import Value
from hhj_dolfinx.results import Solution, combination_of


@dataclass(frozen=True)
class Errors:
    """The true errors of a solution. Below, D is E·d³/12 and L is the root of the plate's area.

    With Herrmann–Miyoshi, the recovered fields are u_h and σ_h themselves.

    Attributes:
        sigma: ‖σ - σ_h‖.
        u_h1: |u - u_h|_1.
        u_star_h1: |u - u_h*|_1.
        u_star_2h: ‖u - u_h*‖_{2,h}.
        E_h: (‖σ - σ_h‖² + D² ‖u - u_h*‖²_{2,h})^½, which "eta" estimates.
        e_h: (‖σ - σ_h‖² + (D/L)² |u - u_h|²_1)^½, which "zeta" estimates.
        sigma_star: ‖σ - R_h σ_h‖.
        energy: ‖σ - σ_h‖ in the energy norm, which "energy" estimates.
    """

    sigma: float
    u_h1: float
    u_star_h1: float
    u_star_2h: float
    E_h: float
    e_h: float
    sigma_star: float
    energy: float = float("nan")


def true_errors(solution: Solution, exact: Value, length: float | None = None) -> Errors:
    """Measure a solution against the exact deflection. Collective.

    Args:
        solution: The solution.
        exact: The deflection, as a function of the UFL coordinate.
        length: The length L in ``e_h``; 1 gives the paper's.

    Examples:
        >>> def wave(x):
        ...     return ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])
        >>> load = hhj.Pressure(lambda x: 4 * np.pi**4 * wave(x))
        >>> solution = hhj.solve(hhj.Plate(mesh, section, plate.supports, load), degree=4)
        >>> hhj.true_errors(solution, wave).energy < 1e-2
        True
    """
    combination = combination_of(solution)
    discrete, grid = combination.discrete, combination.grid
    length = reference_length(solution.plate, length)
    u = as_expression(grid, exact, "The exact deflection")
    derivatives: object = ufl.zero(5)
    if ufl.domain.extract_domains(u):
        du = [u.dx(0), u.dx(1)]
        derivatives = ufl.as_vector([*du, du[0].dx(0), du[1].dx(1), du[0].dx(1)])
    formula = Formula(grid, derivatives, "The exact deflection")
    slope, slope_star = (discrete.afloat(u).gradient() for u in (discrete.u, combination.recovered))
    hessian_star, smooth = slope_star.symmetric_gradient(), combination.smooth()

    rule = reference.cell_rule(2 * solution.degree + 10)
    squares = np.empty((6, grid.size))
    with parallel.shared_failure(grid.comm):
        for cells in chunks(grid.size, len(rule.weights)):
            sites = Sites(grid, rule.points, cells)
            gradient, hessian = np.split(formula.at(sites), [2])
            rigidity = discrete.problem.snapshot.sections.read_rigidity(sites)
            sigma = multiply(rigidity, discrete.strain(hessian, sites))
            error = sigma - discrete.sigma.at(sites)
            errors = [
                squared(error),
                ((gradient - slope.at(sites)) ** 2).sum(axis=0),
                ((gradient - slope_star.at(sites)) ** 2).sum(axis=0),
                squared(hessian - hessian_star.at(sites)),
                squared(sigma - smooth.at(sites)),
                laws.energy_density(invert_symmetric(rigidity), error, error),
            ]
            squares[:, cells] = (np.array(errors) * sites.measure(rule)).sum(axis=1)
        if not np.isfinite(squares).all():
            raise InputError("The exact deflection has derivatives that are NaN or infinite.")
    squares[3] += (
        residuals.slope_jumps(discrete, discrete.afloat(combination.recovered)) * grid.side_shares
    ).sum(axis=0)
    weight = discrete.problem.mean_rigidity**2
    totals = [squares[0] + weight * squares[3], squares[0] + weight / length**2 * squares[1]]
    sums = np.vstack([squares[:4], *totals, squares[4:]]).sum(axis=1)
    return Errors(*np.sqrt(parallel.total(grid.comm, sums)).tolist())
