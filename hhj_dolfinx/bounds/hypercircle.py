"""The bounds themselves, from a gap and an imbalance; see docs/proof.md. All is collective."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from hhj_dolfinx.backend import EPSILON, Array, parallel
from hhj_dolfinx.bounds.gap import Gap, Gaps
from hhj_dolfinx.bounds.imbalance import Imbalance
from hhj_dolfinx.method import DiscreteSolution

#: The allowance for rounding in the element's tables and in the evaluation of a gap.
_ROUNDING = 200 * EPSILON


class Witness:
    """All that proves one solution. Norms are those of the energy, with that of the springs.

    Args:
        gaps: The problem's gaps.
        solution: The solution.
        gap: Gives its gap, which for a combination is too large to keep.

    Attributes:
        gaps_on_cells: The norm of e = σ_h - 𝕄(∇²v + κI) on each cell.
        loads_on_cells: That of the moments τ which carry the loads that σ_h leaves.
        round_off: That of the moments which carry what the solver has left.
        moment_norm: That of σ_h.
    """

    def __init__(self, gaps: Gaps, solution: DiscreteSolution, gap: Callable[[], Gap]) -> None:
        self.gaps, self.solution, self.gap, self.comm = gaps, solution, gap, gaps.grid.comm
        metric, straight, own = gaps.metric, ~gaps.grid.curved, gap()
        sizes = np.sqrt((gaps.element.hessians**2).sum(axis=(0, 1))) @ np.abs(own.dofs)
        self.noise = _ROUNDING * sizes * np.sqrt((metric.from_hessian**2).sum(axis=(0, 1)))
        self.gaps_on_cells = np.sqrt(gaps.products(own, own)) + self.noise
        self.imbalance = Imbalance(solution)
        self.remainders = self.imbalance.remainders(metric) * straight
        self.loads_on_cells = self.imbalance.norms(metric) * straight + self.remainders
        self.moment_norm = self._norm(metric.moments(solution, gaps.problem.r))
        unknowns = gaps.grid.global_size * gaps.element.degree**2
        self.round_off = 2 * solution.round_off + 4 * EPSILON * unknowns * self.moment_norm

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
        gaps, gap, loading = self.gaps, self.gap(), self.solution.loading
        moments = gaps.metric.moments(self.solution, gaps.problem.r)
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
                    for x, y in zip(gap.springs, gaps.reactions(self.solution), strict=True)
                )
                ** 0.5
            )
            work = own - cross + self._sum(self.imbalance.work(gap.dofs))
            work -= self._sum(self.squares) ** 0.5 * springs
            slack = self._norm(self.remainders + self.noise) + self.round_off
            least = max(least, (work - slack * (bending + springs)) / bending if bending else 0.0)
        return min(max(least, 0.0), self.moment_norm)

    @cached_property
    def sizes(self) -> Array:
        """At least the norm of 𝕄∇²v on each cell, with the springs'."""
        squares = (self.gaps.metric.moments(self.solution, self.gaps.problem.r) ** 2).sum(
            axis=(0, 1)
        )
        squares += self.gaps.on_cells([y**2 for y in self.gaps.reactions(self.solution)])
        return np.sqrt(squares) + self.gaps_on_cells

    @cached_property
    def centre(self) -> Gap:
        """In place of the gap, the sphere's centre: the mean of σ_h and the moments of v."""
        gaps, gap = self.gaps, self.gap()
        bending = (
            gaps.element.embedding @ gaps.metric.moments(self.solution, gaps.problem.r)
            - gap.bending / 2
        )
        springs = [
            y - x / 2 for x, y in zip(gap.springs, gaps.reactions(self.solution), strict=True)
        ]
        return replace(gap, bending=bending, springs=springs)

    def shift(self, dual: "Witness") -> float:
        """From a result of v, or of the residual, to the middle of its interval. It is linear."""
        centre = dual.centre
        return self._sum(self.imbalance.work(centre.dofs) + self.gaps.products(self.gap(), centre))

    def radius(self, dual: "Witness") -> float:
        """The half-width of that interval."""
        e, size = self.gaps_on_cells, dual.sizes
        local = self.loads_on_cells * (dual.gaps_on_cells + dual.loads_on_cells)
        radius = self.diameter * dual.diameter + self._sum(
            local + (dual.loads_on_cells + dual.noise) * e
        )
        radius += self.round_off * dual.diameter + dual.round_off * self.diameter
        left = self._sum((self.remainders + 2 * self.noise) * size)
        return radius / 2 + left + self.round_off * self._norm(size)
