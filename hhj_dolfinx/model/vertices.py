"""What meets at each vertex, and which slopes that holds. All is collective.

The solver, the proof, the reactions and the singular points all read this one account.

Hinges part the cells round a vertex into fans, and each fan has a gradient g of its own. The beams
there share one rotation φ. A deflection of finite energy meets these conditions, where t runs along
a side and n across it:

    t·g is given along a wall, and n·g across a clamp or a line of symmetry;
    t·g is the same on both sides of a hinge;
    t·g = t·φ along a beam with EI, and n·g = n·φ across one with GJ.

So a wall holds a beam only as far as it holds the slab beside that beam. The conditions are rows
on the unknowns (g of each fan, φ). What they leave free is the null space of their Gram matrix.
Vectors in the plane are complex numbers.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, parallel, reference, sum_by
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.meshing import Triangulation, to_complex, to_points
from hhj_dolfinx.meshing.fans import fans_of

#: Lines that meet at less than this angle are straight: between straight sides, and curved ones.
STRAIGHT, STRAIGHT_ON_ARCS = 1e-3, 0.02
#: An eigenvalue of a Gram matrix below this is round-off.
_ROUND_OFF = 1e-14


class Rays(NamedTuple):
    """Both ends of some sides. Arrays are ``(2, sides)``, in the order of ``array[mask]``.

    Attributes:
        sites: The ends.
        vertices: The vertex at each.
        fans: The fan that its cell is in.
        along: The unit tangent, in the direction of the side.
        across: The unit normal out of the cell.
        shares: The side's share of its edge.
    """

    sites: SideSites
    vertices: Array
    fans: Array
    along: Array
    across: Array
    shares: Array

    @property
    def outward(self) -> Array:
        """The unit tangent that points away from the vertex."""
        return self.along * np.array([[1], [-1]])


class Gradients(NamedTuple):
    """An orthonormal basis of the gradients of all fans, at each vertex.

    Attributes:
        modes: The gradient of each mode in each fan, ``(vertices, modes, fans)``.
        free: Which modes ``(vertices, modes)`` meet all conditions.
    """

    modes: Array
    free: Array


class Rotations(NamedTuple):
    """Two perpendicular axes for the beams' rotation φ at each vertex: arrays ``(2, vertices)``.

    Attributes:
        axes: The axes.
        stiff: Along which of them some beam has a stiffness.
        held: Which of those the rigid supports hold.
    """

    axes: Array
    stiff: Array
    held: Array


class Fit(NamedTuple):
    """The slopes that come closest to what the rigid supports prescribe.

    Attributes:
        gradients: The gradient ``(vertices, fans)`` of each fan.
        rotations: The beams' rotation at each vertex.
        misfit: At each vertex, the root of the sum of the squared slopes that are missed.
    """

    gradients: Array
    rotations: Array
    misfit: Array


class _Conditions(NamedTuple):
    """Rows ``(2, sides, unknowns)`` at the ends of some sides."""

    rays: Rays
    rows: Array


class Vertices:
    """The lines that meet at the vertices of a plate.

    Args:
        grid: The mesh.
        walls: The sides whose deflection is held.
        clamps: Those whose slope is held.
        hinges: Those on a hinge.
        bending: Those with a beam that has EI.
        twisting: Those with a beam that has GJ.

    Attributes:
        fans: The fans round each vertex.
    """

    def __init__(
        self,
        grid: Triangulation,
        *,
        walls: Array,
        clamps: Array,
        hinges: Array,
        bending: Array,
        twisting: Array,
    ) -> None:
        self.grid = grid
        self.walls = walls
        self.clamps = clamps
        self.hinges = hinges
        self.bending = bending
        self.twisting = twisting
        self.fans = fans_of(grid, hinges)
        # The unknowns of a vertex are x and y of each fan's gradient, and then those of φ.
        self._of_fans = slice(0, 2 * self.fans.most)
        self._of_joint = slice(2 * self.fans.most, None)

    @property
    def beams(self) -> Array:
        """The sides with a beam that has any stiffness."""
        return self.bending | self.twisting

    def rays(self, sides: Array) -> Rays:
        """The ends of the sides in a mask. Not collective."""
        sites = SideSites.where(self.grid, reference.ENDS.points, sides)
        return Rays(
            sites=sites,
            vertices=sites.ends,
            fans=self.fans.numbers[SIDE_ENDS[sites.sides].T, sites.cells],
            along=np.broadcast_to(to_complex(sites.tangent / sites.speed), sites.shape),
            across=np.broadcast_to(to_complex(sites.normal), sites.shape),
            shares=np.broadcast_to(sites.shares, sites.shape),
        )

    def total(self, rays: Rays, values: Array) -> Array:
        """At each vertex, the sum of values ``(..., 2, sides)``; each edge counts once."""
        halo = self.grid.vertex_halo
        return halo.reduce(sum_by(rays.vertices, values * rays.shares, halo.size))

    def breaks(self, lines: Array, angle: float = 0.0) -> Array:
        """The vertices at which some sides' lines end, branch, or bend by more than an angle."""
        rays = self.rays(lines)
        outward = rays.outward
        count = self.total(rays, np.ones(outward.shape))
        x, y = self.total(rays, np.array([outward.real, outward.imag])).T
        return (count > 0) & ((count != 2) | (np.hypot(x, y) > np.maximum(self._straight, angle)))

    @cached_property
    def pinches(self) -> Array:
        """The vertices at which two parts of the plate touch, and pass a force as by a pin."""
        edge = self.rays(self.grid.on_boundary)
        return self.total(edge, np.ones(edge.vertices.shape)) > 2

    @cached_property
    def _lines(self) -> Array:
        return self.walls | self.clamps | self.hinges | self.beams

    @cached_property
    def _noise(self) -> Array:
        """The angle by which the rounding of coordinates may turn a line at each vertex."""
        grid = self.grid
        noise = np.zeros(grid.vertex_halo.size)
        angles = 16 * grid.resolution / grid.side_lengths[self._lines]
        fold_at(np.maximum, noise, self.rays(self._lines).vertices, angles)
        return grid.vertex_halo.reduce(noise, np.maximum)

    @cached_property
    def _straight(self) -> Array:
        """The angle up to which lines are straight at each vertex."""
        on_arcs = self.grid.vertices_on(self.grid.bent)
        return np.maximum(np.where(on_arcs, STRAIGHT_ON_ARCS, STRAIGHT), self._noise)

    @cached_property
    def _used(self) -> Array:
        """The vertices that have any condition, or several fans. The others need no algebra."""
        return self.grid.vertices_on(self._lines) | (self.fans.counts > 1)

    @cached_property
    def _slots(self) -> Array:
        """The number of each `_used` vertex among those."""
        return np.cumsum(self._used) - 1

    @property
    def _negligible(self) -> Array:
        """The eigenvalue that two lines have at the `_straight` angle, as ``(used, 1)``."""
        return self._straight[self._used, None] ** 2 / 2

    def _rows(self, fans: Array | int, directions: Array) -> Array:
        """The rows that take the slopes of some fans. The index ``fans.most`` stands for φ."""
        chosen = np.eye(self.fans.most + 1)[np.broadcast_to(fans, directions.shape)]
        rows = chosen[..., None] * to_points(directions)[..., None, :]
        return rows.reshape(*directions.shape, 2 * self.fans.most + 2)

    @cached_property
    def _supports(self) -> list[_Conditions]:
        """The conditions of the walls, and those of the clamps."""
        walls = self.rays(self.walls)
        clamps = self.rays(self.clamps)
        return [
            _Conditions(walls, self._rows(walls.fans, walls.along)),
            _Conditions(clamps, self._rows(clamps.fans, clamps.across)),
        ]

    @cached_property
    def _beam_slopes(self) -> list[tuple[Rays, Array]]:
        """The ends of the beams' sides, with the direction of each slope that they stiffen."""
        bending = self.rays(self.bending)
        twisting = self.rays(self.twisting)
        return [(bending, bending.along), (twisting, twisting.across)]

    @cached_property
    def _on_beams(self) -> list[_Conditions]:
        """The conditions that the slab follows the beams."""
        joint = self.fans.most
        return [
            _Conditions(rays, self._rows(rays.fans, direction) - self._rows(joint, direction))
            for rays, direction in self._beam_slopes
        ]

    @cached_property
    def _on_hinges(self) -> _Conditions:
        """The conditions that the fans stay together along the hinges."""
        rays = self.rays(self.hinges)
        beyond = rays.fans
        if self.fans.most > 1:
            both = self.grid.trace_sum(self.fans.numbers[SIDE_ENDS.T])[:, self.hinges]
            beyond = both.astype(int) - rays.fans
        return _Conditions(rays, self._rows(rays.fans, rays.along) - self._rows(beyond, rays.along))

    def _sum(self, parts: list[tuple[Rays, Array]]) -> Array:
        """Like `total`, for values ``(2, sides, ...)`` and at the `_used` vertices alone."""
        shape = parts[0][1].shape[2:]
        sums = np.zeros((np.count_nonzero(self._used), *shape))
        for rays, values in parts:
            shares = rays.shares.reshape(*rays.shares.shape, *[1] * len(shape))
            fold_at(np.add, sums, self._slots[rays.vertices], values * shares)
        if self.grid.comm.size == 1:
            return sums
        whole = np.zeros((len(self._used), *shape))
        whole[self._used] = sums
        return self.grid.vertex_halo.reduce(whole)[self._used]

    def _gram_of(self, conditions: list[_Conditions]) -> Array:
        return self._sum([(rays, _outer(rows)) for rays, rows in conditions])

    @cached_property
    def _gram(self) -> Array:
        """The Gram matrix of all conditions, at each `_used` vertex."""
        gram = self._gram_of([*self._supports, *self._on_beams, self._on_hinges])
        # A fan that a vertex does not have is held at zero.
        unknowns = np.arange(2 * self.fans.most)
        gram[:, unknowns, unknowns] += unknowns // 2 >= self.fans.counts[self._used, None]
        return gram

    def _inverse(self, grams: Array) -> Array:
        """Pseudo-inverses, in which lines that are nearly straight count as straight."""
        strengths, modes = np.linalg.eigh(grams)
        strengths[strengths <= self._negligible] = np.inf
        return (modes / strengths[:, None]) @ modes.swapaxes(1, 2)

    def _reduced(self, grams: Array, kept: slice, dropped: slice) -> Array:
        """Gram matrices on some unknowns, when the others follow as best they can."""
        coupling = grams[:, kept, dropped]
        relief = coupling @ self._inverse(grams[:, dropped, dropped]) @ coupling.swapaxes(1, 2)
        return grams[:, kept, kept] - relief

    def _holding(self, grams: Array) -> Array:
        """The projections on the rotations φ that the conditions of some Gram matrices hold."""
        return self._projector(self._reduced(grams, self._of_joint, self._of_fans))

    def _projector(self, grams: Array) -> Array:
        """The projections on the directions that Gram matrices feel."""
        return grams @ self._inverse(grams)

    @cached_property
    def gradients(self) -> Gradients:
        """The gradients that the slab may have at each vertex."""
        size = self.grid.vertex_halo.size
        most = self.fans.most
        modes = np.zeros((size, 2 * most, most), dtype=complex)
        modes[:, :2, 0] = 1, 1j
        free = np.tile(np.arange(2 * most) < 2, (size, 1))

        strengths, vectors = np.linalg.eigh(
            self._reduced(self._gram, self._of_fans, self._of_joint)
        )
        modes[self._used] = (vectors[:, 0::2] + 1j * vectors[:, 1::2]).swapaxes(1, 2)
        free[self._used] = strengths <= self._negligible
        return Gradients(modes, free)

    @cached_property
    def rotations(self) -> Rotations:
        """The rotations that the beams may have at each vertex."""
        stiff = self._projector(self._gram[:, self._of_joint, self._of_joint])
        held = self._holding(self._gram)
        # What is held is also stiff. So the eigenvalues are 0, 1 for what is free, and 2.
        levels, vectors = np.linalg.eigh(stiff + held)

        axes = np.tile([[1], [1j]], len(self._used))
        axes[:, self._used] = (vectors[:, 0] + 1j * vectors[:, 1]).T
        whole = np.zeros(axes.shape)
        whole[:, self._used] = levels.T
        return Rotations(axes, stiff=whole > 0.5, held=whole > 1.5)

    def rotation_weights(self) -> list[tuple[Rays, Array, Array]]:
        """How φ follows from the slopes of the cells beside the beams.

        Returns:
            Rays, a direction d at each, and a vector v at each, such that φ = Σ (d·g)·v.
        """
        inverse = self._inverse(self._gram[:, self._of_joint, self._of_joint])
        found = []
        for rays, direction in self._beam_slopes:
            vectors = inverse[self._slots[rays.vertices]] @ to_points(direction)[..., None]
            weights = (vectors[..., 0, 0] + 1j * vectors[..., 1, 0]) * rays.shares
            found.append((rays, direction, weights))
        return found

    def rotation_of(self, gradients: Array) -> Array:
        """φ at each vertex, for a deflection with these gradients ``(cells,)``."""
        halo = self.grid.vertex_halo
        rotation = np.zeros(halo.size, dtype=complex)
        for rays, direction, weights in self.rotation_weights():
            slopes = (gradients[rays.sites.cells] / direction).real
            fold_at(np.add, rotation, rays.vertices, slopes * weights)
        return halo.reduce(rotation)

    def through_beams(self, rays: Rays, directions: Array) -> Array:
        """The vectors d for which a slope of the slab is d·φ, when the supports are at rest.

        Args:
            rays: The ends of some sides.
            directions: The direction of the slope at each.

        Returns:
            The vectors; 0 where that slope is held, or φ does not decide it, as beyond a hinge.
        """
        own = self._gram[:, self._of_fans, self._of_fans]
        inverse = self._inverse(own)
        following = -inverse @ self._gram[:, self._of_fans, self._of_joint]
        loose = np.eye(own.shape[1]) - own @ inverse

        used = self._used[rays.vertices]
        slots = self._slots[rays.vertices[used]]
        rows = self._rows(rays.fans[used], directions[used])[:, None, self._of_fans]
        decided = np.abs(rows @ loose[slots]).max(axis=(1, 2), initial=0)
        decided = decided < self._straight[rays.vertices[used]]
        vectors = np.zeros(directions.shape, dtype=complex)
        vectors[used] = to_complex((rows @ following[slots])[:, 0].T) * decided

        axes, stiff, held = (x[:, rays.vertices] for x in self.rotations)
        vectors = ((vectors / axes).real * axes * (stiff & ~held)).sum(axis=0)
        return np.where(np.abs(vectors) > STRAIGHT, vectors, 0)

    def fit(self, along: Array, across: Array) -> Fit:
        """Fit the slopes that the supports prescribe, in least squares.

        Args:
            along: The slopes along the `walls`, at their `rays`.
            across: The slopes out of the cells across the `clamps`.
        """
        halo = self.grid.vertex_halo
        asked = list(zip(self._supports, (along, across), strict=True))
        sums = self._sum([(rays, rows * slopes[..., None]) for (rays, rows), slopes in asked])
        unknowns = np.zeros((halo.size, sums.shape[1]))
        unknowns[self._used] = (self._inverse(self._gram) @ sums[..., None])[..., 0]

        squares = np.zeros(halo.size)
        at_rest = [(each, np.zeros(1)) for each in (*self._on_beams, self._on_hinges)]
        for (rays, rows), slopes in [*asked, *at_rest]:
            missed = (rows * unknowns[rays.vertices]).sum(axis=-1) - slopes
            squares += self.total(rays, missed**2)
        vectors = unknowns[:, 0::2] + 1j * unknowns[:, 1::2]
        return Fit(gradients=vectors[:, :-1], rotations=vectors[:, -1], misfit=np.sqrt(squares))

    def shared_out(self, moments: Array) -> list[tuple[Rays, Array]]:
        """Which supports take the moments with which the beams bear on the vertices.

        Each takes only a moment that works on a slope which it holds. Where several could, one
        beyond a hinge yields to those beside the beam, and a wall yields to a clamp or a line of
        symmetry. The rest share it equally.

        Returns:
            The rays of the walls and of the clamps, and the moment that each side's end takes.
        """
        (walls, along), (clamps, _) = self._supports
        # A wall that is no clamp is left out, if the clamps at its vertex hold its slope already.
        yields = ~self.clamps[self.walls]
        firm = self._gram_of([_Conditions(walls, along * ~yields[:, None]), self._supports[1]])
        covering = self._projector(firm)[self._slots[walls.vertices]]
        covered = (covering * _outer(along)).sum(axis=(2, 3)) > 1 - STRAIGHT**2
        taking = [_Conditions(walls, along * ~(yields & covered)[..., None]), self._supports[1]]

        # The conditions are C·x = 0, and their multipliers μ balance the beams: Cᵀμ = m. The least
        # such μ is C·(CᵀC)⁺m. The first pass takes what can be held without passing over a hinge,
        # and the second pass takes the rest.
        left = to_points(moments[self._used])[..., None]
        taken = [np.zeros(rays.vertices.shape, dtype=complex) for rays in (walls, clamps)]
        for passing_on in (self._on_beams, [*self._on_beams, self._on_hinges]):
            gram = self._gram_of([*taking, *passing_on])
            held = self._holding(gram) @ left
            left = left - held
            turns = (self._inverse(gram)[..., self._of_joint] @ held)[..., 0]
            for own, (rays, rows), direction in zip(
                taken, taking, (walls.along, clamps.across), strict=True
            ):
                own += (rows * turns[self._slots[rays.vertices]]).sum(axis=-1) * direction

        # A line that is only nearly straight leaves a trifle of m across it. All share that.
        parts = list(zip((walls, clamps), taken, strict=True))
        count = self._sum([(rays, np.ones(own.shape)) for rays, own in parts])
        sums = self._sum([(rays, to_points(own)) for rays, own in parts])
        trifle = (moments[self._used] - to_complex(sums.T)) / np.maximum(count, 1)
        return [(r, (own + trifle[self._slots[r.vertices]]) * r.shares) for r, own in parts]

    def slight_kink(self) -> list[float] | None:
        """The first place at which lines bend a little, and are taken as straight."""
        grid = self.grid
        strengths = np.linalg.eigvalsh(self._gram)
        noise = _ROUND_OFF + self._noise[self._used, None] ** 2
        slight = np.zeros(len(self._used), dtype=bool)
        slight[self._used] = ((strengths > noise) & (strengths <= self._negligible)).any(axis=1)
        slight &= ~grid.vertices_on(grid.bent)
        places = np.unique(grid.corners[:, slight[grid.vertices]].T, axis=0)[:1]
        return min(parallel.everywhere(grid.comm, places).tolist(), default=None)


def _outer(rows: Array) -> Array:
    """The product of each row with itself."""
    return rows[..., :, None] * rows[..., None, :]
