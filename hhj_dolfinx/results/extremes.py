"""The largest and the smallest value of a field."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.discs import Discs
from hhj_dolfinx.results.fields import FIELDS, SOIL_PRESSURE, STRESSES

#: Values closer than this part of the field's size tie; the place with the least x, then y, wins.
_TIE = 1e-10
#: An extreme within this part of a disc's radius is the singularity's.
_CORE = 0.01
#: How often the search divides its step by three, round the best sample of a cell.
_ZOOMS = 7
_STENCIL = np.array(sorted(np.ndindex(7, 7), key=lambda x: abs(x[0] - 3) + abs(x[1] - 3))) - 3
#: So many cells with the highest bounds are sampled first.
_FIRST = 16
#: How much each field can change, for a unit change of each basic one; stresses per 6/d².
_GAINS: dict[str, dict[str, float]] = {
    **{name: {name: 1} for name in ("w", "Mx", "My", "Mxy", "Qx", "Qy")},
    **{f"stress_{axes}": {f"M{axes}": 1} for axes in ("x", "y", "xy")},
    **{name: {"Mx": 1, "My": 1, "Mxy": 1} for name in ("M1", "M2")},
    **{
        f"M{axis}_{face}": {"Mx": 1, "My": 1, "Mxy": 2}
        for axis in "xy"
        for face in ("bottom", "top")
    },
    "Q": {"Qx": 1, "Qy": 1},
    "von_mises": {"Mx": 1, "My": 1, "Mxy": 3**0.5},
}
#: The fields that have one sign.
_SIGNS = dict.fromkeys(("Mx_bottom", "My_bottom", "Q", "von_mises"), 1) | {
    "Mx_top": -1,
    "My_top": -1,
}


@dataclass(frozen=True)
class Extreme:
    """An extreme value.

    Attributes:
        value: The value.
        at: Its place.
        singular: Whether the true field is unbounded there, as at a column, a point load or some
            corners. The value then grows with every refinement, and is no basis for design.
        regular: The extreme outside a disc round every singular point, which settles under
            refinement; for a shear force, outside the columns' footprints too. It is None only in
            that extreme itself.
        case: In an envelope, the load case or combination that governs.
    """

    value: float
    at: tuple[float, float]
    singular: bool
    regular: "Extreme | None" = None
    case: str | None = None

    def __str__(self) -> str:
        place = f"({self.at[0]:.6g}, {self.at[1]:.6g})"
        if self.singular:
            return f"{self.regular} outside the singular points; without bound at {place}"
        return f"{self.value:.6g} at {place}"


@dataclass(frozen=True)
class Extremes:
    """The smallest and the largest value of a field."""

    min: Extreme
    max: Extreme

    @property
    def largest(self) -> Extreme:
        """The one of the two that is larger in magnitude."""
        return self.min if -self.min.value > self.max.value * (1 + 1e-9) else self.max


def highest(
    grid: Triangulation, sign: int, values: Array, x: Array, tie: float | None = None
) -> Extreme:
    """The extreme of some samples ``sign``·field at the points ``x``. Collective."""
    top = parallel.largest(grid.comm, values)
    places = x[values >= top - (_TIE * abs(top) if tie is None else tie)]
    places = places[places[:, 0] <= parallel.smallest(grid.comm, places[:, 0]) + 1e-5 * grid.length]
    places = parallel.everywhere(grid.comm, places[np.argsort(places[:, 1])[:1]])
    a, b = (places[places[:, 1].argmin()].round(12 - int(np.log10(grid.length))) + 0.0).tolist()
    return Extreme(sign * top + 0.0, (a, b), False)


def among(grid: Triangulation, values: Array, x: Array) -> Extremes:
    """The extremes of some samples at the points ``x``. Collective."""
    return Extremes(*(highest(grid, sign, sign * values, x) for sign in (-1, 1)))


class _Search:
    """The search for one field's extremes. A bound on each cell leaves few to be sampled."""

    def __init__(self, combination: Combination, name: str, raw: bool) -> None:
        self.grid, self.fields, self.name = combination.grid, combination.fields(raw), name
        self.splits = 2 * combination.problem.r + 2
        self.lattice, sections = reference.lattice(self.splits), self.fields.sections
        centroids = combination.family.shared(
            "centroids", lambda: Sites(self.grid, reference.CENTROID)
        )
        with parallel.shared_failure(self.grid.comm):
            self.centres = getattr(sampled := self.fields.kept_at(centroids), name)[0]
            gains, stress = _GAINS.get(name, {}), name in STRESSES
            self.radii: Any = sum(gain * self.fields.radii(key) for key, gain in gains.items())
            self.radii = self.radii * (6 / sampled.thickness[0] ** 2 if stress else 1.0)
        if not gains or (stress and not sections.uniform):
            self.radii = np.full(self.grid.size, np.inf)

    def _values(self, sign: int, sites: Sites, kept: bool = False) -> Array:
        return sign * getattr(
            self.fields.kept_at(sites) if kept else self.fields.at(sites), self.name
        )

    def _sampled(self, sign: int, cells: Array, discs: Discs | None) -> Array:
        """On some cells: the best sample outside the discs, its index, and the spread of all."""
        found = np.empty((3, len(cells)))
        with parallel.shared_failure(self.grid.comm):
            for run in chunks(len(cells), 4 * len(self.lattice)):
                values = self._values(sign, Sites(self.grid, self.lattice, cells[run]))
                allowed = np.where(discs.free_in(cells[run]), values, -np.inf) if discs else values
                found[:, run] = allowed.max(axis=0), allowed.argmax(axis=0), np.ptp(values, axis=0)
        return found

    def run(self, sign: int, discs: Discs | None, peaks: Discs | None = None) -> Extreme:
        """The extreme outside some discs. The centre of one of the ``peaks`` is not climbed."""
        grid, comm, centres = self.grid, self.grid.comm, sign * self.centres
        cap = 0.0 if _SIGNS.get(self.name) == -sign else np.inf
        upper, rim, x = np.minimum(centres + self.radii, cap), np.zeros(0), np.zeros((2, 0))
        if discs:
            with parallel.shared_failure(comm):
                rim, x = self._values(sign, discs.rim, kept=True)[0], discs.rim.x[:, 0]
            upper[discs.covered], centres = -np.inf, np.where(discs.reached, -np.inf, centres)
        size = parallel.largest(comm, np.abs(np.append(centres[centres > -np.inf], rim)))
        likely = (
            np.argpartition(-upper, _FIRST)[:_FIRST] if grid.size > _FIRST else np.arange(grid.size)
        )
        first = self._sampled(sign, likely[upper[likely] > -np.inf], discs)[0]
        level = parallel.largest(comm, np.concatenate([centres, rim, first]))
        chosen = upper >= level - 2 * _TIE * max(size, abs(level))
        if level >= cap:  # the field is zero over whole regions, of which the first will do
            least = parallel.smallest(comm, grid.centroids[0, centres >= cap])
            chosen &= grid.boxes[0, 0] <= least
        values, spots, spread = self._sampled(sign, cells := np.flatnonzero(chosen), discs)
        top = parallel.largest(comm, np.append(values, rim))
        tie = _TIE * max(size, abs(top))
        kept = values + spread / 4 >= top - tie
        cells, values, points = cells[kept], values[kept], self.lattice[spots[kept].astype(int)]
        starts = Sites(grid, points[None], cells).x[:, 0]
        found = highest(grid, sign, np.append(values, rim), np.hstack([starts, x]).T, tie)
        if top >= cap or (peaks and peaks.near_centre(found.at, 1e-6)):
            return found
        varied = np.flatnonzero(spread[kept] > tie)
        with parallel.shared_failure(comm):
            tops, heights = self._climb(sign, cells[varied], points[varied], top - tie)
        sites = Sites(grid, tops[None], cells[varied])
        valid = discs.outside(sites)[0] if discs else slice(None)
        values[varied[valid]], starts[:, varied[valid]] = heights[valid], sites.x[:, 0, valid]
        return highest(grid, sign, np.append(values, rim), np.hstack([starts, x]).T, tie)

    def _climb(self, sign: int, cells: Array, points: Array, level: float) -> tuple[Array, Array]:
        """Move one reference point a cell uphill, for as long as it may yet reach the level.

        Returns:
            The points, and the values there.
        """
        points, heights, going = points.copy(), np.zeros(len(cells)), np.arange(len(cells))
        for zoom in range(1, _ZOOMS + 1):
            if not len(going):
                break
            steps = _STENCIL / (self.splits * 3**zoom)
            X, Y = (points[going, axis] + steps[:, axis, None] for axis in (0, 1))
            trials = np.stack([X, Y], axis=-1)
            inside = (np.minimum(X, Y) > -1e-12) & (X + Y < 1 + 1e-12)
            values = self._values(sign, Sites(self.grid, trials, cells[going]))
            winners = np.where(inside, values, -np.inf).argmax(axis=0), np.arange(len(going))
            points[going], heights[going] = trials[winners], values[winners]
            going = going[heights[going] + np.ptp(values, axis=0) / 4 >= level]
        return points, heights


