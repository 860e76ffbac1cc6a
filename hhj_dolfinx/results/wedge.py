"""How smooth the deflection is at the tip of a wedge. Nothing here is collective.

Near a vertex the deflection is a sum of terms ρ^(1+λ) F(θ) (M. L. Williams, 1952). Their moments
go as ρ^(λ-1), so they are unbounded if 0 < Re λ < 1, and the shear forces are if Re λ < 2. The
exponents solve a quartic eigenproblem in θ, which is discretised here with C¹ elements. So any mix
of supports, sections and orthotropy is covered.

On the smallest scale a beam is a wall, and with GJ a clamp; but one that bends and twists. It
imposes a term ρ²F(θ) on the plate, with F = κ/2 and F′ = τ on its ray for its curvature κ and twist
τ. Where beams end or meet, that term need not be a polynomial: the shear forces then go as 1/ρ. It
need not even exist, and then the moments go as log ρ.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import comb
from typing import Any, NamedTuple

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
#: The exponent of moments that are bounded, but depend on the direction from the vertex.
_DIRECTIONAL = 1 + _MARGIN
#: What beams impose beyond a polynomial does not count below this part of their own curvature.
_TRIFLE = 1e-3
#: Exponents this close to 0 belong to rigid motions.
_RIGID = 1e-3
#: The eigenproblem is inverted about this number, which resolves the small exponents best.
_SHIFT = 0.3719
#: A sector weaker than this part of the stiffest counts as this weak: the exponents have settled.
_CONTRAST = 1e-4


class _Behaviour(NamedTuple):
    """The least exponent of a wedge, and whether the shear force in its beams is unbounded."""

    exponent: complex
    beam_shear: bool


class _Pencil(NamedTuple):
    """The angular problem on C¹ elements, with its dofs scaled to a unit diagonal.

    Attributes:
        matrices: The coefficients of λ⁰ … λ⁴.
        loads: The work of each element's heat and edge moments at λ = 1.
        free: Which dofs neither a support nor a beam holds.
        laplacians: ``(elements, points, dofs)``: 4F + F″, which is constant for a polynomial.
        bent: Which dofs are the deflection of a beam.
        driven: Which dofs beams impose.
        balance: ``(2, dofs)``: the sums of the beams' moments that must vanish.
    """

    matrices: Array
    loads: Array
    free: Array
    laplacians: Array
    bent: Array
    driven: Array
    balance: Array


#: The columns of a row of `Wedge._sectors`. A pair is for the sector's first and last ray.
_SWEEP = 0
_JOINED = 1
_HELD = slice(2, 4)
_LEVEL = slice(4, 6)
_MOMENTS = slice(6, 8)
_HEAT = 8
_RIGIDITY = slice(9, 18)
_BENT = slice(18, 20)
_TWISTED = slice(20, 22)
_BALANCE = slice(22, 30)
_COLUMNS = 30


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
        bending: The side's share of the EI of the beams on each ray, if no support holds it.
        twisting: The same of their GJ.
        balanced: Two complex directions, the same in each row, about which the beams' moments at
            the vertex sum to zero; 0 in place of one about which a support takes a moment.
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
    bending: Array
    twisting: Array
    balanced: Array

    @cached_property
    def _behaviour(self) -> _Behaviour:
        return _behaviour(self._sectors().tobytes())

    def exponent(self) -> float:
        """The least Re λ of a term that is no polynomial, or `SMOOTH`."""
        return self._behaviour.exponent.real

    def oscillates(self) -> bool:
        """Whether that λ is complex, so that the moments change sign ever faster towards it."""
        return abs(self._behaviour.exponent.imag) > 10 * _MARGIN

    def overloads_beams(self) -> bool:
        """Whether the plate loads a beam as 1/ρ or more, so that its shear force is unbounded."""
        return self._behaviour.beam_shear

    def _balance(self) -> Array:
        """The moments about the `balanced` directions of a unit F and a unit F′ on each ray.

        Returns:
            ``(cells, directions, F or F′, rays)``, relative to the stiffest beam.
        """
        along = np.exp(1j * (self.start[:, None] + self.sweep[:, None] * np.arange(2)))
        moments = np.stack([2 * self.bending * along, 1j * self.twisting * along], axis=1)
        about = (moments[:, None] * self.balanced.conj()[:, :, None, None]).real
        return about / (np.abs(moments).max() or 1)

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

        def on_rays(values: Array) -> Array:
            pairs = np.stack([values[first, ..., 0], values[last, ..., 1]], axis=-1)
            return pairs.reshape(len(cuts), -1)

        moments = np.column_stack([loads[cuts, 0], loads[np.roll(cuts, -1) - 1, 1]])
        # Each rigidity keeps seven digits of its own, so that it stays positive definite.
        unit = 10.0 ** np.ceil(np.log10(rigidity[first].max(axis=(1, 2)) / scale) - 0.01)
        D = (D.reshape(9, -1) / (scale * unit)).round(7) * unit
        plate = [
            sweeps,
            joined[cuts] * (1 + self.hinged[first, 0]),
            on_rays(self.held),
            on_rays(self.level),
            moments,
            loads[cuts, 2],
        ]
        beams = [on_rays(self.bending > 0), on_rays(self.twisting > 0), on_rays(self._balance())]
        return np.hstack([np.column_stack(plate).round(7), D.T, np.hstack(beams).round(7)]) + 0.0


@lru_cache(maxsize=20_000)
def _behaviour(sectors: bytes) -> _Behaviour:
    pencil = _assemble(np.frombuffer(sectors).reshape(-1, _COLUMNS))
    matrices = pencil.matrices[:, pencil.free][:, :, pencil.free]
    roots = _roots(matrices)
    roots = roots[
        (roots.real > _RIGID) & (roots.real < 2 - _MARGIN) & (np.abs(roots - 1) > _MARGIN)
    ]
    real = np.where(np.abs(roots.real - 1) < _MARGIN, _DIRECTIONAL, roots.real)
    heat = pencil.loads[:, pencil.free]
    by_heat = (
        LOG_MOMENTS if _resonates(matrices, heat.sum(axis=0), np.linalg.norm(heat)) else SMOOTH
    )
    by_beams = _imposed(pencil)
    found = np.append(real + 1j * roots.imag, [by_heat, by_beams.exponent])
    least = complex(found[found.real.argmin()])
    beam_shear = by_beams.beam_shear or (least.real <= LOG_MOMENTS and pencil.bent.any())
    return _Behaviour(least, bool(beam_shear))


def _imposed(pencil: _Pencil) -> _Behaviour:
    """What the terms ρ²F(θ) cause that the beams may impose while they are in balance."""
    from scipy.linalg import null_space

    free = pencil.free
    driven = pencil.driven
    if not driven.any():
        return _Behaviour(SMOOTH, False)
    at_one = pencil.matrices.sum(axis=0)
    balance = pencil.balance[:, driven]
    imposed = null_space(balance, 1e-5) if balance.any() else np.eye(driven.sum())
    loads = -at_one[np.ix_(free, driven)] @ imposed
    if _resonates(pencil.matrices[:, free][:, :, free], loads.T, np.linalg.norm(loads)):
        return _Behaviour(LOG_MOMENTS, True)
    F = np.zeros((len(free), imposed.shape[1]))
    F[driven] = imposed
    F[free] = np.linalg.lstsq(at_one[np.ix_(free, free)], loads, rcond=1e-6)[0]
    laplacians = pencil.laplacians @ F
    size = np.abs(pencil.laplacians[..., driven]).max()
    if np.ptp(laplacians, axis=1).max(initial=0) < _TRIFLE * size:
        return _Behaviour(SMOOTH, False)
    on_beams = (at_one @ F)[pencil.bent]
    return _Behaviour(_DIRECTIONAL, bool(np.abs(on_beams).max(initial=0) > _TRIFLE))


def _assemble(sectors: Array) -> _Pencil:
    """Split the rows of `Wedge._sectors` into elements, and assemble those."""
    pieces = np.ceil(sectors[:, _SWEEP] / _WIDEST).astype(int)
    rows = sectors.repeat(pieces, axis=0)
    count = len(rows)
    place = np.arange(count) - (np.cumsum(pieces) - pieces).repeat(pieces)
    sweep = (rows[:, _SWEEP] / pieces.repeat(pieces))[:, None]
    # Which of each element's two rays are those of its sector.
    outer = np.column_stack([place == 0, place == pieces.repeat(pieces) - 1])

    # The dofs are F on the rays, F′ on the rays, and bubbles. A hinge joins F but not F′.
    second = np.arange(count)
    ends, size = [], 0
    for joined in (rows[:, _JOINED] > 0, rows[:, _JOINED] == 1):
        first = np.where((place > 0) | joined, np.roll(second, 1), count + second)
        numbers = np.unique(np.column_stack([first, second]), return_inverse=True)[1]
        ends.append(size + numbers.reshape(count, 2))
        size = int(ends[-1].max()) + 1
    values, slopes = ends
    inner = size + np.arange(count * _BUBBLES).reshape(count, -1)
    dofs = np.hstack([values, slopes, inner])
    size = int(inner.max()) + 1

    rule, shapes = _shapes()
    scale = np.ones(dofs.shape)
    scale[:, 2:4] = sweep
    F, dF, ddF = (shapes[k] * (scale / sweep**k)[:, None] for k in range(3))
    zero = np.zeros(F.shape)
    # The polar curvatures (ρρ, θθ, 2ρθ) are B[0] + λ B[1] + λ² B[2]; a test function has -λ.
    B = np.array([[zero, F + ddF, zero], [F, F, 2 * dF], [F, zero, zero]])
    angles = sweep * (place[:, None] + rule.points)
    D = turned(rows[:, _RIGIDITY].T.reshape(3, 3, count, 1), -angles) * sweep * rule.weights
    blocks = np.einsum("aicpm,bicpn->abcmn", B, np.einsum("ijcp,bjcpn->bicpn", D, B))
    pencil = np.zeros((5, size, size))
    for a, b in np.ndindex(3, 3):
        fold_at(np.add, pencil[a + b], (dofs[:, :, None], dofs[:, None]), (-1) ** a * blocks[a, b])

    work = np.einsum("icp,icpm->cm", D[:, 0] + D[:, 1], B[0] - B[1] + B[2])
    work *= -rows[:, _HEAT, None]
    work[:, 2:4] += rows[:, _MOMENTS] * outer * [1, -1]
    loads = np.zeros((count, size))
    np.put_along_axis(loads, dofs, work, axis=1)
    laplacians = np.zeros((count, len(rule.points), size))
    np.put_along_axis(laplacians, dofs[:, None], 4 * F + ddF, axis=2)
    balance = np.zeros((size, 2))
    moments = (rows[:, _BALANCE].reshape(count, 2, 2, 2) * outer[:, None, None]).reshape(
        count, 2, 4
    )
    fold_at(np.add, balance, dofs[:, :4], moments.swapaxes(1, 2))

    def marked(on: Array, columns: slice) -> Array:
        return np.isin(np.arange(size), on[(rows[:, columns] > 0) & outer])

    weights = 1 / np.sqrt(np.diag(pencil[0] + pencil[4]))
    return _Pencil(
        matrices=pencil * np.outer(weights, weights),
        loads=loads * weights,
        free=~(marked(values, _HELD) | marked(slopes, _LEVEL)),
        laplacians=laplacians * weights,
        bent=marked(values, _BENT),
        driven=marked(values, _BENT) | marked(slopes, _TWISTED),
        balance=balance.T * weights,
    )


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


def _resonates(pencil: Array, loads: Array, size: Any) -> bool:
    """Whether some loads ``(..., dofs)`` of this size admit no term ρ²F(θ), and bring ρ² log ρ."""
    if not loads.any():
        return False
    left, strength, _ = np.linalg.svd(pencil.sum(axis=0))
    unmet = loads @ left[:, strength < 1e-6]
    return bool(np.linalg.norm(unmet) > _MARGIN * size)
