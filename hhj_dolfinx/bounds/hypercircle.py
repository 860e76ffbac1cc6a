"""The bounds themselves, from a gap and an imbalance; see docs/proof.md. All is collective."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import EPSILON, Array, parallel
from hhj_dolfinx.bounds.gap import Gap, Gaps
from hhj_dolfinx.bounds.imbalance import Imbalance
from hhj_dolfinx.method import DiscreteSolution

#: Below this relative error, the triangle inequality bounds the exact norm well enough.
_SMALL = 3e-3


class DualWitness(NamedTuple):
    """What intervals need of a dual solution's `Witness`, whose attributes these are but for two.

    Attributes:
        sizes: At least the norm of 𝕄∇²v on each cell, with the springs'.
        shifts: For each load case: from its result for v, or by its residual, to the middle of its
            interval. That is linear in the loads.
    """

    gaps_on_cells: Array
    loads_on_cells: Array
    noise: Array
    diameter: float
    round_off: float
    yielding: float
    sizes: Array
    shifts: dict[str, float]


class Witness:
    """All that proves one solution. Norms are those of the energy, with that of the springs.

    Args:
        gaps: The problem's gaps.
        solution: Gives the solution, which for a combination is too large to keep.
        gap: Gives its gap; see `Gap.combine`.
        moment_norm: The norm of σ_h.
        gross_norm: The sum of that over the load cases that it is made of.

    Attributes:
        gaps_on_cells: The norm of e = σ_h - 𝕄(∇²v + κI) on each cell.
        loads_on_cells: That of the moments τ which carry the loads that σ_h leaves.
        round_off: That of the moments which carry what the solver has left.
        yielding: That of the reactions in the very stiff springs which stand for rigid parts.
    """

    def __init__(
        self,
        gaps: Gaps,
        solution: Callable[[], DiscreteSolution],
        gap: Callable[..., Gap],
        moment_norm: float,
        gross_norm: float,
    ) -> None:
        self.gaps, self.solution, self.gap, self.comm = gaps, solution, gap, gaps.grid.comm
        metric, straight, own, discrete = (
            gaps.metric,
            ~gaps.grid.curved,
            gap(whole=False),
            solution(),
        )
        self.noise, self.moment_norm, imbalance = own.noise, moment_norm, Imbalance(discrete)
        self.gaps_on_cells = np.sqrt(gaps.products(own, own)) + self.noise
        self.remainders = imbalance.remainders(metric) * straight
        self.loads_on_cells = imbalance.norms(metric) * straight + self.remainders
        unknowns = gaps.grid.global_size * gaps.element.degree**2
        self.round_off = 2 * discrete.round_off + 4 * EPSILON * unknowns * gross_norm
        reactions = zip(gaps.ties, gaps.reactions(discrete), strict=True)
        self.yielding = (
            self._sum(np.array([((x * t.rigid) ** 2).sum() for t, x in reactions])) ** 0.5
        )

    @cached_property
    def imbalance(self) -> Imbalance:
        """The loads that σ_h leaves."""
        return Imbalance(self.solution())

    def _sum(self, values: Array) -> float:
        return parallel.total(self.comm, values.sum())

    def _norm(self, values: Array) -> float:
        return self._sum(values**2) ** 0.5

    @cached_property
    def squares(self) -> Array:
        """The parts of η² = ‖e‖² + ‖τ‖² ≥ ‖σ - σ_h‖² on the cells, with a share of round-off."""
        return self.gaps_on_cells**2 + self.loads_on_cells**2 + self.rounding_share

    @cached_property
    def rounding_share(self) -> float:
        """What the solver's round-off adds to each of the `squares`."""
        extra = self.round_off * (self.round_off + 2 * self._norm(self.loads_on_cells))
        return extra / self.gaps.grid.global_size

    @cached_property
    def diameter(self) -> float:
        """At least ‖e + τ‖, the diameter of the sphere on which the exact solution lies."""
        return self._norm(self.gaps_on_cells + self.loads_on_cells) + self.round_off

    def least_norm(self) -> float:
        """At most the norm of the exact moments."""
        if (error := self._sum(self.squares) ** 0.5) < _SMALL * self.moment_norm:
            return self.moment_norm - error
        gaps, gap, loading = self.gaps, self.gap(), (solution := self.solution()).loading
        moments = gaps.metric.moments(solution, gaps.problem.r)
        cross = self._sum(moments * (gaps.element.embedding.T @ gap.bending))
        square, own = self._sum(gap.bending**2), self.moment_norm**2
        offset = self._norm(self.loads_on_cells + self.noise) + self.round_off
        least = max(own - cross + square / 4, 0) ** 0.5 - (self.diameter + offset) / 2
        if not (loading.prescribed or loading.curvature or loading.settlements):
            # v is then a test function, on which the exact solution does the work of the loads.
            bending = max(own - 2 * cross + square, 0) ** 0.5
            springs = (
                sum(
                    self._norm(y - x) ** 2
                    for x, y in zip(gap.springs, gaps.reactions(solution), strict=True)
                )
                ** 0.5
            )
            work = own - cross + self._sum(Imbalance(solution).work(gap.dofs))
            work -= error * springs
            slack = self._norm(self.remainders + self.noise) + self.round_off
            least = max(least, (work - slack * (bending + springs)) / bending if bending else 0.0)
        return min(max(least, 0.0), self.moment_norm)

    @cached_property
    def projected(self) -> Array:
        """The gap in bending, projected on the whole cells' polynomials."""
        return self.gaps.element.embedding.T @ self.gap().bending

    def as_dual(self, cases: Mapping[str, "Witness"]) -> DualWitness:
        """This solution as the dual for some load cases.

        A shift is the product of a case's gap with the centre of the dual's sphere, which is the
        mean of σ_h and the moments of v; and the work on v of the loads that the case leaves.
        """
        gaps, own, solution = self.gaps, self.gap(), self.solution()
        moments, reactions = gaps.metric.moments(solution, gaps.problem.r), gaps.reactions(solution)
        squares = np.einsum("isc,isc->c", moments, moments) + gaps.on_cells(
            [y**2 for y in reactions]
        )
        shifts = []
        for case in cases.values():
            gap = case.gap()
            springs = gaps.on_cells([x * y for x, y in zip(gap.springs, reactions, strict=True)])
            parts = case.imbalance.work(own.dofs) + springs - gaps.products(gap, own) / 2
            shifts.append(parts.sum() + np.vdot(case.projected, moments))
        return DualWitness(
            self.gaps_on_cells,
            self.loads_on_cells,
            self.noise,
            self.diameter,
            self.round_off,
            self.yielding,
            np.sqrt(squares) + self.gaps_on_cells,
            dict(zip(cases, parallel.total(self.comm, shifts).tolist(), strict=True)),
        )

    def radius(self, dual: DualWitness) -> float:
        """The half-width of the interval for the result that a dual stands for."""
        e, size = self.gaps_on_cells, dual.sizes
        local = self.loads_on_cells * (dual.gaps_on_cells + dual.loads_on_cells)
        radius = self.diameter * dual.diameter + self._sum(
            local + (dual.loads_on_cells + dual.noise) * e
        )
        radius += self.round_off * dual.diameter + dual.round_off * self.diameter
        left = self._sum((self.remainders + 2 * self.noise) * size)
        # By reciprocity, springs in place of rigid parts shift the result by Σ p·p*/k.
        left += 2 * self.yielding * dual.yielding
        return radius / 2 + left + self.round_off * self._norm(size)
