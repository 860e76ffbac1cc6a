"""Batched least-squares fits of a P_r tensor to the moment dofs on patches. Nothing is collective.

At r = 1 the dofs are σ_nn at the edge midpoints, as in the paper. Higher degrees add the other edge
moments and the cell moments. Tensors are held as (xx, yy, √2 xy), and monomials are scaled by roots
of binomials, so that a rotation changes no length and no decision.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from hhj_dolfinx.backend import reference
from hhj_dolfinx.backend.arrays import Array, cholesky, solve_lower, solve_upper
from hhj_dolfinx.fields import Piecewise, SideSites, Sites, contract

#: A patch is sound if the dofs see at least this share of every polynomial's mean square.
_SOUND = 2e-3
#: Where no patch is sound, what the dofs see less of than this is left out of the fit.
_UNSEEN = 1e-6
#: A patch that is more stretched than this is fitted in coordinates that undo the excess.
_ASPECT = 3.0
_ROOT2 = np.sqrt(2)


def monomials(r: int, x: Array, y: Array, axis: int) -> Array:
    """The monomials up to degree r, by rising degree, along a new axis."""
    terms = [[np.ones(x.shape)]]
    for _ in range(r):
        terms.append([*(term * x for term in terms[-1]), terms[-1][-1] * y])
    scaled = [
        t * comb(k, i) ** 0.5 if 0 < i < k else t
        for k, row in enumerate(terms)
        for i, t in enumerate(row)
    ]
    return np.stack(scaled, axis=axis)


@dataclass(frozen=True, eq=False)
class Samples:
    """What a fit needs of each cell; every array has a row a cell.

    Attributes:
        origin: The first corner.
        edges: At r Gauss points of each side: x and y from the origin, the normal, and σ_nn.
        points: The cell's quadrature points, from the origin.
        moments: The cell's moments of σ up to degree r-2.
    """

    origin: Array
    edges: Array
    points: Array
    moments: Array


def _cell_weights(r: int) -> tuple[reference.Rule, Array]:
    rule = reference.cell_rule(2 * r - 2)
    return rule, _ROOT2 * reference.projector(max(r - 2, 0), rule)[: reference.dimension(r - 2)]


def sample(sigma: Piecewise, r: int) -> Samples:
    """Take the moment dofs of σ_h."""
    grid = sigma.grid
    edges = np.empty((5, 3, r, grid.size))
    for side in range(3):
        sites = SideSites(grid, reference.side_rule(r).points, side)
        edges[:2, side], edges[2:4, side] = sites.offsets, sites.normal
        edges[4, side] = contract(sigma.at(sites), sites.normal, sites.normal)
    rule, weights = _cell_weights(r)
    inside = Sites(grid, rule.points)
    arrays = (
        grid.corners[:, 0],
        edges.reshape(5, 3 * r, grid.size),
        inside.offsets,
        weights @ sigma.at(inside),
    )
    return Samples(*(np.ascontiguousarray(np.moveaxis(a, -1, 0)) for a in arrays))


def _congruence(a: Array, b: Array, c: Array) -> Array:
    """The matrices ``(batch, 3, 3)`` of τ ↦ S τ S, for S = [[a, c], [c, b]]."""
    s = _ROOT2 * c
    rows = [[a * a, c * c, a * s], [c * c, b * b, b * s], [a * s, b * s, a * b + c * c]]
    return np.array(rows).transpose(2, 0, 1)


def _frame(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """The stretch (a, b, c) that rounds each patch of centred points, and the patch's radius."""
    xx, yy, xy = (np.einsum("br,br->b", weights * p, q) for p, q in ((x, x), (y, y), (x, y)))
    gap = np.hypot(xx - yy, 2 * xy)
    major = (xx + yy + gap) / 2
    minor = np.maximum(major - gap, 1e-16 * major)
    stretch = np.maximum(np.sqrt(major / minor) / _ASPECT, 1)
    excess = (stretch - 1) / np.where(stretch > 1, gap, 1)
    matrix = np.array([1 + excess * (major - xx), 1 + excess * (major - yy), -excess * xy])
    return matrix, np.sqrt(major + minor * stretch**2)


