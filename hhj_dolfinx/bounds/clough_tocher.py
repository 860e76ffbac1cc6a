"""The Clough–Tocher element: C¹, with a polynomial on each third of the reference triangle."""

from functools import cache

import numpy as np

from hhj_dolfinx.backend import CORNERS, Array, reference
from hhj_dolfinx.backend.reference import THIRDS

#: The direction across each side: from its middle to the opposite corner.
MEDIANS = CORNERS - THIRDS[:, :2].mean(axis=1)
_INVERSES = np.linalg.inv((THIRDS[:, 1:] - THIRDS[:, :1]).swapaxes(1, 2))


def in_thirds(points: Array, thirds: Array | None = None) -> tuple[Array, Array]:
    """The third that holds each of the points ``(..., 2)``, and the coordinates in it."""
    thirds = reference.barycentric(points).argmin(axis=-1) if thirds is None else thirds
    return thirds, np.einsum("...ij,...j->...i", _INVERSES[thirds], points - THIRDS[thirds, 0])


def _derivatives(k: int) -> Array:
    """Matrices ``(2, 3, ., .)`` from a third's coefficients to those of d/dX and d/dY."""
    padding = ((0, 0), (0, k + 1), (0, 0))
    return np.einsum("sij,ide->jsde", _INVERSES, np.pad(reference.differentiator(k), padding))


def _jets(k: int, coefficients: Array) -> Array:
    """Coefficients ``(3, ., functions)`` with those of d/dX, d/dY, d²/dX², d²/dXdY and d²/dY²."""
    X, Y = _derivatives(k)
    c = coefficients
    return np.array([c, X @ c, Y @ c, X @ (X @ c), X @ (Y @ c), Y @ (Y @ c)])


def _tabulate(k: int, jets: Array, points: Array, thirds: Array | None = None) -> Array:
    thirds, local = in_thirds(points, thirds)
    basis, out = reference.basis(k, local), np.empty((len(jets), *thirds.shape, jets.shape[-1]))
    for third in range(3):
        out[:, thirds == third] = basis[thirds == third] @ jets[:, third]
    return out


class CloughTocher:
    """The element of degree k ≥ 3. Its space is the same on every affine cell.

    Its outer dofs are the value and the gradient at each corner, and on each side k - 3 Legendre
    moments of the value and k - 2 of the derivative along the median. The inner ones come last.

    Attributes:
        outer: The number of outer dofs.
        values: The dofs ``(3, k - 3)`` of the sides' values.
        slopes: The dofs ``(3, k - 2)`` of their slopes.
        along: From a side's two end values and its moments, to the moments of d/dt on it.
        hessians: The second derivatives (XX, YY, 2 XY) of the basis, as ``(3, split, dofs)``, in a
            basis of the thirds' polynomials of degree k - 2 that is orthonormal on the triangle.
        embedding: From the triangle's own orthonormal polynomials of that degree to that basis.
    """

    def __init__(self, k: int) -> None:
        self.degree, self.outer, size = k, 6 * k - 6, reference.dimension(k)
        self.dim = self.outer + 3 * (k - 2) * (k - 3) // 2
        self.values, self.slopes = np.split(np.arange(9, self.outer).reshape(3, -1), [k - 3], 1)
        broken = _jets(k, np.eye(3 * size).reshape(3, size, -1))
        rule = reference.side_rule(k + 1)

        spokes = CORNERS[:, None] + rule.points[:, None] * (reference.CENTROID - CORNERS)[:, None]
        sides = (np.tile((np.arange(3)[:, None] + i) % 3, k + 1) for i in (1, 2))
        jumps = np.subtract(*(_tabulate(k, broken[:3], spokes, thirds) for thirds in sides))
        jumps[1:] /= k**2
        smooth = np.linalg.svd(jumps.reshape(-1, 3 * size))[2][-self.dim :].T

        on_sides = _tabulate(k, broken[:3], reference.side_points(rule.points))
        moments = reference.legendre(k - 3, rule.points).T * rule.weights
        across = moments @ np.einsum("sj,jspd->spd", MEDIANS, on_sides[1:])
        rows = np.concatenate([moments[:-1] @ on_sides[0], across], axis=1)
        at_corners = _tabulate(k, broken[:3], CORNERS).swapaxes(0, 1)
        dofs = np.vstack([at_corners.reshape(9, -1), rows.reshape(-1, 3 * size)]) @ smooth

        # The inner functions are orthonormal in H², and the outer ones are orthogonal to them.
        low = reference.dimension(k - 2)
        second = broken[[3, 5, 4], :, :low].reshape(3, 3 * low, -1) / np.sqrt(3)
        second[2] *= 2
        flat = second.reshape(9 * low, -1)
        inner, outer = (
            smooth @ np.linalg.svd(dofs)[2][self.outer :].T,
            smooth @ np.linalg.pinv(dofs),
        )
        inner = inner @ np.linalg.inv(np.linalg.qr(flat @ inner)[1])
        basis = np.hstack([outer - inner @ ((flat @ inner).T @ (flat @ outer)), inner])
        self.hessians, self._jets = second @ basis, _jets(k, basis.reshape(3, size, -1))

        ends, slopes = (
            reference.legendre(k - 3, reference.ENDS.points),
            reference.side_differentiator,
        )
        derivatives = slopes(rule) @ reference.legendre(k - 3, rule.points)
        self.along = np.column_stack([-ends[0], ends[1], -(moments[:-1] @ derivatives).T])
        fine, coarse = reference.split_rule(2 * k), reference.cell_rule(2 * k)
        whole = reference.basis(k - 2, fine.points).reshape(3, -1, low)
        self.embedding = (reference.projector(k - 2, coarse) @ whole).reshape(-1, low) / np.sqrt(3)

    def tabulate(self, points: Array, count: int = 1) -> Array:
        """The first ``count`` of the basis' value and derivatives X, Y, XX, XY, YY at ``(..., 2)``.

        Values that are zero but for round-off are zero, so that a stiff spring feels no noise.
        """
        table = _tabulate(self.degree, self._jets[:count], points)
        table[0, np.abs(table[0]) < 1e-13] = 0.0
        return table


@cache
def clough_tocher(k: int) -> CloughTocher:
    """The element of degree k."""
    return CloughTocher(k)
