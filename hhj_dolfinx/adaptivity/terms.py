"""Squared norms on cells and sides, from which estimators and true errors are summed."""

import numpy as np

from hhj_dolfinx.backend import reference
from hhj_dolfinx.backend.arrays import Array
from hhj_dolfinx.meshing.piecewise import Piecewise, contract, squared
from hhj_dolfinx.meshing.sites import SideSites, Sites
from hhj_dolfinx.method.problem import Response
from hhj_dolfinx.recovery.deflection import multiply


def norm(field: Piecewise) -> Array:
    """The squared L² norm, on each cell, of a vector field or a symmetric tensor field."""
    rule = reference.cell_rule(2 * field.degree + 2 * field.grid.order - 2)
    sites = Sites(field.grid, rule.points)
    values = field.at(sites)
    squares = squared(values) if len(values) == 3 else (values**2).sum(axis=0)
    return (squares * sites.measure(rule)).sum(axis=0)


def mismatch(response: Response, gradient: Piecewise) -> Array:
    """‖𝕄⁻¹σ_h - ∇²v‖² on each cell, from the gradient of v."""
    problem = response.problem
    sites = problem.kernels.sites
    curvature = multiply(problem.compliance, response.sigma.at(sites))
    curvature[2] /= 2
    values = squared(curvature - gradient.symmetric_gradient().at(sites))
    return (values * sites.measure(problem.kernels.rule)).sum(axis=0)


def load_residual(response: Response) -> Array:
    """h_T⁴ ‖f - div Div σ_h‖² on each cell, where h_T² is its area."""
    grid, loading = response.problem.grid, response.problem.loading
    residual = loading.pressure
    if response.sigma.degree > 1:
        residual = residual - response.sigma.divergence().divergence()
    rule = reference.cell_rule(2 * residual.degree + 2 * grid.order - 2)
    sites = Sites(grid, rule.points)
    values = residual.at(sites) ** 2 + loading.remainder
    return grid.areas**2 * (values * sites.measure(rule)).sum(axis=0)


def _traces(response: Response) -> tuple[reference.Rule, list[SideSites]]:
    grid = response.problem.grid
    rule = reference.side_rule(response.problem.r + grid.order)
    return rule, [SideSites(grid, rule.points, side) for side in range(3)]


def _jump_norms(rule: reference.Rule, sides: list[SideSites], values: list[Array]) -> Array:
    jumps = sides[0].grid.trace_sum(np.stack(values, axis=1))
    return np.stack([(jumps[:, i] ** 2 * s.measure(rule)).sum(axis=0) for i, s in enumerate(sides)])


def slope_jumps(response: Response, gradient: Piecewise) -> Array:
    """h_e⁻¹ ‖[∂_n v]‖² on each inner or clamped side, from the gradient of v. Collective."""
    grid, held = response.problem.grid, response.problem.plate._restraints
    rule, sides = _traces(response)
    slopes = [(gradient.at(s) * s.normal).sum(axis=0) for s in sides]
    return _jump_norms(rule, sides, slopes) / grid.side_lengths * (~grid.on_boundary | held.slope)


def shear_jumps(response: Response) -> Array:
    """h_e³ ‖[K(σ_h)]‖² on each side without a support, K being Kirchhoff's shear. Collective."""
    grid, held = response.problem.grid, response.problem.plate._restraints
    rule, sides = _traces(response)
    shear = response.sigma.divergence()
    # d/dt of the polynomial through values at the rule's points
    powers = np.polynomial.legendre.legvander(2 * rule.points - 1, len(rule.points) - 1)
    slopes = powers[:, :-1] @ np.polynomial.legendre.legder(np.eye(len(powers)), scl=2)
    derivative = slopes @ np.linalg.inv(powers)
    forces = []
    for s in sides:
        twist = contract(response.sigma.at(s), s.normal, s.tangent / s.speed)
        forces.append((shear.at(s) * s.normal).sum(axis=0) + derivative @ twist / s.speed)
    return _jump_norms(rule, sides, forces) * grid.side_lengths**3 * ~held.deflection
