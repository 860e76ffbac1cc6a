"""Project a varying value on the polynomials of each cell, side or point. All is collective."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference, sum_by
from hhj_dolfinx.fields import Formula, Sites
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.method.loading import Projection

#: The children of a segment and of a triangle, by the barycentric coordinates of their corners.
_CHILDREN = {
    1: np.array([[[2, 0], [1, 1]], [[1, 1], [0, 2]]]) / 2,
    2: np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]),
}
_CHILDREN[2] = np.vstack([np.eye(3), (1 - np.eye(3)) / 2])[_CHILDREN[2]]
#: Items in which a value jumps are split until about this many pieces hold the jump, in all.
_PIECES, _DEPTH = 4000, 30
#: The error of a quadrature rule on such a piece, as a part of the jump times its size.
_ROUGHNESS = 0.1
#: Polynomials up to this degree are integrated exactly, and so is the square of their remainder.
MAX_EXACT = 12


class Items(Protocol):
    """The cells, sides or points of a term; see `SampledTerm`."""

    grid: Triangulation
    cells: Array
    dim: ClassVar[int]

    def rule_for(self, degree: int, splits: int) -> reference.Rule:
        """A rule on an item, repeated on ``splits``² parts of it."""

    def basis(self, degree: int, points: Array) -> Array:
        """The orthonormal polynomials on an item, at some of its points."""

    def sites_of(self, points: Array, items: Any) -> Any:
        """Points in some items: the same in all, or with a second axis for the items."""


class Part(NamedTuple):
    """One summand of a value: its items' mask, its values at sites, their formulas and degree."""

    chosen: Array
    read: Callable[[Sites], Array]
    formulas: Sequence[Formula]
    degree: float = math.inf


def dense_rule(grid: Triangulation, r: int) -> tuple[int, int]:
    """The degree and the splits of the rule for a varying value.

    Coarse cells are split, into 4,000 or more in all, so as not to miss a narrow load.
    """
    return 2 * r + 4, min(math.ceil((4000 / grid.global_size) ** 0.5), 8)


def _values(parts: Sequence[Part], sites: Sites, items: Any) -> Array:
    values = np.zeros(sites.shape)
    for part in parts:
        if (chosen := part.chosen[items]).all():
            values += part.read(sites)
        elif chosen.any():
            values[:, chosen] += part.read(sites.subset(chosen))
    return values


def project(on: Items, parts: Sequence[Part], r: int, uniform: bool) -> Projection:
    """The sum of some parts: in P_0 if they are uniform, else in P_(r+1), which keeps its work."""
    degree, rule, size = 0, on.rule_for(1, 1), len(on.cells)
    if not uniform:
        least, splits = dense_rule(on.grid, r)
        exact = (2 * int(part.degree) for part in parts if part.degree <= MAX_EXACT)
        degree, rule = r + 1, on.rule_for(max([least, *exact]), splits)
    table = on.basis(degree, rule.points)
    coefficients, remainder = np.zeros((table.shape[1], size)), np.zeros(size)
    with parallel.shared_failure(on.grid.comm):
        for items in chunks(size, len(rule.weights)):
            values = _values(parts, on.sites_of(rule.points, items), items)
            coefficients[:, items] = projected = (table.T * rule.weights) @ values
            if degree:
                left = (values - table @ projected) ** 2
                remainder[items] = np.sqrt(rule.weights @ left / rule.weights.sum())
    doubt = np.zeros(size)
    if on.dim and any(formula.switches for part in parts for formula in part.formulas):
        cut, sums = _across_jumps(on, parts, r)
        coefficients[:, cut], doubt[cut] = sums[:, 2:].T, sums[:, 1]
        left = sums[:, 0] * (1 - 1e-13) - (sums[:, 2:] ** 2).sum(axis=1)
        remainder[cut] = np.sqrt(np.maximum(left, 0) / rule.weights.sum())
    return Projection(degree, coefficients, remainder, doubt)


def _pieces(on: Items, parts: Sequence[Part]) -> tuple[Array, Array, Array]:
    """Split the items in which a value may jump, again and again towards the jump.

    Returns:
        Each piece's item, its corners ``(pieces, corners, dim)``, and whether it holds a jump.
    """

    def jumps(items: Array, corners: Array) -> Array:
        inset = corners + 1e-9 * (corners.mean(axis=1, keepdims=True) - corners)
        sites = on.sites_of(_on_item(inset.swapaxes(0, 1)), items)
        found = np.zeros(len(items), dtype=bool)
        for part in parts:
            for formula in part.formulas:
                found |= formula.may_jump(sites) & part.chosen[items]
        return found

    whole = reference.CORNERS[: on.dim + 1, : on.dim]
    items = np.arange(len(on.cells))
    items = items[jumps(items, np.broadcast_to(whole, (len(items), *whole.shape)))]
    most = max(_PIECES / max(parallel.total(on.grid.comm, len(items)), 1), 8)
    corners, done = np.broadcast_to(whole, (len(items), *whole.shape)), []
    for depth in range(1, _DEPTH + 1):
        corners = (_CHILDREN[on.dim] @ corners[:, None]).reshape(-1, *whole.shape)
        items = items.repeat(2**on.dim)
        unsure = jumps(items, corners)
        going = unsure & (np.bincount(items, unsure)[items] < most) & (depth < _DEPTH)
        done.append((items[~going], corners[~going], unsure[~going]))
        if not going.any():
            break
        items, corners = items[going], corners[going]
    items, corners, unsure = map(np.concatenate, zip(*done, strict=True))
    return items, corners, unsure


def _on_item(points: Array) -> Array:
    """Coordinates ``(..., dim)`` as an item takes them: a side has one plain parameter."""
    return points if points.shape[-1] == 2 else points[..., 0]


def _across_jumps(on: Items, parts: Sequence[Part], r: int) -> tuple[Array, Array]:
    """The items with a jump, and for each ∫f², the doubt in the mean of f, and its projection."""
    items, corners, unsure = _pieces(on, parts)
    cut, index = np.unique(items, return_inverse=True)
    rule = on.rule_for(2 * r + 4, 1)
    weights = reference.barycentric(rule.points.reshape(len(rule.weights), on.dim))
    sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    sums = np.zeros((len(cut), 2 + on.basis(r + 1, rule.points).shape[1]))
    with parallel.shared_failure(on.grid.comm):
        for run in chunks(len(items), len(rule.weights) * sums.shape[1]):
            points = _on_item((weights @ corners[run]).swapaxes(0, 1))
            values = _values(parts, on.sites_of(points, items[run]), items[run])
            weighted = rule.weights[:, None] * sizes[run] * values
            doubt = _ROUGHNESS * unsure[run] * sizes[run] * np.ptp(values, axis=0)
            moments = np.einsum("pc,pcd->dc", weighted, on.basis(r + 1, points))
            rows = np.vstack([(weighted * values).sum(axis=0), doubt, moments])
            sums += sum_by(index[run], rows, len(cut))
    return cut, sums
