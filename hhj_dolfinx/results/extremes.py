"""The largest and the smallest value of a field."""

from dataclasses import dataclass

import numpy as np

from hhj_dolfinx.backend import parallel, reference
from hhj_dolfinx.backend.arrays import Array, chunks
from hhj_dolfinx.meshing.locate import locate
from hhj_dolfinx.meshing.sites import Sites
from hhj_dolfinx.results.fields import FIELDS
from hhj_dolfinx.results.state import Fields, State

#: Values closer than this part of the field's size tie; the place with the least x, then y, wins.
_TIE = 1e-10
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
    """

    value: float
    at: tuple[float, float]
    singular: bool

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


def extremes(state: State, name: str, raw: bool) -> Extremes:
    """Search every cell, between its nodes too. Collective."""
    grid, fields = state.grid, state.fields(raw)
    splits = 2 * state.problem.r + 2
    lattice = reference.lattice(splits)
    best, spots = np.empty((2, grid.size)), np.empty((2, grid.size), dtype=int)
    with parallel.shared_failure(grid.comm):
        for run in chunks(grid.size, 4 * len(lattice)):
            values = getattr(fields.at(Sites(grid, lattice, run)), name)
            best[:, run] = -values.min(axis=0), values.max(axis=0)
            spots[:, run] = values.argmin(axis=0), values.argmax(axis=0)
    tops = parallel.largest(grid.comm, best, axis=1)
    tie, spread = _TIE * np.abs(tops).max(), best.sum(axis=0)

    found = []
    for sign, top, values, spot in zip((-1, 1), tops, best, spots, strict=True):
        cells = np.flatnonzero(values + spread / 4 >= top - tie)
        points, values = lattice[spot[cells]], values[cells]
        varied = spread[cells] > tie
        with parallel.shared_failure(grid.comm):
            points[varied], values[varied] = _climb(
                fields, name, sign, cells[varied], points[varied], 1 / splits
            )
        top = parallel.largest(grid.comm, values)
        winners = values >= top - tie
        place = _first(state, Sites(grid, points[None, winners], cells[winners]).x[:, 0].T)
        order = FIELDS[name].order
        singular = order >= 2 and state.singularities.near(locate(grid, place[None]))[order - 2, 0]
        x, y = (place.round(12 - int(np.log10(grid.length))) + 0.0).tolist()
        found.append(Extreme(sign * top + 0.0, (x, y), bool(singular)))
    return Extremes(*found)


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


def _first(state: State, places: Array) -> Array:
    """The place with the least x, and among those the least y."""
    comm, near = state.grid.comm, 1e-5 * state.grid.length
    places = places[places[:, 0] <= parallel.smallest(comm, places[:, 0]) + near]
    places = parallel.everywhere(comm, places[np.argsort(places[:, 1])[:1]])
    return places[places[:, 1].argmin()]
