"""Squared residuals on cells and sides, from which estimators and true errors are summed."""

from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, multiply, reference
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.fields.piecewise import Piecewise, kirchhoff_shear, squared
from hhj_dolfinx.meshing.triangulation import Triangulation, inverse
from hhj_dolfinx.method import DiscreteSolution, Problem
from hhj_dolfinx.method.records import on_all_sides


def norm(field: Piecewise) -> Array:
    """The squared L² norm, on each cell, of a field of 1 or 2 components, or of a tensor."""
    rule = reference.cell_rule(2 * field.degree + 2 * field.grid.order - 2)
    sites = Sites(field.grid, rule.points)
    values = field.at(sites)
    squares = squared(values) if len(values) == 3 else (values**2).sum(axis=0)
    return (squares * sites.measure(rule)).sum(axis=0)


def mismatch(discrete: DiscreteSolution, v: Piecewise) -> Array:
    """‖𝕄⁻¹σ_h - ∇²v - κI‖² on each cell."""
    problem = discrete.problem
    curvature = multiply(problem.compliance, discrete.excess(v))
    curvature[2] /= 2
    return (squared(curvature) * problem.kernels.sites.measure(problem.kernels.rule)).sum(axis=0)


def load_residual(discrete: DiscreteSolution) -> Array:
    """h_T⁴ ‖f - k u_h - div Div σ_h‖² on each cell, where h_T² is its area. Collective."""
    grid = discrete.problem.grid
    forces = discrete.forces()
    residual = sum((couple.divergence() for couple in forces.couples), forces.on_slab(grid))
    if discrete.sigma.degree > 1:
        residual = residual - discrete.sigma.shear.divergence()
    return grid.areas**2 * norm(residual[None])


def settlement_gaps(discrete: DiscreteSolution, recovered: Piecewise) -> Array | float:
    """On each cell, the squared curvature that would close the gaps between u_h* and supports."""
    problem, given = discrete.problem, discrete.loading.prescribed
    if given is None and problem.contact is None:
        return 0.0
    rule, held = given.rule if given else problem.kernels.line_rule, problem.restraints
    sites = SideSites.where(problem.grid, rule.points, held.deflection)
    gap = recovered.at(sites) - (given.settlements if given else 0.0)
    gap *= held.resting[held.deflection] | (problem.down * gap > 0)  # it may lift, but not sink
    waves = 2 * (problem.r + 1) / problem.grid.side_lengths[problem.restraints.deflection]
    squares = waves**3 * (gap**2 * sites.measure(rule)).sum(axis=0)
    return np.bincount(sites.cells, squares, problem.grid.size)


def _jump_norms(rule: reference.Rule, sides: list[SideSites], values: Array) -> Array:
    jumps = sides[0].grid.trace_sum(values)
    return np.stack([(jumps[:, i] ** 2 * s.measure(rule)).sum(axis=0) for i, s in enumerate(sides)])


def _slopes(v: Piecewise, t: Array) -> Array:
    """The slopes ``(points, 3, cells)`` of a deflection out of the cells."""
    table = reference.basis(v.degree, reference.side_points(t).swapaxes(0, 1), 1)[1:]

    def outward(part: Triangulation, cells: Any) -> Array:
        sides = [SideSites(part, t, side) for side in range(3)]
        steps = np.stack([(inverse(x.jacobian) * x.normal).sum(axis=1) for x in sides], axis=2)
        slopes = np.tensordot(table, v.coefficients[:, cells], 1)
        return slopes[0] * steps[0] + slopes[1] * steps[1]

    return v.grid.by_shape(outward)


def kinks(discrete: DiscreteSolution, v: Piecewise) -> list[Array]:
    """What `slope_jumps` sums the squares of, which is linear in the loads. Collective.

    Returns:
        Values at points on all sides, and at points on those whose slope is held.
    """
    problem, grid = discrete.problem, discrete.problem.grid
    rule, level = reference.side_rule(problem.r + 1), problem.restraints.slope
    roots = np.sqrt(rule.weights)[:, None, None] * ~(
        grid.on_boundary | problem.restraints.hinged | level
    )
    jumps = grid.trace_sum(_slopes(v, rule.points)) * roots
    given, part = discrete.loading.prescribed, grid.part(cells := np.nonzero(level)[1])
    rule = given.rule if given else problem.kernels.line_rule
    sites = SideSites(part, rule.points, np.nonzero(level)[0], np.arange(len(cells)))
    gaps = (v.on(part, cells).gradient().at(sites) * sites.normal).sum(axis=0) - (
        given.slopes if given else 0.0
    )
    return [jumps, gaps * np.sqrt(sites.measure(rule) / grid.side_lengths[level])]


def kink_norms(problem: Problem, jumps: Array, gaps: Array) -> Array:
    """`slope_jumps`, from the `kinks`."""
    norms = np.einsum("psc,psc->sc", jumps, jumps)
    norms[problem.restraints.slope] = (gaps**2).sum(axis=0)
    return norms


def slope_jumps(discrete: DiscreteSolution, v: Piecewise) -> Array:
    """h_e⁻¹ ‖[∂_n v]‖² on each inner side but those of hinges. Collective.

    Where the slope is held, the jump is the difference from the prescribed slope.
    """
    return kink_norms(discrete.problem, *kinks(discrete, v))


def shear_jumps(discrete: DiscreteSolution) -> Array:
    """h_e³ ‖[K(σ_h)] + q‖² on each side without a wall, K being Kirchhoff's shear. Collective."""
    problem, grid = discrete.problem, discrete.problem.grid
    rule = problem.kernels.line_rule
    sides = [SideSites(grid, rule.points, side) for side in range(3)]
    forces = np.stack([kirchhoff_shear(discrete.sigma, s, rule) for s in sides], axis=1)
    forces += on_all_sides((net := discrete.forces()).line_forces, len(rule.points), grid.size)
    for couple in net.couples:
        forces -= np.stack([(couple.at(s) * s.normal).sum(axis=0) for s in sides], axis=1)
    walls = problem.restraints.resting | problem.features(discrete.loading).walls
    return _jump_norms(rule, sides, forces) * grid.side_lengths**3 * ~walls
