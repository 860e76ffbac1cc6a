"""Moments on the reference triangle that carry a self-balanced load z ↦ f(z - I_h z) exactly.

They are free at the triangle's sides, so each cell has its own. Since τ = J τ̂ Jᵀ maps them to any
cell, one solve serves all. It is an HHJ problem of degree q on the four quarters of the triangle,
which balances whatever works on the dofs of I_h at that degree. Nothing here is collective.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import Array, reference
from hhj_dolfinx.method import elements

#: Quarter c is X = ORIGINS[c] + SCALES[c]·ξ.
ORIGINS, SCALES = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) / 2, np.array([1, 1, 1, -1]) / 2
#: From τ̂ to (xx, yy, √2 xy) on the equilateral triangle, in which its norm is made least.
_EQUILATERAL = np.array([[1, 1 / 4, 1], [0, 3 / 4, 0], [0, 6**0.5 / 4, 6**0.5 / 2]])
#: A force is followed through this many halvings; what is left of it is then below round-off.
_LEVELS = 48


def in_quarters(points: Array) -> tuple[Array, Array]:
    """The quarter that holds each of the points ``(..., 2)``, and the coordinates ξ in it."""
    weights = reference.barycentric(points)
    quarters = np.where(weights.max(axis=-1) >= 0.5, weights.argmax(axis=-1), 3)
    return quarters, (points - ORIGINS[quarters]) / SCALES[quarters][..., None]


def _table(q: int, points: Array) -> Array:
    """The quarters' polynomials of degree q at some points, as ``(points, 4·dimension)``."""
    quarters, local = in_quarters(points)
    table = np.zeros((len(points), 4, reference.dimension(q)))
    table[np.arange(len(points)), quarters] = reference.basis(q, local)
    return table.reshape(len(points), -1)


def interpolant(r: int, along: reference.Rule, over: reference.Rule) -> tuple[Array, Array]:
    """Points, and the matrix from a function's values there to the coefficients of I_h."""
    from scipy.linalg import block_diag

    places, weights = elements.moment_functionals(r, along, over)
    points = np.vstack([x for row in places for x in row])
    dofs = block_diag(*(m[:, 0, :, 0] for row in weights for m in row))
    return points, np.linalg.solve(dofs @ reference.basis(r, points), dofs)


def _merged(points: Array) -> Array:
    """The matrix that adds up what belongs to the same point."""
    index = np.unique(points.reshape(-1, 2).round(9) + 0.0, axis=0, return_inverse=True)[1].ravel()
    return (np.arange(index.max() + 1)[:, None] == index) * 1.0


@cache
def _solver(q: int) -> Array:
    """From a load's work on the quarters' polynomials, to moments ``(4, 3, dimension)``."""
    along, size = reference.side_rule(q), reference.dimension(q)
    X, Y = np.pad(reference.differentiator(q), ((0, 0), (0, q + 1), (0, 0)))
    work = np.array([X @ X, Y @ Y, 2 * X @ Y])[:, : reference.dimension(q - 1)]  # (τ, ∇²z)
    points, bending = reference.side_points(along.points), []
    for at, (nx, ny) in zip(points, reference.SIDE_NORMALS, strict=True):
        normal = np.array([nx * nx, ny * ny, 2 * nx * ny])[:, None, None] / (nx * nx + ny * ny)
        bending.append(normal * reference.basis(q - 1, at).T)
        slopes = reference.basis(q, at) @ (nx * X + ny * Y)
        work -= (bending[-1] * along.weights) @ slopes
    nodes = elements.deflection(q).basix_element.points
    continuous = np.kron(np.eye(4), np.linalg.inv(reference.basis(q, nodes)).T)
    continuous = _merged(ORIGINS[:, None] + SCALES[:, None, None] * nodes) @ continuous
    forces = continuous @ np.kron(np.eye(4), work.reshape(-1, size).T)
    kinks = np.kron(np.diag(SCALES), np.concatenate(bending, axis=2).reshape(-1, 3 * q).T)
    kinks = _merged(ORIGINS[:, None] + SCALES[:, None, None] * points.reshape(-1, 2)) @ kinks
    unscale = np.kron(np.kron(np.eye(4), np.linalg.inv(_EQUILATERAL)), np.eye(work.shape[1]))
    equations = np.vstack([forces / q**2, kinks]) @ unscale
    least = unscale @ np.linalg.pinv(equations, 1e-11)[:, : len(forces)] / q**2
    return (least @ continuous).reshape(4, 3, work.shape[1], -1)


@cache
def _restriction(q: int, r: int) -> Array:
    """From a polynomial of degree r on the triangle to the quarters' of degree q."""
    rule = reference.cell_rule(2 * q)
    values = reference.basis(r, ORIGINS[:, None] + SCALES[:, None, None] * rule.points)
    return (reference.projector(q, rule) @ values).reshape(-1, reference.dimension(r))


@cache
def moments(q: int, r: int) -> Array:
    """Like `_solver`, for the load's work on z - I_h z, with I_h of degree r."""
    points, matrix = interpolant(r, reference.side_rule(q + 1, 2), reference.cell_rule(2 * q, 2))
    missed = np.eye(4 * reference.dimension(q)) - _restriction(q, r) @ matrix @ _table(q, points)
    return _solver(q) @ missed.T


class Balancing(NamedTuple):
    """Some loads' moments ``(4, 3, dimension, loads)``, in the quarters' basis of a degree."""

    degree: int
    moments: Array

    @property
    def products(self) -> Array:
        """The integrals ``(3, 3, loads, loads)`` of the products of their components."""
        return np.einsum("sadi,sbdj->abij", self.moments, self.moments, optimize=True) / 4


@cache
def for_pressures(r: int, degree: int) -> Balancing:
    """For the triangle's orthonormal polynomials up to a degree, as pressures."""
    q = max(degree + 3, r + 2)
    return Balancing(q - 1, moments(q, r) @ _restriction(q, degree) / 4)


@cache
def for_line_loads(r: int, side: int) -> Balancing:
    """For the Legendre polynomials up to degree r + 1, as loads per unit of a side's parameter."""
    q, rule = r + 3, reference.side_rule(r + 4, 2)
    table = _table(q, reference.side_points(rule.points)[side]).T * rule.weights
    return Balancing(q - 1, moments(q, r) @ table @ reference.legendre(r + 1, rule.points))


def for_forces(r: int, points: Array) -> Array:
    """The integrals ``(3, 3, points)`` of the products of the moments under unit forces.

    z - I_h z is the sum of the differences between interpolants on ever smaller quarters round the
    point. Each difference is balanced on its own triangle, and no cell is ever thin.
    """
    q, each = r + 3, np.arange(len(points))
    restrict = _restriction(q - 1, q - 1).reshape(4, -1, reference.dimension(q - 1))
    carried, products = np.zeros((len(points), 3, restrict.shape[1])), np.zeros((3, 3, len(points)))
    for level in range(_LEVELS if len(points) else 0):
        fields = np.moveaxis(moments(q, q if level else r) @ _table(q, points).T, -1, 0)
        fields += carried[:, None] @ restrict.swapaxes(1, 2)
        quarters, points = in_quarters(points)
        carried, fields[each, quarters] = fields[each, quarters], 0.0
        products += np.einsum("psad,psbd->abp", fields, fields) / 4 ** (level + 1)
    return products
