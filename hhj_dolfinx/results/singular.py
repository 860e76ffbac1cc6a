"""The points at which the true moments or shear forces are unbounded. All is collective.

Flags come in pairs, on a first axis: for the moments, and for the shear forces.
"""

from functools import cached_property

import numpy as np

from hhj_dolfinx.backend import CORNERS, SIDE_ENDS, Array, parallel, reference, sum_by
from hhj_dolfinx.fields import SideSites, Sites
from hhj_dolfinx.fields.locate import Located
from hhj_dolfinx.meshing import to_complex
from hhj_dolfinx.meshing.triangulation import determinant
from hhj_dolfinx.method import Loading, Problem
from hhj_dolfinx.method.records import on_all_sides
from hhj_dolfinx.results.wedge import LOG_MOMENTS, LOG_SHEAR, SMOOTH, Wedge

#: The sides of curved cells meet at small angles even where the true edge is smooth.
_KINK = (1e-6, 0.02)
_ON_VERTEX = 1 - 1e-6
#: Where a plate leaves a wall the exponent is 1.5, but the mesh also misses that point a little.
_LEAVING = 1.1
#: Below this exponent, an oscillation fades too slowly for any mesh to see it end.
_FADING = 1.25


class Singularities:
    """The singular points of one loading. A vertex is examined when it is first asked for."""

    def __init__(self, problem: Problem, loading: Loading, seams: Array) -> None:
        self.problem, self.grid, self.loading = problem, problem.grid, loading
        self._seams, self._features = seams, problem.features(loading)
        held, own = problem.restraints, self._features
        self._held, self._level = held.resting | own.walls, held.slope | own.clamps
        self._exponents = np.full(self.grid.vertex_halo.size, np.nan)

    @property
    def _edge_moments(self) -> Array:
        """The applied edge moments ``(2, 3, cells)`` at the ends of the sides."""
        return on_all_sides(self._features.line_moments, 2, self.grid.size)

    def _breaks(self, lines: Array, *values: Array) -> Array:
        """The vertices at which ``lines`` end, bend or branch, or values on them jump."""
        grid, halo = self.grid, self.grid.vertex_halo
        sites = SideSites.where(grid, reference.ENDS.points, lines)
        outward = to_complex(sites.tangent / sites.speed) * np.array([[1], [-1]]) * sites.shares
        vertices = sites.ends
        rays = halo.reduce(sum_by(vertices, np.tile(sites.shares, (2, 1)), halo.size))
        breaks = (rays > 0) & (rays != 2)
        for value in (np.ones(lines.shape), *values):
            value = np.broadcast_to(value, (2, *lines.shape))[:, lines] * outward
            scale = parallel.largest(grid.comm, np.abs(value))
            sums = halo.reduce(sum_by(vertices, np.array([value.real, value.imag]), halo.size))
            breaks |= np.hypot(*sums.T) > _KINK[grid.order > 1] * max(scale, 0)
        return breaks

    @cached_property
    def corners(self) -> Array:
        """The vertices where the boundary, a support or a seam ends, bends or changes."""
        boundary, held = self.grid.on_boundary, self.problem.restraints
        lines = boundary | self._seams
        walls = held.deflection | self._features.walls
        changes = walls, self._level, held.hinged, self._edge_moments, *self._beam_stiffness
        return self._breaks(lines, *changes) | self._features.held_ends

    @cached_property
    def _beam_stiffness(self) -> list[Array]:
        """The EI and the GJ ``(2, 3, cells)`` at the sides' ends, where no support holds them."""
        snapshot = self.problem.snapshot
        held = self.problem.restraints
        if not snapshot.beams:
            return [np.broadcast_to(0.0, (2, 3, self.grid.size))] * 2
        EI, GJ = map(snapshot.beam_stiffness, ("EI", "GJ"))
        return [EI * ~held.resting, GJ * ~held.slope]

    def _balanced(self, vertices: Array) -> Array:
        """`Wedge.balanced` at some vertices. Heat is a further moment in each beam."""
        if not self.problem.snapshot.beams or self.loading.curvature:
            return np.zeros((len(vertices), 2), dtype=complex)
        axes, _, held = self.problem.snapshot.vertices.rotations
        return (axes * ~(held | self._features.held_ends))[:, vertices].T

    @cached_property
    def _walled(self) -> Array:
        return self.grid.vertices_on(self._held)

    @cached_property
    def _standing(self) -> Array:
        """The vertices on a rigid support that have not lifted."""
        mask = np.zeros(self.grid.vertex_halo.size, dtype=bool)
        mask[self.grid.vertices[self.problem.held[:3]]] = True
        return self.grid.vertex_halo.reduce(mask, np.logical_or)

    @cached_property
    def forces(self) -> tuple[Array, Array, Array]:
        """The concentrated forces that no wall takes up directly.

        Returns:
            Which vertices have one; and the cells and the places of those between vertices.
        """
        grid = self.grid
        on_vertex = self._standing & (
            self.corners | ~grid.vertices_on(self.problem.restraints.deflection)
        )
        cells, places = np.zeros(0, dtype=int), np.zeros((0, 2))
        for sites in self._features.points:
            weights = sites.barycentric
            exact = weights.max(axis=0) > _ON_VERTEX
            on_vertex[grid.vertices[weights.argmax(axis=0), sites.cells][exact]] = True
            walls = self._held[:, sites.cells]
            between = ~exact & ~(walls & (weights < 1 - _ON_VERTEX)).any(axis=0)
            cells = np.append(cells, sites.cells[between])
            places = np.vstack([places, sites.x[:, 0, between].T])
        on_vertex = grid.vertex_halo.reduce(on_vertex, np.logical_or) & ~self._walled
        return on_vertex, cells, parallel.everywhere(grid.comm, places)

    @cached_property
    def _torn(self) -> Array:
        assert self.loading.prescribed is not None
        return self.loading.prescribed.torn(self.problem.snapshot.vertices)

    @cached_property
    def _bridges(self) -> Array:
        """Where a beam meets a hinge. The plate's moments there depend on the direction."""
        hinged, on = self.problem.restraints.hinged, self.grid.vertices_on
        return on(hinged) & on(self._features.walls & ~hinged)

    @cached_property
    def _leaving(self) -> Array:
        """The vertices at which the plate leaves a wall."""
        held = self.problem.restraints
        return self._standing & self.grid.vertices_on(held.deflection & ~held.resting)

    @cached_property
    def _line_ends(self) -> Array:
        """Where a line load or spring ends or bends, the shear force grows as log ρ.

        It has no bound either where a beam takes a force.
        """
        ends = np.zeros(self.grid.vertex_halo.size, dtype=bool)
        for line in self._features.line_forces:
            acts = np.zeros_like(self.grid.on_boundary)
            acts[line.sites.sides, line.sites.cells] = True
            ends |= self._breaks(acts, on_all_sides([line], 2, self.grid.size)) & ~self._walled
        held = self.problem.restraints
        ends |= self._leaving
        if self.problem.joints:
            forced = self._standing.copy()
            for sites in self._features.points:
                weights = sites.barycentric
                forced[self.grid.vertices[:, sites.cells][weights > _ON_VERTEX]] = True
            forced = self.grid.vertex_halo.reduce(forced, np.logical_or)
            ends |= forced & self._walled & ~self.grid.vertices_on(held.deflection)
        return ends

    def exponents(self, vertices: Array) -> Array:
        """The exponents λ of some local vertices: the moments there go as ρ^(λ-1)."""
        halo = self.grid.vertex_halo
        asked = np.zeros(halo.size, dtype=bool)
        asked[vertices] = True
        asked = halo.reduce(asked, np.logical_or) & np.isnan(self._exponents)
        forced = self.forces[0] | self._bridges | self.problem.snapshot.vertices.pinches
        found = np.where(self._leaving, _LEAVING, np.where(self._line_ends, LOG_SHEAR, SMOOTH))
        self._exponents[asked] = np.where(forced, LOG_MOMENTS, found)[asked]
        corners = np.flatnonzero(asked & self.corners)
        wedges = self._wedges(asked & self.corners)
        for corner, number in zip(corners, halo.global_indices()[corners], strict=True):
            wedge = wedges[number]
            free = not (wedge.held | wedge.level).any()
            twists = free and wedge.sweep.sum() < np.pi - _KINK[1]  # so it can carry a force
            least = found[corner] if twists else self._exponents[corner]
            self._exponents[corner] = min(least, wedge.exponent())
        if self.loading.prescribed and parallel.count(self.grid.comm, asked):
            self._exponents[asked & self._torn] = 0.0
        return self._exponents[vertices]

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """All singular points ``(points, 2)`` of the moments, and of the shear forces."""
        grid, suspect = self.grid, self.corners | self.forces[0] | self._line_ends
        if self.loading.prescribed:
            suspect |= self._torn
        corners = suspect[grid.vertices]
        flags, x = self.of_vertices(grid.vertices[corners]), grid.corners[:, corners].T
        found = (parallel.everywhere(grid.comm, np.unique(x[flag], axis=0)) for flag in flags)
        moments, shear = (
            np.unique(np.vstack([at, self.forces[2].round(14)]), axis=0) for at in found
        )
        return moments, shear

    @cached_property
    def unsettled(self) -> Array:
        """Where the moments are bounded but oscillate, as where a clamp meets a free edge."""
        grid, asked = self.grid, self.corners.copy()
        exponents = self.exponents(np.flatnonzero(asked))
        asked[asked] = (exponents > LOG_MOMENTS) & (exponents < _FADING)
        numbers = [number for number, wedge in self._wedges(asked).items() if wedge.oscillates()]
        return self._places(np.isin(grid.vertex_halo.global_indices(), numbers))

    @cached_property
    def in_beams(self) -> Array:
        """The points ``(points, 2)`` at which the shear force in a beam is unbounded."""
        grid = self.grid
        on_beams = grid.vertices_on(self._beam_stiffness[0].any(axis=0))
        asked = self.corners & on_beams
        numbers = [
            number for number, wedge in self._wedges(asked).items() if wedge.overloads_beams()
        ]
        flagged = np.isin(grid.vertex_halo.global_indices(), numbers)
        flagged[asked] |= self.exponents(np.flatnonzero(asked)) <= LOG_MOMENTS
        return self._places(flagged)

    def _places(self, vertices: Array) -> Array:
        """The points of the vertices in a mask, on every rank."""
        corners = self.grid.corners[:, vertices[self.grid.vertices]]
        return np.unique(parallel.everywhere(self.grid.comm, corners.T), axis=0)

    def of_vertices(self, vertices: Array) -> Array:
        """The flags ``(2, *vertices.shape)`` of some local vertices."""
        exponents = self.exponents(vertices)
        return np.array([exponents <= LOG_MOMENTS, exponents <= LOG_SHEAR])

    def _wedges(self, asked: Array) -> dict[int, Wedge]:
        """The wedges of a few vertices by their global numbers, on every rank."""
        grid, problem, held = self.grid, self.problem, self.problem.restraints
        if not parallel.count(grid.comm, asked):
            return {}
        corners, cells = np.nonzero(asked[grid.vertices])
        swapped = (determinant(grid.affine_jacobian[..., cells]) > 0) != (corners == 1)
        sides = np.where(swapped, SIDE_ENDS[corners].T[::-1], SIDE_ENDS[corners].T)
        sites = Sites(grid, (CORNERS[corners] * (1 - 1e-9) + 1e-9 / 3)[None], cells)
        steps = CORNERS[sides[::-1]] - CORNERS[corners]
        rays = to_complex(np.einsum("ijc,kcj->ikc", sites.jacobian[:, :, 0], steps))
        heat = self.loading.curvature
        rigidity = np.broadcast_to(problem.snapshot.sections.rigidity(sites), (3, 3, *sites.shape))
        end = (SIDE_ENDS[sides, 1] == corners).astype(int)
        columns = [
            grid.vertex_halo.global_indices()[grid.vertices[corners, cells]],
            grid.edge_halo.global_indices()[grid.edges[sides, cells]].T,
            np.angle(rays[0]),
            np.angle(rays[1] / rays[0]),
            self._held[sides, cells].T,
            self._level[sides, cells].T,
            held.hinged[sides, cells].T,
            self._edge_moments[end, sides, cells].T,
            rigidity[:, :, 0].transpose(2, 0, 1),
            heat.at(sites)[0] if heat else np.zeros(len(cells)),
            *(
                (x[end, sides, cells] * grid.side_shares[sides, cells]).T
                for x in self._beam_stiffness
            ),
            self._balanced(grid.vertices[corners, cells]),
        ]
        numbers, *columns = map(np.concatenate, zip(*grid.comm.allgather(columns), strict=True))
        order = np.argsort(numbers)
        distinct, starts = np.unique(numbers[order], return_index=True)
        groups = zip(distinct, np.split(order, starts[1:]), strict=True)
        return {number: Wedge(*(column[rows] for column in columns)) for number, rows in groups}

    def at(self, found: Located) -> Array:
        """The flags ``(2, points)`` of located points that are singular points themselves."""
        grid, weights = self.grid, found.sites.barycentric
        exact = weights.max(axis=0) > _ON_VERTEX
        flags = np.zeros((2, len(exact)), dtype=bool)
        if parallel.count(grid.comm, exact):
            vertices = grid.vertices[weights.argmax(axis=0), found.sites.cells]
            flags[:, exact] = self.of_vertices(vertices[exact])
        if self._features.points:
            for place in self.forces[2]:
                flags |= np.hypot(*(found.sites.x[:, 0] - place[:, None])) < 1e-9 * grid.length
        return found.mean(flags[:, None]) > 0

    def touch(self, cells: Array) -> Array:
        """The flags ``(2, cells)`` of cells that touch a singular point."""
        grid = self.grid
        around = np.zeros(grid.vertex_halo.size, dtype=bool)
        around[grid.vertices[:, self.forces[1]]] = True
        around = grid.vertex_halo.reduce(around, np.logical_or)
        vertices = grid.vertices[:, cells]
        return (self.of_vertices(vertices) | around[vertices]).any(axis=1)
