"""What the supports carry. Everything here is collective.

Totals come from the residuals of the discrete equations, so they balance the loads to round-off.
A held vertex's residual is split: each side gets what its Kirchhoff shear accounts for, and the
rest is a concentrated force. That goes to the column there, or else in equal parts to the edges.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, parallel, reference, sum_by
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.fields.locate import as_points, locate_inside
from hhj_dolfinx.fields.piecewise import contract, kirchhoff_shear
from hhj_dolfinx.meshing import to_complex, to_points
from hhj_dolfinx.method import elements
from hhj_dolfinx.method.records import Spread, on_all_sides
from hhj_dolfinx.method.solvers.iteration import ratio
from hhj_dolfinx.results.beams import along_sides, end_forces
from hhj_dolfinx.results.combination import Combination
from hhj_dolfinx.results.extremes import Extremes, among
from hhj_dolfinx.results.soil import Soil

#: A point lies on a side if its barycentric coordinate is below this.
_ON_SIDE = 1e-6
#: A plate that bends by w carries about this times D·w/area: the scale of a case without loads.
_BENDING = 100


@dataclass(frozen=True, eq=False)
class Reaction:
    """What the supports of one name carry. Forces are positive against the load.

    Attributes:
        name: The name; for a support without one, its class and its number in the list.
        force: The total, corner forces included.
        moment: ∫ M_n·n ds, where M_n is the bending moment that the support exerts and n points
            out of the plate. Its first entry balances loads·x, and its second loads·y.
        length: The length of its lines.
        points: Where its columns stand.
        point_forces: The force in each of them.
        singular: Whether it meets another support at a singular point. Their sum is then right,
            but the split between them depends on the mesh.
        point_moments: Each column's two moments about its centre, with the signs of ``moment``.
        contact: The part of its area, its length or its columns that the plate rests on.
    """

    name: str
    force: float
    moment: tuple[float, float]
    length: float
    points: Array
    point_forces: Array
    singular: bool
    _read: Callable[[Any], Array] = field(repr=False)
    _search: Callable[[], Extremes | None] = field(default=lambda: None, repr=False)
    point_moments: Array = field(default_factory=lambda: np.zeros((0, 2)))
    contact: float = 1.0

    @cached_property
    def pressure(self) -> Extremes | None:
        """The least and the greatest pressure under a foundation; None for other supports."""
        return self._search()

    @property
    def per_length(self) -> float:
        """The mean force per length of a line."""
        if not self.length:
            raise InputError(f"The support {self.name!r} is not a line, so it has no length.")
        return (self.force - float(self.point_forces.sum())) / self.length

    def at(self, points: Any) -> Array:
        """The force per length at points of a line, or the pressure under a foundation."""
        return self._read(points)


@dataclass(frozen=True)
class CornerForce:
    """The concentrated reaction where a rigid line support bends or ends.

    Attributes:
        force: Positive against the load; a corner that must be held down has a negative one.
        at: The corner.
        singular: Whether the true force is unbounded, so that this one depends on the mesh.
    """

    force: float
    at: tuple[float, float]
    singular: bool


@dataclass(frozen=True)
class Equilibrium:
    """The balance of vertical forces.

    Attributes:
        total_load: The sum of the loads.
        total_reaction: The sum of the reactions.
        imbalance: Their difference, relative to the loads or reactions summed without signs.
    """

    total_load: float
    total_reaction: float
    imbalance: float


class Reactions:
    """The reactions of one combination."""

    def __init__(self, combination: Combination) -> None:
        self.combination, self.grid, self.problem = (
            combination,
            combination.grid,
            combination.problem,
        )
        self.supports, self.held = self.problem.snapshot.supports, self.problem.restraints
        names = [s.item.reaction_name(i) for i, s in enumerate(self.supports, 1)]
        self.names = list(dict.fromkeys(names))
        self.group = np.array([*map(self.names.index, names), -1], dtype=int)
        self.rule = self.problem.kernels.line_rule
        self.sites = SideSites.where(self.grid, self.rule.points, self.held.deflection)
        self.walls = self.group[self.held.walls]
        self.ends, self.forces = self.sites.ends, combination.discrete.forces()

    def raw_moments(self, sites: Sites) -> Array:
        """-σ_h at some sites."""
        combination = self.combination
        return combination.fields(raw=combination.smoothed).moments.at(sites)

    def net(self, parts: Sequence[Spread], mask: Array) -> Array:
        """The net line forces or moments that fall on the sides in a mask."""
        return on_all_sides(parts, len(self.rule.points), self.grid.size)[:, mask]

    @cached_property
    def line_forces(self) -> Array:
        """Each held side's part of the reaction per length, at `sites`."""
        shear = kirchhoff_shear(self.combination.fields().moments, self.sites, self.rule)
        for couple in self.forces.couples:
            shear = shear + (couple.at(self.sites) * self.sites.normal).sum(axis=0)
        return (self.net(self.forces.line_forces, self.held.deflection) - shear) * (
            self._touching > 0
        )

    @cached_property
    def _touching(self) -> Array:
        """The part of each held side's nodes that have not lifted."""
        nodes = elements.side_dofs(elements.deflection(self.problem.r), closure=True)
        return self.problem.held[nodes[self.sites.sides].T, self.sites.cells].mean(axis=0)

    @cached_property
    def beam_ends(self) -> list[Spread]:
        """The parts of the beams' `end_forces` that a wall or a line of symmetry takes."""
        forces = self.forces
        if not forces.beams:
            return []
        elastic = [
            Spread(sites, -values) for sites, values in (*forces.end_springs, *forces.frames)
        ]
        held = self.grid.vertices_on(self.held.deflection | self.held.slope)
        return [
            Spread(at, values * held[at.ends]) for at, values in (*end_forces(forces), *elastic)
        ]

    @cached_property
    def nodal(self) -> tuple[Sites, Array]:
        """The held nodes as each cell has them, and that cell's share of their reactions."""
        element, held = elements.deflection(self.problem.r), self.problem.held[: self.problem.split]
        space, (nodes, cells) = self.combination.cases.space(element), np.nonzero(held)
        sharing = space.halo.reduce(np.bincount(space.dofs[held], minlength=space.halo.size))
        sites = Sites(self.grid, element.basix_element.points[None, nodes], cells)
        return sites, self.combination.discrete.nodal_reactions / sharing[space.dofs[held]]

    @cached_property
    def cell_loads(self) -> Array:
        """The net pressure's force on each cell, and its moments from the plate's lower left."""
        grid, out = self.grid, np.zeros((3, self.grid.size))
        for pressure in self.forces.pressures:
            rule = reference.cell_rule(pressure.degree + 3 * grid.order - 2)
            parts = pressure.at(sites := Sites(grid, rule.points)) * sites.measure(rule)
            x = sites.offsets + (grid.corners[:, :1] - grid.low[:, None, None])
            out += np.vstack([parts.sum(axis=0), (parts * x).sum(axis=1)])
        return out

    @cached_property
    def split(self) -> tuple[Array, Array]:
        """The force on each held side, and the concentrated force at each vertex."""
        grid, sites, halo = self.grid, self.sites, self.grid.vertex_halo
        element = elements.deflection(self.problem.r)
        nodal = np.zeros((element.dim, grid.size))
        held = self.problem.held[: element.dim]
        nodal[held] = self.combination.discrete.nodal_reactions
        at_vertices = np.zeros(halo.size)
        at_vertices[grid.vertices[held[:3]]] = nodal[:3][held[:3]]
        holders = np.bincount(grid.vertices[held[:3]], minlength=halo.size) > 0
        at_vertices = halo.reduce(at_vertices) / np.maximum(halo.reduce(holders * 1.0), 1)

        shapes = element.tabulate(0, reference.side_points(self.rule.points)[2])[0, :, :2]
        ends = np.zeros((2, 3, grid.size))
        ends[:, self.held.deflection] = shapes.T @ (self.line_forces * sites.measure(self.rule))
        self._add_point_loads(ends)
        ends = ends[:, self.held.deflection]
        inner = nodal[elements.side_dofs(element)[sites.sides].T, sites.cells].sum(axis=0)
        concentrated = at_vertices - halo.reduce(sum_by(self.ends, ends, halo.size))
        return inner * sites.shares + ends.sum(axis=0), concentrated

    def _add_point_loads(self, ends: Array) -> None:
        """Keep a point load that stands on a held side out of the forces at the side's ends."""
        table = elements.deflection(self.problem.r).basix_element.coefficient_matrix[:3]
        for sites, net in self.forces.point_forces:
            on = self.held.deflection[:, sites.cells] & (sites.barycentric < _ON_SIDE)
            sides, pairs = np.nonzero(on & (sites.barycentric.max(axis=0) < 1 - _ON_SIDE))
            shapes = table @ reference.basis(self.problem.r, sites.points[0, pairs]).T
            forces = np.take_along_axis(shapes, SIDE_ENDS[sides].T, 0) * net[0, pairs]
            fold_at(np.add, ends.T, (sites.cells[pairs], sides), forces.T)

    @cached_property
    def _columns(self) -> tuple[Array, Array, Array]:
        """The vertex and group of each corner on a rigid column, and how many corners share it."""
        corners, cells, supports = self.held.columns
        vertices, halo = self.grid.vertices[corners, cells], self.grid.vertex_halo
        sharing = halo.reduce(np.bincount(vertices, minlength=halo.size) * 1.0)
        return vertices, self.group[supports], sharing

    def _point_forces(self) -> Array:
        """Rows of group, x, y, force and two moments, one for each column, on every rank."""
        vertices, groups, sharing = self._columns
        corners, cells, _ = self.held.columns
        forces = self.split[1][vertices] / sharing[vertices]
        rows = [
            np.column_stack(
                [groups, self.grid.corners[:, corners, cells].T, forces, np.zeros((len(cells), 2))]
            )
        ]
        for part in self.forces.supports:
            if part.columns is not None:
                rows.append(np.insert(part.columns, 0, self.group[part.index], axis=1))
        parts = parallel.everywhere(self.grid.comm, np.vstack(rows))
        places, index = np.unique(parts[:, :3], axis=0, return_inverse=True)
        return np.column_stack([places, sum_by(index.ravel(), parts[:, 3:].T, len(places))])

    def _spread_forces(self) -> Array:
        """Each group's force along lines and under foundations."""
        halo, shares = self.grid.vertex_halo, self.sites.shares
        on_sides, concentrated = self.split
        edges = halo.reduce(sum_by(self.ends, np.tile(shares, (2, 1)), halo.size))
        each = np.where(self._columns[2] > 0, 0.0, concentrated) / np.maximum(edges, 1)
        on_sides = on_sides + each[self.ends].sum(axis=0) * shares
        forces = sum_by(self.walls[self.held.deflection], on_sides, len(self.names))
        for part in self.forces.supports:
            forces[self.group[part.index]] += part.force
        return parallel.total(self.grid.comm, forces)

    def _moments(self) -> Array:
        """Each group's `Reaction.moment`."""
        level = self.held.slope
        sites = SideSites.where(self.grid, self.rule.points, level)
        bending = contract(self.raw_moments(sites), sites.normal, sites.normal)
        bending = (bending - self.net(self.forces.line_moments, level)) * sites.measure(self.rule)
        clamps = [i for i, support in enumerate(self.supports) if support.item.holds_slope]
        groups = self.group[self.held.first_on_sides(clamps)]
        moments = sum_by(groups[level], (bending * sites.normal).sum(axis=1), len(self.names))
        for part in self.forces.supports:
            moments[self.group[part.index]] += part.moment
        if self.beam_ends:
            moments += self._from_beams(groups)
        return parallel.total(self.grid.comm, moments)

    @cached_property
    def end_moments(self) -> Array:
        """At each vertex, the complex moment with which beams bear on the rigid supports."""
        halo = self.grid.vertex_halo
        sums = np.sum([sum_by(at.ends, x[1:], halo.size) for at, x in self.beam_ends], axis=0)
        return to_complex(halo.reduce(sums).T)

    def _from_beams(self, clamps: Array) -> Array:
        """This rank's part of each group's `end_moments`, for the group that clamps each side."""
        moments = np.zeros((len(self.names), 2))
        taken = self.problem.snapshot.vertices.shared_out(self.end_moments)
        for (rays, parts), groups in zip(taken, (self.walls, clamps), strict=True):
            own = groups[rays.sites.sides, rays.sites.cells]
            fold_at(np.add, moments, own, to_points(parts.sum(axis=0)))
        return moments

    def _members(self, group: int) -> list[int]:
        return np.flatnonzero(self.group[:-1] == group).tolist()

    def _lines(self, group: int) -> Array:
        lines = [self.supports[i].place for i in self._members(group) if self.supports[i].dim == 1]
        return np.any(lines, axis=0) if lines else np.zeros((3, 0), dtype=bool)

    def _lengths(self) -> Array:
        lengths = np.zeros(len(self.names))
        for group in range(len(lengths)):
            sites = SideSites.where(self.grid, self.rule.points, self._lines(group))
            lengths[group] = (sites.measure(self.rule) * sites.shares).sum()
        return parallel.total(self.grid.comm, lengths)

    def _mesh_dependent(self) -> Array:
        """Which groups meet another at a singular point."""
        halo, (columns, column_groups, _) = self.grid.vertex_halo, self._columns
        vertices = np.append(self.ends, columns)
        groups = np.append(np.tile(self.walls[self.held.deflection], 2), column_groups)
        bounds = np.full((halo.size, 2), -np.inf)
        fold_at(np.maximum, bounds, vertices, np.column_stack([groups, -groups]))
        shared = halo.reduce(bounds, np.maximum).sum(axis=1)[vertices] > 0
        singular = self.combination.singularities.of_vertices(vertices[shared])[0]
        return parallel.total(self.grid.comm, sum_by(groups[shared], singular, len(self.names))) > 0

    def _contact(self) -> Array:
        """Each group's `Reaction.contact`."""
        count, (corners, cells, columns) = len(self.names), self.held.columns
        if not self.problem.contact:
            return np.ones(count)
        lengths = self.grid.side_lengths[self.held.deflection] * self.sites.shares
        vertices, _, sharing = self._columns
        parts = [(self.walls[self.held.deflection], self._touching, lengths)]
        parts.append(
            (self.group[columns], self.problem.held[corners, cells], 1 / sharing[vertices])
        )
        for support in self.problem.supports:
            acts, measure = support.stiffness > 0, support.measure * support.vertical
            parts.append(
                (np.full(measure.size, self.group[support.index]), acts.ravel(), measure.ravel())
            )
        sums = sum(sum_by(group, np.array([on * size, size]), count) for group, on, size in parts)
        touching, whole = parallel.total(self.grid.comm, sums).T
        return np.where(whole > 0, touching / np.maximum(whole, 1e-300), 1.0)

    def by_support(self) -> dict[str, Reaction]:
        """The reactions, by name."""
        columns, found = self._point_forces(), {}
        parts = (
            self._spread_forces(),
            self._moments(),
            self._lengths(),
            self._mesh_dependent(),
            self._contact(),
        )
        rows = zip(self.names, *(part.tolist() for part in parts), strict=True)
        for group, (name, force, moment, length, singular, contact) in enumerate(rows):
            own = columns[columns[:, 0] == group]
            force += float(own[:, 3].sum())
            read = partial(self._intensity, group), partial(self._pressures, group)
            found[name] = Reaction(
                name,
                force,
                tuple(moment),
                length,
                own[:, 1:3],
                own[:, 3],
                singular,
                *read,
                own[:, 4:],
                contact,
            )
        return found

    def _twisting_forces(self) -> Array:
        """At each vertex, the jump of the twisting moment and the point loads.

        At a corner this is two or three times as accurate as what the residual leaves over.
        """
        grid, lines = self.grid, self.grid.on_boundary | self.combination.cases.seams
        sites = SideSites.where(grid, np.array([0.0, 1.0]), lines)
        towards = sites.tangent / sites.speed * np.array([[-1], [1]])
        twist = contract(self.combination.fields().moments.at(sites), sites.normal, towards)
        forces = sum_by(sites.ends, twist, grid.vertex_halo.size)
        for at, net in self.forces.point_forces:
            fold_at(
                np.add, forces, grid.vertices[:, at.cells], (at.barycentric > 1 - _ON_SIDE) * net
            )
        for at, values in self.beam_ends:
            fold_at(np.add, forces, at.ends, values[0])
        for at, values in self.forces.line_couples:
            axial = (values * at.tangent / at.speed).sum(axis=0)
            fold_at(
                np.add, forces, at.ends, along_sides(axial, np.array([[0.0], [1.0]])) * [[1], [-1]]
            )
        return grid.vertex_halo.reduce(forces)

    def corner_forces(self) -> list[CornerForce]:
        """The concentrated forces of the rigid lines, by x and then y."""
        known = self.combination.singularities
        ends = known.corners[self.ends] & (self._columns[2][self.ends] == 0)
        ends &= self.problem.held[SIDE_ENDS[self.sites.sides].T, self.sites.cells]
        vertices = self.ends[ends]
        places = self.grid.corners[:, SIDE_ENDS[self.sites.sides].T, self.sites.cells][:, ends]
        forces, singular = self._twisting_forces()[vertices], known.of_vertices(vertices)[0]
        rows = np.column_stack([*places, forces, singular])
        rows = parallel.everywhere(self.grid.comm, rows)
        rows = rows[np.unique(rows[:, :2], axis=0, return_index=True)[1]]
        return [CornerForce(force, (x, y), bool(flag)) for x, y, force, flag in rows.tolist()]

    def equilibrium(self, reactions: dict[str, Reaction]) -> Equilibrium:
        """Compare the reactions with the loads."""
        problem, sums = self.problem, self.problem.total_load(self.combination.discrete.loading)
        load, gross = parallel.total(self.grid.comm, sums).tolist()
        forces = np.array([reaction.force for reaction in reactions.values()])
        moved = self.combination.discrete.typical_deflection
        gross = max(gross or _BENDING * problem.stiffness_scale * moved, np.abs(forces).sum())
        return Equilibrium(load, float(forces.sum()), float(ratio(abs(load - forces.sum()), gross)))

    def _pressures(self, group: int) -> Extremes | None:
        """See `Reaction.pressure`."""
        members = [i for i in self._members(group) if self.supports[i].dim == 2]
        if not members:
            return None
        return among(self.grid, *Soil(self.problem, self.forces, members).sampled())

    def _intensity(self, group: int, points: Any) -> Array:
        """See `Reaction.at`."""
        label, members = f"the support {self.names[group]!r}", self._members(group)
        dims = {self.supports[i].dim for i in members} - {0}
        if len(dims) != 1:
            raise InputError(f"at() is for lines or for foundations, but {label} is not just one.")
        points = as_points(points, "A point")
        found = locate_inside(self.grid, points, "The point", self.problem.snapshot.reach)
        cells, values = found.sites.cells, np.zeros(len(found.index))
        if dims == {1}:  # a side's weight is its share of the edge
            on = self._lines(group)[:, cells] & (found.sites.barycentric < found.slack)
            weights = on * self.grid.side_shares[:, cells]
            sides, pairs = np.nonzero(on & (self.walls[:, cells] == group))
            slots = np.cumsum(self.held.deflection).reshape(3, -1)[sides, cells[pairs]] - 1
            degree, t = (
                len(self.rule.points) - 1,
                found.sites.barycentric[SIDE_ENDS[sides, 1], pairs],
            )
            project = reference.legendre(degree, self.rule.points).T * self.rule.weights
            forces = reference.legendre(degree, t).T * (project @ self.line_forces[:, slots])
            fold_at(np.add, values, pairs, forces.sum(axis=0))
        else:
            weights = np.any(
                [self.supports[i].place[cells] for i in members if self.supports[i].dim], axis=0
            )[None]
        with parallel.shared_failure(self.grid.comm):
            for part in self.forces.supports:
                if part.index in members and part.intensity:
                    share = (weights * self.supports[part.index].place[..., cells]).sum(axis=0)
                    sites = found.sites.subset(on := share > 0)
                    values[on] += share[on] * part.intensity(sites)[0]
        sums = sum_by(found.index, np.array([values, weights.sum(axis=0)]), len(points))
        values, weights = parallel.total(self.grid.comm, sums).T
        if not weights.all():
            point = parallel.point_text(points[weights == 0][0])
            raise InputError(f"The point {point} is not on {label}.")
        return values / weights


def reactions_of(combination: Combination) -> Reactions:
    """The reactions of a combination, which it keeps."""
    if "reactions" not in (kept := vars(combination)):
        kept["reactions"] = Reactions(combination)
    return kept["reactions"]
