"""What σ_h leaves out of balance: the work f(z - I_h z) of the net loads, cell by cell.

By the commuting property (2.12a), (σ_h, ∇²z) = f(I_h z) for every admissible z.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.bounds import balancing
from hhj_dolfinx.bounds.clough_tocher import clough_tocher
from hhj_dolfinx.method import DiscreteSolution
from hhj_dolfinx.method.metric import Metric
from hhj_dolfinx.method.records import on_all_sides


@cache
def _interpolated(r: int) -> Array:
    """The coefficients of I_h of the Clough–Tocher basis."""
    points, matrix = balancing.interpolant(
        r, reference.side_rule(r + 2), reference.split_rule(2 * r)
    )
    return matrix @ clough_tocher(r + 2).tabulate(points)[0]


def _missed(r: int, points: Array) -> Array:
    """The values of z - I_h z for that basis, as ``(points, dofs)``."""
    return clough_tocher(r + 2).tabulate(points)[0] - reference.basis(r, points) @ _interpolated(r)


@cache
def _products(r: int, degree: int, side: int | None) -> Array:
    found = (
        balancing.for_pressures(r, degree) if side is None else balancing.for_line_loads(r, side)
    )
    return found.products


class Imbalance:
    """The net loads of one solution that the discrete equations do not see. Collective.

    Loads are scaled to the reference triangle. What stands on a wall works on nothing.
    """

    def __init__(self, solution: DiscreteSolution) -> None:
        self.solution, problem, forces = solution, solution.problem, solution.forces()
        self.grid, self.r, held = problem.grid, problem.r, problem.restraints.resting
        grid, r, rule = self.grid, self.r, problem.kernels.line_rule
        #: Each part has its degree, its side if it is a line load, its cells and its coefficients.
        self.parts: list[tuple[int, int | None, Array | slice, Array]] = []
        if (pressure := forces.on_slab(grid)).degree > r - 3:
            coefficients = pressure.coefficients * (2 * grid.areas)
            coefficients[: reference.dimension(r - 3)] = 0.0
            self.parts.append((pressure.degree, None, slice(None), coefficients))
        if forces.line_forces:
            lines = on_all_sides(forces.line_forces, len(rule.points), grid.size)
            project = reference.legendre(r + 1, rule.points).T * rule.weights
            project[: r - 1] = 0.0
            for side, mask in enumerate(lines.any(axis=0) & ~held):
                coefficients = project @ lines[:, side, mask] * grid.side_lengths[side, mask]
                self.parts.append((r + 1, side, np.flatnonzero(mask), coefficients))
        self.forces: list[tuple[Array, Array, Array]] = []
        for sites, values in forces.point_forces:
            weights = sites.barycentric
            on = weights < 8 * grid.resolution / grid.heights[sites.cells]
            acts = (
                (values[0] != 0) & (on.sum(axis=0) < 2) & ~(on & held[:, sites.cells]).any(axis=0)
            )
            weights = np.maximum(weights[:, acts], 0)
            self.forces.append(
                (sites.cells[acts], (weights[1:] / weights.sum(axis=0)).T, values[0, acts])
            )

    def _energies(self, metric: Metric) -> Iterator[tuple[Array | slice, Array]]:
        for degree, side, cells, loads in self.parts:
            products = np.einsum("abic,ic->abc", _products(self.r, degree, side) @ loads, loads)
            yield cells, (products * metric.compliance[..., cells]).sum(axis=(0, 1))
        for cells, points, values in self.forces:
            products = balancing.for_forces(self.r, points) * values**2
            yield cells, (products * metric.compliance[..., cells]).sum(axis=(0, 1))

    def norms(self, metric: Metric) -> Array:
        """On each cell, at least the energy norm of moments that carry these loads."""
        out, index = np.zeros(self.grid.size), np.arange(self.grid.size)
        for cells, energies in self._energies(metric):
            out += np.bincount(index[cells], np.sqrt(np.abs(energies)), self.grid.size)
        return out / (2 * self.grid.areas)

    def remainders(self, metric: Metric) -> Array:
        """The same for what the terms' polynomials leave out of their loads."""
        left = sum(term.remainder(self.solution) for term in self.solution.problem.terms)
        return left * np.sqrt(metric.softest) + np.zeros(self.grid.size)

    def work(self, dofs: Array) -> Array:
        """The work on each cell on a C¹ deflection with the reference dofs ``(dofs, cells)``."""
        r, out = self.r, np.zeros(self.grid.size)
        over, along = reference.split_rule(2 * r + 3), reference.side_rule(r + 2)
        for degree, side, cells, loads in self.parts:
            if side is None:
                table = reference.projector(degree, over) @ _missed(r, over.points)
            else:
                table = reference.legendre(degree, along.points).T * along.weights
                table = table @ _missed(r, reference.side_points(along.points)[side])
            out[cells] += (loads * (table @ dofs[:, cells])).sum(axis=0)
        for cells, points, values in self.forces:
            out += np.bincount(
                cells, values * (_missed(r, points).T * dofs[:, cells]).sum(axis=0), len(out)
            )
        return out
