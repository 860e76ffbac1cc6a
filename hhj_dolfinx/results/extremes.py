"""The largest and the smallest value of a field."""

from dataclasses import dataclass, replace

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.meshing import Triangulation
from hhj_dolfinx.results.combination import Combination, Fields
from hhj_dolfinx.results.discs import Discs
from hhj_dolfinx.results.fields import FIELDS

#: Values closer than this part of the field's size tie; the place with the least x, then y, wins.
_TIE = 1e-10
#: An extreme within this part of a disc's radius is the singularity's.
_CORE = 0.01
#: How often the search halves its step around the best sample of a cell.
_ZOOMS = 12
_STAR = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1), (1, 1), (-1, -1)])


@dataclass(frozen=True)
class Extreme:
    """An extreme value.

    Attributes:
        value: The value.
        at: Its place.
        singular: Whether the true field is unbounded there, as at a column, a point load or some
            corners. The value then grows with every refinement, and is no basis for design.
        regular: The extreme outside a disc round every singular point, which settles under
            refinement. It is None only in that extreme itself.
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


def extremes(combination: Combination, name: str, raw: bool, radius: float | None) -> Extremes:
    """Search every cell, between its nodes too; then again outside the discs. Collective."""
    grid, fields, kind = combination.grid, combination.fields(raw), FIELDS[name].order - 2
    splits = 2 * combination.problem.r + 2
    lattice, discs = (
        reference.lattice(splits),
        combination.discs(kind, radius) if kind >= 0 else None,
    )
    best, spots = np.empty((2, grid.size)), np.empty((2, grid.size), dtype=int)
    with parallel.shared_failure(grid.comm):
        for run in chunks(grid.size, 4 * len(lattice)):
            values = getattr(fields.at(Sites(grid, lattice, run)), name)
            best[:, run] = -values.min(axis=0), values.max(axis=0)
            spots[:, run] = values.argmin(axis=0), values.argmax(axis=0)
        if discs:
            partly, on_rim = (getattr(fields.at(at), name) for at in (discs.lattice, discs.rim))
    tie, spread = _TIE * parallel.largest(grid.comm, np.abs(best)), best.sum(axis=0)

    def climbed(
        sign: int, values: Array, spot: Array, least: float, tie: float
    ) -> tuple[Array, Sites]:
        """The tops of the cells that might reach the highest sample, or ``least``."""
        top = max(parallel.largest(grid.comm, values), least)
        cells = np.flatnonzero(values + spread / 4 >= top - tie)
        points, values = lattice[spot[cells]], values[cells]
        varied = spread[cells] > tie
        with parallel.shared_failure(grid.comm):
            points[varied], values[varied] = _climb(
                fields, name, sign, cells[varied], points[varied], 1 / splits
            )
        return values, Sites(grid, points[None], cells)

    def regular(sign: int, values: Array, spot: Array, discs: Discs) -> Extreme:
        values, spot = np.where(discs.covered, -np.inf, values), spot.copy()
        masked = np.where(discs.free, sign * partly, -np.inf)
        values[discs.lattice.cells], spot[discs.lattice.cells] = (
            masked.max(axis=0),
            masked.argmax(axis=0),
        )
        edge = parallel.largest(grid.comm, sign * on_rim)
        tie = _TIE * abs(max(parallel.largest(grid.comm, values), edge))
        tops, sites = climbed(sign, values, spot, edge, tie)
        starts, kept = (
            Sites(grid, lattice[None, spot[sites.cells]], sites.cells),
            discs.outside(sites)[0],
        )
        heights = np.concatenate([tops[kept], values[sites.cells][~kept], sign * on_rim[0]])
        x = np.hstack([sites.x[:, 0, kept], starts.x[:, 0, ~kept], discs.rim.x[:, 0]])
        return highest(grid, sign, heights, x.T, tie)

    def search(sign: int, values: Array, spot: Array) -> Extreme:
        tops, sites = climbed(sign, values, spot, -np.inf, tie)
        found = highest(grid, sign, tops, sites.x[:, 0].T, tie)
        if discs is None:
            return replace(found, regular=found)
        touched = combination.singularities.touch(locate(grid, np.array([found.at])).sites.cells)
        singular = parallel.count(grid.comm, touched[kind]) > 0 or discs.near_centre(
            found.at, _CORE
        )
        outside = regular(sign, values, spot, discs) if discs.near_centre(found.at, 1) else found
        return replace(found, singular=singular, regular=outside)

    return Extremes(*map(search, (-1, 1), best, spots))


def _climb(
    fields: Fields, name: str, sign: int, cells: Array, points: Array, step: float
) -> tuple[Array, Array]:
    """Move one reference point a cell uphill, and return the points and the values there."""
    column = np.arange(len(cells))
    for zoom in range(2 * _ZOOMS):
        trials = points + _STAR[:, None] * step / 2 ** (1 + zoom // 2)
        inside = reference.barycentric(trials).min(axis=-1) > -1e-12
        values = sign * getattr(
            fields.at(Sites(fields.grid, np.where(inside[..., None], trials, points), cells)), name
        )
        winner = np.where(inside, values, -np.inf).argmax(axis=0)
        points = trials[winner, column]
    return points, values[winner, column]
