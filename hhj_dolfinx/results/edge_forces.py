"""The force that crosses a cut where it runs along the plate's edge. All is collective.

Such a cut counts as lying just inside. So what crosses it is what acts on that stretch of the edge.
"""

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference, sum_by
from hhj_dolfinx.fields import SideSites, contract
from hhj_dolfinx.meshing import Path, Triangulation, to_complex, to_points
from hhj_dolfinx.method.records import on_all_sides
from hhj_dolfinx.results.reactions import Reactions


class EdgeStretch:
    """The parts of the boundary's sides that a path covers.

    Attributes:
        sites: Points of quadrature on those parts.
        weights: Their weights.
        length: The length that is covered, on all ranks.
    """

    def __init__(self, grid: Triangulation, path: Path, rule: reference.Rule) -> None:
        self.grid, self.rule = grid, rule
        sides = SideSites.where(grid, reference.ENDS.points, grid.on_boundary)
        start, end = to_complex(sides.x)
        self._slack = 1e-6 * grid.length + 2e-3 * (grid.order > 1) * np.abs(end - start)
        # A side is split where a corner of the path lies beside it.
        feet = (path.corners[:, None] - start) / (end - start)
        splits = np.where(np.abs(feet.imag) < 0.1 * (grid.order > 1) + 1e-3, feet.real, 0.0)
        splits = np.where((splits > 1e-6) & (splits < 1 - 1e-6), splits, 0.0)
        t = np.sort(np.vstack([splits, np.zeros(len(start)), np.ones(len(start))]), axis=0)
        rows, own = np.nonzero(np.diff(t, axis=0))
        low, span = t[rows, own], np.diff(t, axis=0)[rows, own]
        parts = SideSites(
            grid, low + span * rule.points[:, None], sides.sides[own], sides.cells[own]
        )
        on = path.near(to_complex(parts.x), np.broadcast_to(self._slack[own], parts.shape)).all(0)
        self.sites, self._range = parts.subset(on), np.array([low, low + span])[:, on]
        self.weights = self.sites.measure(rule) * span[on]
        self.length = parallel.total(grid.comm, self.weights.sum())
        # The sign is 1 where the plate is on the right.
        z, outward = (to_complex(a).mean(axis=0) for a in (self.sites.x, self.sites.normal))
        nearest = np.argmin([segment.distance(z) for segment in path.segments], axis=0)
        directions = np.array(
            [s.direction(np.clip(s.fraction(z), 0, 1)) + 0 * z for s in path.segments]
        )
        self._signs = np.sign((outward / directions[nearest, np.arange(len(z))]).imag)

    def _integral(self, whole: Array) -> Array:
        """Over each part, the integral of values ``(points, parts)`` at its whole side's rule."""
        degree = len(self.rule.points) - 1
        coefficients = (reference.legendre(degree, self.rule.points).T * self.rule.weights) @ whole
        table = reference.legendre(degree, self.sites.t)
        return (np.einsum("psd,ds->ps", table, coefficients) * self.weights).sum(axis=0)

    def force(self, reactions: Reactions) -> float:
        """The reactions less the loads on the stretch, signed as `Cut.shear` is."""
        grid, sites, halo = self.grid, self.sites, self.grid.vertex_halo
        held, here = reactions.held.deflection, (sites.sides, sites.cells)
        shear, exact = np.zeros((len(self.rule.points), *held.shape)), np.zeros(held.shape)
        shear[:, held] = reactions.line_forces
        exact[held], concentrated = reactions.split
        exact[held] -= (reactions.line_forces * reactions.sites.measure(self.rule)).sum(axis=0)
        net = on_all_sides(reactions.forces.line_forces, len(shear), grid.size)
        parts = (
            self._integral((shear - net)[:, *here]) + exact[here] * np.diff(self._range, axis=0)[0]
        )

        # A vertex is shared by the walls that meet there, or else by its two sides.
        reached = (self._range == [[0], [1]]) * self._signs
        counts = np.array([reached, reached * held[here]])
        covered, walled = halo.reduce(sum_by(sites.ends, counts, halo.size)).T
        walls = halo.reduce(
            sum_by(reactions.ends, np.tile(reactions.sites.shares, (2, 1)), halo.size)
        )
        share = np.where(walls > 0, walled / np.maximum(walls, 1), covered / 2)
        total = parts @ self._signs + (share * concentrated)[: halo.owned].sum()
        for at, values in reactions.forces.point_forces:
            weights = at.barycentric
            on_vertex = weights.max(axis=0) > 1 - 1e-6
            total -= (share[grid.vertices[weights.argmax(axis=0), at.cells]] * on_vertex) @ values[
                0
            ]
            points, parts = np.nonzero((at.cells[:, None] == sites.cells) & ~on_vertex[:, None])
            t = weights[reference.SIDE_ENDS[sites.sides[parts], 1], points]
            within = np.sign(t - self._range[0, parts]) + np.sign(self._range[1, parts] - t)
            within *= weights[sites.sides[parts], points] < 1e-6
            total -= (within / 2 * self._signs[parts]) @ values[0, points]
        return parallel.total(grid.comm, total)

    def moment(self, reactions: Reactions) -> float:
        """The integral of the bending moment along it, as the supports feel it."""
        sigma, normal = reactions.combination.discrete.sigma.at(self.sites), self.sites.normal
        total, halo = -(contract(sigma, normal, normal) * self.weights).sum(), self.grid.vertex_halo
        if reactions.beam_ends:  # each end moment is shared by the held sides at its vertex
            held = reactions.held.deflection | reactions.held.slope
            sides = SideSites.where(self.grid, reference.ENDS.points, held)
            count = halo.reduce(
                np.bincount(sides.ends.ravel(), np.tile(sides.shares, 2), halo.size) * 1.0
            )
            ends = to_points(reactions.end_moments)
            reached = (self._range == [[0], [1]]) * held[self.sites.sides, self.sites.cells]
            own = (ends / np.maximum(count, 1)[:, None])[self.sites.ends]
            total += np.einsum("esi,is,es->", own, normal.mean(axis=1), reached)
        return parallel.total(self.grid.comm, total + self._from_end_springs(reactions))

    def _from_end_springs(self, reactions: Reactions) -> float:
        """This rank's part of the moment that beams pass to springs along it."""
        on_sides = np.zeros((2, 2, 3, self.grid.size))  # axis, end, side, cell
        for sites, values in reactions.forces.end_springs:
            on_sides[..., sites.sides, sites.cells] += values[1:]
        own = on_sides[..., self.sites.sides, self.sites.cells]
        reached = self._range == [[0], [1]]
        return float(np.einsum("ies,is,es->", own, self.sites.normal.mean(axis=1), reached))
