"""The reference triangle: quadrature rules and the orthonormal polynomial basis."""

import math
from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from hhj_dolfinx.backend.arrays import Array

TRIANGLE = basix.CellType.triangle
CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
CENTROID = np.array([[1.0, 1.0]]) / 3
#: Side i lies opposite corner i, and runs between these corners.
SIDE_ENDS = np.array([[1, 2], [0, 2], [0, 1]])
SIDE_TANGENTS = CORNERS[SIDE_ENDS[:, 1]] - CORNERS[SIDE_ENDS[:, 0]]
#: The outward normals, as long as their sides.
SIDE_NORMALS = np.array([[1.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule on the reference triangle or on the unit interval."""

    degree: int
    points: Array
    weights: Array


#: The two ends of a side.
ENDS = Rule(1, np.array([0.0, 1.0]), np.full(2, 0.5))


@cache
def cell_rule(degree: int, splits: int = 1) -> Rule:
    """The rule FFCx uses for ``degree``, repeated on ``splits``² equal triangles."""
    points, weights = (np.asarray(a) for a in basix.make_quadrature(TRIANGLE, degree))
    origins = np.array(list(np.ndindex(splits, splits)))
    upright = origins[origins.sum(axis=1) < splits, None] + points
    inverted = origins[origins.sum(axis=1) < splits - 1, None] + 1 - points
    repeated = np.concatenate([upright, inverted]).reshape(-1, 2) / splits
    return Rule(degree, repeated, np.tile(weights, splits**2) / splits**2)


#: The corners of the triangles between each side and the centroid.
THIRDS = np.concatenate([CORNERS[SIDE_ENDS], np.tile(CENTROID, (3, 1, 1))], axis=1)


@cache
def split_rule(degree: int) -> Rule:
    """The `cell_rule` on each of the `THIRDS`."""
    rule = cell_rule(degree)
    points = barycentric(rule.points) @ THIRDS
    return Rule(degree, points.reshape(-1, 2), np.tile(rule.weights, 3) / 3)


@cache
def side_rule(size: int, splits: int = 1) -> Rule:
    """The Gauss rule with ``size`` ascending points, repeated on ``splits`` parts of [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(size)
    repeated = (np.arange(splits)[:, None] + (points + 1) / 2).ravel() / splits
    return Rule(2 * size - 1, repeated, np.tile(weights, splits) / (2 * splits))


def side_points(t: Array) -> Array:
    """The points ``(3, len(t), 2)`` at the parameters ``t`` along each side."""
    return CORNERS[SIDE_ENDS[:, 0], None] + t[:, None] * SIDE_TANGENTS[:, None]


def barycentric(points: Array) -> Array:
    """Barycentric coordinates ``(..., 3)`` of reference points ``(..., 2)``."""
    first = points[..., :1] + points[..., 1:] if points.shape[-1] == 2 else points
    return np.concatenate([1 - first, points], axis=-1)


def dimension(degree: int) -> int:
    """The dimension of P_degree in two variables; 0 for a negative degree."""
    return (degree + 1) * (degree + 2) // 2 if degree >= 0 else 0


def degree_of(size: int) -> int:
    """The degree whose `dimension` is this."""
    return (math.isqrt(8 * size + 1) - 3) // 2


@cache
def variations(degree: int) -> Array:
    """How far each function of the `basis` may be from its value at the centroid."""
    return 1.05 * np.abs(basis(degree, lattice(6 * degree + 1)) - basis(degree, CENTROID)).max(
        axis=0
    )


def basis(degree: int, points: Array, derivatives: int = 0) -> Array:
    """The orthonormal basis of P_degree, by rising degree, at points ``(..., 2)``.

    Returns:
        Values ``(..., dimension)``; with ``derivatives=1``, a leading axis for value, d/dX, d/dY.
    """
    flat = np.ascontiguousarray(points, dtype=np.float64).reshape(-1, 2)
    table = np.zeros((dimension(derivatives), dimension(degree), 0))
    if len(flat):
        table = basix.polynomials.tabulate_polynomial_set(
            TRIANGLE, basix.PolysetType.standard, degree, derivatives, flat
        )
    table = table.swapaxes(1, 2).reshape(len(table), *points.shape[:-1], dimension(degree))
    return table if derivatives else table[0]


def legendre(degree: int, t: Array) -> Array:
    """The orthonormal Legendre polynomials on [0, 1], as ``(len(t), degree + 1)``."""
    if degree < 0:
        return np.zeros((len(t), 0))
    return np.polynomial.legendre.legvander(2 * t - 1, degree) * np.sqrt(
        2 * np.arange(degree + 1) + 1
    )


@cache
def side_differentiator(rule: Rule) -> Array:
    """The matrix from values at a Gauss rule's points to d/dt of the polynomial through them."""
    powers = np.polynomial.legendre.legvander(2 * rule.points - 1, len(rule.points) - 1)
    slopes = powers[:, :-1] @ np.polynomial.legendre.legder(np.eye(len(powers)), scl=2)
    return slopes @ np.linalg.inv(powers)


@cache
def to_side_ends(rule: Rule) -> Array:
    """The matrix from values at a Gauss rule's points to those of their polynomial at 0 and 1."""
    top = len(rule.points) - 1
    return legendre(top, ENDS.points) @ (legendre(top, rule.points).T * rule.weights)


@cache
def projector(degree: int, rule: Rule) -> Array:
    """The matrix from values at the rule's points to the coefficients of their L² projection."""
    return np.ascontiguousarray(basis(degree, rule.points).T * rule.weights)


@cache
def differentiator(degree: int) -> Array:
    """Matrices ``(2, ., .)`` from coefficients to those of d/dX and d/dY, one degree lower."""
    rule = cell_rule(2 * degree)
    matrices = projector(max(degree - 1, 0), rule) @ basis(degree, rule.points, 1)[1:]
    matrices[np.abs(matrices) < 1e-11] = 0.0  # so that a constant has no gradient at all
    return matrices


def lattice(degree: int) -> Array:
    """The equispaced points of P_degree."""
    return np.array([(i, j) for j in range(degree + 1) for i in range(degree + 1 - j)]) / degree


def lattice_triangles(degree: int) -> Array:
    """The ``degree``² triangles between the points of `lattice`."""
    index = np.full((degree + 2, degree + 2), -1)
    index[tuple(np.rint(lattice(degree) * degree).astype(int).T)] = np.arange(dimension(degree))
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[:-1, 1:], index[1:, 1:]
    triangles = np.stack([a, b, c, b, d, c], axis=-1).reshape(-1, 3)
    return triangles[(triangles >= 0).all(axis=1)]