def extremes(combination: Combination, name: str, raw: bool, radius: float | None) -> Extremes:
    """Search every cell, between its nodes too; then again outside the discs. Collective."""
    grid = combination.grid
    if name == SOIL_PRESSURE:
        assert combination.soil
        found = among(grid, *combination.soil.sampled())
        return Extremes(*(replace(end, regular=end) for end in (found.min, found.max)))
    search = _Search(combination, name, raw)
    kind = FIELDS[name].order - 2
    discs = combination.discs(kind, radius, True) if kind >= 0 else None

    def touches(at: tuple[float, float]) -> bool:
        touched = combination.singularities.touch(locate(grid, np.array([at])).sites.cells)
        return parallel.count(grid.comm, touched[kind]) > 0

    def end(sign: int) -> Extreme:
        found = search.run(sign, None, discs)
        if discs is None or discs.empty:
            return replace(found, regular=found)
        cores = combination.discs(kind, radius)
        singular = bool(len(cores.centres)) and (
            cores.near_centre(found.at, _CORE) or (found.value != 0 and touches(found.at))
        )
        clear = discs.outside(locate(grid, np.array([found.at])).sites)
        left_out = discs.near_centre(found.at, 1) or not parallel.count(grid.comm, clear)
        outside = search.run(sign, discs) if left_out else found
        return replace(found, singular=singular, regular=outside)

    return Extremes(end(-1), end(1))
