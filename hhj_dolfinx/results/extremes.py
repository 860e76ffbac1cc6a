"""The largest and the smallest value of a field."""

from dataclasses import dataclass, replace

import numpy as np

from hhj_dolfinx.backend import Array, chunks, parallel, reference
from hhj_dolfinx.fields import Sites
from hhj_dolfinx.fields.locate import locate
from hhj_dolfinx.results.combination import Combination, Fields
from hhj_dolfinx.results.fields import FIELDS

#: Values closer than this part of the field's size tie; the place with the least x, then y, wins.
_TIE = 1e-10
#: The part of the area that singular peaks may take above a regular one that is reported.
_SPIKES = 0.005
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
        regular: If it is singular, the most extreme peak that is not; but only if the field goes
            beyond that on less than 0.5 % of the plate.
    """

    value: float
    at: tuple[float, float]
    singular: bool
    regular: "Extreme | None" = None

    def __str__(self) -> str:
        place = f"({self.at[0]:.6g}, {self.at[1]:.6g})"
        if self.singular:
            return f"singular at {place}: {self.value:.3g} on this mesh, without bound"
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


def extremes(combination: Combination, name: str, raw: bool) -> Extremes:
    """Search every cell, between its nodes too. Collective."""
    grid, fields = combination.grid, combination.fields(raw)
    splits = 2 * combination.problem.r + 2
    lattice = reference.lattice(splits)
    best, spots = np.empty((2, grid.size)), np.empty((2, grid.size), dtype=int)
    with parallel.shared_failure(grid.comm):
        for run in chunks(grid.size, 4 * len(lattice)):
            values = getattr(fields.at(Sites(grid, lattice, run)), name)
            best[:, run] = -values.min(axis=0), values.max(axis=0)
            spots[:, run] = values.argmin(axis=0), values.argmax(axis=0)
    tie, spread = _TIE * parallel.largest(grid.comm, np.abs(best)), best.sum(axis=0)

    def peak(sign: int, values: Array, spot: Array) -> Extreme:
        top = parallel.largest(grid.comm, values)
        cells = np.flatnonzero(values + spread / 4 >= top - tie)
        points, values = lattice[spot[cells]], values[cells]
        varied = spread[cells] > tie
        with parallel.shared_failure(grid.comm):
            points[varied], values[varied] = _climb(
                fields, name, sign, cells[varied], points[varied], 1 / splits
            )
        top = parallel.largest(grid.comm, values)
        winners = values >= top - tie
        place = _first(combination, Sites(grid, points[None, winners], cells[winners]).x[:, 0].T)
        x, y = (place.round(12 - int(np.log10(grid.length))) + 0.0).tolist()
        return Extreme(sign * top + 0.0, (x, y), False)

    def search(sign: int, values: Array, spot: Array) -> Extreme:
        found, kind = peak(sign, values, spot), FIELDS[name].order - 2
        if kind < 0:
            return found
        cells = locate(grid, np.array([found.at])).sites.cells
        if not parallel.count(grid.comm, combination.singularities.touch(cells)[kind]):
            return found
        peaks = _regular_peaks(combination, values, kind, tie)
        regular = None
        if parallel.count(grid.comm, peaks):
            regular = peak(sign, np.where(peaks, values, -np.inf), spot)
        return replace(found, singular=True, regular=regular)

    return Extremes(*map(search, (-1, 1), best, spots))


def _regular_peaks(combination: Combination, values: Array, kind: int, tie: float) -> Array:
    """The cells that top their neighbours, away from singular points.

    There are none unless the singular peaks rise above them on a tiny area only: else the highest
    would pass for a design value, as a slight hogging moment would beside those over columns.
    """
    grid = combination.grid

    def around(cells: Array) -> Array:
        most = np.full(grid.vertex_halo.size, -np.inf)
        np.maximum.at(most, grid.vertices, np.tile(cells * 1.0, (3, 1)))
        return grid.vertex_halo.reduce(most, np.maximum)[grid.vertices].max(axis=0)

    peaks = values >= around(values) - tie
    beside, singular = around(peaks) > 0, np.zeros(grid.size, dtype=bool)
    singular[beside] = combination.singularities.touch(np.flatnonzero(beside))[kind]
    peaks &= around(singular) == 0
    above = values > parallel.largest(grid.comm, values[peaks]) + tie
    return peaks & (parallel.total(grid.comm, grid.areas[above].sum()) < _SPIKES * grid.area)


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


def _first(combination: Combination, places: Array) -> Array:
    """The place with the least x, and among those the least y."""
    comm, near = combination.grid.comm, 1e-5 * combination.grid.length
    places = places[places[:, 0] <= parallel.smallest(comm, places[:, 0]) + near]
    places = parallel.everywhere(comm, places[np.argsort(places[:, 1])[:1]])
    return places[places[:, 1].argmin()]
