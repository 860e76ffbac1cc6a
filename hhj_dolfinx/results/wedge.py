"""How smooth the deflection is at the tip of a wedge. Nothing here is collective.

Near a vertex the deflection is a sum of terms ρ^(1+λ) F(θ) (M. L. Williams, 1952). Their moments
go as ρ^(λ-1), so they are unbounded if 0 < Re λ < 1, and the shear forces are if Re λ < 2. The
exponents solve a quartic eigenproblem in θ, which is discretised here with C¹ elements. So any mix
of supports, sections and orthotropy is covered.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import comb

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from hhj_dolfinx.backend import Array, fold_at, reference
from hhj_dolfinx.model.sections import turned

#: The exponent of moments that grow as log ρ, of shear forces that do, and of neither.
LOG_MOMENTS, LOG_SHEAR, SMOOTH = 1.0, 1.99, 2.0

_BUBBLES = 6
_WIDEST = 1.1  # of an element, in radians
#: Exponents this close to a whole number belong to polynomials, or grow too slowly to matter.
_MARGIN = 0.01
#: The same near 0, where they belong to rigid motions.
_RIGID = 1e-3
#: The eigenproblem is inverted about this number, which resolves the small exponents best.
_SHIFT = 0.3719
#: A sector weaker than this part of the stiffest counts as this weak: the exponents have settled.
_CONTRAST = 1e-4


@dataclass(frozen=True, eq=False)
class Wedge:
    """The cells at one vertex. Each array has a row a cell; a pair is for the cell's two rays.

    Attributes:
        rays: The rays' edge numbers, anticlockwise.
        start: The direction of the first ray.
        sweep: The angle to the second.
        held: Which rays have their deflection held.
        level: Which have their slope held.
        hinged: Which are hinges.
        moments: The edge moments on the rays.
        rigidity: The cell's rigidity matrix at the vertex.
        curvature: Its thermal curvature.
    """

    rays: Array
    start: Array
    sweep: Array
    held: Array
    level: Array
    hinged: Array
    moments: Array
    rigidity: Array
    curvature: Array

    def exponent(self) -> float:
        """The least Re λ of a term that is no polynomial, or `SMOOTH`."""
        return _exponent(self._sectors().tobytes()).real

    def oscillates(self) -> bool:
        """Whether that λ is complex, so that the moments change sign ever faster towards it."""
        return abs(_exponent(self._sectors().tobytes()).imag) > 10 * _MARGIN

    def _sectors(self) -> Array:
        """Rows that describe the wedge whatever its mesh, its direction and its units."""
        order = np.argsort(self.start)
        rays, scale = self.rays[order], self.rigidity.max()
        sizes = self.rigidity.max(axis=(1, 2), keepdims=True)
        rigidity = self.rigidity * np.maximum(_CONTRAST * scale / sizes, 1)
        joined = rays[:, 0] == np.roll(rays[:, 1], 1)
        loads = np.column_stack([self.moments / scale, self.curvature])[order]
        loads /= np.abs(loads).max() or 1
        inside = np.column_stack([rigidity[order].reshape(-1, 9) / scale, loads[:, 2]])
        alike = np.abs(inside - np.roll(inside, 1, axis=0)).max(axis=1) < 1e-5
        cuts = np.flatnonzero(~(joined & alike) | (self.held | self.level | self.hinged)[order, 0])
        cuts = cuts if len(cuts) else np.zeros(1, dtype=int)
        sweeps = np.add.reduceat(np.roll(self.sweep[order], -cuts[0]), cuts - cuts[0])
        first, last = order[cuts], order[np.roll(cuts, -1) - 1]
        D = turned(rigidity[first].transpose(1, 2, 0), -self.start[first])
        ends = [np.column_stack([a[first, 0], a[last, 1]]) for a in (self.held, self.level)]
        moments = np.column_stack([loads[cuts, 0], loads[np.roll(cuts, -1) - 1, 1]])
        # Each rigidity keeps seven digits of its own, so that it stays positive definite.
        unit = 10.0 ** np.ceil(np.log10(rigidity[first].max(axis=(1, 2)) / scale) - 0.01)
        D = (D.reshape(9, -1) / (scale * unit)).round(7) * unit
        columns = [
            sweeps,
            joined[cuts] * (1 + self.hinged[first, 0]),
            *ends,
            moments,
            loads[cuts, 2],
        ]
        return np.column_stack([np.column_stack(columns).round(7), D.T]) + 0.0


@lru_cache(maxsize=20_000)
def _exponent(sectors: bytes) -> complex:
    pencil, loads = _assemble(np.frombuffer(sectors).reshape(-1, 18))
    roots = _roots(pencil)
    roots = roots[
        (roots.real > _RIGID) & (roots.real < 2 - _MARGIN) & (np.abs(roots - 1) > _MARGIN)
    ]
    real = np.where(np.abs(roots.real - 1) < _MARGIN, 1 + _MARGIN, roots.real)
    found = np.append(real + 1j * roots.imag, LOG_MOMENTS if _resonates(pencil, loads) else SMOOTH)
    return complex(found[found.real.argmin()])


def _assemble(sectors: Array) -> tuple[Array, Array]:
    """The coefficients of λ⁰ … λ⁴, and the work of each element's heat and moments at λ = 1."""
    pieces = np.ceil(sectors[:, 0] / _WIDEST).astype(int)
    rows, count = sectors.repeat(pieces, axis=0), pieces.sum()
    place = np.arange(count) - (np.cumsum(pieces) - pieces).repeat(pieces)
    sweep = rows[:, :1] / pieces.repeat(pieces)[:, None]
    outer = np.column_stack([place == 0, place == pieces.repeat(pieces) - 1])
    held, level, moments = (rows[:, i : i + 2] * outer for i in (2, 4, 6))
    second = np.arange(count)
    ends, size = [], 0
    for joined in (rows[:, 1] > 0, rows[:, 1] == 1):  # a hinge joins the values but not the slopes
        first = np.where((place > 0) | joined, np.roll(second, 1), count + second)
        ends.append(
            size
            + np.unique(np.column_stack([first, second]), return_inverse=True)[1].reshape(count, 2)
        )
        size = int(ends[-1].max()) + 1
    inner = size + np.arange(count * _BUBBLES).reshape(count, -1)
    dofs, size = np.hstack([*ends, inner]), int(inner.max()) + 1
    rule, shapes = _shapes()
    scale = np.ones(dofs.shape)
    scale[:, 2:4] = sweep
    F, dF, ddF = (shapes[k] * (scale / sweep**k)[:, None] for k in range(3))
    zero = np.zeros(F.shape)
    # The polar curvatures (ρρ, θθ, 2ρθ) are B[0] + λ B[1] + λ² B[2]; a test function has -λ.
    B = np.array([[zero, F + ddF, zero], [F, F, 2 * dF], [F, zero, zero]])
    angles = sweep * (place[:, None] + rule.points)
    D = turned(rows[:, 9:].T.reshape(3, 3, count, 1), -angles) * sweep * rule.weights
    blocks = np.einsum("aicpm,bicpn->abcmn", B, np.einsum("ijcp,bjcpn->bicpn", D, B))
    pencil = np.zeros((5, size, size))
    for a, b in np.ndindex(3, 3):
        fold_at(np.add, pencil[a + b], (dofs[:, :, None], dofs[:, None]), (-1) ** a * blocks[a, b])

    work = -rows[:, 8:9] * np.einsum("icp,icpm->cm", D[:, 0] + D[:, 1], B[0] - B[1] + B[2])
    work[:, 2:4] += moments * [1, -1]
    loads = np.zeros((count, size))
    np.put_along_axis(loads, dofs, work, axis=1)

    free = np.ones(size, dtype=bool)
    free[ends[0][held > 0]] = free[ends[1][level > 0]] = False
    weights = 1 / np.sqrt(np.diag(pencil[0] + pencil[4]))[free]
    return pencil[:, free][:, :, free] * np.outer(weights, weights), loads[:, free] * weights