def fit(
    r: int, cells: Samples, x0: Array, present: Array, counted: Array, last: bool
) -> tuple[Array, Array]:
    """Fit one polynomial to each patch.

    Args:
        r: The degree.
        cells: The samples of each patch's cells, ``(patches, width, ...)``.
        x0: Each patch's vertex.
        present: Which of the cells are not padding.
        counted: Which of their sides count, so that each edge does once.
        last: Whether to fit the patches that are not sound as well as their dofs allow.

    Returns:
        The fits, as `evaluate` reads them, and which patches are sound.
    """
    batch, width = present.shape
    shift = (cells.origin - x0[:, None]) * present[..., None]
    edges = cells.edges.transpose(2, 0, 1, 3)
    x, y = ((edges[i] + shift[..., i, None]).reshape(batch, -1) for i in (0, 1))
    nx, ny, data = (e.reshape(batch, -1) for e in edges[2:])
    weights = (counted[..., None] * reference.side_rule(r).weights).reshape(batch, -1)
    share = weights / weights.sum(axis=1, keepdims=True)
    cx, cy = (np.einsum("br,br->b", share, p)[:, None] for p in (x, y))
    stretch, radius = _frame(x - cx, y - cy, share)
    a, b, c = stretch[..., None]
    determinant = a * b - c * c

    def terms(x: Array, y: Array) -> Array:
        x, y = (x - cx) / radius[:, None], (y - cy) / radius[:, None]
        return monomials(r, a * x + c * y, c * x + b * y, axis=1)

    nx, ny = (b * nx - c * ny) / determinant, (a * ny - c * nx) / determinant
    length = nx * nx + ny * ny
    directions = np.stack([nx * nx, ny * ny, _ROOT2 * nx * ny], axis=1) / length[:, None]
    root = np.sqrt(weights)
    values = terms(x, y) * root[:, None]
    size = values.shape[1]
    rows = (values[:, :, None] * directions[:, None]).reshape(batch, 3 * size, -1)
    gram = rows @ rows.swapaxes(1, 2)
    rhs = rows @ (data * root / length)[..., None]
    mass = values @ values.swapaxes(1, 2)
    blocks = gram.reshape(batch, size, 3, size, 3)
    if r > 1:
        x, y = ((cells.points[:, :, i] + shift[..., i, None]).reshape(batch, -1) for i in (0, 1))
        inside = terms(x, y).reshape(batch, size, width, -1) @ _cell_weights(r)[1].T
        inside = (inside * present[:, None, :, None]).reshape(batch, size, -1)
        moments = cells.moments.swapaxes(2, 3).reshape(batch, -1, 3) * [1, 1, _ROOT2]
        rhs += (inside @ moments @ _congruence(*stretch)).reshape(rhs.shape)
        seen = inside @ inside.swapaxes(1, 2)
        mass += seen
        for k in range(3):
            blocks[:, :, k, :, k] += seen

    matrix = np.ascontiguousarray(gram.transpose(1, 2, 0))
    lower = cholesky(matrix)[0]
    for k in range(3):
        matrix[k::3, k::3] -= _SOUND * mass.transpose(1, 2, 0)
    sound = cholesky(matrix)[1]
    with np.errstate(over="ignore", invalid="ignore"):  # in the patches that are not sound
        solution = solve_upper(lower, solve_lower(lower, rhs.transpose(1, 2, 0)))[:, 0].T
    solution[~sound] = _partial_fit(r, gram[~sound], rhs[~sound]) if last else 0.0

    undo = _congruence(*(np.array([b, a, -c]) / determinant)[..., 0]) / [1, 1, _ROOT2]
    coefficients = (solution.reshape(batch, size, 3) @ undo).reshape(batch, -1)
    return np.hstack([cx, cy, (stretch / radius).T, coefficients]), sound


def _partial_fit(r: int, gram: Array, rhs: Array) -> Array:
    """Fit where the dofs leave some terms of degree r open, as on a strip one cell wide.

    One cell fixes all lower terms, so those are eliminated; the open terms are set to zero.
    """
    k = 3 * reference.dimension(r - 1)
    lower = np.linalg.solve(gram[:, :k, :k], np.concatenate([gram[:, :k, k:], rhs[:, :k]], axis=2))
    reduced = np.concatenate([gram[:, k:, k:], rhs[:, k:]], axis=2) - gram[:, k:, :k] @ lower
    strength, modes = np.linalg.eigh(reduced[..., :-1])
    seen = strength > _UNSEEN * gram[:, :1, 0]
    amounts = modes.swapaxes(1, 2) @ reduced[..., -1:] / np.where(seen, strength, np.inf)[..., None]
    top = modes @ amounts
    return np.concatenate([lower[..., -1:] - lower[..., :-1] @ top, top], axis=1)[..., 0]


def fit_size(r: int) -> int:
    """How many numbers describe one fit."""
    return 5 + 3 * reference.dimension(r)


def evaluate(r: int, fits: Array, offsets: Array) -> Array:
    """Fits ``(fit_size, cells)`` at ``offsets`` ``(2, points, cells)`` from their vertices."""
    cx, cy, a, b, c = fits[:5]
    x, y = offsets[0] - cx, offsets[1] - cy
    terms = monomials(r, a * x + c * y, c * x + b * y, axis=0)
    return np.einsum("mpc,mkc->kpc", terms, fits[5:].reshape(len(terms), 3, fits.shape[1]))
