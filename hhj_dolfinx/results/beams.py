"""The forces in beams. All is collective."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import shapely

from hhj_dolfinx.backend import Array, fold_at, parallel, reference, sum_by
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.fields.locate import as_points
from hhj_dolfinx.fields.sites import polylines
from hhj_dolfinx.meshing import to_complex, to_points
from hhj_dolfinx.method.records import Forces, Spread
from hhj_dolfinx.model import Placed, check_choice
from hhj_dolfinx.model.values import check_count
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.discs import Discs
from hhj_dolfinx.results.extremes import Extreme, Extremes, highest

FIELDS = ("moment", "shear", "torque")
#: Extremes are sought among so many points of each side.
_SAMPLES = 101
#: The points that stand for a side of a curved mesh.
_CURVED = 33
#: A point is on a line within this part of the plate's size, and this far from it is just beside.
_ON_LINE, _BESIDE = 1e-4, 1e-8
_NO_STRESS = "A beam has a stress only if it is given by a width and a depth."


@dataclass(frozen=True, eq=False)
class BeamProbe:
    """The forces in a beam at some points, one entry a point, the same on every rank.

    Attributes:
        points: The points.
        moment: The bending moment; sagging is positive.
        shear: The shear force. On a straight beam it is dM/ds, in the direction of its line.
        torque: The torque. On a beam along x it has the sign of the plate's Mxy.
        s: In a `BeamForces.diagram`, the distance of each point from the start.
    """

    points: Array
    moment: Array
    shear: Array
    torque: Array
    s: Array | None = None
    _stress: Array | None = field(default=None, repr=False)

    @property
    def stress(self) -> Array:
        """The bending stress M/(b·d²/6) at the bottom of a beam with a width and a depth."""
        if self._stress is None:
            raise InputError(_NO_STRESS)
        return self._stress


def along_sides(values: Array, t: Array) -> Array:
    """From values ``(..., points, sides)`` at a Gauss rule to the parameters ``(., sides)``."""
    rule = reference.side_rule(size := values.shape[-2])
    coefficients = (reference.legendre(size - 1, rule.points).T * rule.weights) @ values
    table = np.broadcast_to(reference.legendre(size - 1, t), (len(t), values.shape[-1], size))
    return np.einsum("psd,...ds->...ps", table, coefficients)


def section_forces(beam: Spread) -> Array:
    """The `FIELDS` at the sites of one of `Forces.beams`, for the direction of each side."""
    sites, vector = beam.sites, to_complex(beam.values)
    along, rule = to_complex(sites.tangent / sites.speed), reference.side_rule(len(vector))
    rate = reference.side_differentiator(rule) @ vector / sites.speed
    return np.array([(vector / along).real, (rate / along).real, (vector / along).imag])


def end_forces(forces: Forces) -> list[Spread]:
    """At both ends of each side, its share of the force and the moments that hold a beam there.

    Their signs are those of `Reaction.force` and `Reaction.moment`.
    """
    ends, signs, found = reference.ENDS.points, np.array([[-1], [1]]), []
    for _, beam in forces.beams:
        values = along_sides(
            np.concatenate([-section_forces(beam)[1:2], beam.values]), ends[:, None]
        )
        sites = SideSites(beam.sites.grid, ends, beam.sites.sides, beam.sites.cells)
        found.append(Spread(sites, values * signs * sites.shares))
    return found


def _lines(beam: Placed[Any]) -> list[Any]:
    """A beam's lines as it was stated; or else each from its end with the lesser x, and then y."""
    if beam.paths:
        return [shapely.LineString(to_points(path.flattened())) for path in beam.paths]
    numbers = np.tile(beam.grid.global_cells, (3, 1))
    once = beam.place & (2 * numbers >= beam.grid.edge_sum(numbers))
    sides = shapely.linestrings(
        parallel.everywhere(beam.grid.comm, polylines(beam.grid, once, _CURVED))
    )
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(sides)))
    rings = (
        shapely.Polygon(x).normalize().exterior.reverse() if x.is_closed else x.normalize()
        for x in lines
    )
    return sorted((shapely.LineString(x) for x in rings), key=lambda x: x.coords[:2])


