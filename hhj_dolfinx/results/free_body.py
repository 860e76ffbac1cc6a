"""The force and the moment that cross a cut, from the statics of the plate on its right.

Integrals of the shear force converge slowly, and between singular corners not at all. The loads and
the reactions on one side are known to round-off. Everything here is collective.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from hhj_dolfinx.backend import Array, parallel, reference
from hhj_dolfinx.fields import SideSites, Sites, contract
from hhj_dolfinx.fields.crossings import crossings
from hhj_dolfinx.fields.indicator import Indicator, branch
from hhj_dolfinx.fields.locate import boundary_chords, locate
from hhj_dolfinx.meshing import Path, Triangulation, to_complex, to_points
from hhj_dolfinx.meshing.shapes import Segment
from hhj_dolfinx.method import Problem, elements
from hhj_dolfinx.method.records import Forces
from hhj_dolfinx.model.places import sides_on
from hhj_dolfinx.results.beams import along_sides, section_forces
from hhj_dolfinx.results.reactions import Reactions

#: The cut is shifted to both sides by this part of the plate's size. That takes it off vertices
#: and edges, and gives each side half of a force that stands on it.
_SHIFT = 1e-9
#: A shifted cut that crosses a beam within so many shifts of a vertex stands for one through it.
_AT_VERTEX = 100


def _edge_distance(grid: Triangulation, z: Array) -> Array:
    start, end = boundary_chords(grid)[:, :, None]
    feet = start + np.clip(((z - start) / (end - start)).real, 0, 1) * (end - start)
    return parallel.smallest(grid.comm, np.abs(feet - z), axis=0)


def _to_the_edge(grid: Triangulation, path: Path, reach: float) -> tuple[Path, bool]:
    """A cut that runs on past the edge where it ends near it, and whether no end is left inside."""
    ends, segments = path.corners[[0, -1]], list(path.segments)
    if abs(ends[1] - ends[0]) <= 1e-6 * grid.length < path.length / 3:
        segments[-1] = Segment(segments[-1].start, complex(ends[0]), segments[-1].bulge)
        return Path(tuple(segments)), True
    onward = np.array([-segments[0].direction(0), segments[-1].direction(1)])
    gaps = _edge_distance(grid, ends)
    beyond = ends + onward * np.minimum(3 * gaps + 1e-3 * reach, 3 * reach)
    found = locate(grid, to_points(np.append(ends, beyond)))
    inner = found.sites.barycentric.min(axis=0) > -1e-12
    inside = parallel.total(grid.comm, np.bincount(found.index[inner], minlength=4)) > 0
    extended = (gaps <= reach) & ~inside[2:]
    segments[:0] = [Segment(complex(beyond[0]), complex(ends[0]))] * int(extended[0])
    segments += [Segment(complex(ends[1]), complex(beyond[1]))] * int(extended[1])
    return Path(tuple(segments)), bool(
        (extended | ~inside[:2] | (gaps <= 1e-6 * grid.length)).all()
    )


def _beside(path: Path, distance: float) -> Path:
    """The path a little to its right, with mitred corners; and a trifle askew, to miss vertices."""
    starts, ends = (np.array([s.direction(t) for s in path.segments]) for t in (0, 1))
    closed = path.closed
    before = np.append(ends[-1] if closed else starts[0], ends)
    after = np.append(starts, starts[0] if closed else ends[-1])
    mitres = -1j * (before + after) / np.maximum(1 + (before / after).real, 0.01)
    z = (path.corners + distance * (mitres + 0.1 * np.exp(0.618j))).tolist()
    return Path(tuple(map(Segment, z, z[1:], (s.bulge for s in path.segments))))


class FreeBody:
    """The plate on the right of a cut.

    Args:
        problem: The problem.
        path: The cut.
    """

    def __init__(self, problem: Problem, path: Path) -> None:
        self.problem, self.grid, self.origin = problem, problem.grid, path.segments[0].start
        grid, arcs = self.grid, tuple(segment for segment in path.segments if segment.bulge)
        self._path, self._through = _to_the_edge(grid, path, problem.snapshot.reach)
        # Curved sides only approximate an arc, so a cut along them has no definite two sides.
        self._through &= not (
            arcs
            and grid.order > 1
            and parallel.count(grid.comm, sides_on(grid, Path(arcs)) & grid.bent)
        )
        self._shift = _SHIFT * (grid.length + 1e12 * grid.resolution)
        self._paths = [_beside(self._path, by) for by in (self._shift, -self._shift)]
        self._crossed = [crossings(grid, shifted) for shifted in self._paths]

    @cached_property
    def _indicators(self) -> list[Indicator]:
        angles = branch(self.grid, self._path) if self._through else None
        if angles is None:
            return []
        degree = self.problem.r + 3 * self.grid.order
        pairs = zip(self._paths, self._crossed, strict=True)
        return [Indicator(self.grid, path, crossed, angles, degree) for path, crossed in pairs]

    @property
    def separated(self) -> bool:
        """Whether the cut parts the plate in two."""
        return bool(self._indicators)

    def _arms(self, sites: Sites) -> Array:
        """1, x and y at some sites, from the start of the cut."""
        x = sites.offsets + (
            self.grid.corners[:, :1, sites.cells] - to_points(self.origin)[:, None, None]
        )
        return np.concatenate([np.ones((1, *sites.shape)), x])

    def resultant(self, reactions: Reactions) -> Array:
        """The loads less the reactions on the right: their sum, and their moments times x and y."""
        parts = [self._resultant(reactions, indicator) for indicator in self._indicators]
        return parallel.total(self.grid.comm, np.mean(parts, axis=0))

    def _resultant(self, reactions: Reactions, chi: Indicator) -> Array:
        grid, problem, forces, rule = self.grid, self.problem, reactions.forces, reactions.rule
        element, held = elements.deflection(problem.r), problem.restraints

        def motion(sites: Sites) -> Array:
            return chi.at(to_complex(sites.x), sites.cells) * self._arms(sites)

        def interpolated(sites: Sites) -> Array:
            """The motion as the discrete equations take it: through the nodes."""
            nodes = motion(Sites(grid, element.basix_element.points, sites.cells))
            table = (
                reference.basis(problem.r, sites.points)
                @ element.basix_element.coefficient_matrix.T
            )
            return np.einsum("pcd,kdc->kpc", table, nodes)

        def integral(sites: SideSites, values: Array) -> Array:
            return (values * sites.measure(rule)).sum(axis=(1, 2))

        reached, whole = chi.reached, np.flatnonzero(chi.whole)

        def near(parts: Iterable[tuple[Any, Array]]) -> Iterator[tuple[Any, Array]]:
            """What lies on the right, or on the cut, of values at sites."""
            for sites, values in parts:
                if (on := reached[sites.cells]).any():
                    yield sites.subset(on), values[..., on]

        cells = reactions.cell_loads[:, whole] @ chi.whole[whole]
        cells[1:] += cells[0] * (grid.low - to_points(self.origin))
        for pressure in forces.pressures:
            cells += (pressure.at(chi.sites) * chi.weights * self._arms(chi.sites)).sum(axis=(1, 2))
        total = cells
        for sites, values in near(forces.line_forces):
            total += integral(sites, values * chi.along(sites, rule) * self._arms(sites))
        for sites, values in near(forces.point_forces):
            on_wall = (held.deflection[:, sites.cells] & (sites.barycentric < 1e-6)).any(axis=0)
            total += (values * np.where(on_wall, interpolated(sites), motion(sites))).sum(
                axis=(1, 2)
            )

        # The nodes' reactions balance the loads. A wall that is cut is parted by its shear.
        for nodes, nodal in near([reactions.nodal]):
            total -= (nodal * motion(nodes)).sum(axis=(1, 2))
        for walls, values in near([(reactions.sites, reactions.line_forces)]):
            total -= integral(
                walls, values * (chi.along(walls, rule) * self._arms(walls) - interpolated(walls))
            )
        clamps = SideSites.where(grid, rule.points, held.slope)
        bending = -contract(reactions.raw_moments(clamps), clamps.normal, clamps.normal)
        turning = [
            (sites, -values * ~held.slope[sites.sides, sites.cells])
            for sites, values in forces.line_moments
        ]
        for sites, values in near([(clamps, bending), *turning]):
            total[1:] += integral(sites, values * chi.along(sites, rule) * sites.normal)
        for sites, values in near([*reactions.beam_ends, *forces.end_springs]):
            total[1:] -= (values[1:] * chi.at(to_complex(sites.x), sites.cells)).sum(axis=(1, 2))
        for couple in forces.couples:
            inside = Sites(grid, (over := problem.kernels.load_rule).points)
            total[1:] -= (couple.at(inside) * inside.measure(over)).sum(axis=1) @ chi.whole
            total[1:] -= (couple.at(chi.sites) * chi.weights).sum(axis=(1, 2))
        for sites, values in forces.line_couples:
            total[1:] -= integral(sites, values * chi.along(sites, rule))
        return total

    def in_beams(self, forces: Forces) -> Array:
        """The force, and the bending moment about the cut, in the beams that it crosses."""
        snapshot = self.problem.snapshot
        beams = snapshot.vertices.beams
        on = self.grid.vertices_on
        faces = on(beams & snapshot.in_joints) & on(beams & ~snapshot.in_joints)
        total = np.zeros(2)
        parts = [
            (x.sites, np.concatenate([section_forces(x)[1:2], x.values]) * x.sites.shares)
            for _, x in forces.beams
        ]
        for sites, values in forces.line_couples:
            axial = (values * sites.tangent / sites.speed).sum(axis=0)
            parts.append((sites, np.array([axial, 0 * axial, 0 * axial])))
        for sites, values in parts:
            slots = np.full((3, self.grid.size), -1)
            slots[sites.sides, sites.cells] = np.arange(sites.shape[1])
            for path, (crossed, s, _) in zip(self._paths, self._crossed, strict=True):
                own = slots[crossed.sides, crossed.cells]
                order = np.flatnonzero(own >= 0)[np.argsort(s[own >= 0])]
                at, right = crossed.subset(order), -1j * path.walk(s[order])[1]
                shear, *moment = along_sides(values[..., own[order]], at.t)[:, 0]
                way = np.sign((to_complex(at.tangent)[0] / right).real) * self._share(at, faces)
                total += shear @ way, (to_complex(np.array(moment)) / right).real @ way
        return parallel.total(self.grid.comm, total)

    def _share(self, crossed: SideSites, faces: Array) -> Array:
        """How much each crossing of a beam by one of the two shifted cuts counts.

        That is a half. But at a column's face the cut means the span, and not the joint.
        """
        own = crossed.sides, crossed.cells
        distances = np.abs(crossed.t - [[0], [1]]) * self.grid.side_lengths[own]
        at_face = ((distances < _AT_VERTEX * self._shift) & faces[crossed.ends]).any(axis=0)
        return np.where(at_face, ~self.problem.snapshot.in_joints[own], 0.5)

    def edge_forces(self, reactions: Reactions, raw: bool) -> float:
        """What the twisting moments carry past the cut, at free edges and hinges."""
        held = reactions.problem.restraints
        free, total = (self.grid.on_boundary | held.hinged) & ~held.resting, 0.0
        moments = reactions.combination.fields(raw).moments
        for path, (sites, s, _) in zip(self._paths, self._crossed, strict=True):
            order = np.flatnonzero(free[sites.sides, sites.cells])
            order = order[np.argsort(s[order])]
            ends, right = sites.subset(order), -1j * path.walk(s[order])[1]
            along = ends.tangent / ends.speed
            along = along * np.sign((to_complex(along) / right).real)
            total -= 0.5 * contract(moments.at(ends), ends.normal, along).sum()
        return parallel.total(self.grid.comm, total)
