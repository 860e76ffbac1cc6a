"""The interpolants I_h and Π_h, which commute with b_h. Their integrals use high-order rules."""

from typing import Any

import numpy as np
from dolfinx import fem

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import Piecewise, Sites, contract
from hhj_dolfinx.fields.formula import Formula, as_expression
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.spaces import Space, lagrange_function
from hhj_dolfinx.model import Plate, layout_of
from hhj_dolfinx.model.values import Value, check_degree


def _rules(degree: int) -> tuple[reference.Rule, reference.Rule]:
    return reference.side_rule(check_degree(degree) + 6), reference.cell_rule(2 * degree + 10)


def _dofs(grid: Triangulation, points: Array, size: int, take: Any) -> Array:
    dofs = np.empty((size, grid.size))
    for cells in chunks(grid.size, len(points)):
        dofs[:, cells] = take(Sites(grid, points, cells))
    if parallel.count(grid.comm, ~np.isfinite(dofs)):
        raise InputError("The field to interpolate is NaN or infinite somewhere on the plate.")
    return dofs


def interpolate_deflection(plate: Plate, v: Value, degree: int = 1) -> fem.Function:
    """I_h v in Lagrange P_r, equation (2.10), with b_h(τ_h, I_h v) = b_h(τ_h, v). Collective.

    It keeps v's vertex values, edge moments up to degree r-2 and cell moments up to degree r-3.

    Args:
        plate: The plate, for its mesh.
        v: A scalar function, or a function of the UFL coordinate.
        degree: r.

    Examples:
        >>> v = hhj.interpolate_deflection(plate, lambda x: x[0] * x[1])
        >>> round(mesh.comm.allreduce(float(v.x.array.max()), MPI.MAX), 9)
        1.0
    """
    points, weights = elements.moment_functionals(degree, *_rules(degree))
    grid = layout_of(plate).grid
    formula = Formula(grid, as_expression(grid, v, "The field"), "The field")
    blocks = [m[:, 0, :, 0] for row in weights for m in row]
    ends = np.cumsum([block.shape[1] for block in blocks])

    def take(sites: Sites) -> Array:
        values = np.split(np.broadcast_to(formula.at(sites), sites.shape), ends[:-1])
        return np.vstack([block @ part for block, part in zip(blocks, values, strict=True)])

    element = elements.hierarchical(degree)
    dofs = _dofs(grid, np.vstack([x for row in points for x in row]), element.dim, take)
    return lagrange_function(Piecewise.from_dofs(grid, element, dofs), "I_h")


def interpolate_moments(plate: Plate, tau: Any, degree: int = 1) -> fem.Function:
    """Π_h τ in the HHJ space, equation (2.11), with b_h(Π_h τ, v_h) = b_h(τ, v_h). Collective.

    It keeps the edge moments of τ_nn up to degree r-1 and the cell moments of τ up to degree r-2.

    Args:
        plate: The plate, for its mesh.
        tau: A symmetric 2×2 tensor, as a function of the UFL coordinate.
        degree: r.

    Examples:
        >>> hhj.interpolate_moments(plate, lambda x: ufl.outer(x, x), degree=2).ufl_shape
        (2, 2)
    """
    along, over = _rules(degree)
    grid, element = layout_of(plate).grid, elements.moment(degree)
    formula = Formula(grid, as_expression(grid, tau, "The tensor", (2, 2)), "The tensor")
    points = np.vstack([*reference.side_points(along.points), over.points])
    on_edge = reference.legendre(degree - 1, along.points).T * along.weights
    inside = reference.projector(degree, over)[: reference.dimension(degree - 2)]

    def functionals(values: Array) -> Array:
        *sides, cell = np.split(values, len(along.points) * np.arange(1, 4), axis=1)
        normals = reference.SIDE_TANGENTS[:, ::-1] * [1, -1]
        edges = [on_edge @ contract(s, n, n) for s, n in zip(sides, normals, strict=True)]
        return np.vstack([*edges, *(inside @ cell)])

    table = element.basix_element.tabulate(0, points)[0].transpose(2, 0, 1)[[0, 3, 1]]
    to_dofs = np.linalg.inv(functionals(table))

    def take(sites: Sites) -> Array:
        (xx, xy), (yx, yy) = np.broadcast_to(formula.at(sites), (2, 2, *sites.shape))
        tensor = np.array([xx, yy, (xy + yx) / 2])
        (a, b), (c, d) = sites.jacobian
        p, q = np.array([d, -b]), np.array([-c, a])  # the rows of det J · J⁻¹
        pulled = [contract(tensor, p, p), contract(tensor, q, q), contract(tensor, p, q)]
        return to_dofs @ functionals(np.array(pulled))

    return Space(grid, element).function(_dofs(grid, points, element.dim, take), "Pi_h")