class BeamForces:
    """The forces in the beams of one name, from the faces of their columns outwards.

    Attributes:
        name: The name; for a beam without one, "Beam" and its number in the list.
    """

    def __init__(
        self, name: str, combination: Combination, parts: Sequence[tuple[Placed[Any], Spread]]
    ) -> None:
        self.name, self._combination, self._parts = name, combination, parts
        self._grid = combination.grid
        self._mask = np.any([beam.place for beam, _ in parts], axis=0)

    @cached_property
    def _spanning(self) -> Array:
        """Which of its sides lie outside the columns' footprints; all, if none does."""
        outside = ~self._combination.problem.snapshot.in_joints[self._mask]
        return outside | (parallel.count(self._grid.comm, outside) == 0)

    @cached_property
    def _lines(self) -> Any:
        """Its lines, as one of Shapely's ``MultiLineString``."""

        def find() -> Any:
            return shapely.MultiLineString([x for beam, _ in self._parts for x in _lines(beam)])

        return self._combination.family.shared(("beam", self.name), find)

    @cached_property
    def _sides(self) -> Array:
        return shapely.linestrings(polylines(self._grid, self._mask, _CURVED))

    @property
    def length(self) -> float:
        """The length of its lines."""
        return float(self._lines.length)

    @property
    def fields(self) -> tuple[str, ...]:
        """What `extremes` takes: the forces, and "stress" if each has a width and a depth."""
        sized = all(beam.item.width for beam, _ in self._parts)
        return (*FIELDS, "stress") if sized else FIELDS

    @cached_property
    def _values(self) -> Array:
        """The `fields` on its sides, at the points of the line rule."""
        values = np.zeros((4, len(self._parts[0][1].values[0]), self._mask.sum()))
        for beam, spread in self._parts:
            own = beam.place[self._mask]
            forces = section_forces(spread)
            values[:3, :, own] += forces
            # Of beams that lie on one line, the one with the higher stress counts.
            stress = forces[0] / beam.item.section_modulus
            before = values[3][:, own]
            values[3][:, own] = np.where(np.abs(stress) > np.abs(before), stress, before)
        inner = shapely.line_interpolate_point(self._sides, [[0.4], [0.6]], normalized=True)
        values[1] *= np.sign(np.diff(shapely.line_locate_point(self._lines, inner), axis=0))
        return values

    def _nearest(self, places: Array, sides: Array, reach: float) -> tuple[Array, Array, Array]:
        """The nearest of some of its sides to each place, and any others that are as near.

        Returns:
            The place and the side of each pair; and each place's distance, if within reach.
        """
        grid = self._grid
        chosen = np.flatnonzero(sides)
        index, found = shapely.STRtree(self._sides[chosen]).query(places, "dwithin", reach)
        slots = chosen[found]
        gaps = shapely.distance(places[index], self._sides[slots])
        least = np.full(len(places), np.inf)
        fold_at(np.minimum, least, index, gaps)
        least = parallel.total(grid.comm, least, MPI.MIN)
        nearest = gaps <= least[index] + 1e-11 * grid.length
        return index[nearest], slots[nearest], least

    def at(self, points: Any) -> BeamProbe:
        """The forces at one point of the beam, or at a list of points.

        Where they jump, as over a point column, the mean is given: probe just beside it. Within
        the footprint of a column they are those at the nearest face.
        """
        grid = self._grid
        snapshot = self._combination.problem.snapshot
        with parallel.shared_failure(grid.comm):
            points = as_points(points, "A point")
        parallel.require_same(grid.comm, points, "The point")
        places = shapely.points(points)
        reach = max(snapshot.reach, 1e-4 * grid.length * (grid.order > 1))
        gaps = self._nearest(places, np.ones(len(self._sides), dtype=bool), reach)[2]
        if len(astray := points[np.isinf(gaps)]):
            point = parallel.point_text(astray[0])
            raise InputError(f"The point {point} is not on the beam {self.name!r}.")

        widths = (np.hypot(*x.item.footprint) for x in snapshot.supports if x.item.footprint)
        index, slots, gaps = self._nearest(places, self._spanning, reach + max(widths, default=0))
        if np.isinf(gaps).any():  # a line that lies wholly in a footprint has no face
            index, slots, _ = self._nearest(places, self._spanning, grid.length)
        t = shapely.line_locate_point(self._sides[slots], places[index], normalized=True)
        rows = np.vstack([along_sides(self._values[..., slots], t[None])[:, 0], np.ones(len(t))])
        rows *= grid.side_shares[self._mask][slots]
        sums = parallel.total(grid.comm, sum_by(index, rows, len(points))).T
        moment, shear, torque, stress = sums[:-1] / sums[-1]
        sized = "stress" in self.fields
        return BeamProbe(points, moment, shear, torque, _stress=stress if sized else None)

    def diagram(self, samples: int = 200) -> BeamProbe:
        """The forces at evenly spaced points, along its lines one after the other."""
        s = (np.arange(check_count(samples, "samples")) + 0.5) / samples * self.length
        return replace(
            self.at(shapely.get_coordinates(shapely.line_interpolate_point(self._lines, s))), s=s
        )

    def _along_lines(self, samples: int, through: Array) -> list[BeamProbe]:
        """A `diagram` of each of its lines, that also has those of some points which are on it.

        Its shear is NaN inside the discs round singular points, as `extremes` leaves that out.
        """
        lines = shapely.get_parts(self._lines)
        marked = shapely.points(through)
        distances = []
        for line in lines:
            on_line = shapely.dwithin(line, marked, _ON_LINE * self._grid.length)
            own = line.project(marked[on_line])
            # Just inside its ends, and on both sides of a point at which a force may jump.
            own = np.add.outer(own, _BESIDE * self._grid.length * np.array([-1, 1])).ravel()
            s = np.append(np.linspace(0, line.length, samples), own)
            distances.append(np.unique(s.clip(*(line.length * np.array([1e-9, 1 - 1e-9])))))
        places = [line.interpolate(s) for line, s in zip(lines, distances, strict=True)]
        found = self.at(shapely.get_coordinates(np.concatenate(places)))
        centres = self._combination.singularities.in_beams
        shear = np.where(self._discs(centres).hold(found.points, 2e-3), np.nan, found.shear)
        splits = np.cumsum([len(s) for s in distances])[:-1]
        parts = (np.split(x, splits) for x in (found.points, found.moment, shear, found.torque))
        return [BeamProbe(*arrays) for arrays in zip(*parts, distances, strict=True)]

    def _discs(self, centres: Array) -> Discs:
        return self._combination.discs_round(centres, None)

    def extremes(self, field: str = "moment") -> Extremes:
        """The least and the greatest "moment", "shear", "torque" or "stress".

        The shear force has no bound at some points, such as a rib's free end, a junction or a
        column's face. Its ``regular`` extreme lies outside discs round those, as in
        `Solution.extremes`.
        """
        check_choice(field, [*FIELDS, "stress"], "field")
        if field not in self.fields:
            raise InputError(_NO_STRESS)
        grid, t = self._grid, np.linspace(0, 1, _SAMPLES)
        values = along_sides(self._values[self.fields.index(field)], t[:, None])[:, self._spanning]
        sites = SideSites.where(grid, t, self._mask).subset(self._spanning)
        x = np.moveaxis(sites.x, 0, -1)
        centres = self._combination.singularities.in_beams if field == "shear" else np.zeros((0, 2))
        discs = self._discs(centres)
        clear = discs.outside(sites) if len(centres) else np.ones(values.shape, dtype=bool)
        clear |= not parallel.count(grid.comm, clear)

        def search(sign: int) -> Extreme:
            found = highest(grid, sign, sign * values.ravel(), x.reshape(-1, 2))
            regular = highest(grid, sign, sign * values[clear], x[clear])
            return replace(found, singular=discs.near_centre(found.at, 0.99), regular=regular)

        return Extremes(search(-1), search(1))

    def __repr__(self) -> str:
        return f"<BeamForces {self.name!r}>"


def line_diagrams(beam: BeamForces, samples: int, through: Array) -> list[BeamProbe]:
    """See `BeamForces._along_lines`, which is no part of the public interface."""
    return beam._along_lines(samples, through)


def beams_of(combination: Combination, forces: Forces) -> dict[str, BeamForces]:
    """The forces of a combination's beams, by name."""
    parts: dict[str, list[Any]] = {}
    for i, spread in forces.beams:
        beam = combination.problem.snapshot.beams[i]
        parts.setdefault(beam.item.result_name(i + 1), []).append((beam, spread))
    return {name: BeamForces(name, combination, own) for name, own in parts.items()}