@cache
def _shapes() -> tuple[reference.Rule, Array]:
    """Hermite's cubics (two values, two slopes) and bubbles, with two derivatives, at a rule."""
    t = Polynomial([0, 1])
    cubics = [1 - 3 * t**2 + 2 * t**3, 3 * t**2 - 2 * t**3, t * (1 - t) ** 2, t**2 * (t - 1)]
    bubbles = [Legendre.basis(k + 2, [0, 1]).integ(2, lbnd=0) for k in range(_BUBBLES)]
    rule = reference.side_rule(_BUBBLES + 6)
    table = [[shape.deriv(k)(rule.points) for shape in cubics + bubbles] for k in range(3)]
    return rule, np.array(table).swapaxes(1, 2)


def _roots(pencil: Array) -> Array:
    """The λ at which Σ λᵏ pencil[k] is singular."""
    size = pencil.shape[1]
    taylor = [
        sum(comb(k, j) * _SHIFT ** (k - j) * pencil[k] for k in range(j, 5)) for j in range(5)
    ]
    companion = np.eye(4 * size, k=-size)
    companion[:size] = -np.linalg.solve(taylor[0], np.hstack(taylor[1:]))
    inverses = np.linalg.eigvals(companion)
    return _SHIFT + 1 / inverses[np.abs(inverses) > 0.1]


def _resonates(pencil: Array, loads: Array) -> bool:
    """Whether heat or edge moments admit no term ρ²F(θ), and so bring a ρ² log ρ."""
    if not loads.any():
        return False
    left, strength, _ = np.linalg.svd(pencil.sum(axis=0))
    unmet = loads.sum(axis=0) @ left[:, strength < 1e-6]
    return bool(np.linalg.norm(unmet) > _MARGIN * np.linalg.norm(loads))
