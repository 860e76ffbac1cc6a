"""Beams that frame into wide columns. All is collective.

A beam is tied to a column at its *frame points*: where it crosses the outline of the footprint,
and where it ends, bends or meets another beam inside. There it has the deflection and both slopes
of the column's plane, as at a rigid end in a frame program. A tie's three motions are

    w - (the plane's deflection there),   and   Π·(φ - the plane's gradient),

where Π projects on the rotations that the beams have a stiffness against.
"""

from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, parallel, reference
from hhj_dolfinx.backend.arrays import matches
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.meshing import to_points
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.elastic import ElasticPart
from hhj_dolfinx.method.joints import Joints
from hhj_dolfinx.method.loading import Loading
from hhj_dolfinx.method.records import Means, Spread
from hhj_dolfinx.method.terms.footprints import Footprints
from hhj_dolfinx.model import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class _Ties(ElasticPart):
    """The ties as springs. Heat curves a joint as it does the slab in the footprint.

    Attributes:
        curled: The motions ``(3, items)`` of the ties under a unit thermal curvature.
        sites: Points of quadrature on the items' cells.
        weights: Those that give the mean over each tie's footprint.
    """

    curled: Array
    sites: Sites
    weights: Array

    def far_end(self, loading: Loading) -> Array:
        """See `ElasticPart.far_end`. Collective."""
        if not loading.curvature:
            return super().far_end(loading)
        assert self.means
        parts = (loading.curvature.at(self.sites) * self.weights).sum(axis=0)
        return self.curled * self.means.total(parts)[self.means.owners]


