"""What the rigid supports hold when taken together, and where they conflict."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, fold_at, parallel, reference
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.model.placed import Placed, locate_items
from hhj_dolfinx.model.supports import Support

#: Supports agree where they meet if their motions differ by less than this part of the largest.
_AGREEMENT = 1e-6


class Restraints:
    """The supports of a plate, taken together. All but the construction is collective.

    Attributes:
        deflection: Which sides have their deflection held.
        slope: Which sides have their normal slope held.
        moves: Whether a rigid support settles or turns.
        hinged: Which sides lie on a hinge.
        anchored: Which of the sides in ``deflection`` cannot lift off.
        resting: Which of them have not; see `Problem`.
    """

    def __init__(
        self,
        grid: Triangulation,
        supports: Sequence[Placed[Support]],
        hinges: Sequence[Placed[Any]] = (),
    ) -> None:
        self.grid = grid
        self.supports = supports
        self.deflection, self.slope, self.anchored, self.hinged = np.zeros(
            (4, 3, grid.size), dtype=bool
        )
        self.resting = self.deflection
        for hinge in hinges:
            self.hinged |= hinge.place
        for line in (support for support in supports if support.dim == 1):
            self.deflection |= line.place & line.item.holds_deflection
            self.slope |= line.place & line.item.holds_slope
            self.anchored |= line.place & (line.item.holds_deflection and not line.item.unilateral)
        self.moves = any(s.item.moves and s.item.holds_deflection for s in supports)

    def _rigid(self, dim: int) -> list[int]:
        return [i for i, s in enumerate(self.supports) if s.dim == dim and s.item.holds_deflection]

    @cached_property
    def columns(self) -> tuple[Array, Array, Array]:
        """The corners that stand on rigid columns: the corner, the cell and the support."""
        indices = self._rigid(0)
        if not indices:
            return (np.zeros(0, dtype=int),) * 3
        found, owner = locate_items(self.grid, [self.supports[i] for i in indices])
        return found.sites.barycentric.argmax(axis=0), found.sites.cells, np.array(indices)[owner]

    def first_on_sides(self, indices: Sequence[int]) -> Array:
        """For each side, the first of these supports that lies along it, or -1."""
        first = np.full(self.deflection.shape, -1, dtype=np.int32)
        for i in reversed(indices):
            first[self.supports[i].place] = i
        return first

    @property
    def walls(self) -> Array:
        """For each side, the first support that holds its deflection, or -1."""
        return self.first_on_sides(self._rigid(1))

    def check_conflicts(self, cases: Sequence[str]) -> None:
        """Refuse supports that ask for different things in one place."""
        grid, first = self.grid, self.walls
        for line in (self.supports[i] for i in self._rigid(1)):
            for j in np.unique(parallel.everywhere(grid.comm, np.unique(first[line.place]))):
                if type((other := self.supports[j]).item) is not type(line.item):
                    message = f"{other.label} and {line.label} conflict on the edge through {{}}."
                    clash = line.place & (first == j)
                    parallel.refuse_where(grid.comm, clash, grid.midpoints, message)
            if line.item.moves and not _is_zero(line.item.values().get("slope", 0)):
                message = (
                    f"{line.label}: the edge at {{}} is inside the plate, where a slope has no "
                    "outward direction. Give the slope as a pair (dw/dx, dw/dy)."
                )
                inner = line.place & ~grid.on_boundary
                parallel.refuse_where(grid.comm, inner, grid.midpoints, message)
        standing: dict[tuple[float, ...], str] = {}
        for column in (self.supports[i] for i in self._rigid(0)):
            for point in map(tuple, column.place.tolist()):
                if point in standing:
                    raise InputError(
                        f"{standing[point]} and {column.label} both stand at "
                        f"{parallel.point_text(point)}, so their shares are not determined."
                    )
                standing[point] = column.label
        if self.moves:
            self.corner_settlements(cases)
            self.side_slopes(cases, reference.side_rule(2).points)

    def _held_corners(self) -> Iterator[tuple[Placed[Support], Sites, Array]]:
        corners, cells, owner = self.columns
        for i in self._rigid(0):
            own = owner == i
            sites = Sites(self.grid, reference.CORNERS[None, corners[own]], cells[own])
            yield self.supports[i], sites, self.grid.vertices[corners[own], cells[own]][None]
        for line in (self.supports[i] for i in self._rigid(1)):
            ends = SideSites.where(self.grid, np.array([0.0, 1.0]), line.place)
            yield line, ends, ends.ends

    def corner_settlements(self, cases: Sequence[str]) -> Array:
        """The deflection ``(cases, 3, cells)`` of the held vertices, and 0 at the others."""
        grid = self.grid
        held = list(self._held_corners())
        with parallel.shared_failure(grid.comm):
            asked = [(s, sites, index, s.read("settlement", sites)) for s, sites, index in held]
        return _agreed(grid.vertex_halo, cases, asked, "settlements")[:, grid.vertices]

    def side_settlements(self, cases: Sequence[str], t: Array) -> Array:
        """The deflection ``(cases, len(t), sides)`` along the sides in `deflection`."""
        sites = SideSites.where(self.grid, t, self.deflection)
        out, walls = np.zeros((len(cases), *sites.shape)), self.walls[self.deflection]
        with parallel.shared_failure(self.grid.comm):
            for i in (i for i in self._rigid(1) if self.supports[i].item.moves):
                line, own = self.supports[i], walls == i
                case = cases.index(line.item.case)
                out[case][:, own] = line.read("settlement", sites.subset(own))
        return out

    def side_slopes(self, cases: Sequence[str], t: Array) -> Array:
        """The slope ``(cases, len(t), sides)`` out of the cell, along the sides in `slope`."""
        sites = SideSites.where(self.grid, t, self.slope)
        slots = np.arange(np.prod(sites.shape)).reshape(sites.shape)
        asked = []
        with parallel.shared_failure(self.grid.comm):
            for line in (s for s in self.supports if s.item.holds_slope):
                own = line.place[self.slope]
                part = sites.subset(own)
                directions = {"slope": 1.0, "slope_x": part.normal[0], "slope_y": part.normal[1]}
                keys = [key for key in directions if key in line.formulas]
                slope = sum((line.read(key, part) * directions[key] for key in keys), np.zeros(1))
                asked.append((line, part, slots[:, own], slope))
        unshared = SimpleNamespace(comm=self.grid.comm, size=slots.size, reduce=lambda x, _: x)
        return _agreed(unshared, cases, asked, "slopes")[:, slots]


def _is_zero(value: Any) -> bool:
    return not callable(value) and value == 0


def _agreed(
    halo: Any, cases: Sequence[str], asked: Sequence[tuple[Any, Sites, Array, Array]], what: str
) -> Array:
    """The values ``(cases, rows)`` that supports ask of some rows, or an InputError."""
    bounds = np.full((halo.size, 2, len(cases)), -np.inf)  # the highest, and minus the lowest
    for support, _, index, values in asked:
        signed = np.outer([1, -1], [case == support.item.case for case in cases])
        fold_at(
            np.maximum,
            bounds,
            index,
            np.broadcast_to(values, index.shape)[..., None, None] * signed,
        )
    high, low = np.nan_to_num(halo.reduce(bounds, np.maximum), neginf=0).transpose(1, 0, 2)
    low = -low
    scale = np.maximum(parallel.largest(halo.comm, np.maximum(high, -low), axis=0), 0)
    bad = (high - low > _AGREEMENT * scale).any(axis=1)
    if parallel.count(halo.comm, bad):
        mine = [(tuple(x), s.label) for s, at, i, _ in asked for x in at.x[:, bad[i]].T.tolist()]
        clashes = sorted(clash for part in halo.comm.allgather(mine) for clash in part)
        point, reach = clashes[0][0], 1e-9 * asked[0][0].grid.length
        labels = sorted({label for x, label in clashes if np.allclose(x, point, 0, reach)})
        raise InputError(
            f"{' and '.join(labels)}: different {what} meet at "
            f"{parallel.point_text(point, reach)}, which would tear the plate. Make them agree "
            "there, in each load case."
        )
    return ((high + low) / 2).T
