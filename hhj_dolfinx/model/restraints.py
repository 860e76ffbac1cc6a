"""What the supports hold when taken together: conflicts and rigid-body motion."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hhj_dolfinx.backend import parallel
from hhj_dolfinx.backend.arrays import Array, sum_by
from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing import connectivity
from hhj_dolfinx.meshing.triangulation import Triangulation
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.supports import Support

#: A motion counts as free if the supports resist it this much less than they resist others.
_SLACK = 1e-11


class Restraints:
    """The supports of a plate, taken together.

    Attributes:
        deflection: Which sides have their deflection held.
        slope: Which sides have their normal slope held.
    """

    def __init__(self, grid: Triangulation, supports: Sequence[Placed[Support]]) -> None:
        self.grid = grid
        self.supports = supports
        self.deflection = np.zeros_like(grid.on_boundary)
        self.slope = np.zeros_like(grid.on_boundary)
        for support in supports:
            self.deflection |= support.place
            self.slope |= support.place & support.item.holds_slope

    def check_conflicts(self) -> None:
        """Refuse an edge with supports of two kinds, or an inner clamp. Collective."""
        grid = self.grid
        first = np.full(grid.on_boundary.shape, -1)
        for i, line in enumerate(self.supports):
            taken = line.place & (first >= 0)
            for j in np.unique(parallel.everywhere(grid.comm, np.unique(first[taken]))):
                other = self.supports[j]
                if type(other.item) is not type(line.item):
                    message = f"{other.label} and {line.label} conflict on the edge through {{}}."
                    parallel.refuse_where(grid.comm, taken & (first == j), grid.midpoints, message)
            first[line.place & ~taken] = i
            if line.item.holds_slope:  # the moment would jump there, which HHJ's space cannot
                message = f"{line.label} must lie on the boundary, but the edge at {{}} is inside."
                inner = line.place & ~grid.on_boundary
                parallel.refuse_where(grid.comm, inner, grid.midpoints, message)

    @cached_property
    def free_motions(self) -> list[tuple[Array, int]]:
        """For each piece that can move as a rigid body, a point of it and its free motions.

        Collective. Refinement does not change the answer.
        """
        grid, comm = self.grid, self.grid.comm
        size, piece = connectivity.pieces(grid)
        area = parallel.total(comm, sum_by(piece, grid.areas, size))
        offsets = grid.corners - grid.low[:, None, None]
        centre = parallel.total(comm, sum_by(piece, grid.areas * offsets.mean(axis=1), size))
        centre /= area[:, None]
        spread = ((offsets - centre[piece].T[:, None]) ** 2).sum(axis=0).mean(axis=0)
        radius = np.sqrt(parallel.total(comm, sum_by(piece, grid.areas * spread, size)) / area)
        centre += grid.low

        # Each restraint is a row acting on the motions (1, x, y); together they need rank 3.
        gram = np.zeros((size, 3, 3))
        for support in self.supports:
            sites = support.sites(2)
            own = piece[sites.cells]
            x = (sites.x - centre[own].T[:, None]) / radius[own]
            rows = [np.stack([np.ones(sites.shape), *x])]
            if support.item.holds_slope:
                rows.append(np.stack(np.broadcast_arrays(0 * x[0], *sites.normal)))
            part = sum(sum_by(own, np.einsum("ipc,jpc->ijc", r, r), size) for r in rows)
            part = parallel.total(comm, part)
            gram += part / np.maximum(np.trace(part, axis1=1, axis2=2), 1e-300)[:, None, None]
        strength = np.linalg.eigvalsh(gram)
        free = (strength <= _SLACK * strength[:, 2:]).sum(axis=1)
        return sorted(
            ((centre[i], int(free[i])) for i in np.flatnonzero(free)), key=lambda m: tuple(m[0])
        )

    def check_held(self) -> None:
        """Raise InputError if any piece can move as a rigid body. Collective."""
        for centre, motions in self.free_motions:
            if motions == 3:
                cause = "it has no support"
            else:
                cause = "its supports lie in one straight line, about which it can turn"
            raise InputError(
                f"The plate, or its separate piece around {parallel.point_text(centre.round(9))}, "
                f"can move as a rigid body: {cause}."
            )
