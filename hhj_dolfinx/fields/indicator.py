"""The part of a plate on the right of a cut, as a function χ that rises by 1 across the cut.

Seen from a point z, the cut sweeps an angle W(z), which jumps by 2π across it. The angle ψ(z)
between the cut's two ends is the same but for whole turns. If ψ has a continuous branch on the
plate, the cut separates it, and χ = (ψ - W)/2π. Points are complex numbers; all is collective.
"""

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference, sum_by
from hhj_dolfinx.fields.crossings import Crossings
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.fields.sites import SideSites, Sites
from hhj_dolfinx.meshing import Path, Triangulation, connectivity, to_complex, to_points
from hhj_dolfinx.meshing.triangulation import determinant, inverse


def _continued(path: Path, centres: Array, z: Array) -> Array:
    """ψ at points, continued from its principal value at the centres of their cells."""
    start, end = path.segments[0].start, path.segments[-1].end
    with np.errstate(invalid="ignore", divide="ignore"):
        turns = np.angle((end - z) / (end - centres)) - np.angle((start - z) / (start - centres))
        return np.nan_to_num(np.angle((end - centres) / (start - centres)) + turns)


def branch(grid: Triangulation, path: Path) -> Array | None:
    """A continuous ψ at each cell's centre, if there is one. The ends must not be inside."""
    if path.closed:
        return np.zeros(grid.size)
    centres = to_complex(grid.centroids)
    own = _continued(path, centres, to_complex(grid.midpoints)) / (2 * np.pi)
    jumps = np.where(grid.on_boundary, 0, np.rint(2 * own - grid.edge_sum(own))).astype(int)
    count, piece = connectivity.pieces(grid, jumps != 0)
    piece_of = np.tile(piece, (3, 1))
    links = np.stack([piece_of, grid.edge_sum(piece_of).astype(int) - piece_of, jumps], axis=-1)
    links = parallel.everywhere(grid.comm, np.unique(links[jumps != 0], axis=0))
    turns = np.full(count, np.nan)
    while np.isnan(turns).any():
        reached = ~np.isnan(turns[links[:, 0]]) & np.isnan(turns[links[:, 1]])
        if reached.any():
            turns[links[reached, 1]] = turns[links[reached, 0]] + links[reached, 2]
        else:
            turns[np.isnan(turns).argmax()] = 0
    if (turns[links[:, 1]] != turns[links[:, 0]] + links[:, 2]).any():
        return None
    return _continued(path, centres, centres) + 2 * np.pi * turns[piece]


