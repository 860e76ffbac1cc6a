"""The rotation φ of the beams at each of their vertices, which joins them. All is collective."""

import numpy as np

from hhj_dolfinx.backend import SIDE_ENDS, Array, fold_at, parallel, reference, sum_by
from hhj_dolfinx.fields import SideSites
from hhj_dolfinx.meshing import to_complex
from hhj_dolfinx.meshing.fans import fans_of
from hhj_dolfinx.method.prescribed import Prescribed
from hhj_dolfinx.model import Layout

#: Lines that meet at less than this angle are straight: on straight cells, and on curved ones.
STRAIGHT = (1e-3, 0.02)


class Joints:
    """φ stands for the gradient of the deflection, in a frame of its own at each vertex.

    A wall holds φ along its line, and a clamp all of it: the plate alone would enforce that only
    logarithmically. What no beam stiffens is held too, as it is no unknown. The frames are scaled
    by the local size, so that the dofs are lengths, as the others of the motion.

    Attributes:
        bending: The sides with a bending stiffness.
        twisting: Those with a torsional one.
        holding: The ends ``(2, 3, cells)`` of the sides that hold φ along them, and across them.
        axes: The gradient that each dof stands for, as complex numbers ``(2, vertices)``.
        held: Cell values ``(6, cells)``: which dofs are no unknowns.
        slight: Whether some line has a kink that is taken as straight.
    """

    def __init__(self, layout: Layout) -> None:
        self.grid, restraints, halo = (grid := layout.grid), layout.restraints, grid.vertex_halo
        self.bending, self.twisting = layout.stiff_sides("EI"), layout.stiff_sides("GJ")
        reached = (
            self._beside_beams(restraints.hinged)
            if layout.hinges
            else np.ones((2, 1, 1), dtype=bool)
        )
        self.holding = (restraints.anchored & reached, restraints.slope & reached)
        walls, beams = (
            self.directions(*self.holding),
            self.directions(self.bending, self.twisting),
        )
        sums = [
            self._sums(x, [(d**2).real, (d**2).imag, np.ones(d.shape), grid.side_lengths[at[1:]]])
            for x, d, at in (walls, beams)
        ]
        walled, count = sums[0][:, 2] > 0, sums[1][:, 2]
        doubled = to_complex(np.where(walled, sums[0].T, sums[1].T))
        frames = np.exp(0.5j * np.angle(doubled * (np.abs(doubled) > 1e-3) + 0.0))
        across = np.zeros((2, halo.size))
        for worst, (vertices, directions, _) in zip(across, (walls, beams), strict=True):
            fold_at(np.maximum, worst, vertices, np.abs((directions / frames[vertices]).imag))
            halo.reduce(worst, np.maximum)
        bends, sizes = across > STRAIGHT[grid.order > 1] / 2, sums[1][:, 3] / np.maximum(count, 1)
        free = np.array([~walled, ~bends[0] & bends[1]]) & (count > 0)
        self._fixed, self._sizes = np.array([walled, bends[0]]), np.where(count > 0, sizes, 1.0)
        noise = 1e-14 + 16 * grid.resolution / self._sizes
        self.slight = parallel.count(grid.comm, ~bends & (across > noise) & (count > 0)) > 0
        self.axes = np.array([frames, 1j * frames]) / self._sizes
        self.held = ~free[:, grid.vertices].reshape(6, grid.size)

    def _beside_beams(self, hinged: Array) -> Array:
        """The ends ``(2, 3, cells)`` of the sides that no hinge parts from a beam there."""
        grid, bits = self.grid, 1 << fans_of(self.grid, hinged).numbers[SIDE_ENDS.T]
        ends, beams = grid.vertices[SIDE_ENDS.T], self.bending | self.twisting
        fans = np.zeros(grid.vertex_halo.size, dtype=int)
        fold_at(np.bitwise_or, fans, ends[:, beams], bits[:, beams])
        return grid.vertex_halo.reduce(fans, np.bitwise_or)[ends] & bits > 0

    def directions(self, along: Array, across: Array) -> tuple[Array, Array, tuple[Array, ...]]:
        """The tangents at the ends of sides in one mask, and the normals at those in another.

        Returns:
            The vertices; the directions, as complex numbers; and each one's mask, side and cell.
        """
        parts = []
        for i, mask in enumerate((along, across)):
            ends = np.broadcast_to(mask, (2, 3, self.grid.size))
            sites = SideSites.where(self.grid, reference.ENDS.points, sides := ends.any(axis=0))
            direction = to_complex(sites.normal if i else sites.tangent / sites.speed)
            rows = np.broadcast_arrays(sites.ends, direction, i, sites.sides, sites.cells)
            parts.append([row[ends[:, sides]] for row in rows])
        vertices, directions, *places = map(np.concatenate, zip(*parts, strict=True))
        return vertices, directions, tuple(places)

    def _sums(self, vertices: Array, values: list[Array]) -> Array:
        halo = self.grid.vertex_halo
        return halo.reduce(sum_by(vertices, np.array(values), halo.size))

    def dofs(self, gradients: Array) -> Array:
        """Cell values ``(6, cells)``, from complex gradients at the cells' corners."""
        return (gradients / self.axes[:, self.grid.vertices]).real.reshape(6, self.grid.size)

    def prescribed(self, given: Prescribed | None) -> Array:
        """Cell values that are right where a support holds the rotation."""
        if given is None:
            return np.zeros(self.held.shape)
        fixed = self._fixed[:, self.grid.vertices].reshape(self.held.shape)
        return self.dofs(to_complex(given.gradients()[0].T)[self.grid.vertices]) * fixed