class Framing:
    """The ties between the beams and the columns of one support.

    Its *items* are pairs of a tie and a cell: first all cells of the tie's footprint, which give
    the plane; and then the cells beside the beams at the frame point, which give w and φ.

    Attributes:
        count: The number of ties on all ranks.
        columns: The column of each tie.
        cells: The cell of each item.
        ties: The tie of each item.
    """

    def __init__(self, layout: Layout, footprints: Footprints) -> None:
        self.grid = layout.grid
        self._layout = layout
        self._footprints = footprints
        numbers = self._find_ties()
        self._find_beam_ends(numbers)
        self._slab_ties, self._slab = matches(self.columns, footprints.index)
        self.cells = np.append(footprints.cells[self._slab], self._beams.cells)
        self.ties = np.append(self._slab_ties, self._beam_ties)

    def _find_ties(self) -> Array:
        """Set `count` and `columns`, and return the global number of each tie's vertex."""
        grid = self.grid
        footprints = self._footprints
        placed = footprints.placed
        tied = self._layout.frame_points(placed)[grid.vertices[:, footprints.cells]]
        corners, own = np.nonzero(tied)
        cells = footprints.cells[own]
        numbers = grid.vertex_halo.global_indices()[grid.vertices[corners, cells]]
        rows = np.column_stack([footprints.index[own], *grid.corners[:, corners, cells], numbers])
        rows = np.unique(parallel.everywhere(grid.comm, rows), axis=0)
        self.count = len(rows)
        self.columns = rows[:, 0].astype(int)
        self._offsets = rows[:, 1:3] - placed.place[self.columns]
        self._arms = self._offsets @ footprints.axes.T - footprints.centroids[self.columns]
        return rows[:, 3].astype(int)

    def _find_beam_ends(self, numbers: Array) -> None:
        """Find the ends of the beams' sides at the ties, once for each slope that they stiffen."""
        grid = self.grid
        rows = []
        for rays, direction, weight in self._layout.vertices.rotation_weights():
            at_ends = grid.vertex_halo.global_indices()[rays.vertices].ravel()
            ties, found = matches(numbers, at_ends)
            ends, own = np.unravel_index(found, rays.vertices.shape)
            sides = rays.sites.sides[own]
            cells = rays.sites.cells[own]
            rows.append((ties, ends, sides, cells, direction[ends, own], weight[ends, own]))
        joined = map(np.concatenate, zip(*rows, strict=True))
        self._beam_ties, self._ends, sides, cells, directions, weights = joined
        self._beams = SideSites(grid, reference.ENDS.points, sides, cells)
        self._corners = SIDE_ENDS[sides, self._ends]
        # Each end's part of φ, as a matrix on the gradient of its cell. They sum to Π.
        self._from_gradient = to_points(weights)[:, :, None] * to_points(directions)[:, None]
        self._shares = 1 / self._total(np.ones(len(cells)))[self._beam_ties]

    def _total(self, values: Array) -> Array:
        """For each tie, the sum of values at the beams' ends."""
        return Means(np.zeros(0), self._beam_ties, self.count, self.grid.comm).total(values)

    def _from_plane(self) -> Array:
        """For each tie, the matrix from the column's three motions to the tie's."""
        matrices = np.zeros((self.count, 3, 3))
        matrices[:, 0] = np.insert(self._arms, 0, 1.0, axis=1)
        matrices[:, 1:, 1:] = self._total(self._from_gradient) @ self._footprints.axes.T
        return matrices

    def beam_stiffness(self) -> Array:
        """For each column, the largest EI or GJ that frames into it."""
        ends = self._ends, self._beams.sides, self._beams.cells
        stiffness = np.maximum(*(self._layout.beam_stiffness(key)[ends] for key in ("EI", "GJ")))
        largest = np.zeros((1, len(self._footprints.gram)))
        fold_at(np.maximum, largest[0], self.columns[self._beam_ties], stiffness)
        return parallel.largest(self.grid.comm, largest, axis=0)

    def sites(self, rule: reference.Rule) -> Sites:
        """The points of a rule on the items' cells."""
        return Sites(self.grid, rule.points, self.cells)

    def means(self, rule: reference.Rule) -> Means:
        """What gives the ties' motions from a smooth deflection."""
        of_plane = self._footprints.means(rule).weights[..., self._slab]
        weights = -np.einsum("cij,jpc->ipc", self._from_plane()[self._slab_ties], of_plane)
        weights = np.pad(weights, ((0, 0), (0, 0), (0, len(self._ends))))

        corners = np.zeros((len(self.cells), 3, 3, 3))  # item, corner, motion, derivative
        beams = len(self._slab) + np.arange(len(self._ends))
        corners[beams, self._corners, 0, 0] = self._shares
        corners[beams, self._corners, 1:, 1:] = self._from_gradient
        return Means(weights, self.ties, self.count, self.grid.comm, corners.swapaxes(1, 2))

    def _curled(self, rule: reference.Rule) -> Array:
        """The motions ``(ties, 3)`` under w = -ρ²/2, where ρ is the distance from the column."""
        footprints = self._footprints
        centres = footprints.placed.place[footprints.index].T[:, None]
        bowl = -((footprints.sites(rule).x - centres) ** 2).sum(axis=0) / 2
        parts = (footprints.means(rule).weights * bowl).sum(axis=1)
        planes = footprints.total(parts.T, footprints.index)[self.columns]

        deflections = -(self._offsets**2).sum(axis=1) / 2
        slopes = -np.einsum("tij,tj->ti", self._total(self._from_gradient), self._offsets)
        of_beams = np.column_stack([deflections, slopes])
        return of_beams - np.einsum("tij,tj->ti", self._from_plane(), planes)

    def part(self, r: int, rule: reference.Rule, joints: Joints, stiffness: Array) -> ElasticPart:
        """The ties on the dofs of degree r, with the ``stiffness`` ``(3, columns)``."""
        means = self.means(rule)
        table = elements.deflection(r).tabulate(0, rule.points)[0]
        shapes = np.zeros((len(self.cells), 3, elements.hybrid(r, joints=True).dim))
        shapes[..., : table.shape[1]] = means.weights.transpose(2, 0, 1) @ table

        beams = len(self._slab) + np.arange(len(self._ends))
        vertices = self.grid.vertices[self._corners, self._beams.cells]
        stiff = joints.vertices.rotations.stiff[:, vertices]
        shapes[beams, 0, self._corners] = self._shares
        for axis, rotations in enumerate(joints.axes[:, vertices] * stiff * self._shares):
            shapes[beams, 1:, joints.rows(axis, self._corners)] = to_points(rotations)

        measure = np.append(self._footprints.shares[self._slab], np.zeros(len(beams)))
        in_footprints = self._footprints.means(rule).weights[0][:, self._slab]
        return _Ties(
            unknown="motion",
            cells=self.cells,
            shapes=shapes,
            measure=np.tile(measure, (3, 1)),
            stiffness=stiffness[:, self.columns[self.ties]],
            means=means._replace(weights=np.zeros(0), corners=None),
            curled=self._curled(rule)[self.ties].T,
            sites=self.sites(rule),
            weights=np.pad(in_footprints, ((0, 0), (0, len(beams)))),
        )

    def relief(self, reactions: Array) -> Array:
        """The force and moments ``(3, footprints' cells)`` that reach each column by its beams.

        Args:
            reactions: The ties' stiffness times their compression, as ``(3, items)``.
        """
        of_ties = reactions[:, : len(self._slab)]
        parts = np.einsum("cij,ic->cj", self._from_plane()[self._slab_ties], of_ties)
        relief = np.zeros((len(self._footprints.cells), 3))
        fold_at(np.add, relief, self._slab, parts)
        return relief.T

    def on_beams(self, reactions: Array) -> Spread:
        """The force and the moments with which the ties hold the beams; see `Forces.frames`."""
        values = np.zeros((3, *self._beams.shape))
        each = np.arange(len(self._ends))
        values[:, self._ends, each] = reactions[:, len(self._slab) :] * self._shares
        return Spread(self._beams, values)