class Indicator:
    """χ for a cut that passes through no vertex and along no edge.

    Args:
        grid: The mesh.
        path: The cut.
        crossed: Its crossings with the mesh.
        angles: The `branch` of ψ.
        degree: That of the polynomials to integrate over cells.

    Attributes:
        whole: χ on the cells that the cut does not enter, and 0 on the others.
        sites: Points in those others.
        weights: What integrates χ times a polynomial, from its values at those points.
    """

    def __init__(
        self, grid: Triangulation, path: Path, crossed: Crossings, angles: Array, degree: int
    ) -> None:
        self.grid, self.path, self._crossed = grid, path, crossed
        self._turns, self.whole = np.zeros((2, grid.size), dtype=np.int8)
        if path.closed:  # outside a loop χ is 0
            ends, (low, high) = to_points(path.flattened()), grid.boxes
            near = (low <= ends.max(axis=0)[:, None]) & (high >= ends.min(axis=0)[:, None])
            near = np.flatnonzero(near.all(axis=0))
        else:
            near, centres = np.arange(grid.size), to_complex(grid.centroids)
            self._turns[:] = np.rint((angles - _continued(path, centres, centres)) / (2 * np.pi))
        self.whole[near] = self.at(to_complex(grid.centroids[:, near]), near)
        if not path.closed:
            level = np.int8(np.rint(parallel.total(grid.comm, self.whole @ grid.areas) / grid.area))
            self._turns -= level
            self.whole -= level

        # By Green's theorem, a region's integral is that over cones from a cell's first corner
        # to the region's outline. Of the cell's sides, only the opposite one has a cone.
        rule, (starts, spans) = reference.side_rule(degree // 2 + 6), crossed.spans[..., None]
        z, direction = path.walk((starts + spans * rule.points).ravel())
        found = locate(grid, to_points(z))
        inside = (
            found.sites.barycentric.min(axis=0)
            > -1e-13 - grid.resolution / grid.heights[found.sites.cells]
        )
        on_cut, index = found.sites.subset(inside), found.index[inside]
        shares = 1 / parallel.total(grid.comm, np.bincount(index, minlength=len(z)))[index]
        X, jacobian = on_cut.points[0], on_cut.jacobian[:, :, 0]
        step = np.einsum("ijc,cj->ic", inverse(jacobian), to_points(direction[index]))
        sweeps = np.sign(determinant(jacobian)) * (X[:, 1] * step[0] - X[:, 0] * step[1])
        sweeps *= (spans * rule.weights).ravel()[index] * shares

        cells = np.unique(np.append(on_cut.cells, crossed.sites.cells))
        rule = reference.side_rule(degree + 1)
        opposite = SideSites(grid, rule.points, np.zeros_like(cells), cells)
        X = np.vstack([X, opposite.points.reshape(-1, 2)])
        sweeps = np.append(sweeps, self.along(opposite, rule) * rule.weights[:, None])
        rule = reference.side_rule(degree // 2 + 2)
        owners = np.append(on_cut.cells, np.tile(cells, opposite.shape[0]))
        self.sites = Sites(grid, rule.points[:, None, None] * X, owners)
        self.weights = np.outer(rule.points * rule.weights, sweeps)
        self.weights = self.weights * np.abs(determinant(self.sites.jacobian))
        self.whole[cells], self._cut = 0, cells

    @property
    def reached(self) -> Array:
        """Which cells have any part where χ is not 0."""
        reached = self.whole != 0
        reached[self._cut] = True
        return reached

    def at(self, z: Array, cells: Array) -> Array:
        """χ at points ``(..., cells)`` of some cells. Not collective."""
        path, margin = self.path, 1e-7 * self.grid.length + 1e4 * self.grid.resolution
        if not path.closed:  # ψ has no value at an end
            inner = path.walk(np.array([margin, path.length - margin]).clip(0, path.length))[0]
            for end, point in zip(path.corners[[0, -1]], inner, strict=True):
                z = np.where(np.abs(z - end) < margin / 2, z + point - end, z)
        angles = -path.angle_seen_from(z)
        if not path.closed:
            angles += _continued(path, to_complex(self.grid.centroids[:, cells]), z)
        return np.rint(angles / (2 * np.pi)) + self._turns[cells]

    def along(self, sites: SideSites, rule: reference.Rule) -> Array:
        """What stands for χ in integrals along sides, at a Gauss rule's points. Not collective."""
        crossed, size = self._crossed.sites, sites.shape[1]
        keys, order = 3 * sites.cells + sites.sides, np.argsort(3 * sites.cells + sites.sides)
        wanted = 3 * crossed.cells + crossed.sides
        known = np.isin(wanted, keys)
        side = np.append(np.arange(size), order[np.searchsorted(keys, wanted[known], sorter=order)])
        start = np.append(np.zeros(size), crossed.t[0, known].clip(0, 1))
        order = np.lexsort([start, side])
        side, start = side[order], start[order]
        length = np.where(np.diff(side, append=-1) == 0, np.diff(start, append=0), 1 - start)
        middle = SideSites(
            self.grid, (start + length / 2)[None], sites.sides[side], sites.cells[side]
        )
        levels = self.at(to_complex(middle.x)[0], middle.cells) * length
        degree = len(rule.points) - 1
        table = reference.legendre(degree, start + length * rule.points[:, None])
        moments = sum_by(side, np.einsum("p,psd->ds", rule.weights, table) * levels, size)
        return reference.legendre(degree, rule.points) @ moments.T
